"""A set function as a sum of simple parts, which the bounds can treat one by one.

A *part* is one item of a coverage function, one client of a facility-location function, or a budget. It is
bounded from above by a linear function, its *tangent*, which is selected by a *level* v ≥ 0:

- A part that is worth the best score s_i in the set is at most v + Σ max(0, s_i − v).
- A part that is worth min(budget, Σ s_i) is at most v + max(0, 1 − v / budget) · Σ s_i.

Each sum runs over the arms in the set.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats


class Parts(NamedTuple):
    """Part j is worth the best of the set's `scores[:, j]`; or, with a `budget`, their sum up to that."""

    #: Each part's name, by which certificates refer to it.
    names: list[str]
    #: Arms × parts.
    scores: Floats
    #: The cap on the sum of a set's scores, or None if a part takes the best score.
    budget: float | None = None

    def values(self, holds: Floats, scores: Floats) -> Floats:
        """The value of each part for each set, as sets × parts.

        `holds` is a 0/1 matrix of sets × some arms, and `scores` has the rows of those arms.
        """
        if self.budget is None:
            return np.asarray((holds[:, :, None] * scores).max(axis=1))
        return np.asarray(np.minimum(np.einsum("sa,ap->sp", holds, scores), self.budget))

    def slopes(self, levels: Floats) -> Floats:
        """The slopes of the tangents at these levels, as arms × parts."""
        if self.budget is None:
            return np.maximum(self.scores - levels, 0)
        return self.scores * np.maximum(1 - levels / (self.budget or 1), 0)

    def tightest_levels(self, plays: Floats) -> Floats:
        """The levels whose tangents are lowest when each arm has this many `plays` per round."""
        if self.budget is not None:
            return np.where(np.einsum("a,ap->p", plays, self.scores) > self.budget, self.budget, 0.0)
        # Going down the scores, the level is the one at which the plays first add up to 1.
        order = np.argsort(-self.scores, axis=0, kind="stable")
        served = np.cumsum(plays[order], axis=0) >= 1
        return np.asarray((np.take_along_axis(self.scores, order, axis=0) * served).max(axis=0))
