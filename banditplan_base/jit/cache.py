"""Keeps machine code on disk. It replaces Numba's own cache, which misses a change to a function's callees.

A file holds a checksum and then the pickled machine code. The checksum covers that code and the function's
*fingerprint*, a digest of the function and of all that it depends on. A file is used only if its checksum
still matches. If anything fails, be it the file, the disk or a Numba whose internals have changed, the
function is just compiled.
"""

import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from banditplan_base.jit.fingerprint import fingerprint

#: Whether this is a release of Numba on which our uses of its internals, here and in `compiler`, were tested.
#: On any other, the shortcuts that save compile and load time are not taken.
TESTED = numba.__version__.rpartition(".")[0] in ("0.68",)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Cache:
    """One function's cache, with the methods that Numba calls. It has a file per signature and processor."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, sorted(options.items())

    @functools.cached_property
    def _numba_helper(self) -> Any:
        """Numba's cache helper, which finds a writable folder, and serialises and rebuilds machine code."""
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._function)

    @property
    def cache_path(self) -> str | None:
        with suppress(Exception):
            return str(self._numba_helper.locator.get_cache_path())
        return None

    def _file(self, signature: Any, codegen: Any) -> Path:
        """The file for these argument types. `magic_tuple` identifies the processor and its features."""
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:12]
        return Path(
            self._numba_helper.locator.get_cache_path(), f"{self._numba_helper.filename_base}.{key}.nbc"
        )

    def _checksum(self, signature: Any, code: bytes) -> bytes:
        versions = numba.__version__, llvmlite.__version__, np.__version__
        return hashlib.sha256(fingerprint(self._function, self._options, signature, versions) + code).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the function as compiled for these argument types, or None if no valid file has it."""
        with suppress(Exception):
            if TESTED:
                # Start only Numba's runtime. `context.refresh` would import the whole compiler, which is the
                # largest cost of a short run.
                from numba.core.runtime import rtsys

                rtsys.initialize(context)
            else:
                context.refresh()
            stored = self._file(signature, context.codegen()).read_bytes()
            code = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == self._checksum(signature, code):
                return self._numba_helper.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store the function as compiled for these argument types, if that is possible."""
        with suppress(Exception):
            from numba.core.serialize import dumps

            if self._numba_helper.check_cachable(compiled):
                code = dumps(self._numba_helper.reduce(compiled))
                _replace(self._file(signature, compiled.codegen), self._checksum(signature, code) + code)

    def flush(self) -> None:
        """Do nothing. Numba calls this to clear a cache, but stale files here are never used."""


def _replace(path: Path, contents: bytes) -> None:
    """Write the file atomically, as another process may be reading it."""
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(contents)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
