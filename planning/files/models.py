"""Exports the ILP as an LP or MPS file."""

from functools import partial

from planning.files.saving import check_target, replacing
from planning.files.source import Location
from planning.ilp.formulation import formulate
from planning.ilp.solvers import cell_name, to_pulp
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, checked_problem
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
        checked_problem(problem),
        checked_horizon(horizon),
        None if period is None else whole(period, "the period"),
        plain=True,
    )
    exported, _ = to_pulp(model.program, partial(cell_name, problem.size, horizon or period or 1))
    with replacing(path) as draft:
        if ending == ".lp":
            exported.writeLP(str(draft))
        else:
            exported.writeMPS(str(draft), with_objsense=True)
