"""A set function as a sum of simple parts, which the bounds can treat one by one."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats


class Parts(NamedTuple):
    """Part j is worth the best of the set's `scores[:, j]`; or, with a `budget`, their sum up to that."""

    names: list[str]
    scores: Floats
    budget: float | None = None

    def values(self, holds: Floats, scores: Floats) -> Floats:
        """Sets × parts, for the sets that `holds` marks among the arms whose scores these are."""
        if self.budget is None:
            return np.asarray((holds[:, :, None] * scores).max(axis=1))
        return np.asarray(np.minimum(np.einsum("sa,ap->sp", holds, scores), self.budget))

    def slopes(self, levels: Floats) -> Floats:
        """Arms × parts. No set gives a part more than its level, plus the slopes of the set's arms."""
        if self.budget is None:
            return np.maximum(self.scores - levels, 0)
        return self.scores * np.maximum(1 - levels / (self.budget or 1), 0)

    def tightest_levels(self, plays: Floats) -> Floats:
        """The levels whose tangents are lowest when each arm is played this often."""
        if self.budget is not None:
            return np.where(np.einsum("a,ap->p", plays, self.scores) > self.budget, self.budget, 0.0)
        order = np.argsort(-self.scores, axis=0, kind="stable")
        served = np.cumsum(plays[order], axis=0) >= 1
        return np.asarray((np.take_along_axis(self.scores, order, axis=0) * served).max(axis=0))
