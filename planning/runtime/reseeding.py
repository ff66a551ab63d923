"""Seeds every random generator that a user's code can reach, so that its runs are independent and repeatable.

The code may keep a generator anywhere: in an attribute, a closure, a default argument or a global. So the
generators are found by a depth-first walk over the objects that it refers to. The order of that walk decides
which generator gets which seed.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from planning.runtime.reachable import reachable_objects

GENERATOR_TYPES = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)


def _reseed(generator: Any, seed: int, undo: ExitStack) -> None:
    """Seed a generator in place, and add a callback to `undo` that restores its state."""
    if isinstance(generator, np.random.Generator):
        generator = generator.bit_generator
    if isinstance(generator, np.random.BitGenerator):
        undo.callback(setattr, generator, "state", generator.state)
        generator.state = type(generator)(seed).state
    elif isinstance(generator, np.random.RandomState):
        state = generator.get_state(legacy=False)
        undo.callback(generator.set_state, state)
        bit_generator_class = getattr(np.random, state["bit_generator"])
        # A normal draw that is left over from the last pair would differ from one run to the next.
        generator.set_state(state | bit_generator_class(seed).state | {"has_gauss": 0})
    elif not isinstance(generator, random.SystemRandom):  # That one has no state to seed.
        undo.callback(generator.setstate, generator.getstate())
        generator.seed(seed)


@contextmanager
def reseeded(
    root: Any, seed: int, restart: Callable[[Any, int], None] = lambda obj, seed: None
) -> Iterator[None]:
    """In this context, the global generators and those that `root` can reach have seeds drawn from `seed`.

    Their states are restored afterwards. `restart(obj, seed)` is called on every other reachable object, so
    that the caller can reset sources of randomness of its own.
    """
    seeds = random.Random(seed)
    # These two are bound methods, through which the walk reaches Python's and NumPy's global generators.
    global_methods = [random.random, np.random.random_sample]
    with ExitStack() as undo:
        for obj in list(reachable_objects([root, *global_methods])):
            if isinstance(obj, GENERATOR_TYPES):
                _reseed(obj, seeds.getrandbits(32), undo)
            else:
                restart(obj, seed)
        yield
