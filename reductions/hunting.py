"""A seeded search for the instance on which a method does worst against the exact optimum."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planning.bounds.relaxation import relax
from planning.experiments.measure import enumerated_mean
from planning.methods.planner import accept, value_of
from planning.methods.registry import Scheduler, find_method
from planning.model.clock import Clock, Progress
from planning.model.limits import checked_horizon
from planning.model.method import Method, Outcome, Task
from planning.model.names import look_up
from planning.model.problems import Problem
from planning.schedulers.greedy import GREEDY
from planning.schedulers.perfect import perfect_cycle
from planning.states.optimum import Optimum, graph_optimum
from planning.states.space import MAX_ARMS
from reductions.specimens import KINDS, Specimen, random_specimen
from relaxations.arrays import InputError
from relaxations.checks import whole

_STEPS_PER_ARM = 250
#: The work allowed for one optimum. An instance that needs more is passed over.
_EXACT_WORK = 1.5e8
_MOST_DRAWS = 250
#: How much of the ratio a simpler instance may give back.
_SHRINK_SLACK = 2e-4


class _Found(NamedTuple):
    ratio: float
    value: float
    optimum: float
    specimen: Specimen


@dataclass
class _Judge:
    """Proves ratios, and remembers them."""

    method: Method
    horizon: int | None
    seed: int
    clock: Clock
    known: dict[Specimen, _Found | float] = field(default_factory=dict)

    def _value(self, task: Task) -> float | None:
        """Of a randomised method, the exact mean; a user's, whose draws cannot be listed, gets one seed."""
        if self.averages:
            mean = enumerated_mean(task, self.method, _MOST_DRAWS)
            return mean and mean.value
        return value_of(task, self.method.run(task))

    @property
    def averages(self) -> bool:
        return self.method.randomised and self.method.draws is not Method.draws

    def below(self, specimen: Specimen, ceiling: float) -> _Found | None:
        """The specimen with its proved ratio, if that is below the ceiling."""
        known = self.known.get(specimen, -math.inf)
        if not isinstance(known, _Found) and known < ceiling:
            if len(self.known) > 200_000:
                self.known.clear()
            known = self.known[specimen] = self._prove(specimen, ceiling)
        return known if isinstance(known, _Found) and known.ratio < ceiling else None

    def _prove(self, specimen: Specimen, ceiling: float) -> _Found | float:
        """The proved ratio, or else a floor under it."""
        task = Task(specimen.problem(), self.horizon, self.seed, self.clock)
        accept(self.method, task.problem, self.horizon)
        value, bound = self._value(task), relax(task).value
        if value is None or bound <= 0 or self.clock.expired:
            return math.inf
        if value / bound >= ceiling:  # The LP rules out most instances without the exact solver.
            return value / bound
        rota = None if self.horizon else perfect_cycle(task, 5000)  # It meets the LP, at any size.
        found = Optimum(bound, rota) if rota else graph_optimum(task, _EXACT_WORK)
        optimum = value_of(task, Outcome(found.schedule)) if found and found.schedule else 0.0
        if not found or optimum <= 0 or found.bound > optimum * (1 + 1e-9):
            return math.inf
        return _Found(value / optimum, value, optimum, specimen)


def _shrunk(found: _Found, judge: _Judge) -> _Found:
    ceiling = found.ratio + _SHRINK_SLACK
    while not judge.clock.expired:
        options = itertools.takewhile(lambda _: not judge.clock.expired, found.specimen.simpler())
        if (
            simpler := next(filter(None, (judge.below(option, ceiling) for option in options)), None)
        ) is None:
            break
        found = simpler
    return found


def hunt(
    method: str | Method | Scheduler = "greedy",
    arms: int = 6,
    *,
    kind: str = "blocking",
    k: int = 1,
    max_delay: int | None = None,
    horizon: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    trials: int | None = None,
    progress: Progress | None = None,
) -> Problem:
    """The worst instance found, shrunk, with its proved `ratio`, `value` and `optimum` in `about`.

    It anneals over instances of at most `arms` arms, with restarts. `kind` is blocking, recharging
    or matroid. It makes `trials` changes (default 5,000), or goes on until `time_limit` or Ctrl-C.

    >>> round(hunt("greedy", arms=3, max_delay=4, trials=300).about["ratio"], 3)
    0.75
    """
    chosen, horizon = find_method(method), checked_horizon(horizon)
    if chosen.exhaustive:
        raise InputError(
            f"the method {chosen.name!r} is the optimum itself; hunt a heuristic, such as greedy"
        )
    look_up(dict.fromkeys(KINDS), kind, "kind")
    arms, k, seed = (
        whole(arms, "the number of arms", most=MAX_ARMS),
        whole(k, "k"),
        whole(seed, "the seed", least=0),
    )
    judge, rng = _Judge(chosen, horizon, seed, Clock(time_limit, progress)), np.random.default_rng(seed)
    usual = max(2 * arms, 5 * arms - 24) if kind == "blocking" and k == 1 and not judge.averages else 4
    max_delay = whole(usual if max_delay is None else max_delay, "the longest delay", most=1000)
    steps = (
        itertools.count()
        if time_limit and trials is None
        else range(whole(5000 if trials is None else trials, "trials"))
    )
    best = current = None
    with judge.clock.running() as clock:
        for step in itertools.takewhile(lambda _: not clock.expired, steps):
            restart, age = divmod(step, _STEPS_PER_ARM * arms)
            if current is None or not age:
                flat = restart % 4 != 3 if chosen is GREEDY else restart % 2 == 1
                current = judge.below(
                    random_specimen(rng, kind, min(arms, 5), k, min(max_delay, 10), flat), math.inf
                )
            else:
                slack = 0.025 * (1.1 - age / (_STEPS_PER_ARM * arms)) * rng.exponential()
                current = (
                    judge.below(current.specimen.mutated(rng, arms, max_delay), current.ratio + slack)
                    or current
                )
            if current and (best is None or current.ratio < best.ratio):
                best = current
            clock.report(f"{step + 1:,} instances; worst ratio {best.ratio if best else 1:.4f}")
    if best is None:
        raise InputError("no instance could be solved exactly; use fewer arms, shorter delays or more time")
    with Clock(time_limit and max(1.0, 0.05 * time_limit), progress).running() as clock:
        best = _shrunk(best, _Judge(chosen, horizon, seed, clock))
    basis = "exact mean" if judge.averages else "one run"
    facts = {"ratio": best.ratio, "value": best.value, "optimum": best.optimum, "basis": basis}
    return best.specimen.problem().replace(
        about={"method": chosen.name, **facts, "horizon": horizon, "seed": seed}
    )
