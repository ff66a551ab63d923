"""Turns another solver's solution of an exported model into a schedule.

Only the variables of the plays are read, such as `x_3_7` for the third arm in round 7. An exported model also
has a *label*: a variable that is fixed at 1, and whose name gives the number of rounds and the instance's
fingerprint. A solver copies no comment into its solution, but it does list that variable. So the label shows
which model was solved, even in a file that leaves out all zeros.
"""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from banditplan_base import tolerances
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.instances import fingerprint
from planning.files.results.solver_files import Assignment, is_solver_file, parse_solver_file
from planning.files.text.source import Location
from planning.model.inputs.names import count_of
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem
from planning.model.recorded import recorded_horizon, taken_horizon_note

#: A file with one of these endings is read as a solution, whatever it begins with.
SOLUTION_ENDINGS = (".sol", ".mst")
_PLAY = re.compile(r"x_([1-9][0-9]{0,8})_([1-9][0-9]{0,8})")
_LABEL = re.compile(r"(horizon|period)_([0-9]{1,9})_of_([0-9a-f]+)")
#: The model's other variables, and its rows, which CBC lists too if it is asked to print everything.
_AUXILIARY = re.compile(r"v[0-9]+|r[0-9]*")
_ANY_VARIABLE = re.compile("|".join(name.pattern for name in (_PLAY, _LABEL, _AUXILIARY)))
#: A stated objective agrees with the replay if it is this near, as solvers print few digits.
_OBJECTIVE_TOLERANCE = 1e-5


class ModelLabel(NamedTuple):
    """Which model was exported."""

    rounds: int
    cyclic: bool
    fingerprint: str

    @property
    def variable(self) -> str:
        return f"{'period' if self.cyclic else 'horizon'}_{self.rounds}_of_{self.fingerprint}"

    def describe(self) -> str:
        return f"a {'cycle' if self.cyclic else 'horizon'} of {count_of(self.rounds, 'round')}"


class Solution(NamedTuple):
    """What a solution file says, before it is set beside a problem."""

    #: Whether each listed play is made, by its arm and round, which both count from 1.
    plays: dict[tuple[int, int], bool]
    #: A file that a user wrote, or one for a model of an earlier release, has no label.
    label: ModelLabel | None
    objective: float | None


def is_solution(path: Location, text: str) -> bool:
    return Path(path).suffix.lower() in SOLUTION_ENDINGS or is_solver_file(text, _ANY_VARIABLE)


def _is_played(assignment: Assignment) -> bool:
    """Whether a play's variable is 1. A value that is neither 0 nor 1 is refused, and never rounded."""
    line, name, value = assignment
    if min(abs(value), abs(value - 1)) > tolerances.SOLVER_ROW_VIOLATION:
        fault = "is fractional" if 0 < value < 1 else "is neither 0 nor 1"
        raise InputError(
            f"line {line}: {name} is {value:g}, which {fault}; "
            "give a solution of the integer program, and not of its relaxation"
        )
    return value > 0.5


def read_solution(text: str) -> Solution:
    """The plays in a solution file. Raises InputError unless its variables are those of an exported model."""
    listed = parse_solver_file(text)
    plays = {}
    label = None
    for assignment in listed.assignments:
        line, name, _ = assignment
        if play := _PLAY.fullmatch(name):
            cell = (int(play[1]), int(play[2]))
            if cell in plays:
                raise InputError(f"line {line}: {name} is listed twice; keep one solution in the file")
            plays[cell] = _is_played(assignment)
        elif named := _LABEL.fullmatch(name):
            if label:
                raise InputError(f"line {line}: a second model is named; keep one solution in the file")
            rounds = whole_number(int(named[2]), f"line {line}: the number of rounds", most=MAX_HORIZON)
            label = ModelLabel(rounds, named[1] == "period", named[3])
        elif not _AUXILIARY.fullmatch(name):
            raise InputError(
                f"line {line}: {name[:60]!r} is not a variable of an exported model, in which x_3_7 plays "
                "the third arm in round 7; solve the file of `plan --export`, and keep its names"
            )
    return Solution(plays, label, listed.objective)


def _check_label(label: ModelLabel, problem: Problem, horizon: int | None) -> None:
    if label.fingerprint != fingerprint(problem):
        raise InputError(
            "the solution is for another instance; give the file that was exported, with the same options, "
            "such as k (-k)"
        )
    if horizon is not None and (label.cyclic or label.rounds != horizon):
        raise InputError(
            f"the solution is for {label.describe()}, not for a horizon of {horizon:,}; "
            "export and solve the model for that horizon"
        )


def _check_extent(plays: dict[tuple[int, int], bool], arms: int, rounds: int) -> None:
    """Refuse a solution whose variables show that its model had other numbers of arms or rounds."""
    last_arm = max((arm for arm, _ in plays), default=0)
    last_round = max((t for _, t in plays), default=0)
    # A file that lists its zeros and leaves no gap shows its whole model, which may also be too small.
    is_complete = len(plays) == last_arm * last_round and not all(plays.values())
    if last_arm > arms or (is_complete and last_arm < arms):
        raise InputError(
            f"the solution's arms go up to number {last_arm:,}, but the instance has {arms:,}; "
            "it is for another instance, or is cut short"
        )
    if last_round > rounds or (is_complete and last_round < rounds):
        raise InputError(
            f"the solution's rounds go up to {last_round:,}, but there are {rounds:,}; "
            "it is for another horizon, or is cut short"
        )


def solution_claims(
    solution: Solution, problem: Problem, horizon: int | None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The solution's "schedule" and "horizon", with notes. Raises InputError if it is for another model."""
    label = solution.label
    notes: tuple[str, ...] = ()
    if label:
        _check_label(label, problem, horizon)
        rounds = label.rounds
    else:
        notes = ("the solution does not say which model it solves, so it is taken to be this one",)
        if horizon is None:
            horizon = recorded_horizon(problem)
            if horizon is None:
                raise InputError(
                    "the solution does not say how many rounds it has; give a horizon (--horizon)"
                )
            notes += (taken_horizon_note(horizon),)
        rounds = horizon
    _check_extent(solution.plays, problem.size, rounds)
    names = problem.names
    by_round = defaultdict[int, list[str]](list)
    for (arm, t), is_played in sorted(solution.plays.items()):
        if is_played:
            by_round[t].append(names[arm - 1])
    schedule = [by_round.get(t, []) for t in range(1, rounds + 1)]
    return {"schedule": schedule, "horizon": None if label and label.cyclic else rounds}, notes


def objective_notes(claims: dict[str, Any], value: float | None) -> tuple[str, ...]:
    """A note if the claims come from a solution whose stated objective is not the replayed `value`."""
    solution = claims.get("solution")
    objective = solution.objective if isinstance(solution, Solution) else None
    if objective is None or value is None:
        return ()
    total = value if claims["horizon"] else value * len(claims["schedule"])
    # An MPS file minimises minus the reward, so the signs are not compared.
    if math.isclose(abs(objective), abs(total), rel_tol=_OBJECTIVE_TOLERANCE, abs_tol=_OBJECTIVE_TOLERANCE):
        return ()
    return (f"the file states an objective of {objective:.9g}, but its plays earn {total:.9g}, which counts",)
