"""The index learners: the papers' UCB variants, KL-UCB, Thompson sampling and uniform play.

Each gives every free arm a score, its *index*, and plays the feasible set of greatest total index. The loop
is in `IndexLearner`, so a class here states little more than its `IndexRule`. Its `_indices` only reports the
indices to the user, and its `alpha` is the approximation ratio of the same rule under the true means.

Inside a learner, rewards are multiplied by `per_unit`, so that they lie from `_low` to `_low + 1`.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from banditplan_base.arrays import Floats, Ints
from planning.bandits.learners.index import BETA, KL, NORMAL, UCB, UNIFORM, IndexLearner, IndexRule, kl_upper
from planning.bandits.learners.regret_bounds import cbbsd_bounds, interleaved_ucb_bounds, ucb_greedy_bounds
from planning.model.features import CONSTRAINTS, CORE, HISTORY, RANDOM, WELFARE
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E

#: If the caller withholds an arm in this many of its turns in a row, those turns are taken to be badly timed.
_MAX_MISSED_TURNS = 5


class UCBGreedy(IndexLearner):
    r"""UCB Greedy: play the free arms of highest upper confidence bound.

    After one play of each arm, the index of arm :math:`i` is :math:`\hat\mu_i + \sqrt{c \ln t / n_i}`. Its
    name in :func:`simulate` is "ucb-greedy", and its full-information policy is greedy.

    Parameters
    ----------
    problem : Blocking
        The arms and rules, with fixed or random delays. Its rewards are not read.
    horizon : int, optional
        The number of rounds, if it is known. In live use only :class:`ExploreThenCommit` depends on it.
    seed : int, default 0
        The seed of a learner's random choices, if it makes any.
    **constants
        `reward_range=(low, high)` gives the lowest and highest possible reward, 0 and 1 by default. Bonuses
        are scaled to it. The other keywords are the learner's own, and are listed with it.
    exploration : float, default 8
        The constant :math:`c`.

    References
    ----------
    Basu, Sen, Sanghavi and Shakkottai (2019).

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.UCBGreedy(planning.Blocking([0, 0], [2, 2], names=["a", "b"]))
    >>> learner.choose()
    ['a']
    >>> learner.observe({"a": 1})
    >>> learner.choose()
    ['b']
    """

    name = "ucb-greedy"
    summary = "UCB Greedy (Basu et al., 2019)"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 8.0}
    _paper_bounds = staticmethod(ucb_greedy_bounds)


class InterleavedUCB(IndexLearner):
    r"""Interleaved-UCB: offer each arm once per delay, at a random offset, and play the best set on offer.

    The index is :math:`\hat\mu_i + \sqrt{c \ln t / n_i}`. Its name in :func:`simulate` is "interleaved-ucb",
    and its full-information policy is Interleaved-Greedy with the same offsets. An arm that you withhold in
    five of its turns running starts its turns again when it is next available.

    Parameters
    ----------
    problem : Blocking
        The arms and rules, with fixed delays. The guarantee needs a matroid.
    horizon, seed, **constants
        As for :class:`UCBGreedy`.
    exploration : float, default 2
        The constant :math:`c`.

    References
    ----------
    Papadigenopoulos and Caramanis (2021).

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.InterleavedUCB(planning.Blocking([0], [3]))
    >>> sorted(learner.choose() for _ in range(3))
    [[], [], ['a0']]
    """

    name = "interleaved-ucb"
    summary = "Interleaved-UCB (Papadigenopoulos and Caramanis, 2021)"
    supports = CONSTRAINTS | HISTORY
    random_twin = True
    _deciding_changes_state = True
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 2.0}
    _paper_bounds = staticmethod(interleaved_ucb_bounds)
    #: For each arm, how many of its latest turns in a row it was withheld in. It is 0 for all at first.
    _missed: Ints | int = 0

    def rule(self) -> IndexRule:
        return IndexRule(UCB, self.constants["exploration"], interleaved=True)

    def _decide(self, available: Ints) -> Ints:
        """Choose as usual, but restart the turns of an available arm that has missed too many.

        An arm of delay d has a *turn* in every d-th round, and is played in no other. It misses a turn if it
        is free then, but the caller withholds it.
        """
        next_turn = self._state.next_turn[:, 0]
        missed = np.full(self.problem.size, self._missed, np.int64)
        restarted = available[missed[available] >= _MAX_MISSED_TURNS]
        next_turn[restarted] = self.round
        has_turn = next_turn == self.round
        withheld = self._withheld_arms(available)
        # A turn resets an arm's count, unless the arm is withheld: then it adds 1.
        self._missed = np.where(has_turn, 0, missed)
        self._missed[withheld] = missed[withheld] + has_turn[withheld]
        return super()._decide(available)

    def alpha(self) -> float:
        return ONE_MINUS_1_OVER_E if self.problem.constraint.matroid else 0.0


class CBBSDUCB(IndexLearner):
    r"""CBBSD-UCB: play the set of free arms that the constraint's oracle picks, even an approximate one.

    The index is :math:`\min(\hat\mu_i + \sqrt{c \ln t / n_i}, 1)`. Its name in :func:`simulate` is
    "cbbsd-ucb", and its full-information policy is greedy, under the same delays.

    Parameters
    ----------
    problem : Blocking
        The arms and rules, with fixed or random delays. The constraint may be an (α, β) oracle: see
        :class:`planning.ApproximateOracle`.
    horizon, seed, **constants
        As for :class:`UCBGreedy`.
    exploration : float, default 1.5
        The constant :math:`c`.

    References
    ----------
    Atsidakou, Papadigenopoulos, Basu, Caramanis and Shakkottai (2021).

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking([0, 0], [{1: 0.5, 3: 0.5}, 2], names=["a", "b"])
    >>> planning.bandits.CBBSDUCB(problem).choose(available=["b"])
    ['b']
    """

    name = "cbbsd-ucb"
    summary = "CBBSD-UCB, for random delays and (α, β) oracles (Atsidakou et al., 2021)"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.5}
    _paper_bounds = staticmethod(cbbsd_bounds)

    def rule(self) -> IndexRule:
        return IndexRule(UCB, self.constants["exploration"], max_index=self._low + 1)

    def alpha(self) -> float:
        """The ratio αβ/(1 + αβ), for an oracle that reaches α of the best weight with probability β."""
        constraint = self.problem.constraint
        if not constraint.hereditary:
            return 0.0
        quality = constraint.alpha * constraint.beta
        return quality / (1 + quality)


class CUCB(IndexLearner):
    r"""Combinatorial UCB: play the feasible set of free arms whose indices have the highest sum.

    The index is :math:`\hat\mu_i + \sqrt{c \ln t / n_i}`, and rewards may be of any size or sign. Its name in
    :func:`simulate` is "cucb", and its full-information policy is greedy.

    Parameters
    ----------
    problem, horizon, seed, **constants
        As for :class:`UCBGreedy`.
    exploration : float, default 1.5
        The constant :math:`c`.
    bases : bool, default False
        Whether to play a largest independent set of the free arms, even at a loss. It needs a matroid.

    References
    ----------
    The baseline of Perrault, Perchet and Valko (2019).

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.CUCB(planning.Blocking([0, 0, 0], [1, 1, 1], k=2))
    >>> learner.replay([{"a0": 5, "a1": -4}, {"a2": 3}]).choose()
    ['a0', 'a2']
    """

    name = "cucb"
    summary = "CUCB, on independent sets or bases"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.5, "bases": False}
    reward_range = (-math.inf, math.inf)


class KLUCB(IndexLearner):
    r"""KL-UCB: play the free arms of highest Kullback–Leibler confidence bound.

    The index is the greatest :math:`q` with :math:`n_i \operatorname{kl}(\hat\mu_i, q) \le c \ln t`, where kl
    is the divergence of two Bernoulli laws. Its name in :func:`simulate` is "kl-ucb", and its
    full-information policy is greedy.

    Parameters
    ----------
    problem, horizon, seed, **constants
        As for :class:`UCBGreedy`.
    exploration : float, default 1
        The constant :math:`c`.
    bases : bool, default False
        Whether to play a largest independent set of the free arms, even at a loss. It needs a matroid.

    References
    ----------
    Garivier and Cappé (2011).

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.KLUCB(planning.Blocking([0, 0], [1, 1]), reward_range=(0, 5))
    >>> learner.replay([{"a0": 1}, {"a1": 4}]).choose()
    ['a1']
    """

    name = "kl-ucb"
    summary = "KL-UCB on the free arms"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.0, "bases": False}
    _kind = KL

    def _indices(self) -> Floats:
        level = self.constants["exploration"] * math.log(self.round + 1)
        counts, means = self._imputed_counts_and_means()
        indices = [
            self._low + kl_upper(mean - self._low, level / count) if count else math.inf
            for count, mean in zip(counts[:, 0].tolist(), means[:, 0].tolist(), strict=True)
        ]
        return np.array(indices)[:, None]


class Uniform(IndexLearner):
    """A baseline that learns nothing: play the best set of free arms under weights drawn in every round.

    It takes any reward. Its name in :func:`simulate` is "uniform", and it is measured against greedy.

    Parameters
    ----------
    problem : Blocking or Recharging
        The arms and rules.
    horizon, seed, **constants
        As for :class:`UCBGreedy`. It has no constants of its own.

    Examples
    --------
    >>> import planning
    >>> len(planning.bandits.Uniform(planning.Blocking([0, 0, 0], [1, 1, 1], k=2)).choose())
    2
    """

    name = "uniform"
    summary = "free arms at random, as a baseline"
    # This is recharging arms, any constraint on a round, a history and random delays.
    supports = (CORE - WELFARE) | RANDOM
    reward_range = (-math.inf, math.inf)
    _deciding_changes_state = True
    _kind = UNIFORM

    def _indices(self) -> Floats:
        return np.zeros((self.problem.size, 1))


class Thompson(IndexLearner):
    r"""Thompson sampling: draw a mean from each free arm's posterior, and play the best set under those.

    The posterior is :math:`\operatorname{Beta}(1 + n_i \hat\mu_i, 1 + n_i (1 - \hat\mu_i))`, for rewards
    scaled to 0 to 1. `estimates` gives its mean as the index. Its name in :func:`simulate` is "thompson", and
    its full-information policy is greedy.

    Parameters
    ----------
    problem, horizon, seed, **constants
        As for :class:`UCBGreedy`.
    deviation : float, default 0
        The standard deviation of a reward, in your units. If it is positive, the posteriors are normal, and
        rewards may be of any size. :func:`simulate` sets it for :class:`Gaussian` rewards.
    bases : bool, default False
        Whether to play a largest independent set of the free arms, even at a loss. It needs a matroid.

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.Thompson(planning.Blocking([0, 0], [2, 2]), reward_range=(0, 6))
    >>> learner.replay([(1, "a0", 3), (2, "a1", 6)]).choose()
    ['a0']
    >>> [(arm.name, round(arm.index, 2), arm.awaited) for arm in learner.estimates()]
    [('a0', 3.0, 1), ('a1', 4.0, 0)]
    """

    name = "thompson"
    summary = "Thompson sampling"
    defaults: ClassVar[Mapping[str, Any]] = {"deviation": 0.0, "bases": False}
    _deciding_changes_state = True

    def _initialise(self) -> None:
        if self.constants["deviation"]:
            self.reward_range = (-math.inf, math.inf)
        super()._initialise()

    def rule(self) -> IndexRule:
        deviation = self.constants["deviation"] * self.per_unit
        return IndexRule(NORMAL if deviation else BETA, deviation, bases=self.constants["bases"])

    def _indices(self) -> Floats:
        """The posterior's mean, around which each round's index is drawn."""
        if self._rule.kind == NORMAL:
            return self._upper_bounds(exploration=0.0)
        counts, means = self._imputed_counts_and_means()
        return self._low + (1 + counts * (means - self._low)) / (2 + counts)
