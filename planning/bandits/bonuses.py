"""The exploration bonuses of ESCB, which are monotone and submodular (Perrault, Perchet and Valko, 2019).

Both read `data`: the confidence level, then each arm's samples and mean in turn.
"""

import math

import numpy as np

from planning.bandits.learner import Beliefs
from planning.bandits.routines import Terms
from planning.runtime.native import Handle, Pointer
from relaxations.compiled import inlined


def root_bonus(_: Pointer, __: Pointer, arms: Pointer, data: Pointer, count: int) -> float:
    """√(level · Σ 1/samples)."""
    total = 0.0
    for j in range(count):
        total += 1 / data[1 + 2 * arms[j]]
    return math.sqrt(data[0] * total)


def kl_bonus(_: Pointer, __: Pointer, arms: Pointer, data: Pointer, count: int) -> float:
    """The greatest Σ δ with Σ samples · kl((1 + mean)/2, (1 + mean + δ)/2) ≤ level, plus Σ 1/samples².

    The last term keeps it positive. Newton's method, on logarithms, finds Proposition 1's multiplier.
    """
    guess, extra, total = 0.0, 0.0, 0.0
    for j in range(count):
        samples, mean = data[1 + 2 * arms[j]], data[2 + 2 * arms[j]]
        guess += (1.1 - mean * mean) / samples
        extra += 1 / samples**2
    multiplier = math.sqrt(guess / (8 * data[0]))
    for _step in range(60):
        used, slope, total = 0.0, 0.0, 0.0
        for j in range(count):
            samples, p = data[1 + 2 * arms[j]], (1 + data[2 + 2 * arms[j]]) / 2
            if p < 1:
                a = multiplier * samples
                root = math.sqrt((1 - a) ** 2 + 4 * a * p)
                left = 2 * a * (1 - p) / (1 + a + root)  # 1 − q, without cancellation
                used += samples * (
                    (p * math.log(p / (1 - left)) if p > 0 else 0.0) + (1 - p) * math.log((1 - p) / left)
                )
                slope += samples * (1 - p - left) / max(root, 1e-9)
                total += 2 * (1 - p - left)
        if count == 0 or abs(used - data[0]) <= 1e-9 * data[0] or multiplier < 1e-17:
            break
        step = math.log(used / data[0]) * used / slope if used > 0 and slope > 0 else -1.0
        multiplier *= math.exp(max(-2.0, min(2.0, step)) * (1.0 if _step < 8 else 0.5))
    return total + extra


def blank_terms(bonus: Handle, size: int) -> Terms:
    return Terms(np.zeros(size), bonus, np.zeros(1 + 2 * size))


@inlined
def fill_terms(beliefs: Beliefs, lane: int, exploration: float, t: int, terms: Terms) -> None:
    """The means and the bonus's data in round t, counted from 0."""
    terms.data[0] = max(1e-12, exploration * math.log(t + 1))
    for arm in range(len(terms.linear)):
        terms.linear[arm] = beliefs.means[arm, lane]
        terms.data[1 + 2 * arm], terms.data[2 + 2 * arm] = beliefs.counts[arm, lane], beliefs.means[arm, lane]
