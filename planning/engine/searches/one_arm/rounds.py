"""One round's set under a set function, revised a swap at a time as the arms' weights move."""

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.runtime.native import ADD, PEEK, REMOVE, function_step
from planning.runtime.stream import Stream, uniform
from planning.schedulers.playing.choice import RoundChooser, add_greedily


@inlined
def revise(
    how: RoundChooser, state: Floats, members: Ints, arms: Ints, weights: Floats, stream: Stream
) -> None:
    """Raise f(set) + its weights: drop a member at random and those that no longer pay, then fill up.

    `members` holds the set's size, then its arms; `state` describes it. `arms` counts from 0.
    """
    unlucky, size = int(uniform(stream, 0) * members[0]) + 1, int64(0)
    for at in range(1, members[0] + 1):
        arm = members[at]
        if function_step(how.function, state, arm, int64(REMOVE)) + weights[arm] > 0 and at != unlucky:
            function_step(how.function, state, arm, int64(ADD))
            size += 1
            members[size] = arm
    for arm in range(len(arms)):
        how.gains[arm] = weights[arm] + function_step(how.function, state, arm, int64(PEEK))
    for at in range(size):
        how.gains[members[at + 1]], how.trial[at] = 0.0, members[at + 1]
    members[0] = add_greedily(how, state, arms, weights, len(arms), members[1:], size)
