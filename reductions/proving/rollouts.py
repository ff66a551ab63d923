"""Quick cycles that play each arm at given ages and rates. A *demand* is one arm, age and rate."""

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.runtime.stream import Stream, uniform

#: The rows of the scratch arrays, which have a column for each demand.
_FIRST, _LAST, _PLAYS = range(3)
WORK_ROWS = 3
#: Before any round.
_NEVER = -(1 << 30)


@bare_kernel
def covering(supplies: Floats, count: int, arms: Ints, ages: Ints, wanted: Floats) -> int:
    """The latest of so many mixes whose plays by arm and age meet every demand, or −1."""
    for mix in range(count - 1, -1, -1):
        j = len(arms) - 1
        while j >= 0 and supplies[mix, arms[j], ages[j]] >= wanted[j]:
            j -= 1
        if j < 0:
            return mix
    return -1


@bare_kernel
def best_rollout(
    arms: Ints,
    ages: Ints,
    rates: Floats,
    prices: Floats,
    goal: float,
    tries: tuple[int, int],
    stream: Stream,
    work: Ints,
    behind: Floats,
    paths: Ints,
) -> tuple[float, int]:
    """The score and length of the best cycle found, which is left in `paths[1]`, by round and slot.

    Each round serves the demands that are furthest behind, from a random start. Every
    prefix is tried as a cycle. Its score is its least share of a rate; or if there are `prices`, its reward.
    Between the two numbers of `tries`, it stops once the score passes `goal`.
    """
    best, length, size, top = -1.0, 0, len(arms), 0.0
    for j in range(size):
        top = max(top, prices[j])
    for attempt in range(tries[1]):
        if attempt >= tries[0] and best > goal:
            break
        tilt, before = uniform(stream, 0) ** 3 * paths.shape[1] / top if top else 0.0, best
        for j in range(size):
            behind[j] = tilt * prices[j] - uniform(stream, 0) / rates[j]
            work[_FIRST, j], work[_LAST, j], work[_PLAYS, j] = _NEVER, _NEVER, 0
        for t in range(paths.shape[1]):
            for slot in range(paths.shape[2]):
                chosen, most = -1, -np.inf
                for j in range(size):
                    # An arm has at most two demands, side by side. It waits for the one further behind.
                    other = j + 1 if j + 1 < size and arms[j + 1] == arms[j] else max(j - 1, 0)
                    waits = arms[other] == arms[j] and behind[other] > behind[j]
                    if behind[j] > most and t - work[_LAST, j] >= ages[j] and not waits:
                        chosen, most = arms[j], behind[j]
                paths[0, t, slot] = chosen
                for j in range(size):
                    if arms[j] == chosen:
                        if t - work[_LAST, j] >= ages[j]:
                            work[_PLAYS, j] += 1
                            behind[j] -= 1 / rates[j]
                        work[_FIRST, j] = t if work[_LAST, j] < 0 else work[_FIRST, j]
                        work[_LAST, j] = t
            score = 0.0 if top else np.inf
            for j in range(size):  # An arm's first play may come too soon after its last.
                plays = work[_PLAYS, j] - (0 <= work[_FIRST, j] < work[_LAST, j] + ages[j] - t - 1)
                score = score + plays * prices[j] if top else min(score, plays / rates[j])
            if score / (t + 1) > best:
                best, length = score / (t + 1), t + 1
        for t in range(length if best > before else 0):
            for slot in range(paths.shape[2]):
                paths[1, t, slot] = paths[0, t, slot]
    return best, length
