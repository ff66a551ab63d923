"""`banditplan compare`."""

import math
from typing import Annotated

import typer

from planning.cli.console import note, print_facts, print_json, print_table, show_progress
from planning.cli.inputs import Inputs
from planning.cli.options import AsJson, Horizon, Seed, grouped
from planning.experiments.measure import ratio_of
from planning.methods.bounding import is_refuted
from planning.methods.comparison import COMPARE_TIME_LIMIT, Comparison, compare
from planning.model.problems import remarks
from planning.model.result import settings_of, stamp


@grouped
def command(
    inputs: Inputs,
    horizon: Horizon = None,
    methods: Annotated[
        list[str] | None, typer.Option("--method", "-m", help="Add a scheduler of yours: module:function.")
    ] = None,
    against: Annotated[
        str | None, typer.Option("--against", "--bound", help="Add a bound: lp, or module:function.")
    ] = None,
    time_limit: Annotated[
        float, typer.Option(help="Seconds for each of exact, ilp and your own functions.")
    ] = COMPARE_TIME_LIMIT,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Every method that applies, beside the bound and its guarantee."""
    problem, horizon = inputs.read(horizon)
    with show_progress() as progress:
        results = compare(
            problem,
            horizon,
            seed,
            methods=methods or (),
            against=against,
            time_limit=time_limit,
            progress=progress,
        )
    further = results.against
    for message in (*problem.notes, *results.notes, *(further.notes if further else ())):
        if message not in remarks(problem):
            note(message)
    if as_json:
        dropped = (
            *stamp(),
            "schedule",
            "certificate",
            "horizon",
            "seed",
            "bound_method",
            *settings_of(problem),
        )
        rows = [
            {key: value for key, value in (result.to_dict() | {"method": name}).items() if key not in dropped}
            for name, result in results.items()
        ]
        found = {**stamp(), "horizon": horizon, "bound": rows[0]["bound"], "methods": rows}
        print_json(
            found | ({"against": further.to_dict() | {"refuted": is_refuted(further)}} if further else {})
        )
    elif results["auto"].conflict:
        print_facts(results["auto"].summary())
    else:
        _print_results(results)
    raise typer.Exit(
        all(own.value is None for own in results.values()) or bool(further and is_refuted(further))
    )


def _print_results(results: Comparison) -> None:
    problem, bound, further = results["auto"].problem, results["auto"].upper, results.against
    bounds = {"bound": bound} | ({"against": further} if further else {})
    print_facts(
        {"problem": problem.describe()} | {key: f"{b.value:.7g} ({b.method})" for key, b in bounds.items()}
    )
    print()
    table = [
        (
            name,
            "none" if r.value is None else f"{r.value:.7g}",
            "" if r.gap is None else f"{1 - r.gap:.4f}",
            *(["" if r.value is None else f"{ratio_of(r.value, further.value):.4f}"] if further else []),
            r.status,
            r.guarantee.describe() if r.guarantee else "none",
        )
        for name, r in sorted(
            results.items(), key=lambda item: math.inf if item[1].value is None else -item[1].value
        )
    ]
    header = (
        "method",
        "value",
        "of bound",
        *([f"of {further.method}"] if further else []),
        "status",
        "guarantee",
    )
    print_table(header, table, (0, len(header) - 2, len(header) - 1))
