"""Exports a problem's integer linear program as an LP or MPS file, for another solver."""

import json
from dataclasses import replace

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.exact.ilp.formulation import formulate
from planning.exact.ilp.program import Program
from planning.exact.ilp.pulp_adapter import cell_name, to_pulp
from planning.files.instances import fingerprint
from planning.files.results.solutions import ModelLabel
from planning.files.saving import atomic_write, check_target
from planning.files.text.source import Location
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, checked_problem, instance_of, problem_for_horizon
from planning.model.recorded import recorded_horizon

#: The endings under which a model can be exported.
MODEL_ENDINGS = (".lp", ".mps")
#: The first comments of an MPS file. The objective is negated, as GLPK and CBC share no keyword to maximise.
_MPS_COMMENTS = (
    "The objective is MINUS the total reward, to be minimised: turn the sign of the optimum.",
    "The format is free MPS: glpsol --freemps FILE, or cbc FILE solve.",
)
#: FREE tells CBC that fields are separated by spaces, and are not at fixed positions.
_MPS_NAME_LINE = b"NAME banditplan FREE\n"
#: The most characters that a comment gives to a name. Some solvers read no more than 255 of a line.
_NAME_WIDTH = 200


def _quoted(name: str) -> str:
    """A name as a JSON string, which is one line of ASCII. A long one is cut, and followed by dots."""
    kept = name[:_NAME_WIDTH]
    while len(json.dumps(kept)) > _NAME_WIDTH:
        kept = kept[:-1]
    return json.dumps(kept) + ("" if kept == name else "...")


def _legend(problem: Problem, label: ModelLabel) -> list[str]:
    """The comments that say what the variables mean."""
    return [
        f"The model is for {label.describe()}. x_A_R is 1 if arm number A is played in round R.",
        f"{label.variable} is always 1. It tells `banditplan check` which model was solved.",
        *(f"arm {number}: {_quoted(name)}" for number, name in enumerate(problem.names, 1)),
    ]


def _comment_lines(mark: str, comments: list[str]) -> bytes:
    return "".join(f"{mark} {comment}\n" for comment in comments).encode("ascii")


def _with_fixed_variable(program: Program) -> Program:
    """The program with one more variable, which is fixed at 1, earns nothing and is in no row."""
    return replace(
        program,
        gains=np.append(program.gains, 0.0),
        lower=np.append(program.lower, 1.0),
        upper=np.append(program.upper, 1.0),
        integer=np.append(program.integer, True),
    )


def export_ilp(
    problem: Problem, path: Location, horizon: int | None = None, *, period: int | None = None
) -> None:
    """Write a problem's integer program to a file, for another solver.

    The variable `x_3_7` says whether the third arm is played in round 7. Arms go by number, because most
    names would break these formats, and a comment gives each number's name. Rewards stay in your units, so
    rescale any that are near a solver's tolerance. `check` reads the solver's solution file.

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
    ending = check_target(path, MODEL_ENDINGS)
    if horizon is not None and period is not None:
        raise InputError("a period is for cycles, but a horizon is given; drop one of them")
    if horizon is None and period is None:
        horizon = recorded_horizon(checked_problem(problem))
    horizon = checked_horizon(horizon)
    instance = instance_of(problem_for_horizon(problem, horizon))
    checked_period = None if period is None else whole_number(period, "the period")
    # An extensible model has a variable for each arm and round, and every schedule is a solution of it.
    model = formulate(instance, horizon, checked_period, extensible=True)
    program = _with_fixed_variable(model.program)
    label = ModelLabel(horizon or checked_period or 1, horizon is None, fingerprint(problem))

    def variable_name(variable: int) -> str:
        is_last = variable == len(program.gains) - 1
        return label.variable if is_last else cell_name(problem.size, label.rounds, variable)

    legend = _legend(problem, label)
    with atomic_write(path) as draft:
        if ending == ".lp":
            pulp_problem, _ = to_pulp(program, variable_name)
            pulp_problem.writeLP(str(draft))
            draft.write_bytes(_comment_lines("\\", legend) + draft.read_bytes())
        else:
            pulp_problem, _ = to_pulp(program, variable_name, minimise=True)
            pulp_problem.writeMPS(str(draft))
            _pulp_header, keyword, body = draft.read_bytes().partition(b"ROWS")
            comments = _comment_lines("*", [*_MPS_COMMENTS, *legend])
            draft.write_bytes(comments + _MPS_NAME_LINE + keyword + body)
