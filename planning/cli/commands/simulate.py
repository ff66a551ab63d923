"""`banditplan simulate` runs learning policies on a problem whose rewards they do not know, and reports
regret.

The problem comes from a file, or from a *family*, a random generator of instances. Its rewards are drawn from
a Bernoulli or Gaussian model, or resampled from a file of ratings.
"""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import Bernoulli, Gaussian, Rewards
from planning.bandits.simulator.comparison import Simulations
from planning.bandits.simulator.curves import CURVE_LABELS, FULL_INFORMATION, Simulation
from planning.bandits.simulator.policies import POLICIES
from planning.cli.console import note, print_facts, print_json, print_table, show_progress
from planning.cli.options import (
    AsJson,
    Cluster,
    ColumnMap,
    Encoding,
    Jobs,
    Plot,
    Seed,
    Start,
    check_outputs,
    help_listing,
    parse_set_pairs,
    parse_value_lists,
    split_commas,
    with_defaults,
)
from planning.experiments.families import find_family
from planning.experiments.learning import simulate
from planning.files.access import SIMULATION_ENDINGS, read, write
from planning.files.reward_data.ratings import read_ratings
from planning.files.saving import atomic_write, sole_writer
from planning.files.tables.roles import parse_columns
from planning.model.inputs.names import look_up
from planning.model.problems import Problem, remarks
from planning.plots.learning import curves_figure, default_curves
from planning.plots.style import FIGURE_ENDINGS

EPILOG = help_listing(
    "Policies, with the constants that --set changes. The default is ucb-greedy, or for recharging\n"
    "arms explore-then-commit. To earn most, try thompson, or for recharging arms replan",
    {name: with_defaults(policy.summary, policy.defaults) for name, policy in POLICIES.items()},
)


def _synthetic_rewards(kind: str | None, deviation: float | None) -> Rewards:
    """The model that --rewards and --deviation describe. A deviation alone implies Gaussian rewards."""
    if kind and kind != "gaussian" and deviation is not None:
        raise InputError("--deviation is for Gaussian rewards; drop it, or use --rewards gaussian")
    models = {"bernoulli": Bernoulli(), "gaussian": Gaussian(1.0 if deviation is None else deviation)}
    default_kind = "bernoulli" if deviation is None else "gaussian"
    return look_up(models, kind or default_kind, "reward model")


def _resampled_rewards(path: str, unrated: str | None, scale: str | None, **read_options: Any) -> Rewards:
    """The ratings in the file of --data. Any notes on how it was read are printed."""
    marker = parse_value_lists([f"unrated={unrated}"], "--unrated")["unrated"][0] if unrated else None
    scale_ends = parse_value_lists([f"scale={scale}"], "--scale")["scale"] if scale else None
    ratings = read_ratings(path, unrated=marker, scale=scale_ends, **read_options)
    for remark in ratings.notes:
        note(f"{path}: {remark}")
    return ratings


def _problem_or_family(file: str | None, family: str | None, **read_options: Any) -> Problem | str:
    """The problem in the file, or else the family's name. Exactly one of the two must be given."""
    if file is not None and family is None:
        return read(file, **read_options)
    if file is not None or family is None:
        raise InputError("give either a FILE or --family; see `banditplan simulate --help`")
    if read_options["columns"]:
        raise InputError("--columns describes a table; drop it, or give a FILE")
    return family


def _constants_and_grid(
    pairs: list[str], shorthands: dict[str, str | None], family: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the pairs of --set into the policies' constants and the family's parameters.

    The `shorthands` are the options, such as --arms, that stand for one of the family's parameters.
    """
    values = parse_set_pairs([*pairs, *(f"{name}={text}" for name, text in shorthands.items() if text)])
    parameters = set(shorthands)
    if family:
        parameters.update(find_family(family).defaults)
    grid = {name: value for name, value in values.items() if name in parameters}
    constants = {name: value for name, value in values.items() if name not in parameters}
    # The constants become keywords of `simulate`, so none may have the name of one of its parameters.
    if clashes := constants.keys() & inspect.signature(simulate).parameters.keys():
        raise InputError(f"{clashes.pop()!r} is not a policy's constant; see `banditplan simulate --help`")
    return constants, grid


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
        str | None, typer.Option(help="In place of FILE: one of `ratios`, or your own as module:function.")
    ] = None,
    instances: Annotated[int | None, typer.Option(help="Of the family. Default: 100.")] = None,
    set_pairs: Annotated[
        list[str] | None,
        typer.Option(
            "--set", "--grid", help="A policy's constant or a family's parameter: name=value, or name=1,2,3."
        ),
    ] = None,
    arms: Annotated[str | None, typer.Option(help="Short for --set arms=...")] = None,
    rewards: Annotated[str | None, typer.Option(help="bernoulli (the default) or gaussian.")] = None,
    reward_range: Annotated[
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
    against: Annotated[
        str, typer.Option(help="The policy that regret is measured against; or optimal, on a small problem.")
    ] = FULL_INFORMATION,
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
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save the curves as .json, .csv or .xlsx, or a table as .tex."),
    ] = None,
    plot: Plot = None,
    curves: Annotated[
        list[str] | None,
        typer.Option("--curve", help=f"What to plot: {', '.join(CURVE_LABELS)}. May be repeated."),
    ] = None,
    paper_bounds: Annotated[
        bool, typer.Option("--paper-bounds", help="Plot the papers' regret bounds too.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Learn unknown rewards, and measure the regret against the full-information or the optimal policy."""
    # For a family, -k and --start are parameters of its grid. For a file, they are settings of its problem.
    shorthands = {"arms": arms, "k": k, "start": start} if family else {"arms": arms}
    constants, grid = _constants_and_grid(set_pairs or [], shorthands, family)
    arms_per_round = parse_set_pairs([f"k={k}"])["k"] if k else None
    problem = _problem_or_family(
        file, family, k=arms_per_round, start=start, columns=parse_columns(columns), encoding=encoding
    )
    if isinstance(problem, Problem):
        for remark in remarks(problem):
            note(remark)
        if without_quotas:
            problem = problem.replace(quotas=())
    check_outputs(list(filter(None, (file, data))), (output, SIMULATION_ENDINGS), (plot, FIGURE_ENDINGS))
    curves = [curve.replace("-", "_") for curve in split_commas(curves)]
    for curve in curves:
        look_up(CURVE_LABELS, curve, "curve")  # This refuses an unknown curve before the simulation starts.
    if (curves or paper_bounds) and not plot:
        raise InputError("--curve and --paper-bounds describe a figure; name its file with --plot")

    data_roles = parse_columns(data_columns)
    if data is None:
        if unrated or scale or data_layout or data_roles:
            raise InputError(
                "--unrated, --scale, --data-layout and --data-columns describe a file of ratings; "
                "give it with --data, or use --range"
            )
        reward_model = _synthetic_rewards(rewards, deviation)
    else:
        if rewards or deviation is not None:
            raise InputError("--data replaces --rewards and --deviation; give one or the other")
        reward_model = _resampled_rewards(
            data, unrated, scale, layout=data_layout, columns=data_roles, encoding=encoding
        )
    range_ends = parse_value_lists([f"range={reward_range}"], "--range")["range"] if reward_range else None

    # `simulate` returns one simulation for a single name or for None, and a comparison for a list.
    policy_names = split_commas(policies)
    policy = policy_names if len(policy_names) > 1 else next(iter(policy_names), None)
    with sole_writer(output), show_progress() as progress:
        outcome = simulate(
            problem,
            policy,
            horizon,
            runs,
            seed,
            instances=instances,
            grid=grid,
            rewards=reward_model,
            reward_range=range_ends,
            correlation=correlation,
            against=against,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
            **constants,
        )
    if output:
        write(outcome, output)
    if plot:
        _save_figure(outcome, plot, curves, paper_bounds)
    _print_outcome(outcome, as_json)


def _save_figure(
    outcome: Simulation | Simulations, path: Path, curves: list[str], paper_bounds: bool
) -> None:
    curves = curves or default_curves(outcome, paper_bounds=paper_bounds)
    simulations = outcome.values() if isinstance(outcome, Simulations) else [outcome]
    # A paper's bound names, in `regret`, the curve that it bounds.
    bounded_curves = (bound.regret for simulation in simulations for bound in simulation.paper_curves)
    if paper_bounds and not any(curve in curves for curve in bounded_curves):
        note(
            "no paper gives a bound with constants for these policies, settings and curves, so none is drawn"
        )
    with atomic_write(path) as draft:
        curves_figure(outcome, curves, paper_bounds=paper_bounds).savefig(draft)


def _print_outcome(outcome: Simulation | Simulations, as_json: bool) -> None:
    for remark in outcome.notes:
        note(remark)
    if as_json:
        print_json(outcome.to_dict())
    elif isinstance(outcome, Simulation):
        print_facts(outcome.summary())
    else:
        print_table(outcome.header, outcome.summary())
        first = next(iter(outcome.values()))
        print(f"\nruns: {first.summary()['runs']}")
        if first.against != FULL_INFORMATION:
            print(f"regret: against the {first.against} policy")
