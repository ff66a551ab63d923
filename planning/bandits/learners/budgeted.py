"""The learner for budgeted matroid semi-bandits (Perrault, Perchet and Valko, 2019).

Each play has a random cost as well as a random reward, and each round has a fixed *entry price*. The aim is
the most reward before the budget runs out. In each round the learner plays the independent set of least
optimistic cost per reward: it takes an exploration bonus off the set's cost, and adds one to its reward.

A simulation records the total reward at *marks*, which here are amounts spent. It plays one run at a time, so
the `Beliefs` (each arm's count and mean) have a single column. Rounds count from 0.
"""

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
from planning.bandits.environments.driving import legal_choice, play_arms
from planning.bandits.environments.rewards import means_of
from planning.bandits.environments.world import (
    World,
    list_free_arms,
    pull,
    record_marks,
    record_marks_in_python,
)
from planning.bandits.learners.beliefs import Beliefs, learn, learn_live
from planning.bandits.learners.bonuses import blank_terms, fill_terms, root_bonus
from planning.bandits.learners.escb import MATROID, choose_untried_arms, search_epsilon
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

#: The default horizon allows for this much more than the budget, as a sum of few random costs varies widely.
_SPARE_BUDGET = 30
#: A round of this learner takes about this many times as long as a round of a UCB learner.
_ROUND_COST = 200
#: This number sets the random streams of the costs apart from the others that come from the same seed.
_COST_STREAMS = 2


class _Setup(NamedTuple):
    """The learner's constants, for compiled code."""

    exploration: float
    #: The tolerance of the local search, or 0 if only bases may be played.
    epsilon: float
    #: The tolerance of the binary search on the ratio.
    eta: float
    entry_price: float
    budget: float


class _State(NamedTuple):
    """What the kernels change: the estimates, this round's means and bonuses, and the scratch arrays."""

    reward_beliefs: Beliefs
    cost_beliefs: Beliefs
    reward_terms: Terms
    cost_terms: Terms
    ground_set: GroundSet


class _RunInputs(NamedTuple):
    """What one simulated run needs, apart from the learner's state and the `World`."""

    #: The run's index in the world.
    run: int
    #: The set that the full-information policy plays in every round. It is empty when the learner plays.
    fixed_set: Ints
    mean_costs: Floats
    #: One random stream for each arm.
    cost_streams: Stream


@bare_kernel
def _choose_arms(setup: _Setup, state: _State, count: int, t: int) -> int:
    """Choose the set for round t among `ground_set.candidates[:count]`, and return its size.

    The set is left at the start of `ground_set.chosen`.
    """
    ground_set = state.ground_set
    bases_only = setup.epsilon == 0
    size, count = choose_untried_arms(state.reward_beliefs, ground_set, count, bases_only)
    if size:
        return size
    fill_terms(state.reward_beliefs, setup.exploration, t, state.reward_terms)
    fill_terms(state.cost_beliefs, setup.exploration, t, state.cost_terms)
    return least_ratio(
        state.cost_terms, state.reward_terms, setup.entry_price, ground_set, count, setup.epsilon, setup.eta
    )


@bare_kernel
def _draw_costs(streams: Stream, mean_costs: Floats, arms: Ints, drawn_costs: Floats) -> None:
    """Draw a Bernoulli cost for each of these arms, and write it to `drawn_costs`."""
    for j in range(len(arms)):
        drawn_costs[j] = 1.0 if uniform(streams, arms[j]) < mean_costs[arms[j]] else 0.0


@bare_kernel
def _simulate_rounds(
    setup: _Setup,
    state: _State,
    inputs: _RunInputs,
    world: World,
    rounds: tuple[int, int],
    spent: float,
    next_mark: int,
) -> tuple[float, int]:
    """Play the rounds (start, stop) of one run, or fewer if the budget runs out.

    `next_mark` is the index of the first mark still to come. Returns its new value, after that of `spent`.
    """
    run, fixed_set, mean_costs, cost_streams = inputs
    start, stop = rounds
    chosen = state.ground_set.chosen
    drawn_costs = state.ground_set.weights  # This scratch array is unused once the set is chosen.
    for t in range(start, stop):
        if len(fixed_set):
            size = len(fixed_set)
            for j in range(size):
                chosen[j] = fixed_set[j]
        else:
            count = list_free_arms(world, run, t, state.ground_set.candidates)
            size = _choose_arms(setup, state, count, t)
        _draw_costs(cost_streams, mean_costs, chosen[:size], drawn_costs)
        spent += setup.entry_price
        for j in range(size):
            spent += drawn_costs[j]
        # The marks are recorded before the rewards, so the round that overdraws the budget earns nothing.
        next_mark = record_marks(world, run, next_mark, spent * tolerances.JUST_UNDER_BUDGET)
        if next_mark == len(world.marks):
            break
        for j in range(size):
            learn(state.reward_beliefs, chosen[j], 0, pull(world, chosen[j], run, t))
            learn(state.cost_beliefs, chosen[j], 0, drawn_costs[j])
    return spent, next_mark


def _check_cost(cost: float | None, reward: float | None, play_description: str) -> None:
    if cost is None and reward is not None:
        raise InputError(f"{play_description} has a reward but no cost; give both")
    if cost is not None and not 0 <= cost <= 1:
        raise InputError(
            f"the cost of {play_description} is {cost:g}; rescale the costs, and the budget, to 0 to 1"
        )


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

    name = "budgeted"
    summary = "budgeted matroid semi-bandits; set costs, budget and entry_price"
    required = (
        MATROID,
        # `min_age` is an arm's delay, or the longest value of a random one. The test also asks for an exact
        # oracle, which every built-in matroid has.
        Need(
            "every delay to be 1",
            lambda instance, _: instance.constraint.exact and instance.min_age.max() == 1,
        ),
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
    # A list given for one of these constants has a value for each arm, not several values to compare.
    per_arm = ("costs",)
    # The costs are random, so even the full-information policy earns a different total in each run.
    random_twin = True
    axis = "budget spent"

    def _initialise(self) -> None:
        constants = self.constants
        if not constants["budget"] or not constants["eta"]:
            raise InputError(
                "the policy 'budgeted' needs a positive budget and eta; set them (--set budget=1000)"
            )
        if self._low < 0:
            raise InputError("the policy 'budgeted' needs rewards of at least 0; raise those that are not")
        self._setup = _Setup(
            exploration=constants["exploration"],
            epsilon=search_epsilon(constants),
            eta=constants["eta"],
            entry_price=constants["entry_price"],
            budget=constants["budget"],
        )
        #: The estimates of the rewards, and those of the costs.
        self._beliefs = Beliefs.blank(self.problem.size, runs=1), Beliefs.blank(self.problem.size, runs=1)
        #: The budget spent so far: the entry prices, and the costs observed.
        self.spent = 0.0

    @property
    def _reward_beliefs(self) -> Beliefs:
        return self._beliefs[0]

    @property
    def _cost_beliefs(self) -> Beliefs:
        return self._beliefs[1]

    @contextmanager
    def _kernel_state(self, reward_beliefs: Beliefs, cost_beliefs: Beliefs) -> Iterator[_State]:
        """A context that holds the kernels' state. Its handles on the oracle and the bonus end with it."""
        arms = self.problem.size
        with self.problem.constraint.oracle() as oracle, compiled_bonus(root_bonus) as bonus:
            yield _State(
                reward_beliefs,
                cost_beliefs,
                reward_terms=blank_terms(bonus, arms),
                cost_terms=blank_terms(bonus, arms),
                ground_set=GroundSet.of(oracle, arms),
            )

    def _decide(self, available: Ints) -> Ints:
        if self.spent >= self._setup.budget:
            return np.zeros(0, np.int64)
        reward_beliefs = self._imputed_beliefs(self._reward_beliefs)
        cost_beliefs = self._imputed_beliefs(self._cost_beliefs)
        with self._kernel_state(reward_beliefs, cost_beliefs) as state:
            state.ground_set.candidates[: len(available)] = available
            size = _choose_arms(self._setup, state, len(available), self.round)
            return state.ground_set.chosen[:size]

    def _charge_rounds(self, rounds: int) -> None:
        self.spent += self._setup.entry_price * rounds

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
        reward_by_arm = self._amounts_by_arm(rewards, "reward")
        cost_by_arm = self._amounts_by_arm({} if costs is None else costs, "cost")
        for arm in reward_by_arm.keys() | cost_by_arm.keys():
            name = self.problem.names[arm]
            if arm not in reward_by_arm:
                raise InputError(f"{name!r} has a cost but no reward; give one, or None if it will not come")
            _check_cost(cost_by_arm.get(arm), reward_by_arm[arm], repr(name))
        super().observe(rewards, round=round)
        paid = {arm: cost for arm, cost in cost_by_arm.items() if cost is not None}
        learn_live(self._cost_beliefs, np.array(list(paid), np.int64), np.array(list(paid.values()), float))
        self.spent += sum(paid.values())

    def _check_logged_play(self, play: Play) -> None:
        super()._check_logged_play(play)
        _check_cost(play.cost, play.reward, f"{play.name!r} in round {play.round}")

    def _observe_logged_plays(self, plays: Mapping[str, Play]) -> None:
        """Learn from one round of a log. A play without a cost stays awaited."""
        with_cost = {name: play for name, play in plays.items() if play.cost is not None}
        rewards = {name: play.reward for name, play in with_cost.items()}
        costs = {name: play.cost for name, play in with_cost.items()}
        self.observe(rewards, costs)

    def _mean_costs(self) -> Floats:
        """The constant `costs`, checked and in the arms' order. Only a simulation needs it."""
        given = self.constants["costs"]
        costs = np.zeros(0)
        if given is not None:
            # The user may give a list, a dict by name, or a table with a column "cost".
            cost_column = column([given] if isinstance(given, Real) else given, "costs", ("cost",))
            in_arm_order = ArmAlignment(self.problem.size, self.problem.names).take(cost_column)
            costs = finite_array(in_arm_order, "the costs").copy()
        if len(costs) != self.problem.size or not np.all((costs > 0) & (costs <= 1)):
            raise InputError(
                "a simulation needs a mean cost above 0 and up to 1 for each arm; set costs=0.2,0.5,..."
            )
        return costs

    def _best_set_and_ratio(self, means: Floats) -> tuple[Ints, float]:
        """The set of most reward per cost under these mean rewards, and that ratio.

        This is Dinkelbach's iteration: the set that maximises reward − ratio · cost gives the next ratio.
        """
        costs = self._mean_costs()
        best_arms = np.zeros(0, np.int64)
        best_ratio = -1.0  # This is below any true ratio, and makes every arm's first weight positive.
        while True:
            weights = means - best_ratio * costs
            if self.constants["bases"]:
                arms = np.array(best_basis(self.problem, weights), np.int64)
            else:
                arms = np.array(self.problem.constraint.best(weights), np.int64)
            if not len(arms):
                break
            ratio = float(means[arms].sum() / (self._setup.entry_price + costs[arms].sum()))
            if ratio <= best_ratio:
                break
            best_arms = arms
            best_ratio = ratio
        return best_arms, max(0.0, best_ratio)

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        arms = self.problem.size
        mean_costs = self._mean_costs()
        fixed_set = np.zeros(0, np.int64)
        if informed:
            fixed_set, _ = self._best_set_and_ratio(world.means[:, 0])
        for run, seed in enumerate(seeds):
            inputs = _RunInputs(run, fixed_set, mean_costs, new_stream(seed, _COST_STREAMS, count=arms))
            spent = 0.0
            next_mark = 0
            with self._kernel_state(Beliefs.blank(arms, runs=1), Beliefs.blank(arms, runs=1)) as state:
                for rounds in self.stretches(_ROUND_COST):
                    spent, next_mark = _simulate_rounds(
                        self._setup, state, inputs, world, rounds, spent, next_mark
                    )
                    if next_mark == len(world.marks):
                        break
            # If the horizon ended before the budget did, the rest of the curve is flat.
            world.curve[next_mark:, run] = world.earned[run]
            world.reached_last_mark[run] = next_mark == len(world.marks)

    def rounds_needed(self) -> int:
        """Twice the rounds that the cheapest arm needs on average to spend the budget, with some to spare."""
        least_round_cost = self._setup.entry_price + self._mean_costs().min()
        rounds = (self._setup.budget + _SPARE_BUDGET) / least_round_cost
        return int(min(MAX_HORIZON, 2 * rounds))

    def play_live(self, policy: Any, problem: Problem, world: World, lane: int, seed: int) -> None:
        """Play the run `lane` as `_simulate_rounds` does, but through a user's `choose` and `observe`."""
        mean_costs = self._mean_costs()
        cost_streams = new_stream(seed, _COST_STREAMS, count=problem.size)
        spent = 0.0
        next_mark = 0
        for t in range(self.horizon or 0):
            arms = legal_choice(policy, problem, world, lane, t)
            drawn_costs = np.empty(len(arms))
            _draw_costs(cost_streams, mean_costs, arms, drawn_costs)
            spent += self._setup.entry_price + drawn_costs.sum()
            next_mark = record_marks_in_python(world, lane, next_mark, spent * tolerances.JUST_UNDER_BUDGET)
            if next_mark == len(world.marks):
                break
            rewards = play_arms(problem, world, lane, t, arms)
            policy.observe(rewards, dict(zip(rewards, drawn_costs.tolist(), strict=True)))
        world.curve[next_mark:, lane] = world.earned[lane]
        # A live learner idles once it has spent exactly its budget, so it may never pass the last mark.
        world.reached_last_mark[lane] = next_mark == len(world.marks) or policy.spent >= self._setup.budget

    def marks(self, points: int) -> Floats:
        return np.linspace(0, self._setup.budget, points + 1)[1:]

    def ceiling(self, truth: Problem, marks: Floats) -> Floats:
        """An upper bound on the expected reward at each mark: the best ratio times the amount spent.

        It follows from Wald's identity, which also counts the round that passes the mark. That round costs at
        most the entry price plus 1 for each arm.
        """
        _, best_ratio = self._best_set_and_ratio(means_of(truth)[:, 0])
        return best_ratio * (marks + self._setup.entry_price + truth.size)
