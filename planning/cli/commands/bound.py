"""`banditplan bound`."""

from typing import Annotated

import typer

from planning.cli.console import log, note, print_facts, print_json, show_progress
from planning.cli.fractions import fraction_facts, fraction_fields
from planning.cli.inputs import Inputs
from planning.cli.options import (
    AsJson,
    Horizon,
    InFractions,
    Output,
    TimeLimit,
    Verbose,
    check_outputs,
    grouped,
    listing,
)
from planning.files.saving import save_text
from planning.files.text.json_text import to_json
from planning.methods.bounding import BOUNDS, is_refuted, upper_bound
from planning.model.problems import problem_for_horizon
from planning.model.result import settings_of

EPILOG = listing("Bounds", {name: bound.summary for name, bound in BOUNDS.items()})


@grouped
def command(
    inputs: Inputs,
    horizon: Horizon = None,
    method: Annotated[
        str, typer.Option("--method", "-m", help="One of those below, or module:function.")
    ] = "auto",
    time_limit: TimeLimit = None,
    output: Output = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
    fractions: InFractions = False,
) -> None:
    """The most that any schedule could earn."""
    problem, horizon = inputs.read(horizon)
    check_outputs(inputs.files, (output, (".json",)))
    with show_progress() as progress:
        found = upper_bound(
            problem, horizon, method, time_limit=time_limit, progress=progress, log=log if verbose else None
        )
    for message in found.notes:
        note(message)
    data = found.to_dict() | settings_of(problem_for_horizon(problem, horizon))
    exact = fraction_fields(problem, data) if fractions else {}
    data |= exact
    if output:
        save_text(output, to_json(data))
    unit = f"over {horizon:,} rounds" if horizon else "per round"
    facts = {"problem": problem.describe(), "method": found.method, "bound": f"{found.value:.7g} {unit}"}
    print_json(data) if as_json else print_facts(facts | fraction_facts(exact))
    raise typer.Exit(is_refuted(found))
