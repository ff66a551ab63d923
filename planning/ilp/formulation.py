"""The ILP of a horizon, or of a cycle of a given length."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from planning.ilp.one_round import round_rows
from planning.model.evaluate import NEVER
from planning.model.problems import Blocking, Problem, Resting
from planning.model.rows import Rows
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock
from relaxations.arrays import Floats, InputError

T = TypeVar("T")

MAX_NONZEROS = 3_000_000


@dataclass(frozen=True)
class Formulation:
    """Maximise the variables' gains under `rows`. `decode` turns their values into a schedule."""

    rows: Rows
    decode: Callable[[Floats], Schedule]
    #: The first variables say whether arm j // rounds is played in round j % rounds.
    rounds: int = 0


def _windows(model: Rows, plays: Sequence[int], delay: int, cyclic: bool) -> None:
    """At most one play in any `delay` consecutive rounds."""
    length = len(plays)
    if cyclic and delay >= length:
        model.add(dict.fromkeys(plays, 1.0), int(delay == length))
    elif delay > 1:
        for start in range(length if cyclic else max(1, length - delay + 1)):
            model.add({plays[t % length]: 1.0 for t in range(start, start + min(delay, length))}, 1)


def _flow(model: Rows, plays: Sequence[int], pay: list[float], age: int, cyclic: bool) -> None:
    """One unit of flow through (round, age), so each play earns at its true age even if payoffs fall."""
    length, cap = len(plays), len(pay)
    nodes: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)  # outflow less inflow
    crossing: dict[int, float] = {}
    for t, play in enumerate(plays):
        ages = range(1, cap + 1) if cyclic else sorted({*range(1, min(t, cap) + 1), min(age + t, cap)})
        link = {play: -1.0}
        for now in ages:
            played, waited = model.variable(gain=pay[now - 1]), model.variable()
            link[played] = 1.0
            for arc, then in ((played, 1), (waited, min(now + 1, cap))):
                nodes[t, now][arc] = 1.0
                if cyclic or t + 1 < length:
                    after = nodes[(t + 1) % length, then]
                    after[arc] = after.get(arc, 0.0) - 1
                if t == 0:
                    crossing[arc] = 1.0
        model.equate(link, 0)
    model.equate(crossing, 1)
    for (t, _), row in nodes.items():
        if (cyclic or t) and any(row.values()):
            model.equate(row, 0)


def _size(problem: Problem, one_round: Rows, length: int) -> int:
    caps = np.minimum(problem.curves().cap, length + 1 if isinstance(problem, Resting) else NEVER)
    return length * (one_round.nonzeros + int(caps.sum()) * (1 if isinstance(problem, Resting) else 5))


def _in_time(items: Iterable[T], clock: Clock) -> Iterator[T]:
    for item in items:
        if clock.expired:
            raise TimeoutError
        yield item


def time_indexed(problem: Problem, length: int, clock: Clock, *, cyclic: bool) -> Formulation:
    """A binary variable per arm and round. Raises TimeoutError if time runs out while it is built."""
    one_round, curves, size = round_rows(problem, outline=False), problem.curves(), problem.size
    if (nonzeros := _size(problem, one_round, length)) > MAX_NONZEROS:
        raise InputError(
            f"the ILP would have {nonzeros:,} coefficients, over the limit of {MAX_NONZEROS:,}; "
            "use fewer rounds, or the method auto"
        )
    model, resting = Rows(0), isinstance(problem, Resting)
    plays = [
        [model.variable(integer=True, gain=resting * pay) for _ in range(length)]
        for pay in curves.pay[:, 0].tolist()
    ]
    for t in _in_time(range(length), clock):
        model.include(one_round, [own[t] for own in plays])
    for arm, own in _in_time(enumerate(plays), clock):
        if resting:
            _windows(model, own, int(curves.first[arm]), cyclic)
        else:
            _flow(model, own, curves.pay[arm, : curves.cap[arm]].tolist(), int(curves.start[arm]), cyclic)
    if resting and curves.first.min() >= length:
        # No arm is played twice, so rounds can be sorted by their best arm.
        for rank, arm in enumerate(np.argsort(-problem.solo_values(), kind="stable")[: length - 1]):
            model.add(dict.fromkeys(plays[arm][rank + 1 :], 1.0), 0)

    def decode(values: Floats) -> Schedule:
        return Schedule(length, *np.nonzero(values[: size * length].reshape(size, length) > 0.5)[::-1])

    return Formulation(model, decode, length)


def single_pass(problem: Problem, horizon: int) -> Formulation | None:
    """If no arm can be played twice, choose a maximal set per round, in no order. Else None."""
    if not isinstance(problem, Blocking) or problem.delays.min() < horizon or problem.k:
        return None
    sets = problem.constraint.maximal_sets(problem.size, 5000) if problem.constraint.hereditary else None
    if sets is None:
        return None
    model = Rows(0)
    picks = [model.variable(integer=True) for _ in sets]
    model.add(dict.fromkeys(picks, 1.0), horizon)
    covers = [{model.variable(gain=reward): 1.0} for reward in problem.rewards.tolist()]
    for pick, arms in zip(picks, sets, strict=True):
        for arm in arms:
            covers[arm][pick] = -1.0
    for row in covers:
        model.add(row, 0)

    def decode(values: Floats) -> Schedule:
        chosen = np.flatnonzero(values[: len(sets)] > 0.5)
        when = {arm: t for t, j in enumerate(chosen) for arm in sets[j] if problem.rewards[arm] > 0}
        return Schedule(horizon, list(when.values()), list(when))

    return Formulation(model, decode)


def formulate(
    problem: Problem, horizon: int | None, period: int | None, clock: Clock, *, plain: bool = False
) -> Formulation:
    """The model of a horizon, or else of one cycle. A `plain` one has a variable per arm and round."""
    if problem.random:
        raise InputError("an ILP needs fixed delays; use the method exact")
    if horizon:
        return (None if plain else single_pass(problem, horizon)) or time_indexed(
            problem, horizon, clock, cyclic=False
        )
    if not period:
        raise InputError("an ILP needs a length; give a horizon (--horizon), or a cycle's period (--period)")
    return time_indexed(problem, period, clock, cyclic=True)
