"""Small proofs, the means to forge others, and a brute force that shares no code with the checker.

`saved.jsonl` holds proofs as an earlier release of `prove` wrote them. They must always verify, so do not
write them anew. Whatever does not depend on the checker is cached, so that mutmut works it out only once.
"""

import itertools
import json
import math
from bisect import bisect_left
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from planning.proofs.trusted.statements import rules, steps
from planning.proofs.trusted.statements.statement import Statement

_SAVED = map(json.loads, Path(__file__).with_name("saved.jsonl").read_text().splitlines())
PROOFS = {line["name"]: line["proof"] for line in _SAVED}


def empty_caches():
    """A mutant would go unnoticed behind a value that was cached before it took effect."""
    steps.exact_lp_value.cache_clear()
    rules._next_arms.cache_clear()


def statement_of(**fields):
    return Statement(Fraction(1), True, None, None, "blocking", 1, 2, 2, None, False)._replace(**fields)


def blocking(*pairs):
    """The checker's arms for these pairs (reward, delay)."""
    return tuple(((delay, reward),) for reward, delay in pairs)


def witness(arms, k=1):
    """An instance file. Each arm is a tuple (reward, delay), or else a list of payoffs."""
    is_blocking = all(isinstance(arm, tuple) for arm in arms)
    return {
        "format": 1,
        "kind": "blocking" if is_blocking else "recharging",
        "constraint": {"type": "at_most", "k": k},
        "arms": [{"reward": arm[0], "delay": arm[1]} if is_blocking else {"payoffs": arm} for arm in arms],
    }


def reworded(given):
    """The proof with the words that fit its numbers, as a forger would write them."""
    statement = Statement(*(given[key] for key in Statement._fields))
    rewards = statement.rewards and tuple(map(Fraction, statement.rewards))
    statement = statement._replace(ratio=Fraction(statement.ratio), rewards=rewards)
    return given | {"statement": statement.sentence(), "trusted": statement.trusted()}


@cache
def _state_values(starts, targets, rewards):
    def longest_paths(mean):
        """The most that a path from each state earns above the mean, or None if a cycle earns more."""
        values = np.zeros(len(starts) - 1, np.int64)
        for _ in starts:
            gains = np.array(rewards) - mean + values[list(targets)]
            longer = np.maximum(values, np.maximum.reduceat(gains, starts[:-1]))
            if (longer == values).all():
                return values
            values = longer
        return None

    means = range(max(rewards) + 1)
    return longest_paths(bisect_left(means, True, key=lambda mean: longest_paths(mean) is not None))


def state_values(edges):
    """The hints that prove the least whole number that no cycle's mean passes, by Bellman and Ford."""
    return _state_values(*(tuple(array.tolist()) for array in (edges.starts, edges.targets, edges.rewards)))


@cache
def greedy_rates(delays, k):
    """Each arm's plays per round, if every round plays the first k arms that are free."""
    waits, seen, played = (0,) * len(delays), {}, []
    while waits not in seen:
        seen[waits] = len(played)
        played.append([j for j, wait in enumerate(waits) if not wait][:k])
        waits = tuple(delays[j] - 1 if j in played[-1] else max(0, wait - 1) for j, wait in enumerate(waits))
    cycle = played[seen[waits] :]
    return [Fraction(sum(j in arms for arms in cycle), len(cycle)) for j in range(len(delays))]


@cache
def rates(method, delays, k):
    """Each arm's mean plays per round under a built-in scheduler that ranks the arms in this order."""
    if method == "greedy":
        return greedy_rates(delays, k)
    chances = []
    for delay in delays:
        chances.append(min(Fraction(1, delay), k - sum(chances) if method == "interleave" else 1))
    found = [Fraction(0)] * len(delays)
    for offered in itertools.product((False, True), repeat=len(delays)):
        chance = math.prod(p if is_offered else 1 - p for p, is_offered in zip(chances, offered, strict=True))
        for j in list(itertools.compress(range(len(delays)), offered))[:k]:
            found[j] += chance
    return found


def sequences(arms, max_delay):
    """Every tuple of 1 to `arms` delays."""
    delays = range(1, max_delay + 1)
    return [found for size in range(1, arms + 1) for found in itertools.product(delays, repeat=size)]
