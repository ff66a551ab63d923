"""The cases of a built-in scheduler of blocking arms, over all rewards: sequences of delays.

Oracle Greedy, Interleaved-Greedy and Randomize-Then-Interleave offer each round's k *slots* to the arms by
falling reward, so an arm's plays do not depend on the arms after it. Rewards in that order are a weighted sum
of prefixes of ones, and the optimum of a sum is at most the sum of the optima. So it is enough to try each
sequence of delays with rewards of 1. A scheduler's reward is then its number of plays per round, and the
blocking LP's value is min(k, Σ 1/delay).

The sequences are searched depth first. One is *settled*, and left out, if a lemma shows that it and all its
continuations meet the ratio against the LP (see `_settling_reward` and docs/mathematics/statements.md).
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.statements.statement import Statement

#: The most rounds for which Oracle Greedy is followed until its plays repeat.
_MAX_GREEDY_ROUNDS = 10_000_000


class DelaySequence(NamedTuple):
    """Arms with the reward 1, in the order in which the scheduler ranks them."""

    delays: tuple[int, ...]
    #: `earned[j]` is the plays per round of the first j arms.
    earned: tuple[Fraction, ...]
    #: The value of the blocking LP.
    lp: Fraction
    #: The slots that these arms leave, in the form that `_add_greedy_arm` or `_add_interleaved_arm` takes.
    slots: Any


def _add_greedy_arm(free_slots: tuple[bytes, bytes], delay: int) -> tuple[Fraction, tuple[bytes, bytes]]:
    """Play a further arm whenever it is free and a slot is left. Returns its rate, and the slots then left.

    `free_slots` has a count for each round, in two pieces: the first rounds, and a cycle that then repeats.
    """
    lead_in, cycle = free_slots
    if not any(cycle):
        return Fraction(0), free_slots
    slots = lead_in + cycle
    # Run until the arm is about to be played at the same position in `slots` again. From there it repeats.
    play_times: dict[int, int] = {}  # The key is the position.
    t = 0
    while True:
        position = t if t < len(lead_in) else len(lead_in) + (t - len(lead_in)) % len(cycle)
        if position in play_times:
            break
        if t > _MAX_GREEDY_ROUNDS:
            raise OutOfReachError(f"greedy's cycle is over the limit of {_MAX_GREEDY_ROUNDS:,} rounds")
        if slots[position]:
            play_times[position] = t
            t += delay
        else:
            t += 1
    cycle_start = play_times[position]
    slots_left = bytearray(lead_in + cycle * (t // len(cycle) + 1))
    for time in play_times.values():
        slots_left[time] -= 1
    rate = Fraction(sum(time >= cycle_start for time in play_times.values()), t - cycle_start)
    return rate, (bytes(slots_left[:cycle_start]), bytes(slots_left[cycle_start:t]))


def _add_interleaved_arm(taken: list[Fraction], chance: Fraction) -> tuple[Fraction, list[Fraction]]:
    """Offer a further arm to each round with this independent chance. Returns its rate, and the new `taken`.

    `taken[j]`, for j < k, is the probability that exactly j slots of a round are taken.
    """
    new_taken = [same * (1 - chance) + fewer * chance for fewer, same in pairwise([Fraction(0), *taken])]
    return chance * sum(taken), new_taken


def _append_arm(statement: Statement, prefix: DelaySequence, delay: int, lp: Fraction) -> DelaySequence:
    """The sequence with one more arm, where `lp` is the LP's value with that arm."""
    slots: Any
    if statement.method == "greedy":
        rate, slots = _add_greedy_arm(prefix.slots, delay)
    else:  # Randomize-Then-Interleave offers an arm as often as the LP plays it.
        chance = lp - prefix.lp if statement.method == "interleave" else Fraction(1, delay)
        rate, slots = _add_interleaved_arm(prefix.slots, chance)
    return DelaySequence((*prefix.delays, delay), (*prefix.earned, prefix.earned[-1] + rate), lp, slots)


def delay_sequence(statement: Statement, delays: Iterable[int]) -> DelaySequence:
    """What the statement's scheduler earns on arms with these delays, ranked in this order."""
    k = statement.k
    all_free = (b"", bytes([k])) if statement.method == "greedy" else [Fraction(j == 0) for j in range(k)]
    result = DelaySequence((), (Fraction(0),), Fraction(0), all_free)
    for delay in delays:
        result = _append_arm(statement, result, delay, min(Fraction(k), result.lp + Fraction(1, delay)))
    return result


def _settling_reward(ratio: Fraction, k: int, lp: Fraction, more_arms: int) -> Fraction:
    """A reward that settles a sequence whose LP has this value, and every way to add up to `more_arms` arms.

    An arm that adds x to the LP takes at least x of the rounds that are not full, so it multiplies the
    unused slots, k − earned, by at most 1 − x/k. For a given Σx that is worst with all x equal, and what is
    then earned is concave in Σx. So only the two ends need a test: Σx = 0, and the LP at k.
    """
    if not more_arms:
        return ratio * lp
    unused_factor = (1 - (k - lp) / (more_arms * k)) ** more_arms
    return max(ratio * lp, k - k * (1 - ratio) / unused_factor) if unused_factor else Fraction(k)


class _NextArm(NamedTuple):
    """An arm that may be appended to a sequence."""

    delay: int
    #: The LP's value with the arm.
    lp: Fraction
    #: The longer sequence is settled if it earns this much.
    enough_after: Fraction
    #: By the lemma, it does so if the sequence without the arm earns this much.
    enough_before: Fraction


def _next_arm(statement: Statement, lp: Fraction, more_arms: int, delay: int) -> _NextArm:
    k = statement.k
    lp_gain = min(Fraction(1, delay), k - lp)
    after = _settling_reward(statement.ratio, k, lp + lp_gain, more_arms - 1)
    before = (after - lp_gain) / (1 - lp_gain / k) if lp_gain < k else after
    return _NextArm(delay, lp + lp_gain, after, before)


@lru_cache(1 << 15)
def _next_arms(statement: Statement, lp: Fraction, more_arms: int) -> list[_NextArm]:
    """An arm of each delay from 1, for a sequence with this LP value that may grow by `more_arms`."""
    return [_next_arm(statement, lp, more_arms, delay) for delay in range(1, statement.max_delay + 1)]


def _falls_short(statement: Statement, candidate: DelaySequence, enough: Fraction) -> bool:
    """Whether the sequence earns too little. If the ratio is never attained, it must exceed `enough`."""
    return candidate.earned[-1] < enough if statement.attained else candidate.earned[-1] <= enough


def _continuations(statement: Statement, prefix: DelaySequence, max_length: int) -> Iterator[DelaySequence]:
    """This sequence, and those that continue it up to `max_length` and are not settled."""
    yield prefix
    if len(prefix.delays) >= max_length:
        return
    # Interleaved-Greedy plays as often in any order, so only delays that never fall are tried.
    min_delay = max(prefix.delays, default=1) if statement.method == "interleaved-greedy" else 1
    for arm in _next_arms(statement, prefix.lp, statement.arms - len(prefix.delays))[min_delay - 1 :]:
        if _falls_short(statement, prefix, arm.enough_before):
            longer = _append_arm(statement, prefix, arm.delay, arm.lp)
            if _falls_short(statement, longer, arm.enough_after):
                yield from _continuations(statement, longer, max_length)


def _split_length(statement: Statement) -> int:
    """The length at which the search is cut into parts: a third of the arms, rounded up."""
    return (statement.arms + 2) // 3


def parts(statement: Statement) -> list[tuple[int, ...]]:
    """The search in parts that can run in parallel: the unsettled sequences up to `_split_length`."""
    empty = delay_sequence(statement, ())
    enough = _settling_reward(statement.ratio, statement.k, empty.lp, statement.arms)
    if not _falls_short(statement, empty, enough):
        return []
    return [
        prefix.delays
        for prefix in _continuations(statement, empty, _split_length(statement))
        if prefix.delays
    ]


def unsettled_sequences(statement: Statement, part: tuple[int, ...]) -> Iterator[DelaySequence]:
    """The part's own sequence and, if that has the length `_split_length`, its unsettled continuations."""
    max_length = statement.arms if len(part) == _split_length(statement) else 0
    return _continuations(statement, delay_sequence(statement, part), max_length)


def likely_worst_sequences(statement: Statement) -> Iterator[DelaySequence]:
    """Sequences of equal delays, and of delays that fall by 1. The worst known cases have these forms."""
    size = statement.arms
    for first_delay in range(1, min(statement.max_delay, 2 * size) + 1):
        for decrement in (0, 1):
            delays = [first_delay - decrement * j for j in range(size)]
            if delays[-1] >= 1:
                yield delay_sequence(statement, delays)


def misses_ratio_against_lp(statement: Statement, candidate: DelaySequence) -> bool:
    """Whether this very sequence misses the ratio against the LP, so that its case needs a closer look."""
    return _falls_short(statement, candidate, statement.ratio * candidate.lp)
