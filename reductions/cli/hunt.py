"""`banditplan hunt`."""

from typing import Annotated

import typer

from planning.cli.console import note, show_progress
from planning.cli.options import AsJson, Horizon, Output, Seed, TimeLimit, Verify, check_outputs
from reductions.cli.output import print_instance
from reductions.hunting import hunt


def command(
    method: Annotated[
        str, typer.Option("--method", "-m", help="A method of `plan`, or module:function.")
    ] = "greedy",
    bound: Annotated[
        str | None,
        typer.Option(help="In place of a method, a bound such as lp: the ratio is the optimum over it."),
    ] = None,
    arms: Annotated[int, typer.Option(help="The most arms.")] = 6,
    kind: Annotated[str, typer.Option(help="blocking, recharging or matroid.")] = "blocking",
    k: Annotated[int, typer.Option("-k", help="Arms per round.")] = 1,
    max_delay: Annotated[int | None, typer.Option(help="The longest delay tried.")] = None,
    horizon: Horizon = None,
    time_limit: TimeLimit = None,
    trials: Annotated[
        int | None,
        typer.Option(help="Instances to try. Default: 5,000 (a bound: 1,000), or until the time limit."),
    ] = None,
    verify: Verify = True,
    seed: Seed = 0,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Print the instance on which a method or a bound did worst, with `about.ratio` to the proved optimum."""
    check_outputs([], (output, (".json",)))
    with show_progress() as progress:
        worst = hunt(
            method,
            arms,
            kind=kind,
            k=k,
            max_delay=max_delay,
            horizon=horizon,
            seed=seed,
            time_limit=time_limit,
            trials=trials,
            verify=verify,
            bound=bound,
            progress=progress,
        )
    ratio, proof = worst.about["ratio"], worst.about["proof"]
    finding = (
        f"the optimum is {ratio:.6f} of {bound}" if bound else f"{method} earns {ratio:.6f} of the optimum"
    )
    note(f"{finding} on {worst.describe()}; proof: {proof}")
    for message in worst.about.get("notes", ()):
        note(message)
    print_instance(worst, output)
