"""`banditplan check`."""

from dataclasses import asdict
from typing import Annotated

import typer

from planning.cli.console import note, print_facts, print_json, show_progress
from planning.cli.inputs import Inputs
from planning.cli.options import After, AsJson, ColumnMap, Encoding, File, Separate, Slots, Start
from planning.model.limits import checked_horizon
from planning.model.result import FORMAT
from planning.proofs.check import check

_PASSED = {
    "verified": "passed; proof: verified by the independent checker",
    "recomputed": "passed; proof: recomputed by the solvers, not verified",
    "none": "passed; proof: none",
}


def command(
    file: File,
    result: Annotated[
        str, typer.Argument(metavar="RESULT", help="A saved result, or a schedule as JSON or a table.")
    ],
    horizon: Annotated[
        int | None, typer.Option("--horizon", "-T", help="For a schedule that is not a cycle.")
    ] = None,
    k: Slots = None,
    start: Start = None,
    columns: ColumnMap = None,
    encoding: Encoding = None,
    separate: Separate = None,
    after: After = None,
    as_json: AsJson = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless the bound is verified.")
    ] = False,
) -> None:
    """Replay a result and verify its bound. Exits with 1 at the first violation."""
    inputs = Inputs(file, k, start, columns, separate, after, encoding)
    claims = inputs.claims(result)
    problem, _ = inputs.read(horizon or 1, claims)
    if after and "horizon" not in claims:  # What follows a plan is no cycle.
        claims["horizon"] = len(claims.get("schedule") or ()) or None
    if horizon is not None:
        claims["horizon"] = checked_horizon(horizon)
        if claims.get("from_table"):  # Idle rounds at the end need no rows.
            claims["schedule"] += [[]] * (horizon - len(claims["schedule"]))
    with show_progress() as progress:
        found = check(problem, claims, progress=progress)
    if not found.ok and claims.get("k") not in (None, problem.k):
        note(f"the result was planned with -k {claims['k']}; give that here too, if it is meant")
    if found.violation and "previous cycle" in found.violation and "horizon" not in claims:
        note("the schedule was read as a cycle; give --horizon if it is played once")
    if as_json:
        print_json({"format": FORMAT, "ok": found.ok, **asdict(found)})
    else:
        facts = {"check": f"FAILED: {found.violation}" if found.violation else _PASSED[found.proof]}
        rounds = f"over {claims['horizon']:,} rounds" if claims.get("horizon") else "in the long run"
        facts["problem"] = f"{problem.describe()}, {rounds}"
        if found.value is not None:
            facts["value"] = f"{found.value:.9g} (replayed)"
        if found.certified is not None:
            facts["certificate"] = f"proves a bound of {found.certified:.9g}, in whole numbers"
        print_facts(facts | ({"note": "; ".join(found.notes)} if found.notes else {}))
    if strict and found.ok and found.proof != "verified":
        note("--strict asks for a verified bound, and this result has none")
    raise typer.Exit(0 if found.ok and (found.proof == "verified" or not strict) else 1)
