"""`banditplan ratios`."""

from pathlib import Path
from typing import Annotated

import typer

from planning.cli.console import note, print_json, print_table, show_progress
from planning.cli.options import (
    AsJson,
    Cluster,
    Horizon,
    Jobs,
    Plot,
    Seed,
    Verify,
    check_outputs,
    listing,
    settings,
    with_defaults,
)
from planning.experiments.driver import ratios, save_violations
from planning.experiments.families import FAMILIES
from planning.experiments.study import SUMMARY_HEADER
from planning.files.saving import replacing
from planning.plots.measurements import ratio_against_k, ratio_distributions
from planning.plots.style import FIGURE_ENDINGS

EPILOG = listing(
    "Families, with their parameters",
    {name: with_defaults(f.summary, f.defaults) for name, f in FAMILIES.items()},
)


def command(
    family: Annotated[str | None, typer.Option(help="One of those below.")] = None,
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
    grid: Annotated[
        list[str] | None, typer.Option("--set", "--grid", help="A parameter's values: k=1,2,3.")
    ] = None,
    arms: Annotated[str | None, typer.Option(help="Short for --set arms=...")] = None,
    k: Annotated[str | None, typer.Option("-k", help="Short for --set k=...")] = None,
    horizon: Horizon = None,
    timings: Annotated[bool, typer.Option("--timings", help="Add a column of seconds.")] = False,
    verify: Verify = True,
    jobs: Jobs = None,
    cluster: Cluster = None,
    seed: Seed = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A CSV file; the same command resumes it.")
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Measure approximation ratios, and judge each guarantee. A violation is saved, and exits with 1."""
    check_outputs([], (plot, FIGURE_ENDINGS))
    axes = settings(
        [*(grid or []), *(f"{key}={text}" for key, text in (("arms", arms), ("k", k)) if text)], "--set"
    )
    names = [name.strip() for name in ",".join(methods or ["greedy,interleave,auto"]).split(",")]
    with show_progress() as progress:
        study = ratios(
            family,
            names,
            instances=instances,
            grid=axes,
            folder=folder,
            horizon=horizon,
            seed=seed,
            output=output,
            timings=timings,
            verify=verify,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
        )
    if failed := [row for row in study.rows if row["error"]]:
        note(
            f"{len(failed):,} rows failed; the first, "
            + "{method} on {instance}: {error}".format(**failed[0])
        )
    if study.violations:
        saved = (output or Path("ratios")).with_suffix(".violations")
        if not output:
            save_violations(study, saved)
        count = len(study.violations)
        verified = sum(problem.about.get("proof") == "verified" for problem in study.violations.values())
        note(f"instances that violate a guarantee: {count:,} ({verified:,} verified), saved in {saved}")
    if plot:
        with replacing(plot) as draft:
            (ratio_against_k if len(axes.get("k", [])) > 1 else ratio_distributions)(study).figure.savefig(
                draft
            )
    print_json(study.to_dict()) if as_json else print_table(SUMMARY_HEADER, study.summary(), (0, 5, 6))
    raise typer.Exit(1 if study.violations else 0)
