"""The loop that all index learners share, for live use and for simulation.

In each round an *index learner* gives every free arm a score, its *index*, such as an upper confidence bound.
It then plays the feasible set of greatest total index, which it gets from the constraint's *oracle*. An arm
is *free* once its delay has passed. The learners themselves are in `ucb.py`, and differ in their `IndexRule`.

The kernels play several independent *runs* side by side. The run is the last axis of their arrays, so that
loops over runs can use vector instructions. Live use has one run. Rounds count from 0, and rewards are scaled
to a range of width 1. An *informed* run is given the true means, and is the baseline for the regret.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from banditplan_base.jit import bare_kernel, inlined, int64, unsigned
from planning.bandits.environments.world import World, pull, record_marks
from planning.bandits.learners.beliefs import Beliefs, learn
from planning.bandits.learners.epochs import play_greedy
from planning.bandits.learners.learner import MeanLearner
from planning.model.problems import Problem
from planning.model.rules.history import NEVER
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import Stream, normal, substreams, uniform
from planning.schedulers.interleave import draw_offsets

#: The search for the best arm takes this many arms at a time, to load and store each run's best less often.
_ARMS_PER_PASS = 4
#: Newton's method for the KL-UCB index takes at most this many steps. The limit only guards against a stall.
_MAX_NEWTON_STEPS = 60
#: A Newton step is divided by at least this, in case q has been rounded to the mean.
_LEAST_DIVISOR = 1e-300
#: The constant in Marsaglia and Tsang's quick test, which accepts most draws without taking logarithms.
_GAMMA_SQUEEZE = 0.0331
#: This number sets the learner's random streams apart from those of the simulated environment.
_LEARNER_STREAMS = 1

# The kinds of index, for an arm with n samples. The number c is `IndexRule.constant`.
#: The upper confidence bound, mean + √(c · ln t / n).
UCB = 0
#: A draw from the Beta posterior of the mean, for Thompson sampling.
BETA = 1
#: A draw from the normal posterior of the mean, where c is the standard deviation of a reward.
NORMAL = 2
#: The true mean. This gives the full-information policy, against which regret is measured.
KNOWN = 3
#: The greatest q with n · kl(mean, q) ≤ c · ln t, where kl is the divergence of two Bernoulli laws.
KL = 4
#: A uniform random number.
UNIFORM = 5


class IndexRule(NamedTuple):
    """The settings that tell one index learner from another."""

    #: One of the kinds of index above.
    kind: int
    constant: float
    #: A greater index is cut down to this.
    max_index: float = math.inf
    #: Whether to play a basis (a largest independent set) of the free arms, even if indices are negative.
    bases: bool = False
    #: Whether the only constraint is one play per round.
    one_arm_per_round: bool = False
    #: Whether an arm of delay d is considered only in every d-th round, which is called its turn.
    interleaved: bool = False
    #: The lower end of the range of the scaled rewards.
    low: float = 0.0


class _Lanes(NamedTuple):
    """The learner's state in each run, and scratch arrays. Users' pickles fix the name: a lane is a run."""

    beliefs: Beliefs
    #: One random stream for each run.
    streams: Stream
    #: Under an interleaved rule, the round of each arm's next turn, as arms × runs.
    next_turn: Ints
    delays: Ints
    #: Scratch space for each run's greatest index.
    best_index: Floats
    #: The decision: run r plays the arms `chosen[: chosen_count[r], r]`.
    chosen_count: Ints
    chosen: Ints
    #: Scratch space for one call of the oracle. It takes candidate arms and their weights, and writes the
    #: positions, among the candidates, of those that it picks.
    candidates: Ints
    weights: Floats
    picked: Ints


@inlined
def _draw_gamma(shape: float, streams: Stream, run: int) -> float:
    """Draw from the gamma distribution of a shape of at least 1, as in Marsaglia and Tsang (2000)."""
    d = shape - 1 / 3
    while True:
        z = normal(streams, run)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        u = 1 - uniform(streams, run)
        if v > 0 and (u < 1 - _GAMMA_SQUEEZE * z**4 or math.log(u) < z * z / 2 + d - d * v + d * math.log(v)):
            return d * v


@inlined
def _ucb_index(beliefs: Beliefs, arm: int, run: int, bonus_scale: float) -> float:
    """The index mean + bonus_scale/√n. An arm without a sample has a huge mean, and so comes first."""
    return float(beliefs.means[arm, run] + bonus_scale * beliefs.widths[arm, run])


def kl_upper(mean: float, level: float) -> float:
    """The greatest q with kl(mean, q) ≤ level.

    The divergence is convex in x = −ln(1 − q), so Newton's method on x converges if it starts above the root.
    """
    if mean >= 1:
        return 1.0
    if mean <= 0:
        return -math.expm1(-level)
    if level <= 0:
        return mean
    entropy = -mean * math.log(mean) - (1 - mean) * math.log1p(-mean)
    # Here kl = (1 − mean) · x − mean · ln q − entropy. Dropping the middle term gives one start above the
    # root, and Pinsker's inequality gives another.
    x = (level + entropy) / (1 - mean)
    pinsker_q = mean + math.sqrt(level / 2)
    if pinsker_q < 1:
        x = min(x, -math.log1p(-pinsker_q))
    for _ in range(_MAX_NEWTON_STEPS):
        q = -math.expm1(-x)
        excess = (1 - mean) * x - mean * math.log(q) - entropy - level
        step = excess * q / max(q - mean, _LEAST_DIVISOR)
        x -= max(step, 0.0)
        if step <= tolerances.KL_INDEX_STEP * (q - mean):
            break
    return -math.expm1(-x)


_compiled_kl_upper = inlined(kl_upper)


@inlined
def _random_or_kl_index(rule: IndexRule, state: _Lanes, arm: int, run: int, level: float) -> float:
    """An arm's index of the kind UNIFORM, KL, NORMAL or BETA. `level` is c · ln t."""
    counts, means, widths = state.beliefs
    if rule.kind == UNIFORM:
        # The index must be above 0, or the oracle would leave the arm out.
        return 1 - uniform(state.streams, run)
    if rule.kind == KL:
        if not counts[arm, run]:
            return float(means[arm, run])  # This is huge before the first sample.
        return rule.low + _compiled_kl_upper(means[arm, run] - rule.low, level / counts[arm, run])
    if rule.kind == NORMAL:
        return float(means[arm, run] + rule.constant * widths[arm, run] * normal(state.streams, run))
    # If X and Y are gamma variables of the shapes a and b, then X/(X + Y) has the law Beta(a, b).
    successes = counts[arm, run] * max(0.0, means[arm, run] - rule.low)
    x = _draw_gamma(1 + successes, state.streams, run)
    failures = max(0.0, counts[arm, run] - successes)
    y = _draw_gamma(1 + failures, state.streams, run)
    return rule.low + x / (x + y)


@inlined
def _choose_single_arms(rule: IndexRule, state: _Lanes, free_from: Ints, t: int, bonus_scale: float) -> None:
    """In each run, choose the free arm of greatest UCB index, if that index is worth playing.

    This is the simulator's hottest loop. It uses conditional expressions in place of branches, so that the
    loop over runs is vectorised.
    """
    best_index = state.best_index
    chosen = state.chosen
    threshold = -np.inf if rule.bases else 0.0  # An arm is played only if its index is above this.
    for run in range(len(best_index)):
        best_index[run] = threshold
    for first_arm in range(0, len(free_from), _ARMS_PER_PASS):
        for run in range(len(best_index)):
            best = best_index[run]
            best_arm = chosen[0, run]
            for offset in range(_ARMS_PER_PASS):
                # The last pass repeats the last arm, so that every pass has the same length.
                arm = unsigned(min(first_arm + offset, len(free_from) - 1))
                index = _ucb_index(state.beliefs, arm, run, bonus_scale)
                index = index if free_from[arm, run] <= t else threshold
                best_arm = arm if index > best else best_arm
                best = index if index > best else best
            best_index[run] = best
            chosen[0, run] = best_arm
    for run in range(len(best_index)):
        state.chosen_count[run] = 1 if best_index[run] > threshold else 0


@inlined
def _choose_arms(rule: IndexRule, state: _Lanes, oracle: Handle | None, free_from: Ints, t: int) -> None:
    """Decide round t in every run, and write the decision to `state.chosen` and `state.chosen_count`.

    `free_from` is the first round in which each arm is free, as arms × runs. Without an oracle, each run
    plays at most one arm. The oracle is an argument by itself so that Numba prunes the branch not taken.
    """
    is_random_or_kl = rule.kind != UCB and rule.kind != KNOWN
    level = rule.constant * math.log(t + 1)
    bonus_scale = math.sqrt(level) if rule.kind == UCB else 0.0
    if oracle is None:
        _choose_single_arms(rule, state, free_from, t, bonus_scale)
        return
    for run in range(len(state.best_index)):
        count = int64(0)
        lowest_index = np.inf
        for arm in range(len(free_from)):
            has_turn = not rule.interleaved or state.next_turn[arm, run] == t
            # A turn moves the next one on by the delay. The product avoids a branch in this hot loop.
            state.next_turn[arm, run] += state.delays[arm] * has_turn
            if has_turn and free_from[arm, run] <= t:
                if is_random_or_kl:
                    index = _random_or_kl_index(rule, state, arm, run, level)
                else:
                    index = _ucb_index(state.beliefs, arm, run, bonus_scale)
                state.candidates[count] = arm
                state.weights[count] = min(index, rule.max_index)
                lowest_index = min(lowest_index, index)
                count += 1
        if rule.bases and lowest_index <= 0:
            # The oracle leaves out weights ≤ 0, so all are made positive. That adds the same to every basis.
            for j in range(count):
                state.weights[j] += 1 - 2 * lowest_index
        state.chosen_count[run] = best_set(oracle, state.candidates, state.weights, count, state.picked)
        for j in range(state.chosen_count[run]):
            state.chosen[j, run] = state.candidates[state.picked[j]]


@bare_kernel
def _choose_arms_live(rule: IndexRule, state: _Lanes, oracle: Handle | None, free_from: Ints, t: int) -> None:
    """Call `_choose_arms` for Python, which cannot call an inlined function."""
    _choose_arms(rule, state, oracle, free_from, t)


@bare_kernel
def _simulate_rounds(
    rule: IndexRule, state: _Lanes, oracle: Handle | None, world: World, start: int, stop: int, next_mark: int
) -> int:
    """Choose, play and learn in the rounds from `start` to before `stop`, in every run.

    The total reward is recorded at the rounds `world.marks`. `next_mark` is the index of the first of those
    that is still to come, and its new value is returned.
    """
    for t in range(start, stop):
        _choose_arms(rule, state, oracle, world.free_from, t)
        most_plays = 0
        for run in range(len(state.best_index)):
            most_plays = max(most_plays, state.chosen_count[run])
        for j in range(most_plays):
            for run in range(len(state.best_index)):
                if j < state.chosen_count[run]:
                    arm = unsigned(state.chosen[j, run])
                    reward = pull(world, arm, unsigned(run), t)
                    if rule.kind != KNOWN:
                        learn(state.beliefs, arm, unsigned(run), reward)
        # The marks are distinct whole numbers, so a round reaches at most one.
        if world.marks[next_mark] <= t + 1:
            for run in range(len(state.best_index)):
                record_marks(world, run, next_mark, t + 1.0)
            next_mark += 1
    return next_mark


class IndexLearner(MeanLearner):
    """The base class of the index learners. A subclass sets `_kind`, or overrides `rule`."""

    _kind = UCB

    def rule(self) -> IndexRule:
        """The learner's settings. `_initialise` adds those that depend on the problem and reward range."""
        exploration = self.constants.get("exploration", 0.0)
        return IndexRule(self._kind, exploration, bases=self.constants.get("bases", False))

    def _new_state(self, seeds: Sequence[int]) -> _Lanes:
        """The state before any play, with one run for each seed."""
        arms = self.problem.size
        runs = len(seeds)
        delays = self.problem.curves().min_age
        next_turn = np.zeros((arms, runs), np.int64)
        if self.rule().interleaved:
            for run, seed in enumerate(seeds):
                # The offsets are those that the interleaving schedulers draw, when the periods are the delays
                # with probability 1. An arm has its turns when t + 1 + offset is a multiple of its delay.
                _, offsets = draw_offsets([(1.0, delays)], np.random.default_rng(seed))
                next_turn[:, run] = (-1 - offsets) % delays
        return _Lanes(
            beliefs=Beliefs.blank(arms, runs),
            streams=substreams(seeds, _LEARNER_STREAMS)[0],
            next_turn=next_turn,
            delays=delays,
            best_index=np.zeros(runs),
            chosen_count=np.zeros(runs, np.int64),
            chosen=np.zeros((arms, runs), np.int64),
            candidates=np.zeros(arms, np.int64),
            weights=np.zeros(arms),
            picked=np.zeros(arms, np.int64),
        )

    def _initialise(self) -> None:
        self._state = self._new_state([self.seed])
        self._rule = self.rule()._replace(one_arm_per_round=self.problem.k == 1, low=self._low)
        if self._rule.bases and not self.problem.constraint.matroid:
            raise InputError("bases need a matroid; drop that setting")

    def _oracle(self) -> AbstractContextManager[Handle | None]:
        """A context that holds the constraint's oracle, or None if `_choose_single_arms` will do."""
        rule = self._rule
        is_plain_ucb = rule.kind == UCB and not rule.interleaved and rule.max_index == math.inf
        if rule.one_arm_per_round and is_plain_ucb:
            return nullcontext()
        return self.problem.constraint.oracle()

    def _decide(self, available: Ints) -> Ints:
        free_from = np.full((self.problem.size, 1), NEVER)
        free_from[available] = 0
        state = self._state._replace(beliefs=self._imputed_beliefs(self._state.beliefs))
        with self._oracle() as oracle:
            _choose_arms_live(self._rule, state, oracle, free_from, self.round)
        return state.chosen[: state.chosen_count[0], 0]

    @property
    def _reward_beliefs(self) -> Beliefs:
        return self._state.beliefs

    def _indices(self) -> Floats:
        return np.minimum(self._upper_bounds(self._rule.constant), self._rule.max_index)

    def _resume(self) -> None:
        """Move each arm's next turn, by whole delays, to the first that is not before the present round."""
        next_turn = self._state.next_turn[:, 0]
        next_turn[:] = self.round + (next_turn - self.round) % self._state.delays

    def restart(self, problem: Problem, seed: int) -> None:
        super().restart(problem, seed)
        self._state = self._new_state([seed])._replace(beliefs=self._state.beliefs)
        self._state.next_turn[:] += self.round

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        if informed and not self.problem.blocks:
            # A recharging arm's mean depends on its age, which one index for each arm cannot express.
            play_greedy(self.problem, world, self.horizon or 1)
            return
        state = self._new_state(seeds)
        rule = self._rule
        if informed:
            state.beliefs.means[:] = world.means
            rule = rule._replace(kind=KNOWN, max_index=math.inf)
        next_mark = 0
        with self._oracle() as oracle:
            # The horizon is played in stretches, which are shorter for more runs, so that Ctrl-C is handled.
            for start, stop in self.stretches(len(seeds)):
                next_mark = _simulate_rounds(rule, state, oracle, world, start, stop, next_mark)
