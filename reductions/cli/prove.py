"""`banditplan prove`: the command-line form of `reductions.prove`.

It prints the worst ratio with its *witness*, an instance that attains or approaches that ratio. Typer builds
the options from the annotations of `command`, and shows its docstring as the help.
"""

from collections.abc import Iterable
from typing import Annotated

import typer

from planning.cli.console import note, print_facts, print_json, show_progress
from planning.cli.options import Against, AsJson, Cluster, Jobs, Output, TimeLimit
from planning.files.instances import to_dict
from planning.model.problems import Problem
from reductions.cli.output import saving_failures
from reductions.proving.prover import prove


def _join_numbers(numbers: Iterable[object]) -> str:
    return ", ".join(str(number).removesuffix(".0") for number in numbers)


def _describe_arms(problem: Problem) -> str:
    """The arms on one line, as "rewards 1, 2; delays 3, 4" or as "payoffs (0, 1), (1, 2)"."""
    arms = to_dict(problem)["arms"]
    if problem.blocks:
        rewards = _join_numbers(arm["reward"] for arm in arms)
        delays = _join_numbers(arm["delay"] for arm in arms)
        return f"rewards {rewards}; delays {delays}"
    return "payoffs " + ", ".join(f"({_join_numbers(arm['payoffs'])})" for arm in arms)


def command(
    arms: Annotated[int, typer.Option(help="The most arms that an instance has.")],
    max_delay: Annotated[
        int, typer.Option(help="The longest delay, or the number of payoffs of a recharging arm.")
    ],
    method: Annotated[
        str | None,
        typer.Option(
            "--method", "-m", help="The method to test: one of `plan`, or your own as module:function."
        ),
    ] = None,
    against: Against = None,
    bound: Annotated[
        str | None,
        typer.Option(
            help="A bound to test in place of a method: lp, or module:function. The ratio is optimum / bound."
        ),
    ] = None,
    kind: Annotated[str, typer.Option(help="The kind of arms: blocking or recharging.")] = "blocking",
    k: Annotated[int, typer.Option("-k", help="Arms per round.")] = 1,
    rewards: Annotated[
        str | None, typer.Option(help="Try only these rewards or payoffs, such as 1,2,3. Default: all.")
    ] = None,
    time_limit: TimeLimit = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    output: Output = None,
    as_json: AsJson = False,
) -> None:
    """Prove the worst long-run ratio over every instance up to a size.

    It holds for all rewards for the bound lp, for greedy, interleaved-greedy and interleave on blocking arms,
    and for a function with ordinal = True. Anything else needs --rewards.

    -o saves the proof for `check`. It also saves the work as it is done, so that the same command resumes.
    """
    with show_progress() as progress, saving_failures(output, "prove"):
        theorem = prove(
            method,
            arms,
            max_delay,
            bound=bound,
            against=against,
            kind=kind,
            k=k,
            rewards=rewards,
            time_limit=time_limit,
            output=output,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
        )
    for message in theorem.notes:
        note(message)
    if as_json:
        print_json(theorem.to_dict())
        return
    attainment = "attained" if theorem.attained else "approached"
    proof = "verified by the independent checker"
    if theorem.trusted:  # The statement names assumptions that the checker cannot verify.
        proof += ", on those conditions"
    facts = {
        "ratio": f"{theorem.ratio} = {float(theorem.ratio):.6f}, {attainment}",
        "witness": _describe_arms(theorem.witness),
        "statement": theorem.statement,
        "proof": proof,
    }
    # If the run stopped early, this is the lowest ratio that it saw, even at a size that it did not complete.
    if theorem.worst_so_far:
        ratio, problem = theorem.worst_so_far
        facts["worst so far"] = f"{ratio}, for {_describe_arms(problem)}"
    print_facts(facts)
