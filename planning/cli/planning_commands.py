"""The commands `plan`, `bound`, `check`, `compare` and `example`."""

import sys
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from planning.bounds.tightest import BOUNDS, upper_bound
from planning.cli.console import note, print_facts, print_json, print_table, show_progress
from planning.cli.options import (
    AsJson,
    ColumnMap,
    File,
    Horizon,
    Output,
    Plot,
    Seed,
    Slots,
    Start,
    TimeLimit,
    check_outputs,
)
from planning.cli.screens import print_result
from planning.files.access import adjusted, examples, load, read, write
from planning.files.json_text import to_json
from planning.files.models import export_ilp
from planning.files.results import read_claims
from planning.files.saving import replacing, save_text
from planning.files.tables import parse_columns
from planning.methods import planner, verify
from planning.methods.planner import COMPARE_TIME_LIMIT
from planning.methods.registry import METHODS
from planning.model.limits import DEFAULT_MEMORY_MB, checked_horizon
from planning.model.names import look_up
from planning.model.result import FORMAT
from planning.plots.schedules import plan_figure
from planning.plots.style import FIGURE_ENDINGS
from relaxations.arrays import InputError


def _listing(title: str, lines: Mapping[str, str]) -> str:
    """A block of help that is not wrapped again."""
    return f"\b\n{title}:\n" + "\n".join(f"  {name:24}{text}" for name, text in lines.items())


def plan_command(
    file: File,
    horizon: Horizon = None,
    k: Slots = None,
    method: Annotated[
        str, typer.Option("--method", "-m", help="One of those below, or module:function.")
    ] = "auto",
    time_limit: TimeLimit = None,
    max_period: Annotated[int | None, typer.Option(help="The longest cycle wanted.")] = None,
    period: Annotated[int | None, typer.Option(help="For ilp: the length of the cycle.")] = None,
    solver: Annotated[
        str | None, typer.Option(help="For ilp: an installed PuLP solver. Default: HiGHS.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(help="Write the ILP to a .lp or .mps file, and stop.")
    ] = None,
    memory_limit: Annotated[
        float, typer.Option(help="MB for the states of exact methods.")
    ] = DEFAULT_MEMORY_MB,
    start: Start = None,
    columns: ColumnMap = None,
    seed: Seed = 0,
    output: Output = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """A schedule, its value and a proved upper bound. Ctrl-C returns the best so far."""
    problem = read(file, k=k, start=start, columns=parse_columns(columns))
    if export is None and output is not None and output.suffix.lower() in (".lp", ".mps"):
        export, output = output, None
    endings = (".json",) if problem.random else (".json", ".csv")
    check_outputs([file], (output, endings), (plot, FIGURE_ENDINGS), (export, (".lp", ".mps")))
    if export:
        export_ilp(problem, export, horizon, period=period)
        return print_json({"format": FORMAT, "exported": str(export)}) if as_json else note(f"wrote {export}")
    if plot and problem.random:
        raise InputError("random delays give a policy, which has no timeline; drop --plot")
    with show_progress() as progress:
        limits = {
            "time_limit": time_limit,
            "max_period": max_period,
            "period": period,
            "memory_limit": memory_limit,
        }
        result = planner.plan(
            problem, horizon, method, seed, solver=solver, progress=progress, **cast(Any, limits)
        )
    for message in result.notes:
        note(message)
    try:
        print_json(result.to_dict()) if as_json else print_result(result)
    finally:  # A closed pipe must not cost the files.
        if output:
            write(result, output)
        if plot:
            with replacing(plot) as draft:
                plan_figure(result).savefig(draft)


def bound_command(
    file: File,
    horizon: Horizon = None,
    k: Slots = None,
    method: Annotated[str, typer.Option("--method", "-m", help="One of those below.")] = "auto",
    time_limit: TimeLimit = None,
    start: Start = None,
    columns: ColumnMap = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """The most that any schedule could earn."""
    problem = read(file, k=k, start=start, columns=parse_columns(columns))
    check_outputs([file], (output, (".json",)))
    with show_progress() as progress:
        found = upper_bound(problem, horizon, method, time_limit=time_limit, progress=progress)
    for message in found.notes:
        note(message)
    data = found.to_dict() | {"k": problem.k, "start": getattr(problem, "start", None)}
    if output:
        save_text(output, to_json(data))
    unit = f"over {horizon:,} rounds" if horizon else "per round"
    facts = {"problem": problem.describe(), "method": found.method, "bound": f"{found.value:.7g} {unit}"}
    print_json(data) if as_json else print_facts(facts)


def check_command(
    file: File,
    result: Annotated[
        str, typer.Argument(metavar="RESULT", help="A saved result, or a schedule as JSON or a table.")
    ],
    horizon: Annotated[
        int | None, typer.Option("--horizon", "-T", help="For a schedule that is not a cycle.")
    ] = None,
    k: Slots = None,
    start: Start = None,
    columns: ColumnMap = None,
    as_json: AsJson = False,
) -> None:
    """Replay a result and verify its bound. Exits with 1 at the first violation."""
    (problem, is_table), claims = load(file, parse_columns(columns)), read_claims(result)
    if is_table:  # A table holds neither, so they come from the options or else from the result.
        k, start = k if k is not None else claims.get("k"), start or claims.get("start")
    problem = adjusted(problem, k, start)
    if horizon is not None:
        claims["horizon"] = checked_horizon(horizon)
        if claims.get("from_table"):  # Idle rounds at the end need no rows.
            claims["schedule"] += [[]] * (horizon - len(claims["schedule"]))
    with show_progress() as progress:
        found = verify.check(problem, claims, progress=progress)
    if not found.ok and claims.get("k") not in (None, problem.k):
        note(f"the result was planned with -k {claims['k']}; give that here too, if it is meant")
    if found.violation and "previous cycle" in found.violation and "horizon" not in claims:
        note("the schedule was read as a cycle; give --horizon if it is played once")
    if as_json:
        print_json({"format": FORMAT, "ok": found.ok, **asdict(found)})
    else:
        facts = {"check": f"FAILED: {found.violation}" if found.violation else "passed"}
        if found.value is not None:
            facts["value"] = f"{found.value:.9g} (replayed)"
        if found.certified is not None:
            facts["certificate"] = f"the prices prove a bound of {found.certified:.9g}, in exact fractions"
        print_facts(facts | ({"bound": found.notes[0]} if found.notes else {}))
    raise typer.Exit(0 if found.ok else 1)


def compare_command(
    file: File,
    horizon: Horizon = None,
    k: Slots = None,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for each of exact and ilp.")
    ] = COMPARE_TIME_LIMIT,
    start: Start = None,
    columns: ColumnMap = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Every method that applies, beside the bound and its guarantee."""
    problem = read(file, k=k, start=start, columns=parse_columns(columns))
    with show_progress() as progress:
        results = planner.compare(problem, horizon, seed, time_limit=time_limit, progress=progress)
    for message in problem.notes:
        note(message)
    bound = results["auto"].upper
    if as_json:
        dropped = ("format", "schedule", "certificate", "horizon", "k", "start", "seed", "bound_method")
        rows = [
            {key: value for key, value in (result.to_dict() | {"method": name}).items() if key not in dropped}
            for name, result in results.items()
        ]
        return print_json({"format": FORMAT, "horizon": horizon, "bound": bound.value, "methods": rows})
    print_facts({"problem": problem.describe(), "bound": f"{bound.value:.7g} ({bound.method})"})
    print()
    table = [
        (
            name,
            f"{r.value:.7g}",
            f"{1 - r.gap:.4f}",
            r.status,
            r.guarantee.describe() if r.guarantee else "none",
        )
        for name, r in sorted(results.items(), key=lambda item: -item[1].value)
    ]
    print_table(("method", "value", "of bound", "status", "guarantee"), table, (0, 3, 4))


def example_command(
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


def register(app: typer.Typer) -> None:
    methods = {name: f"{method.summary}\n{'':28}[{method.claim}]" for name, method in METHODS.items()}
    app.command("plan", epilog=_listing("Methods, with their guarantees", methods))(plan_command)
    app.command("bound", epilog=_listing("Bounds", {name: b.summary for name, b in BOUNDS.items()}))(
        bound_command
    )
    app.command("check")(check_command)
    app.command("compare")(compare_command)
    app.command("example")(example_command)
