"""`banditplan simulate`."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import Bernoulli, Gaussian, Rewards
from planning.bandits.simulator.comparison import Simulations
from planning.bandits.simulator.curves import WORDS, Simulation
from planning.bandits.simulator.policies import POLICIES
from planning.cli.console import note, print_facts, print_json, print_table, show_progress
from planning.cli.options import (
    AsJson,
    Cluster,
    ColumnMap,
    Encoding,
    Jobs,
    Output,
    Plot,
    Seed,
    Start,
    check_outputs,
    listing,
    settings,
    single_settings,
    with_defaults,
)
from planning.experiments.families import find_family
from planning.experiments.learning import simulate
from planning.files.access import ENDINGS, read, write
from planning.files.reward_data.ratings import read_ratings
from planning.files.saving import replacing
from planning.files.tables.roles import parse_columns
from planning.model.inputs.names import look_up
from planning.model.problems import Problem, remarks
from planning.plots.learning import panels, telling_curves
from planning.plots.style import FIGURE_ENDINGS

EPILOG = listing(
    "Policies, with the constants that --set changes. The default is ucb-greedy, or for recharging\n"
    "arms explore-then-commit. To earn most, try thompson, or for recharging arms replan",
    {name: with_defaults(policy.summary, policy.defaults) for name, policy in POLICIES.items()},
)


def _rewards(
    kind: str | None,
    deviation: float | None,
    data: str | None,
    unrated: str | None,
    scale: str | None,
    **reading: Any,
) -> Rewards:
    if data is None:
        if unrated or scale or reading["layout"] or reading["columns"]:
            raise InputError(
                "--unrated, --scale, --data-layout and --data-columns describe a file of ratings; "
                "give it with --data, or use --range"
            )
        if (kind or "gaussian") != "gaussian" and deviation is not None:
            raise InputError("--deviation is for Gaussian rewards; drop it, or use --rewards gaussian")
        models = {"bernoulli": Bernoulli(), "gaussian": Gaussian(1.0 if deviation is None else deviation)}
        return look_up(models, kind or ("bernoulli" if deviation is None else "gaussian"), "reward model")
    if kind or deviation is not None:
        raise InputError("--data replaces --rewards and --deviation; give one or the other")
    given = settings(
        [f"{key}={text}" for key, text in (("unrated", unrated), ("scale", scale)) if text], "--scale"
    )
    ratings = read_ratings(data, unrated=given.get("unrated", [None])[0], scale=given.get("scale"), **reading)
    for remark in ratings.notes:
        note(f"{data}: {remark}")
    return ratings


def _problem(file: str | None, family: str | None, **reading: Any) -> Problem | str:
    if (file is None) == (family is None):
        raise InputError("give either a FILE or --family; see `banditplan simulate --help`")
    if family is None:
        return read(file or "", **reading)
    if reading["columns"]:
        raise InputError("--columns describes a table; drop it, or give a FILE")
    return family


def command(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A JSON, CSV, TSV or xlsx file, or -.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", help="One of those below, or module:name. May be repeated."),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option("--horizon", "-T", help="The rounds in a run. Default: 10,000.")
    ] = None,
    runs: Annotated[int, typer.Option(help="The number of runs.")] = 20,
    family: Annotated[
        str | None, typer.Option(help="In place of FILE; see `banditplan ratios --help`.")
    ] = None,
    instances: Annotated[int | None, typer.Option(help="Of the family. Default: 100.")] = None,
    given: Annotated[
        list[str] | None,
        typer.Option(
            "--set", "--grid", help="A policy's constant or a family's parameter: name=value, or name=1,2,3."
        ),
    ] = None,
    arms: Annotated[str | None, typer.Option(help="Short for --set arms=...")] = None,
    rewards: Annotated[str | None, typer.Option(help="bernoulli (the default) or gaussian.")] = None,
    ends: Annotated[
        str | None, typer.Option("--range", help="LOW,HIGH: the minimum and maximum reward.")
    ] = None,
    deviation: Annotated[float | None, typer.Option(help="Of Gaussian rewards. Default: 1.")] = None,
    data: Annotated[
        str | None, typer.Option(help="Resample from this histogram or table of ratings.")
    ] = None,
    data_layout: Annotated[
        str | None, typer.Option(help="long: a row per rating; wide: a row per person.")
    ] = None,
    data_columns: Annotated[
        str | None, typer.Option(help="The data's headers: name=Film,rating=Stars.")
    ] = None,
    unrated: Annotated[str | None, typer.Option(help="The marker for no rating, such as 99.")] = None,
    scale: Annotated[str | None, typer.Option(help="LOW,HIGH: the ratings that become 0 and 1.")] = None,
    correlation: Annotated[float, typer.Option(help="Between rewards and random delays, -1 to 1.")] = 0.0,
    without_quotas: Annotated[
        bool, typer.Option("--without-quotas", help="Leave the file's quotas out.")
    ] = False,
    k: Annotated[
        str | None, typer.Option("-k", help="Arms per round. Default: the file's own, or 1.")
    ] = None,
    start: Start = None,
    columns: ColumnMap = None,
    encoding: Encoding = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    seed: Seed = 0,
    output: Output = None,
    plot: Plot = None,
    curves: Annotated[
        list[str] | None, typer.Option("--curve", help=f"What to plot: {', '.join(WORDS)}. May be repeated.")
    ] = None,
    paper_bounds: Annotated[
        bool, typer.Option("--paper-bounds", help="Plot the papers' regret bounds too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Learn unknown rewards, and measure the regret against the full-information policy."""
    shorts = {"arms": arms, "k": k, "start": start} if family else {"arms": arms}
    constants = single_settings([*(given or []), *(f"{key}={text}" for key, text in shorts.items() if text)])
    parameters = {*find_family(family).defaults, *shorts} if family else shorts
    grid = {key: constants.pop(key) for key in list(constants) if key in parameters}
    for key in constants.keys() & inspect.signature(simulate).parameters.keys():
        raise InputError(f"{key!r} is not a policy's constant; see `banditplan simulate --help`")
    slots = single_settings([f"k={k}"])["k"] if k else None
    problem = _problem(file, family, k=slots, start=start, columns=parse_columns(columns), encoding=encoding)
    if isinstance(problem, Problem):
        for remark in remarks(problem):
            note(remark)
        problem = problem.replace(quotas=()) if without_quotas else problem
    check_outputs(list(filter(None, (file, data))), (output, ENDINGS), (plot, FIGURE_ENDINGS))
    curves = [curve.strip().replace("-", "_") for text in curves or () for curve in text.split(",")]
    for curve in curves:
        look_up(WORDS, curve, "curve")
    if (curves or paper_bounds) and not plot:
        raise InputError("--curve and --paper-bounds describe a figure; name its file with --plot")
    names = [name.strip() for text in policies or () for name in text.split(",")]
    reading = {"layout": data_layout, "columns": parse_columns(data_columns), "encoding": encoding}
    model = _rewards(rewards, deviation, data, unrated, scale, **reading)
    with show_progress() as progress:
        found = simulate(
            problem,
            names if len(names) > 1 else next(iter(names), None),
            horizon,
            runs,
            seed,
            instances=instances,
            grid=grid,
            rewards=model,
            reward_range=settings([f"range={ends}"], "--range")["range"] if ends else None,
            correlation=correlation,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
            **constants,
        )
    if output:
        write(found, output)
    if plot:
        _plot(found, plot, curves, paper_bounds)
    _report(found, as_json)


def _plot(found: Simulation | Simulations, path: Path, curves: list[str], paper_bounds: bool) -> None:
    curves = curves or telling_curves(found, paper_bounds=paper_bounds)
    lines = found.values() if isinstance(found, Simulations) else [found]
    if paper_bounds and not any(bound.regret in curves for own in lines for bound in own.paper_curves):
        note(
            "no paper gives a bound with constants for these policies, settings and curves, so none is drawn"
        )
    with replacing(path) as draft:
        panels(found, curves, paper_bounds=paper_bounds).savefig(draft)


def _report(found: Simulation | Simulations, as_json: bool) -> None:
    for remark in found.notes:
        note(remark)
    if as_json:
        print_json(found.to_dict())
    elif isinstance(found, Simulation):
        print_facts(found.summary())
    else:
        print_table(found.header, found.summary())
        print(f"\nruns: {next(iter(found.values())).summary()['runs']}")
