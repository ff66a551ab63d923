"""`banditplan hunt`: the command-line form of `reductions.hunt`.

Typer builds the options from the annotations of `command`, and shows its docstring as the help. The instance
is always printed as JSON, so --json is accepted only for uniformity with the other commands.
"""

import os
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from planning.cli.console import note, show_progress
from planning.cli.options import (
    Against,
    AsJson,
    DrawCount,
    Horizon,
    Output,
    Precision,
    Seed,
    TimeLimit,
    Verify,
    check_outputs,
    parse_set_pairs,
)
from planning.experiments.confidence import interval_text
from planning.files.saving import sole_writer
from reductions.cli.output import print_instance, save_aside, saving_failures
from reductions.hunting.given_starts import files_at
from reductions.hunting.hunt import hunt


def _describe_ratio(about: Mapping[str, Any]) -> str:
    """The ratio in words, from the facts that the hunt stored with its instance."""
    denominator = about.get("bound_method", "the optimum")
    if "method" not in about:
        return f"the optimum is {about['ratio']:.6f} of {denominator}"
    text = f"{about['method']} earns {about['ratio']:.6f} of {denominator}"
    if "ratio_low" in about:
        interval = interval_text(about["ratio_low"], about["ratio_high"])
        return f"{text} ({about['basis']}; 95% interval {interval})"
    return f"{text} (exact mean)" if about["basis"] == "exact mean" else text


def command(
    method: Annotated[
        str,
        typer.Option(
            "--method", "-m", help="The method to test: one of `plan`, or your own as module:function."
        ),
    ] = "greedy",
    against: Against = None,
    bound: Annotated[
        str | None,
        typer.Option(
            help="A bound to test in place of a method: lp, or module:function. The ratio is optimum / bound."
        ),
    ] = None,
    refute: Annotated[
        bool, typer.Option("--refute", help="Look for an optimum above --bound, and stop at the first.")
    ] = False,
    family: Annotated[
        str | None,
        typer.Option(help="The family to search: one of `ratios`, or your own as module:function."),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--set", help="Set a parameter of the family, as in capacity=20. May be repeated."),
    ] = None,
    starts: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH",
            help="An instance file to start from, or a folder of them. The family and the limits follow "
            "these unless they are given. May be repeated.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(help="In place of a family: blocking (the default), recharging or matroid."),
    ] = None,
    arms: Annotated[int | None, typer.Option(help="The most arms. Default: 6 in a built-in family.")] = None,
    k: Annotated[int | None, typer.Option("-k", help="Arms per round. Default: 1.")] = None,
    max_delay: Annotated[int | None, typer.Option(help="The longest delay to try, in rounds.")] = None,
    horizon: Horizon = None,
    time_limit: TimeLimit = None,
    trials: Annotated[
        int | None,
        typer.Option(help="Instances to try. Default: 5,000, or 1,000 for --bound, or until the time limit."),
    ] = None,
    draws: DrawCount = None,
    precision: Precision = None,
    verify: Verify = True,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs",
            "-j",
            help="Worker processes. Default: 1, or one per core if the time limit is 15 s or more.",
        ),
    ] = None,
    seed: Seed = 0,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Print the instance on which a method or a bound did worst. One that refutes a bound exits with 1."""
    start_files = [os.fspath(file) for path in starts or () for file in files_at(path)]
    check_outputs(start_files, (output, (".json",)))
    with sole_writer(output), show_progress() as progress, saving_failures(output, "hunt", horizon):
        worst = hunt(
            method,
            arms,
            kind=kind,
            family=family,
            parameters=parse_set_pairs(parameters or []),
            starts=start_files,
            k=k,
            max_delay=max_delay,
            horizon=horizon,
            seed=seed,
            time_limit=time_limit,
            trials=trials,
            verify=verify,
            bound=bound,
            refute=refute,
            against=against,
            draws=draws,
            precision=precision,
            jobs=jobs,
            progress=progress,
        )
    about = worst.about
    note(f"{_describe_ratio(about)} on {worst.describe()}; proof: {about['proof']}")
    if "start_ratio" in about:
        note(f"the worst start has the ratio {about['start_ratio']:.6f}")
    if refute and not about.get("refuted"):
        note("no instance that was tried refutes the bound; the proof is only of this instance's optimum")
    if about.get("verdict") == "violated":
        note(f"that violates its guarantee of {about['guarantee']:.4g}")
    for message in about.get("notes", ()):
        note(message)
    print_instance(worst, output)
    if about.get("refuted"):
        path = output if output else save_aside(worst, None, "hunt", "refuted")
        note(f"the instance that refutes it is saved in {path}")
        raise typer.Exit(1)
