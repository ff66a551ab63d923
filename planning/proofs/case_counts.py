"""Estimates how many cases a proof has, so that `prove` and `check` refuse a hopeless size at once.

What a case is depends on `statement.case_kind`. It is a vertex of the LP ("vertices"), a sequence of delays
for a built-in scheduler ("sequences"), or an instance on which a method or a bound is run ("instances").
A mistake here can only refuse a proof or waste time, so this module is no part of the checker.
"""

import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import LETTERS

#: The most arms. A proof writes each arm of a cycle as one letter.
_MAX_ARMS = len(LETTERS)
#: The longest delay, in rounds. Past this, exact arithmetic on even a single case is slow.
_MAX_DELAY = 1000

# With more cases than the following limits, a proof would take days or be too large to read back.

#: The most vertices of the LP.
_MAX_VERTICES = 10**8
#: The most sequences of delays if one arm is played per round, when nearly all of them are pruned.
_MAX_SEQUENCES_ONE_PLAY = 10**13
#: The most sequences of delays if several arms are played per round, when few of them are pruned.
_MAX_SEQUENCES_SEVERAL_PLAYS = 10**10
#: The most instances on which a method or a bound is run.
_MAX_INSTANCES = 3 * 10**7

#: To count vertices, rates are rounded to multiples of 1 over this number. Every delay up to 10 divides it.
_RATE_GRID = 2520
#: If there are plainly more vertices than this, they are not counted closely, as that would take seconds.
_COUNTLESS_VERTICES = _MAX_VERTICES**2
#: A message writes a count of this size or more with an exponent.
_EXPONENT_FROM = 10**21


class CaseCount(NamedTuple):
    """The number of a proof's cases before any pruning, and the most that is practical for their kind."""

    cases: int
    limit: int
    #: Whether there may be far more cases than `cases`.
    is_lower_bound: bool = False


def _count_lists(choices: int, max_length: int, *, ordered: bool) -> int:
    """The number of lists of 1 to `max_length` items from so many choices; of multisets, if not `ordered`."""
    if ordered:
        return sum(choices**length for length in range(1, max_length + 1))
    return math.comb(choices + max_length, max_length) - 1


def _count_weak_orders(size: int) -> int:
    """The number of ways to rank this many items with ties allowed, which is the ordered Bell number."""
    return sum((-1) ** (m - j) * math.comb(m, j) * j**size for m in range(size + 1) for j in range(m + 1))


def _least_vertices(statement: Statement) -> int:
    """A quick lower bound on the vertices: n full arms always fit if no delay is below n / k."""
    counts = []
    for size in range(1, statement.arms + 1):
        long_delays = max(0, statement.max_delay - math.ceil(size / statement.k) + 1)
        counts.append(math.comb(long_delays + size - 1, size))
    return sum(counts)


def _estimate_vertices(statement: Statement) -> int:
    """Roughly the number of the LP's vertices, by a knapsack-style dynamic program over rounded rates.

    At a vertex, each arm in use has one delay d and the full rate 1/d, and the rates add up to at most k. The
    exception is at most one partial arm, which takes the rate that is left.
    """
    max_delay = statement.max_delay
    capacity = _RATE_GRID * min(statement.k, statement.arms + 1)  # Any greater k gives the same count.
    # multisets[n, s] counts the multisets of n delays whose full rates add up to s / _RATE_GRID.
    multisets = np.zeros((statement.arms + 1, capacity + 1))
    multisets[0, 0] = 1
    for delay in range(1, max_delay + 1):
        rate = round(_RATE_GRID / delay)
        for n in range(statement.arms):
            multisets[n + 1, rate:] += multisets[n, : capacity + 1 - rate]

    # For each s, count the ways to add a partial arm. It can be played at a single age in one way.
    rate_left = (capacity - np.arange(capacity + 1)) / _RATE_GRID
    partial_arms = np.ones(capacity + 1)
    if statement.kind == "recharging":
        # A recharging arm can also alternate between an age below 1 / rate_left and an age above it.
        early_ages = np.floor(1 / np.maximum(rate_left, 1 / max_delay))
        partial_arms += early_ages * (max_delay - early_ages)
    partial_arms[rate_left >= 1] = 0  # One arm cannot take more than one play per round.
    return int(multisets[1:].sum() + (multisets[:-1] @ partial_arms).sum())


def _count_sequences(statement: Statement) -> int:
    is_interleaving = statement.method != "greedy"
    if is_interleaving and statement.k == 1 and statement.max_delay >= statement.arms:
        # Interleaving earns exactly its guarantee on m arms of delay m, which prunes all other sequences.
        return statement.arms
    # Interleaved-Greedy plays as often in any order of the arms.
    ordered = statement.method != "interleaved-greedy"
    return _count_lists(statement.max_delay, statement.arms, ordered=ordered)


def _count_instances(statement: Statement) -> int:
    """The exact number. Unless `statement.any_order` is set, the same arms are counted in just one order."""
    max_delay = statement.max_delay
    if statement.rewards:
        reward_count = len(statement.rewards)
        if statement.kind == "blocking":
            distinct_arms = reward_count * max_delay
        else:  # A recharging arm is a non-decreasing list of `max_delay` payoffs.
            distinct_arms = math.comb(reward_count + max_delay - 1, max_delay)
        return _count_lists(distinct_arms, statement.arms, ordered=statement.any_order)
    # Over all rewards, an instance is a list of delays and a ranking of the rewards. If the arms are listed
    # by falling reward, a ranking only says whether each arm ties with the one before it.
    total = 0
    for size in range(1, statement.arms + 1):
        rankings = _count_weak_orders(size) if statement.any_order else 2 ** (size - 1)
        total += rankings * max_delay**size
    return total


def count_cases(statement: Statement) -> CaseCount:
    if statement.case_kind == "vertices":
        least = _least_vertices(statement)
        if least > _COUNTLESS_VERTICES:
            return CaseCount(least, _MAX_VERTICES, is_lower_bound=True)
        return CaseCount(_estimate_vertices(statement), _MAX_VERTICES)
    if statement.case_kind == "sequences":
        limit = _MAX_SEQUENCES_ONE_PLAY if statement.k == 1 else _MAX_SEQUENCES_SEVERAL_PLAYS
        return CaseCount(_count_sequences(statement), limit)
    return CaseCount(_count_instances(statement), _MAX_INSTANCES)


def _clipped(statement: Statement) -> Statement:
    """The statement cut down to the most arms and the longest delay, past which even counting is slow."""
    return statement._replace(
        arms=min(statement.arms, _MAX_ARMS), max_delay=min(statement.max_delay, _MAX_DELAY)
    )


def limit_passed(statement: Statement) -> str | None:
    """Words that name a limit on the cases, the arms or the delays that the statement passes, if any."""
    clipped = _clipped(statement)
    cases, limit, is_lower_bound = count_cases(clipped)
    if cases > limit:
        qualifier = "over" if is_lower_bound or clipped != statement else "about"
        count_text = f"{cases:,}" if cases < _EXPONENT_FROM else f"{Decimal(cases):.1e}"
        return (
            f"{statement.arms} arms with delays up to {statement.max_delay} make {qualifier} {count_text} "
            f"cases, which is hopeless, as the limit is {limit:,}"
        )
    if statement.arms > _MAX_ARMS:
        return f"the number of arms is {statement.arms:,}, over the limit of {_MAX_ARMS}"
    if statement.max_delay > _MAX_DELAY:
        return f"the longest delay is {statement.max_delay:,}, over the limit of {_MAX_DELAY:,}"
    return None


def practical_arms(statement: Statement) -> int:
    """The most arms, up to the statement's own, that are within the limits. It is 0 if none are."""
    arms = 0
    while arms < statement.arms and not limit_passed(statement._replace(arms=arms + 1)):
        arms += 1
    return arms
