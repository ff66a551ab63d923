"""What the simulator asks of a policy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.environments.driving import legal_choice, rewards_of
from planning.bandits.environments.rewards import Range, checked_range, means_of, with_means
from planning.bandits.environments.world import World, record_live
from planning.bandits.learners.regret_bounds import BoundCurve, RegretBound, least_at_end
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

#: In rounds: long enough for a regret curve to bend, and over within a second.
DEFAULT_HORIZON = 10_000
#: Arms × rounds × lanes that take well under a second.
_STRETCH = 20_000_000


class UnsuitedError(InputError):
    """The policy does not take this problem, or these rewards. Another may."""

    def __init__(self, fault: str, mend: str = "see `banditplan simulate --help` for others") -> None:
        super().__init__(f"{fault}; {mend}")
        self.fault = fault


class Player(ABC):
    """A policy that the simulator can run. It reads only the problem's arms and rules, never its rewards."""

    name: ClassVar[str]
    summary: ClassVar[str]
    supports: ClassVar[Features] = RANDOM | CONSTRAINTS | HISTORY
    required: ClassVar[tuple[Need, ...]] = ()
    #: The constants that can be changed, with their defaults.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The lowest and highest reward that the learner accepts.
    reward_range: tuple[float, float] = (0.0, 1.0)
    #: The range that the user stated, if any.
    _stated: Range | None = None
    #: The rule is written for a range of this width. It sees rewards times `per_unit`, from `_low` up.
    #: They are never shifted, as an idle round must still be worth 0.
    _width: ClassVar[float] = 1.0
    per_unit = 1.0
    _low = 0.0
    # What the curves run over.
    axis = "round"
    # The full-information policy's plays depend on the seed even when delays are fixed.
    random_twin = False
    #: The paper's regret bounds, from the problem, the marks and the full-information policy's plays.
    _theorems: Callable[[Blocking, Floats, Ints], list[BoundCurve]] = staticmethod(lambda *_: [])
    # Runs spend nearly all of their time in compiled code, so threads will do.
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
            mend = "learn without them: --without-quotas, or problem.replace(quotas=())"
            raise InputError(f"every learner needs a problem without quotas; {mend}")
        if reason := refusal_reason(instance_of(problem), horizon, self.supports, self.required):
            raise UnsuitedError(f"the policy {self.name!r} {reason}")
        for key, value in constants.items():
            if key not in self.defaults:
                raise InputError(
                    f"the policy {self.name!r} has no constant {key!r}; {suggestion(key, self.defaults)}"
                )
            if type(self.defaults[key]) is bool:
                if not isinstance(value, bool | np.bool_):
                    raise InputError(f"{key} is {value!r}; use true or false")
                constants[key] = bool(value)
            if type(self.defaults[key]) is float:
                constants[key] = number(value, key, least=0)
        self.problem, self.horizon = problem, checked_horizon(horizon)
        self.seed, self.constants = whole_number(seed, "the seed", least=0), {**self.defaults, **constants}
        if reward_range is not None:
            low, high = self._stated = checked_range(reward_range)
            self.per_unit = self._width / (high - low)
            self._low = low * self.per_unit
            if math.isfinite(self.reward_range[1]):
                self.reward_range = low, high

    def keywords(self) -> dict[str, Any]:
        """The keywords that build a new policy like this one."""
        return self.constants | ({"reward_range": self._stated} if self._stated else {})

    def check_range(self, low: float, high: float, what: str) -> None:
        lower, upper = self.reward_range
        if not lower <= low <= high <= upper:
            fault = f"the policy {self.name!r} assumes rewards from {lower:g} to {upper:g}, but {what}"
            if math.isinf(high - low):
                raise UnsuitedError(fault)
            raise InputError(f"{fault}; rescale them, or give the learner reward_range=(low, high)")

    @abstractmethod
    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        """Play the horizon afresh in each lane. An `informed` run is the full-information policy's."""

    def play_live(self, policy: Any, problem: Problem, world: World, lane: int, seed: int) -> None:
        """Drive the `choose` and `observe` of a policy of this kind through one lane."""
        mark = 0
        for t in range(self.horizon or 0):
            policy.observe(rewards_of(problem, world, lane, t, legal_choice(policy, problem, world, lane, t)))
            mark = record_live(world, lane, mark, t + 1)

    def rounds_needed(self) -> int:
        """The horizon of a simulation that states none."""
        return DEFAULT_HORIZON

    def stretches(self, lanes: int) -> Iterator[tuple[int, int]]:
        """The horizon in pieces, between which Python can hear Ctrl-C."""
        horizon, step = self.horizon or 0, max(1, _STRETCH // (lanes * self.problem.size))
        return ((start, min(start + step, horizon)) for start in range(0, horizon, step))

    def alpha(self) -> float:
        """The ratio that the full-information policy is proved to reach, for α-regret; 0 if there is none."""
        claim = GREEDY.guarantee(instance_of(self.problem).for_horizon(None), None)
        return 1.0 if claim and never_blocks(self.problem) else claim.ratio if claim else 0.0

    def alpha_on(self, truth: Problem) -> float:
        """`alpha`, or 0 if these means are not of the kind that its proof needs."""
        forced_losses = self.constants.get("bases") and means_of(truth).min() < 0 and not never_blocks(truth)
        return 0.0 if forced_losses or not truth.rising else self.alpha()

    def marks(self, points: int) -> Floats:
        """Where the curves are sampled."""
        return np.unique(np.ceil(np.linspace(0, self.horizon or 1, points + 1)[1:]))

    def ceiling(self, truth: Problem, marks: Floats) -> Floats:
        """An upper bound on the expected reward up to each mark."""
        if self.constants.get("bases") and never_blocks(truth):
            means = means_of(truth)[:, 0]
            return float(means[best_basis(truth, means)].sum()) * marks
        return relaxation_bound(Task(instance_of(truth))).value * marks + head_starts(
            instance_of(truth), marks
        )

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
        greedy = play_rule(
            Task(instance_of(truth)), PriorityRule(truth.curves().pay), min(horizon, MAX_PERIOD)
        )
        plays = np.bincount(greedy.arms, minlength=truth.size)
        return least_at_end(self.regret_bounds(truth, np.array([float(horizon)]), plays))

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
        if self._low or instance_of(truth).history or self.constants != self.defaults:
            return []
        scaled = truth if self.per_unit == 1 else with_means(truth, means_of(truth) * self.per_unit)
        bounds = self._theorems(cast(Blocking, scaled), marks, twin_plays)
        return [bound._replace(values=bound.values / self.per_unit) for bound in bounds]


def best_basis(problem: Problem, weights: Floats) -> list[int]:
    return problem.constraint.best(weights + (1 - 2 * min(0, weights.min())))


def never_blocks(problem: Problem) -> bool:
    return isinstance(problem, Blocking) and problem.constraint.exact and bool(np.all(problem.delays == 1))
