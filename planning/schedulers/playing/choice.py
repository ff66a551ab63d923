"""Chooses one round's arms from a list of weighted candidates.

Where rewards add up, the choice is made by the constraint's *oracle*, a function that returns the feasible
set of greatest weight. Where a round earns a submodular set function, the choice is made by lazy greedy
(Minoux, 1978), and a candidate's *gain* is its weight plus its marginal value.

Compiled code reaches the oracle and the set function through *handles*, which are C function pointers with
their data. `planning.runtime.native` describes the calls `best_set` and `function_step`.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.model.instance import Instance
from planning.runtime.native import ADD, PEEK, Handle, best_set, function_step

#: Stands in for k under a constraint that is not "at most k arms" but is *hereditary*, which means that
#: subsets of feasible sets are feasible.
_OTHER_HEREDITARY = -1
#: Stands in for k under a constraint that is not hereditary.
_NOT_HEREDITARY = -2
#: The estimated number of marginal values that a choice computes for each candidate.
_MARGINALS_PER_CANDIDATE = 5


class RoundChooser(NamedTuple):
    """The handles and scratch arrays that `choose` needs. Each array but `state` has one entry per arm."""

    oracle: Handle
    #: The set function's handle, or None where rewards add up.
    function: Any
    #: k if the constraint is "at most k arms", and otherwise `_OTHER_HEREDITARY` or `_NOT_HEREDITARY`.
    max_arms: int
    #: The set function's own description of the set chosen so far. All zeros describe the empty set.
    state: Floats
    #: The arms of a set whose feasibility the oracle is asked to test.
    trial: Ints
    #: Receives the oracle's answer in that test.
    trial_out: Ints
    #: The weights in that test. With weights of 1, the oracle returns the whole set only if it is feasible.
    ones: Floats
    #: Each candidate's gain, as it was last computed.
    gains: Floats


def choice_cost(instance: Instance) -> float:
    """Estimated nanoseconds that `choose` takes per candidate."""
    if instance.function:
        return instance.constraint.cost + _MARGINALS_PER_CANDIDATE * instance.function.cost
    return instance.constraint.cost


@contextmanager
def round_chooser(instance: Instance, *, marginals: bool = True) -> Iterator[RoundChooser]:
    """Give a chooser for use by one thread. If `marginals` is false, it ignores the set function."""
    with ExitStack() as stack:
        oracle = stack.enter_context(instance.constraint.oracle())
        function = None
        state = np.zeros(0)
        if marginals and instance.function:
            function = stack.enter_context(instance.function.marginals())
            state = np.zeros(instance.function.state_size)
        if instance.k:
            max_arms = instance.k
        elif instance.constraint.hereditary:
            max_arms = _OTHER_HEREDITARY
        else:
            max_arms = _NOT_HEREDITARY
        trial, trial_out = np.empty((2, instance.size), np.int64)
        ones = np.ones(instance.size)
        gains = np.empty(instance.size)
        yield RoundChooser(oracle, function, max_arms, state, trial, trial_out, ones, gains)


@inlined
def add_greedily(
    chooser: RoundChooser, state: Floats, arms: Ints, weights: Floats, count: int, chosen: Ints, size: int
) -> int:
    """Extend a set by lazy greedy while some feasible candidate has a positive gain. Return its new size.

    The candidates are `arms[:count]`, and `chosen[:size]` holds the positions of those in the set. On entry,
    `state` must describe the set, `chooser.trial` must list its arms, and `chooser.gains` must hold 0 for
    them and the gains of the other candidates.
    """
    gains = chooser.gains
    while size != chooser.max_arms:  # This never ends the loop unless the constraint is "at most k arms".
        best = 0
        second_best_gain = 0.0
        for j in range(1, count):
            second_best_gain = max(second_best_gain, min(gains[j], gains[best]))
            best = j if gains[j] > gains[best] else best
        if count == 0 or gains[best] <= 0:
            break
        # Marginal values only fall as the set grows, so only the leading gain has to be computed again.
        gains[best] = weights[best] + function_step(chooser.function, state, arms[best], int64(PEEK))
        if gains[best] > 0 and gains[best] >= second_best_gain:
            gains[best] = 0.0  # Whether or not it proves feasible, this candidate is not considered again.
            chooser.trial[size] = arms[best]
            # Under "at most k arms" it is feasible. Otherwise the oracle must return the whole larger set.
            if (
                chooser.max_arms > 0
                or best_set(chooser.oracle, chooser.trial, chooser.ones, size + 1, chooser.trial_out) > size
            ):
                function_step(chooser.function, state, arms[best], int64(ADD))
                chosen[size] = best
                size += 1
    return size


@bare_kernel
def choose(
    chooser: RoundChooser, function: Handle | None, arms: Ints, weights: Floats, count: int, chosen: Ints
) -> int:
    """Choose among the candidates `arms[:count]`. Write their positions to `chosen`, and return how many.

    `function` must be `chooser.function`. It is passed apart because Numba removes an `is None` branch only
    for a direct argument.
    """
    if function is None:
        return best_set(chooser.oracle, arms, weights, count, chosen)
    gains = chooser.gains
    for j in range(len(chooser.state)):
        chooser.state[j] = 0
    for j in range(count):
        gains[j] = weights[j] + function_step(function, chooser.state, arms[j], PEEK)
    if chooser.max_arms == _NOT_HEREDITARY:
        # Such a set cannot be built one arm at a time, so the oracle treats the gains as if they added up.
        return best_set(chooser.oracle, arms, gains, count, chosen)
    return add_greedily(chooser, chooser.state, arms, weights, count, chosen, int64(0))
