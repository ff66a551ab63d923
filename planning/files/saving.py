"""Writes files atomically, so that a failure never leaves half a file, and makes CSV for spreadsheets."""

import csv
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
def atomic_write(path: Location) -> Iterator[Path]:
    """Yield a temporary path to write to. That file replaces `path` only if the block raises no error."""
    target = Path(os.path.realpath(path))
    # The draft's name is unique to this thread, and is cut so that it stays within the file system's limit.
    draft = target.with_name(f".{target.stem[:80]}.{os.getpid()}.{threading.get_ident()}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)}: cannot be written ({error.strerror}); choose another path"
        ) from None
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
