"""`banditplan plan` finds a schedule and an upper bound, and prints and saves them.

It exits with 1 if there is no schedule. With `--export`, it writes the integer program and solves nothing.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from banditplan_base.errors import InputError
from planning.cli.console import log, note, print_json, show_progress
from planning.cli.filling import fill_notes
from planning.cli.fractions import fraction_facts, fraction_fields
from planning.cli.inputs import Inputs
from planning.cli.options import (
    AsJson,
    Horizon,
    InFractions,
    Plot,
    Seed,
    TimeLimit,
    Verbose,
    check_outputs,
    help_listing,
    with_detail,
    with_option_group,
)
from planning.cli.screens import print_result
from planning.files.access import RESULT_ENDINGS, write
from planning.files.ilp_export import MODEL_ENDINGS, export_ilp
from planning.files.results.rotas import check_dated
from planning.files.saving import atomic_write, save_text
from planning.files.text.json_text import to_json
from planning.methods.planner import plan
from planning.methods.registry import METHODS
from planning.model.limits import DEFAULT_MEMORY_MB
from planning.model.problems import Problem, remarks
from planning.model.recorded import optimum_fields, recorded_horizon, taken_horizon_note, unused_horizon_notes
from planning.model.result import Result, stamp
from planning.plots.schedules import plan_figure
from planning.plots.style import FIGURE_ENDINGS

EPILOG = help_listing(
    "Methods, with their guarantees",
    {name: with_detail(method.summary, method.claim) for name, method in METHODS.items()},
)


def _export_model(
    problem: Problem, path: Path, horizon: int | None, period: int | None, as_json: bool
) -> None:
    if horizon is None and period is None and (horizon := recorded_horizon(problem)):
        note(taken_horizon_note(horizon))
    for message in unused_horizon_notes(problem, horizon):
        note(message)
    export_ilp(problem, path, horizon, period=period)
    if path.suffix.lower() == ".mps":
        note("an MPS file minimises, so its optimum is minus the reward")
    if as_json:
        print_json({**stamp(), "exported": str(path), "horizon": horizon, **optimum_fields(problem, horizon)})
    else:
        note(f"wrote {path}")


def _save(result: Result, extra_fields: dict[str, Any], outputs: list[Path], plot: Path | None) -> None:
    """Write the output files and the figure. `extra_fields` are what the command adds to the JSON."""
    for path in outputs:
        if extra_fields and path.suffix.lower() == ".json":
            save_text(path, to_json(result.to_dict() | extra_fields))
        else:
            write(result, path)
    if plot:
        with atomic_write(plot) as draft:
            plan_figure(result).savefig(draft)


@with_option_group
def command(
    inputs: Inputs,
    horizon: Horizon = None,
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
    look_ahead: Annotated[
        bool,
        typer.Option("--look-ahead", help="Give up reward, if need be, for a plan that can be continued."),
    ] = False,
    keep: Annotated[
        str | None,
        typer.Option(metavar="RESULT", help="Change as few plays of this plan as the best value allows."),
    ] = None,
    seed: Seed = 0,
    outputs: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="Save as .json, .csv, .xlsx or .ics. May be repeated."),
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
    fractions: InFractions = False,
) -> None:
    """A schedule, its value and a proved upper bound. Ctrl-C returns the best so far."""
    kept = inputs.claims(keep) if keep else None
    if not horizon and kept:
        horizon = kept.get("horizon")
    problem, horizon = inputs.read(horizon or None, kept=kept)
    outputs = outputs or []
    if export is None and len(outputs) == 1 and outputs[0].suffix.lower() in MODEL_ENDINGS:
        export = outputs.pop()  # `-o model.lp` is taken to mean `--export model.lp`.
    # Random delays give a policy and no schedule, and only JSON can hold such a result.
    endings = (".json",) if problem.random else RESULT_ENDINGS
    check_outputs(
        [*inputs.files, keep] if keep else inputs.files,
        *((path, endings) for path in outputs),
        (plot, FIGURE_ENDINGS),
        (export, MODEL_ENDINGS),
    )
    if export and (keep or look_ahead):
        raise InputError("an exported model holds neither --keep nor --look-ahead; drop them, or --export")
    if export:
        _export_model(problem, export, horizon, period, as_json)
        return
    if plot and problem.random:
        raise InputError("random delays give a policy, which has no timeline; drop --plot")
    if any(path.suffix.lower() == ".ics" for path in outputs):
        check_dated(problem)
    started = time.monotonic()
    with show_progress() as progress:
        result = plan(
            problem,
            horizon,
            method,
            seed,
            time_limit=time_limit,
            max_period=max_period,
            period=period,
            memory_limit=memory_limit,
            solver=solver,
            progress=progress,
            log=log if verbose else None,
            look_ahead=look_ahead,
            keep=kept,
        )
    # If --fill was neither given nor declined, a note suggests it where it would fill short rounds.
    if inputs.fill is None and method in ("auto", "exact", "ilp"):
        seconds_left = None if time_limit is None else time_limit - (time.monotonic() - started)
        result = replace(result, notes=(*result.notes, *fill_notes(result, seconds_left)))
    for message in result.notes:
        # The remarks were printed when the file was read, and the summary on the screen shows its "why".
        if message not in remarks(problem) and (as_json or message != result.summary().get("why")):
            note(message)
    if result.value is None:
        if unwritten := [path for path in (*outputs, plot) if path and path.suffix.lower() != ".json"]:
            note(f"there is no schedule, so {' and '.join(map(str, unwritten))} will not be written")
        outputs = [path for path in outputs if path not in unwritten]
        plot = None
    exact_fields: dict[str, str | None] = {}
    recorded_fields = optimum_fields(problem, horizon)
    try:
        if fractions:
            exact_fields = fraction_fields(problem, result.to_dict())
        if as_json:
            print_json(result.to_dict() | exact_fields | recorded_fields)
        else:
            print_result(result, fraction_facts(exact_fields))
    finally:  # Save the files even if printing fails, as it does when a pipe is closed.
        _save(result, exact_fields | recorded_fields, outputs, plot)
    raise typer.Exit(1 if result.value is None else 0)
