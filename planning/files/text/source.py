"""The one place where files are opened and their bytes turned into text."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TypeAlias

from banditplan_base.errors import InputError
from planning.model.limits import MAX_FILE_BYTES

Location: TypeAlias = str | os.PathLike[str]

_CODE_PAGES = "cp1250 (Central European), cp1251 (Cyrillic) or mac-roman"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name in front of any InputError. What is no path is a table from Python."""
    try:
        yield
    except InputError as error:
        name = os.fspath(path) if isinstance(path, str | os.PathLike) else "the table"
        raise InputError(f"{'standard input' if name == '-' else name}: {error}") from None


def read_bytes(path: Location) -> bytes:
    """The content of a file, or of standard input for "-"."""
    too_large = InputError(
        f"the file is over the limit of {MAX_FILE_BYTES >> 20} MB; pass arrays from Python"
    )
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
            if path != "-" and os.fstat(stream.fileno()).st_size > MAX_FILE_BYTES:
                raise too_large
            pieces, size = [], 0
            while size <= MAX_FILE_BYTES and (piece := stream.read(1 << 22)):
                pieces.append(piece)
                size += len(piece)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if size > MAX_FILE_BYTES:
        raise too_large
    return b"".join(pieces)


def _encodings(data: bytes, stated: str | None) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if stated:  # A command's other files, such as its own results, may still be UTF-8.
        return (stated,) if b"\0" in data or b"\x1b" in data else ("utf-8", stated)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:  # Mostly ASCII, in UTF-16 without a mark
        return ("utf-16-be" if even > odd else "utf-16-le",)
    # Windows-1252 accepts nearly any bytes, so it is not tried on what looks like UTF-8 or another script.
    other = rb"[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]|(?:[\x81-\x9f][\x40-\xfc]){3}"
    return ("utf-8",) if data.isascii() or re.search(other, data) else ("utf-8", "cp1252")


def decoded(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and a remark if its code page was a guess. An empty file is refused.

    Unicode is recognised. Other text is in `encoding`, or else in Windows-1252.
    """
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")):
        raise InputError("this is not a text or xlsx file; save it as CSV or xlsx")
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"there is no encoding {encoding!r}; name one such as {_CODE_PAGES}") from None
    for tried in _encodings(data, encoding):
        try:
            text = data.decode(tried).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if not text.strip():
            raise InputError("the file is empty; fill it in, or see `banditplan example`")
        word = tried == "cp1252" and not encoding and re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
        remark = f"the text is not UTF-8, and as Windows-1252 it has {word[0]!r}" if word else ""
        return text, remark and f"{remark}: if that is wrong, give --encoding, such as {_CODE_PAGES}"
    known = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise InputError(
        f"line {line} is not {known} text; save the file as UTF-8, or name a table's code page: --encoding"
    )


def decode(data: bytes, encoding: str | None = None) -> str:
    return decoded(data, encoding)[0]


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def is_json(path: Location, data: bytes, encoding: str | None = None) -> bool:
    """By the file's ending, or failing that by its first characters."""
    suffix = Path(path).suffix.lower()
    if is_workbook(data) or suffix == ".json":
        return not is_workbook(data)
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[]["{\d])', decode(data, encoding)))
