"""`banditplan simulate`."""

import inspect
from typing import Annotated

import typer

from planning.bandits.rewards import Bernoulli, Gaussian, Rewards
from planning.bandits.simulation import POLICIES, simulate
from planning.cli.console import print_facts, print_json, show_progress
from planning.cli.options import (
    AsJson,
    Cluster,
    ColumnMap,
    File,
    Jobs,
    Output,
    Plot,
    Seed,
    Slots,
    Start,
    check_outputs,
    listing,
    settings,
    single_settings,
    with_defaults,
)
from planning.files.access import read, write
from planning.files.ratings import read_ratings
from planning.files.saving import replacing
from planning.files.tables import parse_columns
from planning.model.names import look_up
from planning.plots.measurements import regret_curves
from planning.plots.style import FIGURE_ENDINGS
from relaxations.arrays import InputError

EPILOG = listing(
    "Policies, with the constants that --set changes",
    {name: with_defaults(policy.summary, policy.defaults) for name, policy in POLICIES.items()},
)


def _rewards(
    kind: str | None, deviation: float | None, data: str | None, unrated: str | None, scale: str | None
) -> Rewards:
    if data is None:
        if unrated or scale:
            raise InputError("--unrated and --scale describe a file of ratings; give it with --data")
        if (kind or "gaussian") != "gaussian" and deviation is not None:
            raise InputError("--deviation is for Gaussian rewards; drop it, or use --rewards gaussian")
        models = {"bernoulli": Bernoulli(), "gaussian": Gaussian(1.0 if deviation is None else deviation)}
        return look_up(models, kind or ("bernoulli" if deviation is None else "gaussian"), "reward model")
    if kind or deviation is not None:
        raise InputError("--data replaces --rewards and --deviation; give one or the other")
    given = settings(
        [f"{key}={text}" for key, text in (("unrated", unrated), ("scale", scale)) if text], "--scale"
    )
    return read_ratings(data, unrated=given.get("unrated", [None])[0], scale=given.get("scale"))


def command(
    file: File,
    policy: Annotated[str, typer.Option(help="One of those below, or module:name.")] = "ucb-greedy",
    horizon: Annotated[int, typer.Option("--horizon", "-T", help="The rounds in a run.")] = 10_000,
    runs: Annotated[int, typer.Option(help="The number of runs.")] = 20,
    constants: Annotated[
        list[str] | None, typer.Option("--set", help="A policy's constant: name=value.")
    ] = None,
    rewards: Annotated[str | None, typer.Option(help="bernoulli (the default) or gaussian.")] = None,
    deviation: Annotated[float | None, typer.Option(help="Of Gaussian rewards. Default: 1.")] = None,
    data: Annotated[
        str | None, typer.Option(help="Resample from this histogram or table of ratings.")
    ] = None,
    unrated: Annotated[str | None, typer.Option(help="The marker for no rating, such as 99.")] = None,
    scale: Annotated[str | None, typer.Option(help="LOW,HIGH: the ratings that become 0 and 1.")] = None,
    correlation: Annotated[float, typer.Option(help="Between rewards and random delays, -1 to 1.")] = 0.0,
    k: Slots = None,
    start: Start = None,
    columns: ColumnMap = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    seed: Seed = 0,
    output: Output = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Learn unknown rewards, and measure the regret against the policy's full-information twin."""
    problem = read(file, k=k, start=start, columns=parse_columns(columns))
    check_outputs([file, data or file], (output, (".json", ".csv")), (plot, FIGURE_ENDINGS))
    given = single_settings(constants or [])
    for key in given.keys() & inspect.signature(simulate).parameters.keys():
        raise InputError(f"{key!r} is not a policy's constant; see `banditplan simulate --help`")
    model = _rewards(rewards, deviation, data, unrated, scale)
    with show_progress() as progress:
        found = simulate(
            problem,
            policy,
            horizon,
            runs,
            seed,
            rewards=model,
            correlation=correlation,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
            **given,
        )
    if output:
        write(found, output)
    if plot:
        with replacing(plot) as draft:
            regret_curves(found).figure.savefig(draft)
    print_json(found.to_dict()) if as_json else print_facts(found.summary())
