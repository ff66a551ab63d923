"""Max-k-cover as a blocking problem under the `subsets` constraint (Atsidakou et al., 2021)."""

from collections.abc import Hashable, Iterable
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
        listed = [list(dict.fromkeys(map(label, members))) for members in member_lists(sets, "sets").values]
        universe = list(
            dict.fromkeys([*map(label, elements), *(element for own in listed for element in own)])
        )
        if not universe:
            raise InputError("the sets hold no elements; give at least one")
        self.horizon = whole_number(choose, "the number of sets to choose", most=MAX_HORIZON)
        self.threshold = len(universe)
        self.source = {"sets": listed, "choose": self.horizon, "elements": universe}
        self.question = f"can {self.horizon} of the {len(listed)} sets cover all {len(universe)} elements?"
        positions = {element: arm for arm, element in enumerate(universe)}
        self._sets = [frozenset(positions[element] for element in own) for own in listed]
        constraint, size = Subsets(map(sorted, self._sets)), len(universe)
        self._finish(Blocking([1.0] * size, [self.horizon] * size, constraint, names=map(str, universe)))

    def score(self, solution: list[int]) -> float:
        if len(set(solution)) > (self.horizon or 0) or not set(solution) <= set(range(len(self._sets))):
            raise InputError(
                f"{solution} is no choice; give at most {self.horizon} positions of sets, from 0"
            )
        return len({arm for j in solution for arm in self._sets[j]})

    def to_schedule(self, solution: list[int]) -> list[list[str]]:
        self.score(solution)
        rounds, covered = [], set[int]()
        for j in dict.fromkeys(solution):
            rounds.append(self._sets[j] - covered)
            covered |= self._sets[j]
        return self._padded(rounds)

    def _solution(self, schedule: Schedule) -> list[int]:
        rounds = filter(None, self._best_block(schedule))
        return sorted(
            {next(j for j, own in enumerate(self._sets) if own.issuperset(arms)) for arms in rounds}
        )

    def describe(self, solution: list[int]) -> dict[str, Any]:
        return {
            "covered": self.score(solution),
            "elements": self.threshold,
            "sets": [j + 1 for j in solution],
        }
