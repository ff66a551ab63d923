"""The rows of a ratio study, and what they say about each method.

A row holds one method's value on one instance, and its ratio to a *reference*, which is the optimum or a
bound. Its *verdict* says whether the method's guarantee held there. `measure.py` computes the rows.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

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
        """What `banditplan ratios --json` prints."""
        methods = {}
        for method, rows in self.by_method().items():
            ratios = [row["ratio"] for row in rows if row["ratio"] is not None]
            low, high = student_interval(ratios, RISK) or (None, None)
            methods[method] = {
                "instances": len(rows),
                "failed": len(rows) - len(ratios),
                "against_optimum": sum(row["reference_kind"] == "optimum" for row in rows),
                "worst": min(ratios, default=None),
                "mean": math.fsum(ratios) / len(ratios) if ratios else None,
                "mean_low": low,
                "mean_high": high,
                "guarantee": min(
                    (row["guarantee"] for row in rows if row["guarantee"] is not None), default=None
                ),
                "verdict": _worst_verdict(rows),
            }
        return {**stamp(), "methods": methods, "violations": list(self.violations)}

    def to_frame(self) -> Any:
        """A data frame with a row per instance and method."""
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        return frame(header, ([row.get(key) for key in header] for row in self.rows))

    def table(self) -> list[tuple[str, ...]]:
        """A line of text cells per method, under `TABLE_HEADER`. Intervals are rounded outwards."""
        lines: list[tuple[str, ...]] = []
        rows = self.by_method()
        for method, figures in self.to_dict()["methods"].items():
            count = f"{figures['instances']:,}"
            if figures["failed"]:
                count += f" ({figures['failed']:,} failed)"
            worst, mean, guarantee = (
                "-" if figures[key] is None else f"{figures[key]:.4f}"
                for key in ("worst", "mean", "guarantee")
            )
            low, high = figures["mean_low"], figures["mean_high"]
            interval = "-" if low is None else interval_text(low, high)
            kinds = {row["reference_kind"] for row in rows[method]}
            against = (
                " and ".join(words for kind, words in _REFERENCE_PLURALS.items() if kind in kinds) or "-"
            )
            verdict = figures["verdict"] or "no claim"
            lines.append((method, count, worst, mean, interval, guarantee, against, verdict))
        return lines

    def summary(self) -> list[tuple[str, ...]]:
        """The same without the intervals, under `SUMMARY_HEADER`."""
        return [(*line[:4], *line[5:]) for line in self.table()]

    def to_latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs the package booktabs."""
        return latex_table(TABLE_HEADER, self.table(), "lrrrcrll")

    def __repr__(self) -> str:
        return f"<Study of {len(self.rows):,} rows: {self.verdicts}>"

    def _repr_html_(self) -> str:
        return html_table(self.table(), TABLE_HEADER)


def _worst_verdict(rows: list[dict[str, Any]]) -> str | None:
    """The worst verdict of these rows, or None if none has one. A row with an error counts as undecided."""
    verdicts = {"undecided" if row["error"] else row["verdict"] for row in rows}
    return next((verdict for verdict in _VERDICTS_WORST_FIRST if verdict in verdicts), None)
