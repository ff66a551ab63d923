"""The arguments and options that several commands share, as Typer annotations, with their helpers."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from banditplan_base.errors import InputError
from planning.files.saving import check_target

File = Annotated[
    str, typer.Argument(metavar="FILE", help="A JSON, CSV, TSV or xlsx file, or - for standard input.")
]
Horizon = Annotated[
    int | None, typer.Option("--horizon", "-T", help="The number of rounds. Default: the long run.")
]
ArmsPerRound = Annotated[
    int | None, typer.Option("-k", help="Arms per round. Default: the file's own, or 1.")
]
Start = Annotated[str | None, typer.Option("--start", help="For recharging arms: rested or just_played.")]
ColumnMap = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        help="A table's headers: name=Song,reward=Score. Also name=Title+Artist, rounds-off=Rest, "
        "most-plays-in-7=Cap, delay=Minutes/5 for rounds of 5 minutes, reward=1 for equal rewards, "
        "or ignore=Away. May be repeated.",
    ),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", help="The code page of text that is not Unicode, such as cp1250.")
]
Separate = Annotated[
    list[str] | None,
    typer.Option(
        "--separate",
        metavar="COLUMN=W",
        help="Arms that share a value in a table's column get one play in any W rounds. "
        "A cell may list several, as in A; B. May be repeated.",
    ),
]
After = Annotated[
    str | None,
    typer.Option(
        "--after", metavar="RESULT", help="Carry on from this earlier plan, by default for as many rounds."
    ),
]
FactorTable = Annotated[
    str | None,
    typer.Option(
        "--factors",
        metavar="FILE",
        help="A table that multiplies each arm's reward by round: name, 1, 2, ...",
    ),
]
CatchUp = Annotated[
    bool,
    typer.Option("--catch-up", help="If overdue plays leave no plan, put them off as little as can be."),
]
FirstDay = Annotated[
    str | None, typer.Option("--from", metavar="DATE", help="The date of round 1, such as 2027-01-04.")
]
RoundDays = Annotated[int | None, typer.Option("--round-days", help="The days in a round. Default: 1.")]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 03/04/2027, if its column does not say."),
]
Fill = Annotated[bool | None, typer.Option("--fill/--no-fill", help="Ask for k plays in every round.")]
Seed = Annotated[int, typer.Option("--seed", min=0, help="The seed of all random choices.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
InFractions = Annotated[
    bool,
    typer.Option("--fractions", help="Also give the value and the bound exactly, where they are known so."),
]
TimeLimit = Annotated[float | None, typer.Option("--time-limit", help="Seconds to work for.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Show each improvement of the value or the bound.")
]
Verify = Annotated[
    bool, typer.Option("--verify/--no-verify", help="Have the checker prove the optima of what is saved.")
]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Save to this file.")]
Plot = Annotated[Path | None, typer.Option("--plot", help="Save a figure as .png, .svg or .pdf.")]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", help="Worker processes. Default: one per core.")]
Against = Annotated[
    str | None,
    typer.Option(help="A bound to measure against, in place of the optimum: lp, or module:function."),
]
DrawCount = Annotated[
    int | None, typer.Option("--draws", help="Runs for a mean whose outcomes cannot be listed.")
]
Precision = Annotated[
    float | None, typer.Option(help="Draw until the interval on a sampled ratio is this wide, such as 0.01.")
]
Cluster = Annotated[str | None, typer.Option("--cluster", help="The address of a Dask scheduler to run on.")]

#: The characters that a listing in the help gives to each name.
_NAME_WIDTH = 24
#: The indent of the second line of an entry in a listing.
_SECOND_LINE_INDENT = 28


def check_outputs(inputs: Sequence[str | Path], *outputs: tuple[Path | None, Sequence[str]]) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input.

    Each output is a path, or None if it is not wanted, and the file endings that it may have.
    """
    for path, endings in outputs:
        if path is not None:
            check_target(path, endings)
            if path.exists() and any(os.path.exists(given) and path.samefile(given) for given in inputs):
                raise InputError(f"{path}: this is also the input, which would be lost; choose another name")


def split_commas(texts: Iterable[str] | None) -> list[str]:
    """The items of an option that may be repeated, and may also list several with commas."""
    return [item.strip() for text in texts or () for item in text.split(",")]


def _parse_value(text: str) -> Any:
    """The text as an int, a float or a bool if it is one, and else as it stands."""
    for number_type in (int, float):
        with suppress(ValueError):
            return number_type(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def parse_value_lists(pairs: Iterable[str], option: str) -> dict[str, list[Any]]:
    """Pairs such as `name=1,2`, as a list of values for each name. `option` is named in any error."""
    by_name = {}
    for name, _, values in (pair.partition("=") for pair in pairs):
        if not values:
            raise InputError(f"{option} is {name!r}; write name=value")
        by_name[name.strip().replace("-", "_")] = [_parse_value(value) for value in split_commas([values])]
    return by_name


def parse_set_pairs(pairs: Iterable[str]) -> dict[str, Any]:
    """The pairs of `--set`. Each name maps to its one value, or to a list if it has several."""
    by_name = parse_value_lists(pairs, "--set")
    return {name: values if len(values) > 1 else values[0] for name, values in by_name.items()}


def help_listing(title: str, entries: Mapping[str, str]) -> str:
    """A block of help with a line for each name. The leading backspace tells Typer not to wrap it."""
    return f"\b\n{title}:\n" + "\n".join(f"  {name:{_NAME_WIDTH}}{text}" for name, text in entries.items())


def with_detail(summary: str, detail: str) -> str:
    """An entry of a listing, with a detail in brackets on a second line."""
    return f"{summary}\n{' ' * _SECOND_LINE_INDENT}[{detail}]"


def with_defaults(summary: str, defaults: Mapping[str, Any]) -> str:
    """An entry of a listing, with any default settings on a second line."""
    pairs = ", ".join(f"{key}={value}" for key, value in defaults.items())
    return with_detail(summary, pairs) if pairs else summary


def with_option_group(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of shared options as its first parameter.

    Typer builds a command line from a function's signature. So this returns a wrapper whose signature has the
    dataclass's fields in place of that parameter, and which packs their values into an instance.
    """
    group_parameter, *command_parameters = inspect.signature(command).parameters.values()
    group_class = group_parameter.annotation
    fields = inspect.signature(group_class).parameters

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        group = group_class(*(values.pop(name) for name in fields))
        command(group, **values)

    # This is the order in the help: the group's required arguments, the command's own, and then the rest.
    required = [field for field in fields.values() if field.default is inspect.Parameter.empty]
    optional = [field for field in fields.values() if field.default is not inspect.Parameter.empty]
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*required, *command_parameters, *optional)
    ]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)  # mypy refuses a plain assignment.
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
