"""The facility-location set function.

Each arm has a score for each client. A client is served by the played arm with its best score, and a set
earns the sum of those scores.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.model.functions.base import SetFunction
from planning.model.functions.parts import Parts
from planning.model.inputs.containers import vectors
from planning.model.inputs.exact_numbers import Amount, Exact, exact_among
from planning.model.inputs.fields import amount, per_arm
from planning.model.limits import MAX_REWARD
from planning.model.part import PerArmPart, with_fractions
from planning.model.rows import Rows
from planning.runtime.native import ADD, REMOVE, HandleContext, Pointer, compiled_function

#: The most scores (arms × clients) for which `rows` is small enough to use in an LP.
_COMPACT_SCORES = 100_000


def _step(ints: Pointer, scores: Pointer, state: Pointer, arm: int, change: int) -> float:
    """Return the arm's marginal value, and apply `change`, by the protocol of `planning.runtime.native`.

    `ints` holds the numbers of arms and of clients, and `scores` is the flattened table. `state` holds each
    client's best score in the set, then the set's size, then its arms. `change` is 1 to add the arm, −1 to
    remove it, and 0 to leave the set as it is.
    """
    clients = ints[1]
    members_start = clients + 1
    size = int(state[clients])
    if change == ADD:
        state[members_start + size] = arm
    elif change == REMOVE:
        size -= 1
        for index in range(members_start, members_start + size):
            if state[index] == arm:
                state[index] = state[members_start + size]  # The last member fills the hole.
    state[clients] += change
    total = 0.0
    for client in range(clients):
        score = scores[arm * clients + client]
        if change == REMOVE and 0 < score == state[client]:
            # The arm was this client's best, so find the best of those that remain.
            state[client] = 0.0
            for index in range(members_start, members_start + size):
                state[client] = max(state[client], scores[int(state[index]) * clients + client])
        total += max(0.0, score - state[client])
        if change == ADD:
            state[client] = max(state[client], score)
    return total


class FacilityLocation(PerArmPart, SetFunction):
    r"""The set function that sums each client's best score.

    .. math:: f(A) = \sum_j \max_{i \in A} s_{ij}

    Parameters
    ----------
    scores : list of numbers for each arm
        Arm :math:`i`'s score :math:`s_{ij} \ge 0` for each client :math:`j`.

    Examples
    --------
    >>> import planning
    >>> service = planning.FacilityLocation([[1, 5], [2, 3]])
    >>> service([0]), service([0, 1])
    (6.0, 7.0)
    """

    tag = "facility_location"
    fields: ClassVar[Mapping[str, Any]] = {"scores": dict[str, list[Fraction]]}
    scores: Floats

    def __init__(self, scores: Iterable[Iterable[Amount]], *, _names: Sequence[str] | None = None) -> None:
        given = vectors(scores, "scores")
        rows = given.values
        if not _names and given.keys:  # The names are used only in messages.
            _names = [str(key) for key in given.keys.labels]
        # These are the scores that are fractions such as 1/3, which `with_fractions` puts back in the table.
        exact: dict[tuple[int, ...], Exact] = {}
        for arm, row in enumerate(rows):
            name = repr(_names[arm]) if _names else arm
            if len(row) != len(rows[0]):
                raise InputError(f"arm {name} has {len(row)} scores, not {len(rows[0])}; give one per client")
            if not all(type(score) is float and 0 <= score <= MAX_REWARD for score in row):
                rows[arm] = [amount(score, f"score {j} of arm {name}", 0) for j, score in enumerate(row, 1)]
                exact |= exact_among(rows[arm], arm)
        self._set(_keys=given.keys, _exact=exact)
        table = np.array(rows, np.float64).reshape(len(rows), len(rows[0]) if rows else 0)
        self._set(
            scores=table, size=len(rows), cost=5 + table.shape[1], compact=table.size <= _COMPACT_SCORES
        )

    def value(self, arms: Sequence[int]) -> float:
        return float(self.scores[list(arms)].max(axis=0, initial=0).sum())

    def marginals(self) -> HandleContext:
        return compiled_function(_step, self.scores.shape, self.scores)

    @property
    def state_size(self) -> int:
        return sum(self.scores.shape) + 1

    def rows(self) -> Rows:
        # A variable says that an arm serves a client. Only a played arm serves, and a client is served once.
        rows = Rows(self.size)
        for column in self.scores.T.tolist():
            served = {rows.variable(gain=score): arm for arm, score in enumerate(column) if score > 0}
            for variable, arm in served.items():
                rows.add({variable: 1.0, arm: -1.0}, 0)
            if served:
                rows.add(dict.fromkeys(served, 1.0), 1)
        return rows

    @cached_property
    def _ranked(self) -> tuple[Ints, Floats]:
        """For each client (a column), the arms by falling score, and those scores."""
        order = np.argsort(-self.scores, axis=0)
        return order, np.take_along_axis(self.scores, order, axis=0)

    def multilinear(self, point: Floats) -> float:
        order, scores = self._ranked
        # Row r is the probability that one of a client's best r + 1 arms is present.
        served = 1 - np.cumprod(1 - point[order], axis=0)
        return float(np.sum(scores * np.diff(served, axis=0, prepend=0)))

    def tangent(self, point: Floats, rng: np.random.Generator) -> tuple[float, Floats]:
        """The linear upper bound that the dual of the LP over `rows` gives at `point`.

        Going down a client's scores, its *level* is the one at which `point` first adds up to 1. The bound is
        the sum of the levels, plus what each played arm scores above them.
        """
        order, scores = self._ranked
        levels = np.where(np.cumsum(point[order], axis=0) >= 1, scores, 0).max(axis=0)
        return float(levels.sum()), np.maximum(self.scores - levels, 0).sum(axis=1)

    def parts(self) -> Parts:
        return Parts(list(map(str, range(self.scores.shape[1]))), self.scores)

    def levels(self, duals: Floats) -> dict[str, Any]:
        # In `rows`, a client has a row for each arm that can serve it, and then the row that serves it at
        # most once. The dual of that last row is its level.
        servers = np.count_nonzero(self.scores, axis=0)
        clients = np.flatnonzero(servers)
        last_rows = np.cumsum(servers[clients] + 1) - 1
        return dict(zip(map(str, clients), duals[last_rows].tolist(), strict=True))

    def _reordered(self, order: list[int]) -> Self:
        return type(self)(with_fractions(self, self.scores)[order].tolist())

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        return cls(per_arm(fields["scores"], positions, "scores"), _names=list(positions))
