"""The exploration bonuses of the learner ESCB (Perrault, Perchet and Valko, 2019).

ESCB values a set of arms at the sum of their empirical means plus one bonus for the whole set. Each bonus is
monotone and submodular, and grows with the *confidence level*, c · ln t, where c is the exploration constant.

The bonuses are compiled to C functions with the signature that `planning.runtime.native` sets out. They
ignore its first two arguments, and evaluate the set `arms[:count]`. All else comes in one flat array:

    data[0]          the confidence level
    data[1 + 2 * i]  arm i's number of samples
    data[2 + 2 * i]  arm i's empirical mean, less data[-1]
    data[-1]         the middle of the rewards' range, which only `fill_terms` reads
"""

import math

import numpy as np

from banditplan_base import tolerances
from banditplan_base.jit import inlined
from planning.bandits.learners.beliefs import Beliefs
from planning.bandits.learners.routines import Terms
from planning.runtime.native import Handle, Pointer

#: The least confidence level. It keeps the bonuses positive in round 1, where ln t is 0.
LEAST_LEVEL = 1e-12
#: Below this Lagrange multiplier, every arm's upper bound is within rounding of the top of the range.
_LEAST_MULTIPLIER = 1e-30
#: The square root that the slope is divided by is taken to be at least this, as it is 0 at a kink.
_LEAST_ROOT = 1e-9
#: The search for the multiplier takes at most this many steps.
_MAX_STEPS = 200
#: Newton's method can circle a kink, so the bracket is bisected once in this many steps.
_BISECT_EVERY = 8
#: One step changes the logarithm of the multiplier by at most this.
_MAX_LOG_STEP = 2.0


def root_bonus(_: Pointer, __: Pointer, arms: Pointer, data: Pointer, count: int) -> float:
    """The bonus √(level · Σ 1/samples), where the sum is over the set's arms."""
    total = 0.0
    for j in range(count):
        total += 1 / data[1 + 2 * arms[j]]
    return math.sqrt(data[0] * total)


def kl_bonus(_: Pointer, __: Pointer, arms: Pointer, data: Pointer, count: int) -> float:
    """The Kullback–Leibler bonus, for means from −1 to 1.

    Let p = (1 + mean)/2 for each arm, and let kl be the divergence of two Bernoulli laws. The bonus is the
    greatest Σ 2(q − p) such that Σ samples · kl(p, q) ≤ level, plus Σ 1/samples², which keeps it positive.

    For a Lagrange multiplier λ, each arm's best q solves q(1 − q) = λ · samples · (q − p), as in the paper's
    Proposition 1. The total divergence falls as λ rises. Newton's method, on the logarithms of both, finds
    the λ at which it equals the level. The divergence has a kink for each arm with p = 0, so λ is also kept
    inside a bracket.
    """
    if not count:
        return 0.0
    level = data[0]
    variance_sum = 0.0
    positive_term = 0.0
    for j in range(count):
        samples = data[1 + 2 * arms[j]]
        mean = data[2 + 2 * arms[j]]
        # A reward of ±1 has the variance 1 − mean². Using 1.1 keeps the first multiplier positive.
        variance_sum += (1.1 - min(1.0, mean * mean)) / samples
        positive_term += 1 / samples**2
    # The first multiplier comes from the quadratic approximation of kl.
    multiplier = math.sqrt(variance_sum / (8 * level))
    low, high = 0.0, math.inf
    bonus = 0.0
    for step in range(1, _MAX_STEPS + 1):
        divergence = 0.0
        slope = 0.0  # This is −d(divergence)/d(ln λ).
        bonus = 0.0
        for j in range(count):
            samples = data[1 + 2 * arms[j]]
            p = max(0.0, (1 + data[2 + 2 * arms[j]]) / 2)
            if p < 1:
                # This form of the quadratic formula for q(1 − q) = a(q − p) avoids cancellation.
                a = multiplier * samples
                root = math.sqrt((1 - a) ** 2 + 4 * a * p)
                one_minus_q = 2 * a * (1 - p) / (1 + a + root)
                q = 1 - one_minus_q
                q_minus_p = 1 - p - one_minus_q
                divergence += samples * (1 - p) * math.log((1 - p) / one_minus_q)
                if q > p > 0:
                    divergence += samples * p * math.log(p / q)
                slope += samples * q_minus_p / max(root, _LEAST_ROOT)
                bonus += 2 * q_minus_p
        if divergence > level:
            low = multiplier
        else:
            high = multiplier
        if abs(divergence - level) <= tolerances.CONFIDENCE_LEVEL_ERROR * level:
            break
        if high <= max(low * (1 + tolerances.BONUS_BRACKET_WIDTH), _LEAST_MULTIPLIER):
            break
        if divergence > 0 and slope > 0:
            log_step = math.log(divergence / level) * divergence / slope
        else:
            log_step = -_MAX_LOG_STEP
        multiplier *= math.exp(max(-_MAX_LOG_STEP, min(_MAX_LOG_STEP, log_step)))
        is_bracketed = low > 0 and high < math.inf
        if is_bracketed and (not low < multiplier < high or step % _BISECT_EVERY == 0):
            multiplier = math.sqrt(low * high)
    return bonus + positive_term


def blank_terms(bonus: Handle, arms: int, range_middle: float = 0.0) -> Terms:
    """Allocate the linear part and the bonus's data for this many arms. `fill_terms` fills them in."""
    return Terms(np.zeros(arms), bonus, np.append(np.zeros(1 + 2 * arms), range_middle))


@inlined
def fill_terms(beliefs: Beliefs, exploration: float, t: int, terms: Terms) -> None:
    """Set the linear part to the empirical means, and write the bonus's data for round t, counted from 0.

    The beliefs must be those of a single run, which is their column 0.
    """
    data = terms.bonus_data
    data[0] = max(LEAST_LEVEL, exploration * math.log(t + 1))
    for arm in range(len(terms.linear)):
        terms.linear[arm] = beliefs.means[arm, 0]
        data[1 + 2 * arm] = beliefs.counts[arm, 0]
        data[2 + 2 * arm] = beliefs.means[arm, 0] - data[-1]
