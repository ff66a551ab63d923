"""`banditplan example`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from planning.cli.console import print_table
from planning.files.access import examples, read
from planning.model.inputs.names import look_up


def command(
    name: Annotated[str | None, typer.Argument(help="Leave out to list them.")] = None,
) -> None:
    """Print an example file, to plan from or to copy."""
    if name is None:
        return print_table(
            ("example", "problem"),
            [(path.name, read(path).describe()) for path in examples().values()],
            (0, 1),
        )
    sys.stdout.write(look_up(examples(), Path(name).stem, "example").read_text(encoding="utf-8"))
