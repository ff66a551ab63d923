"""ESCB (Perrault, Perchet and Valko, 2019): the set of highest mean plus a joint exploration bonus."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.bandits.environments.world import World, free_arms, pull, record
from planning.bandits.learners.beliefs import Beliefs, learn
from planning.bandits.learners.bonuses import LEAST_LEVEL, blank_terms, fill_terms, kl_bonus, root_bonus
from planning.bandits.learners.learner import MeanLearner
from planning.bandits.learners.routines import GroundSet, Objective, Terms, maximise, split_value
from planning.bandits.learners.ucb import CUCB
from planning.exact.states.sizing import MAX_ARMS
from planning.model.features import Need
from planning.model.limits import MAX_LISTED_SETS
from planning.runtime.native import best_set, compiled_bonus

MATROID = Need("a matroid", lambda instance, _: instance.constraint.matroid)

#: A round takes about as long as one of so many index learners.
_ROUND_COST = 20
_State: TypeAlias = tuple[Beliefs, Terms, GroundSet]


class _Setup(NamedTuple):
    """`sets` lists the feasible sets as bit masks if they are to be enumerated, and is else empty."""

    exploration: float
    epsilon: float
    sets: Ints


@bare_kernel
def untried_first(beliefs: Beliefs, ground: GroundSet, count: int, bases: bool) -> tuple[int, int]:
    """A set with arms that have no sample, if there is one; else size 0, and the count without loops."""
    tried = 0
    for j in range(count):
        tried += beliefs.counts[ground.arms[j], 0] > 0
    if tried == count:
        return 0, count
    for j in range(count):
        ground.weights[j] = 2.0 if not beliefs.counts[ground.arms[j], 0] else 1.0 if bases else 0.0
    size, fresh = best_set(ground.oracle, ground.arms, ground.weights, count, ground.out), False
    for j in range(size):
        ground.chosen[j] = ground.arms[ground.out[j]]
        fresh |= ground.weights[ground.out[j]] > 1
    tried = 0
    for j in range(count):
        ground.arms[tried] = ground.arms[j]
        tried += beliefs.counts[ground.arms[j], 0] > 0
    return size * fresh, tried


@inlined
def _enumerate(setup: _Setup, objective: Objective, ground: GroundSet, count: int) -> int:
    free, best, best_size = 0, -np.inf, 0
    for j in range(count):
        free |= 1 << ground.arms[j]
    for mask in setup.sets:  # They come largest first, so the first that is free has the rank.
        size = int64(0)
        for j in range(count):
            ground.kept[size] = ground.arms[j]
            size += mask >> ground.arms[j] & 1
        if mask & ~free or (not setup.epsilon and size < best_size):
            continue
        linear, bonus = split_value(objective, ground.kept, size)
        if linear + bonus > best:
            best, best_size = linear + bonus, size
            for j in range(size):
                ground.chosen[j] = ground.kept[j]
    return best_size


@bare_kernel
def _decide(setup: _Setup, state: _State, count: int, t: int) -> int:
    beliefs, terms, ground = state
    size, count = untried_first(beliefs, ground, count, not setup.epsilon)
    if size:
        return size
    fill_terms(beliefs, setup.exploration, t, terms)
    objective = Objective(terms, terms, (1.0, 1.0, 0.0, 0.0))
    if len(setup.sets):
        return _enumerate(setup, objective, ground, count)
    return maximise(objective, ground, count, setup.epsilon)


@bare_kernel
def _run(setup: _Setup, state: _State, world: World, lane: int, start: int, stop: int, mark: int) -> int:
    beliefs, _, ground = state
    for t in range(start, stop):
        for j in range(_decide(setup, state, free_arms(world, lane, t, ground.arms), t)):
            learn(beliefs, ground.chosen[j], 0, pull(world, ground.chosen[j], lane, t))
        mark = record(world, lane, mark, t + 1.0)
    return mark


def search_step(constants: Mapping[str, Any]) -> float:
    """The `epsilon` that the routines take: 0 stands for bases."""
    if not constants["bases"] and constants["epsilon"] <= 0:
        raise InputError("epsilon is 0; use a positive number")
    return 0.0 if constants["bases"] else float(constants["epsilon"])


class ESCB(MeanLearner):
    r"""ESCB: play a set of high mean reward plus one exploration bonus for the whole set.

    .. math:: \sum_{i \in S} \hat\mu_i + \sqrt{c \ln t \sum_{i \in S} 1/n_i}

    Arms without a reward come first. After that, :func:`local_search` maximises this approximately. Rewards
    may be of any size or sign, and `estimates` gives each arm's index as a set of its own. Its name in
    :func:`simulate` is "escb", and its full-information policy is greedy.

    Parameters
    ----------
    problem : Blocking
        The arms and rules. The constraint must be a matroid.
    horizon, seed, **constants
        As for :class:`UCBGreedy`.
    exploration : float, default 1.5
        The constant :math:`c`.
    epsilon : float, default 0.1
        The tolerance of the local search, above 0.
    bases : bool, default False
        Whether to play a largest independent set of the free arms, even at a loss, by :func:`greedy_basis`.

    References
    ----------
    Perrault, Perchet and Valko (2019).

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.ESCB(planning.Blocking([0, 0, 0], [1, 1, 1], k=2))
    >>> learner.replay([{"a0": 5, "a1": -4}, {"a2": 3}]).choose()
    ['a0', 'a2']
    """

    name, summary = "escb", "ESCB through LocalSearch, or Greedy with bases=true (Perrault et al., 2019)"
    required = (MATROID,)
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.5, "epsilon": 0.1, "bases": False}
    reward_range = (-math.inf, math.inf)
    _bonus = staticmethod(root_bonus)

    def _listed_sets(self) -> list[int]:
        return []

    def _begin(self) -> None:
        self._beliefs = Beliefs.blank(self.problem.size, 1)
        sets = np.array(self._listed_sets(), np.int64)
        self._setup = _Setup(self.constants["exploration"], search_step(self.constants), sets)

    @contextmanager
    def _state(self, beliefs: Beliefs) -> Iterator[_State]:
        size = self.problem.size
        with self.problem.constraint.oracle() as oracle, compiled_bonus(self._bonus) as bonus:
            yield beliefs, blank_terms(bonus, size, self._low + self._width / 2), GroundSet.of(oracle, size)

    def _decide(self, arms: Ints) -> Ints:
        with self._state(self._filled(self._beliefs)) as state:
            *_, ground = state
            ground.arms[: len(arms)] = arms
            return ground.chosen[: _decide(self._setup, state, len(arms), self.round)]

    @property
    def _reward_beliefs(self) -> Beliefs:
        return self._beliefs

    def _indices(self) -> Floats:
        """Each arm's value as a set of its own."""
        counts, means = self._assumed(*self._seen())
        level = max(LEAST_LEVEL, self.constants["exploration"] * math.log(self.round + 1))
        middle = self._low + self._width / 2
        bonuses = [
            self._bonus(None, None, [0], [level, count, mean - middle], 1) if count else math.inf
            for count, mean in zip(counts[:, 0].tolist(), means[:, 0].tolist(), strict=True)
        ]
        return np.array(means[:, 0] + bonuses)[:, None]

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        if informed:
            return CUCB(self.problem, self.horizon, bases=self.constants["bases"]).run(
                world, seeds, informed=True
            )
        for lane in range(len(seeds)):
            with self._state(Beliefs.blank(self.problem.size, 1)) as state:
                mark = 0
                for start, stop in self.stretches(_ROUND_COST):
                    mark = _run(self._setup, state, world, lane, start, stop, mark)


class ESCBKL(ESCB):
    r""":class:`ESCB` with the Kullback–Leibler bonus, for bounded rewards.

    The bonus of a set is the greatest :math:`\sum_i \delta_i` over its arms such that

    .. math::

        \sum_i n_i \operatorname{kl}\Bigl(\frac{1 + \hat\mu_i}{2}, \frac{1 + \hat\mu_i + \delta_i}{2}\Bigr)
        \le c \ln t,

    plus :math:`\sum_i 1/n_i^2`, which keeps it positive. Its name in :func:`simulate` is "escb-kl".

    Parameters
    ----------
    problem, horizon, seed, epsilon, bases, **constants
        As for :class:`ESCB`, but `reward_range` is −1 to 1 by default.
    exploration : float, default 1
        The constant :math:`c`.

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.ESCBKL(planning.Blocking([0, 0], [1, 1]))
    >>> learner.replay([{"a0": -0.5}, {"a1": 0.5}]).choose()
    ['a1']
    """

    name, summary = "escb-kl", "ESCB with the KL bonus"
    defaults: ClassVar[Mapping[str, Any]] = {**ESCB.defaults, "exploration": 1.0}
    reward_range, _low, _width = (-1.0, 1.0), -1.0, 2.0
    _bonus = staticmethod(kl_bonus)


class ExactESCB(ESCB):
    """:class:`ESCB` that tries every feasible set in every round: a baseline for tiny cases.

    Its name in :func:`simulate` is "escb-exact". It refuses a problem with too many sets to list.

    Parameters
    ----------
    problem, horizon, seed, exploration, bases, **constants
        As for :class:`ESCB`. There is no local search, so `epsilon` is not used.

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.ExactESCB(planning.Blocking([0, 0, 0], [1, 1, 1], k=2))
    >>> learner.replay([{"a0": 5, "a1": -4}, {"a2": 3}]).choose()
    ['a0', 'a2']
    """

    name, summary = "escb-exact", "ESCB by enumeration, for tiny cases"

    def _listed_sets(self) -> list[int]:
        size = self.problem.size
        sets = (
            self.problem.constraint.feasible_sets(range(size), MAX_LISTED_SETS) if size <= MAX_ARMS else None
        )
        if sets is None:
            raise InputError(
                "there are too many feasible sets for the policy 'escb-exact' to try; use 'escb'"
            )
        return [sum(1 << arm for arm in arms) for arms in reversed(sets)]
