"""Draws the curves of simulated learners, such as their reward or their regret over the rounds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from banditplan_base import tolerances
from planning.bandits.simulator.curves import Simulation, curve_labels
from planning.plots.style import DASHES, Axes, escape_label, line_style, new_figure, prepare_axes

#: What the functions here accept: one simulation, several, or several under the labels to draw them with.
Given = Simulation | Iterable[Simulation] | Mapping[str, Simulation]
#: The most characters in a label, so that the legend does not hide the curves.
_LABEL_WIDTH = 48
#: Under a paper's bound, the axis is logarithmic for this many decades, and linear below that.
_LOG_DECADES = 3
#: A bound is taken to be at least this, so that it has a logarithm.
_SMALLEST_BOUND = 1e-9


def _labelled(simulations: Given) -> list[tuple[str, Simulation]]:
    """Each simulation with its label, which is its key in a mapping, or else its policy's name."""
    if isinstance(simulations, Mapping):
        return list(simulations.items())
    listed = [simulations] if isinstance(simulations, Simulation) else simulations
    return [(simulation.policy, simulation) for simulation in listed]


def _draw_paper_bounds(ax: Axes, simulation: Simulation, curve: str, colour: str) -> None:
    """Draw each published bound on this curve as a thin line, and make the axis logarithmic."""
    # A bound's `regret` is the name of the curve that it applies to.
    bounds = [bound for bound in simulation.paper_curves if bound.regret == curve]
    for index, bound in enumerate(bounds):
        theorem = bound.source.rpartition(", ")[2]  # This is the last part of the citation.
        dashes = DASHES[-1 - index]  # The curves take their dashes from the other end of the list.
        ax.plot(
            simulation.marks, bound.values, color=colour, lw=0.8, ls=dashes, label=f"{theorem}, {bound.form}"
        )
        magnitude = np.log10(max(bound.values[-1], _SMALLEST_BOUND))
        ax.set_yscale("symlog", linthresh=10 ** np.floor(magnitude - _LOG_DECADES))


def regret_curves(
    simulations: Given, ax: Axes | None = None, *, curve: str = "regret", paper_bounds: bool = False
) -> Axes:
    """Draw the median curve of each simulation, with its quartiles as a band.

    A single simulation also gets a paler band from 5% to 95%.

    Parameters
    ----------
    simulations : Simulation, or a list or dict of them
        What :func:`planning.simulate` returns. A dict's keys label the curves.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    curve : {"regret", "reward", "alpha_regret", "bound_regret", "share"}, default "regret"
        Which of the curves of a :class:`~planning.bandits.Simulation` to draw.
    paper_bounds : bool, default False
        Whether to add the papers' bounds on that curve. They lie far above it, so the scale becomes
        logarithmic on both sides of 0.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import planning
    >>> found = planning.simulate(planning.Blocking([0.9, 0.5], [1, 1]), horizon=200, runs=5, jobs=1)
    >>> ax = planning.plots.regret_curves(found)
    """
    from matplotlib.ticker import EngFormatter, PercentFormatter

    labelled = _labelled(simulations)
    ax = prepare_axes(ax)
    is_single = len(labelled) == 1
    bands = [("q25", "q75"), ("q05", "q95")] if is_single else [("q25", "q75")]
    # Every curve but the share starts at the origin, so a zero is put before its first point.
    padding = (0, 0) if curve == "share" else (1, 0)
    for index, (name, simulation) in enumerate(labelled):
        style = line_style(index)
        x = np.pad(simulation.marks, padding)  # The marks are the points at which the curves were recorded.
        quantiles = {key: np.pad(values, padding) for key, values in simulation.bands(curve).items()}
        ax.plot(x, quantiles["q50"], label=escape_label(name, _LABEL_WIDTH), **style)
        for low, high in bands:
            ax.fill_between(x, quantiles[low], quantiles[high], color=style["color"], alpha=0.16, lw=0)
        if paper_bounds:
            _draw_paper_bounds(ax, simulation, curve, style["color"])
        spread = "quantiles" if is_single else "quartiles"
        sample = "instances" if simulation.instances > 1 else "runs"
        title = curve_labels(simulation)[curve]
        ax.set(xlabel=simulation.axis, ylabel=f"{title}\n(median and {spread} of the {sample})")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    if curve == "share":
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(edgecolor="none")
    return ax


def default_curves(simulations: Given, *, paper_bounds: bool) -> list[str]:
    """The curves to draw if the user names none.

    With `paper_bounds`, they are those that the papers bound. Otherwise it is the regret, which each policy
    measures against its own full-information baseline. If those differ, the regrets cannot be compared, so it
    is the regret against the upper bound.
    """
    listed = [simulation for _, simulation in _labelled(simulations)]
    if paper_bounds:
        bounded = [bound.regret for simulation in listed for bound in simulation.paper_curves]
        if bounded:
            return list(dict.fromkeys(bounded))
    baselines = [simulation.reward + simulation.regret for simulation in listed]
    one_policy = len({simulation.policy for simulation in listed}) == 1
    comparable = one_policy or np.allclose(baselines, baselines[0], rtol=tolerances.SAME_BASELINE, atol=0)
    return ["regret" if comparable else "bound_regret"]


def curves_figure(simulations: Given, curves: Sequence[str], *, paper_bounds: bool) -> Any:
    """A figure with a panel for each curve."""
    figure = new_figure(width=2 + 5 * len(curves))
    for ax, curve in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        regret_curves(simulations, ax, curve=curve, paper_bounds=paper_bounds)
    return figure
