"""The cases of a statement about the optimum against the LP, over all rewards: the LP's vertices.

An arm's *age* is the number of rounds since its last play. The LP's optimum is at a vertex, which plays each
arm at some ages at some rates, and the vertices do not depend on the payoffs. For each, the proof names a
*mix*: a few cycles, each repeated some number of times. The mix must play each arm, at each of the vertex's
ages or later, at least `ratio` times as often as the vertex does. As payoffs never fall, the mix then earns
`ratio` times as much, and so does its best cycle.

An arm is *full* if it is played every d rounds for some delay d, which uses all its time. Rates are integers:
they count the plays in a fixed number of rounds (see `common_rounds`). Each round holds k *slots*.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import accumulate, combinations, islice, product
from typing import Any, NamedTuple, TypeAlias

from planning.proofs.trusted.certificate import CertificateError, require
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import ages_at_plays

#: For each arm that is used, one or two pairs (age, its plays at that age or later).
Vertex: TypeAlias = tuple[tuple[tuple[int, int], ...], ...]


#: A part fixes at most this many of its vertices' shortest delays.
_MAX_FIXED_DELAYS = 3


class Part(NamedTuple):
    """A batch of vertices. Saved work is looked up by its `repr`, so the names here must stay as they are."""

    #: The number of full arms.
    full: int
    #: Whether there is one other arm, which takes the slots that the full arms leave.
    other: bool
    #: The shortest delays of the full arms, in falling order.
    shortest: tuple[int, ...]
    #: The number of slots that the arms with those delays leave free.
    room: int


def common_rounds(statement: Statement) -> int:
    """A number of rounds in which every vertex has whole numbers of plays."""
    return math.lcm(*range(1, statement.max_delay + 1)) ** (1 if statement.kind == "blocking" else 2)


def _fitting_delays(
    count: int, min_delay: int, max_delay: int, free_slots: int, rounds: int
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Each falling tuple of `count` delays whose full arms fit in the free slots, and the slots left."""
    if not count:
        yield (), free_slots
        return
    for delay in range(max_delay, min_delay - 1, -1):
        plays = rounds // delay
        if count * plays > free_slots:  # The later arms' delays are no longer, so they need as many slots.
            return
        for rest, slots_left in _fitting_delays(count - 1, min_delay, delay, free_slots - plays, rounds):
            yield (delay, *rest), slots_left


def parts(statement: Statement) -> list[Part]:
    """The vertices in batches that can be checked in parallel."""
    rounds = common_rounds(statement)
    max_delay = statement.max_delay
    batches = []
    for size, has_other in product(range(1, statement.arms + 1), (False, True)):
        full_arms = size - 1 if has_other else size
        fixed = min(_MAX_FIXED_DELAYS, (full_arms + 2) // 4)  # About a quarter of the delays are fixed.
        for shortest, free_slots in _fitting_delays(fixed, 1, max_delay, statement.k * rounds, rounds):
            if (full_arms - fixed) * (rounds // max_delay) <= free_slots:
                batches.append(Part(full_arms, has_other, shortest, free_slots))
    return batches


def vertices(statement: Statement, part: Part) -> Iterator[Vertex]:
    """The vertices of one part, in the order of the proof's records.

    A vertex has no more positive variables than tight rows, so all its arms but one are full. The other arm
    takes the free slots. It does so at one age, of which the greatest that fits is the hardest to match; or,
    if it recharges, at two ages that together use all its time.
    """
    rounds = common_rounds(statement)
    max_delay = statement.max_delay
    delays = range(1, max_delay + 1)
    full_arm = {delay: ((delay, rounds // delay),) for delay in delays}
    count = part.full - len(part.shortest)
    min_delay = max(part.shortest, default=1)
    for longer_delays, free_slots in _fitting_delays(count, min_delay, max_delay, part.room, rounds):
        full_arms = tuple(map(full_arm.__getitem__, longer_delays + part.shortest))
        if not part.other:
            yield full_arms
        elif 0 < free_slots < rounds:
            age = min(max_delay, rounds // free_slots)
            yield (*full_arms, ((age, free_slots),))
            if statement.kind == "recharging":
                for early, late in combinations(delays, 2):
                    if early * free_slots < rounds < late * free_slots:
                        late_plays = (rounds - early * free_slots) // (late - early)
                        yield (*full_arms, ((early, free_slots), (late, late_plays)))


def plays_of_mix(statement: Statement, size: int, mix: Mapping[str, int]) -> tuple[list[list[int]], int]:
    """Each arm's plays at each age or later, and the rounds, of a mix that maps cycles to repeats."""
    plays = [[0] * (statement.max_delay + 1) for _ in range(size)]
    rounds = 0
    require(
        mix and all(type(repeats) is int and repeats > 0 for repeats in mix.values()), "mixes of whole cycles"
    )
    for cycle, repeats in mix.items():
        for plays_by_age, ages in zip(plays, ages_at_plays(cycle, size, statement.k), strict=True):
            for age in ages:
                plays_by_age[min(age, statement.max_delay)] += repeats
        rounds += repeats * len(cycle) // statement.k
    return [list(accumulate(plays_by_age[::-1]))[::-1] for plays_by_age in plays], rounds


def check_part(statement: Statement, part: Part, given: Mapping[str, Any]) -> None:
    """Verify each vertex of a part. `given` lists the "mixes", and in "covers" the mix for each vertex."""
    size = part.full + int(part.other)
    mixes = [plays_of_mix(statement, size, mix) for mix in given["mixes"]]
    # The test is mix's plays / its rounds ≥ ratio × vertex's plays / `common_rounds`, multiplied out.
    numerator = statement.ratio.numerator
    denominator = statement.ratio.denominator * common_rounds(statement)
    # One vertex too many shows that the proof is short, so the others need not be listed.
    cases = list(islice(vertices(statement, part), len(given["covers"]) + 1))
    require(len(cases) == len(given["covers"]), "a mix for each case of a part")
    for vertex, mix_number in zip(cases, given["covers"], strict=True):
        mix_plays, rounds = mixes[mix_number]
        for plays_from_age, arm in zip(mix_plays, vertex, strict=True):
            for age, vertex_plays in arm:
                if plays_from_age[age] * denominator < vertex_plays * numerator * rounds:
                    ages = [age for arm in vertex for age, _ in arm]
                    raise CertificateError(f"a mix that earns {statement.ratio} of the vertex at ages {ages}")
