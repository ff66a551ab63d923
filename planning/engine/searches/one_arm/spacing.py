"""Finds one arm's best rounds by dynamic programming, given a bonus for playing it in each round.

An arm's *age* is the number of rounds since its last play. It may be played from the age `min_age`, and its
payoff stops changing at `max_age`. Tables are indexed by the *age index*, age − min_age. The program itself
is `fill_arm_values`, which tabulates the most that the arm can still earn from each round and age index, and
`best_plays`, which reads the plays from that table.

Over a horizon the answer is exact. A cycle has no first round to start from, so one play is *pinned*, and the
rest of the cycle is solved exactly as a path from that play back to itself. The pinned play is taken from the
middle of the best plays on a longer open path, and nearly always lies on a best cycle.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.exact.states.values import best_plays, fill_arm_values
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.runtime.stream import Stream, uniform


class SpacingBuffers(NamedTuple):
    """The arrays that `best_rounds` writes to, since it cannot allocate any."""

    #: The table of the dynamic program, by round and age index.
    values: Floats
    #: Receives the rounds in which the arm plays.
    play_times: Ints


def new_spacing_buffers(instance: Instance, rounds: int) -> SpacingBuffers:
    """Buffers for a schedule of this many rounds. They also hold the longer open path that a cycle needs."""
    age_indices = instance.pay.shape[1]
    return SpacingBuffers(np.empty((2 * rounds + 1, age_indices)), np.empty(2 * rounds, np.int64))


@inlined
def best_rounds(
    curves: Curves,
    arm: int,
    min_gap: int,
    bonus: Floats,
    cyclic: bool,
    stream: Stream,
    buffers: SpacingBuffers,
) -> int:
    """Write the rounds that maximise the arm's total payoff + bonus to `buffers`, and return how many.

    The schedule has `len(bonus)` rounds. Plays are at least `min_gap` rounds apart, which must be no less
    than the arm's `min_age`. They are written in order; in a cycle, that order may start at any play.
    `stream[0]` is the random generator, which only a cycle uses.
    """
    values, play_times = buffers
    rounds = len(bonus)
    min_age = curves.min_age[arm]
    max_age = curves.max_age[arm]
    # These tell `fill_arm_values` when the arm is next played after a path ends. Without `int64`, Numba would
    # compile it again for each literal value.
    no_next_play = int64(-1)
    next_play_at_once = int64(0)
    # The program can discount the plays that other arms might crowd out. Here none is discounted.
    miss_probability = 0.0

    if cyclic:  # The open path starts fully rested at a random round, and goes round one and a half times.
        start = int(uniform(stream, 0) * rounds)
        length = rounds + rounds // 2
        start_age = max_age
    else:
        start = 0
        length = rounds
        start_age = curves.start_age[arm]
    fill_arm_values(curves, arm, min_gap, bonus, start, length, no_next_play, miss_probability, values)
    first_free = max(0, min_age - start_age)
    age_index = max(0, start_age - min_age)
    count = best_plays(curves, arm, min_gap, first_free, age_index, length, values, play_times)
    if not cyclic or count == 0:
        return count

    # Pin the last play that comes no later than (length + max_age) / 2, which is about the path's middle.
    middle = count - 1
    while middle > 0 and 2 * play_times[middle] > length + max_age:
        middle -= 1
    pinned = (start + play_times[middle]) % rounds

    # Solve the other rounds as a path that starts just after the pinned play, and is followed by it.
    start = pinned + 1
    length = rounds - 1
    fill_arm_values(curves, arm, min_gap, bonus, start, length, next_play_at_once, miss_probability, values)
    first_free = min_gap - 1
    age_index = min(min_gap, max_age) - min_age
    # The table includes the pinned play's payoff, but not its bonus.
    if min_gap > rounds or values[first_free, age_index] + bonus[pinned] <= 0:
        return 0
    count = best_plays(curves, arm, min_gap, first_free, age_index, length, values, play_times)
    for j in range(count):
        play_times[j] = (start + play_times[j]) % rounds
    play_times[count] = pinned
    return count + 1
