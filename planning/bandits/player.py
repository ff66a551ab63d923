"""What the simulator asks of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from planning.bandits.regret_bounds import RegretBound
from planning.bandits.world import World
from planning.bounds.relaxation import relax
from planning.model.fields import number
from planning.model.limits import checked_horizon
from planning.model.method import BLOCKING, NO_QUOTAS, Need, Task, needs
from planning.model.names import suggestion
from planning.model.problems import Blocking, Problem, checked_problem
from planning.schedulers.greedy import GREEDY
from planning.schedulers.guarantees import head_start
from relaxations.arrays import Floats, InputError
from relaxations.checks import whole


class Player(ABC):
    """A policy that the simulator can run. It reads only the problem's arms and rules, never its rewards."""

    name: ClassVar[str]
    summary: ClassVar[str]
    required: ClassVar[tuple[Need, ...]] = (BLOCKING,)
    #: The constants that can be changed, with their defaults.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: The rewards that the confidence bounds assume.
    reward_range: tuple[float, float] = (0.0, 1.0)
    #: What the curves run over.
    axis: ClassVar[str] = "round"
    #: The twin's plays depend on the seed even when delays are fixed.
    random_twin: ClassVar[bool] = False
    #: Runs spend nearly all of their time in compiled code, so threads will do.
    threaded: ClassVar[bool] = True

    def __init__(self, problem: Problem, horizon: int | None = None, seed: int = 0, **constants: Any) -> None:
        if reason := needs(NO_QUOTAS, *self.required)(checked_problem(problem), horizon):
            raise InputError(
                f"the policy {self.name!r} {reason}; see `banditplan simulate --help` for others"
            )
        for key, value in constants.items():
            if key not in self.defaults:
                raise InputError(
                    f"the policy {self.name!r} has no constant {key!r}; {suggestion(key, self.defaults)}"
                )
            if type(self.defaults[key]) is bool and not isinstance(value, bool):
                raise InputError(f"{key} is {value!r}; use true or false")
            if type(self.defaults[key]) is float:
                constants[key] = number(value, key, least=0)
        self.problem, self.horizon = problem, checked_horizon(horizon)
        self.seed, self.constants = whole(seed, "the seed", least=0), {**self.defaults, **constants}

    def check_range(self, low: float, high: float, what: str) -> None:
        least, most = self.reward_range
        if not least <= low <= high <= most:
            raise InputError(
                f"the policy {self.name!r} assumes rewards from {least:g} to {most:g}, but {what}; "
                "rescale them (--scale), or use a policy for unbounded rewards: cucb, escb or thompson"
            )

    @abstractmethod
    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        """Play the horizon afresh in each lane. An `informed` run is the twin that knows the means."""

    def stretches(self, lanes: int) -> Iterator[tuple[int, int]]:
        """The horizon in pieces, between which Python can hear Ctrl-C."""
        horizon, step = self.horizon or 0, max(1, 20_000_000 // (lanes * self.problem.size))
        return ((start, min(start + step, horizon)) for start in range(0, horizon, step))

    def alpha(self) -> float:
        """The ratio that the twin is proved to reach, for α-regret; 0 if there is none."""
        claim = GREEDY.guarantee(self.problem, None)
        return 1.0 if claim and never_blocks(self.problem) else claim.ratio if claim else 0.0

    def marks(self, points: int) -> Floats:
        """Where the curves are sampled."""
        return np.unique(np.ceil(np.linspace(0, self.horizon or 1, points + 1)[1:]))

    def ceiling(self, truth: Problem, marks: Floats) -> Floats:
        """An upper bound on the expected reward up to each mark."""
        rate = relax(Task(truth)).value
        return np.array([rate * t + head_start(truth, int(t)) for t in marks])

    def regret_bound(self, truth: Problem, horizon: int) -> RegretBound | None:
        """The paper's bound, where it has explicit constants and these are the paper's settings."""
        return None


def never_blocks(problem: Problem) -> bool:
    return isinstance(problem, Blocking) and problem.constraint.exact and bool(np.all(problem.delays == 1))
