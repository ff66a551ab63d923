"""The rows of a ratio study, and what they say about each method."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from planning.model.frames import frame
from planning.model.names import html_table
from planning.model.problems import Problem
from planning.model.result import FORMAT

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
SUMMARY_HEADER = ("method", "instances", "worst", "mean", "guarantee", "against", "verdict")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`rows` has a dict per instance and method. `violations` holds the instances that refute a guarantee."""

    rows: list[dict[str, Any]]
    violations: Mapping[str, Problem] = field(default_factory=dict)

    def by_method(self) -> dict[str, list[dict[str, Any]]]:
        groups = defaultdict(list)
        for row in self.rows:
            groups[row["method"]].append(row)
        return dict(groups)

    @property
    def verdicts(self) -> dict[str, str | None]:
        """For each method: holds, violated or undecided; None if it claims nothing."""
        return {method: _verdict(rows) for method, rows in self.by_method().items()}

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan ratios --json` prints."""
        methods = {}
        for method, rows in self.by_method().items():
            ratios = [row["ratio"] for row in rows if row["ratio"] is not None]
            methods[method] = {
                "instances": len(rows),
                "failed": len(rows) - len(ratios),
                "against_optimum": sum(row["reference_kind"] == "optimum" for row in rows),
                "worst": min(ratios, default=None),
                "mean": math.fsum(ratios) / len(ratios) if ratios else None,
                "guarantee": min(
                    (row["guarantee"] for row in rows if row["guarantee"] is not None), default=None
                ),
                "verdict": _verdict(rows),
            }
        return {"format": FORMAT, "methods": methods, "violations": list(self.violations)}

    def to_frame(self) -> Any:
        """A data frame with a row per instance and method."""
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        return frame(header, ([row.get(key) for key in header] for row in self.rows))

    def summary(self) -> list[tuple[str, ...]]:
        """A line of text cells per method, under `SUMMARY_HEADER`."""
        lines = []
        for method, found in self.to_dict()["methods"].items():
            count = f"{found['instances']:,}" + f" ({found['failed']:,} failed)" * bool(found["failed"])
            figures = (
                "-" if found[key] is None else f"{found[key]:.4f}" for key in ("worst", "mean", "guarantee")
            )
            against = {0: "bounds", found["instances"]: "optima"}.get(
                found["against_optimum"], "optima and bounds"
            )
            lines.append((method, count, *figures, against, found["verdict"] or "no claim"))
        return lines

    def __repr__(self) -> str:
        return f"<Study of {len(self.rows):,} rows: {self.verdicts}>"

    def _repr_html_(self) -> str:
        return html_table(self.summary(), SUMMARY_HEADER)


def _verdict(rows: list[dict[str, Any]]) -> str | None:
    found = {"undecided" if row["error"] else row["verdict"] for row in rows}
    return next((verdict for verdict in ("violated", "undecided", "holds") if verdict in found), None)
