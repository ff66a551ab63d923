"""Arms as steps, and what a cycle and the LP make of them.

An arm is a list of (age, rise): a play earns each rise whose age it has reached. A blocking arm is one
step, at its delay. Its earlier plays earn nothing, and to drop them leaves a feasible cycle that earns no
less. So both kinds of problem are one here.
"""

import string
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, combinations, pairwise
from typing import TypeAlias

from planning.proofs.trusted.certificate import require

Number: TypeAlias = int | Fraction
Arm: TypeAlias = tuple[tuple[int, Number], ...]
Arms: TypeAlias = tuple[Arm, ...]

#: A cycle is text with k places for each round. These stand for the arms, and anything else for no play.
LETTERS = string.ascii_letters


def steps_of(payoffs: list[Number]) -> Arm:
    return tuple((age, b - a) for age, (a, b) in enumerate(pairwise([0, *payoffs]), 1) if a != b)


def payoffs_of(arm: Arm, width: int) -> list[Number]:
    return list(accumulate(dict(arm).get(age, 0) for age in range(1, width + 1)))


def canonical_instance(arms: Arms) -> Arms:
    """Neither the order of the arms nor those that pay nothing matter to the optimum or the LP."""
    return tuple(sorted(arm for arm in arms if arm and arm[0][1]))


def instance_key(arms: Arms) -> str:
    """Such as "2:1, 1:1 3:1", for the payoffs (0, 1) and (1, 1, 2)."""
    return ", ".join(" ".join(f"{age}:{rise}" for age, rise in arm) for arm in arms)


def parse_instance_key(text: str) -> Arms:
    pairs = ((step.split(":") for step in arm.split()) for arm in text.split(","))
    return tuple(tuple((int(age), Fraction(rise)) for age, rise in arm) for arm in pairs)


def ages_in(cycle: str, size: int, k: int) -> list[list[int]]:
    """For each arm, its age at each of its plays."""
    require(isinstance(cycle, str) and cycle and len(cycle) % k == 0, "cycles with k places for each round")
    times: dict[str, list[int]] = {}
    for at, letter in enumerate(cycle):
        times.setdefault(letter, []).append(at // k)
    plays = (times.get(letter) for letter in LETTERS[:size])
    return [[b - a for a, b in pairwise([own[-1] - len(cycle) // k, *own])] if own else [] for own in plays]


def value(cycle: str, arms: Arms, k: int) -> Fraction:
    """The cycle's reward per round."""
    played = zip(arms, ages_in(cycle, len(arms), k), strict=True)
    total = sum(rise * sum(own >= age for own in ages) for arm, ages in played for age, rise in arm)
    return Fraction(total * k, len(cycle))


@lru_cache(1 << 16)
def lp(arms: Arms, k: int) -> Fraction:
    """The optimum of LP_k, which for single steps is the blocking LP.

    Its dual is the least of k·price + Σ max(0, max_τ (p(τ) − price)/τ). That is piecewise linear in the
    price, so the least is at 0, or where two of an arm's terms cross.
    """
    curves = [
        [(age, Fraction(pay)) for age, pay in zip(dict(arm), accumulate(dict(arm).values()), strict=True)]
        for arm in arms
    ]
    zero = Fraction(0)
    prices = {zero, *(pay for curve in curves for _, pay in curve)}
    for curve in curves:
        prices |= {max(zero, (b * p - a * q) / (b - a)) for (a, p), (b, q) in combinations(curve, 2)}
    return min(
        k * price + sum(max([zero, *((pay - price) / age for age, pay in own)]) for own in curves)
        for price in prices
    )


def optimum_upper_bound(arms: Arms, k: int, optima: Mapping[Arms, Fraction]) -> Fraction:
    """No cycle of an essence earns more than the LP, or the optimum of its first arms plus the others' LP."""
    known = (j for j in range(1, len(arms) + 1) if arms[:j] in optima)
    return min([lp(arms, k), *(optima[arms[:j]] + lp(arms[j:], k) for j in known)])
