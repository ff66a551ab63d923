"""Standard output and error that may be full, closed, or unable to show a character."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast


class OutputError(Exception):
    """Standard output failed. It is no OSError, which Typer and Rich would turn into exits of their own."""

    def __init__(self, cause: OSError) -> None:
        super().__init__(f"standard output cannot be written ({cause.strerror}); send it elsewhere")
        #: The reader has left, as `head` does. Windows calls that an invalid argument.
        self.unread = cause.errno == errno.EPIPE or (sys.platform == "win32" and cause.errno == errno.EINVAL)


class _Closed(io.TextIOBase):
    def write(self, text: str) -> int:
        if text:
            raise OSError(errno.EBADF, "it is closed")
        return 0


class _Guarded:
    """A stream whose failure raises `OutputError` if it is `needed`, and else only loses the text."""

    def __init__(self, stream: TextIO | None, *, needed: bool) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        self._stream, self._needed, self._failed = stream or _Closed(), needed, False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            if self._needed:
                raise OutputError(error) from None

    def write(self, text: str) -> int:
        with self._writing():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._writing():
            self._stream.flush()

    def release(self) -> None:
        """Drop what could not be written, or Python would try again at its exit, and complain."""
        with suppress(OutputError):
            self.flush()
        if self._failed:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[None]:
    out, err = _Guarded(sys.stdout, needed=True), _Guarded(sys.stderr, needed=False)
    try:
        with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
            yield
    finally:
        out.release()
        err.release()
