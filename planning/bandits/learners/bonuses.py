"""The exploration bonuses of ESCB, which are monotone and submodular (Perrault, Perchet and Valko, 2019).

Both read `data`: the confidence level, then each arm's samples and mean in turn. Those means are measured
from the last entry, the middle of the rewards' range.
"""

import math

import numpy as np

from banditplan_base import tolerances
from banditplan_base.jit import inlined
from planning.bandits.learners.beliefs import Beliefs
from planning.bandits.learners.routines import Terms
from planning.runtime.native import Handle, Pointer

#: Keeps the bonuses positive in round 1, where ln t is 0.
LEAST_LEVEL = 1e-12
#: Below this multiplier, every arm's bound is within rounding of the top of the range.
_LEAST_MULTIPLIER = 1e-30
#: In steps. Newton's can circle a kink, so now and then the bracket is halved.
_MOST_STEPS, _BISECT_EVERY = 200, 8


def root_bonus(_: Pointer, __: Pointer, arms: Pointer, data: Pointer, count: int) -> float:
    """√(level · Σ 1/samples)."""
    total = 0.0
    for j in range(count):
        total += 1 / data[1 + 2 * arms[j]]
    return math.sqrt(data[0] * total)


def kl_bonus(_: Pointer, __: Pointer, arms: Pointer, data: Pointer, count: int) -> float:
    """The greatest Σ δ with Σ samples · kl((1 + mean)/2, (1 + mean + δ)/2) ≤ level, plus Σ 1/samples².

    The last term keeps it positive. Newton's method on logarithms finds Proposition 1's multiplier. It is
    kept inside a bracket, as the level used has a kink for each arm whose mean is −1.
    """
    if not count:
        return 0.0
    guess, extra, total = 0.0, 0.0, 0.0
    for j in range(count):
        samples, mean = data[1 + 2 * arms[j]], data[2 + 2 * arms[j]]
        guess += (1.1 - min(1.0, mean * mean)) / samples
        extra += 1 / samples**2
    multiplier, low, high = math.sqrt(guess / (8 * data[0])), 0.0, math.inf
    for _step in range(_MOST_STEPS):
        used, slope, total = 0.0, 0.0, 0.0
        for j in range(count):
            samples, p = data[1 + 2 * arms[j]], max(0.0, (1 + data[2 + 2 * arms[j]]) / 2)
            if p < 1:
                a = multiplier * samples
                root = math.sqrt((1 - a) ** 2 + 4 * a * p)
                left = 2 * a * (1 - p) / (1 + a + root)  # 1 − q, without cancellation
                used += samples * (1 - p) * math.log((1 - p) / left)
                used += samples * p * math.log(p / (1 - left)) if 1 - left > p > 0 else 0.0
                slope += samples * (1 - p - left) / max(root, 1e-9)
                total += 2 * (1 - p - left)
        low, high = (multiplier, high) if used > data[0] else (low, multiplier)
        if abs(used - data[0]) <= tolerances.CONFIDENCE_LEVEL_ERROR * data[0] or high <= max(
            low * (1 + tolerances.BONUS_BRACKET_WIDTH), _LEAST_MULTIPLIER
        ):
            break
        step = math.log(used / data[0]) * used / slope if used > 0 and slope > 0 else -2.0
        multiplier *= math.exp(max(-2.0, min(2.0, step)))
        if low and high < math.inf and (not low < multiplier < high or not (_step + 1) % _BISECT_EVERY):
            multiplier = math.sqrt(low * high)
    return total + extra


def blank_terms(bonus: Handle, size: int, middle: float = 0.0) -> Terms:
    return Terms(np.zeros(size), bonus, np.append(np.zeros(1 + 2 * size), middle))


@inlined
def fill_terms(beliefs: Beliefs, exploration: float, t: int, terms: Terms) -> None:
    """The means and the bonus's data in round t, counted from 0."""
    terms.data[0] = max(LEAST_LEVEL, exploration * math.log(t + 1))
    for arm in range(len(terms.linear)):
        terms.linear[arm] = beliefs.means[arm, 0]
        terms.data[1 + 2 * arm] = beliefs.counts[arm, 0]
        terms.data[2 + 2 * arm] = beliefs.means[arm, 0] - terms.data[-1]
