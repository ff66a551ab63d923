"""Terminal output. A user's text is never read as markup, and never carries a control code."""

import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from planning.files.text.json_text import to_json
from planning.model.inputs.names import printable
from planning.runtime.clock import Progress

#: In seconds, between lines of progress where there is no terminal for a spinner.
_LOG_EVERY = 5.0


def note(message: str, kind: str = "note") -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def log(line: str) -> None:
    print(printable(line), file=sys.stderr)


def print_json(value: Any) -> None:
    sys.stdout.write(to_json(value))


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for label, text in facts.items():
        print(f"{label:{width}}  {printable(text)}")


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> None:
    """Columns of numbers are set to the right. In a pipe, nothing is wrapped."""
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    table = RichTable(box=None, pad_edge=False)
    for j, title in enumerate(header):
        table.add_column(
            title, justify="left" if j in text_columns else "right", no_wrap=j not in text_columns
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    with console.capture() as drawn:
        console.print(table)
    print(*map(str.rstrip, drawn.get().splitlines()), sep="\n")


@contextmanager
def show_progress() -> Iterator[Progress]:
    """A spinner on a terminal, and else a line now and then. Short work shows nothing."""
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("working") as status:
            yield lambda message: status.update(
                Text(f"{printable(message)} ({time.monotonic() - started:.0f} s)")
            )
        return
    due, compiling = started + _LOG_EVERY, False

    def now_and_then(message: str) -> None:
        nonlocal due, compiling
        first_compilation = "compiling" in message and not compiling
        if first_compilation or time.monotonic() >= due:
            due, compiling = time.monotonic() + _LOG_EVERY, compiling or first_compilation
            note(message, "progress")

    yield now_and_then
