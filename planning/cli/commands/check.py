"""`banditplan check`."""

from dataclasses import asdict, replace
from typing import Annotated

import typer

from banditplan_base.errors import InputError
from planning.cli.console import note, print_facts, print_json, show_progress
from planning.cli.fractions import fraction_facts, fraction_fields
from planning.cli.inputs import Inputs
from planning.cli.options import AsJson, InFractions, grouped
from planning.files.checking import check_claims, check_proof
from planning.model.inputs.names import some_of
from planning.model.problems import is_filled
from planning.model.result import stamp

_PASSED = {
    "verified": "passed; proof: verified by the independent checker",
    "recomputed": "passed; proof: recomputed by the solvers, not verified",
    "none": "passed; proof: none",
}


def _proof_holds(file: str, as_json: bool) -> bool:
    with show_progress() as progress:
        found = check_proof(file, progress=progress)
    if as_json:
        ratio = None if found.ratio is None else str(found.ratio)
        print_json({**stamp(), "ok": found.ok, **asdict(found), "ratio": ratio})
    elif found.ok:
        trusted = "; ".join(found.trusted) or "nothing"
        print_facts({"check": _PASSED[found.proof], "statement": str(found.statement), "on trust": trusted})
    else:
        print_facts({"check": f"FAILED: {found.violation}"})
    return found.ok


@grouped
def command(
    inputs: Inputs,
    result: Annotated[
        str | None,
        typer.Argument(metavar="[RESULT]", help="A saved result, or a schedule as JSON or a table."),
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
        if (
            horizon
            or inputs != Inputs(inputs.file)
            or inputs.file.lower().endswith((".csv", ".tsv", ".xlsx"))
        ):
            raise InputError("the RESULT to check is missing; give it after the instance, or a proof alone")
        raise typer.Exit(int(not _proof_holds(inputs.file, as_json)))
    claims = inputs.claims(result, same_rounds=True)
    problem, _ = inputs.read(
        horizon or claims.get("horizon") or len(claims.get("schedule") or ()) or 1, claims
    )
    if (inputs.after or inputs.first_day or claims.get("by_dates")) and "horizon" not in claims:  # No cycle
        claims["horizon"] = len(claims.get("schedule") or ()) or None
    with show_progress() as progress:
        found = check_claims(problem, claims, horizon, progress)
    found, horizon = replace(found, notes=(*inputs.assumed, *found.notes)), horizon or claims.get("horizon")
    if not found.ok and claims.get("k") not in (None, problem.k):
        note(f"the result was planned with -k {claims['k']}; give that here too, if it is meant")
    if not found.ok and claims.get("fill") and not is_filled(problem):
        note("the result was planned with --fill; give that here too, if it is meant")
    exact: dict[str, str | None] = dict.fromkeys(("value_fraction", "bound_fraction") * fractions)
    if fractions and found.ok:
        exact = fraction_fields(problem, claims | {"horizon": horizon})
    if as_json:
        print_json({**stamp(), "ok": found.ok, **asdict(found), **exact, "assumed": inputs.assumed})
    else:
        facts = {"check": f"FAILED: {found.violation}" if found.violation else _PASSED[found.proof]}
        facts |= {"unconfirmed": ", ".join(found.unconfirmed)} if found.unconfirmed else {}
        rounds = f"over {horizon:,} rounds" if horizon else "in the long run"
        facts["problem"] = f"{problem.describe()}, {rounds}"
        if found.value is not None:
            facts["value"] = f"{found.value:.9g} (replayed)"
        if found.certified is not None:
            facts["certificate"] = f"proves a bound of {found.certified:.9g}, in whole numbers"
        facts |= fraction_facts(exact)
        print_facts(facts | ({"note": "; ".join(found.notes)} if found.notes else {}))
    doubts = ["the bound"] * (found.proof != "verified") + list(found.unconfirmed)
    if strict and found.ok and doubts:
        note(f"--strict asks for a verified bound and nothing in doubt, but doubts {some_of(doubts, 5)}")
    raise typer.Exit(int(not found.ok or (strict and bool(doubts))))
