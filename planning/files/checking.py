"""The public `check` and `check_proof`, which accept a file, a table or an object.

They turn a result into its *claims*, a dict with the keys of `plan --json`, and pass that to
`planning.proofs`, which reads no files. Claims from a table have a few more keys, which
`planning.files.results.tables.claims_in_table` describes.
"""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

from banditplan_base.errors import InputError
from planning.files.results.reader import read_claims
from planning.files.results.solutions import Solution, objective_notes, solution_claims
from planning.files.tables.frames import Source
from planning.files.tables.reader import TableOptions
from planning.files.text.json_text import parse_json
from planning.files.text.schema import check_format
from planning.files.text.source import Location, decode, prefix_errors_with, read_bytes
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, checked_problem, dates_of
from planning.model.recorded import (
    recorded_horizon,
    recorded_optimum,
    taken_horizon_note,
    unused_horizon_notes,
)
from planning.model.result import Bound, Result
from planning.proofs import check as checker
from planning.proofs.statements import ProofCheck, check_statement
from planning.runtime.clock import Progress

_CYCLE_HINT = "it was read as a cycle, so if it is played once, give the horizon (--horizon)"


def settle_claims(
    problem: Problem, claims: dict[str, Any], horizon: int | None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The claims with the horizon for which they are to be checked, and notes on how it was chosen.

    A `horizon` replaces any that they state. Without either, a schedule is played once if it has dates in
    place of rounds, or is as long as the horizon that the instance records. Any other is left as a cycle.
    """
    horizon = checked_horizon(horizon)
    if isinstance(solution := claims.get("solution"), Solution):
        replayable, solution_notes = solution_claims(solution, problem, horizon)
        return claims | replayable, (*solution_notes, *unused_horizon_notes(problem, replayable["horizon"]))
    schedule = claims.get("schedule")
    length = len(schedule) if isinstance(schedule, Sized) else 0
    notes: tuple[str, ...] = ()
    if "bad_dates" in claims and dates_of(problem):  # The table's dates could not be read.
        raise InputError(
            f"the schedule's dates count, as the problem has dates too, but {claims['bad_dates']}"
        )
    if horizon is not None:
        claims = claims | {"horizon": horizon}
        if claims.get("from_table"):  # A table may leave out the idle rounds at its end.
            claims["schedule"] = claims["schedule"] + [[]] * (horizon - length)
    elif "horizon" not in claims and claims.get("by_dates"):  # A table of dates is played once, not repeated.
        claims = claims | {"horizon": length or None}
    elif "horizon" not in claims and length == recorded_horizon(problem):
        claims = claims | {"horizon": length}
        notes = (taken_horizon_note(length),)
    return claims, (*notes, *unused_horizon_notes(problem, claims.get("horizon")))


def check_claims(
    problem: Problem, claims: dict[str, Any], notes: tuple[str, ...], progress: Progress | None
) -> checker.Check:
    """Run the checker on claims from `settle_claims`. The `notes` come before the checker's own."""
    verdict = checker.check(problem, claims, progress=progress)
    horizon = claims.get("horizon")
    verdict = replace(
        verdict,
        notes=(*notes, *objective_notes(claims, verdict.value), *verdict.notes),
        horizon=horizon,
        recorded_optimum=recorded_optimum(problem, horizon),
    )
    # A schedule with no horizon is taken for a cycle. Say so if the fault found is where it wraps round,
    # which the messages of `model/evaluate.py` and `model/rules/quota_table.py` call the "previous cycle".
    if "horizon" not in claims and "previous cycle" in (verdict.violation or ""):
        return replace(verdict, violation=f"{verdict.violation}; {_CYCLE_HINT}")
    return verdict


def check_proof(proof: Location | Mapping[str, Any], *, progress: Progress | None = None) -> ProofCheck:
    """Verify a proof from `reductions.prove` with the independent checker.

    Parameters
    ----------
    proof : path or dict
        The file that `prove` saved, or its theorem's `certificate`.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    ProofCheck
        `ok` says whether the proof holds. If not, `violation` is the first thing found wrong. If so, `proof`
        is "verified", `statement` is the theorem in words, `ratio` is its `Fraction`, and `trusted` lists
        what the checker had to believe.

    Examples
    --------
    >>> import planning
    >>> import reductions
    >>> theorem = reductions.prove(bound="lp", arms=2, max_delay=3, jobs=1)
    >>> found = planning.check_proof(theorem.certificate)
    >>> found.ok, found.ratio
    (True, Fraction(6, 7))
    """
    with prefix_errors_with(proof):
        given = proof if isinstance(proof, Mapping) else parse_json(decode(read_bytes(proof)))
        check_format(dict(given) if isinstance(given, Mapping) else given)
        if "statement" not in given and "cases" not in given:
            raise InputError(
                "this is not a proof; to check a result, give its instance first and then the result"
            )
        if given.keys().isdisjoint(("cases", "cycle", "optima")):  # A proof's evidence is under these keys.
            raise InputError("this states a theorem, but does not hold its proof; save that with `prove -o`")
    return check_statement(given, progress)


def check(
    problem: Problem, result: Source, *, horizon: int | None = None, progress: Progress | None = None
) -> checker.Check:
    """Replay a result, test every claim that it makes, and verify its bound in whole numbers.

    If the result holds no certificate that proves its bound, the problem is solved again to find one.

    Parameters
    ----------
    problem : Problem
        The problem that the result is for.
    result : Result, Bound, dict, path, data frame or list of lists
        A result, its JSON or its file; a table `round, name`; or the arms of each round, by name or position.
        A file may also be what HiGHS, SCIP, CBC or Gurobi wrote for the model of `export_ilp`.
    horizon : int, optional
        The number of rounds, in place of any that the result states. Without either, a schedule is read as
        a cycle, unless it has dates in place of rounds, or is as long as `problem.about["horizon"]`.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    Check
        An object with these fields.

        - `ok` says whether nothing was found wrong. Otherwise `violation` is the first fault, and `round` is
          its round, if the schedule broke a rule.
        - `value` is what the schedule earns, and `certified` the bound that a certificate proves, or None.
        - `proof` says how the claimed bound, or infeasibility, was established: "verified" by the independent
          checker, "recomputed" by the solvers, or "none". `bound_confirmed` is true for the first two.
        - `unconfirmed` lists the other claims that were neither confirmed nor refuted, and `notes` explain.
        - `horizon` is the one that was used, and `recorded_optimum` is what `problem.about` says the optimum
          is for that horizon, or None. It is not checked.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking([0.5, 1, 1], [2, 4, 4])
    >>> found = planning.check(problem, planning.plan(problem))
    >>> found.ok, found.proof
    (True, 'verified')
    >>> planning.check(problem, planning.upper_bound(problem, method="lp")).proof
    'verified'
    >>> planning.check(problem, [["a0"], ["a0"]], horizon=2).violation
    "round 2 plays 'a0' while it is blocked: it was played in round 1, and its delay is 2"
    """
    if isinstance(result, Mapping):
        claims = dict(result)
    elif isinstance(result, Result | Bound):
        claims = result.to_dict()
    elif isinstance(result, list | tuple):
        claims = {"schedule": list(result)}
    else:
        claims = read_claims(result, TableOptions(dates=dates_of(problem)), solutions=True)
    claims, notes = settle_claims(checked_problem(problem), claims, horizon)
    if claims.get("from_table"):  # The notes on how the table was read come first.
        notes = (*claims["notes"], *notes)
    return check_claims(problem, claims, notes, progress)
