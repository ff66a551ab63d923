"""A learner that plans again and again on optimistic estimates, with the searches of the method "auto".

It plays in *epochs*. For each it plans a *cycle*, a schedule to be repeated, as if every mean reward were its
upper confidence bound. It keeps one estimate for each arm and *age* (the rounds since the arm's last play),
in tables whose column, the *age index*, is the age less 1. A blocking arm has a single column.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from banditplan_base.arrays import Floats
from planning.bandits.environments.rewards import means_of, with_means
from planning.bandits.learners.epochs import Epoch, EpochLearner
from planning.engine.loop import Recipe, run_recipe
from planning.engine.recipes import BEAMS, QUICK_SCHEDULES
from planning.model.evaluate import evaluate, gaps
from planning.model.features import CONSTRAINT, HISTORY, RECHARGING
from planning.model.problems import Problem, instance_of
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import relaxation_bound

#: An epoch of fewer rounds than this would not repay a beam search, and takes a quick schedule.
_MIN_ROUNDS_TO_SEARCH = 500
#: The most work that one plan may take, in the units of `Recipe.budget`.
_FULL_BUDGET = 1.5
#: An epoch of this many rounds gets the full budget. A shorter one gets a share in proportion.
_ROUNDS_FOR_FULL_BUDGET = 50_000
#: The engine's effort, which scales all its work. An ordinary plan has the effort 1.
_EFFORT = 0.02
#: A cycle has at most this many rounds. A longer one gains little, and takes longer to find.
_LONGEST_CYCLE = 2000
#: Even in a short epoch, a cycle may last this many times the longest delay or time to recharge.
_CYCLE_LIMIT_IN_MAX_AGES = 4
#: An epoch lasts at least twice its cycle or twice this many rounds, whichever is less, so planning is rare.
_SHORT_CYCLE = 50


def _plan_cycle(problem: Problem, rounds: int) -> Schedule:
    """Plan a cycle that is to be played for about this many rounds, with work in proportion to them."""
    least_limit = _CYCLE_LIMIT_IN_MAX_AGES * problem.curves().max_age.max()
    max_period = int(np.clip(rounds, least_limit, _LONGEST_CYCLE))
    searches = BEAMS if rounds >= _MIN_ROUNDS_TO_SEARCH else ()
    budget = _FULL_BUDGET * min(1.0, rounds / _ROUNDS_FOR_FULL_BUDGET)
    task = Task(instance_of(problem), max_period=max_period, effort=_EFFORT)
    return run_recipe(task, Recipe(QUICK_SCHEDULES, searches, budget=budget)).schedule


class Replanning(EpochLearner):
    r"""Plan a cycle on optimistic estimates, play it for an epoch, and plan again. It has no guarantee.

    The estimate for each arm and delay is :math:`\min(\hat\mu + \sqrt{c \ln t / n}, 1)`. An epoch lasts until
    some estimate that it uses has twice the samples, so the number of epochs is logarithmic. Its name in
    :func:`simulate` is "replan", and its full-information policy is the same plan on the true means.

    If you withhold an arm from `choose`, its turn goes to the available arms of highest optimistic estimate,
    unless those would gain by recharging longer.

    Parameters
    ----------
    problem : Recharging or Blocking
        The arms and rules, with fixed delays and a hereditary constraint.
    horizon, seed, **constants
        As for :class:`UCBGreedy`.
    exploration : float, default 0.25
        The constant :math:`c`.
    growth : float, default 0.5
        The longest epoch, as a multiple of the rounds so far.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Recharging([[0.25, 1.0], [0.5, 0.5]])
    >>> learner = planning.bandits.Replanning(problem, exploration=0.1)
    >>> planning.simulate(problem, learner, horizon=200, runs=2, jobs=1).final("share").value > 0.8
    True
    """

    name = "replan"
    summary = "plans again in growing epochs, on optimistic estimates"
    supports = RECHARGING | CONSTRAINT | HISTORY
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 0.25, "growth": 0.5}
    #: A cache for `_full_information_cycle`: the true means that it last planned for, and their cycle.
    _known: tuple[Floats, Schedule] | None = None

    def _epoch_length(self, cycle: Schedule) -> int:
        """The rounds for which to repeat a cycle: until some estimate that it uses has twice the samples.

        The constant `growth` limits that from above, and `_SHORT_CYCLE` from below.
        """
        max_age = self._counts.shape[1]
        age_indices = np.minimum(gaps(cycle, cyclic=True), max_age) - 1
        samples_per_cycle = np.zeros_like(self._counts)
        np.add.at(samples_per_cycle, (cycle.arms, age_indices), 1)
        is_used = samples_per_cycle > 0
        new_samples = np.maximum(self._counts, 2)  # An estimate with fewer than 2 samples gets 2 more.
        repeats = (new_samples[is_used] / samples_per_cycle[is_used]).min(initial=math.inf)
        longest = self.constants["growth"] * self.round
        shortest = 2 * max(max_age, min(len(cycle), _SHORT_CYCLE))
        return int(max(shortest, min(repeats * len(cycle), longest)))

    def _indices(self) -> Floats:
        highest_reward = self._low + 1  # Rewards are scaled to a range of width 1.
        return np.minimum(self._upper_bounds(self.constants["exploration"]), highest_reward)

    def _next_epoch(self) -> Epoch:
        optimistic = with_means(self.problem, self._indices())
        # A quick plan shows about how long the epoch will be. A long epoch is then worth a search.
        cycle = _plan_cycle(optimistic, min(self.round, _MIN_ROUNDS_TO_SEARCH - 1))
        length = self._epoch_length(cycle)
        if length >= _MIN_ROUNDS_TO_SEARCH:
            cycle = _plan_cycle(optimistic, length)
            length = self._epoch_length(cycle)
        return Epoch(cycle, length)

    def _full_information_cycle(self, truth: Problem, seed: int) -> Schedule:
        means = means_of(truth)
        if self._known is None or not np.array_equal(self._known[0], means):
            self._known = means, _plan_cycle(truth, self.horizon or 1)
        return self._known[1]

    def alpha(self) -> float:
        """The planner has no proved approximation ratio."""
        return 0.0

    def alpha_on(self, truth: Problem) -> float:
        """The share of the LP's bound that the cycle planned on the true means earns on this problem."""
        bound = relaxation_bound(Task(instance_of(truth))).value
        value = evaluate(truth, self._full_information_cycle(truth, seed=0), cyclic=True)
        return float(np.clip(value / bound, 0, 1)) if bound > 0 else 1.0
