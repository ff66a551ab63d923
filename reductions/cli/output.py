"""The printing and saving that the commands `generate`, `hunt` and `prove` share.

They print an instance as JSON, or the answer to a reduction's *source*, the hard problem that it encodes.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from planning.cli.console import note, print_facts, print_json, show_progress
from planning.cli.options import AsJson, Output, TimeLimit, check_outputs
from planning.files.instances import to_dict_or_summary
from planning.files.saving import save_text
from planning.files.text.json_text import to_json
from planning.model.problems import Problem
from planning.model.result import stamp
from planning.runtime.user_code import RefutedError, UserCodeError
from reductions.hardness.base import Reduction

#: A value that is printed as text is cut off after so many characters.
_LONGEST_LINE = 2000


def print_instance(problem: Problem, output: Path | None) -> None:
    """Write the instance as JSON to the file `output`, or to standard output if that is None."""
    if output:
        save_text(output, to_json(to_dict_or_summary(problem)))
    else:
        print_json(to_dict_or_summary(problem))


def save_aside(problem: Problem, output: Path | None, command: str, reason: str) -> Path:
    """Save an instance that the user did not ask for, without replacing any file, and return its path.

    The name is like hunt.failed.json, or else hunt.failed-2.json, and so on. It begins with the stem of
    `output`, or without that, with the command's name.
    """
    stem = (output or Path(command)).with_suffix("")
    path = Path(f"{stem}.{reason}.json")
    number = 1
    while path.exists():
        number += 1
        path = Path(f"{stem}.{reason}-{number}.json")
    print_instance(problem, path)
    return path


@contextmanager
def saving_failures(output: Path | None, command: str, horizon: int | None = None) -> Iterator[None]:
    """If a user's function fails inside this block, save the instance on which it did, and say where.

    A bound that was refuted is a result rather than an error, so it gets a note and the exit status 1.
    """
    try:
        yield
    except UserCodeError as error:
        if error.problem is None:
            raise
        failed = error.problem.replace(about={"error": str(error), "horizon": horizon})
        if isinstance(error, RefutedError):
            path = save_aside(failed, output, command, "refuted")
            note(f"{error}; the instance is saved in {path}")
            raise typer.Exit(1) from None
        path = save_aside(failed, output, command, "failed")
        raise UserCodeError(f"{error}; the instance is saved in {path}") from None


def _as_text(value: Any) -> str:
    """A value on one line. A list of lists, such as a schedule, reads "a, b | - | c", where "-" is empty."""
    if value is None:
        text = "none"
    elif not isinstance(value, list):
        text = str(value)
    elif all(isinstance(part, list) for part in value):
        text = " | ".join(", ".join(map(str, part)) or "-" for part in value)
    else:
        text = ", ".join(map(str, value))
    return text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]}... (--json prints it all)"


def print_answer(facts: Mapping[str, Any], as_json: bool) -> None:
    """Print facts about a source's solution. As text, each entry of a nested dict gets a line to itself."""
    if as_json:
        print_json({**stamp(), **facts})  # The stamp gives the file format and the package's version.
        return
    flattened = {}
    for key, value in facts.items():
        if isinstance(value, dict):
            flattened.update(value)
        else:
            flattened[key] = value
    print_facts({key: _as_text(value) for key, value in flattened.items()})


class ReductionOptions(NamedTuple):
    """The command-line options that all reductions share."""

    solve: Annotated[
        bool, typer.Option("--solve", help="Solve it, and print the source problem's answer.")
    ] = False
    time_limit: TimeLimit = None
    output: Output = None
    as_json: AsJson = False


def print_reduction(
    reduction: Reduction[Any], options: ReductionOptions, instance: Problem | None = None
) -> None:
    """Print the reduction's instance, or with --solve its answer. An output file always gets the instance.

    `instance` is written in place of the reduction's own problem, if it is given.
    """
    check_outputs([], (options.output, (".json",)))
    for message in reduction.notes:
        note(message)
    if options.output or not options.solve:
        print_instance(reduction.problem if instance is None else instance, options.output)
    if not options.solve:
        return

    with show_progress() as progress:
        answer = reduction.solve(options.time_limit, progress)
    result = answer.result
    if answer.verdict == "undecided":  # The planner's notes say why it stopped.
        for message in result.notes:
            note(message)
    facts = {"question": reduction.question, "answer": answer.verdict, **reduction.describe(answer.solution)}
    if options.as_json:
        facts |= {
            "status": result.status,
            "horizon": result.horizon,
            "value": result.value,
            "bound": result.bound,
        }
    else:
        facts["proved best"] = "yes" if answer.optimal else "no"
    print_answer(facts, options.as_json)
