"""The index learners: the papers' UCB variants, and Thompson sampling."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, cast

from planning.bandits.index import BETA, NORMAL, UCB, IndexLearner, IndexRule
from planning.bandits.regret_bounds import RegretBound, cbbsd_bound, interleaved_ucb_bound, ucb_greedy_bound
from planning.model.method import BLOCKING, FIXED
from planning.model.problems import Blocking, Problem
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E


class UCBGreedy(IndexLearner):
    """Basu et al. (2019): the free arms of highest mean + √(8 ln t / samples), after one play of each.

    >>> from planning import Blocking
    >>> learner = UCBGreedy(Blocking([0, 0], [2, 2], names=["a", "b"]))
    >>> learner.choose(["a", "b"])
    ['a']
    >>> learner.observe({"a": 1})
    >>> learner.choose([])
    []
    """

    name, summary = "ucb-greedy", "UCB Greedy (Basu et al., 2019)"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 8.0}

    def rule(self) -> IndexRule:
        return IndexRule(UCB, self.constants["exploration"])

    def regret_bound(self, truth: Problem, horizon: int) -> RegretBound | None:
        applies = self.constants == self.defaults and truth.k == 1 and not truth.random
        return ucb_greedy_bound(cast(Blocking, truth), horizon) if applies else None


class InterleavedUCB(IndexLearner):
    """Papadigenopoulos and Caramanis (2021): Interleaved-Greedy on mean + √(2 ln t / samples)."""

    name, summary = "interleaved-ucb", "Interleaved-UCB (Papadigenopoulos and Caramanis, 2021)"
    required, random_twin = (BLOCKING, FIXED), True
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 2.0}

    def rule(self) -> IndexRule:
        return IndexRule(UCB, self.constants["exploration"], interleaved=True)

    def alpha(self) -> float:
        return ONE_MINUS_1_OVER_E * self.problem.constraint.matroid

    def regret_bound(self, truth: Problem, horizon: int) -> RegretBound | None:
        applies = self.constants == self.defaults and truth.constraint.matroid
        return interleaved_ucb_bound(cast(Blocking, truth), horizon) if applies else None


class CBBSDUCB(IndexLearner):
    """Atsidakou et al. (2021): the (α, β) oracle on min(mean + √(1.5 ln t / samples), 1)."""

    name, summary = "cbbsd-ucb", "CBBSD-UCB, for random delays and (α, β) oracles (Atsidakou et al., 2021)"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.5}

    def rule(self) -> IndexRule:
        return IndexRule(UCB, self.constants["exploration"], cap=1.0)

    def alpha(self) -> float:
        constraint = self.problem.constraint
        quality = constraint.alpha * constraint.beta * constraint.hereditary
        return quality / (1 + quality)

    def regret_bound(self, truth: Problem, horizon: int) -> RegretBound | None:
        applies = self.constants == self.defaults and truth.constraint.hereditary
        return cbbsd_bound(cast(Blocking, truth), horizon) if applies else None


class CUCB(IndexLearner):
    """The baseline of Perrault, Perchet and Valko (2019): the best set under mean + √(1.5 ln t / samples)."""

    name, summary = "cucb", "CUCB, on independent sets or bases"
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.5, "bases": False}
    reward_range = (-math.inf, math.inf)

    def rule(self) -> IndexRule:
        return IndexRule(UCB, self.constants["exploration"], bases=self.constants["bases"])


class Thompson(IndexLearner):
    """Thompson sampling: Beta posteriors for rewards from 0 to 1, or normal ones if `deviation` is given."""

    name, summary = "thompson", "Thompson sampling"
    defaults: ClassVar[Mapping[str, Any]] = {"deviation": 0.0, "bases": False}

    def rule(self) -> IndexRule:
        deviation = self.constants["deviation"]
        self.reward_range = (-math.inf, math.inf) if deviation else (0.0, 1.0)
        return IndexRule(NORMAL if deviation else BETA, deviation, bases=self.constants["bases"])
