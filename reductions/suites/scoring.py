"""Finds each instance's answer in a folder, replays it, and divides what it earns by the optimum.

Only an answer's schedule counts. Whatever else its file claims, such as a value or a status, is not used.
"""

import os
from pathlib import Path

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.files.checking import settle_claims
from planning.files.ilp_export import MODEL_ENDINGS
from planning.files.results.reader import read_claims
from planning.files.results.solutions import SOLUTION_ENDINGS, objective_notes
from planning.files.text.source import Location, prefix_errors_with
from planning.model.inputs.names import printable, some_of
from planning.model.problems import Problem
from planning.proofs.check import check
from planning.runtime.clock import Progress
from reductions.suites.key import NAMES_SHOWN, files_in, read_instances, read_key
from reductions.suites.scores import Row, Scores

#: A file with any ending may be an answer, but one with such an ending is taken before the others.
_USUAL_ENDINGS = (".json", ".csv", ".tsv", ".xlsx", *SOLUTION_ENDINGS)
#: Models and solvers' logs often lie beside the answers, under the same names.
_IGNORED_ENDINGS = (*MODEL_ENDINGS, ".log")


def _possible_answers(answers: Path, suite_files: list[Path]) -> list[Path]:
    """The files that may be answers. The folder may be the suite's own, or may hold its key."""
    excluded = {os.path.realpath(path) for path in suite_files}
    return [
        path
        for path in files_in(answers, "the answers")
        if not path.name.startswith(".")
        and path.suffix.lower() not in _IGNORED_ENDINGS
        and os.path.realpath(path) not in excluded
    ]


def _is_named_after(path: Path, instance: str) -> bool:
    """Whether a file has the instance's name, with any endings, as in instance-01.mps.sol."""
    return f"{path.name}.".startswith(f"{Path(instance).stem}.")


def _the_answer(instance: str, candidates: list[Path]) -> Path:
    """The one file that answers the instance. Of several, none is picked, as that would be a guess."""
    files = [path for path in candidates if path.suffix.lower() in _USUAL_ENDINGS] or candidates
    if not files:
        stem = Path(instance).stem
        raise InputError(f"the answer is missing; add a file such as {stem}.json or {stem}.sol")
    if len(files) > 1:
        names = some_of([path.name for path in files], NAMES_SHOWN)
        raise InputError(f"the answer is ambiguous, as there are {names}; keep one")
    if not files[0].is_file():
        raise InputError(f"{files[0].name} is not a file; save the answer under that name")
    return files[0]


def _check_horizon(stated: int | None, horizon: int | None) -> None:
    """Refuse an answer for other rounds than the instance's, as its value would not be comparable."""
    if stated == horizon:
        return
    given = "is a cycle" if stated is None else f"is for a horizon of {stated:,}"
    wanted = "as a cycle, without a horizon" if horizon is None else f"for a horizon of {horizon} (--horizon)"
    raise InputError(f"the answer {given}; plan this instance {wanted}")


def _replay(problem: Problem, horizon: int | None, path: Path) -> tuple[float, tuple[str, ...]]:
    """What an answer's schedule earns, with notes. Raises InputError if it does not count."""
    claims = read_claims(path, solutions=True)
    with prefix_errors_with(path):
        if "solution" not in claims:
            if claims.get("schedule") is None:
                raise InputError("the answer holds no schedule; give one")
            _check_horizon(claims.get("horizon", horizon), horizon)
        elif horizon is None and claims["solution"].label is None:
            raise InputError("the solution does not say how long its cycle is; give a schedule as JSON")
        claims, notes = settle_claims(problem, claims, horizon)
        _check_horizon(claims.get("horizon"), horizon)
        verdict = check(problem, {"schedule": claims["schedule"], "horizon": horizon})
        if verdict.violation or verdict.value is None:
            raise InputError(f"the schedule is infeasible: {verdict.violation}")
    if claims.get("from_table"):  # These notes say how the table was read. A result's own are left out.
        notes = (*claims["notes"], *notes)
    return verdict.value, (*notes, *objective_notes(claims, verdict.value))


def score(folder: Location, answers: Location, key: Location, *, progress: Progress | None = None) -> Scores:
    """Replay a solver's answers to a suite, and compare what they earn with the optima.

    Parameters
    ----------
    folder : path
        The suite, as `write_suite` wrote it.
    answers : path
        A folder with a file for each instance, under the instance's name with any ending. It may be anything
        that `planning.check` reads: a result, a schedule as JSON or a table, or a solver's solution file.
    key : path
        The suite's key.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    Scores
        An object with these fields and methods.

        - `rows` has a dict for each instance, with its `instance`, `family`, `value`, `optimum`, `ratio` and
          `error`. An answer that is missing, ambiguous, damaged or infeasible has no value and the ratio 0,
          and its `error` says why.
        - `families` has each family's counts and its `mean_ratio` and `worst_ratio`. `mean_ratio` is the mean
          over all instances. The zeros count in each of these.
        - `notes` say how answers were read, and which files were not.
        - `save(path, overwrite=False)` writes `.csv`, `.xlsx`, `.tex` or `.json`. There are also `to_dict()`,
          `to_frame()` and `to_latex()`.

    Raises
    ------
    InputError
        If the key is for another suite, or it or an instance has been edited.

    Examples
    --------
    >>> import os, tempfile
    >>> import reductions
    >>> with tempfile.TemporaryDirectory() as place:
    ...     suite = reductions.write_suite(f"{place}/suite", f"{place}/key.json", "easy")
    ...     os.mkdir(f"{place}/answers")
    ...     scores = reductions.score(f"{place}/suite", f"{place}/answers", f"{place}/key.json")
    >>> scores.mean_ratio, scores.rows[0]["error"]
    (0.0, 'the answer is missing; add a file such as instance-01.json or instance-01.sol')
    """
    folder, answers = Path(folder), Path(answers)
    entries = read_key(key)
    problems = read_instances(folder, entries, key)
    files = _possible_answers(answers, [Path(key), *(folder / name for name in entries)])
    unread = set(files)
    rows = []
    notes: list[str] = []
    for name, entry in entries.items():
        if progress:
            progress(f"replaying the answer to {name}")
        candidates = [path for path in files if _is_named_after(path, name)]
        row = Row(
            instance=name, family=entry.family, value=None, optimum=entry.optimum, ratio=0.0, error=None
        )
        rows.append(row)
        try:
            path = _the_answer(name, candidates)
            value, answer_notes = _replay(problems[name], entry.horizon, path)
        except InputError as error:
            # The reason goes into tables, so it names the file without its folder.
            row["error"] = printable(str(error).removeprefix(f"{answers}{os.sep}"))
            unread.difference_update(candidates)
            continue
        if value > entry.optimum * (1 + tolerances.SAME_VALUE):
            raise InputError(
                f"{key}: {path} earns {value:.12g}, above the key's optimum of {entry.optimum:.12g}; "
                "restore the key"
            )
        row["value"] = value
        row["ratio"] = min(value / entry.optimum, 1.0)  # Rounding may leave the quotient just above 1.
        notes += (f"{path.name}: {note}" for note in answer_notes)
        unread.discard(path)
    if unread:
        names = some_of(sorted(path.name for path in unread), NAMES_SHOWN)
        notes.append(f"not read as an answer to any instance: {names}")
    return Scores(rows, tuple(map(printable, notes)))
