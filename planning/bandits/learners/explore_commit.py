"""Explore-then-commit for recharging payoffs (Papadigenopoulos, Caramanis and Shakkottai, 2022).

A recharging arm's mean reward depends on its *delay*, the number of rounds since its last play. The learner
first samples every arm at every delay. It then *commits*: it plays the paper's scheduler, Randomize-Then-
Interleave, on the estimated means. That scheduler gives each arm a period from an LP, and a random offset.

Both stages are played as *epochs*, each of which repeats one schedule. If the horizon is unknown, the learner
uses the doubling trick: it assumes a horizon, and when that has passed it starts afresh with twice as long.
"""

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

#: Without redrawn offsets, a commitment plans at most this many rounds and repeats them. The number has many
#: divisors (5040 is 7!), so that most arms' periods fit it exactly.
_MAX_PLANNED_ROUNDS = 40 * 5040
#: With redrawn offsets, it plans at most this many draws. Their mean has a fourteenth of the noise of one.
_MAX_PLANNED_DRAWS = 200
#: While some rewards have not come, a commitment lasts at least this many rounds, to repay solving the LP.
_SHORTEST_COMMITMENT = 100
#: Later in a run, such a commitment is longer: it lasts for the rounds so far, divided by this number.
_COMMITMENT_DIVISOR = 4


def samples_needed(arms: int, max_delay: int, k: int, horizon: int) -> int:
    """The default number of samples of each arm at each delay, when k arms are played per round.

    It is ⌈Λ/(2ε²)⌉, which by Hoeffding's inequality makes every estimate likely to be within ε. Here
    Λ = ln(2 · arms · max_delay · T) and ε = (cΛ/(2T))^(1/3), where T is the horizon, and c is the number of
    rounds in which every arm can be sampled once at every delay.
    """
    rounds_per_pass = sum(delay * math.ceil(arms / (k * delay)) for delay in range(1, max_delay + 1))
    log_term = math.log(2 * arms * max_delay * horizon)
    epsilon = math.cbrt(rounds_per_pass * log_term / (2 * horizon))
    return math.ceil(log_term / (2 * epsilon**2))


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
    supports = RECHARGING | HISTORY
    random_twin = True
    required = (Need("a recharging problem", lambda instance, _: not instance.blocks),)
    defaults: ClassVar[Mapping[str, Any]] = {
        "samples": None,
        "doubling": False,
        "first_horizon": 1024,
        "redraw": True,
    }
    reward_range = (-math.inf, math.inf)

    def _initialise(self) -> None:
        self._doubling = self.constants["doubling"] or self.horizon is None
        #: The horizon that the exploration is tuned for: the true one, or the one that doubling assumes.
        self._span = self.horizon or 1
        if self._doubling:
            self._span = whole_number(self.constants["first_horizon"], "first_horizon")
        if self.constants["samples"] is not None:
            whole_number(self.constants["samples"], "samples", most=MAX_HORIZON)
        super()._initialise()

    def _resume(self) -> None:
        """Drop the current epoch, and plan to explore for the samples that are still missing."""
        super()._resume()
        while self._doubling and self._span < self.round:
            self._span *= 2
        #: The round in which the assumed horizon ends, and the learner starts afresh.
        self._end = self.round + self._span if self._doubling else NEVER
        #: The epochs of exploration that are still to be played.
        self._to_explore = self._exploration_epochs()

    def _exploration_epochs(self) -> deque[Epoch]:
        """The epochs that bring every arm up to the wanted number of samples at every delay.

        For the delay d, the arms are split into batches of k·d. A batch is played in a cycle of d rounds,
        with at most k arms in each. The first pass of that cycle only sets the delays, so it is discarded.
        """
        arms, max_delay = self._counts.shape
        k = self.problem.k or 1  # It is always set, as this learner supports no other constraint.
        wanted = int(self.constants["samples"] or samples_needed(arms, max_delay, k, self._span))
        epochs: deque[Epoch] = deque()
        for delay in range(1, max_delay + 1):
            batch_size = k * delay
            for first_arm in range(0, arms, batch_size):
                batch = np.arange(first_arm, min(first_arm + batch_size, arms))
                missing = wanted - int(self._counts[batch, delay - 1].min())
                if missing > 0:
                    play_times = np.arange(len(batch)) % delay
                    cycle = Schedule(delay, play_times, batch)
                    epochs.append(Epoch(cycle, length=(1 + missing) * delay, warm_up=delay))
        return epochs

    def restart(self, problem: Problem, seed: int) -> None:
        super().restart(problem, seed)
        # `_block` is the current epoch, and only an epoch of exploration has a warm-up. Any other is dropped,
        # so that each run draws its offsets from its own seed.
        if not self._block.warm_up:
            super()._resume()  # This class's `_resume` would also plan the exploration again.

    def _indices(self) -> Floats:
        _, means = self._counts_and_means()
        return means

    def _next_epoch(self) -> Epoch:
        if self.round >= self._end:
            self._span *= 2
            self._counts[:] = 0
            self._sums[:] = 0
            self._resume()
        epoch = self._to_explore.popleft() if self._to_explore else self._commitment_epoch()
        return epoch._replace(length=min(epoch.length, self._end - self.round))

    def _commitment_epoch(self) -> Epoch:
        """An epoch that interleaves on the estimated means. It has no end unless rewards are awaited."""
        length = NEVER
        if any(self._awaited.values()):
            # The late rewards may change the estimates, so the learner plans again after a while.
            length = max(_SHORTEST_COMMITMENT, self.round // _COMMITMENT_DIVISOR)
        estimated = with_means(self.problem, self._indices())
        return Epoch(self._interleaved_schedule(estimated, self.seed, min(length, self._span)), length)

    def _interleaved_schedule(self, problem: Problem, seed: int, rounds: int) -> Schedule:
        """A schedule by Randomize-Then-Interleave for this many rounds, or a shorter one to be repeated."""
        instance = instance_of(problem)
        if self.constants["redraw"]:
            max_delay = self._counts.shape[1]
            rounds_per_draw = max_delay * math.ceil(math.cbrt(self.horizon or self._span))
            task = Task(instance, min(rounds, _MAX_PLANNED_DRAWS * rounds_per_draw), seed)
            outcome = interleave_with_redraws(task, rounds_per_draw)
        else:
            outcome = INTERLEAVE.run(Task(instance, min(rounds, _MAX_PLANNED_ROUNDS), seed))
        return cast(Schedule, outcome.schedule)

    def _full_information_cycle(self, truth: Problem, seed: int) -> Schedule:
        return self._interleaved_schedule(truth, seed, self.horizon or 1)

    def alpha(self) -> float:
        """The paper's guarantee for Randomize-Then-Interleave, γ_k = 1 − k^k/(e^k · k!)."""
        return gamma(self.problem.k or 1)
