"""Prints results to standard output, and notes and progress to standard error.

Text from the user, such as an arm's name, is never read as Rich's markup, and its control codes are spelt
out.
"""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from banditplan_base.flags import without_python_names
from planning.files.text.json_text import to_json
from planning.model.inputs.names import printable
from planning.runtime.clock import Progress

#: The seconds between lines of progress, when standard error is not a terminal.
_PROGRESS_INTERVAL = 5.0
#: The width, in characters, that a table may take in a pipe or a file. It is enough to avoid wrapping.
_PIPE_WIDTH = 200


def note(message: str, kind: str = "note") -> None:
    print(f"{kind}: {printable(without_python_names(message))}", file=sys.stderr)


def log(line: str) -> None:
    print(printable(line), file=sys.stderr)


def print_json(value: Any) -> None:
    sys.stdout.write(to_json(value))


def print_facts(facts: Mapping[str, str]) -> None:
    """Print each label and its text on a line, with the texts aligned."""
    width = max(map(len, facts))
    for label, text in facts.items():
        print(f"{label:{width}}  {printable(without_python_names(text))}")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    """Print a table. The `text_columns` are aligned to the left, and the others, of numbers, to the right."""
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    table = RichTable(box=None, pad_edge=False)
    for j, title in enumerate(header):
        table.add_column(
            title, justify="left" if j in text_columns else "right", no_wrap=j not in text_columns
        )
    for row in rows:
        table.add_row(*(Text(printable(without_python_names(cell))) for cell in row))
    console = Console(highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    with console.capture() as drawn:
        console.print(table)
    print(*map(str.rstrip, drawn.get().splitlines()), sep="\n")


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Yield a callback for messages of progress.

    On a terminal it drives a spinner. Elsewhere it prints a line every few seconds.
    """
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("working") as status:
            yield lambda message: status.update(
                Text(f"{printable(message)} ({time.monotonic() - started:.0f} s)")
            )
        return
    next_line_at = started + _PROGRESS_INTERVAL
    compilation_reported = False

    def print_if_due(message: str) -> None:
        nonlocal next_line_at, compilation_reported
        # The first compilation is reported at once, as it explains a long wait.
        first_compilation = "compiling" in message and not compilation_reported
        if first_compilation:
            compilation_reported = True
        if first_compilation or time.monotonic() >= next_line_at:
            next_line_at = time.monotonic() + _PROGRESS_INTERVAL
            note(message, "progress")

    yield print_if_due
