"""Puts the commands together, and turns every error into one line and an exit status."""

import errno
import importlib
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import metadata
from typing import Annotated, Any

import typer

from planning.cli.streams import OutputError, guarded_streams
from planning.runtime.version import version

#: Name: (module, summary). An entry point holds a table like this one. Only the command that is
#: run is imported, which keeps the help and every start quick.
COMMANDS = {
    "plan": ("planning.cli.commands.plan", "A schedule, its value and a proved upper bound."),
    "bound": ("planning.cli.commands.bound", "The most that any schedule could earn."),
    "check": ("planning.cli.commands.check", "Replay a result and verify its bound, or verify a proof."),
    "compare": ("planning.cli.commands.compare", "Every method that applies, with its guarantee."),
    "simulate": ("planning.cli.commands.simulate", "Learn unknown rewards, and measure the regret."),
    "ratios": ("planning.cli.commands.ratios", "Measure approximation ratios over many instances."),
    "example": ("planning.cli.commands.example", "Print an example file."),
}


def _version(wanted: bool) -> None:
    if wanted:
        print(f"banditplan {version()}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Upper bounds, schedules with proved gaps, and hard instances, for arms that must rest or recharge.

    Try: banditplan example playlist | banditplan plan -
    """


def build(wanted: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    commands = dict(COMMANDS)
    if wanted not in commands:
        for entry in metadata.entry_points(group="banditplan.commands"):
            commands |= entry.load()
    for name, (path, summary) in commands.items():
        module = importlib.import_module(path) if name == wanted else None
        command = module.command if module else lambda: None
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, short_help=summary, epilog=getattr(module, "EPILOG", None))(command)
    return app


def _report(error: Exception) -> int:
    from banditplan_base.errors import InputError
    from planning.cli.console import note
    from planning.model.evaluate import InfeasibleError

    if isinstance(error, InputError | InfeasibleError | OutputError):
        note(str(error), "error")
    elif isinstance(error, MemoryError):
        note("the machine ran out of memory; use fewer arms or a shorter horizon", "error")
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        note(f"{error.filename or 'a file'} cannot be written ({error.strerror}); make room", "error")
    elif isinstance(error, EOFError):
        place = traceback.extract_tb(error.__traceback__)[-1]
        note(f"{place.filename}, line {place.lineno}: {error!r}; check the input that it reads", "error")
    elif hasattr(error, "format_message"):  # Typer has moved its usage errors between releases.
        context = getattr(error, "ctx", None)
        note(
            f"{error.format_message()} See `{context.command_path if context else 'banditplan'} --help`.",
            "error",
        )
    else:
        raise error
    return 1 if isinstance(error, InfeasibleError) else 2


def _show_warning(usual: Callable[..., None], message: Warning | str, *place: Any) -> None:
    from planning.cli.console import note
    from planning.model.inputs.names import OutputWarning

    note(str(message)) if isinstance(message, OutputWarning) else usual(message, *place)


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    with guarded_streams(), warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, warnings.showwarning)
        try:
            status = build(next((word for word in arguments if word != "--"), ""))(
                list(arguments) or ["--help"], prog_name="banditplan", standalone_mode=False
            )
            sys.stdout.flush()
        except KeyboardInterrupt:
            return 130
        except typer.Abort as abort:  # Typer takes any EOFError for the end of a prompt, and we have none.
            return _report(abort.__cause__) if isinstance(abort.__cause__, EOFError) else 130
        except Exception as error:
            return 141 if isinstance(error, OutputError) and error.unread else _report(error)
    return int(status or 0)
