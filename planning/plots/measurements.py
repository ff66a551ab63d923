"""Draws the approximation ratios that a study measured.

A study has a row for each method and instance. The row's "ratio" is the method's value divided by the
optimum, or by an upper bound on it. In a row that measures a bound (its "basis" is "bound"), it is optimum /
bound.
"""

from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.experiments.study import Study
from planning.plots.style import COLOURS, MARKERS, Axes, escape_label, prepare_axes
from relaxations.extension import gamma


def _rows_by_method(study: Study) -> dict[str, list[dict[str, Any]]]:
    """Each method's rows that have a ratio. A method with none is left out."""
    groups = {
        name: [row for row in rows if row["ratio"] is not None] for name, rows in study.by_method().items()
    }
    return {name: rows for name, rows in groups.items() if rows}


def _ratio_label(study: Study) -> str:
    """The label of the axis, which says what was divided by what in this study's rows."""
    rows = [row for row in study.rows if row["ratio"] is not None]
    references = {row["reference_kind"] for row in rows if row["basis"] != "bound"}
    denominators = []
    if "optimum" in references:
        denominators.append("optimum")
    if references - {"optimum"}:
        denominators.append("upper bound")
    parts = []
    if denominators:
        parts.append(f"value / {' or '.join(denominators)}")
    if any(row["basis"] == "bound" for row in rows):
        parts.append("optimum / bound")
    return "; ".join(parts)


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
    by_method = _rows_by_method(study)
    ax = prepare_axes(ax, width=max(5.5, 1.3 * len(by_method) + 1.5))
    rng = np.random.default_rng(0)  # The seed is fixed, so that a study always gives the same figure.
    guarantee_line = None
    for position, rows in enumerate(by_method.values()):
        ratios = [row["ratio"] for row in rows]
        jittered = position + rng.uniform(-0.22, 0.22, len(ratios))
        opacity = float(np.clip(150 / len(ratios), 0.15, 0.7))  # The more points there are, the fainter each.
        ax.scatter(jittered, ratios, s=7, color=COLOURS[position % len(COLOURS)], alpha=opacity, lw=0)
        ax.boxplot(ratios, positions=[position], widths=0.55, whis=(0, 100), medianprops={"color": "black"})
        worst = min(ratios)
        ax.annotate(
            f"{worst:.3f}",
            (position, worst),
            (0, -4),
            textcoords="offset points",
            ha="center",
            va="top",
            size=8,
        )
        for guarantee in {row["guarantee"] for row in rows} - {None}:
            guarantee_line = ax.hlines(
                guarantee, position - 0.45, position + 0.45, color="black", ls="--", lw=1.2
            )
    rotation = 20 if len(by_method) > 5 else 0  # Many names would overlap unless they are slanted.
    ax.set_xticks(range(len(by_method)), [escape_label(name) for name in by_method], rotation=rotation)
    ax.set(ylabel=_ratio_label(study), xlim=(-0.6, max(1, len(by_method)) - 0.4))
    ax.margins(y=0.08)
    if guarantee_line is not None:
        ax.legend(
            [guarantee_line],
            ["guarantee"],
            frameon=False,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
        )
    return ax


def ratio_against_k(study: Study, ax: Axes | None = None) -> Axes:
    """Draw each method's mean ratio against the number of arms per round, k.

    A band reaches down to its worst ratio. A dashed line shows the guarantee :func:`relaxations.gamma`.
    If the study has the method "ladder", a dotted line shows its guarantee.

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
    ax = prepare_axes(ax)
    all_ks = sorted({row["k"] for row in study.rows})
    for index, (name, rows) in enumerate(_rows_by_method(study).items()):
        ks = sorted({row["k"] for row in rows})
        ratios_by_k = [[row["ratio"] for row in rows if row["k"] == k] for k in ks]
        means = [np.mean(ratios) for ratios in ratios_by_k]
        worst = [min(ratios) for ratios in ratios_by_k]
        colour = COLOURS[index % len(COLOURS)]
        ax.plot(ks, means, color=colour, marker=MARKERS[index % len(MARKERS)], ms=5, label=escape_label(name))
        ax.fill_between(ks, worst, means, color=colour, alpha=0.13, lw=0)
    ax.plot(all_ks, [gamma(k) for k in all_ks], "k--", label=r"guarantee $\gamma_k$")
    ladder_claims = [row for row in study.rows if row["method"] == "ladder" and row["guarantee"] is not None]
    if claimed_ks := sorted({row["k"] for row in ladder_claims}):
        least = [min(row["guarantee"] for row in ladder_claims if row["k"] == k) for k in claimed_ks]
        ax.plot(claimed_ks, least, "k:", label="guarantee of ladder")
    ax.set(xlabel="arms per round, k", ylabel=f"{_ratio_label(study)}\n(mean, and down to the worst)")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, loc="lower right")
    return ax
