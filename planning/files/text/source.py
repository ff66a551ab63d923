"""Opens input files, recognises their type, and decodes their bytes into text."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TypeAlias

from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.model.limits import MAX_FILE_BYTES

Location: TypeAlias = str | os.PathLike[str]

_EXAMPLE_CODE_PAGES = "cp1250 (Central European), cp1251 (Cyrillic) or mac-roman"
#: UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: The first bytes of an old Office file (.xls), of a gzip archive and of a PDF.
_BINARY_SIGNATURES = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")
#: The first bytes of a zip archive, which is what an xlsx file is.
_ZIP_SIGNATURE = b"PK\x03\x04"
#: Byte sequences that Western European text in Windows-1252 is unlikely to hold.
_NOT_WINDOWS_1252 = re.compile(
    rb"[\x80-\xff]{4}"  # A word in another script, such as Cyrillic.
    rb"|[\xc2-\xc5][\x80-\xbf]"  # An accented Latin letter in UTF-8.
    rb"|(?:[\x81-\x9f][\x40-\xfc]){3}"  # Three double-byte characters, as in Shift JIS.
)
#: The bytes that are read at a time.
_CHUNK_BYTES = 1 << 22
#: The bytes at the start of a file that are examined for signs of UTF-16.
_SAMPLE_BYTES = 400


@contextmanager
def prefix_errors_with(path: object) -> Iterator[None]:
    """Put the file's name in front of any InputError. Anything but a path is called "the table"."""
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
            pieces = []
            size = 0
            while size <= MAX_FILE_BYTES and (piece := stream.read(_CHUNK_BYTES)):
                pieces.append(piece)
                size += len(piece)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    if size > MAX_FILE_BYTES:
        raise too_large
    return b"".join(pieces)


def _encodings_to_try(data: bytes, stated: str | None) -> tuple[str, ...]:
    """The encodings that the data may be in, most likely first. `stated` is the one that the user gave."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return (encoding,)
    if stated:
        # One --encoding covers all of a command's files, and some of them may be UTF-8, so try that first.
        # The exception is text with NUL or ESC bytes: UTF-16 and ISO 2022 could pass for valid UTF-8.
        return (stated,) if b"\0" in data or b"\x1b" in data else ("utf-8", stated)
    # In UTF-16, every other byte of ASCII text is zero, which gives it away without a byte order mark.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return ("utf-16-be" if even_zeros > odd_zeros else "utf-16-le",)
    # Windows-1252 accepts nearly any bytes, so it is not tried on what looks like another encoding.
    return ("utf-8",) if data.isascii() or _NOT_WINDOWS_1252.search(data) else ("utf-8", "cp1252")


def _guessed_encoding_remark(text: str) -> str:
    """A remark that quotes the first word outside ASCII, so that the user can judge the guess."""
    word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
    if not word:
        return ""
    advice = with_python_names(f"if that is wrong, give --encoding, such as {_EXAMPLE_CODE_PAGES}")
    return f"the text is not UTF-8, and as Windows-1252 it has {word[0]!r}: {advice}"


def decode_with_remark(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, and a remark for the user if its encoding was a guess. An empty file is refused.

    Unicode is recognised. Other text is in `encoding`, or else in Windows-1252.
    """
    if data.startswith(_BINARY_SIGNATURES):
        raise InputError("this is not a text or xlsx file; save it as CSV or xlsx")
    try:
        "a".encode(encoding or "utf-8")  # This fails unless Python knows it as an encoding of text.
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"there is no encoding {encoding!r}; name one such as {_EXAMPLE_CODE_PAGES}"
        ) from None
    for candidate in _encodings_to_try(data, encoding):
        try:
            # Drop any byte order mark, and the Ctrl-Z with which DOS programs end a file.
            text = data.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError as error:
            bad_line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if not text.strip():
            raise InputError("the file is empty; fill it in, or see `banditplan example`")
        guessed = candidate == "cp1252" and not encoding
        return text, _guessed_encoding_remark(text) if guessed else ""
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    advice = "save the file as UTF-8, or name a table's code page: --encoding"
    raise InputError(f"line {bad_line} is not {tried} text; {advice}")


def decode(data: bytes, encoding: str | None = None) -> str:
    return decode_with_remark(data, encoding)[0]


def is_workbook(data: bytes) -> bool:
    return data.startswith(_ZIP_SIGNATURE)


def is_json(path: Location, data: bytes, encoding: str | None = None) -> bool:
    """Whether a file is JSON, judged by its ending or else by its first characters."""
    ending = Path(path).suffix.lower()
    if is_workbook(data):
        return False
    if ending == ".json":
        return True
    # A table may begin with a bracket too, so the character after it must also suit JSON.
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[]["{\d])', decode(data, encoding)))
