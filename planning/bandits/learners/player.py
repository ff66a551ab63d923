"""The interface between the simulator and a learner: its constants, its reward range, and its baselines.

A learner's *full-information policy* is the same rule, given the true mean rewards, and its *regret* is what
it earns less than that policy. Its *α-regret* is measured against α times the optimum, where α is that
policy's approximation ratio. A `World` is the simulated environment of several independent *runs*. The
*marks* are the points at which a run's total reward is recorded.

A learner's formulas assume that rewards lie in a range of a fixed width, usually 1. If the user states
another range, rewards are multiplied by `per_unit` to give it that width. They are never shifted, as an idle
round must still be worth 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.environments.driving import legal_choice, play_arms
from planning.bandits.environments.rewards import Range, checked_range, means_of, with_means
from planning.bandits.environments.world import World, record_marks_in_python
from planning.bandits.learners.regret_bounds import BoundCurve, RegretBound, least_final_bound
from planning.model.features import CONSTRAINTS, HISTORY, RANDOM, Features, Need, refusal_reason
from planning.model.inputs.fields import number
from planning.model.inputs.names import suggestion
from planning.model.limits import MAX_PERIOD, checked_horizon
from planning.model.problems import Blocking, Problem, instance_of
from planning.model.solver_protocol import Task
from planning.relaxation.solve import relaxation_bound
from planning.schedulers.greedy import GREEDY
from planning.schedulers.guarantees import head_starts
from planning.schedulers.playing.rollout import PriorityRule, play_rule

#: The default number of rounds. It is enough for a regret curve to flatten, and takes under a second.
DEFAULT_HORIZON = 10_000
#: One call of a compiled loop covers about this many arms × rounds × runs, which takes well under a second.
_WORK_PER_CALL = 20_000_000


class UnsuitedError(InputError):
    """This policy does not accept the problem or its rewards, but another may."""

    def __init__(self, fault: str, advice: str = "see `banditplan simulate --help` for others") -> None:
        super().__init__(f"{fault}; {advice}")
        #: The message without the advice, so that the simulator can give better advice.
        self.fault = fault


class Player(ABC):
    """A policy that the simulator can run. It reads only the problem's arms and rules, never its rewards."""

    name: ClassVar[str]
    summary: ClassVar[str]
    # The features that a problem may have, and the conditions that it must meet.
    supports: ClassVar[Features] = RANDOM | CONSTRAINTS | HISTORY
    required: ClassVar[tuple[Need, ...]] = ()
    #: The constants that can be changed, with their defaults.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The lowest and highest reward that the learner accepts.
    reward_range: tuple[float, float] = (0.0, 1.0)
    #: The range of rewards that the user stated, if any.
    _stated: Range | None = None
    # The factor that scales the user's rewards.
    per_unit = 1.0
    #: The lower end of the range of the scaled rewards.
    _low = 0.0
    #: The width of that range.
    _range_width: ClassVar[float] = 1.0
    # The quantity that the marks measure, which is the horizontal axis of the regret curves.
    axis = "round"
    # Whether the full-information policy's plays depend on the seed even when delays are fixed.
    random_twin = False
    #: Computes the regret bounds of the learner's paper, from the problem, the marks, and how often the
    #: full-information policy plays each arm. By default there are none.
    _paper_bounds: Callable[[Blocking, Floats, Ints], list[BoundCurve]] = staticmethod(lambda *_: [])
    # Whether runs spend nearly all their time in compiled code, so that threads can run them in parallel.
    threaded: ClassVar[bool] = True

    def __init__(
        self,
        problem: Problem,
        horizon: int | None = None,
        seed: int = 0,
        *,
        reward_range: Sequence[float] | None = None,
        **constants: Any,
    ) -> None:
        if instance_of(problem).quotas:
            advice = "learn without them: --without-quotas, or problem.replace(quotas=())"
            raise InputError(f"every learner needs a problem without quotas; {advice}")
        if problem.factors:
            raise InputError("no learner takes factors; leave them out, as problem.replace(factors={}) does")
        if reason := refusal_reason(instance_of(problem), horizon, self.supports, self.required):
            raise UnsuitedError(f"the policy {self.name!r} {reason}")
        constants = {key: self._checked_constant(key, value) for key, value in constants.items()}
        self.problem = problem
        self.horizon = checked_horizon(horizon)
        self.seed = whole_number(seed, "the seed", least=0)
        self.constants = {**self.defaults, **constants}
        if reward_range is not None:
            self._stated = checked_range(reward_range)
            low, high = self._stated
            self.per_unit = self._range_width / (high - low)
            self._low = low * self.per_unit
            # A learner that accepts unbounded rewards uses the range for scaling only.
            if math.isfinite(self.reward_range[1]):
                self.reward_range = low, high

    def _checked_constant(self, key: str, value: Any) -> Any:
        """Check a constant whose default is a bool or a float. A subclass checks any other kind itself."""
        if key not in self.defaults:
            raise InputError(
                f"the policy {self.name!r} has no constant {key!r}; {suggestion(key, self.defaults)}"
            )
        if type(self.defaults[key]) is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{key} is {value!r}; use true or false")
            return bool(value)
        if type(self.defaults[key]) is float:
            return number(value, key, least=0)
        return value

    @property
    def _range_middle(self) -> float:
        """The middle of the range of the scaled rewards."""
        return self._low + self._range_width / 2

    def keywords(self) -> dict[str, Any]:
        """The keywords that build a new policy like this one."""
        if self._stated is None:
            return dict(self.constants)
        return self.constants | {"reward_range": self._stated}

    def check_range(self, low: float, high: float, what: str) -> None:
        """Refuse rewards from `low` to `high` unless the learner accepts them. `what` describes them."""
        lower, upper = self.reward_range
        if not lower <= low <= high <= upper:
            fault = f"the policy {self.name!r} assumes rewards from {lower:g} to {upper:g}, but {what}"
            if math.isinf(high - low):
                raise UnsuitedError(fault)
            raise InputError(f"{fault}; rescale them, or give the learner reward_range=(low, high)")

    @abstractmethod
    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        """Play the whole horizon in each of the world's runs, starting with nothing learnt.

        There is one seed for each run. If `informed` is true, the full-information policy plays instead.
        """

    def play_live(self, policy: Any, problem: Problem, world: World, lane: int, seed: int) -> None:
        """Play the run numbered `lane` in Python, through the `choose` and `observe` of a user's policy."""
        next_mark = 0
        for t in range(self.horizon or 0):
            arms = legal_choice(policy, problem, world, lane, t)
            policy.observe(play_arms(problem, world, lane, t, arms))
            next_mark = record_marks_in_python(world, lane, next_mark, t + 1)

    def rounds_needed(self) -> int:
        """The horizon to simulate if the user states none."""
        return DEFAULT_HORIZON

    def stretches(self, lanes: int) -> Iterator[tuple[int, int]]:
        """Split the horizon into (start, stop) pairs, so that Ctrl-C is handled between compiled calls.

        `lanes` is the time that one round takes, as a number of side-by-side runs of a UCB learner.
        """
        horizon = self.horizon or 0
        length = max(1, _WORK_PER_CALL // (lanes * self.problem.size))
        return ((start, min(start + length, horizon)) for start in range(0, horizon, length))

    def alpha(self) -> float:
        """The ratio that the full-information policy is proved to reach, for α-regret; 0 if there is none."""
        # By default that policy is greedy. The horizon None asks for its guarantee in the long run.
        guarantee = GREEDY.guarantee(instance_of(self.problem).for_horizon(None), None)
        if guarantee is None:
            return 0.0
        return 1.0 if _rounds_are_independent(self.problem) else guarantee.ratio

    def alpha_on(self, truth: Problem) -> float:
        """`alpha`, or 0 if its proof does not cover the problem `truth`, which has the true means.

        The proof needs payoffs that do not fall with an arm's age. Where arms block, it also fails if the
        constant `bases` forces plays of negative mean.
        """
        must_play_at_a_loss = self.constants.get("bases") and means_of(truth).min() < 0
        if must_play_at_a_loss and not _rounds_are_independent(truth):
            return 0.0
        return self.alpha() if truth.rising else 0.0

    def marks(self, points: int) -> Floats:
        """At most this many evenly spaced marks, of which the last is the end of the run."""
        return np.unique(np.ceil(np.linspace(0, self.horizon or 1, points + 1)[1:]))

    def ceiling(self, truth: Problem, marks: Floats) -> Floats:
        """An upper bound on any policy's expected reward up to each mark, under the true means."""
        if self.constants.get("bases") and _rounds_are_independent(truth):
            means = means_of(truth)[:, 0]
            return float(means[best_basis(truth, means)].sum()) * marks
        # The LP bounds the long-run reward per round. The head start is what a finite horizon can add to it.
        instance = instance_of(truth)
        return relaxation_bound(Task(instance)).value * marks + head_starts(instance, marks)

    def regret_bound(self, truth: Problem, horizon: int) -> RegretBound | None:
        """The bound on this learner's regret that its paper proves, or the least if there are several.

        Only :class:`UCBGreedy`, :class:`InterleavedUCB` and :class:`CBBSDUCB` have one. It needs the default
        constants, a range of rewards that starts at 0, and no history.

        Parameters
        ----------
        truth : Blocking
            The problem with its true mean rewards.
        horizon : int
            The number of rounds.

        Returns
        -------
        RegretBound or None
            Its `value`, its `source`, and as `regret` the name of the :class:`Simulation` curve it bounds.
            None if no bound applies.
        """
        # A bound may depend on which arms greedy plays, given the true means. At most `MAX_PERIOD` rounds
        # are played to find out.
        greedy_rule = PriorityRule(truth.curves().pay)
        greedy_schedule = play_rule(Task(instance_of(truth)), greedy_rule, min(horizon, MAX_PERIOD))
        plays = np.bincount(greedy_schedule.arms, minlength=truth.size)
        return least_final_bound(self.regret_bounds(truth, np.array([float(horizon)]), plays))

    def regret_bounds(self, truth: Problem, marks: Floats, twin_plays: Ints) -> list[BoundCurve]:
        """Every form of :meth:`regret_bound`, as a curve in your units.

        Parameters
        ----------
        truth : Blocking
            The problem with its true mean rewards.
        marks : array of float
            The rounds at which to give the bounds.
        twin_plays : array of int
            How often the full-information policy plays each arm.

        Returns
        -------
        list of BoundCurve
            As in a simulation's `paper_curves`.
        """
        if self._low != 0 or instance_of(truth).history or self.constants != self.defaults:
            return []
        scaled = truth if self.per_unit == 1 else with_means(truth, means_of(truth) * self.per_unit)
        bounds = self._paper_bounds(cast(Blocking, scaled), marks, twin_plays)
        return [bound._replace(values=bound.values / self.per_unit) for bound in bounds]


def best_basis(problem: Problem, weights: Floats) -> list[int]:
    """The basis of greatest weight in the problem's matroid, even if some of its weights are negative."""
    # The oracle leaves out arms of weight ≤ 0, so all are made positive. That adds the same to every basis.
    shift = 1 - 2 * min(0, weights.min())
    return problem.constraint.best(weights + shift)


def _rounds_are_independent(problem: Problem) -> bool:
    """Whether every delay is 1 and the oracle is exact, so that greedy is optimal."""
    return isinstance(problem, Blocking) and problem.constraint.exact and bool(np.all(problem.delays == 1))
