"""`banditplan example` lists the example files, or prints one of them."""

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
        rows = [(path.name, read(path).describe()) for path in examples().values()]
        print_table(("example", "problem"), rows, text_columns=(0, 1))
    else:
        path = look_up(examples(), Path(name).stem, "example")
        sys.stdout.write(path.read_text(encoding="utf-8"))
