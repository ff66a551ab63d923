"""Puts the commands together, and turns every error into one line and an exit status."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated

import typer

from planning.cli import planning_commands
from planning.cli.console import note
from planning.model.evaluate import InfeasibleError
from relaxations.arrays import InputError


def _version(wanted: bool) -> None:
    if wanted:
        print(f"banditplan {metadata.version('banditplan')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Upper bounds, schedules with proved gaps, and hard instances, for arms that must rest or recharge.

    Try: banditplan example playlist | banditplan plan -
    """


def build() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for module in (planning_commands,):
        module.register(app)
    for entry in metadata.entry_points(group="banditplan.commands"):
        entry.load()(app)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = build()(list(arguments) or ["--help"], prog_name="banditplan", standalone_mode=False)
        sys.stdout.flush()
    except (InputError, InfeasibleError) as error:
        note(str(error), "error")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        note("the machine ran out of memory; use fewer arms or a shorter horizon", "error")
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        # Typer has moved its usage errors between releases; they all format their own message.
        if not hasattr(error, "format_message"):
            raise
        context = getattr(error, "ctx", None)
        note(
            f"{error.format_message()} See `{context.command_path if context else 'banditplan'} --help`.",
            "error",
        )
        return 2
    return int(status or 0)
