"""`banditplan generate`: a subcommand for each reduction, for suites, and for other families.

Typer builds the options from each function's annotations, and shows its docstring as the help. The decorator
`with_option_group` turns the fields of the first parameter, a `ReductionOptions`, into options too.
Subcommands that only print an instance accept --json for uniformity and ignore it, as an instance is always
JSON.
"""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from banditplan_base.errors import InputError
from planning.cli.console import note, print_json, show_progress
from planning.cli.options import (
    ArmsPerRound,
    AsJson,
    Output,
    Seed,
    check_outputs,
    help_listing,
    parse_set_pairs,
    split_commas,
    with_defaults,
    with_option_group,
)
from planning.experiments.families import FAMILIES, check_parameters, random_problem
from planning.files.access import read
from planning.files.checking import settle_claims
from planning.files.results.reader import read_claims
from planning.files.text.source import prefix_errors_with
from planning.model.result import stamp
from reductions.cli.output import ReductionOptions, print_answer, print_instance, print_reduction
from reductions.hardness.disjoint_paths import DisjointPaths
from reductions.hardness.max_cover import MaxCover
from reductions.hardness.packing import pinwheel_question
from reductions.hardness.planting import PLANTED, planted
from reductions.hardness.registry import from_problem
from reductions.hardness.welfare import SubmodularWelfare
from reductions.sources.graphs import read_graph_with_notes
from reductions.sources.listing import count_with_noun
from reductions.sources.pairs import pairs_of, shown_labels, split_pairs
from reductions.sources.set_cover import read_sets_with_summary
from reductions.sources.valuations import read_valuation
from reductions.suites.writing import blind, write_suite
from reductions.tight_families import TIGHT, tight

command = typer.Typer(help="Print a hard, tight or random instance, as JSON.", rich_markup_mode=None)
Name = Annotated[str, typer.Argument(help="The family, from the list below.")]
Size = Annotated[
    int | None,
    typer.Option("--size", "-n", help="How large an instance to make. Default: the family's own size."),
]
#: The endings that an output file may have. `check_outputs` also refuses to overwrite an input file.
_JSON_ENDINGS = (".json",)


@command.command("pinwheel")
@with_option_group
def pinwheel_command(
    options: ReductionOptions,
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
    print_reduction(pinwheel_question(periods, question, k), options)


@command.command("max-cover")
@with_option_group
def max_cover_command(
    options: ReductionOptions,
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
    check_outputs([file], (options.output, _JSON_ENDINGS))
    set_system, summary = read_sets_with_summary(file, format=format)
    note(f"read {summary}")
    with prefix_errors_with(file):  # An error in this block gets the file's name in front.
        reduction = MaxCover(set_system.sets, choose, set_system.elements)
    if set_system.weighted:
        note("max-cover counts sets, so the file's costs are not used")
    print_reduction(reduction, options)


@command.command("edp")
@with_option_group
def edp_command(
    options: ReductionOptions,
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
    check_outputs([graph], (options.output, _JSON_ENDINGS))
    network, summary, notes, repeats_note, sheet_note = read_graph_with_notes(
        graph, directed=directed, keep_both=keep_both, format=format
    )
    for message in [f"read {summary}", repeats_note, sheet_note, *notes]:
        if message:
            note(message)
    with prefix_errors_with(graph):
        if pairs is None:
            reduction = _join_demands(network, count=None)
        elif re.fullmatch("[0-9]{1,9}", pairs):
            reduction = _join_demands(network, count=int(pairs))
        else:
            reduction = _join_named_pairs(network, pairs)
    print_reduction(reduction, options)


def _join_demands(network: Any, count: int | None) -> DisjointPaths:
    """The reduction for the first `count` of the pairs that the graph's file lists, or for all of them."""
    demands = pairs_of(network)
    chosen = demands[:count]
    note(f"the pairs are {len(chosen):,} of the file's {count_with_noun(len(demands), 'demand')}")
    return DisjointPaths(network, chosen)


def _join_named_pairs(network: Any, text: str) -> DisjointPaths:
    """The reduction for pairs written as a:b,c:d.

    A file may give its vertices both ids and labels. If the user wrote labels, the answer shows labels too.
    """
    named_pairs = split_pairs(network, text)
    chosen = pairs_of(network, named_pairs)
    labels = shown_labels(network, (name for pair in named_pairs for name in pair))
    if labels:
        import networkx

        network = networkx.relabel_nodes(network, labels)
        chosen = [(labels.get(start, start), labels.get(end, end)) for start, end in chosen]
    return DisjointPaths(network, chosen)


@command.command("welfare")
@with_option_group
def welfare_command(
    options: ReductionOptions,
    file: Annotated[str, typer.Argument(help="A welfare instance, or just its function, as JSON.")],
    agents: Annotated[int, typer.Option(help="The number of identical agents.")],
) -> None:
    """Submodular welfare: share items among agents who value them alike."""
    check_outputs([file], (options.output, _JSON_ENDINGS))
    valuation = read_valuation(file)
    note(f"read JSON: a {valuation.function.tag} function of {count_with_noun(valuation.size, 'element')}")
    print_reduction(SubmodularWelfare(valuation.function, agents, valuation.names), options)


@command.command(
    "planted",
    epilog=help_listing(
        "Families", {name: (build.__doc__ or "").splitlines()[0] for name, (build, _) in PLANTED.items()}
    ),
)
@with_option_group
def planted_command(
    options: ReductionOptions,
    name: Name,
    size: Size = None,
    seed: Seed = 0,
    decoys: Annotated[
        float | None,
        typer.Option(help="For a hidden family: decoys for each planted one. Default: where it is hard."),
    ] = None,
    is_blind: Annotated[
        bool, typer.Option("--blind", help="Leave the answer out: `about` keeps only the horizon.")
    ] = False,
) -> None:
    """A reduction's instance with a known answer."""
    reduction = planted(name, size, seed, decoys=decoys)
    print_reduction(reduction, options, blind(reduction.problem) if is_blind else None)


@command.command("suite")
def suite_command(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A new or empty folder for the instances.")
    ],
    key: Annotated[
        Path, typer.Option("--key", metavar="KEY", help="A new JSON file for the answers, outside FOLDER.")
    ],
    level: Annotated[str, typer.Option(help="easy or hard.")] = "hard",
    seed: Annotated[
        int, typer.Option(min=0, help="Whoever knows it can make the key. For a contest, use a long secret.")
    ] = 0,
    export: Annotated[
        list[str] | None,
        typer.Option(help="Also write each instance's integer program: mps or lp. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Planted instances without their answers, and a key for `banditplan score`."""
    with show_progress() as progress:
        suite = write_suite(folder, key, level, seed, export=split_commas(export), progress=progress)
    for message in suite.notes:
        note(message)
    if as_json:
        files = {"instances": list(map(str, suite.instances)), "models": list(map(str, suite.models))}
        print_json({**stamp(), "key": str(key), **files, "notes": suite.notes})
    else:
        models = f" and {count_with_noun(len(suite.models), 'model')}" if export else ""
        instances = count_with_noun(len(suite.instances), "instance")
        note(f"wrote {instances}{models} to {folder}, and the key to {key}")


@command.command(
    "tight",
    epilog=help_listing(
        "Families, with their ratios", {name: family.formula for name, family in TIGHT.items()}
    ),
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
    check_outputs([], (output, _JSON_ENDINGS))
    print_instance(tight(name, size, k=k), output)


@command.command(
    "random",
    epilog=help_listing(
        "Families, with their parameters",
        {name: with_defaults(family.summary, family.defaults) for name, family in FAMILIES.items()},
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
    k: ArmsPerRound = None,
    seed: Seed = 0,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """A seeded random instance."""
    check_outputs([], (output, _JSON_ENDINGS))
    settings = parse_set_pairs(parameters or [])
    shorthands = {"arms": arms, "max_delay": max_delay, "k": k}
    settings |= {name: value for name, value in shorthands.items() if value is not None}
    print_instance(random_problem(family, seed, **check_parameters(family, settings)), output)


@command.command("answer")
def answer_command(
    file: Annotated[str, typer.Argument(help="An instance that a reduction made.")],
    result: Annotated[
        str, typer.Argument(help="A saved result, a feasible schedule or a solver's solution for it.")
    ],
    as_json: AsJson = False,
) -> None:
    """Map a saved schedule back to the source problem."""
    problem = read(file)
    saved_result = read_claims(result, solutions=True)
    with prefix_errors_with(file):
        reduction = from_problem(problem)
    note(f"read an instance of the {reduction.name} reduction: {count_with_noun(problem.size, 'arm')}")
    if "solution" in saved_result:
        with prefix_errors_with(result):
            saved_result, _ = settle_claims(problem, saved_result, None)
    if saved_result.get("schedule") is None:
        raise InputError(f"{result}: there is no schedule; give a result of `banditplan plan`")
    solution = reduction.from_schedule(saved_result["schedule"])
    print_answer(reduction.describe(solution), as_json)
