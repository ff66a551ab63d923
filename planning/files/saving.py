"""Writes files safely: never half a file, one run at a time, and CSV that a spreadsheet reads as it is."""

import csv
import errno
import io
import os
import shutil
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from banditplan_base.errors import InputError
from planning.files.tables.cells import escape_name
from planning.files.text.source import Location, prefix_errors_with

#: A draft or a lock takes this much of its file's name, so that it stays within the file system's limit.
_MAX_STEM = 80


def check_target(path: Location, endings: Sequence[str]) -> str:
    """Refuse a path that cannot be written or has none of these endings, and return its ending.

    Call this before long work, so that the work is not lost to a mistyped path.
    """
    target = Path(path)
    with prefix_errors_with(path):
        if target.suffix.lower() not in endings:
            raise InputError(
                f"the ending {target.suffix!r} is not one that is written; use {' or '.join(endings)}"
            )
        if os.path.isdir(target) or not os.path.isdir(target.parent) or not os.access(target.parent, os.W_OK):
            raise InputError("cannot be written; give a file in a folder that exists and is writable")
    return target.suffix.lower()


@contextmanager
def sole_writer(path: Location | None) -> Iterator[None]:
    """In this context, any other run that asks to write to this path is refused. None needs no lock.

    The lock is the operating system's, so it ends with the process, however that ends.
    """
    if not path:
        yield
        return
    import filelock

    target = Path(os.path.realpath(path))
    lock_path = target.with_name(f".{target.stem[:_MAX_STEM]}{target.suffix}.lock")
    lock = filelock.FileLock(lock_path, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{os.fspath(path)}: another run is writing to it; wait for that, or choose another output (-o)"
        ) from None
    except OSError as error:
        raise _write_error(path, error) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file, and there the library removes it.
            lock_path.unlink()
        lock.release()


def _write_error(path: Location, error: OSError) -> InputError:
    advice = "choose another path"
    if error.errno == errno.EFBIG:
        advice = "raise the limit on a file's size (ulimit -f), or choose another disk"
    return InputError(f"{os.fspath(path)}: cannot be written ({error.strerror or error}); {advice}")


@contextmanager
def atomic_write(path: Location) -> Iterator[Path]:
    """Yield a temporary path to write to. That file replaces `path` only if the block raises no error."""
    target = Path(os.path.realpath(path))
    # The draft's name is unique to this thread.
    stem = target.stem[:_MAX_STEM]
    draft = target.with_name(f".{stem}.{os.getpid()}.{threading.get_ident()}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _write_error(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def save_text(path: Location, text: str) -> None:
    with atomic_write(path) as draft:
        draft.write_bytes(text.encode())


def to_csv(rows: Iterable[Sequence[Any]]) -> str:
    """The rows as CSV, with text escaped so that a spreadsheet does not run it as a formula."""
    out = io.StringIO()
    csv.writer(out).writerows(
        [escape_name(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return out.getvalue()


def for_spreadsheets(text: str) -> bytes:
    """The text as UTF-8. Unless it is ASCII it gets a byte order mark, without which Excel garbles it."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
