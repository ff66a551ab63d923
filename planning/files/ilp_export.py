"""Exports a problem's integer linear program as an LP or MPS file, for another solver."""

from functools import partial

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.exact.ilp.formulation import formulate
from planning.exact.ilp.pulp_adapter import cell_name, to_pulp
from planning.files.saving import atomic_write, check_target
from planning.files.text.source import Location
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, checked_problem, instance_of, problem_for_horizon
from planning.model.recorded import recorded_horizon

#: The start of an MPS file. The objective is negated, as GLPK and CBC share no keyword for maximising. FREE
#: tells CBC that fields are separated by spaces, and are not at fixed positions.
_MPS_HEADER = (
    b"* The objective is MINUS the total reward, to be minimised: turn the sign of the optimum.\n"
    b"* The format is free MPS: glpsol --freemps FILE, or cbc FILE solve.\n"
    b"NAME banditplan FREE\n"
)


def export_ilp(
    problem: Problem, path: Location, horizon: int | None = None, *, period: int | None = None
) -> None:
    """Write a problem's integer program to a file, for another solver.

    The variable `x_3_7` says whether the third arm is played in round 7. Arms go by number, because most
    names would break these formats. Rewards stay in your units, so rescale any that are near a solver's
    tolerance.

    Parameters
    ----------
    problem : Problem
        A problem with fixed delays.
    path : path
        An `.lp` file maximises the total reward. An `.mps` file, in free format, minimises its negative, so
        the optimum has the opposite sign.
    horizon : int, optional
        The number of rounds. Give this or `period`, unless `problem.about["horizon"]` records it.
    period : int, optional
        The rounds in a cycle.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import planning
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.lp")
    ...     planning.export_ilp(planning.Blocking([3, 2], [2, 1]), path, horizon=4)
    ...     "x_2_4" in path.read_text()
    True
    """
    ending = check_target(path, (".lp", ".mps"))
    if horizon is not None and period is not None:
        raise InputError("a period is for cycles, but a horizon is given; drop one of them")
    if horizon is None and period is None:
        horizon = recorded_horizon(checked_problem(problem))
    horizon = checked_horizon(horizon)
    instance = instance_of(problem_for_horizon(problem, horizon))
    checked_period = None if period is None else whole_number(period, "the period")
    # An extensible model has a variable for each arm and round, and every schedule is a solution of it.
    model = formulate(instance, horizon, checked_period, extensible=True)
    variable_name = partial(cell_name, problem.size, horizon or period or 1)
    with atomic_write(path) as draft:
        if ending == ".lp":
            pulp_problem, _ = to_pulp(model.program, variable_name)
            pulp_problem.writeLP(str(draft))
        else:
            pulp_problem, _ = to_pulp(model.program, variable_name, minimise=True)
            pulp_problem.writeMPS(str(draft))
            _pulp_header, keyword, body = draft.read_bytes().partition(b"ROWS")
            draft.write_bytes(_MPS_HEADER + keyword + body)
