"""Explore-then-commit for recharging payoffs (Papadigenopoulos, Caramanis and Shakkottai, 2022)."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from planning.bandits.environments.rewards import with_means
from planning.bandits.learners.epochs import Epoch, EpochLearner
from planning.model.features import HISTORY, RECHARGING, Need
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem, instance_of
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.schedulers.interleave import INTERLEAVE, interleave_with_redraws
from relaxations.extension import gamma

#: A longer commitment repeats these rounds. Many periods divide their number.
_LONGEST_COMMITMENT = 40 * 5040
#: In rounds, while rewards are awaited: enough to be worth solving the LP for.
_SHORTEST_COMMITMENT = 100
#: So many draws of the offsets are repeated, which leaves a fourteenth of the noise of one.
_DRAWS = 200


def samples_needed(size: int, width: int, k: int, horizon: int) -> int:
    """m = ⌈Λ/(2ε²)⌉, with Λ = ln(2·n·τmax·T) and ε = (cΛ/(2T))^(1/3), where one pass takes c rounds."""
    one_pass = sum(delay * math.ceil(size / (k * delay)) for delay in range(1, width + 1))
    level = math.log(2 * size * width * horizon)
    return math.ceil(level / (2 * math.cbrt(one_pass * level / (2 * horizon)) ** 2))


class ExploreThenCommit(EpochLearner):
    r"""Sample every arm at every delay, then run Randomize-Then-Interleave on the estimates.

    Rewards may be of any size. Its name in :func:`simulate` is "explore-then-commit" or "etc", and its
    full-information policy is the method "interleave". It treats withheld arms as :class:`Replanning` does.

    Parameters
    ----------
    problem : Recharging
        The arms, under a limit of k per round.
    horizon : int, optional
        The number of rounds :math:`T`, which sets how long to explore. Without it, `doubling` applies.
    seed, **constants
        As for :class:`UCBGreedy`.
    samples : int, optional
        The rewards to collect for each arm and delay. By default it grows as :math:`T^{2/3}`: see the notes.
    doubling : bool, default False
        Whether to ignore the horizon, and start afresh on horizons that double.
    first_horizon : int, default 1024
        The first of those, in rounds.
    redraw : bool, default True
        Whether to draw the offsets again every :math:`\tau_{\max} \sqrt[3]{T}` rounds. One draw can be lucky
        or not by a share of the whole reward, which drowns the regret.

    Notes
    -----
    For :math:`n` arms with :math:`\tau_{\max}` payoffs each, let :math:`\Lambda = \ln(2 n \tau_{\max} T)`. If
    one pass over all arms and delays takes :math:`c` rounds, the default number of samples is
    :math:`\lceil \Lambda / (2 \varepsilon^2) \rceil`, with :math:`\varepsilon = (c \Lambda / (2T))^{1/3}`.
    This tuning is the project's own, and exploration can outlast the horizon.

    References
    ----------
    Papadigenopoulos, Caramanis and Shakkottai (2022).

    Examples
    --------
    >>> import planning
    >>> problem = planning.Recharging([[0, 0], [0, 0]])
    >>> learner = planning.bandits.ExploreThenCommit(problem, horizon=1000, samples=1)
    >>> [learner.choose() for _ in range(4)]
    [['a0'], ['a0'], ['a1'], ['a1']]
    """

    name = "explore-then-commit"
    summary = "explore-then-commit, for recharging (Papadigenopoulos et al., 2022)"
    supports, random_twin = RECHARGING | HISTORY, True
    required = (Need("a recharging problem", lambda instance, _: not instance.blocks),)
    defaults: ClassVar[Mapping[str, Any]] = {
        "samples": None,
        "doubling": False,
        "first_horizon": 1024,
        "redraw": True,
    }
    reward_range = (-math.inf, math.inf)

    def _begin(self) -> None:
        self._doubling = self.constants["doubling"] or self.horizon is None
        self._span = (
            whole_number(self.constants["first_horizon"], "first_horizon")
            if self._doubling
            else self.horizon or 1
        )
        if self.constants["samples"] is not None:
            whole_number(self.constants["samples"], "samples", most=MAX_HORIZON)
        super()._begin()

    def _resume(self) -> None:
        """Explore for the samples that are still missing."""
        super()._resume()
        while self._doubling and self._span < self.round:
            self._span *= 2
        (size, width), k = self._counts.shape, self.problem.k or 1
        wanted = int(self.constants["samples"] or samples_needed(size, width, k, self._span))
        self._end = self.round + self._span if self._doubling else NEVER
        self._to_explore = deque(
            Epoch(Schedule(delay, np.arange(len(batch)) % delay, batch), (1 + missing) * delay, delay)
            for delay in range(1, width + 1)
            for batch in np.split(np.arange(size), np.arange(k * delay, size, k * delay))
            if (missing := wanted - int(self._counts[batch, delay - 1].min())) > 0
        )

    def restart(self, problem: Problem, seed: int) -> None:
        super().restart(problem, seed)
        if not self._block.discard:  # It has committed, and each run draws offsets of its own.
            super()._resume()

    def _indices(self) -> Floats:
        return self._seen()[1]

    def _next_epoch(self) -> Epoch:
        if self.round >= self._end:
            self._span *= 2
            self._counts[:], self._sums[:] = 0, 0
            self._resume()
        if self._to_explore:
            epoch = self._to_explore.popleft()
        else:
            # While rewards are awaited the estimates may change, so it commits for a while only.
            length = max(_SHORTEST_COMMITMENT, self.round // 4) if any(self._awaited.values()) else NEVER
            estimates = with_means(self.problem, self._indices())
            epoch = Epoch(self._interleaved(estimates, self.seed, min(length, self._span)), length)
        return epoch._replace(length=min(epoch.length, self._end - self.round))

    def _interleaved(self, problem: Problem, seed: int, rounds: int) -> Schedule:
        every = self._counts.shape[1] * math.ceil(math.cbrt(self.horizon or self._span))
        redraw = self.constants["redraw"]
        task = Task(
            instance_of(problem), min(rounds, _DRAWS * every if redraw else _LONGEST_COMMITMENT), seed
        )
        return cast(
            Schedule, (interleave_with_redraws(task, every) if redraw else INTERLEAVE.run(task)).schedule
        )

    def _informed(self, truth: Problem, seed: int) -> Schedule:
        return self._interleaved(truth, seed, self.horizon or 1)

    def alpha(self) -> float:
        return gamma(self.problem.k or 1)
