"""One round's choice among candidates: the constraint's oracle, or greedy on a set function."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import bare_kernel, inlined, int64
from planning.model.instance import Instance
from planning.runtime.native import ADD, PEEK, Handle, best_set, function_step

_ANY_HEREDITARY, _NOT_HEREDITARY = -1, -2


class RoundChooser(NamedTuple):
    """What `choose` needs."""

    oracle: Handle
    #: A handle, or None when rewards simply add up.
    function: Any
    slots: int
    state: Floats
    trial: Ints
    trial_out: Ints
    ones: Floats
    gains: Floats


def choice_cost(instance: Instance) -> float:
    """Roughly the nanoseconds that `choose` takes per candidate."""
    return instance.constraint.cost + (5 * instance.function.cost if instance.function else 0)


@contextmanager
def round_chooser(instance: Instance, *, marginals: bool = True) -> Iterator[RoundChooser]:
    """A chooser for one thread. Without `marginals`, a set function is ignored."""
    with ExitStack() as stack:
        oracle, function, state = stack.enter_context(instance.constraint.oracle()), None, np.zeros(0)
        if marginals and instance.function:
            function = stack.enter_context(instance.function.marginals())
            state = np.zeros(instance.function.state_size)
        slots = instance.k or (_ANY_HEREDITARY if instance.constraint.hereditary else _NOT_HEREDITARY)
        trial, trial_out = np.empty((2, instance.size), np.int64)
        yield RoundChooser(
            oracle, function, slots, state, trial, trial_out, np.ones(instance.size), np.empty(instance.size)
        )


@inlined
def add_greedily(
    how: RoundChooser, state: Floats, arms: Ints, weights: Floats, count: int, out: Ints, size: int
) -> int:
    """Add the best candidates to `out[:size]` while they pay and fit, and return its new size.

    `state` and `how.trial` describe that set, and `how.gains` holds the others' weights plus marginals.
    """
    gains = how.gains
    while size != how.slots:
        top, second = 0, 0.0
        for j in range(1, count):
            second = max(second, min(gains[j], gains[top]))
            top = j if gains[j] > gains[top] else top
        if not count or gains[top] <= 0:
            break
        # Marginals only fall, so a stale one needs a second look only when it leads.
        gains[top] = weights[top] + function_step(how.function, state, arms[top], int64(PEEK))
        if gains[top] > 0 and gains[top] >= second:
            gains[top], how.trial[size] = 0.0, arms[top]
            if how.slots > 0 or best_set(how.oracle, how.trial, how.ones, size + 1, how.trial_out) > size:
                function_step(how.function, state, arms[top], int64(ADD))
                out[size] = top
                size += 1
    return size


@bare_kernel
def choose(
    how: RoundChooser, function: Handle | None, arms: Ints, weights: Floats, count: int, out: Ints
) -> int:
    """Write the positions of the chosen candidates to `out`, and return how many.

    With a set function, an arm's weight is added to its marginal value. `function` is `how.function`: as
    an argument, it lets Numba leave out the branch that is not needed.
    """
    if function is None:
        return best_set(how.oracle, arms, weights, count, out)
    gains = how.gains
    for j in range(len(how.state)):
        how.state[j] = 0
    for j in range(count):
        gains[j] = weights[j] + function_step(function, how.state, arms[j], PEEK)
    if how.slots == _NOT_HEREDITARY:
        return best_set(how.oracle, arms, gains, count, out)
    return add_greedily(how, how.state, arms, weights, count, out, int64(0))
