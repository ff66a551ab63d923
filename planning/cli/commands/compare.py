"""`banditplan compare` runs every method that applies to a problem, and prints their values side by side.

The results always include the method "auto". They all carry the same upper bound, the tightest one found.
It exits with 1 if no method finds a schedule, or if a schedule beats the extra bound given with `--against`.
"""

import math
from typing import Annotated, Any

import typer

from planning.cli.console import note, print_facts, print_json, print_table, show_progress
from planning.cli.inputs import Inputs
from planning.cli.options import AsJson, Horizon, Seed, with_option_group
from planning.experiments.measure import has_ratio, ratio_of
from planning.methods.bounding import is_refuted
from planning.methods.comparison import COMPARE_TIME_LIMIT, Comparison, compare
from planning.model.problems import Problem, remarks
from planning.model.recorded import optimum_facts, optimum_fields
from planning.model.result import settings_of, stamp


@with_option_group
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
    extra_bound = results.against
    for message in (*problem.notes, *results.notes, *(extra_bound.notes if extra_bound else ())):
        if message not in remarks(problem):  # The remarks were printed when the file was read.
            note(message)
    if as_json:
        print_json(_to_json_value(results, problem, horizon))
    elif results["auto"].conflict:  # The quotas cannot be met, so there is nothing to compare.
        print_facts(results["auto"].summary())
    else:
        _print_results(results)
    no_schedule = all(result.value is None for result in results.values())
    raise typer.Exit(1 if no_schedule or (extra_bound and is_refuted(extra_bound)) else 0)


def _to_json_value(results: Comparison, problem: Problem, horizon: int | None) -> dict[str, Any]:
    # Each method's entry leaves out what is bulky, and what is the same for all methods.
    omitted = {*stamp(), "schedule", "certificate", "horizon", "seed", "bound_method", *settings_of(problem)}
    entries = [
        {key: value for key, value in (result.to_dict() | {"method": name}).items() if key not in omitted}
        for name, result in results.items()
    ]
    data = {**stamp(), "horizon": horizon, "bound": entries[0]["bound"], "methods": entries}
    data |= optimum_fields(problem, horizon)
    if extra_bound := results.against:
        data["against"] = extra_bound.to_dict() | {"refuted": is_refuted(extra_bound)}
    return data


def _print_results(results: Comparison) -> None:
    """Print the bounds, and a row for each method, with the best value first."""
    bound = results["auto"].upper
    extra_bound = results.against
    facts = {"problem": results["auto"].problem.describe(), "bound": f"{bound.value:.7g} ({bound.method})"}
    facts |= optimum_facts(results["auto"].problem, bound.horizon)
    header = ["method", "value", "of bound"]
    if extra_bound:
        facts["against"] = f"{extra_bound.value:.7g} ({extra_bound.method})"
        header.append(f"of {extra_bound.method}")
    header += ["status", "guarantee"]
    print_facts(facts)
    print()

    def rank(name: str) -> float:
        value = results[name].value
        return math.inf if value is None else -value

    rows = []
    for name in sorted(results, key=rank):
        result = results[name]
        row = [
            name,
            "none" if result.value is None else f"{result.value:.7g}",
            "" if result.gap is None else f"{1 - result.gap:.4f}",
        ]
        if extra_bound:
            if result.value is not None and has_ratio(result.value, extra_bound.value):
                row.append(f"{ratio_of(result.value, extra_bound.value):.4f}")
            else:
                row.append("")
        row += [result.status, result.guarantee.describe() if result.guarantee else "none"]
        rows.append(row)
    print_table(header, rows, text_columns=(0, len(header) - 2, len(header) - 1))
