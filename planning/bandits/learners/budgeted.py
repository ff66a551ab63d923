"""Budgeted matroid semi-bandits (Perrault et al., 2019): the most reward before a budget runs out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import finite_array
from banditplan_base.errors import InputError
from banditplan_base.jit import bare_kernel
from planning.bandits.environments.driving import legal_choice, rewards_of
from planning.bandits.environments.rewards import means_of
from planning.bandits.environments.world import World, free_arms, pull, record, record_live
from planning.bandits.learners.beliefs import Beliefs, learn, learn_live
from planning.bandits.learners.bonuses import blank_terms, fill_terms, root_bonus
from planning.bandits.learners.escb import MATROID, search_step, untried_first
from planning.bandits.learners.learner import MeanLearner
from planning.bandits.learners.logs import Play
from planning.bandits.learners.player import best_basis
from planning.bandits.learners.routines import GroundSet, Terms, least_ratio
from planning.model.features import Need
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import column
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem
from planning.runtime.native import compiled_bonus
from planning.runtime.stream import Stream, new_stream, uniform

#: In units of cost. It covers the spread of the costs when the budget is small.
_SPARE_BUDGET = 30
#: A round takes about as long as one of so many index learners.
_ROUND_COST = 200


class _Setup(NamedTuple):
    exploration: float
    epsilon: float
    eta: float
    entry: float
    budget: float


class _State(NamedTuple):
    rewards: Beliefs
    costs: Beliefs
    gain: Terms
    cost: Terms
    ground: GroundSet


@bare_kernel
def _decide(setup: _Setup, state: _State, count: int, t: int) -> int:
    size, count = untried_first(state.rewards, state.ground, count, not setup.epsilon)
    if size:
        return size
    fill_terms(state.rewards, setup.exploration, t, state.gain)
    fill_terms(state.costs, setup.exploration, t, state.cost)
    return least_ratio(state.cost, state.gain, setup.entry, state.ground, count, setup.epsilon, setup.eta)


@bare_kernel
def _draw_costs(streams: Stream, costs: Floats, arms: Ints, drawn: Floats) -> None:
    for j in range(len(arms)):
        drawn[j] = uniform(streams, arms[j]) < costs[arms[j]]


@bare_kernel
def _run(
    setup: _Setup,
    state: _State,
    best: Ints,
    costs: Floats,
    streams: Stream,
    world: World,
    lane: int,
    rounds: tuple[int, int],
    spent: float,
    mark: int,
) -> tuple[float, int]:
    """Plays `best` if it is given, and else learns. The round that overdraws the budget earns nothing."""
    chosen, drawn = state.ground.chosen, state.ground.weights
    for t in range(rounds[0], rounds[1]):
        size = len(best) or _decide(setup, state, free_arms(world, lane, t, state.ground.arms), t)
        for j in range(len(best)):
            chosen[j] = best[j]
        _draw_costs(streams, costs, chosen[:size], drawn)
        spent += setup.entry
        for j in range(size):
            spent += drawn[j]
        mark = record(world, lane, mark, spent * tolerances.JUST_UNDER_BUDGET)
        if mark == len(world.marks):
            break
        for j in range(size):
            learn(state.rewards, chosen[j], 0, pull(world, chosen[j], lane, t))
            learn(state.costs, chosen[j], 0, drawn[j])
    return spent, mark


def _check_cost(cost: float | None, reward: float | None, whose: str) -> None:
    if cost is None and reward is not None:
        raise InputError(f"{whose} has a reward but no cost; give both")
    if cost is not None and not 0 <= cost <= 1:
        raise InputError(f"the cost of {whose} is {cost:g}; rescale the costs, and the budget, to 0 to 1")


class Budgeted(MeanLearner):
    """Earn the most before a budget runs out, by playing the set of least optimistic cost per reward.

    A round costs `entry_price` plus its arms' costs, which lie from 0 to 1 and are learnt too. The set comes
    from :func:`minimise_ratio`, with the bonus of :class:`ESCB` on both costs and rewards. In live use, pass
    the costs to `observe`, or as a fourth entry in the rows for `replay`.

    Its name in :func:`simulate` is "budgeted", and its full-information policy plays the set of most reward
    per cost. The curves run over the budget spent, and a horizon only caps the rounds.

    Parameters
    ----------
    problem : Blocking
        The arms and rules. The constraint must be a matroid, and every delay 1.
    horizon, seed, **constants
        As for :class:`UCBGreedy`. Rewards cannot be negative.
    budget : float
        The total to spend, in units of cost. It must be given. The learner idles once `spent` reaches it.
    entry_price : float, default 0
        The cost of playing a round at all.
    costs : list or dict of float, optional
        Each arm's mean cost, above 0 and up to 1. A simulation needs them, and draws each cost as 0 or 1.
    exploration : float, default 0.5
        The constant :math:`c` in the bonuses.
    epsilon, eta : float, default 0.1
        The tolerances of :func:`minimise_ratio`.
    bases : bool, default False
        Whether to play only largest independent sets.

    References
    ----------
    Perrault, Perchet and Valko (2019).

    Examples
    --------
    >>> import planning
    >>> learner = planning.bandits.Budgeted(planning.Blocking([0, 0], [1, 1]), budget=10, entry_price=1)
    >>> learner.choose()
    ['a0']
    >>> learner.observe({"a0": 1}, costs={"a0": 0.5})
    >>> learner.spent
    1.5
    """

    name, summary = "budgeted", "budgeted matroid semi-bandits; set costs, budget and entry_price"
    required = (
        MATROID,
        Need("every delay to be 1", lambda own, _: own.constraint.exact and own.min_age.max() == 1),
    )
    defaults: ClassVar[Mapping[str, Any]] = {
        "budget": 0.0,
        "entry_price": 0.0,
        "costs": None,
        "exploration": 0.5,
        "epsilon": 0.1,
        "eta": 0.1,
        "bases": False,
    }
    # The constants that have a value for each arm.
    per_arm = ("costs",)
    random_twin, axis = True, "budget spent"

    def _begin(self) -> None:
        given = self.constants
        if not given["budget"] or not given["eta"]:
            raise InputError(
                "the policy 'budgeted' needs a positive budget and eta; set them (--set budget=1000)"
            )
        if self._low < 0:
            raise InputError("the policy 'budgeted' needs rewards of at least 0; raise those that are not")
        self._setup = _Setup(
            given["exploration"], search_step(given), given["eta"], given["entry_price"], given["budget"]
        )
        self._beliefs = Beliefs.blank(self.problem.size, 1), Beliefs.blank(self.problem.size, 1)
        #: The budget spent so far: the entry prices, and the costs observed.
        self.spent = 0.0

    @contextmanager
    def _state(self, rewards: Beliefs, costs: Beliefs) -> Iterator[_State]:
        size = self.problem.size
        with self.problem.constraint.oracle() as oracle, compiled_bonus(root_bonus) as bonus:
            yield _State(
                rewards, costs, blank_terms(bonus, size), blank_terms(bonus, size), GroundSet.of(oracle, size)
            )

    def _decide(self, arms: Ints) -> Ints:
        if self.spent >= self._setup.budget:
            return arms[:0]
        with self._state(*map(self._filled, self._beliefs)) as state:
            state.ground.arms[: len(arms)] = arms
            return state.ground.chosen[: _decide(self._setup, state, len(arms), self.round)]

    def _charge(self, rounds: int) -> None:
        self.spent += self._setup.entry * rounds

    def restart(self, problem: Problem, seed: int) -> None:
        super().restart(problem, seed)
        self.spent = 0.0

    def observe(
        self,
        rewards: Mapping[str, float | None],
        costs: Mapping[str, float | None] | None = None,
        *,
        round: int | None = None,
    ) -> None:
        """Learn from the rewards and costs of some arms that were played. They may come late, in any order.

        Parameters
        ----------
        rewards : dict
            `{name: reward}`. A reward of None says that none will come.
        costs : dict, optional
            `{name: cost}` for the same arms, from 0 to 1. Every reward other than None needs one.
        round : int, optional
            As for :meth:`UCBGreedy.observe`.
        """
        given, paid = self._amounts(rewards, "reward"), self._amounts({} if costs is None else costs, "cost")
        for arm in given.keys() | paid.keys():
            if arm not in given:
                name = self.problem.names[arm]
                raise InputError(f"{name!r} has a cost but no reward; give one, or None if it will not come")
            _check_cost(paid.get(arm), given[arm], repr(self.problem.names[arm]))
        super().observe(rewards, round=round)
        known = {arm: cost for arm, cost in paid.items() if cost is not None}
        learn_live(self._beliefs[1], np.array(list(known), np.int64), np.array(list(known.values()), float))
        self.spent += sum(known.values())

    def _check_logged(self, play: Play) -> None:
        super()._check_logged(play)
        _check_cost(play.cost, play.reward, f"{play.name!r} in round {play.round}")

    def _observe_logged(self, plays: Mapping[str, Play]) -> None:
        known = {name: play for name, play in plays.items() if play.cost is not None}
        rewards = {name: play.reward for name, play in known.items()}
        self.observe(rewards, {name: play.cost for name, play in known.items()})

    @property
    def _reward_beliefs(self) -> Beliefs:
        return self._beliefs[0]

    def _costs(self) -> Floats:
        given, costs = self.constants["costs"], np.zeros(0)
        if given is not None:
            listed = column([given] if isinstance(given, Real) else given, "costs", ("cost",))
            costs = finite_array(
                ArmAlignment(self.problem.size, self.problem.names).take(listed), "the costs"
            ).copy()
        if len(costs) != self.problem.size or not np.all((costs > 0) & (costs <= 1)):
            raise InputError(
                "a simulation needs a mean cost above 0 and up to 1 for each arm; set costs=0.2,0.5,..."
            )
        return costs

    def _best(self, means: Floats) -> tuple[Ints, float]:
        """The set of most reward per cost, and that ratio, by Dinkelbach's iteration."""
        costs, best, ratio = self._costs(), np.zeros(0, np.int64), -1.0
        while True:
            weights = means - ratio * costs
            bases = self.constants["bases"]
            chosen = best_basis(self.problem, weights) if bases else self.problem.constraint.best(weights)
            arms = np.array(chosen, np.int64)
            if (
                not len(arms)
                or (found := means[arms].sum() / (self._setup.entry + costs[arms].sum())) <= ratio
            ):
                return best, max(0.0, ratio)
            best, ratio = arms, float(found)

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        size, costs = self.problem.size, self._costs()
        best = self._best(world.means[:, 0])[0] if informed else np.zeros(0, np.int64)
        for lane, seed in enumerate(seeds):
            streams, spent, mark = new_stream(seed, 2, count=size), 0.0, 0
            with self._state(Beliefs.blank(size, 1), Beliefs.blank(size, 1)) as state:
                for rounds in self.stretches(_ROUND_COST):
                    if mark < len(world.marks):
                        spent, mark = _run(
                            self._setup, state, best, costs, streams, world, lane, rounds, spent, mark
                        )
            world.curve[mark:, lane] = world.earned[lane]
            world.reached[lane] = mark == len(world.marks)

    def rounds_needed(self) -> int:
        """Enough to spend the budget, but for very bad luck."""
        rounds = (self._setup.budget + _SPARE_BUDGET) / (self._setup.entry + self._costs().min())
        return int(min(MAX_HORIZON, 2 * rounds))

    def play_live(self, policy: Any, problem: Problem, world: World, lane: int, seed: int) -> None:
        costs, streams = self._costs(), new_stream(seed, 2, count=problem.size)
        spent, mark = 0.0, 0
        for t in range(self.horizon or 0):
            arms = legal_choice(policy, problem, world, lane, t)
            drawn = np.empty(len(arms))
            _draw_costs(streams, costs, arms, drawn)
            spent += self._setup.entry + drawn.sum()
            mark = record_live(world, lane, mark, spent * tolerances.JUST_UNDER_BUDGET)
            if mark == len(world.marks):
                break
            rewards = rewards_of(problem, world, lane, t, arms)
            policy.observe(rewards, dict(zip(rewards, drawn.tolist(), strict=True)))
        world.curve[mark:, lane] = world.earned[lane]
        world.reached[lane] = mark == len(world.marks) or policy.spent >= self._setup.budget

    def marks(self, points: int) -> Floats:
        return np.linspace(0, self._setup.budget, points + 1)[1:]

    def ceiling(self, truth: Problem, marks: Floats) -> Floats:
        """By Wald's identity, with one more round for the overdraft."""
        return self._best(means_of(truth)[:, 0])[1] * (marks + self._setup.entry + truth.size)
