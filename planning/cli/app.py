"""Puts the commands together, and turns every expected error into one line and an exit status."""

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

#: Each command's module and summary, by name. A plug-in's entry point holds a table of the same form. Only
#: the command that is run is imported, which keeps start-up quick.
COMMANDS = {
    "plan": ("planning.cli.commands.plan", "A schedule, its value and a proved upper bound."),
    "bound": ("planning.cli.commands.bound", "The most that any schedule could earn."),
    "check": ("planning.cli.commands.check", "Replay a result and verify its bound, or verify a proof."),
    "compare": ("planning.cli.commands.compare", "Every method that applies, with its guarantee."),
    "simulate": ("planning.cli.commands.simulate", "Learn unknown rewards, and measure the regret."),
    "ratios": ("planning.cli.commands.ratios", "Measure approximation ratios over many instances."),
    "example": ("planning.cli.commands.example", "Print an example file."),
}
#: The exit status when a schedule breaks a rule.
_INFEASIBLE_STATUS = 1
#: The exit status for bad input, and for any other error that is reported.
_ERROR_STATUS = 2
#: The exit status after Ctrl-C. By the shells' convention, it is 128 + SIGINT.
_INTERRUPTED_STATUS = 130
#: The exit status when the reader of the output has gone. It is 128 + SIGPIPE.
_BROKEN_PIPE_STATUS = 141


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"banditplan {version()}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Upper bounds, schedules with proved gaps, and hard instances, for arms that must rest or recharge.

    Try: banditplan example playlist | banditplan plan -
    """


def build(wanted: str) -> typer.Typer:
    """The application. Only the command named `wanted` is imported, and the others are stubs for the help."""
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
        if name != wanted:
            app.command(name, short_help=summary, epilog=None)(lambda: None)
            continue
        module = importlib.import_module(path)
        command = module.command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, short_help=summary, epilog=getattr(module, "EPILOG", None))(command)
    return app


def _report_error(error: Exception) -> int:
    """Print an expected error as one line, and return the exit status. Any other error is raised again."""
    from banditplan_base.errors import InputError
    from planning.cli.console import note
    from planning.model.evaluate import InfeasibleError

    if isinstance(error, InputError | InfeasibleError | OutputError):
        note(str(error), "error")
    elif isinstance(error, MemoryError):
        note("the machine ran out of memory; use fewer arms or a shorter horizon", "error")
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        note(f"{error.filename or 'a file'} cannot be written ({error.strerror}); make room", "error")
    elif isinstance(error, OSError) and error.errno == errno.EFBIG:
        fault = f"{error.filename or 'a file'} cannot be written ({error.strerror})"
        note(f"{fault}; raise the limit on a file's size (ulimit -f)", "error")
    elif isinstance(error, EOFError):
        place = traceback.extract_tb(error.__traceback__)[-1]
        note(f"{place.filename}, line {place.lineno}: {error!r}; check the input that it reads", "error")
    elif hasattr(error, "format_message"):  # This is a usage error, whose class varies with Typer's version.
        context = getattr(error, "ctx", None)
        note(
            f"{error.format_message()} See `{context.command_path if context else 'banditplan'} --help`.",
            "error",
        )
    else:
        raise error
    return _INFEASIBLE_STATUS if isinstance(error, InfeasibleError) else _ERROR_STATUS


def _show_warning(show_default: Callable[..., None], message: Warning | str, *details: Any) -> None:
    """Show a warning about an output file as a plain note, and any other warning as Python would."""
    from planning.cli.console import note
    from planning.model.inputs.names import OutputWarning

    if isinstance(message, OutputWarning):
        note(str(message))
    else:
        show_default(message, *details)


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    command_name = next((word for word in arguments if word != "--"), "")
    with guarded_streams(), warnings.catch_warnings():
        warnings.showwarning = partial(_show_warning, warnings.showwarning)
        # Under `ulimit -f 0`, joblib cannot make a semaphore. Only its speed suffers.
        warnings.filterwarnings("ignore", rf"\[Errno {errno.EFBIG}\] .* joblib will operate in serial mode")
        try:
            app = build(command_name)
            status = app(list(arguments) or ["--help"], prog_name="banditplan", standalone_mode=False)
            sys.stdout.flush()
        except KeyboardInterrupt:
            return _INTERRUPTED_STATUS
        except typer.Abort as abort:
            # Typer turns any EOFError into Abort, as if a prompt had been closed. No command has a prompt, so
            # such an error comes from other code, and must be reported.
            if isinstance(abort.__cause__, EOFError):
                return _report_error(abort.__cause__)
            return _INTERRUPTED_STATUS
        except Exception as error:
            if isinstance(error, OutputError) and error.broken_pipe:
                return _BROKEN_PIPE_STATUS
            return _report_error(error)
    return int(status or 0)
