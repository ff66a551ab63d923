"""The value of each arm on its own when it pays a price for every play, by dynamic programming.

The prices are Lagrange multipliers for the rules that couple the arms, so at given prices each arm can be
solved alone. An arm's *age* is the number of rounds since its last play. It is *free* to be played from its
`min_age` on, and its payoff stops changing at its `max_age`. Its *value* H(t, age) is the most that it can
earn from round t on, net of prices. Its *surplus* is what it earns net of prices: in all over a horizon, or
per round in the long run.

Searches rank a partial schedule by its *score*, which is its reward so far plus the sum of H over the arms.
A blocked arm has no choice to make, so only free arms change the score. Tables are therefore indexed by the
*age index*, age − min_age, and do not grow with the length of a delay.

Where payoffs vary by round, the entry of `curves.pay` is multiplied by the round's *factor*. In compiled
code, `unsigned` spares an index Numba's check for a negative value, and `int64` keeps a literal argument from
causing a further compilation.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64, kernel, unsigned
from planning.model.payoffs import Curves, factor_at, payoff

#: Estimated nanoseconds for one arm in one round of backward induction.
_ARM_ROUND_NS = 8.0
#: Estimated nanoseconds for each further age index of that arm.
_AGE_INDEX_NS = 1.3
#: As a value of `wait` (see `fill_arm_values`), this says that the arm has no fixed play after the end.
_NO_FIXED_PLAY = -1


class ScoreTables(NamedTuple):
    """How the score changes in a round. Both tables are rounds × arms × age indices.

    A table with a single round applies to every round.
    """

    #: What a free arm adds to the score if it is not played.
    stay: Floats
    #: How much more it adds if it is played. This includes its payoff, with no price taken off.
    gain: Floats


def best_delays(curves: Curves, prices: Floats) -> tuple[Ints, Floats]:
    """Return each arm's best number of rounds between plays in the long run, and its surplus per round.

    Both are 0 for an arm that is best never played at its price.
    """
    ages = curves.min_age[:, None] + np.arange(curves.pay.shape[1])
    surplus_by_age = (curves.pay - prices[:, None]) / ages
    surplus = surplus_by_age.max(axis=1, initial=0.0)
    return np.where(surplus > 0, curves.min_age + surplus_by_age.argmax(axis=1), 0), surplus


def long_run_age_values(curves: Curves, prices: Floats) -> tuple[Floats, Floats]:
    """Return the long-run relative values, as arms × age indices, and each arm's surplus, as a column.

    The relative value of the age index a is the best net payoff of the next play, less the surplus of the
    rounds that it takes: the maximum over b ≥ a of pay[b] − price − surplus · (b − a + 1). It is 0 for an arm
    that is never played.
    """
    surplus = best_delays(curves, prices)[1][:, None]
    age_indices = np.arange(curves.pay.shape[1])
    net_payoffs = curves.pay - prices[:, None] - surplus * (age_indices + 1)
    best_from_here_on = np.maximum.accumulate(net_payoffs[:, ::-1], axis=1)[:, ::-1]
    values = best_from_here_on + surplus * age_indices
    return np.where(surplus > 0, values, 0.0), surplus


def long_run_tables(curves: Curves, prices: Floats) -> ScoreTables:
    """Return the score tables of the long run. The priced index policy ranks the arms by their `gain`."""
    values, surplus = long_run_age_values(curves, prices)
    last_indices = (curves.max_age - curves.min_age)[:, None]
    next_indices = np.minimum(np.arange(curves.pay.shape[1]) + 1, last_indices)
    values_if_unplayed = np.take_along_axis(values, next_indices, axis=1)
    stay = values_if_unplayed - values - surplus
    # After a play, the arm forgoes its surplus while it is blocked, and then comes back at age index 0.
    blocked_rounds = curves.min_age[:, None] - 1
    gain = curves.pay + values[:, :1] - surplus * blocked_rounds - values_if_unplayed
    return ScoreTables(stay[None], gain[None])


@inlined
def _value_after_play(
    curves: Curves, arm: int, min_gap: int, t: int, rounds: int, wait: int, values: Floats
) -> float:
    """Return what the arm can still earn after a play in round t. See `fill_arm_values` for the arguments."""
    min_age = curves.min_age[arm]
    max_age = curves.max_age[arm]
    if t + min_gap <= rounds:
        return float(values[t + min_gap, min(min_gap, max_age) - min_age])
    if wait < 0:
        return 0.0
    age_at_fixed_play = rounds - t + wait
    if age_at_fixed_play < min_gap:
        return -np.inf
    return float(curves.pay[arm, min(age_at_fixed_play, max_age) - min_age])


@inlined
def fill_arm_values(
    curves: Curves,
    arm: int,
    min_gap: int,
    bonus: Floats,
    bonus_offset: int,
    rounds: int,
    wait: int,
    crowding: float,
    values: Floats,
) -> None:
    """Write one arm's H to `values[t, age_index]`, for t from 0 to `rounds`, by backward induction.

    - Plays are at least `min_gap` rounds apart, which must be no less than the arm's `min_age`.
    - A play in round t earns its payoff plus `bonus[(bonus_offset + t) % len(bonus)]`. A price is a negative
      bonus.
    - If `wait` ≥ 0, the arm has a fixed play after the end, in round `rounds + wait`. Its payoff is counted,
      and no play may block it. If `wait` is −1, there is no such play.
    - `crowding` is the probability that other arms crowd out a play that this arm wants to make.

    Where payoffs vary by round, `wait` must be −1 and `bonus_offset` must be 0.
    """
    last_index = curves.max_age[arm] - curves.min_age[arm]
    pay = curves.pay[arm]
    for age_index in range(last_index + 1):
        values[rounds, age_index] = 0.0 if wait < 0 else pay[min(age_index + wait, last_index)]
    bonus_index = (bonus_offset + rounds) % len(bonus)
    for t in range(rounds - 1, -1, -1):
        # The index steps back cyclically, which avoids a division in every round.
        if bonus_index == 0:
            bonus_index = len(bonus)
        bonus_index -= 1
        # A play in this round is worth its payoff plus this amount, which does not depend on the age.
        beyond_payoff = (
            _value_after_play(curves, arm, min_gap, t, rounds, wait, values) + bonus[unsigned(bonus_index)]
        )
        current = values[unsigned(t)]
        following = values[unsigned(t + 1)]
        factor = factor_at(curves.factors, arm, t)
        for age_index in range(last_index):
            current[age_index] = max(following[age_index + 1], factor * pay[age_index] + beyond_payoff)
        last = unsigned(last_index)  # An arm at the last age index stays there if it is not played.
        current[last] = max(following[last], factor * pay[last] + beyond_payoff)
        if crowding != 0:
            for age_index in range(last_index + 1):
                value_if_unplayed = following[min(age_index + 1, last_index)]
                current[age_index] -= crowding * (current[age_index] - value_if_unplayed)


@inlined
def best_plays(
    curves: Curves, arm: int, min_gap: int, t: int, age_index: int, rounds: int, values: Floats, out: Ints
) -> int:
    """Write the rounds of the arm's best plays to `out`, and return their number.

    The arm starts in round t at this age index, and `values` is its H from `fill_arm_values`.
    """
    count = 0
    last_index = curves.max_age[arm] - curves.min_age[arm]
    while t < rounds:
        next_index = min(age_index + 1, last_index)
        if values[t, age_index] > values[t + 1, next_index]:  # Playing is better than waiting.
            out[count] = t
            count += 1
            t += min_gap
            age_index = min(min_gap - curves.min_age[arm], last_index)
        else:
            t += 1
            age_index = next_index
    return count


@kernel
def _solve_arms(
    curves: Curves,
    min_gaps: Ints,
    bonuses: Floats,
    waits: Ints,
    crowding: float,
    tables: ScoreTables,
    plays_by_round: Floats,
) -> float:
    """Solve each arm alone, and return the sum of H at the start. `bonuses` has a row per arm or one for all.

    This fills the `tables`, unless they are empty, and adds each arm's best plays to `plays_by_round`.
    """
    rounds = len(plays_by_round)
    total = 0.0
    values = np.empty((rounds + 1, curves.pay.shape[1]))
    play_rounds = np.empty(rounds, np.int64)
    for arm in range(len(waits)):
        min_age = curves.min_age[arm]
        last_index = curves.max_age[arm] - min_age
        min_gap = min_gaps[arm]
        bonus = bonuses[min(arm, len(bonuses) - 1)]
        fill_arm_values(curves, arm, min_gap, bonus, int64(0), rounds, waits[arm], crowding, values)
        for t in range(len(tables.stay)):
            value_if_played = _value_after_play(curves, arm, min_gap, t, rounds, waits[arm], values)
            for age_index in range(last_index + 1):
                value_if_unplayed = values[t + 1, min(age_index + 1, last_index)]
                reward = payoff(curves, arm, age_index, t)
                tables.stay[t, arm, age_index] = value_if_unplayed - values[t, age_index]
                tables.gain[t, arm, age_index] = reward + value_if_played - value_if_unplayed
        first_free_round = max(0, min_age - curves.start_age[arm])
        first_index = max(0, curves.start_age[arm] - min_age)
        if first_free_round <= rounds:
            total += values[first_free_round, first_index]
        count = best_plays(curves, arm, min_gap, first_free_round, first_index, rounds, values, play_rounds)
        for j in range(count):
            plays_by_round[play_rounds[j]] += 1
    return total


def horizon_tables(
    curves: Curves,
    prices: Floats,
    rounds: int,
    waits: Ints | None = None,
    crowding: float = 0.0,
) -> tuple[ScoreTables, float]:
    """Return the score tables for this many rounds, and the sum of H at the start.

    `prices` broadcasts to arms × rounds. `waits` holds each arm's `wait`, which fixes a play after the end;
    see `fill_arm_values` for that and for `crowding`. With `crowding` above 0 the tables guide a search
    better, but the score is no longer an upper bound.
    """
    shape = (rounds, *curves.pay.shape)
    tables = ScoreTables(np.zeros(shape), np.zeros(shape))
    if waits is None:
        waits = np.full(len(curves.max_age), _NO_FIXED_PLAY)
    bonuses = np.negative(prices, order="C")
    total = _solve_arms(curves, curves.min_age, bonuses, waits, crowding, tables, np.zeros(rounds))
    return tables, total


def surplus_and_plays(
    curves: Curves, prices: Floats, rounds: int, min_gaps: Ints | None = None
) -> tuple[float, Floats]:
    """Return the arms' total surplus over this many rounds, and the number of arms that play in each round.

    `prices` broadcasts to arms × rounds. `min_gaps` can keep each arm's plays further apart than its delay.
    """
    if min_gaps is None:
        min_gaps = curves.min_age
    bonuses = np.negative(prices, order="C")
    waits = np.full(len(curves.max_age), _NO_FIXED_PLAY)
    empty = np.zeros((0, 0, 0))
    plays_by_round = np.zeros(rounds)
    surplus = _solve_arms(curves, min_gaps, bonuses, waits, 0.0, ScoreTables(empty, empty), plays_by_round)
    return surplus, plays_by_round


def backward_pass_cost(curves: Curves, rounds: int) -> float:
    """Return the estimated nanoseconds for one call of `horizon_tables` or `surplus_and_plays`."""
    further_age_indices = float(np.sum(curves.max_age - curves.min_age))
    return rounds * (_ARM_ROUND_NS * len(curves.max_age) + _AGE_INDEX_NS * further_age_indices)


def prices_of_arms(prices: Floats, arms: Ints) -> Floats:
    """Return these arms' rows of a table of prices. A table with one row applies to all arms, and is kept."""
    return prices if len(prices) == 1 else prices[arms]
