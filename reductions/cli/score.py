"""`banditplan score` replays a solver's answers to a suite, and prints a table by family."""

from pathlib import Path
from typing import Annotated

import typer

from planning.cli.console import note, print_json, print_table, show_progress
from planning.cli.options import AsJson, check_outputs
from reductions.suites.key import files_in
from reductions.suites.scores import SCORE_ENDINGS, TABLE_HEADER, check_new_file
from reductions.suites.scoring import score


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The suite, from `generate suite`.")],
    answers: Annotated[
        Path,
        typer.Argument(
            metavar="ANSWERS",
            help="A folder with a result, a schedule or a solver's solution under each instance's name.",
        ),
    ],
    key: Annotated[Path, typer.Option("--key", metavar="KEY", help="The suite's key.")],
    outputs: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            help="Save a row per instance as .csv or .xlsx, the table by family as .tex, or both as .json. "
            "May be repeated.",
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")] = False,
    as_json: AsJson = False,
) -> None:
    """Replay the answers to a suite, and divide what each earns by the optimum.

    An answer that is missing, ambiguous, damaged or infeasible scores 0, and its reason is listed.
    """
    outputs = list(dict.fromkeys(outputs or ()))
    # In these folders, only a file that has an instance's name is an input. An earlier output is not.
    files = [*files_in(folder, "the suite"), *files_in(answers, "the answers")]
    inputs = [key, *(path for path in files if path.name.startswith("instance-"))]
    check_outputs(inputs, *((path, SCORE_ENDINGS) for path in outputs))
    for path in outputs:
        check_new_file(path, overwrite=overwrite)
    with show_progress() as progress:
        scores = score(folder, answers, key, progress=progress)
    for path in outputs:
        scores.save(path, overwrite=overwrite)
    for message in scores.notes:
        note(message)
    if as_json:
        print_json(scores.to_dict())
        return
    print_table(TABLE_HEADER, scores.table())
    if failed := [(row["instance"], row["error"]) for row in scores.rows if row["error"]]:
        print()
        print_table(("scores 0", "because"), failed, text_columns=(0, 1))
