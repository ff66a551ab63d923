"""Parses the solution files of HiGHS, SCIP, CBC and Gurobi into the value of each variable.

This module knows the solvers' layouts, and nothing of what the variables mean.
"""

import re
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from banditplan_base.errors import InputError

_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
#: How each solver's file begins. HiGHS has a raw style, which is its default, and a style for reading.
_HIGHS_START = re.compile(r"Model status$")
_HIGHS_PRETTY_START = re.compile(r"Columns\s+Index\s+Status\s")
_SCIP_START = re.compile(r"(solution status|objective value):|no solution available")
_CBC_START = re.compile(r"(?P<status>[^#]*) - objective value\s+(?P<objective>\S+)$")
#: The objective in a plain file, as Gurobi and the library MIPLIB write it.
_PLAIN_OBJECTIVE = re.compile(r"(#\s*Objective value\s*=|=obj=)\s*(?P<objective>\S+)$")
#: A status that has any of these words comes with no solution, even if values are listed.
_NO_SOLUTION_STATUS = re.compile(r"infeasible|unbounded|no integer solution", re.IGNORECASE)
#: The characters at the start of a file by which it is recognised.
_OPENING_LENGTH = 2000
_LAYOUTS = "give a solution file as HiGHS, SCIP or CBC writes it by default, or lines of `name value`"


class _Line(NamedTuple):
    """A line that is not blank, with its number in the file."""

    number: int
    text: str


class Assignment(NamedTuple):
    """A variable's value, with the number of the line that gives it."""

    line: int
    name: str
    value: float


class SolverFile(NamedTuple):
    """What a solution file lists. A solver may leave out the variables that are 0."""

    assignments: list[Assignment]
    #: The objective that the file states, if any.
    objective: float | None


def _lines_of(text: str) -> list[_Line]:
    stripped = (line.strip() for line in text.splitlines())
    return [_Line(number, line) for number, line in enumerate(stripped, 1) if line]


def _stated_objective(text: str) -> float | None:
    """The objective is only compared with the replay, so one that cannot be read is passed over."""
    return float(text) if _NUMBER.fullmatch(text) else None


def _no_solution(status: str) -> InputError:
    reason = f", as the solver's status is {status[:80]!r}" if status else ""
    advice = "check that it read the exported model, and that the quotas can be met"
    if not re.search("infeasible|unbounded", status, re.IGNORECASE):
        advice = "give the solver more time"
    return InputError(f"the file holds no solution{reason}; {advice}")


def _check_status(status: str) -> None:
    if _NO_SOLUTION_STATUS.search(status):
        raise _no_solution(status)


def _assignment(line: _Line, fields: list[str]) -> Assignment:
    """The assignment of a line, whose `fields` must be just a name and a number."""
    if len(fields) != 2 or not _NUMBER.fullmatch(fields[1]):
        raise InputError(
            f"line {line.number} is {line.text[:60]!r}, not a variable and its value; {_LAYOUTS}"
        )
    return Assignment(line.number, fields[0], float(fields[1]))


def _read_highs(lines: list[_Line]) -> SolverFile:
    """Read the primal values of the columns. The rows, the duals and the basis that follow are not read."""
    status = lines[1].text if len(lines) > 1 else ""
    _check_status(status)
    objective = None
    for position, line in enumerate(lines):
        if line.text.startswith("# Dual solution"):
            raise _no_solution(status)
        if line.text.startswith("Objective "):
            objective = _stated_objective(line.text.split()[-1])
        # A negative count marks the sparse style, in which each line ends with the column's index.
        if heading := re.fullmatch(r"# Columns\s+(-?)([0-9]{1,12})", line.text):
            is_sparse, count = bool(heading[1]), int(heading[2])
            columns = list(takewhile(lambda line: not line.text.startswith("#"), lines[position + 1 :]))
            if len(columns) != count:
                raise InputError(
                    f"line {line.number} announces {count:,} columns, but {len(columns):,} follow; "
                    "have the solver write the file again"
                )
            fields_read = 2 if is_sparse else None
            return SolverFile(
                [_assignment(row, row.text.split()[:fields_read]) for row in columns], objective
            )
    raise InputError("the file ends before the values of the columns; have the solver write it again")


def _read_highs_pretty(lines: list[_Line]) -> SolverFile:
    """Read the table of columns. Its numbers are the index, two bounds, the value and perhaps the dual."""
    facts = dict(line.text.split(": ", 1) for line in lines if ": " in line.text)
    if "Model status" not in facts:
        raise InputError("the file ends before the model's status; have the solver write it again")
    _check_status(facts["Model status"])
    assignments: list[Assignment] = []
    for line in takewhile(lambda line: line.text != "Rows", lines[2:]):
        *fields, name = line.text.split()
        numbers = [field for field in fields if _NUMBER.fullmatch(field)]
        if len(numbers) == 3 and not assignments:
            raise _no_solution(facts["Model status"])
        assignments.append(_assignment(line, [name, *numbers[3:4]]))
    return SolverFile(assignments, _stated_objective(facts.get("Objective value", "")))


def _read_scip(lines: list[_Line]) -> SolverFile:
    """Read lines such as `x_1_2   1   (obj:3)`, which follow the status and the objective."""
    status = ""
    objective = None
    assignments = []
    for line in lines:
        label, _, rest = line.text.partition(":")
        if label == "solution status":
            status = rest.strip()
            _check_status(status)
        elif label == "objective value":
            objective = _stated_objective(rest.strip())
        elif label != "no solution available":
            assignments.append(_assignment(line, line.text.partition("(obj:")[0].split()))
    if objective is None and not assignments:
        raise _no_solution(status)
    return SolverFile(assignments, objective)


def _read_cbc(lines: list[_Line], heading: re.Match[str]) -> SolverFile:
    """Read lines of an index, a name, a value and a reduced cost. Two stars mark a value out of bounds."""
    _check_status(heading["status"])
    assignments = []
    for line in lines[1:]:
        fields = line.text.removeprefix("**").split()
        assignments.append(_assignment(line, fields[1:3] if len(fields) == 4 else []))
    return SolverFile(assignments, _stated_objective(heading["objective"]))


def _uncommented(lines: list[_Line]) -> Iterator[_Line]:
    return (line for line in lines if not line.text.startswith(("#", "=obj=")))


def _read_plain(lines: list[_Line]) -> SolverFile:
    """Read lines of a name and a value, among comments that begin with #."""
    assignments = [_assignment(line, line.text.split()) for line in _uncommented(lines)]
    if not assignments:
        raise InputError(f"the file lists no variable; {_LAYOUTS}")
    stated = next(filter(None, (_PLAIN_OBJECTIVE.match(line.text) for line in lines)), None)
    return SolverFile(assignments, _stated_objective(stated["objective"]) if stated else None)


def is_solver_file(text: str, variable: re.Pattern[str]) -> bool:
    """Whether the text begins as a solver's file does, or with the value of a `variable` of that form."""
    opening = text.lstrip()[:_OPENING_LENGTH]
    lines = _lines_of(opening)
    if _HIGHS_PRETTY_START.match(opening) or any(_PLAIN_OBJECTIVE.match(line.text) for line in lines[:2]):
        return True
    first = next((line.text for line in _uncommented(lines)), "")
    if any(start.match(first) for start in (_HIGHS_START, _SCIP_START, _CBC_START)):
        return True
    fields = first.split()
    return len(fields) == 2 and bool(variable.fullmatch(fields[0]) and _NUMBER.fullmatch(fields[1]))


def parse_solver_file(text: str) -> SolverFile:
    """The values in a text that is not blank. Raises InputError if it is damaged, or holds no solution."""
    lines = _lines_of(text)
    if _HIGHS_START.match(lines[0].text):
        return _read_highs(lines)
    if _HIGHS_PRETTY_START.match(text.lstrip()):
        return _read_highs_pretty(lines)
    if _SCIP_START.match(lines[0].text):
        return _read_scip(lines)
    if heading := _CBC_START.match(lines[0].text):
        return _read_cbc(lines, heading)
    return _read_plain(lines)
