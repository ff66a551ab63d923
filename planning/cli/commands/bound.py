"""`banditplan bound` prints an upper bound on any schedule's value.

It exits with 1 if the bound came from a user's function, and a schedule was found that beats it.
"""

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
    help_listing,
    with_option_group,
)
from planning.files.saving import save_text
from planning.files.text.json_text import to_json
from planning.methods.bounding import BOUNDS, is_refuted, upper_bound
from planning.model.problems import problem_for_horizon
from planning.model.recorded import optimum_facts, optimum_fields
from planning.model.result import settings_of

EPILOG = help_listing("Bounds", {name: bound.summary for name, bound in BOUNDS.items()})


@with_option_group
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
        bound = upper_bound(
            problem, horizon, method, time_limit=time_limit, progress=progress, log=log if verbose else None
        )
    for message in bound.notes:
        note(message)
    # The JSON also records settings such as k, which a table of arms does not state.
    data = bound.to_dict() | settings_of(problem_for_horizon(problem, horizon))
    exact_fields = fraction_fields(problem, data) if fractions else {}
    data |= exact_fields | optimum_fields(problem, horizon)
    if output:
        save_text(output, to_json(data))
    if as_json:
        print_json(data)
    else:
        unit = f"over {horizon:,} rounds" if horizon else "per round"
        facts = {"problem": problem.describe(), "method": bound.method, "bound": f"{bound.value:.7g} {unit}"}
        print_facts(facts | optimum_facts(problem, horizon) | fraction_facts(exact_fields))
    raise typer.Exit(1 if is_refuted(bound) else 0)
