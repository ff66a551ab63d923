"""What the commands print: an instance, or a source problem's answer."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from planning.cli.console import note, print_facts, print_json, show_progress
from planning.cli.options import AsJson, Output, TimeLimit, check_outputs
from planning.files.instances import described
from planning.files.saving import save_text
from planning.files.text.json_text import to_json
from planning.model.problems import Problem
from planning.model.result import stamp
from planning.runtime.user_code import RefutedError, UserCodeError
from reductions.hardness.base import Reduction

_LONGEST_LINE = 2000


def print_instance(problem: Problem, output: Path | None) -> None:
    save_text(output, to_json(described(problem))) if output else print_json(described(problem))


def save_aside(problem: Problem, output: Path | None, command: str, what: str) -> Path:
    """Save an instance that was not asked for, under a name that is not taken."""
    stem = (output or Path(command)).with_suffix("")
    names = (Path(f"{stem}.{what}{f'-{number}' * (number > 1)}.json") for number in itertools.count(1))
    print_instance(problem, path := next(name for name in names if not name.exists()))
    return path


@contextmanager
def saving_failures(output: Path | None, command: str, horizon: int | None = None) -> Iterator[None]:
    """Save the instance on which a user's function fails. A bound that is refuted exits with 1."""
    try:
        yield
    except UserCodeError as error:
        if error.problem is None:
            raise
        failed = error.problem.replace(about={"error": str(error), "horizon": horizon})
        path = save_aside(failed, output, command, "refuted" if isinstance(error, RefutedError) else "failed")
        if not isinstance(error, RefutedError):
            raise UserCodeError(f"{error}; the instance is saved in {path}") from None
        note(f"{error}; the instance is saved in {path}")
        raise typer.Exit(1) from None


def _as_text(value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(part, list) for part in value):
        value = " | ".join(", ".join(map(str, part)) or "-" for part in value)
    text = ", ".join(map(str, value)) if isinstance(value, list) else "none" if value is None else str(value)
    return text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]}... (--json prints it all)"


def print_described(facts: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        return print_json({**stamp(), **facts})
    flat = (
        item
        for key, value in facts.items()
        for item in (value.items() if isinstance(value, dict) else [(key, value)])
    )
    print_facts({key: _as_text(value) for key, value in flat})


class Wanted(NamedTuple):
    """What a reduction's command is to do with it."""

    solve: Annotated[
        bool, typer.Option("--solve", help="Solve it, and print the source problem's answer.")
    ] = False
    time_limit: TimeLimit = None
    output: Output = None
    as_json: AsJson = False


def report(reduction: Reduction[Any], wanted: Wanted) -> None:
    """Print the instance, or with `solve` its answer. `output` takes the instance either way."""
    solve, time_limit, output, as_json = wanted
    check_outputs([], (output, (".json",)))
    for message in reduction.notes:
        note(message)
    if output or not solve:
        print_instance(reduction.problem, output)
    if solve:
        with show_progress() as progress:
            answer = reduction.solve(time_limit, progress)
        result = answer.result
        for message in result.notes if answer.verdict == "undecided" else ():
            note(message)
        facts = {
            "question": reduction.question,
            "answer": answer.verdict,
            **reduction.describe(answer.solution),
        }
        planned = {
            "status": result.status,
            "horizon": result.horizon,
            "value": result.value,
            "bound": result.bound,
        }
        print_described(
            facts | (planned if as_json else {"proved best": "yes" if answer.optimal else "no"}), as_json
        )
