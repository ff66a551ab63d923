"""The scores of a solver on a suite: a row for each instance, a table by family, and their files."""

import os
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal
from statistics import fmean
from typing import Any, TypedDict

from banditplan_base.errors import InputError
from planning.files.access import ENDINGS, write
from planning.files.saving import check_target, save_text
from planning.files.text.source import Location
from planning.model.inputs.frames import frame
from planning.model.inputs.names import count_of, html_table
from planning.model.latex import latex_table
from planning.model.result import proves_optimal, stamp

#: The endings under which scores can be saved.
SCORE_ENDINGS = (*ENDINGS, ".tex")
TABLE_HEADER = ("family", "instances", "feasible", "optimal", "mean ratio", "worst ratio")


class Row(TypedDict):
    """The score of one instance. An answer that does not count has an `error`, no value and the ratio 0."""

    instance: str
    family: str
    value: float | None
    optimum: float
    ratio: float
    error: str | None


def check_new_file(path: Location, *, overwrite: bool) -> str:
    """Refuse a path under which scores cannot be saved, and return its ending."""
    ending = check_target(path, SCORE_ENDINGS)
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path}: this exists already; choose another name, or ask to overwrite (--overwrite)"
        )
    return ending


def _totals(rows: list[Row]) -> dict[str, Any]:
    """The counts and the ratios of some instances. The zeros of missing answers count too."""
    ratios = [row["ratio"] for row in rows]
    return {
        "instances": len(rows),
        "feasible": sum(row["error"] is None for row in rows),
        "optimal": sum(proves_optimal(ratio, 1.0) for ratio in ratios),
        "mean_ratio": fmean(ratios),
        "worst_ratio": min(ratios),
    }


def _ratio_text(ratio: float) -> str:
    """Four decimals, rounded down, so that a ratio just short of 1 is not shown as 1."""
    return str(Decimal(f"{ratio:.12f}").quantize(Decimal("0.0001"), ROUND_FLOOR))


@dataclass(frozen=True, repr=False)
class Scores:
    """What `score` returns. Its docstring describes the fields."""

    rows: list[Row]
    notes: tuple[str, ...] = ()

    @property
    def families(self) -> dict[str, dict[str, Any]]:
        """The counts and the ratios of each family, in the order of the names."""
        names = sorted({row["family"] for row in self.rows})
        return {name: _totals([row for row in self.rows if row["family"] == name]) for name in names}

    @property
    def mean_ratio(self) -> float:
        return fmean(row["ratio"] for row in self.rows)

    def table(self) -> list[list[str]]:
        """A line of text cells for each family, and a last one for all, under `TABLE_HEADER`."""
        lines = []
        for name, totals in [*self.families.items(), ("all", _totals(self.rows))]:
            counts = [str(totals[key]) for key in ("instances", "feasible", "optimal")]
            lines.append(
                [name, *counts, _ratio_text(totals["mean_ratio"]), _ratio_text(totals["worst_ratio"])]
            )
        return lines

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan score --json` prints."""
        return {
            **stamp(),
            "mean_ratio": self.mean_ratio,
            "families": self.families,
            "rows": self.rows,
            "notes": list(self.notes),
        }

    def to_rows(self) -> list[list[Any]]:
        """A header, and a row for each instance."""
        return [list(self.rows[0]), *(list(row.values()) for row in self.rows)]

    def to_frame(self) -> Any:
        """A data frame with a row for each instance."""
        header, *rows = self.to_rows()
        return frame(header, rows)

    def to_latex(self) -> str:
        """The table by family, as a `tabular` for the package booktabs."""
        return latex_table(TABLE_HEADER, self.table(), "lrrrrr")

    def save(self, path: Location, *, overwrite: bool = False) -> None:
        """Save the table by family as .tex, the rows as .csv or .xlsx, or both as .json."""
        if check_new_file(path, overwrite=overwrite) == ".tex":
            save_text(path, self.to_latex())
        else:
            write(self, path)

    def __repr__(self) -> str:
        return (
            f"<Scores of {count_of(len(self.rows), 'instance')}: mean ratio {_ratio_text(self.mean_ratio)}>"
        )

    def _repr_html_(self) -> str:
        return html_table(self.table(), TABLE_HEADER)
