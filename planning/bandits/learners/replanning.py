"""A learner that plans again and again, with the searches behind `auto`, on optimistic estimates."""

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

#: In rounds. A shorter epoch would not repay a search, and takes a quick schedule.
_SEARCH_FROM = 500
#: The search's work, in the engine's units, grows with an epoch up to so many rounds.
_BUDGET, _EFFORT, _FULL_BUDGET_FROM = 1.5, 0.02, 50_000
#: In rounds. A longer cycle gains little, and takes longer to find.
_LONGEST_CYCLE = 2000
#: An epoch lasts at least twice its cycle, or twice this many rounds, so that planning is rare.
_SHORT_CYCLE = 50


def _planned(problem: Problem, rounds: int) -> Schedule:
    """A cycle for about this many rounds, with effort in proportion."""
    longest = int(np.clip(rounds, 4 * problem.curves().max_age.max(), _LONGEST_CYCLE))
    searches = BEAMS if rounds >= _SEARCH_FROM else ()
    recipe = Recipe(QUICK_SCHEDULES, searches, budget=_BUDGET * min(1.0, rounds / _FULL_BUDGET_FROM))
    return run_recipe(Task(instance_of(problem), max_period=longest, effort=_EFFORT), recipe).schedule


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

    name, summary = "replan", "plans again in growing epochs, on optimistic estimates"
    supports = RECHARGING | CONSTRAINT | HISTORY
    defaults: ClassVar[Mapping[str, Any]] = {"exploration": 0.25, "growth": 0.5}
    #: The true means that were last planned for, with the full-information cycle.
    _known: tuple[Floats, Schedule] | None = None

    def _length(self, cycle: Schedule) -> int:
        slots = np.minimum(gaps(cycle, cyclic=True), self._counts.shape[1]) - 1
        per_lap = np.zeros_like(self._counts)
        np.add.at(per_lap, (cycle.arms, slots), 1)
        laps = (np.maximum(self._counts, 2)[per_lap > 0] / per_lap[per_lap > 0]).min(initial=math.inf)
        shortest = 2 * max(self._counts.shape[1], min(len(cycle), _SHORT_CYCLE))
        return int(max(shortest, min(laps * len(cycle), self.constants["growth"] * self.round)))

    def _indices(self) -> Floats:
        return np.minimum(self._upper_bounds(self.constants["exploration"]), self._low + 1)

    def _next_epoch(self) -> Epoch:
        hopeful = with_means(self.problem, self._indices())
        cycle = _planned(hopeful, min(self.round, _SEARCH_FROM - 1))
        if (length := self._length(cycle)) >= _SEARCH_FROM:
            cycle = _planned(hopeful, length)
        return Epoch(cycle, self._length(cycle))

    def _informed(self, truth: Problem, seed: int) -> Schedule:
        if not (self._known and np.array_equal(self._known[0], means_of(truth))):
            self._known = means_of(truth), _planned(truth, self.horizon or 1)
        return self._known[1]

    def alpha(self) -> float:
        return 0.0

    def alpha_on(self, truth: Problem) -> float:
        """There is no guarantee in general: this is the share of the LP that the informed cycle earns."""
        rate = relaxation_bound(Task(instance_of(truth))).value
        value = evaluate(truth, self._informed(truth, 0), cyclic=True)
        return float(np.clip(value / rate, 0, 1)) if rate > 0 else 1.0
