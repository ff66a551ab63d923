"""What an arm's age is worth when it pays a price for every play, and the arms are otherwise independent.

With H(t, age) the best that an arm can still earn, a search keeps the score reward + Σ H. Only a
free arm changes that score, so the tables are indexed by `slot` = age − first, and never grow with
the length of a delay.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64, kernel, unsigned
from planning.model.payoffs import Curves, factor_at, payoff

#: One arm in one round of a pass, and each further age of that arm.
_ARM_ROUND_NS, _SLOT_NS = 8.0, 1.3


class ScoreTables(NamedTuple):
    """In round t a free arm adds `stay[t, arm, slot]` to the score, and `gain[t, arm, slot]` more if played.

    Tables of one round hold for every round.
    """

    stay: Floats
    gain: Floats


def best_delays(curves: Curves, prices: Floats) -> tuple[Ints, Floats]:
    """Each arm's best time between plays at these prices (0: never), and its surplus per round."""
    rates = (curves.pay - prices[:, None]) / (curves.min_age[:, None] + np.arange(curves.pay.shape[1]))
    surplus = rates.max(axis=1, initial=0.0)
    return np.where(surplus > 0, curves.min_age + rates.argmax(axis=1), 0), surplus


def long_run_age_values(curves: Curves, prices: Floats) -> tuple[Floats, Floats]:
    """What each slot is worth in the long run, and the surplus per round that a blocked round forgoes."""
    surplus = best_delays(curves, prices)[1][:, None]
    slots = np.arange(curves.pay.shape[1])
    played_at = curves.pay - prices[:, None] - surplus * (slots + 1)
    worth = np.maximum.accumulate(played_at[:, ::-1], axis=1)[:, ::-1] + surplus * slots
    return np.where(surplus > 0, worth, 0.0), surplus


def long_run_tables(curves: Curves, prices: Floats) -> ScoreTables:
    """The tables of the long run. `gain` is the price-guided index."""
    (worth, surplus), slots = long_run_age_values(curves, prices), np.arange(curves.pay.shape[1])
    later = np.take_along_axis(
        worth, np.minimum(slots + 1, (curves.max_age - curves.min_age)[:, None]), axis=1
    )
    gain = curves.pay + worth[:, :1] - surplus * (curves.min_age[:, None] - 1) - later
    return ScoreTables((later - worth - surplus)[None], gain[None])


@inlined
def _after(curves: Curves, arm: int, rest: int, t: int, rounds: int, wait: int, worth: Floats) -> float:
    """What the arm can still earn once it is played in round t."""
    first, cap = curves.min_age[arm], curves.max_age[arm]
    if t + rest <= rounds:
        return float(worth[t + rest, min(rest, cap) - first])
    if wait < 0:
        return 0.0
    age = rounds - t + wait
    return float(curves.pay[arm, min(age, cap) - first]) if age >= rest else -np.inf


@inlined
def fill_arm_values(
    curves: Curves,
    arm: int,
    rest: int,
    bonus: Floats,
    begin: int,
    rounds: int,
    wait: int,
    doubt: float,
    worth: Floats,
) -> None:
    """H by round and slot, for plays at least `rest` apart. `bonus`, read round from `begin`, adds to each.

    The arm's next play comes `wait` rounds after the end (−1: there is none). Where payoffs vary by
    round, there must be no such play, and `begin` must be 0.
    """
    last, pay, at = curves.max_age[arm] - curves.min_age[arm], curves.pay[arm], (begin + rounds) % len(bonus)
    for slot in range(last + 1):
        worth[rounds, slot] = 0.0 if wait < 0 else pay[min(slot + wait, last)]
    for t in range(rounds - 1, -1, -1):
        at = (at if at else len(bonus)) - 1
        played = _after(curves, arm, rest, t, rounds, wait, worth) + bonus[unsigned(at)]
        now, later, scale = worth[unsigned(t)], worth[unsigned(t + 1)], factor_at(curves.factors, arm, t)
        for slot in range(last):
            now[slot] = max(later[slot + 1], scale * pay[slot] + played)
        now[unsigned(last)] = max(later[unsigned(last)], scale * pay[unsigned(last)] + played)
        for slot in range(last + 1 if doubt else 0):
            now[slot] -= doubt * (now[slot] - later[min(slot + 1, last)])


@inlined
def best_plays(
    curves: Curves, arm: int, rest: int, t: int, slot: int, rounds: int, worth: Floats, out: Ints
) -> int:
    """Write the rounds in which H says to play, from this round and slot on, and return how many."""
    count, last = 0, curves.max_age[arm] - curves.min_age[arm]
    while t < rounds:
        if worth[t, slot] > worth[t + 1, min(slot + 1, last)]:
            out[count], t, slot = t, t + rest, min(rest - curves.min_age[arm], last)
            count += 1
        else:
            t, slot = t + 1, min(slot + 1, last)
    return count


@kernel
def _backward(
    curves: Curves,
    apart: Ints,
    bonus: Floats,
    waits: Ints,
    doubt: float,
    tables: ScoreTables,
    plays: Floats,
) -> float:
    rounds, total = len(plays), 0.0
    worth, out = np.empty((rounds + 1, curves.pay.shape[1])), np.empty(rounds, np.int64)
    for arm in range(len(waits)):
        first, last, rest = curves.min_age[arm], curves.max_age[arm] - curves.min_age[arm], apart[arm]
        fill_arm_values(
            curves,
            arm,
            rest,
            bonus[min(arm, len(bonus) - 1)],
            int64(0),
            rounds,
            waits[arm],
            doubt,
            worth,
        )
        for t in range(len(tables.stay)):
            after = _after(curves, arm, rest, t, rounds, waits[arm], worth)
            for slot in range(last + 1):
                later = worth[t + 1, min(slot + 1, last)]
                tables.stay[t, arm, slot] = later - worth[t, slot]
                tables.gain[t, arm, slot] = payoff(curves, arm, slot, t) + after - later
        t, slot = max(0, first - curves.start_age[arm]), max(0, curves.start_age[arm] - first)
        total += worth[t, slot] if t <= rounds else 0.0
        for j in range(best_plays(curves, arm, rest, t, slot, rounds, worth, out)):
            plays[out[j]] += 1
    return total


def horizon_tables(
    curves: Curves,
    prices: Floats,
    rounds: int,
    waits: Ints | None = None,
    doubt: float = 0.0,
) -> tuple[ScoreTables, float]:
    """The tables for so many rounds, and Σ H at the start. `prices` broadcasts to arms × rounds.

    `waits` fixes each arm's next play after the end. With `doubt`, that share of the wanted plays is
    taken to be crowded out: a better guide for a search, but no longer a bound.
    """
    shape = (rounds, *curves.pay.shape)
    tables = ScoreTables(np.zeros(shape), np.zeros(shape))
    after = np.full(len(curves.max_age), -1) if waits is None else waits
    return tables, _backward(
        curves, curves.min_age, np.negative(prices, order="C"), after, doubt, tables, np.zeros(rounds)
    )


def surplus_and_plays(
    curves: Curves, prices: Floats, rounds: int, apart: Ints | None = None
) -> tuple[float, Floats]:
    """Σ H at the start, and how many arms then choose each round. Plays may be kept further `apart`."""
    rests = curves.min_age if apart is None else apart
    nothing, plays, waits = np.zeros((0, 0, 0)), np.zeros(rounds), np.full(len(curves.max_age), -1)
    return _backward(
        curves, rests, np.negative(prices, order="C"), waits, 0.0, ScoreTables(nothing, nothing), plays
    ), plays


def backward_pass_cost(curves: Curves, rounds: int) -> float:
    """The nanoseconds that either of the last two functions takes."""
    return rounds * (
        _ARM_ROUND_NS * len(curves.max_age) + _SLOT_NS * float(np.sum(curves.max_age - curves.min_age))
    )


def prices_of_arms(prices: Floats, arms: Ints) -> Floats:
    """These arms' rows of a table of prices, which may have one row for all."""
    return prices if len(prices) == 1 else prices[arms]
