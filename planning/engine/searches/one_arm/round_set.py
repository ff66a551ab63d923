"""Local search on one round's set of arms, where the round's reward is a submodular set function f.

The ADMM search asks each round, again and again, for a feasible set S with a high f(S) + Σ weights over S.
The weights change little between two requests, so the round improves its last set instead of building a new
one. An arm's *marginal* is f(S with the arm) − f(S without it). `function_step` returns it, and also adds the
arm to the set (ADD), removes it (REMOVE), or leaves the set alone (PEEK).
"""

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.runtime.native import ADD, PEEK, REMOVE, function_step
from planning.runtime.stream import Stream, uniform
from planning.schedulers.playing.choice import RoundChooser, add_greedily


@inlined
def revise_set(
    chooser: RoundChooser,
    function_state: Floats,
    members: Ints,
    size: int,
    all_arms: Ints,
    weights: Floats,
    stream: Stream,
) -> int:
    """Revise the set `members[:size]` in place, and return its new size.

    One member is dropped at random, as is each whose weight + marginal is not positive. The set is then
    filled up greedily. `function_state` is f's own record of the set, and is kept up to date. `all_arms` must
    be 0, 1, 2, ..., and `weights` has an entry for each. `stream[0]` is the random generator.
    """
    # `int64` keeps Numba from compiling a callee again for each literal value.
    dropped_index = int(uniform(stream, 0) * size)
    kept = int64(0)
    for index in range(size):
        arm = members[index]
        marginal = function_step(chooser.function, function_state, arm, int64(REMOVE))
        if marginal + weights[arm] > 0 and index != dropped_index:
            function_step(chooser.function, function_state, arm, int64(ADD))
            members[kept] = arm
            kept += 1

    # `add_greedily` expects the chooser to hold the set so far and each arm's gain. It adds only arms whose
    # gain is positive, so a gain of 0 keeps a member from being added twice.
    for arm in range(len(all_arms)):
        chooser.gains[arm] = weights[arm] + function_step(chooser.function, function_state, arm, int64(PEEK))
    for index in range(kept):
        chooser.gains[members[index]] = 0.0
        chooser.trial[index] = members[index]
    return add_greedily(chooser, function_state, all_arms, weights, len(all_arms), members, kept)
