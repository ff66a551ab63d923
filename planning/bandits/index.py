"""Learners that give each arm an index, and play the oracle's best set of the free arms."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planning.bandits.learner import Beliefs, Learner, learn, learn_live
from planning.bandits.world import World, pull, record
from planning.model.evaluate import NEVER
from planning.runtime.native import Handle, best_set
from planning.runtime.stream import Stream, normal, substreams, uniform
from planning.schedulers.interleave import draw_offsets
from relaxations.arrays import Floats, InputError, Ints
from relaxations.compiled import bare_kernel, inlined, unsigned

#: The index of an arm without a sample, unless the index is capped below it.
_UNTRIED = 1e12
#: Taking a few arms together saves reloading each lane's leader.
_ARMS_PER_PASS = 4
UCB, BETA, NORMAL, KNOWN = range(4)


class IndexRule(NamedTuple):
    """UCB: min(mean + √(constant · ln t / samples), cap). NORMAL: `constant` is the noise's deviation."""

    kind: int
    constant: float
    cap: float = math.inf
    #: Play a whole basis, even at a loss.
    bases: bool = False
    #: One arm per round, which needs no oracle.
    single: bool = False
    #: Offer an arm only once per delay.
    interleaved: bool = False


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


@inlined
def _sampled(rule: IndexRule, lanes: _Lanes, arm: int, lane: int) -> float:
    counts, means, widths = lanes.beliefs
    if rule.kind == NORMAL:
        return float(means[arm, lane] + rule.constant * widths[arm, lane] * normal(lanes.streams, lane))
    wins = counts[arm, lane] * means[arm, lane]
    good = _gamma(1 + wins, lanes.streams, lane)
    return good / (good + _gamma(1 + max(0.0, counts[arm, lane] - wins), lanes.streams, lane))


@bare_kernel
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


@bare_kernel
def _decide(rule: IndexRule, lanes: _Lanes, oracle: Handle, ready: Ints, t: int) -> None:
    """Each lane plays chosen[:sizes[lane], lane]."""
    sampling = rule.kind in (BETA, NORMAL)
    scale = math.sqrt(rule.constant * math.log(t + 1)) if rule.kind == UCB else 0.0
    if rule.single and not sampling and not rule.interleaved and rule.cap == np.inf:
        _best_arms(rule, lanes, ready, t, scale)
        return
    for lane in range(len(lanes.top)):
        count, lowest = 0, np.inf
        for arm in range(len(ready)):
            offered = not rule.interleaved or lanes.offers[arm, lane] == t
            lanes.offers[arm, lane] += lanes.delays[arm] * offered
            if offered and ready[arm, lane] <= t:
                index = (
                    _sampled(rule, lanes, arm, lane) if sampling else _upper(lanes.beliefs, arm, lane, scale)
                )
                lanes.arms[count], lanes.weights[count], lowest = (
                    arm,
                    min(index, rule.cap),
                    min(lowest, index),
                )
                count += 1
        if rule.bases and lowest <= 0:
            for j in range(count):
                lanes.weights[j] += 1 - 2 * lowest
        lanes.sizes[lane] = best_set(oracle, lanes.arms, lanes.weights, count, lanes.out)
        for j in range(lanes.sizes[lane]):
            lanes.chosen[j, lane] = lanes.arms[lanes.out[j]]


@bare_kernel
def _run(
    rule: IndexRule, lanes: _Lanes, oracle: Handle, world: World, start: int, stop: int, mark: int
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


class IndexLearner(Learner):
    """A subclass supplies only its `rule`."""

    @abstractmethod
    def rule(self) -> IndexRule: ...

    def _lanes(self, seeds: Sequence[int]) -> _Lanes:
        size, count, delays = self.problem.size, len(seeds), self.problem.curves().first
        offers = np.zeros((size, count), np.int64)
        for lane, seed in enumerate(seeds if self.rule().interleaved else ()):
            offers[:, lane] = (-1 - draw_offsets([(1.0, delays)], np.random.default_rng(seed))[1]) % delays
        streams = substreams(seeds, 1)[0]
        per_lane = np.zeros(count), np.zeros(count, np.int64), np.zeros((size, count), np.int64)
        room = np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.int64)
        return _Lanes(Beliefs.blank(size, count, _UNTRIED), streams, offers, delays, *per_lane, *room)

    def _begin(self) -> None:
        self._state, self._rule = self._lanes([self.seed]), self.rule()._replace(single=self.problem.k == 1)
        if self._rule.bases and not self.problem.constraint.matroid:
            raise InputError("bases need a matroid; drop that setting")

    def _decide(self, arms: Ints) -> Ints:
        ready = np.full((self.problem.size, 1), NEVER)
        ready[arms] = 0
        with self.problem.constraint.oracle() as oracle:
            _decide(self._rule, self._state, oracle, ready, self.round)
        return self._state.chosen[: self._state.sizes[0], 0]

    def _learn(self, arms: Ints, rewards: Floats) -> None:
        learn_live(self._state.beliefs, arms, rewards)

    def run(self, world: World, seeds: Sequence[int], *, informed: bool) -> None:
        lanes, rule, mark = self._lanes(seeds), self._rule, 0
        if informed:
            lanes.beliefs.means[:] = world.means
            rule = rule._replace(kind=KNOWN, cap=math.inf)
        with self.problem.constraint.oracle() as oracle:
            for start, stop in self.stretches(len(seeds)):
                mark = _run(rule, lanes, oracle, world, start, stop, mark)
