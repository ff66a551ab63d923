"""Compiled heuristics that look for cycles which play each arm often enough, at given ages.

An arm's age is the number of rounds since its last play. A *demand* asks that one arm be played at a given
age or later, at a given rate in plays per round. A *rollout* builds a schedule round by round, by earliest
deadline first: the plays of a demand fall due every 1/rate rounds, starting from a random time.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel
from planning.runtime.stream import Stream, uniform

#: The time of a play that has not happened. It is so far back that the arm has reached every age.
_NEVER = -(1 << 30)


class Demands(NamedTuple):
    """The arm, age and rate of each demand. An arm has one demand, or two that are next to each other."""

    arms: Ints
    ages: Ints
    rates: Floats


class RolloutBuffers(NamedTuple):
    """The arrays that `best_rollout` writes, since code compiled by `bare_kernel` cannot allocate any."""

    #: For each demand, the time of its arm's first play in the current rollout.
    first_play: Ints
    #: For each demand, the time of its arm's latest play.
    last_play: Ints
    #: For each demand, the number of plays that have met its age.
    plays: Ints
    #: For each demand, minus the time at which its next play is due.
    priority: Floats
    #: The current rollout, as rounds × plays per round. An entry is an arm, or −1 for no play.
    schedule: Ints
    #: The best cycle so far, in the first rows of an array of the same form.
    best_cycle: Ints

    @classmethod
    def allocate(cls, demand_count: int, rounds: int, k: int) -> "RolloutBuffers":
        """Buffers for rollouts of this many rounds, with up to k plays in each."""
        return cls(
            first_play=np.empty(demand_count, np.int64),
            last_play=np.empty(demand_count, np.int64),
            plays=np.empty(demand_count, np.int64),
            priority=np.empty(demand_count),
            schedule=np.empty((rounds, k), np.int64),
            best_cycle=np.empty((rounds, k), np.int64),
        )


@bare_kernel
def find_covering_mix(mix_rates: Floats, count: int, arms: Ints, ages: Ints, wanted_rates: Floats) -> int:
    """The last of the first `count` mixes that meets every demand, or −1 if none does.

    A mix is a weighted average of cycles. `mix_rates[mix, arm, age]` is the rate at which it plays the arm at
    that age or later. The last three arguments have an entry for each demand.
    """
    for mix in range(count - 1, -1, -1):
        j = len(arms) - 1
        while j >= 0 and mix_rates[mix, arms[j], ages[j]] >= wanted_rates[j]:
            j -= 1
        if j < 0:
            return mix
    return -1


@bare_kernel
def best_rollout(
    demands: Demands,
    rewards: Floats,
    goal: float,
    attempts: tuple[int, int],
    stream: Stream,
    buffers: RolloutBuffers,
) -> tuple[float, int]:
    """Try every prefix of some random rollouts as a cycle. Returns the best one's score and its rounds.

    That cycle is left in `buffers.best_cycle`. A play that meets demand j earns `rewards[j]`, and a cycle's
    score is its reward per round. If all rewards are 0, the score is instead the least, over the demands, of
    the rate achieved divided by the rate demanded.

    `attempts` holds the fewest and the most rollouts. After the fewest, a score above `goal` ends the search.
    """
    arms, ages, rates = demands
    first_play, last_play, plays, priority, schedule, best_cycle = buffers
    min_attempts, max_attempts = attempts
    rounds, k = schedule.shape
    size = len(arms)
    max_reward = 0.0
    for j in range(size):
        max_reward = max(max_reward, rewards[j])
    has_rewards = max_reward > 0
    best_score = -1.0
    best_length = 0
    for attempt in range(max_attempts):
        if attempt >= min_attempts and best_score > goal:
            break
        previous_best = best_score
        # Each demand falls due earlier in proportion to its reward. The cube makes this bias small in most
        # rollouts, but it can be as long as the whole rollout. `stream` holds one generator, at index 0.
        bias = uniform(stream, 0) ** 3 * rounds / max_reward if has_rewards else 0.0
        for j in range(size):
            priority[j] = bias * rewards[j] - uniform(stream, 0) / rates[j]
            first_play[j] = _NEVER
            last_play[j] = _NEVER
            plays[j] = 0

        for t in range(rounds):
            for position in range(k):
                # Choose the arm of the most urgent demand whose age has been reached.
                chosen = -1
                top_priority = -np.inf
                for j in range(size):
                    # A play resets the arm's age, so a demand waits if the arm's other one is more urgent.
                    # That other demand, if there is one, is `neighbour`.
                    neighbour = j + 1 if j + 1 < size and arms[j + 1] == arms[j] else max(j - 1, 0)
                    waits = arms[neighbour] == arms[j] and priority[neighbour] > priority[j]
                    if priority[j] > top_priority and t - last_play[j] >= ages[j] and not waits:
                        chosen = arms[j]
                        top_priority = priority[j]
                schedule[t, position] = chosen
                for j in range(size):
                    if arms[j] == chosen:
                        if t - last_play[j] >= ages[j]:
                            plays[j] += 1
                            priority[j] -= 1 / rates[j]
                        if last_play[j] == _NEVER:
                            first_play[j] = t
                        last_play[j] = t

            # Score the rounds so far as a cycle.
            length = t + 1
            score = 0.0 if has_rewards else np.inf
            for j in range(size):
                # When the cycle repeats, an arm's first play may come too soon after its last, and then
                # does not count. Subtracting the condition keeps a branch out of this inner loop.
                too_soon = 0 <= first_play[j] < last_play[j] + ages[j] - length
                valid_plays = plays[j] - too_soon
                if has_rewards:
                    score += valid_plays * rewards[j]
                else:
                    score = min(score, valid_plays / rates[j])
            if score / length > best_score:
                best_score = score / length
                best_length = length

        if best_score > previous_best:
            for t in range(best_length):
                for position in range(k):
                    best_cycle[t, position] = schedule[t, position]
    return best_score, best_length
