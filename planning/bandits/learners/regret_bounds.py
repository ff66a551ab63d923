"""The papers' regret bounds that have explicit constants, for rewards from 0 to 1."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.problems import Blocking, instance_of
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E, head_starts

#: The paper's H(3) and H(4).
_ZETA_3, _ZETA_4 = 1.2020569031595943, math.pi**4 / 90
#: Up to so many arms, the least gaps of Theorem 7 are found by trying all 2ⁿ sets of free arms.
_ENUMERATED_ARMS = 12
#: Free exploration is worked out for at most so many arms, as its cost is their square.
_EXPLORED_ARMS = 300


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


def least_at_end(bounds: Sequence[BoundCurve]) -> RegretBound | None:
    return min((RegretBound(float(b.values[-1]), b.regret, b.source) for b in bounds), default=None)


def _free_exploration(means: Floats, delays: Floats, played: int, slack: Floats, logs: Floats) -> Floats:
    """The terms of Theorem 4.1 that depend on ε, at the best ε for each mark.

    K*_ε is j + 1 up to ε = slack[j], and the bound falls with ε until then.
    """
    gaps = means[:played, None] - means
    costly = np.divide(32, gaps, out=np.zeros_like(gaps), where=gaps > 0).sum(axis=0)
    c, least = np.zeros((played, 0)), np.full(len(logs), math.inf)
    for j, epsilon in enumerate(slack):
        below = means[j] - means[j + 1] if j + 1 < len(means) else math.inf
        if j and not (below and means[j - 1] - means[j]):
            break
        own = [delays[j] / gap**2 + len(means) / below**2 if gap > 0 else 0 for gap in gaps[:, j]]
        c = np.column_stack([c, own])
        free = gaps[:, : j + 1] / delays[:played, None] * c / epsilon * np.log(np.maximum(c / epsilon, 1))
        rare = _ZETA_3 * len(means) * np.maximum(gaps[:, j], 0) / delays[:played] ** 3
        least = np.minimum(least, free.sum() + rare.sum() + costly[j + 1 :].sum() * logs)
    return least


def ucb_greedy_bounds(problem: Blocking, marks: Floats, greedy_plays: Ints) -> list[BoundCurve]:
    """Theorem 4.1 without and with free exploration. It bounds the (1 − 1/e)-regret.

    Two terms that the paper drops are added: greedy's own at a finite horizon, and each arm's first play.
    """
    if problem.k != 1 or problem.random:
        return []
    order = np.argsort(-problem.rewards, kind="stable")
    means, delays = problem.rewards[order], problem.delays[order]
    densities = accumulate((Fraction(1, delay) for delay in delays.tolist()), initial=Fraction(0))
    slack = np.array([float(1 - used) for used in takewhile(lambda used: used < 1, densities)][: len(means)])
    greedy = np.flatnonzero(greedy_plays[order])
    played = max(int(greedy.max(initial=-1)) + 1, int(np.sum(means[: len(slack)] > 0)))
    fixed, per_log, logs = ONE_MINUS_1_OVER_E * head_starts(instance_of(problem), marks), 0.0, np.log(marks)
    for mean, delay in zip(means[:played], delays.tolist(), strict=False):
        gaps = mean - means[means < mean]
        fixed += gaps.sum() + 2 * _ZETA_4 * (mean - means[-1]) / delay**4
        per_log += 32 * np.sum(1 / gaps)
    forms = {"without free exploration": per_log * logs}
    if len(means) <= _EXPLORED_ARMS:
        with np.errstate(over="ignore", divide="ignore"):
            forms["with free exploration"] = _free_exploration(
                means, delays.astype(np.float64), played, slack, logs
            )
    source = "Basu et al. (2019), Theorem 4.1"
    return [BoundCurve(fixed + values, "alpha_regret", source, form) for form, values in forms.items()]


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


def interleaved_ucb_bounds(problem: Blocking, marks: Floats, _: Ints) -> list[BoundCurve]:
    """The gap-dependent bound against Interleaved-Greedy. It needs a matroid and distinct means."""
    means = np.sort(problem.rewards)[::-1]
    steps = -np.diff(means)
    if np.any(steps == 0) or not problem.constraint.matroid:
        return []
    all_gaps = float(np.sum(np.cumsum(means) - np.arange(1, len(means) + 1) * means))
    values = 16 * np.log(marks) * float(np.sum(1 / steps)) + math.pi**2 / 3 * all_gaps
    return [BoundCurve(values, "regret", "Papadigenopoulos and Caramanis (2021), Lemma 4.8", "gap-dependent")]


def least_gaps(problem: Blocking) -> Floats | None:
    """For each arm, the least by which a set with it can miss α times the best set of the free arms.

    It is infinite for an arm in no such set. For a large matroid it is only a lower bound, which is safe.
    """
    means, constraint = problem.rewards, problem.constraint
    if problem.size <= _ENUMERATED_ARMS and problem.k != 1:
        return _enumerated_gaps(problem)
    if not (constraint.matroid and constraint.exact):
        return None
    levels = np.unique(np.append(means, 0))
    steps = np.append(np.diff(levels), math.inf)
    # In a matroid, one addition or one swap improves any set but the best.
    return steps[np.searchsorted(levels, means)] if problem.k == 1 else np.full(problem.size, steps.min())


def _enumerated_gaps(problem: Blocking) -> Floats:
    size, constraint = problem.size, problem.constraint
    sets = constraint.feasible_sets(range(size), 2**size) or []
    values = {sum(1 << arm for arm in arms): float(problem.rewards[list(arms)].sum()) for arms in sets}
    best, masks, least = np.zeros(2**size), np.arange(2**size), np.full(size, math.inf)
    best[list(values)] = list(values.values())
    for arm in range(size):
        best = np.maximum(best, best[masks & ~(1 << arm)])
    for arms, (mask, value) in zip(sets, values.items(), strict=True):
        gaps = constraint.alpha * best[masks & mask == mask] - value
        least[list(arms)] = np.minimum(
            least[list(arms)], gaps[gaps > tolerances.EQUAL_MEANS].min(initial=math.inf)
        )
    return least


def cbbsd_bounds(problem: Blocking, marks: Floats, _: Ints) -> list[BoundCurve]:
    """Both forms of Theorem 7, with the greedy heuristic's own additive term."""
    constraint, size, logs = problem.constraint, problem.size, np.log(marks)
    if not constraint.hereditary:
        return []
    quality = constraint.alpha * constraint.beta
    rank = len(constraint.best(np.ones(size))) if constraint.exact else size
    largest_gap = float(np.sort(problem.solo_values())[size - rank :].sum())
    fixed = size * (2 + math.pi**2 / 3 * largest_gap) + quality / (1 + quality) * head_starts(
        instance_of(problem), marks
    )
    forms = {"gap-free": 14 * np.sqrt(size * rank * marks * logs)}
    if (gaps := least_gaps(problem)) is not None:
        forms["gap-dependent"] = 48 * rank * float(np.sum(1 / gaps)) * logs
    source = "Atsidakou et al. (2021), Theorem 7"
    return [
        BoundCurve(fixed + grows / (1 + quality), "alpha_regret", source, form)
        for form, grows in forms.items()
    ]
