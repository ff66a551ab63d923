"""A simulation's result: its reward and regret curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planning.bandits.regret_bounds import RegretBound
from planning.model.names import html_table, look_up
from planning.model.result import FORMAT
from relaxations.arrays import Floats
from relaxations.extension import Estimate

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


CURVES = ("reward", "regret", "alpha_regret", "bound_regret")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """`curves[name]` is runs × marks, for each of reward, regret, alpha_regret and bound_regret.

    Rewards are the true means of the plays made. `regret` is against the twin, `bound_regret` against
    the LP's upper bound, and `alpha_regret` against `alpha` times that bound.
    """

    policy: str
    horizon: int
    seed: int
    constants: Mapping[str, Any]
    alpha: float
    axis: str
    marks: Floats
    curves: Mapping[str, Floats]
    paper_bound: RegretBound | None

    @property
    def runs(self) -> int:
        return len(self.curves["reward"])

    def final(self, curve: str) -> Estimate:
        """A curve's mean at the end, with its standard error."""
        ends = look_up(self.curves, curve, "curve")[:, -1]
        return Estimate(
            float(ends.mean()), float(ends.std(ddof=1) / math.sqrt(self.runs)) if self.runs > 1 else 0.0
        )

    @property
    def reward(self) -> float:
        return self.final("reward").value

    @property
    def regret(self) -> float:
        return self.final("regret").value

    def bands(self, curve: str) -> dict[str, Floats]:
        """A curve's mean and quantiles over the runs: mean, q05, q25, q50, q75 and q95."""
        values = look_up(self.curves, curve, "curve")
        levels = zip(QUANTILES, np.quantile(values, QUANTILES, axis=0), strict=True)
        return {"mean": values.mean(axis=0)} | {f"q{round(100 * q):02}": band for q, band in levels}

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan simulate --json` prints."""
        bands = {name: {key: band.tolist() for key, band in self.bands(name).items()} for name in CURVES}
        return {
            "format": FORMAT,
            "policy": self.policy,
            "horizon": self.horizon,
            "runs": self.runs,
            "seed": self.seed,
            "constants": dict(self.constants),
            **{name: self.final(name).value for name in CURVES},
            "standard_error": {name: self.final(name).standard_error for name in CURVES},
            "alpha": self.alpha,
            "paper_bound": self.paper_bound and self.paper_bound._asdict(),
            "curves": {self.axis: self.marks.tolist(), **bands},
        }

    def to_rows(self) -> list[Sequence[Any]]:
        """A row per mark, with each curve's mean and quantiles."""
        columns = {f"{name}_{key}": band for name in CURVES for key, band in self.bands(name).items()}
        marks = self.marks.astype(np.int64) if self.axis == "round" else self.marks
        return [
            (self.axis, *columns),
            *zip(marks.tolist(), *(band.tolist() for band in columns.values()), strict=True),
        ]

    def summary(self) -> dict[str, str]:
        labels = (
            "reward",
            "regret against the twin",
            f"α-regret, α = {self.alpha:.4g}",
            "regret against the bound",
        )
        facts = {"policy": self.policy, "runs": f"{self.runs:,} of {self.horizon:,} rounds"}
        facts |= {
            label: "{:.6g} ± {:.2g}".format(*self.final(name))
            for label, name in zip(labels, CURVES, strict=True)
        }
        if self.paper_bound:
            value, curve, source = self.paper_bound
            facts["the paper's bound"] = f"{value:.6g} on the {curve.replace('alpha_', 'α-')} ({source})"
        return facts

    def __repr__(self) -> str:
        return f"<Simulation {self.policy}: reward {self.reward:.6g}, regret {self.regret:.6g}>"

    def _repr_html_(self) -> str:
        return html_table(self.summary().items())
