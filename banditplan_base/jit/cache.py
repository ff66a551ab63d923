"""Keeps machine code on disk, in place of Numba's own cache, which misses a change to a callee.

A file is used only if its checksum fits both its contents and the function's fingerprint. If anything
fails, be it the file, the disk or a Numba whose internals have moved, the function is just compiled.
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

#: Whether the shortcuts, here and in `compiler`, were tested on the internals of this release of Numba.
TESTED = numba.__version__.rpartition(".")[0] in ("0.68",)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Cache:
    """Has the methods that Numba calls on a cache. Each signature and processor has one file."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, sorted(options.items())

    @functools.cached_property
    def _numbas(self) -> Any:
        """Numba's choice of a folder that can be written, and its form for machine code."""
        from numba.core.caching import CompileResultCacheImpl

        return CompileResultCacheImpl(self._function)

    @property
    def cache_path(self) -> str | None:
        with suppress(Exception):
            return str(self._numbas.locator.get_cache_path())
        return None

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:12]
        return Path(self._numbas.locator.get_cache_path(), f"{self._numbas.filename_base}.{key}.nbc")

    def _checksum(self, signature: Any, code: bytes) -> bytes:
        versions = numba.__version__, llvmlite.__version__, np.__version__
        return hashlib.sha256(fingerprint(self._function, self._options, signature, versions) + code).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if TESTED:
                # This skips the import of the whole compiler, which is the largest cost of a short run.
                from numba.core.runtime import rtsys

                rtsys.initialize(context)
            else:
                context.refresh()
            stored = self._file(signature, context.codegen()).read_bytes()
            code = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == self._checksum(signature, code):
                return self._numbas.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if self._numbas.check_cachable(compiled):
                code = dumps(self._numbas.reduce(compiled))
                _replace(self._file(signature, compiled.codegen), self._checksum(signature, code) + code)

    def flush(self) -> None:
        """Nothing is kept in memory, and stale files are never read."""


def _replace(path: Path, contents: bytes) -> None:
    """Whole or not at all, as another process may be reading it."""
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(contents)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
