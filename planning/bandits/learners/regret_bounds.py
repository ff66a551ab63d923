"""The papers' regret bounds that have explicit constants, for rewards from 0 to 1.

A bound is evaluated at the *marks*, the rounds at which a simulation records its curves. It bounds either the
*regret* against the same policy with the true means, or the *α-regret*, against α times the optimum. A *gap*
is a difference between mean rewards. The *head start* is what a finite horizon can earn beyond the LP's
long-run rate. The papers leave it out or hide it in O(·), and the bounds on α-regret here add α times it.

docs/mathematics/departures.md lists where these formulas depart from the printed ones.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.problems import Blocking, instance_of
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E, head_starts

# The Riemann zeta function at 3 and at 4, which Basu et al. write as H(3) and H(4).
_ZETA_3 = 1.2020569031595943
_ZETA_4 = math.pi**4 / 90
#: For up to this many arms, `least_gaps` tries all 2ⁿ sets of free arms.
_MAX_ARMS_TO_ENUMERATE = 12
#: The bound with free exploration is computed for at most this many arms, as it takes tables of arms × arms.
_MAX_ARMS_FOR_FREE_EXPLORATION = 300


class RegretBound(NamedTuple):
    """`regret` names its curve: "regret" against the full-information policy, or "alpha_regret"."""

    value: float
    regret: str
    source: str


class BoundCurve(NamedTuple):
    """A `RegretBound` at each mark of a simulation, in one of its `form`s."""

    values: Floats
    regret: str
    source: str
    form: str


def least_final_bound(bounds: Sequence[BoundCurve]) -> RegretBound | None:
    """The least of these bounds at the last mark, or None if there are none."""
    finals = [RegretBound(float(bound.values[-1]), bound.regret, bound.source) for bound in bounds]
    return min(finals, default=None)


def _unfilled_shares(delays: Ints) -> Floats:
    """Entry j is 1 − Σ_{i<j} 1/delays[i], the share of the rounds that the first j arms cannot fill.

    The array stops before that share reaches 0. Its length is the paper's K*: the fewest leading arms that
    can fill every round, or else the number of arms. The sum is exact, as ten floats of 0.1 fall short of 1.
    """
    shares = []
    unfilled = Fraction(1)
    for delay in delays.tolist():
        if unfilled <= 0:
            break
        shares.append(float(unfilled))
        unfilled -= Fraction(1, delay)
    return np.array(shares)


def _free_exploration_terms(
    means: Floats, delays: Floats, greedy_arms: int, unfilled_shares: Floats, log_marks: Floats
) -> Floats:
    """The terms of Basu et al.'s Theorem 4.1 that depend on its parameter ε, at the best ε for each mark.

    The arms are in order of falling mean, and greedy plays only the first `greedy_arms`. Let K*_ε be the
    fewest leading arms that can fill 1 − ε of the rounds. Blocking forces the learner to play those often, so
    they are explored for free: they add a constant to the regret, and only later arms add multiples of ln t.

    K*_ε is j + 1 for ε just below `unfilled_shares[j]`. The bound falls as ε rises to that value, so only
    those values are tried.
    """
    arms = len(means)
    greedy_delays = delays[:greedy_arms]
    gaps = means[:greedy_arms, None] - means  # Entry (i, j) is Δ_ij = μ_i − μ_j.
    # Each arm's factor on ln t, if it is not explored for free, is the sum over the better arms of 32/Δ_ij.
    log_factors = np.divide(32, gaps, out=np.zeros_like(gaps), where=gaps > 0).sum(axis=0)
    # The paper's c_ij = d_j/Δ_ij² + arms/Δ_{j,j+1}² gains a column for each arm j that is explored for free.
    c = np.zeros((greedy_arms, 0))
    least = np.full(len(log_marks), math.inf)
    for j, epsilon in enumerate(unfilled_shares):
        gap_to_next = means[j] - means[j + 1] if j + 1 < arms else math.inf
        if j > 0 and (gap_to_next == 0 or means[j - 1] == means[j]):
            break  # Arms of equal mean end the free exploration.
        new_column = [delays[j] / gap**2 + arms / gap_to_next**2 if gap > 0 else 0 for gap in gaps[:, j]]
        c = np.column_stack([c, new_column])
        free_terms = (
            gaps[:, : j + 1] / greedy_delays[:, None] * c / epsilon * np.log(np.maximum(c / epsilon, 1))
        )
        tail_terms = _ZETA_3 * arms * np.maximum(gaps[:, j], 0) / greedy_delays**3
        least = np.minimum(
            least, free_terms.sum() + tail_terms.sum() + log_factors[j + 1 :].sum() * log_marks
        )
    return least


def ucb_greedy_bounds(problem: Blocking, marks: Floats, greedy_plays: Ints) -> list[BoundCurve]:
    """Basu et al.'s Theorem 4.1 on the (1 − 1/e)-regret of UCB Greedy, without and with free exploration.

    It needs one play per round and fixed delays. `greedy_plays` says how often greedy plays each arm, given
    the true means. Two terms that the paper drops are added: the head start, and each arm's first play.
    """
    if problem.k != 1 or problem.random:
        return []
    order = np.argsort(-problem.rewards, kind="stable")
    means = problem.rewards[order]
    delays = problem.delays[order]
    unfilled_shares = _unfilled_shares(delays)
    # The sums run over the leading arms, up to the last that greedy plays. They cover at least those of the
    # first K* arms that have a positive mean.
    last_played = int(np.flatnonzero(greedy_plays[order]).max(initial=-1))
    greedy_arms = max(last_played + 1, int(np.sum(means[: len(unfilled_shares)] > 0)))

    log_marks = np.log(marks)
    common_terms = ONE_MINUS_1_OVER_E * head_starts(instance_of(problem), marks)
    log_factor = 0.0
    for mean, delay in zip(means[:greedy_arms], delays.tolist(), strict=False):
        gaps = mean - means[means < mean]
        first_plays = gaps.sum()
        common_terms += first_plays + 2 * _ZETA_4 * (mean - means[-1]) / delay**4
        log_factor += 32 * np.sum(1 / gaps)
    forms = {"without free exploration": log_factor * log_marks}
    if len(means) <= _MAX_ARMS_FOR_FREE_EXPLORATION:
        with np.errstate(over="ignore", divide="ignore"):
            forms["with free exploration"] = _free_exploration_terms(
                means, delays.astype(np.float64), greedy_arms, unfilled_shares, log_marks
            )
    source = "Basu et al. (2019), Theorem 4.1"
    return [BoundCurve(common_terms + terms, "alpha_regret", source, form) for form, terms in forms.items()]


def blocking_lower_bound(arms: int, delay: int, gap: float, horizon: int) -> float:
    r"""The regret that any consistent learner comes to, as the horizon grows, on one kind of instance.

    All :math:`n` arms have the delay :math:`d`. Of them, :math:`d` have Bernoulli rewards of mean 1/2, and
    the rest of mean :math:`1/2 - \Delta`. With kl the divergence of two Bernoulli laws, the bound is

    .. math:: \frac{(n - d) \, \Delta}{\operatorname{kl}(1/2 - \Delta, 1/2)} \ln T.

    Parameters
    ----------
    arms : int
        The number of arms :math:`n`, above the delay.
    delay : int
        The delay :math:`d`, in rounds.
    gap : float
        The difference :math:`\Delta` between the means, strictly between 0 and 1/2.
    horizon : int
        The number of rounds :math:`T`.

    Returns
    -------
    float
        The bound. It holds in the limit, so a simulation may show less.

    References
    ----------
    Basu, Sen, Sanghavi and Shakkottai (2019), Theorem 4.3, with its constant corrected.

    Examples
    --------
    >>> import planning
    >>> round(planning.bandits.blocking_lower_bound(10, 4, 0.1, 10_000))
    274
    """
    if not 0 < gap < 0.5 or whole_number(arms, "the number of arms") <= whole_number(delay, "the delay"):
        raise InputError("the bound needs a gap between 0 and ½, and more arms than the delay; change them")
    divergence = (0.5 - gap) * math.log(1 - 2 * gap) + (0.5 + gap) * math.log(1 + 2 * gap)
    return (arms - delay) * gap / divergence * math.log(whole_number(horizon, "the horizon"))


def interleaved_ucb_bounds(problem: Blocking, marks: Floats, _plays: Ints) -> list[BoundCurve]:
    """The bound on Interleaved-UCB's regret against Interleaved-Greedy, for a matroid and distinct means.

    With the means μ in falling order, it is 16 ln t · Σ_j 1/(μ_j − μ_{j+1}) + π²/3 · Σ_{i<j} (μ_i − μ_j).
    """
    means = np.sort(problem.rewards)[::-1]
    adjacent_gaps = -np.diff(means)
    if np.any(adjacent_gaps == 0) or not problem.constraint.matroid:
        return []
    sum_of_all_gaps = float(np.sum(np.cumsum(means) - np.arange(1, len(means) + 1) * means))
    values = 16 * np.log(marks) * float(np.sum(1 / adjacent_gaps)) + math.pi**2 / 3 * sum_of_all_gaps
    return [BoundCurve(values, "regret", "Papadigenopoulos and Caramanis (2021), Lemma 4.8", "gap-dependent")]


def least_gaps(problem: Blocking) -> Floats | None:
    """Each arm's Δ_min in Atsidakou et al.'s Theorem 7, or None if it is too hard to compute.

    A feasible set of free arms is *bad* if it earns less than α times the best such set, where α is the
    oracle's ratio. An arm's Δ_min is the least shortfall of a bad set that contains it, whichever arms are
    free, and is infinite if there is none. For a large matroid a lower bound is returned, which only raises
    the regret bound.
    """
    if problem.size <= _MAX_ARMS_TO_ENUMERATE and problem.k != 1:
        return _least_gaps_by_enumeration(problem)
    if not (problem.constraint.matroid and problem.constraint.exact):
        return None
    distinct_means = np.unique(np.append(problem.rewards, 0))  # The 0 stands for playing no arm.
    gaps_to_next_higher = np.append(np.diff(distinct_means), math.inf)
    if problem.k == 1:
        return gaps_to_next_higher[np.searchsorted(distinct_means, problem.rewards)]
    # In a matroid, one addition or one swap improves any set but the best, and gains at least the least gap.
    return np.full(problem.size, gaps_to_next_higher.min())


def _least_gaps_by_enumeration(problem: Blocking) -> Floats:
    """Compute `least_gaps` by comparing each feasible set with every set of free arms that contains it."""
    size = problem.size
    feasible_sets = problem.constraint.feasible_sets(range(size), 2**size) or []
    value_by_mask = {
        sum(1 << arm for arm in arms): float(problem.rewards[list(arms)].sum()) for arms in feasible_sets
    }
    # For each bit mask of free arms, `best_within` becomes the value of its best feasible subset.
    free_masks = np.arange(2**size)
    best_within = np.zeros(2**size)
    best_within[list(value_by_mask)] = list(value_by_mask.values())
    for arm in range(size):
        best_within = np.maximum(best_within, best_within[free_masks & ~(1 << arm)])

    least = np.full(size, math.inf)
    for arms, (mask, value) in zip(feasible_sets, value_by_mask.items(), strict=True):
        contains_set = (free_masks & mask) == mask
        shortfalls = problem.constraint.alpha * best_within[contains_set] - value
        least_shortfall = shortfalls[shortfalls > tolerances.EQUAL_MEANS].min(initial=math.inf)
        least[list(arms)] = np.minimum(least[list(arms)], least_shortfall)
    return least


def cbbsd_bounds(problem: Blocking, marks: Floats, _plays: Ints) -> list[BoundCurve]:
    """Atsidakou et al.'s Theorem 7 on the α-regret of CBBSD-UCB, in its gap-free and gap-dependent forms.

    The constraint must be hereditary: every subset of a feasible set is feasible. If its oracle reaches a
    share a of the best weight with probability b, the ratio α is ab/(1 + ab).
    """
    constraint = problem.constraint
    if not constraint.hereditary:
        return []
    arms = problem.size
    log_marks = np.log(marks)
    oracle_quality = constraint.alpha * constraint.beta  # These are a and b.
    alpha = oracle_quality / (1 + oracle_quality)
    max_set_size = len(constraint.best(np.ones(arms))) if constraint.exact else arms
    # No gap exceeds the most that a round can earn, so that takes the place of the paper's Δ_max. An arm's
    # solo value is the most that one play of it can add to a round.
    largest_gap = float(np.sort(problem.solo_values())[arms - max_set_size :].sum())
    common_terms = arms * (2 + math.pi**2 / 3 * largest_gap) + alpha * head_starts(
        instance_of(problem), marks
    )
    forms = {"gap-free": 14 * np.sqrt(arms * max_set_size * marks * log_marks)}
    gaps = least_gaps(problem)
    if gaps is not None:
        forms["gap-dependent"] = 48 * max_set_size * float(np.sum(1 / gaps)) * log_marks
    source = "Atsidakou et al. (2021), Theorem 7"
    return [
        BoundCurve(common_terms + terms / (1 + oracle_quality), "alpha_regret", source, form)
        for form, terms in forms.items()
    ]
