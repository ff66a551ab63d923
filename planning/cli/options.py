"""The arguments and options that several commands share."""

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
Slots = Annotated[int | None, typer.Option("-k", help="Arms per round. Default: the file's own, or 1.")]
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


def check_outputs(inputs: Sequence[str | Path], *outputs: tuple[Path | None, Sequence[str]]) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input."""
    for path, endings in outputs:
        if path is not None:
            check_target(path, endings)
            if path.exists() and any(os.path.exists(given) and path.samefile(given) for given in inputs):
                raise InputError(f"{path}: this is also the input, which would be lost; choose another name")


def settings(pairs: Iterable[str], option: str) -> dict[str, list[Any]]:
    """`name=1,2` pairs as lists of numbers or words."""

    def typed(text: str) -> Any:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
        return {"true": True, "false": False}.get(text.lower(), text)

    found = {}
    for name, _, values in (pair.partition("=") for pair in pairs):
        if not values:
            raise InputError(f"{option} is {name!r}; write name=value")
        found[name.strip().replace("-", "_")] = [typed(value.strip()) for value in values.split(",")]
    return found


def listing(title: str, lines: Mapping[str, str]) -> str:
    """A block of help that is not wrapped again."""
    return f"\b\n{title}:\n" + "\n".join(f"  {name:24}{text}" for name, text in lines.items())


def with_defaults(summary: str, defaults: Mapping[str, Any]) -> str:
    """An entry of a listing, with its settings on a second line."""
    pairs = ", ".join(f"{key}={value}" for key, value in defaults.items())
    return f"{summary}\n{'':28}[{pairs}]" if pairs else summary


def single_settings(pairs: Iterable[str]) -> dict[str, Any]:
    """`--set` pairs, each with its one value, or a list if it has several."""
    return {key: values if len(values) > 1 else values[0] for key, values in settings(pairs, "--set").items()}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the fields of its first parameter's class as arguments and options of their own."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(first.annotation(*map(given.pop, shared)), **given)

    options = [it for it in shared.values() if it.default is it.empty] + own
    options += [it for it in shared.values() if it.default is not it.empty]
    vars(run)["__signature__"] = inspect.Signature([it.replace(kind=it.KEYWORD_ONLY) for it in options])
    run.__annotations__ = {it.name: it.annotation for it in options}
    return run
