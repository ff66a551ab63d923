"""The result of simulating one policy: its reward and regret curves, and their summaries and tables.

A curve holds a running total for each run, at a few points called *marks*. The docstring of `Simulation`
defines the curves. A *family* is a list of problems, its *instances*, whose results are combined into one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.bandits.learners.regret_bounds import BoundCurve, RegretBound, least_final_bound
from planning.model.inputs.frames import frame
from planning.model.inputs.names import html_table, look_up, some_of
from planning.model.latex import latex_table
from planning.model.result import stamp
from relaxations.extension import Estimate

#: The quantiles over the runs that are reported for each curve.
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_QUARTILES = (0.25, 0.5, 0.75)
#: The curves that a simulation stores. The curve "share" is computed from them.
CURVES = ("reward", "regret", "alpha_regret", "bound_regret")
#: The description of each curve, for tables and plots.
CURVE_LABELS = {
    "reward": "reward",
    "regret": "regret against the full-information policy",
    "alpha_regret": "α-regret",
    "bound_regret": "regret against the bound",
    "share": "share of the bound",
}
#: The curves whose final values a table of policies shows, in the order of its columns.
SUMMARY_CURVES = ("reward", "share", "regret", "bound_regret", "alpha_regret")
#: The policies against which regret can be measured.
FULL_INFORMATION = "full-information"
OPTIMAL = "optimal"
#: The summary lists the plays of at most this many arms, which fit on one line.
_ARMS_SHOWN = 8
#: A figure of at least this size is shown as a whole number, with separators between the thousands.
_WHOLE_NUMBERS_FROM = 1e4
#: A figure of at least this size is shown with an exponent, as a float no longer holds all its digits.
_EXPONENTS_FROM = 1e15


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The reward and regret curves of one policy, as :func:`simulate` returns them.

    Each curve is a total up to a point of the run.

    - "reward": the true means of the plays made.
    - "regret": the reward of the policy that `against` names, less that. It can be negative.
    - "bound_regret": the LP's upper bound, less the reward.
    - "alpha_regret": `alpha` times that bound, less the reward. It is at least the papers' α-regret.

    The methods also take "share", which is the reward over the bound.

    Attributes
    ----------
    policy : str
        The policy's name or label.
    horizon, seed, instances : int
        The most rounds in a run, the seed, and the number of instances.
    constants : dict
        The learner's constants.
    alpha : float
        The full-information policy's guarantee, or 0 if it has none. For "replan" it is the share of the LP
        that this policy earns on the problem.
    axis : str
        What the curves run over: "round", or "budget spent".
    marks : array of float
        The points of that axis at which the curves are recorded.
    curves : dict
        Each curve by name, as runs × marks. Over a family, a row is the mean of an instance's runs.
    paper_bound : RegretBound or None
        The paper's bound at the end, as from :meth:`UCBGreedy.regret_bound`.
    paper_curves : tuple of BoundCurve
        Each `form` of that bound, with its `values` at the marks, its `source`, and the `regret` it bounds.
    plays : dict
        Each arm's plays in a run, on average.
    notes : tuple of str
        Remarks, such as the range that the rewards were taken to have.
    against : str
        The policy against which regret is measured: "full-information" or "optimal".

    Examples
    --------
    >>> import planning
    >>> found = planning.simulate(planning.Blocking([1, 0.5], [2, 2]), horizon=100, runs=3, jobs=1)
    >>> found.final("reward"), found.plays
    (Estimate(value=75.0, standard_error=0.0), {'a0': 50.0, 'a1': 50.0})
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
    paper_curves: tuple[BoundCurve, ...] = ()
    plays: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    instances: int = 1
    #: Over a family, the number of runs on each instance. Otherwise None, as each run has a row in `curves`.
    _runs_each: int | None = None
    against: str = FULL_INFORMATION

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have no `plays`.
        self.__dict__.update({"plays": {}} | state)

    @property
    def runs(self) -> int:
        """The number of runs on each instance."""
        return self._runs_each or len(self.curves["reward"])

    def _values(self, curve: str) -> Floats:
        """A curve as runs × marks. The share is NaN where the bound is not positive."""
        look_up(CURVE_LABELS, curve, "curve")  # This refuses an unknown name.
        if curve != "share":
            return self.curves[curve]
        reward = self.curves["reward"]
        bound = reward + self.curves["bound_regret"]
        return np.divide(reward, bound, out=np.full_like(reward, math.nan), where=bound > 0)

    def final(self, curve: str) -> Estimate:
        """A curve's mean at the end.

        Parameters
        ----------
        curve : str
            The curve's name, or "share".

        Returns
        -------
        Estimate
            The `value`, and its `standard_error` over the runs, or over a family's instances.
        """
        ends = self._values(curve)[:, -1]
        standard_error = float(ends.std(ddof=1) / math.sqrt(len(ends))) if len(ends) > 1 else 0.0
        return Estimate(float(ends.mean()), standard_error)

    @property
    def reward(self) -> float:
        """The mean total reward of a run."""
        return self.final("reward").value

    @property
    def regret(self) -> float:
        """The mean total regret of a run, against the policy that `against` names."""
        return self.final("regret").value

    def bands(self, curve: str) -> dict[str, Floats]:
        """A curve's mean and quantiles over the runs, or over a family's instances.

        Parameters
        ----------
        curve : str
            The curve's name, or "share".

        Returns
        -------
        dict
            An array with a value for each mark, under "mean", "q05", "q25", "q50", "q75" and "q95".
        """
        values = self._values(curve)
        bands = {"mean": values.mean(axis=0)}
        for quantile, band in zip(QUANTILES, np.quantile(values, QUANTILES, axis=0), strict=True):
            bands[f"q{round(100 * quantile):02}"] = band
        return bands

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan simulate --json` prints.

        Returns
        -------
        dict
            The settings, the final figures, and under "curves" the :meth:`bands` of each curve.
        """
        bands = {name: {key: band.tolist() for key, band in self.bands(name).items()} for name in CURVES}
        share = self.final("share").value
        report = {
            **stamp(),
            "policy": self.policy,
            "horizon": self.horizon,
            "runs": self.runs,
            "seed": self.seed,
            "constants": dict(self.constants),
            **{name: self.final(name).value for name in CURVES},
            "standard_error": {name: self.final(name).standard_error for name in CURVES},
            "alpha": self.alpha,
            "paper_bound": None if self.paper_bound is None else self.paper_bound._asdict(),
            "share": share if math.isfinite(share) else None,
            "plays": dict(self.plays),
        }
        if self.against != FULL_INFORMATION:
            report["against"] = self.against
        if self.instances > 1:
            report["instances"] = self.instances
            report["quartiles"] = self._quartiles()
        if self.notes:
            report["notes"] = list(self.notes)
        report["curves"] = {self.axis: self.marks.tolist(), **bands}
        return report

    def _quartiles(self) -> dict[str, list[float]]:
        """The three quartiles of each curve's final values. A curve with an undefined value is left out."""
        quartiles = {}
        for curve in CURVE_LABELS:
            ends = self._values(curve)[:, -1]
            if np.isfinite(ends).all():
                quartiles[curve] = np.quantile(ends, _QUARTILES).tolist()
        return quartiles

    def to_rows(self, curves: Sequence[str] = CURVES) -> list[Sequence[Any]]:
        """The curves as a table.

        Parameters
        ----------
        curves : list of str, optional
            The names of the curves. By default, all but "share".

        Returns
        -------
        list of tuple
            A header, then a row for each mark, with each curve's mean and quantiles.
        """
        # An undefined value becomes None, which a table shows as an empty cell.
        columns = {
            f"{name}_{key}": np.where(np.isnan(band), np.array(None), band)
            for name in curves
            for key, band in self.bands(name).items()
        }
        marks = self.marks.astype(np.int64) if self.axis == "round" else self.marks
        return [
            (self.axis, *columns),
            *zip(marks.tolist(), *(band.tolist() for band in columns.values()), strict=True),
        ]

    def in_words(self, curve: str) -> str:
        """A curve's final value as text: its mean ± standard error, or over instances its quartiles."""
        value, error = self.final(curve)
        if math.isnan(value):
            return "none"
        rounding_error = tolerances.ZERO_REGRET * abs(self.reward)

        def show(x: float) -> str:
            if curve == "share":
                return f"{x:.2%}"
            if abs(x) <= rounding_error:
                return "0"
            return f"{x:,.0f}" if _WHOLE_NUMBERS_FROM <= abs(x) < _EXPONENTS_FROM else f"{x:.6g}"

        if self.instances > 1:
            low, median, high = map(show, self._quartiles()[curve])
            return f"{median} ({low} to {high})"
        if curve == "share":
            return show(value)
        error_to_two_digits = float(f"{error:.2g}")
        return f"{show(value)} ± {show(error_to_two_digits)}"

    def _describe_runs(self) -> str:
        """The number and the length of the runs, for the summary."""
        if self.axis == "round":
            text = f"{self.runs:,} of {self.horizon:,} rounds"
        else:
            text = f"{self.runs:,} with a budget of {self.marks[-1]:,g}"
        if self.instances > 1:
            text += f", on each of {self.instances:,} instances: medians (and quartiles)"
        return text

    def to_frame(self) -> Any:
        """The table of :meth:`to_rows` as a data frame.

        Returns
        -------
        DataFrame
            Of pandas or Polars, one of which must be installed.
        """
        header, *rows = self.to_rows()
        return frame(header, rows)

    def summary(self) -> dict[str, str]:
        """The final figures, as `banditplan simulate` prints them.

        Returns
        -------
        dict
            A line of text for each label.
        """
        labels = curve_labels(self) | {"alpha_regret": f"α-regret, α = {self.alpha:.4g}"}
        facts = {"policy": self.policy, "runs": self._describe_runs()}
        facts |= {label: self.in_words(name) for name, label in labels.items()}
        if self.paper_bound:
            value, curve, source = self.paper_bound
            facts["the paper's bound"] = f"{value:.6g} on the {curve.replace('alpha_', 'α-')} ({source})"
        if self.plays and self.instances == 1:
            most_played = sorted(self.plays, key=lambda name: -self.plays[name])[:_ARMS_SHOWN]
            counts = [f"{name} {self.plays[name]:,.0f}" for name in most_played]
            facts["plays"] = some_of(counts, _ARMS_SHOWN, len(self.plays))
        return facts

    def to_latex(self) -> str:
        """The final figures as a table for a paper.

        Returns
        -------
        str
            A LaTeX `tabular` with one row, which needs the package booktabs.
        """
        return simulations_as_latex({self.policy: self})

    def __repr__(self) -> str:
        return f"<Simulation {self.policy}: reward {self.reward:.6g}, regret {self.regret:.6g}>"

    def _repr_html_(self) -> str:
        return html_table([*self.summary().items(), *(("note", note) for note in self.notes)])


def curve_labels(simulation: Simulation) -> dict[str, str]:
    """The description of each of this simulation's curves."""
    return CURVE_LABELS | {"regret": f"regret against the {simulation.against} policy"}


def _latex_cells(label: str, simulation: Simulation) -> dict[str, str]:
    """A simulation's cells in a table for a paper, by the titles of their columns."""
    # A label leaves the policy out where the settings alone differ, but a table must stand by itself.
    cells = {"policy": label if label.startswith(simulation.policy) else f"{simulation.policy}, {label}"}
    cells |= {"instances": f"{simulation.instances:,}", "runs": f"{simulation.runs:,}"}
    if simulation.axis == "round":
        cells["rounds"] = f"{simulation.horizon:,}"
    else:
        cells["budget"] = f"{simulation.marks[-1]:,g}"
    titles = curve_labels(simulation)
    if simulation.against == FULL_INFORMATION:
        titles["regret"] = "regret"
    cells |= {titles[curve]: simulation.in_words(curve) for curve in SUMMARY_CURVES}
    cells["α"] = f"{simulation.alpha:.4g}"
    cells["figures"] = "median (quartiles)" if simulation.instances > 1 else "mean ± s.e."
    return cells


def simulations_as_latex(by_label: Mapping[str, Simulation]) -> str:
    """A LaTeX table with a row for each simulation. Figures of different meanings never share a column."""
    rows = [_latex_cells(label, simulation) for label, simulation in by_label.items()]
    header = list(dict.fromkeys(title for row in rows for title in row))
    lines = [[row.get(title, "-") for title in header] for row in rows]
    return latex_table(header, lines, "l" + "r" * (len(header) - 1))


def combine_instances(simulations: Sequence[Simulation]) -> Simulation:
    """Combine one policy's simulations on several instances into one, whose rows are the instances' means.

    So that they hold for every instance, α is the least of theirs, and a paper's bound is the greatest. A
    form of the bound is kept only if every instance has it.
    """
    first = simulations[0]
    if len(simulations) == 1:
        return first
    bounds_by_instance = [
        {bound.form: bound.values for bound in simulation.paper_curves} for simulation in simulations
    ]
    paper_curves = tuple(
        bound._replace(values=np.max([by_form[bound.form] for by_form in bounds_by_instance], axis=0))
        for bound in first.paper_curves
        if all(bound.form in by_form for by_form in bounds_by_instance)
    )
    curves = {
        curve: np.array([simulation.curves[curve].mean(axis=0) for simulation in simulations])
        for curve in CURVES
    }
    # The instances of a user's family may have different arms. An arm that is absent has no plays.
    names = dict.fromkeys(name for simulation in simulations for name in simulation.plays)
    plays = {
        name: float(np.mean([simulation.plays.get(name, 0) for simulation in simulations])) for name in names
    }
    return replace(
        first,
        horizon=max(simulation.horizon for simulation in simulations),
        alpha=min(simulation.alpha for simulation in simulations),
        curves=curves,
        paper_bound=least_final_bound(paper_curves),
        paper_curves=paper_curves,
        plays=plays,
        notes=tuple(dict.fromkeys(note for simulation in simulations for note in simulation.notes)),
        instances=len(simulations),
        _runs_each=first.runs,
    )
