"""Numba's disk cache, mended in three ways. It leans on Numba's internals, so `compiled` uses it only
with the releases that it was tested on.

- Loading skips the import of the whole compiler, which was the largest cost of a short run.
- A change to any compiled source empties it, as a kernel holds copies of those that it calls.
- Two processes that compile at once cannot take each other's file.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys


@functools.cache
def _stamp(package: str) -> str:
    folders = [*getattr(sys.modules.get(package), "__path__", ()), Path(__file__).parent]
    sources = [path.read_bytes() for folder in folders for path in sorted(Path(folder).rglob("*.py"))]
    compiled = (text for text in sources if b"relaxations.compiled" in text or b"runtime.native" in text)
    return hashlib.sha256(b"".join(compiled)).hexdigest()


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    def save(self, key: Any, data: Any) -> None:
        name = self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
        self._save_data(name, data)
        self._save_index(self._load_index() | {key: name})


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _stamp(function.__module__.partition(".")[0])
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def cached_dispatcher(dispatcher: Any) -> Any:
    dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


def cached_callback(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    callback: Any = CFunc(function, (signature.args, signature.return_type), {}, options)
    callback._cache = _Cache(function)
    callback.compile()
    return callback
