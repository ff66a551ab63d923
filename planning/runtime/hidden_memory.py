"""Looks for signs that a user's function depends on more than its arguments.

A *snapshot* holds all that the function can reach through its closure, attributes, defaults and globals. Two
snapshots show whether the calls between them drew from a generator, or changed any data. Changed data prove
nothing by themselves, as a function may only keep a log or a cache.
"""

import pickle
import random
import types
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from planning.runtime.reachable import names_used, reachable_objects, referents
from planning.runtime.reseeding import GENERATOR_TYPES
from planning.runtime.user_code import global_randomness

#: A snapshot stops at this many objects, which take a few milliseconds.
_MAX_OBJECTS = 2000
#: A snapshot does not copy an array of more bytes than this.
_MAX_ARRAY_BYTES = 1_000_000
#: Code that uses one of these names may get a new value in every call, which no snapshot shows.
_UNPREDICTABLE_NAMES = frozenset(
    ("default_rng", "Generator", "Random", "RandomState", "SystemRandom", "secrets", "urandom", "time")
)


class Snapshot:
    """The generators and the data that a function can reach, as they are now."""

    def __init__(self, function: Any) -> None:
        objects = list(islice(reachable_objects(function), _MAX_OBJECTS))
        #: Whether the snapshot holds everything that may change.
        self.is_complete = len(objects) < _MAX_OBJECTS
        #: The states of the global generators, and of those that the function holds.
        self.generators: list[Any] = [global_randomness()]
        #: All that those objects refer to. Holding them here keeps their ids from being used again.
        self.references: list[Any] = []
        #: The contents of the arrays among them.
        self.arrays: list[bytes] = []
        for obj in objects:
            self._add(obj)

    def _add(self, obj: Any) -> None:
        if isinstance(obj, random.SystemRandom | Iterator):  # Their states cannot be read.
            self.is_complete = False
        elif isinstance(obj, GENERATOR_TYPES):
            self.generators.append(pickle.dumps(obj))
        else:
            if isinstance(obj, types.FunctionType) and not _UNPREDICTABLE_NAMES.isdisjoint(names_used(obj)):
                self.is_complete = False
            references = referents(obj)
            self.references += references
            for array in references:
                if isinstance(array, np.ndarray) and array.flags.writeable:
                    if array.nbytes <= _MAX_ARRAY_BYTES:
                        self.arrays.append(array.tobytes())
                    else:
                        self.is_complete = False

    def has_data_of(self, other: "Snapshot") -> bool:
        """Whether the two hold the very same objects, and arrays with the same contents."""
        return self.arrays == other.arrays and [*map(id, self.references)] == [*map(id, other.references)]
