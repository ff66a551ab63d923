"""Tests the ladder theorems for one play a round on every vertex of the LP up to a size, for all rewards.

A vertex has *demands*: it plays an arm at some age or later at some rate. A *mix* is a weighted average of
the cycles among which the rule chooses. If a mix meets r times every demand, then under any payoffs that
never fall, one of its cycles earns r times what the vertex does. The best mix solves a matrix game, whose
other side gives payoffs under which no cycle earns more. So r is the rule's true ratio on that vertex.

The vertices are those of `prove`, and the cycles are those that the method builds. Each cycle is replayed
here, and all arithmetic on the plays is exact. No step of the proofs is used. The rule ranks a cycle by the
ages that it gives its arms, so a play that comes later than that age counts as if it came on time.

The sizes are tried in turn, for the minutes given as an argument. The default is 2.
"""

import sys
import time
from collections.abc import Iterator
from fractions import Fraction
from operator import mul
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import table
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.vertices import Vertex, common_rounds, parts, vertices
from planning.schedulers.ladder.cycles import IDLE, Cycle
from planning.schedulers.ladder.demands import Demands, IrregularAge, Solution
from planning.schedulers.ladder.guarantee import ladder_ratio
from planning.schedulers.ladder.one_play import Family, families
from reductions.proving.simplex import solve_packing_lp

KINDS = ("blocking", "recharging")
#: The replays of about so many families of cycles are kept for later vertices.
_KEPT_FAMILIES = 1000


class Replay(NamedTuple):
    """Each arm's plays in a cycle, the age that it reaches before each of them, and the cycle's rounds."""

    plays: list[int]
    ages: list[int]
    length: int


_recent_replays: dict[tuple[object, ...], list[Replay]] = {}


class Worst(NamedTuple):
    """A ratio, and a vertex that has it. Each demand is listed as (arm, age, rate)."""

    ratio: Fraction
    demands: list[tuple[int, int, Fraction]]


def new_vertices(kind: str, size: int) -> Iterator[tuple[Vertex, int]]:
    """The vertices whose greatest age is `size`, with the rounds over which their plays are counted.

    A recharging vertex without an arm of two ages is also a blocking vertex, so it is not listed again.
    """
    statement = Statement(Fraction(1), True, None, "lp", kind, 1, size, size, None, any_order=False)
    rounds = common_rounds(statement)
    for part in parts(statement):
        if kind == "recharging" and not part.other:
            continue
        for vertex in vertices(statement, part):
            has_two_ages = len(vertex[-1]) == 2
            if has_two_ages == (kind == "recharging") and max(arm[-1][0] for arm in vertex) == size:
                yield vertex, rounds


def as_solution(vertex: Vertex, rounds: int) -> Solution:
    """The vertex as the method reads it from the LP. The cycles do not depend on the credits, which are 1."""
    last = len(vertex) - 1
    (age, plays), *later = vertex[last]
    irregular = []
    if later:
        late_age, late_plays = later[0]
        irregular.append(IrregularAge(last, age, 1.0, (plays - late_plays) / rounds))
        irregular.append(IrregularAge(last, late_age, 1.0, late_plays / rounds))
    elif age * plays < rounds:
        irregular.append(IrregularAge(last, age, 1.0, plays / rounds))
    ages = np.array([arm[0][0] for arm in (vertex[:last] if irregular else vertex)], np.int64)
    regular = Demands(np.arange(len(ages)), ages, ages.astype(np.float64), np.ones(len(ages)))
    return Solution(regular, tuple(irregular))


def replay(cycle: Cycle, arm_count: int) -> Replay:
    """Play the cycle, and check that every arm waits for the age that the cycle gives it."""
    played = cycle.plays_at(np.arange(cycle.period))[0].tolist()
    ages = [0] * arm_count
    for arm, age in zip(cycle.members.arms.tolist(), cycle.members.ages.tolist(), strict=True):
        ages[arm] = age
    # The play before an arm's first is its last one in the previous repetition.
    last_time = {arm: t - len(played) for t, arm in enumerate(played)}
    plays = [0] * arm_count
    for t, arm in enumerate(played):
        if arm != IDLE:
            if t - last_time[arm] < ages[arm]:
                raise AssertionError(f"the cycle {played} plays arm {arm} before the age {ages[arm]}")
            last_time[arm] = t
            plays[arm] += 1
    return Replay(plays, ages, len(played))


def replays(family: Family, arm_count: int) -> list[Replay]:
    """The replay of each of a family's cycles. Consecutive vertices share families, so a few are kept."""
    key = (arm_count, *(part and b"".join(field.tobytes() for field in part) for part in family))
    if key not in _recent_replays:
        if len(_recent_replays) > _KEPT_FAMILIES:
            _recent_replays.clear()
        _recent_replays[key] = [replay(family.cycle(base), arm_count) for base in family.scores()[0]]
    return _recent_replays[key]


def vertex_ratio(vertex: Vertex, rounds: int) -> Fraction:
    """The share of every demand that the best mix meets. Both sides of the game are verified."""
    cycles = [
        each for family in families(as_solution(vertex, rounds)) for each in replays(family, len(vertex))
    ]
    lengths = [cycle.length for cycle in cycles]
    plays_by_demand = [
        tuple(cycle.plays[arm] if cycle.ages[arm] >= age else 0 for cycle in cycles)
        for arm, demands in enumerate(vertex)
        for age, _ in demands
    ]
    # Demands that are equal and are met alike are one column of the game.
    wanted_plays = [plays for arm in vertex for _, plays in arm]
    wanted, columns = zip(*dict.fromkeys(zip(wanted_plays, plays_by_demand, strict=True)), strict=True)
    rows = list(zip(*columns, lengths, strict=True))
    rewards, repeats = solve_packing_lp(rows, wanted)
    assert min(rewards) >= 0
    assert min(repeats) >= 0

    mix_rounds = sum(map(mul, repeats, lengths))
    ratio = min(
        Fraction(sum(map(mul, repeats, column)) * rounds, mix_rounds * plays)
        for plays, column in zip(wanted, columns, strict=True)
    )
    # Under the game's rewards, no cycle earns more than that share of what the vertex earns.
    vertex_reward = sum(map(mul, rewards, wanted))
    for *plays, length in rows:
        earned = sum(map(mul, rewards, plays))
        assert earned * rounds * ratio.denominator <= ratio.numerator * vertex_reward * length
    return ratio


def worst_of_size(kind: str, size: int, deadline: float = float("inf")) -> tuple[Worst, int] | None:
    """The worst of the `new_vertices`, and their number. It is None if the processor time runs out."""
    worst = Worst(Fraction(1), [])
    count = 0
    for vertex, rounds in new_vertices(kind, size):
        if time.process_time() > deadline:
            return None
        count += 1
        ratio = vertex_ratio(vertex, rounds)
        if ratio < worst.ratio:
            demands = [
                (i, age, Fraction(plays, rounds)) for i, arm in enumerate(vertex) for age, plays in arm
            ]
            worst = Worst(ratio, demands)
    return worst, count


def finished_sizes(minutes: float) -> Iterator[tuple[object, ...]]:
    """A row for each size that is finished. The kind that has had less time goes next."""
    deadline = time.process_time() + 60 * minutes
    sizes = dict.fromkeys(KINDS, 0)
    seconds = dict.fromkeys(KINDS, 0.0)
    counts = dict.fromkeys(KINDS, 0)
    worst = dict.fromkeys(KINDS, Worst(Fraction(1), []))
    while True:
        # A size of recharging arms is complete only with the blocking vertices of that size.
        may_go = KINDS if sizes["recharging"] < sizes["blocking"] else ("blocking",)
        kind = min(may_go, key=seconds.__getitem__)
        started = time.process_time()
        found = worst_of_size(kind, sizes[kind] + 1, deadline)
        if found is None:
            return
        sizes[kind] += 1
        seconds[kind] += time.process_time() - started
        counts[kind] += found[1]
        ratio, demands = worst[kind] = min(worst[kind], found[0])
        verdict = "holds" if ratio >= ladder_ratio(1, blocks=kind == "blocking") else "VIOLATED"
        witness = ", ".join(f"{age}" if age * rate == 1 else f"{age} at {rate}" for _, age, rate in demands)
        arms = "one age each" if kind == "blocking" else "one with two ages"
        yield (
            arms,
            sizes[kind],
            counts[kind],
            f"{ratio} = {float(ratio):.5f}",
            verdict,
            witness,
            seconds[kind],
        )


if __name__ == "__main__":
    header = ("arms", "greatest age", "vertices", "worst ratio", "theorem", "its ages", "processor seconds")
    table(header, finished_sizes(float(sys.argv[1]) if len(sys.argv) > 1 else 2))
