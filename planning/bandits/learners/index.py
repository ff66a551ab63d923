"""Learners that give each arm an index, and play the oracle's best set of the free arms."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from banditplan_base.jit import bare_kernel, inlined, int64, unsigned
from planning.bandits.environments.world import World, pull, record
from planning.bandits.learners.beliefs import Beliefs, learn
from planning.bandits.learners.epochs import play_greedy
from planning.bandits.learners.learner import MeanLearner
from planning.model.problems import Problem
from planning.model.rules.history import NEVER
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import Stream, normal, substreams, uniform
from planning.schedulers.interleave import draw_offsets

#: Taking a few arms together saves reloading each lane's leader.
_ARMS_PER_PASS = 4
#: The KL index is found to this share of its bonus. The limit on steps only guards against a stall.
_NEWTON_STEPS = 60
UCB, BETA, NORMAL, KNOWN, KL, UNIFORM = range(6)


class IndexRule(NamedTuple):
    """UCB: min(mean + √(constant · ln t / samples), cap). KL: the level is constant · ln t.

    NORMAL: `constant` is the noise's deviation.
    """

    kind: int
    constant: float
    cap: float = math.inf
    #: Play a whole basis, even at a loss.
    bases: bool = False
    #: One arm per round, which needs no oracle.
    single: bool = False
    #: Offer an arm only once per delay.
    interleaved: bool = False
    #: Rewards lie from here to 1 more.
    low: float = 0.0


class _Lanes(NamedTuple):
    """Each lane's beliefs, random stream and next offers, and room to work in."""

    beliefs: Beliefs
    streams: Stream
    offers: Ints
    delays: Ints
    top: Floats
    sizes: Ints
    chosen: Ints
    arms: Ints
    weights: Floats
    out: Ints


@inlined
def _gamma(shape: float, streams: Stream, lane: int) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1 / 3
    while True:
        z = normal(streams, lane)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        u = 1 - uniform(streams, lane)
        if v > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d - d * v + d * math.log(v)):
            return d * v


@inlined
def _upper(beliefs: Beliefs, arm: int, lane: int, scale: float) -> float:
    return float(beliefs.means[arm, lane] + scale * beliefs.widths[arm, lane])


def kl_upper(mean: float, level: float) -> float:
    """The greatest q with kl(mean, q) ≤ level, by Newton's method on −ln(1 − q), where kl is convex."""
    if mean <= 0 or mean >= 1 or level <= 0:
        return 1.0 if mean >= 1 else mean if mean > 0 else -math.expm1(-level)
    entropy = -mean * math.log(mean) - (1 - mean) * math.log1p(-mean)
    x, pinsker = (level + entropy) / (1 - mean), mean + math.sqrt(level / 2)  # Both are too high.
    x = min(x, -math.log1p(-pinsker)) if pinsker < 1 else x
    for _ in range(_NEWTON_STEPS):
        q = -math.expm1(-x)
        step = ((1 - mean) * x - mean * math.log(q) - entropy - level) * q / max(q - mean, 1e-300)
        x -= max(step, 0.0)
        if step <= tolerances.KL_INDEX_STEP * (q - mean):
            break
    return -math.expm1(-x)


_kl_upper = inlined(kl_upper)


@inlined
def _other_index(rule: IndexRule, lanes: _Lanes, arm: int, lane: int, level: float) -> float:
    counts, means, widths = lanes.beliefs
    if rule.kind == UNIFORM:
        return 1 - uniform(lanes.streams, lane)
    if rule.kind == KL:
        if not counts[arm, lane]:
            return float(means[arm, lane])
        return rule.low + _kl_upper(means[arm, lane] - rule.low, level / counts[arm, lane])
    if rule.kind == NORMAL:
        return float(means[arm, lane] + rule.constant * widths[arm, lane] * normal(lanes.streams, lane))
    wins = counts[arm, lane] * max(0.0, means[arm, lane] - rule.low)
    good = _gamma(1 + wins, lanes.streams, lane)
    return rule.low + good / (good + _gamma(1 + max(0.0, counts[arm, lane] - wins), lanes.streams, lane))


@inlined
def _best_arms(rule: IndexRule, lanes: _Lanes, ready: Ints, t: int, scale: float) -> None:
    """One arm per round needs no oracle, and without branches the loop over lanes is vectorised."""
    top, chosen, floor = lanes.top, lanes.chosen, -np.inf if rule.bases else 0.0
    for lane in range(len(top)):
        top[lane] = floor
    for first in range(0, len(ready), _ARMS_PER_PASS):
        for lane in range(len(top)):
            best, leader = top[lane], chosen[0, lane]
            for ahead in range(_ARMS_PER_PASS):
                arm = unsigned(min(first + ahead, len(ready) - 1))
                value = _upper(lanes.beliefs, arm, lane, scale)
                value = value if ready[arm, lane] <= t else floor
                best, leader = value if value > best else best, arm if value > best else leader
            top[lane], chosen[0, lane] = best, leader
    for lane in range(len(top)):
        lanes.sizes[lane] = top[lane] > floor


@inlined
def _decide(rule: IndexRule, lanes: _Lanes, oracle: Handle | None, ready: Ints, t: int) -> None:
    """Each lane plays chosen[:sizes[lane], lane]. Without an oracle, that is its best arm."""
    other, level = rule.kind != UCB and rule.kind != KNOWN, rule.constant * math.log(t + 1)
    scale = math.sqrt(level) if rule.kind == UCB else 0.0
    if oracle is None:
        _best_arms(rule, lanes, ready, t, scale)
        return
    for lane in range(len(lanes.top)):
        count, lowest = int64(0), np.inf
        for arm in range(len(ready)):
            offered = not rule.interleaved or lanes.offers[arm, lane] == t
            lanes.offers[arm, lane] += lanes.delays[arm] * offered
            if offered and ready[arm, lane] <= t:
                index = (
                    _other_index(rule, lanes, arm, lane, level)
                    if other
                    else _upper(lanes.beliefs, arm, lane, scale)
                )
                lanes.arms[count], lanes.weights[count] = arm, min(index, rule.cap)
                lowest = min(lowest, index)
                count += 1
        if rule.bases and lowest <= 0:
            for j in range(count):
                lanes.weights[j] += 1 - 2 * lowest
        lanes.sizes[lane] = best_set(oracle, lanes.arms, lanes.weights, count, lanes.out)
        for j in range(lanes.sizes[lane]):
            lanes.chosen[j, lane] = lanes.arms[lanes.out[j]]


@bare_kernel
def _decide_live(rule: IndexRule, lanes: _Lanes, oracle: Handle | None, ready: Ints, t: int) -> None:
    _decide(rule, lanes, oracle, ready, t)


@bare_kernel
def _run(
    rule: IndexRule, lanes: _Lanes, oracle: Handle | None, world: World, start: int, stop: int, mark: int
) -> int:
    for t in range(start, stop):
        _decide(rule, lanes, oracle, world.ready, t)
        most = 0
        for lane in range(len(lanes.top)):
            most = max(most, lanes.sizes[lane])
        for j in range(most):
            for lane in range(len(lanes.top)):
                if j < lanes.sizes[lane]:
                    arm = unsigned(lanes.chosen[j, lane])
                    reward = pull(world, arm, unsigned(lane), t)
                    if rule.kind != KNOWN:
                        learn(lanes.beliefs, arm, unsigned(lane), reward)
        if world.marks[mark] <= t + 1:
            for lane in range(len(lanes.top)):
                record(world, lane, mark, t + 1.0)
            mark += 1
    return mark


class IndexLearner(MeanLearner):
    """A subclass supplies only its kind of index, or its whole `rule`."""

    _kind = UCB

    def rule(self) -> IndexRule:
        given = self.constants
        return IndexRule(self._kind, given.get("exploration", 0.0), bases=given.get("bases", False))

    def _lanes(self, seeds: Sequence[int]) -> _Lanes:
        size, count, delays = self.problem.size, len(seeds), self.problem.curves().min_age
        offers = np.zeros((size, count), np.int64)
        for lane, seed in enumerate(seeds if self.rule().interleaved else ()):
            offers[:, lane] = (-1 - draw_offsets([(1.0, delays)], np.random.default_rng(seed))[1]) % delays
        streams = substreams(seeds, 1)[0]
        per_lane = np.zeros(count), np.zeros(count, np.int64), np.zeros((size, count), np.int64)
        room = np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.int64)
        return _Lanes(Beliefs.blank(size, count), streams, offers, delays, *per_lane, *room)

    def _begin(self) -> None:
        self._state = self._lanes([self.seed])
        self._rule = self.rule()._replace(single=self.problem.k == 1, low=self._low)
        if self._rule.bases and not self.problem.constraint.matroid:
            raise InputError("bases need a matroid; drop that setting")

    def _oracle(self) -> AbstractContextManager[Handle | None]:
        rule = self._rule
        plain = rule.single and rule.kind == UCB and not rule.interleaved and rule.cap == math.inf
        return nullcontext() if plain else self.problem.constraint.oracle()

    def _decide(self, arms: Ints) -> Ints:
        ready = np.full((self.problem.size, 1), NEVER)
        ready[arms] = 0
        lanes = self._state._replace(beliefs=self._filled(self._state.beliefs))
        with self._oracle() as oracle:
            _decide_live(self._rule, lanes, oracle, ready, self.round)
        return self._state.chosen[: self._state.sizes[0], 0]

    @property
    def _reward_beliefs(self) -> Beliefs:
        return self._state.beliefs

    def _indices(self) -> Floats:
        return np.minimum(self._upper_bounds(self._rule.constant), self._rule.cap)

    def _resume(self) -> None:
        offers, delays = self._state.offers[:, 0], self._state.delays
        offers[:] = self.round + (offers - self.round) % delays

    def restart(self, problem: Problem, seed: int) -> None:
        super().restart(problem, seed)
        self._state = self._lanes([seed])._replace(beliefs=self._state.beliefs)
        self._state.offers[:] += self.round

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        lanes, rule, mark = self._lanes(seeds), self._rule, 0
        if informed and not self.problem.blocks:
            return play_greedy(self.problem, world, self.horizon or 1)
        if informed:
            lanes.beliefs.means[:] = world.means
            rule = rule._replace(kind=KNOWN, cap=math.inf)
        with self._oracle() as oracle:
            for start, stop in self.stretches(len(seeds)):
                mark = _run(rule, lanes, oracle, world, start, stop, mark)
