"""The rows of a ratio study, and what they say about each method.

A row holds one method's value on one instance, and its ratio to a *reference*, which is the optimum or a
bound. Its *verdict* says whether the method's guarantee held there. `measure.py` computes the rows.

A *setting* is one value for each of the parameters, together with one guarantee. A table has a line for each
method and setting, so that no guarantee stands beside the ratios of instances that it is not about.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from planning.experiments.confidence import interval_text, student_interval
from planning.experiments.measure import REFUTING_VERDICTS
from planning.model.inputs.frames import frame
from planning.model.inputs.names import html_table
from planning.model.latex import latex_table
from planning.model.problems import Problem
from planning.model.result import stamp

#: The columns after the instance and its parameters, with their types.
COLUMNS: dict[str, type] = {
    "seed": int,
    "method": str,
    "value": float,
    "reference": float,
    "reference_kind": str,
    "ratio": float,
    "ratio_low": float,
    "ratio_high": float,
    "basis": str,
    "draws": int,
    "guarantee": float,
    "additive": float,
    "verdict": str,
    "error": str,
}
#: Any other column holds a parameter of the instances.
_NOT_PARAMETERS = (*COLUMNS, "instance", "recorded_optimum", "seconds")
TABLE_HEADER = ("method", "instances", "worst", "mean", "95% interval", "guarantee", "against", "verdict")
SUMMARY_HEADER = (*TABLE_HEADER[:4], *TABLE_HEADER[5:])
#: The probability that a family's mean is outside its interval. It is also the probability that any of a
#: study's rows has a wrong interval.
RISK = 0.05
_VERDICTS_WORST_FIRST = (*REFUTING_VERDICTS, "undecided", "holds if the bound does", "holds")
#: The table's word for each kind of reference. A bound's row has the kind "schedule" if the optimum is not
#: known, and the best schedule found stands in for it.
_REFERENCE_PLURALS = {
    "optimum": "optima",
    "bound": "bounds",
    "unproved bound": "unproved bounds",
    "schedule": "schedules",
}


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`rows` has a dict per instance and method. `violations` holds the instances that refute a claim.

    `failures` holds those on which a method or a bound failed.
    """

    rows: list[dict[str, Any]]
    violations: Mapping[str, Problem] = field(default_factory=dict)
    failures: Mapping[str, Problem] = field(default_factory=dict)
    #: Remarks, such as why the mean of a user's function had to be sampled.
    notes: tuple[str, ...] = ()

    def by_method(self) -> dict[str, list[dict[str, Any]]]:
        groups = defaultdict(list)
        for row in self.rows:
            groups[row["method"]].append(row)
        return dict(groups)

    @property
    def verdicts(self) -> dict[str, str | None]:
        """For each method and bound, the worst verdict of its rows; None if it claims nothing."""
        return {method: _worst_verdict(rows) for method, rows in self.by_method().items()}

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan ratios --json` prints. A method's guarantee in all is the least that it has."""
        return {
            **stamp(),
            "methods": {method: _figures(rows) for method, rows in self.by_method().items()},
            "settings": [
                {"method": group.method, "parameters": group.parameters, **_figures(group.rows)}
                for group in _groups(self)
            ],
            "violations": list(self.violations),
            "notes": list(self.notes),
        }

    def to_frame(self) -> Any:
        """A data frame with a row per instance and method."""
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        return frame(header, ([row.get(key) for key in header] for row in self.rows))

    def table(self) -> list[tuple[str, ...]]:
        """A line of text cells for each method and setting, under `TABLE_HEADER`.

        The first cell is the method's name, with any parameters that vary, as in "greedy, k=2".
        """
        lines = []
        for group in _groups(self):
            parameters = (f"{name}={_parameter_text(value)}" for name, value in group.parameters.items())
            lines.append((", ".join([group.method, *parameters]), *_cells(group.rows)))
        return lines

    def summary(self) -> list[tuple[str, ...]]:
        """The same without the intervals, under `SUMMARY_HEADER`."""
        return [(*line[:4], *line[5:]) for line in self.table()]

    def to_latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs the package booktabs."""
        return latex_table(*table_by_setting(self))

    def __repr__(self) -> str:
        return f"<Study of {len(self.rows):,} rows: {self.verdicts}>"

    def _repr_html_(self) -> str:
        header, lines, _ = table_by_setting(self)
        return html_table([*lines, *(("note", note) for note in self.notes)], header)


class _Group(NamedTuple):
    """The rows of one method in one setting."""

    method: str
    #: The setting's values of the parameters that vary in the study.
    parameters: dict[str, Any]
    rows: list[dict[str, Any]]


def _varying_parameters(rows: list[dict[str, Any]]) -> list[str]:
    """The columns that hold a parameter of the instances, and that have more than one value."""
    names = [name for name in rows[0] if name not in _NOT_PARAMETERS] if rows else []
    return [name for name in names if any(row[name] != rows[0][name] for row in rows)]


def _split_by_guarantee(rows: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    """A list of rows for each guarantee. A row that failed may lack its guarantee, so it splits nothing."""
    if len({row["guarantee"] for row in rows if not row["error"]}) <= 1:
        return [rows]
    by_guarantee = defaultdict(list)
    for row in rows:
        by_guarantee[row["guarantee"]].append(row)
    return list(by_guarantee.values())


def _groups(study: Study) -> Iterator[_Group]:
    """The study's rows by method, and then by setting."""
    names = _varying_parameters(study.rows)
    for method, method_rows in study.by_method().items():
        by_values = defaultdict(list)
        for row in method_rows:
            # A parameter of a user's family may be a list, which cannot be a key.
            by_values[repr([row[name] for name in names])].append(row)
        for point_rows in by_values.values():
            parameters = {name: point_rows[0][name] for name in names}
            for rows in _split_by_guarantee(point_rows):
                yield _Group(method, parameters, rows)


def _figures(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The statistics of these rows' ratios."""
    ratios = [row["ratio"] for row in rows if row["ratio"] is not None]
    low, high = student_interval(ratios, RISK) or (None, None)
    return {
        "instances": len(rows),
        "failed": len(rows) - len(ratios),
        "against_optimum": sum(row["reference_kind"] == "optimum" for row in rows),
        "worst": min(ratios, default=None),
        "mean": math.fsum(ratios) / len(ratios) if ratios else None,
        "mean_low": low,
        "mean_high": high,
        "guarantee": min((row["guarantee"] for row in rows if row["guarantee"] is not None), default=None),
        "verdict": _worst_verdict(rows),
    }


def _cells(rows: list[dict[str, Any]]) -> tuple[str, ...]:
    """The cells that follow the method in a line of the table. The interval is rounded outwards."""
    figures = _figures(rows)
    count = f"{figures['instances']:,}"
    if figures["failed"]:
        count += f" ({figures['failed']:,} failed)"
    worst, mean, guarantee = (
        "-" if figures[key] is None else f"{figures[key]:.4f}" for key in ("worst", "mean", "guarantee")
    )
    low, high = figures["mean_low"], figures["mean_high"]
    interval = "-" if low is None else interval_text(low, high)
    kinds = {row["reference_kind"] for row in rows}
    against = " and ".join(words for kind, words in _REFERENCE_PLURALS.items() if kind in kinds) or "-"
    return count, worst, mean, interval, guarantee, against, figures["verdict"] or "no claim"


def _parameter_text(value: Any) -> str:
    return "-" if value is None else str(value)


def table_by_setting(study: Study) -> tuple[tuple[str, ...], list[tuple[str, ...]], str]:
    """The table to show, which has a column for each parameter that varies.

    Returns its header, its lines, and the letter l, c or r for how each column is aligned.
    """
    names = _varying_parameters(study.rows)
    lines = [
        (group.method, *map(_parameter_text, group.parameters.values()), *_cells(group.rows))
        for group in _groups(study)
    ]
    return (TABLE_HEADER[0], *names, *TABLE_HEADER[1:]), lines, "l" + "r" * len(names) + "rrrcrll"


def _worst_verdict(rows: list[dict[str, Any]]) -> str | None:
    """The worst verdict of these rows, or None if none has one. A row with an error counts as undecided."""
    verdicts = {"undecided" if row["error"] else row["verdict"] for row in rows}
    return next((verdict for verdict in _VERDICTS_WORST_FIRST if verdict in verdicts), None)
