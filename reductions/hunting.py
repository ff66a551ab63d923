"""A seeded search for the instance on which a method does worst against the exact optimum."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planning.bounds.relaxation import relax
from planning.experiments.measure import enumerated_mean
from planning.methods.planner import accept, value_of
from planning.methods.registry import Scheduler, find_method
from planning.model.limits import checked_horizon
from planning.model.method import Method, Outcome, Task
from planning.model.names import look_up
from planning.model.problems import Problem
from planning.proofs.evidence import optimum_proof
from planning.runtime.clock import Clock, Progress
from planning.schedulers.greedy import GREEDY
from planning.search.rotas import perfect_cycle
from planning.states.optimum import Optimum, graph_optimum
from planning.states.space import MAX_ARMS
from reductions.specimens import KINDS, Habitat, Specimen, random_specimen
from relaxations.arrays import InputError
from relaxations.checks import whole

_STEPS_PER_ARM, _HEAT = 250, 0.025
#: The work allowed for one optimum: at first, and at most. An instance that needs more is passed over.
_FIRST_WORK, _MOST_WORK = 1 / 60, 5.0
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
    work: float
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

    def assess(self, specimen: Specimen, record: float) -> _Found | float:
        """The proved ratio if it might be below the record, and else just a floor under it."""
        known = self.known.get(specimen, -math.inf)
        if not isinstance(known, _Found) and known < record:
            if len(self.known) > 200_000:
                self.known.clear()
            known = self.known[specimen] = self._prove(specimen, record)
        return known

    def below(self, specimen: Specimen, ceiling: float) -> _Found | None:
        found = self.assess(specimen, ceiling)
        return found if isinstance(found, _Found) and found.ratio < ceiling else None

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
        found = Optimum(bound, rota) if rota else graph_optimum(task, self.work)
        optimum = value_of(task, Outcome(found.schedule)) if found and found.schedule else 0.0
        if not found or optimum <= 0 or found.bound > optimum * (1 + 1e-9):
            return math.inf
        return _Found(value / optimum, value, optimum, specimen)


def _walk(judge: _Judge, steps: Iterable[int], rng: np.random.Generator, habitat: Habitat) -> _Found | None:
    """Anneal, with restarts. The ratio against the LP steers, and only a possible record is proved."""
    best, current, level = None, None, math.inf
    length = _STEPS_PER_ARM * habitat.arms
    for step in itertools.takewhile(lambda _: not judge.clock.expired, steps):
        restart, age = divmod(step, length)
        if step and not age:  # Larger instances come later, when few can still be records.
            judge.work = min(_MOST_WORK, 1.3 * judge.work)
            judge.known = {key: known for key, known in judge.known.items() if known != math.inf}
        if current is None or not age:
            flat = restart % 4 != 3 if judge.method is GREEDY else restart % 2 == 1
            candidate, level = random_specimen(rng, habitat, flat), math.inf
        else:
            candidate = current.mutated(rng, habitat.arms, habitat.max_delay)
        found = judge.assess(candidate, best.ratio if best else math.inf)
        ratio = found.ratio if isinstance(found, _Found) else found
        if (height := ratio + candidate.surplus) < level + _HEAT * (1.2 - age / length) * rng.exponential():
            current, level = candidate, height
        if isinstance(found, _Found) and (best is None or ratio < best.ratio):
            best = found
        judge.clock.report(f"{step + 1:,} instances; worst ratio {best.ratio if best else 1:.4f}")
    return best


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
    verify: bool = True,
    progress: Progress | None = None,
) -> Problem:
    """The worst instance found, shrunk, with its proved `ratio`, `value` and `optimum` in `about`.

    It anneals over instances of at most `arms` arms, with restarts. `kind` is blocking, recharging
    or matroid. It makes `trials` changes (default 5,000), or goes on until `time_limit` or Ctrl-C.
    With `verify`, the independent checker proves the optimum again, and `about["proof"]` says how that went.

    >>> round(hunt("greedy", arms=3, max_delay=4).about["ratio"], 3)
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
    judge = _Judge(
        chosen, horizon, seed, Clock(time_limit, progress), _FIRST_WORK * max(1, (horizon or 0) / 200)
    )
    usual = 2 * arms if kind == "blocking" and k == 1 and not judge.averages else 4
    max_delay = whole(usual if max_delay is None else max_delay, "the longest delay", most=1000)
    steps = (
        itertools.count()
        if time_limit and trials is None
        else range(whole(5000 if trials is None else trials, "trials"))
    )
    with judge.clock.running():
        best = _walk(judge, steps, np.random.default_rng(seed), Habitat(kind, arms, k, max_delay))
    if best is None:
        raise InputError("no instance could be solved exactly; use fewer arms, shorter delays or more time")
    with Clock(time_limit and max(1.0, 0.05 * time_limit), progress).running() as clock:
        best = _shrunk(best, _Judge(chosen, horizon, seed, clock, judge.work))
    basis = "exact mean" if judge.averages else "one run"
    facts = {"ratio": best.ratio, "value": best.value, "optimum": best.optimum, "basis": basis}
    problem = best.specimen.problem()
    facts["proof"] = optimum_proof(problem, horizon, best.optimum) if verify else "none"
    return problem.replace(about={"method": chosen.name, **facts, "horizon": horizon, "seed": seed})
