"""The optimum against the LP, over all rewards: for each vertex, a mix of cycles that keeps up with it.

The best mix is a matrix game, solved by column generation. Its duals are the vertex's worst rewards.
"""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from banditplan_base import tolerances
from planning.proofs.trusted.statements import vertices
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    LETTERS,
    Arms,
    ages_in,
    instance_key,
    parse_instance_key,
    value,
)
from planning.proofs.trusted.statements.vertices import Part, Vertex
from planning.runtime.stream import new_stream
from reductions.proving.instances import best_cycle
from reductions.proving.jobs import Jobs, seconds_left
from reductions.proving.rollouts import WORK_ROWS, best_rollout, covering
from reductions.proving.search import Doubt, Finding, Search
from reductions.proving.simplex import packed

#: A rollout has so many rounds for each round of the longest age, and so many more.
_ROUNDS_PER_AGE, _MORE_ROUNDS = 5, 20
#: The fewest and the most rollouts for a cycle: one that stands alone; and one for a mix.
_ALONE, _IN_MIX = (24, 120), (16, 600)
#: So many of the latest mixes are tried on each vertex, before one is made for it.
_KEPT_MIXES = 4096
_SYMBOLS = np.frombuffer(f"{LETTERS}-".encode(), np.uint8)

Mix = dict[str, int]


class _Demands:
    """A vertex as arrays, for the quick search."""

    def __init__(self, statement: Statement, unit: int, vertex: Vertex) -> None:
        self.statement, self.unit, self.vertex = statement, unit, vertex
        self.arms, self.ages = np.array([(j, age) for j, arm in enumerate(vertex) for age, _ in arm]).T.copy()
        self.rates = np.array([plays / unit for arm in vertex for _, plays in arm])

    def rolled(self, prices: Any, goal: float, tries: tuple[int, int], stream: Any) -> tuple[float, str]:
        size, rounds = len(self.arms), _ROUNDS_PER_AGE * int(self.ages.max()) + _MORE_ROUNDS
        paths, work = np.empty((2, rounds, self.statement.k), np.int64), np.empty((WORK_ROWS, size), np.int64)
        demands = self.arms, self.ages, self.rates, np.zeros(size) + prices
        score, length = best_rollout(*demands, goal, tries, stream, work, np.empty(size), paths)
        return score, _SYMBOLS[paths[1, :length]].tobytes().decode()

    def row(self, cycle: str) -> list[int]:
        """The cycle's plays for each demand, and its rounds."""
        played = zip(self.vertex, ages_in(cycle, len(self.vertex), self.statement.k), strict=True)
        plays = [sum(own >= age for own in ages) for arm, ages in played for age, _ in arm]
        return [*plays, len(cycle) // self.statement.k]

    def solo_cycles(self) -> list[str]:
        pairs = zip(self.arms.tolist(), self.ages.tolist(), strict=True)
        return [LETTERS[arm].ljust(age * self.statement.k, "-") for arm, age in pairs]

    def best_mix(self, cycles: list[str], more: Callable[[Arms], str]) -> tuple[Fraction, Mix, Arms]:
        """The share of the vertex that a mix earns, the mix, and the rewards under which it does worst.

        `more` gives a good cycle for such rewards. It ends when that is no better, or the share is enough.
        """
        rows = {cycle: self.row(cycle) for cycle in (*self.solo_cycles(), *cycles)}
        wanted = [plays for arm in self.vertex for _, plays in arm]
        while True:
            prices, times = packed(list(rows.values()), wanted)
            common, rises = math.gcd(*times), [price // math.gcd(*prices) for price in prices]
            mix = {cycle: own // common for cycle, own in zip(rows, times, strict=True) if own}
            each = iter(rises)
            worst = tuple(tuple((age, next(each)) for age, _ in arm) for arm in self.vertex)
            earned = value(next(iter(mix)), worst, self.statement.k)  # Under these rewards, its cycles tie.
            share = earned * self.unit / sum(map(operator.mul, rises, wanted))
            if (
                share >= self.statement.ratio
                or value(cycle := more(worst), worst, self.statement.k) <= earned
            ):
                return share, mix, worst
            rows[cycle] = self.row(cycle)

    def quick_mix(self, latest: Iterable[str], stream: Any) -> tuple[Fraction | None, Mix]:
        """A mix from rollouts and the `latest` cycles, and its share if that falls short."""
        goal = float(self.statement.ratio) * tolerances.SURELY_ABOVE
        score, cycle = self.rolled(0, goal, _ALONE, stream)
        if score > goal:
            return None, {cycle: 1}

        def priced(arms: Arms) -> str:
            prices = [float(rise) for arm in arms for _, rise in arm]
            return self.rolled(prices, goal * float(self.rates @ prices), _IN_MIX, stream)[1]

        share, mix, _ = self.best_mix([cycle, *latest], priced)
        return share if share < self.statement.ratio else None, mix


def survey(statement: Statement, deadline: float | None, part: Part) -> dict[str, Any]:
    """A mix for each vertex, and as `doubts` those that fall short. Most are covered by an earlier one."""
    unit, size, stream = vertices.unit(statement), part.full + part.other, new_stream(0)
    supplies, numbers = np.zeros((2 * _KEPT_MIXES, size, statement.max_delay + 1)), list[int]()
    mixes, covers, doubts, goal = list[Mix](), [], [], float(statement.ratio) * tolerances.SURELY_ABOVE
    for vertex in vertices.vertices(statement, part):
        demands = _Demands(statement, unit, vertex)
        if (found := covering(supplies, len(numbers), demands.arms, demands.ages, demands.rates * goal)) >= 0:
            covers.append(numbers[found])
            continue
        seconds_left(deadline)
        short, mix = demands.quick_mix(mixes[-1] if mixes else (), stream)
        if short is None:
            if len(numbers) == len(supplies):
                supplies[:_KEPT_MIXES], numbers = supplies[_KEPT_MIXES:], numbers[_KEPT_MIXES:]
            plays, rounds = vertices.supply(statement, size, mix)
            supplies[len(numbers)] = np.array(plays, np.float64) / float(rounds)
            numbers.append(len(mixes))
        else:
            doubts.append((short, len(mixes), vertex))
        covers.append(len(mixes))
        mixes.append(mix)
    return {"mixes": mixes, "covers": covers, "doubts": doubts}


def settle(
    statement: Statement, deadline: float | None, doubt: tuple[Vertex, Mix]
) -> tuple[Fraction, Mix, str]:
    """A mix that earns the statement's ratio; or else the best of all, with the rewards that show it."""
    demands = _Demands(statement, vertices.unit(statement), doubt[0])

    def paying(arms: Arms) -> Arms:
        return tuple(tuple(step for step in arm if step[1]) for arm in arms)

    share, mix, worst = demands.best_mix(
        list(doubt[1]), lambda arms: best_cycle(statement, deadline, paying(arms))
    )
    return share, mix, instance_key(tuple(filter(None, paying(worst))))


class VertexSearch(Search):
    def __init__(self, statement: Statement, jobs: Jobs) -> None:
        super().__init__(statement, jobs)
        self._parts: list[dict[str, Any]] = []
        self.note(Finding(Fraction(1), False, (((1, 1),),)))

    def _search(self) -> None:
        statement, jobs = self.statement, self.jobs
        todo = vertices.parts(statement)[len(self._parts) :]
        found = jobs.saved("part", statement, partial(survey, statement, jobs.deadline), todo)
        doubts = [
            Doubt(Fraction(share), False, (part["mixes"], number, vertex))
            for part in found
            for share, number, vertex in part.pop("doubts")
        ]
        for wave in self.waves(doubts):
            items = [(vertex, mixes[number]) for *_, (mixes, number, vertex) in wave]
            settled = jobs.saved(
                "hard case", self.statement, partial(settle, self.statement, jobs.deadline), items
            )
            record = self.statement.ratio
            for (*_, (mixes, number, _)), (share, mix, worst) in zip(wave, settled, strict=True):
                mixes[number] = mix
                if Fraction(share) < record:
                    self.note(Finding(Fraction(share), False, tuple(sorted(parse_instance_key(worst)))))
        self._parts += found

    def evidence(self) -> dict[str, Any]:
        return {"cases": list(self._parts), "optima": {}}
