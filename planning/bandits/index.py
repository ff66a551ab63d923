"""Learners that give each arm an index, and play the oracle's best set of the free arms."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planning.bandits.learner import Beliefs, Learner, learn, learn_live
from planning.bandits.world import World, pull, record
from planning.model.evaluate import NEVER
from planning.model.native import Handle, best_set
from planning.model.stream import Stream, new_stream, normal, uniform
from planning.schedulers.interleave import draw_offsets
from relaxations.arrays import Floats, InputError, Ints
from relaxations.compiled import bare_kernel, inlined

#: The index of an arm without a sample, unless the index is capped below it.
_UNTRIED = 1e12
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
    scores: Floats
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
def _indices(rule: IndexRule, lanes: _Lanes, ready: Ints, t: int) -> None:
    """Every arm's index in every lane, or −∞ where it may not be played."""
    counts, means, widths = lanes.beliefs
    index, scale = lanes.scores, math.sqrt(rule.constant * math.log(t + 1)) if rule.kind == UCB else 0.0
    for arm in range(index.shape[0]):
        if rule.kind in (UCB, KNOWN):
            for lane in range(index.shape[1]):
                width = widths[arm, lane]
                value = min(means[arm, lane] + scale * width if width else _UNTRIED, rule.cap)
                index[arm, lane] = value if ready[arm, lane] <= t else -np.inf
        else:
            for lane in range(index.shape[1]):
                if ready[arm, lane] > t:
                    index[arm, lane] = -np.inf
                elif rule.kind == BETA:
                    wins = counts[arm, lane] * means[arm, lane]
                    good = _gamma(1 + wins, lanes.streams, lane)
                    index[arm, lane] = good / (
                        good + _gamma(1 + counts[arm, lane] - wins, lanes.streams, lane)
                    )
                else:
                    drawn = means[arm, lane] + rule.constant * widths[arm, lane] * normal(lanes.streams, lane)
                    index[arm, lane] = drawn if widths[arm, lane] else _UNTRIED
        if rule.interleaved:
            for lane in range(index.shape[1]):
                offered = lanes.offers[arm, lane] == t
                lanes.offers[arm, lane] += lanes.delays[arm] * offered
                index[arm, lane] = index[arm, lane] if offered else -np.inf


@bare_kernel
def _decide(rule: IndexRule, lanes: _Lanes, oracle: Handle, ready: Ints, t: int) -> None:
    """Each lane plays chosen[:sizes[lane], lane]."""
    _indices(rule, lanes, ready, t)
    index, top, chosen = lanes.scores, lanes.top, lanes.chosen
    if rule.single:
        floor = -np.inf if rule.bases else 0.0
        for lane in range(len(top)):
            top[lane] = floor
        for arm in range(len(index)):
            for lane in range(len(top)):
                better = index[arm, lane] > top[lane]
                top[lane] = index[arm, lane] if better else top[lane]
                chosen[0, lane] = arm if better else chosen[0, lane]
        for lane in range(len(top)):
            lanes.sizes[lane] = top[lane] > floor
        return
    for lane in range(len(top)):
        count, lowest = 0, np.inf
        for arm in range(len(index)):
            if index[arm, lane] > -np.inf:
                lanes.arms[count], lanes.weights[count] = arm, index[arm, lane]
                lowest = min(lowest, index[arm, lane])
                count += 1
        if rule.bases and lowest <= 0:
            for j in range(count):
                lanes.weights[j] += 1 - 2 * lowest
        lanes.sizes[lane] = best_set(oracle, lanes.arms, lanes.weights, count, lanes.out)
        for j in range(lanes.sizes[lane]):
            chosen[j, lane] = lanes.arms[lanes.out[j]]


@bare_kernel
def _run(
    rule: IndexRule, lanes: _Lanes, oracle: Handle, world: World, start: int, stop: int, mark: int
) -> int:
    for t in range(start, stop):
        _decide(rule, lanes, oracle, world.ready, t)
        for lane in range(len(lanes.top)):
            for j in range(lanes.sizes[lane]):
                arm = lanes.chosen[j, lane]
                reward = pull(world, arm, lane, t)
                if rule.kind != KNOWN:
                    learn(lanes.beliefs, arm, lane, reward)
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
        streams = np.concatenate([new_stream(seed, 1) for seed in seeds])
        per_lane = np.zeros(count), np.zeros(count, np.int64), np.zeros((size, count), np.int64)
        room = np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.int64)
        return _Lanes(
            Beliefs.blank(size, count), streams, offers, delays, np.zeros((size, count)), *per_lane, *room
        )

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
            lanes.beliefs.means[:], lanes.beliefs.widths[:] = world.means, 1
            rule = rule._replace(kind=KNOWN, cap=math.inf)
        with self.problem.constraint.oracle() as oracle:
            for start, stop in self.stretches(len(seeds)):
                mark = _run(rule, lanes, oracle, world, start, stop, mark)
