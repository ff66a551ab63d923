"""Max-k-cover as a blocking problem under the `subsets` constraint (Atsidakou et al., 2021).

Each element is an arm, and a round may play any subset of one of the given sets. Every delay equals the
number of sets to choose, so a *block* of that many rounds earns 1 for each element that its sets cover.
"""

from collections.abc import Hashable, Iterable
from itertools import chain
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.constraints import Subsets
from planning.model.inputs.containers import member_lists
from planning.model.inputs.fields import label
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Blocking
from planning.model.schedule import Schedule
from reductions.hardness.base import Reduction


class MaxCover(Reduction[list[int]]):
    """Max-k-cover: choose some of the sets so as to cover the most elements.

    Each element is an arm of reward 1 and delay `choose`, and a round plays arms from one set. The horizon is
    `choose`, and the threshold is the number of elements.

    A solution lists sets by position, from 0. Its score is the number of elements covered.

    Parameters
    ----------
    sets : list of lists
        The elements of each set, as numbers or text.
    choose : int
        The number of sets to choose.
    elements : list, optional
        All the elements, if some are in no set.

    References
    ----------
    Atsidakou, Papadigenopoulos, Basu, Caramanis and Shakkottai (2021).

    Examples
    --------
    >>> import reductions
    >>> cover = reductions.MaxCover([[1, 2], [2, 3], [3, 4]], choose=2)
    >>> cover.solve().solution
    [0, 2]
    >>> cover.to_schedule([0, 2])
    [['1', '2'], ['3', '4']]
    """

    name = "max-cover"

    def __init__(
        self, sets: Iterable[Iterable[Hashable]], choose: int, elements: Iterable[Hashable] = ()
    ) -> None:
        # `dict.fromkeys` drops repeats and keeps the order.
        labelled_sets = [
            list(dict.fromkeys(map(label, members))) for members in member_lists(sets, "sets").values
        ]
        universe = list(dict.fromkeys(chain(map(label, elements), *labelled_sets)))
        if not universe:
            raise InputError("the sets hold no elements; give at least one")
        self.horizon: int = whole_number(choose, "the number of sets to choose", most=MAX_HORIZON)
        self.threshold = len(universe)
        self.source = {"sets": labelled_sets, "choose": self.horizon, "elements": universe}
        self.question = (
            f"can {self.horizon} of the {len(labelled_sets)} sets cover all {len(universe)} elements?"
        )
        arm_of = {element: arm for arm, element in enumerate(universe)}
        # Each set's elements, as arms.
        self._sets = [frozenset(arm_of[element] for element in members) for members in labelled_sets]
        constraint = Subsets(map(sorted, self._sets))
        rewards = [1.0] * len(universe)
        delays = [self.horizon] * len(universe)
        self._set_problem(Blocking(rewards, delays, constraint, names=map(str, universe)))

    def score(self, solution: list[int]) -> float:
        chosen = set(solution)
        if len(chosen) > self.horizon or not chosen.issubset(range(len(self._sets))):
            raise InputError(
                f"{solution} is no choice; give at most {self.horizon} positions of sets, from 0"
            )
        return len({arm for j in solution for arm in self._sets[j]})

    def to_schedule(self, solution: list[int]) -> list[list[str]]:
        self.score(solution)  # This raises an error unless the solution is valid.
        rounds = []
        covered: set[int] = set()
        for j in dict.fromkeys(solution):
            rounds.append(self._sets[j] - covered)
            covered |= self._sets[j]
        return self._padded_schedule(rounds)

    def _read_solution(self, schedule: Schedule) -> list[int]:
        """For each round of the best block that is not idle, the first set that contains its arms."""
        chosen = set()
        for arms in self._best_block(schedule):
            if arms:
                chosen.add(next(j for j, members in enumerate(self._sets) if members.issuperset(arms)))
        return sorted(chosen)

    def describe(self, solution: list[int]) -> dict[str, Any]:
        return {
            "covered": self.score(solution),
            "elements": self.threshold,
            "sets": [j + 1 for j in solution],
        }
