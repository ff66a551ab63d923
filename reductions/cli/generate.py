"""`banditplan generate`."""

import re
from typing import Annotated

import typer

from banditplan_base.errors import InputError
from planning.cli.console import note
from planning.cli.options import (
    AsJson,
    Output,
    Seed,
    Slots,
    check_outputs,
    grouped,
    listing,
    single_settings,
    with_defaults,
)
from planning.experiments.families import FAMILIES, check_parameters, random_problem
from planning.files.access import read
from planning.files.results.reader import read_claims
from planning.files.text.source import naming
from reductions.cli.output import Wanted, print_described, print_instance, report
from reductions.hardness.disjoint_paths import DisjointPaths
from reductions.hardness.max_cover import MaxCover
from reductions.hardness.packing import pinwheel_question
from reductions.hardness.planting import PLANTED, planted
from reductions.hardness.registry import from_problem
from reductions.hardness.welfare import SubmodularWelfare
from reductions.sources.graphs import graph_reading
from reductions.sources.listing import counted
from reductions.sources.pairs import pairs_of, shown_labels, split_pairs
from reductions.sources.set_cover import sets_reading
from reductions.sources.valuations import read_valuation
from reductions.tight_families import TIGHT, tight

command = typer.Typer(help="Print a hard, tight or random instance, as JSON.", rich_markup_mode=None)
Name = Annotated[str, typer.Argument(help="The family, from the list below.")]
Size = Annotated[
    int | None,
    typer.Option("--size", "-n", help="How large an instance to make. Default: the family's own size."),
]
_JSON = (".json",)


@command.command("pinwheel")
@grouped
def pinwheel_command(
    wanted: Wanted,
    periods: Annotated[list[int], typer.Argument(help="Each task's period, in rounds.")],
    question: Annotated[
        str | None,
        typer.Option(
            help="packing or covering. Default: packing, but covering if k is 1 and Σ 1/period is above 1."
        ),
    ] = None,
    k: Annotated[int, typer.Option("-k", help="For packing: the number of machines.")] = 1,
) -> None:
    """Pinwheel packing: each task once in every window of its period. Or covering: no round left idle."""
    report(pinwheel_question(periods, question, k), wanted)


@command.command("max-cover")
@grouped
def max_cover_command(
    wanted: Wanted,
    file: Annotated[
        str,
        typer.Argument(help="An OR-Library (scp or rail) or Steiner-triple file, or a JSON list of sets."),
    ],
    choose: Annotated[int, typer.Option(help="The number of sets to choose.")],
    format: Annotated[
        str | None, typer.Option(help="The file's format, if its numbers fit several: scp, rail or steiner.")
    ] = None,
) -> None:
    """Max-k-cover: choose sets that cover the most elements. Sets are numbered from 1."""
    check_outputs([file], (wanted.output, _JSON))
    system, summary = sets_reading(file, format=format)
    note(f"read {summary}")
    with naming(file):
        reduction = MaxCover(system.sets, choose, system.elements)
    if system.weighted:
        note("max-cover counts sets, so the file's costs are not used")
    report(reduction, wanted)


@command.command("edp")
@grouped
def edp_command(
    wanted: Wanted,
    graph: Annotated[
        str,
        typer.Argument(
            help="An edge list or table, DIMACS, Matrix Market, GML, GraphML, node-link JSON or SNDlib."
        ),
    ],
    pairs: Annotated[
        str | None,
        typer.Option(
            help="The pairs to join, as a:b,c:d, or a number N for the file's first N demands. Default: all."
        ),
    ] = None,
    directed: Annotated[
        bool, typer.Option("--directed", help="Read links as one-way, in a file that does not say.")
    ] = False,
    keep_both: Annotated[
        bool, typer.Option("--keep-both", help="Count a link twice if it is listed from both ends.")
    ] = False,
    format: Annotated[
        str | None,
        typer.Option(help="How to read an ambiguous list: edges, or counted if its first line holds counts."),
    ] = None,
) -> None:
    """Edge-disjoint paths: join the most pairs of vertices by paths that share no edge."""
    check_outputs([graph], (wanted.output, _JSON))
    network, summary, notes, repeats = graph_reading(
        graph, directed=directed, keep_both=keep_both, format=format
    )
    for message in filter(None, [f"read {summary}", repeats, *notes]):
        note(message)
    with naming(graph):
        if pairs is None or re.fullmatch("[0-9]{1,9}", pairs):
            demands = pairs_of(network)
            chosen = demands[: None if pairs is None else int(pairs)]
            note(f"the pairs are {len(chosen):,} of the file's {counted(len(demands), 'demand')}")
        else:
            words = split_pairs(network, pairs)
            chosen = pairs_of(network, words)
            if labels := shown_labels(network, (word for pair in words for word in pair)):
                import networkx

                network = networkx.relabel_nodes(network, labels)
                chosen = [(labels.get(s, s), labels.get(t, t)) for s, t in chosen]
        reduction = DisjointPaths(network, chosen)
    report(reduction, wanted)


@command.command("welfare")
@grouped
def welfare_command(
    wanted: Wanted,
    file: Annotated[str, typer.Argument(help="A welfare instance, or just its function, as JSON.")],
    agents: Annotated[int, typer.Option(help="The number of identical agents.")],
) -> None:
    """Submodular welfare: share items among agents who value them alike."""
    check_outputs([file], (wanted.output, _JSON))
    given = read_valuation(file)
    note(f"read JSON: a {given.function.tag} function of {counted(given.size, 'element')}")
    report(SubmodularWelfare(given.function, agents, given.names), wanted)


@command.command(
    "planted",
    epilog=listing(
        "Families", {name: (build.__doc__ or "").splitlines()[0] for name, (build, _) in PLANTED.items()}
    ),
)
@grouped
def planted_command(
    wanted: Wanted,
    name: Name,
    size: Size = None,
    seed: Seed = 0,
) -> None:
    """A reduction's instance with a known answer."""
    report(planted(name, size, seed), wanted)


@command.command(
    "tight", epilog=listing("Families, with their ratios", {name: f.formula for name, f in TIGHT.items()})
)
def tight_command(
    name: Name,
    size: Size = None,
    k: Annotated[
        int | None, typer.Option("-k", help="Arms per round, for interleave-k only. Default: 2.")
    ] = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """An instance on which a guarantee is tight."""
    check_outputs([], (output, _JSON))
    print_instance(tight(name, size, k=k), output)


@command.command(
    "random",
    epilog=listing(
        "Families, with their parameters",
        {name: with_defaults(f.summary, f.defaults) for name, f in FAMILIES.items()},
    ),
)
def random_command(
    family: Annotated[
        str, typer.Argument(help="A family from the list below, or your own as module:function.")
    ],
    parameters: Annotated[
        list[str] | None,
        typer.Option("--set", help="Set a parameter of the family, as in max_delay=20. May be repeated."),
    ] = None,
    arms: Annotated[int | None, typer.Option(help="The number of arms. Short for --set arms=N.")] = None,
    max_delay: Annotated[
        int | None, typer.Option(help="The longest delay. Short for --set max_delay=N.")
    ] = None,
    k: Slots = None,
    seed: Seed = 0,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """A seeded random instance."""
    check_outputs([], (output, _JSON))
    given = single_settings(parameters or []) | {
        key: value for key, value in (("arms", arms), ("max_delay", max_delay), ("k", k)) if value is not None
    }
    print_instance(random_problem(family, seed, **check_parameters(family, given)), output)


@command.command("answer")
def answer_command(
    file: Annotated[str, typer.Argument(help="An instance that a reduction made.")],
    result: Annotated[
        str, typer.Argument(help="A saved result, or any feasible schedule, for that instance.")
    ],
    as_json: AsJson = False,
) -> None:
    """Map a saved schedule back to the source problem."""
    problem, claims = read(file), read_claims(result)
    with naming(file):
        reduction = from_problem(problem)
    note(f"read an instance of the {reduction.name} reduction: {counted(problem.size, 'arm')}")
    if claims.get("schedule") is None:
        raise InputError(f"{result}: there is no schedule; give a result of `banditplan plan`")
    print_described(reduction.describe(reduction.from_schedule(claims["schedule"])), as_json)
