"""`banditplan check` replays a saved result and verifies its bound, or verifies a saved proof.

A result is held as its *claims*, a dict with the keys of `plan --json`.
"""

from dataclasses import asdict
from typing import Annotated

import typer

from banditplan_base.errors import InputError
from planning.cli.console import note, print_facts, print_json, show_progress
from planning.cli.fractions import fraction_facts, fraction_fields
from planning.cli.inputs import Inputs
from planning.cli.options import AsJson, InFractions, with_option_group
from planning.files.checking import check_claims, check_proof, settle_claims
from planning.model.inputs.names import some_of
from planning.model.problems import Problem, is_filled
from planning.model.recorded import optimum_facts
from planning.model.result import stamp
from planning.proofs.check import Check

#: The line for a check that passed, by the way in which the bound was established.
_PASSED = {
    "verified": "passed; proof: verified by the independent checker",
    "recomputed": "passed; proof: recomputed by the solvers, not verified",
    "none": "passed; proof: none",
}


def _check_proof_file(file: str, as_json: bool) -> bool:
    """Verify a proof, print the verdict, and return whether it holds."""
    with show_progress() as progress:
        verdict = check_proof(file, progress=progress)
    if as_json:
        ratio = None if verdict.ratio is None else str(verdict.ratio)
        print_json({**stamp(), "ok": verdict.ok, **asdict(verdict), "ratio": ratio})
    elif verdict.ok:
        trusted = "; ".join(verdict.trusted) or "nothing"
        print_facts(
            {"check": _PASSED[verdict.proof], "statement": str(verdict.statement), "on trust": trusted}
        )
    else:
        print_facts({"check": f"FAILED: {verdict.violation}"})
    return verdict.ok


def _print_verdict(verdict: Check, problem: Problem, exact_fields: dict[str, str | None]) -> None:
    facts = {"check": f"FAILED: {verdict.violation}" if verdict.violation else _PASSED[verdict.proof]}
    if verdict.unconfirmed:
        facts["unconfirmed"] = ", ".join(verdict.unconfirmed)
    rounds = f"over {verdict.horizon:,} rounds" if verdict.horizon else "in the long run"
    facts["problem"] = f"{problem.describe()}, {rounds}"
    if verdict.value is not None:
        facts["value"] = f"{verdict.value:.9g} (replayed)"
    facts |= optimum_facts(problem, verdict.horizon)
    if verdict.certified is not None:
        facts["certificate"] = f"proves a bound of {verdict.certified:.9g}, in whole numbers"
    facts |= fraction_facts(exact_fields)
    if verdict.notes:
        facts["note"] = "; ".join(verdict.notes)
    print_facts(facts)


@with_option_group
def command(
    inputs: Inputs,
    result: Annotated[
        str | None,
        typer.Argument(
            metavar="[RESULT]",
            help="A saved result, a schedule as JSON or a table, or a solver's solution file.",
        ),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option("--horizon", "-T", help="For a schedule that is not a cycle.")
    ] = None,
    as_json: AsJson = False,
    strict: Annotated[
        bool,
        typer.Option("--strict", help="Exit with 1 unless the bound is verified, and all else is confirmed."),
    ] = False,
    fractions: InFractions = False,
) -> None:
    """Replay a result and verify its bound. Exits with 1 at the first violation.

    Without a RESULT, FILE is a proof that `prove` saved.
    """
    if result is None:
        # A proof is JSON, and takes none of the options that describe a problem.
        has_problem_options = inputs != Inputs(inputs.file)
        if horizon or has_problem_options or inputs.file.lower().endswith((".csv", ".tsv", ".xlsx")):
            raise InputError("the RESULT to check is missing; give it after the instance, or a proof alone")
        raise typer.Exit(0 if _check_proof_file(inputs.file, as_json) else 1)

    # The result covers this problem's own rounds, so --from gives its dates too.
    claims = inputs.claims(result, same_rounds=True, solutions=True)
    length = len(claims.get("schedule") or ())
    # Always pass some horizon, so that `read` does not look for one in the plan of --after.
    problem, _ = inputs.read(horizon or claims.get("horizon") or length or 1, checked=claims)
    # A schedule that follows another, or has dates, is played once. Any other is by default a cycle.
    if "horizon" not in claims and (inputs.after or inputs.first_day or claims.get("by_dates")):
        claims["horizon"] = length or None
    claims, notes = settle_claims(problem, claims, horizon)
    # `inputs.assumed` has a message for each setting, such as k, that was taken on trust from the result.
    with show_progress() as progress:
        verdict = check_claims(problem, claims, (*inputs.assumed, *notes), progress)
    if not verdict.ok and claims.get("k") not in (None, problem.k):
        note(f"the result was planned with -k {claims['k']}; give that here too, if it is meant")
    if not verdict.ok and claims.get("fill") and not is_filled(problem):
        note("the result was planned with --fill; give that here too, if it is meant")

    exact_fields: dict[str, str | None] = {}
    if fractions and verdict.ok:
        exact_fields = fraction_fields(problem, claims | {"horizon": verdict.horizon})
    elif fractions:
        exact_fields = {"value_fraction": None, "bound_fraction": None}
    if as_json:
        print_json(
            {**stamp(), "ok": verdict.ok, **asdict(verdict), **exact_fields, "assumed": inputs.assumed}
        )
    else:
        _print_verdict(verdict, problem, exact_fields)

    unverified = list(verdict.unconfirmed)
    if verdict.proof != "verified":
        unverified.insert(0, "the bound")
    if strict and verdict.ok and unverified:
        note(f"--strict asks for a verified bound and nothing in doubt, but doubts {some_of(unverified, 5)}")
        raise typer.Exit(1)
    raise typer.Exit(0 if verdict.ok else 1)
