"""`banditplan ratios` runs a study, which measures each method's approximation ratio on many instances.

The instances come from a folder, or from a *family*, a random generator, at each point of a grid of its
parameters.
"""

from pathlib import Path
from typing import Annotated

import typer

from planning.cli.console import note, print_json, print_table, show_progress
from planning.cli.options import (
    Against,
    AsJson,
    Cluster,
    DrawCount,
    Horizon,
    Jobs,
    Plot,
    Precision,
    Seed,
    Verify,
    check_outputs,
    help_listing,
    parse_value_lists,
    split_commas,
    with_defaults,
)
from planning.experiments.driver import ratios, save_instances
from planning.experiments.families import FAMILIES
from planning.experiments.study import Study, table_by_setting
from planning.files.saving import atomic_write, save_text
from planning.plots.measurements import ratio_against_k, ratio_distributions
from planning.plots.style import FIGURE_ENDINGS

EPILOG = help_listing(
    "Families, with their parameters",
    {name: with_defaults(family.summary, family.defaults) for name, family in FAMILIES.items()},
)


def _note_failures_and_violations(study: Study, base_path: Path, *, tests_bounds: bool) -> None:
    """Report failed rows and violated claims. Their instances lie in folders named after `base_path`."""
    if failed := [row for row in study.rows if row["error"]]:
        first = "{method} on {instance}: {error}".format(**failed[0])
        note(f"{len(failed):,} rows failed; the first, {first}")
    if study.failures:
        note(f"their instances are saved in {base_path.with_suffix('.failures')}")
    if study.violations:
        count = len(study.violations)
        verified = sum(problem.about.get("proof") == "verified" for problem in study.violations.values())
        claim = "a guarantee or a bound" if tests_bounds else "a guarantee"
        folder = base_path.with_suffix(".violations")
        note(f"instances that violate {claim}: {count:,} ({verified:,} verified), saved in {folder}")


def command(
    family: Annotated[str | None, typer.Option(help="One of those below, or module:function.")] = None,
    folder: Annotated[
        Path | None, typer.Option(help="A folder of instance files, in place of a family.")
    ] = None,
    instances: Annotated[int, typer.Option(help="For each point of the grid.")] = 100,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method", "--methods", "-m", help="Names or module:function. Default: greedy,interleave,auto."
        ),
    ] = None,
    against: Against = None,
    bounds: Annotated[
        list[str] | None,
        typer.Option("--bound", help="Bounds to measure, as optimum / bound: lp,module:function."),
    ] = None,
    grid: Annotated[
        list[str] | None, typer.Option("--set", "--grid", help="A parameter's values: k=1,2,3.")
    ] = None,
    arms: Annotated[str | None, typer.Option(help="Short for --set arms=...")] = None,
    max_delay: Annotated[str | None, typer.Option(help="Short for --set max_delay=...")] = None,
    k: Annotated[str | None, typer.Option("-k", help="Short for --set k=...")] = None,
    horizon: Horizon = None,
    draws: DrawCount = None,
    precision: Precision = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Seconds for each call of a function of yours.")
    ] = None,
    timings: Annotated[bool, typer.Option("--timings", help="Add a column of seconds.")] = False,
    verify: Verify = True,
    jobs: Jobs = None,
    cluster: Cluster = None,
    seed: Seed = 0,
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output", "-o", help="Rows as .csv, which the same command resumes; a table as .tex; or both."
        ),
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Measure approximation ratios, and judge each guarantee. A violation is saved, and exits with 1."""
    check_outputs([], (plot, FIGURE_ENDINGS), *((path, (".csv", ".tex")) for path in outputs or ()))
    by_ending = {path.suffix.lower(): path for path in outputs or ()}
    tex_path = by_ending.get(".tex")
    output = by_ending.get(".csv") or tex_path  # `ratios` writes one file. A second is written below.
    shorthands = {"arms": arms, "max_delay": max_delay, "k": k}
    shorthand_pairs = [f"{name}={text}" for name, text in shorthands.items() if text]
    axes = parse_value_lists([*(grid or []), *shorthand_pairs], "--set")
    with show_progress() as progress:
        study = ratios(
            family,
            split_commas(methods) or None,
            instances=instances,
            grid=axes,
            folder=folder,
            against=against,
            bound=split_commas(bounds),
            draws=draws,
            precision=precision,
            time_limit=time_limit,
            horizon=horizon,
            seed=seed,
            output=output,
            timings=timings,
            verify=verify,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
        )
    base_path = output or Path("ratios")
    if not output:  # Given an output, `ratios` has already saved the failing and violating instances.
        save_instances(study, base_path)
    if tex_path and tex_path != output:
        save_text(tex_path, study.to_latex())
    for message in study.notes:
        note(message)
    _note_failures_and_violations(study, base_path, tests_bounds=bool(against or bounds))
    if plot:
        draw = ratio_against_k if len(axes.get("k", [])) > 1 else ratio_distributions
        with atomic_write(plot) as draft:
            draw(study).figure.savefig(draft)
    if as_json:
        print_json(study.to_dict())
    else:
        header, lines, alignment = table_by_setting(study)
        print_table(header, lines, [column for column, side in enumerate(alignment) if side == "l"])
    raise typer.Exit(1 if study.violations else 0)
