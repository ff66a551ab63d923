"""Pickles a user's code for a worker, so that it draws from that worker's global random generators.

After `from random import choice`, a function holds a method of the global generator. A plain pickle would
give it a private copy of that generator, and so other random numbers than it draws in this process.
"""

import io
import pickle
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


def _global_generator(index: int) -> Any:
    """Python's global generator for 0, and NumPy's for 1. Each is the owner of its module's functions."""
    method: Any = (random.random, np.random.random_sample)[index]
    return method.__self__


def pickle_for_worker(value: Any) -> bytes:
    """The value as `cloudpickle` writes it, except that the global generators are sent by name."""
    import cloudpickle

    indices = {id(_global_generator(index)): index for index in range(2)}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, obj: Any) -> Any:
            if id(obj) in indices:
                return _global_generator, (indices[id(obj)],)
            return super().reducer_override(obj)

    stream = io.BytesIO()
    Pickler(stream).dump(value)
    return stream.getvalue()


@dataclass(frozen=True)
class CallForWorker:
    """A call that is pickled by `pickle_for_worker`, whichever library sends it."""

    call: Callable[[], Any]

    def __call__(self) -> Any:
        return self.call()

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (pickle_for_worker(self.call),)
