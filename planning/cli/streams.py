"""Guards standard output and standard error, which may be full, closed, or unable to encode a character."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast


class OutputError(Exception):
    """Standard output failed. This is not an OSError, which Typer and Rich would turn into an exit."""

    def __init__(self, cause: OSError) -> None:
        super().__init__(f"standard output cannot be written ({cause.strerror}); send it elsewhere")
        #: Whether the reader has closed the pipe, as `head` does. Windows reports that as EINVAL.
        self.broken_pipe = cause.errno == errno.EPIPE or (
            sys.platform == "win32" and cause.errno == errno.EINVAL
        )


class _ClosedStream(io.TextIOBase):
    """A stand-in for a stream that was closed before the program started, which Python gives as None."""

    def write(self, text: str) -> int:
        if text:
            raise OSError(errno.EBADF, "it is closed")
        return 0


class _GuardedStream:
    """A stream whose failure raises `OutputError` if it is `essential`, and otherwise only loses the text."""

    def __init__(self, stream: TextIO | None, *, essential: bool) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        self._stream = stream or _ClosedStream()
        self._essential = essential
        self._failed = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            if self._essential:
                raise OutputError(error) from None

    def write(self, text: str) -> int:
        with self._writing():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._writing():
            self._stream.flush()

    def release(self) -> None:
        """Flush the stream. If it has failed, point it at the null device, or Python would fail again at
        exit.
        """
        with suppress(OutputError):
            self.flush()
        if self._failed:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Within this block, a failure of standard output raises `OutputError`, and one of standard error is
    ignored.
    """
    out = _GuardedStream(sys.stdout, essential=True)
    err = _GuardedStream(sys.stderr, essential=False)
    try:
        with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
            yield
    finally:
        out.release()
        err.release()
