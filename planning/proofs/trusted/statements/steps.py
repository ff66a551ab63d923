"""Arms as step functions, with the exact values of a cycle and of the LP.

An arm's *age* is the number of rounds since its last play. An arm is written as a tuple of steps (age, rise),
and a play earns each rise whose age it has reached. A blocking arm is one step, at its delay. Its earlier
plays then earn nothing, and to drop them leaves a feasible cycle that earns no less. So blocking and
recharging arms are treated alike here.

A cycle is written as text with k characters for each round, where k is the most plays in a round.
"""

import math
import string
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, combinations, pairwise
from typing import TypeAlias

from planning.model.inputs.exact_numbers import MOST_DIGITS
from planning.model.inputs.fields import decimal
from planning.proofs.trusted.certificate import require

Number: TypeAlias = int | Fraction
Arm: TypeAlias = tuple[tuple[int, Number], ...]
Arms: TypeAlias = tuple[Arm, ...]

#: In a cycle, these stand for the arms in order. Any other character stands for no play.
LETTERS = string.ascii_letters
#: A common denominator must be less than this.
_DENOMINATOR_LIMIT = 10**MOST_DIGITS


def check_denominators(numbers: Iterable[Number]) -> None:
    """Refuse numbers whose sums would be slow to work out, though each of them is short enough."""
    common = 1
    for number in numbers:
        common = math.lcm(common, number.denominator)
        require(
            common < _DENOMINATOR_LIMIT, f"a common denominator within the limit of {MOST_DIGITS:,} digits"
        )


def steps_of(payoffs: list[Number]) -> Arm:
    """The arm that pays these amounts at the ages 1, 2, ..."""
    changes = enumerate(pairwise([0, *payoffs]), 1)
    return tuple((age, payoff - previous) for age, (previous, payoff) in changes if previous != payoff)


def payoffs_of(arm: Arm, max_age: int) -> list[Number]:
    """What the arm pays at the ages from 1 to `max_age`."""
    return list(accumulate(dict(arm).get(age, 0) for age in range(1, max_age + 1)))


def canonical_instance(arms: Arms) -> Arms:
    """The arms sorted, without those that pay nothing. This changes neither the optimum nor the LP."""
    # An arm that pays nothing has no step, or is a blocking arm whose one rise is 0.
    return tuple(sorted(arm for arm in arms if arm and arm[0][1] != 0))


def instance_key(arms: Arms) -> str:
    """The arms as text, such as "2:1, 1:1 3:1" for the payoffs (0, 1) and (1, 1, 2)."""
    return ", ".join(" ".join(f"{age}:{rise}" for age, rise in arm) for arm in arms)


def parse_instance_key(text: str) -> Arms:
    pairs = ((step.split(":") for step in arm.split()) for arm in text.split(","))
    return tuple(tuple((int(age), decimal(rise)) for age, rise in arm) for arm in pairs)


def ages_at_plays(cycle: str, size: int, k: int) -> list[list[int]]:
    """For each of `size` arms, its age at each of its plays in the cycle."""
    require(isinstance(cycle, str) and cycle and len(cycle) % k == 0, "cycles with k places for each round")
    play_times: dict[str, list[int]] = {}
    for position, letter in enumerate(cycle):
        play_times.setdefault(letter, []).append(position // k)
    period = len(cycle) // k
    # An arm's first play follows its last play of the period before.
    return [
        [later - earlier for earlier, later in pairwise([times[-1] - period, *times])] if times else []
        for times in map(play_times.get, LETTERS[:size])
    ]


def cycle_reward(cycle: str, arms: Arms, k: int) -> Fraction:
    """The cycle's reward per round."""
    total = sum(
        rise * sum(play_age >= age for play_age in play_ages)
        for arm, play_ages in zip(arms, ages_at_plays(cycle, len(arms), k), strict=True)
        for age, rise in arm
    )
    return Fraction(total * k, len(cycle))


def _solve_lp(arms: Arms, k: int) -> Fraction:
    """The optimum of LP_k (docs/mathematics/lp-k.md), which for single steps is the blocking LP.

    By duality it is the least, over prices ≥ 0, of k·price + Σ max(0, max_τ (p(τ) − price)/τ), with a term
    for each arm's payoffs p. That is piecewise linear in the price, so the least is at 0, or where two of an
    arm's lines cross, or where one of them crosses 0.
    """
    # A curve lists (age, payoff) at each of an arm's steps.
    curves = [
        [(age, Fraction(pay)) for age, pay in zip(dict(arm), accumulate(dict(arm).values()), strict=True)]
        for arm in arms
    ]
    zero = Fraction(0)
    prices = {zero, *(pay for curve in curves for _, pay in curve)}
    for curve in curves:
        for (early, early_pay), (late, late_pay) in combinations(curve, 2):
            prices.add(max(zero, (late * early_pay - early * late_pay) / (late - early)))
    return min(
        k * price + sum(max([zero, *((pay - price) / age for age, pay in curve)]) for curve in curves)
        for price in prices
    )


@lru_cache(1 << 16)
def exact_lp_value(arms: Arms, k: int) -> Fraction:
    """The optimum of the LP. The work is in another function, since `make mutants` skips a decorated one."""
    return _solve_lp(arms, k)


def optimum_upper_bound(arms: Arms, k: int, optima: Mapping[Arms, Fraction]) -> Fraction:
    """A bound on any cycle of a canonical instance, given the `optima` of some others.

    It is the LP or, if that is less, the known optimum of the first few arms plus the LP of the rest.
    """
    known_prefixes = (j for j in range(1, len(arms) + 1) if arms[:j] in optima)
    return min(
        [exact_lp_value(arms, k), *(optima[arms[:j]] + exact_lp_value(arms[j:], k) for j in known_prefixes)]
    )
