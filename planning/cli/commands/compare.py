"""`banditplan compare`."""

from typing import Annotated

import typer

from planning.cli.console import note, print_facts, print_json, print_table, show_progress
from planning.cli.options import AsJson, ColumnMap, File, Horizon, Seed, Slots, Start
from planning.files.access import read
from planning.files.tables import parse_columns
from planning.methods.planner import COMPARE_TIME_LIMIT, compare
from planning.model.result import FORMAT


def command(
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
        results = compare(problem, horizon, seed, time_limit=time_limit, progress=progress)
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
