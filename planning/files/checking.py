"""`check` for a result wherever it is held. The checker itself lies below the readers."""

from collections.abc import Mapping
from dataclasses import replace

from planning.files.frames import Source
from planning.files.results import read_claims
from planning.model.problems import Problem, checked_problem
from planning.model.result import Result
from planning.proofs import check as checker
from planning.runtime.clock import Progress


def check(problem: Problem, result: Source, *, progress: Progress | None = None) -> checker.Check:
    """Replay a result, test every claim that it makes, and verify its bound in whole numbers.

    `result` is a `Result`, its JSON, a saved file, or a table or data frame `round, name`.

    >>> from planning import Blocking
    >>> check(Blocking([1], [2]), {"schedule": [["a0"], ["a0"]], "horizon": 2}).round
    2
    """
    checked_problem(problem)
    if isinstance(result, Result | Mapping):
        return checker.check(problem, result, progress=progress)
    if isinstance(result, list | tuple):
        return checker.check(problem, {"schedule": list(result)}, progress=progress)
    claims = read_claims(result)
    found = checker.check(problem, claims, progress=progress)
    return replace(found, notes=(*claims["notes"], *found.notes)) if claims.get("from_table") else found
