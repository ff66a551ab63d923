"""Exports the ILP as an LP or MPS file."""

from planning.files.saving import check_target, replacing
from planning.files.source import Location
from planning.ilp.formulation import formulate
from planning.ilp.solvers import to_pulp
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from relaxations.checks import whole


def export_ilp(
    problem: Problem, path: Location, horizon: int | None = None, *, period: int | None = None
) -> None:
    """Write the ILP of a horizon, or of a cycle of `period` rounds, to a `.lp` or `.mps` file.

    The variable `x_3_7` says whether the third arm is played in round 7. Arms go by number, because
    most names would break these formats. The objective is the total reward, to be maximised.
    """
    ending = check_target(path, (".lp", ".mps"))
    model = formulate(
        problem,
        checked_horizon(horizon),
        None if period is None else whole(period, "the period"),
        plain=True,
    )
    rounds = horizon or period or 1
    exported, _ = to_pulp(
        model.program,
        name=lambda j: f"x_{j // rounds + 1}_{j % rounds + 1}" if j < problem.size * rounds else f"v{j}",
    )
    with replacing(path) as draft:
        if ending == ".lp":
            exported.writeLP(str(draft))
        else:
            exported.writeMPS(str(draft), with_objsense=True)
