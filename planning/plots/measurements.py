"""The ratios of a study."""

from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.experiments.study import Study
from planning.plots.style import COLOURS, MARKERS, Axes, literal, prepared
from relaxations.extension import gamma


def _measured(study: Study) -> dict[str, list[dict[str, Any]]]:
    groups = {
        name: [row for row in rows if row["ratio"] is not None] for name, rows in study.by_method().items()
    }
    return {name: rows for name, rows in groups.items() if rows}


def _ratio_label(study: Study) -> str:
    rows = [row for row in study.rows if row["ratio"] is not None]
    kinds = {row["reference_kind"] for row in rows if row["basis"] != "bound"}
    wholes = ["optimum"] * ("optimum" in kinds) + ["upper bound"] * bool(kinds - {"optimum"})
    bounds = any(row["basis"] == "bound" for row in rows)
    return "; ".join([f"value / {' or '.join(wholes)}"] * bool(wholes) + ["optimum / bound"] * bounds)


def ratio_distributions(study: Study, ax: Axes | None = None) -> Axes:
    """Draw each method's ratios as points under a box, with its guarantee as a line.

    Parameters
    ----------
    study : Study
        What :func:`planning.ratios` returns.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import planning
    >>> study = planning.ratios("blocking", ["greedy"], instances=5, against="lp", jobs=1)
    >>> ax = planning.plots.ratio_distributions(study)
    """
    groups, rng = _measured(study), np.random.default_rng(0)
    ax, legend = prepared(ax, max(5.5, 1.3 * len(groups) + 1.5)), {}
    for at, rows in enumerate(groups.values()):
        values, colour = [row["ratio"] for row in rows], COLOURS[at % len(COLOURS)]
        jitter = at + rng.uniform(-0.22, 0.22, len(values))
        ax.scatter(
            jitter, values, s=7, color=colour, alpha=float(np.clip(150 / len(values), 0.15, 0.7)), lw=0
        )
        ax.boxplot(values, positions=[at], widths=0.55, whis=(0, 100), medianprops={"color": "black"})
        ax.annotate(
            f"{min(values):.3f}",
            (at, min(values)),
            (0, -4),
            textcoords="offset points",
            ha="center",
            va="top",
            size=8,
        )
        for claim in {row["guarantee"] for row in rows} - {None}:
            legend["guarantee"] = ax.hlines(claim, at - 0.45, at + 0.45, color="black", ls="--", lw=1.2)
    ax.set_xticks(range(len(groups)), [literal(name) for name in groups], rotation=20 * (len(groups) > 5))
    ax.set(ylabel=_ratio_label(study), xlim=(-0.6, max(1, len(groups)) - 0.4))
    ax.margins(y=0.08)
    if legend:
        ax.legend(
            legend.values(), legend, frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0
        )
    return ax


def ratio_against_k(study: Study, ax: Axes | None = None) -> Axes:
    """Draw each method's mean ratio against the number of arms per round, k.

    A band reaches down to its worst ratio. A dashed line shows the guarantee :func:`relaxations.gamma`.

    Parameters
    ----------
    study : Study
        What :func:`planning.ratios` returns for a grid over `k`.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import planning
    >>> study = planning.ratios("rising", ["greedy"], grid={"k": [1, 2]}, instances=2, against="lp", jobs=1)
    >>> ax = planning.plots.ratio_against_k(study)
    """
    if not all("k" in row for row in study.rows):
        raise InputError("this figure needs a study over k; add a grid such as k=1,2,3")
    ax, slots = prepared(ax), sorted({row["k"] for row in study.rows})
    for index, (name, rows) in enumerate(_measured(study).items()):
        found = {k: values for k in slots if (values := [row["ratio"] for row in rows if row["k"] == k])}
        means, colour = list(map(np.mean, found.values())), COLOURS[index % len(COLOURS)]
        ax.plot(
            list(found), means, color=colour, marker=MARKERS[index % len(MARKERS)], ms=5, label=literal(name)
        )
        ax.fill_between(list(found), list(map(min, found.values())), means, color=colour, alpha=0.13, lw=0)
    ax.plot(slots, list(map(gamma, slots)), "k--", label=r"guarantee $\gamma_k$")
    ax.set(xlabel="arms per round, k", ylabel=f"{_ratio_label(study)}\n(mean, and down to the worst)")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, loc="lower right")
    return ax
