"""Runs and times the commands of docs/how-to/figures.md. Give the Jester ratings as an argument to add those.

The figures are written to docs/figures.
"""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import COMMAND, table, timed

DOCS = Path(__file__).parents[1] / "docs"
DATA = "jester.csv"


def commands() -> list[list[str]]:
    """The arguments of each command that draws a figure."""
    text = (DOCS / "how-to" / "figures.md").read_text(encoding="utf-8").replace("\\\n", " ")
    return [shlex.split(line) for line in re.findall(r"^banditplan (.*--plot.*)", text, re.MULTILINE)]


def drawn(ratings: str | None) -> Iterator[tuple[str, float]]:
    for words in commands():
        if ratings or DATA not in words:
            arguments = [str(Path(ratings or "").resolve()) if word == DATA else word for word in words]
            run = partial(
                subprocess.run, [*COMMAND, *arguments], cwd=DOCS / "figures", check=True, stdout=sys.stderr
            )
            yield words[words.index("--plot") + 1], timed(run)[0]


if __name__ == "__main__":
    table(("figure", "seconds"), drawn(sys.argv[1] if len(sys.argv) > 1 else None))
