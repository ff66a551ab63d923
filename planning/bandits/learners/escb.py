"""The learner ESCB (Perrault, Perchet and Valko, 2019), and its variants.

In each round it plays a set of free arms that is independent in a matroid, and that has a high sum of
empirical means plus one exploration *bonus* for the whole set. The bonuses are in `bonuses.py`, and the
searches for the set are in `routines.py`.

The kernels work in the arrays of a `GroundSet`. They choose among `ground_set.candidates[:count]`, return the
`size` of their choice, and leave it in `ground_set.chosen[:size]`. Rounds count from 0. Runs are simulated
one at a time, so the `Beliefs` (each arm's count and mean) have a single column.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.bandits.environments.world import World, list_free_arms, pull, record_marks
from planning.bandits.learners.beliefs import Beliefs, learn
from planning.bandits.learners.bonuses import LEAST_LEVEL, blank_terms, fill_terms, kl_bonus, root_bonus
from planning.bandits.learners.learner import MeanLearner
from planning.bandits.learners.routines import GroundSet, Objective, Terms, linear_and_bonus, maximise
from planning.bandits.learners.ucb import CUCB
from planning.exact.states.sizing import MAX_ARMS
from planning.model.features import Need
from planning.model.limits import MAX_LISTED_SETS
from planning.runtime.native import best_set, compiled_bonus

MATROID = Need("a matroid", lambda instance, _: instance.constraint.matroid)

#: A round of ESCB takes about this many times as long as a round of a UCB learner.
_ROUND_COST = 20
# These weights make the oracle prefer the arms that have no sample. It leaves out arms of weight 0.
_UNTRIED_WEIGHT = 2.0
_TRIED_WEIGHT_IN_BASIS = 1.0

#: What the kernels change: the estimates, the objective's terms in this round, and the scratch arrays.
_State: TypeAlias = tuple[Beliefs, Terms, GroundSet]


class _Setup(NamedTuple):
    """The learner's constants, for compiled code."""

    exploration: float
    #: The tolerance of the local search, or 0 if only bases may be played.
    epsilon: float
    #: For `ExactESCB`, all feasible sets as bit masks, largest first. Otherwise it is empty.
    listed_sets: Ints


@bare_kernel
def choose_untried_arms(beliefs: Beliefs, ground_set: GroundSet, count: int, bases: bool) -> tuple[int, int]:
    """Choose an independent set with as many untried arms as possible, as their bonus is infinite.

    If `bases` is true, other arms fill the set up to a basis. Returns the set's size, and the new number of
    candidates. The size is 0 if no untried arm can be played. Untried arms are then in no independent set,
    and are dropped from the candidates.
    """
    candidates = ground_set.candidates
    tried = 0
    for j in range(count):
        if beliefs.counts[candidates[j], 0] > 0:
            tried += 1
    if tried == count:
        return 0, count

    tried_weight = _TRIED_WEIGHT_IN_BASIS if bases else 0.0
    for j in range(count):
        ground_set.weights[j] = tried_weight if beliefs.counts[candidates[j], 0] > 0 else _UNTRIED_WEIGHT
    size = best_set(ground_set.oracle, candidates, ground_set.weights, count, ground_set.picked)
    has_untried_arm = False
    for j in range(size):
        ground_set.chosen[j] = candidates[ground_set.picked[j]]
        if ground_set.weights[ground_set.picked[j]] == _UNTRIED_WEIGHT:
            has_untried_arm = True
    if not has_untried_arm:
        size = 0

    new_count = 0
    for j in range(count):
        if beliefs.counts[candidates[j], 0] > 0:
            candidates[new_count] = candidates[j]
            new_count += 1
    return size, new_count


@inlined
def _choose_best_listed_set(setup: _Setup, objective: Objective, ground_set: GroundSet, count: int) -> int:
    """Maximise the objective exactly, by trying every listed set that consists of candidates."""
    candidates = ground_set.candidates
    trial_set = ground_set.spare
    bases_only = setup.epsilon == 0
    candidate_mask = 0
    for j in range(count):
        candidate_mask |= 1 << candidates[j]
    best_value = -np.inf
    best_size = 0
    for mask in setup.listed_sets:
        size = int64(0)
        for j in range(count):
            # To avoid a branch, every candidate is written, and one outside the mask is then overwritten.
            trial_set[size] = candidates[j]
            size += (mask >> candidates[j]) & 1
        # The sets come largest first, so the first that consists of candidates has the size of a basis.
        if mask & ~candidate_mask or (bases_only and size < best_size):
            continue
        linear, bonus = linear_and_bonus(objective, trial_set, size)
        if linear + bonus > best_value:
            best_value = linear + bonus
            best_size = size
            for j in range(size):
                ground_set.chosen[j] = trial_set[j]
    return best_size


@bare_kernel
def _choose_arms(setup: _Setup, state: _State, count: int, t: int) -> int:
    """Choose the set to play in round t, and return its size."""
    beliefs, terms, ground_set = state
    bases_only = setup.epsilon == 0
    size, count = choose_untried_arms(beliefs, ground_set, count, bases_only)
    if size:
        return size
    fill_terms(beliefs, setup.exploration, t, terms)
    # An objective is a weighted sum of two `Terms`. Here it is means + bonus, so the second has the weight 0.
    objective = Objective(terms, terms, (1.0, 1.0, 0.0, 0.0))
    if len(setup.listed_sets):
        return _choose_best_listed_set(setup, objective, ground_set, count)
    return maximise(objective, ground_set, count, setup.epsilon)


@bare_kernel
def _simulate_rounds(
    setup: _Setup, state: _State, world: World, run: int, start: int, stop: int, next_mark: int
) -> int:
    """Choose, play and learn in the rounds from `start` to before `stop`, in one run.

    The total reward is recorded at the rounds `world.marks`. `next_mark` is the index of the first of those
    that is still to come, and its new value is returned.
    """
    beliefs, _, ground_set = state
    for t in range(start, stop):
        count = list_free_arms(world, run, t, ground_set.candidates)
        size = _choose_arms(setup, state, count, t)
        for j in range(size):
            arm = ground_set.chosen[j]
            learn(beliefs, arm, 0, pull(world, arm, run, t))
        next_mark = record_marks(world, run, next_mark, t + 1.0)
    return next_mark


def search_epsilon(constants: Mapping[str, Any]) -> float:
    """The `epsilon` to pass to the searches in `routines.py`, which take 0 to mean bases only."""
    if constants["bases"]:
        return 0.0
    if constants["epsilon"] <= 0:
        raise InputError("epsilon is 0; use a positive number")
    return float(constants["epsilon"])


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

    name = "escb"
    summary = "ESCB through LocalSearch, or Greedy with bases=true (Perrault et al., 2019)"
    required = (MATROID,)
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 1.5, "epsilon": 0.1, "bases": False}
    reward_range = (-math.inf, math.inf)
    _bonus = staticmethod(root_bonus)

    def _listed_sets(self) -> list[int]:
        """The sets to try one by one, as bit masks. If there are none, the learner searches instead."""
        return []

    def _initialise(self) -> None:
        self._beliefs = Beliefs.blank(self.problem.size, runs=1)
        listed_sets = np.array(self._listed_sets(), np.int64)
        self._setup = _Setup(self.constants["exploration"], search_epsilon(self.constants), listed_sets)

    @contextmanager
    def _kernel_state(self, beliefs: Beliefs) -> Iterator[_State]:
        """A context that holds the kernels' state. Its handles on the oracle and the bonus end with it."""
        arms = self.problem.size
        with self.problem.constraint.oracle() as oracle, compiled_bonus(self._bonus) as bonus:
            yield beliefs, blank_terms(bonus, arms, self._range_middle), GroundSet.of(oracle, arms)

    def _decide(self, available: Ints) -> Ints:
        with self._kernel_state(self._imputed_beliefs(self._beliefs)) as state:
            _, _, ground_set = state
            ground_set.candidates[: len(available)] = available
            size = _choose_arms(self._setup, state, len(available), self.round)
            return ground_set.chosen[:size]

    @property
    def _reward_beliefs(self) -> Beliefs:
        return self._beliefs

    def _indices(self) -> Floats:
        """Each arm's mean, plus the bonus of the set that holds that arm alone."""
        counts, means = self._imputed_counts_and_means()
        level = max(LEAST_LEVEL, self.constants["exploration"] * math.log(self.round + 1))

        def bonus_alone(samples: float, mean: float) -> float:
            if not samples:
                return math.inf
            # The bonus is called uncompiled, with the data of a problem whose only arm is this one.
            data = [level, samples, mean - self._range_middle]
            return self._bonus(None, None, arms=[0], data=data, count=1)

        bonuses = list(map(bonus_alone, counts[:, 0].tolist(), means[:, 0].tolist()))
        return np.array(means[:, 0] + bonuses)[:, None]

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        if informed:
            # With the true means there is no bonus, so ESCB and CUCB both become greedy.
            CUCB(self.problem, self.horizon, bases=self.constants["bases"]).run(world, seeds, informed=True)
            return
        for run in range(len(seeds)):
            with self._kernel_state(Beliefs.blank(self.problem.size, runs=1)) as state:
                next_mark = 0
                for start, stop in self.stretches(_ROUND_COST):
                    next_mark = _simulate_rounds(self._setup, state, world, run, start, stop, next_mark)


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

    name = "escb-kl"
    summary = "ESCB with the KL bonus"
    defaults: ClassVar[Mapping[str, Any]] = {**ESCB.defaults, "exploration": 1.0}
    reward_range = (-1.0, 1.0)
    # The KL bonus is written for a range of width 2, so any other stated range is scaled to that width.
    _low = -1.0
    _range_width = 2.0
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

    name = "escb-exact"
    summary = "ESCB by enumeration, for tiny cases"

    def _listed_sets(self) -> list[int]:
        sets = None
        if self.problem.size <= MAX_ARMS:  # A set must fit in the bits of one integer.
            sets = self.problem.constraint.feasible_sets(range(self.problem.size), MAX_LISTED_SETS)
        if sets is None:
            raise InputError(
                "there are too many feasible sets for the policy 'escb-exact' to try; use 'escb'"
            )
        return [sum(1 << arm for arm in arms) for arms in reversed(sets)]
