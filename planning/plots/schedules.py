"""A schedule's timeline, and payoff curves."""

from typing import Any

import numpy as np

from banditplan_base.arrays import Ints
from banditplan_base.errors import InputError
from planning.model.problems import Recharging, closed_rounds, dates_of, instance_of
from planning.model.result import Result
from planning.model.rules.dates import Dates
from planning.plots.style import COLOURS, Axes, line_style, literal, new_figure, prepared
from relaxations.recharging import lp_k

#: In arms: the rows whose names stay legible, and the curves that have a colour of their own.
_MOST_ROWS, _MOST_NAMED_CURVES = 100, len(COLOURS)
#: The dates that fit side by side under a timeline.
_MOST_TICKS = 21
_PAST = "0.45"
_AWAY: dict[str, Any] = {"facecolor": "#FBE9DC", "edgecolor": COLOURS[1], "hatch": "////", "lw": 0}


def _rows(result: Result) -> Ints:
    """The arms to draw: all of a few, or else those played most."""
    if not isinstance(result, Result):
        raise InputError(f"a {type(result).__name__} has no timeline; give what planning.plan() returns")
    shares = result.shares
    if result.value is None:
        raise InputError(f"the status is {result.status}, so there is no timeline; loosen the quotas")
    if shares is None:
        raise InputError(
            "random delays give a policy, which has no timeline; plot a problem with fixed delays"
        )
    order = np.argsort(-shares, kind="stable")
    return np.sort(order) if len(order) <= 20 else order[: np.clip(np.count_nonzero(shares), 1, _MOST_ROWS)]


def _height(result: Result) -> float:
    return max(2.6, 1.4 + min(0.24 * len(_rows(result)), 2 + 0.11 * len(_rows(result))))


def _label_days(ax: Axes, dates: Dates, before: int, shown: int) -> None:
    """Daily rounds get a tick for each day, or else for each Monday."""
    step = (
        1 if before + shown <= _MOST_TICKS else 7 if dates.days == 1 else -(-(before + shown) // _MOST_TICKS)
    )
    step *= -(-(before + shown) // (step * _MOST_TICKS))
    first = 1 + -dates.first.weekday() % 7 * (step % 7 == 0 and dates.days == 1)
    ticks = [t for t in range(1 - before, shown + 1) if (t - first) % step == 0]
    days = [dates.day(t) for t in ticks]
    labels = [
        f"{day:%a}\n{day.day}\n{day:%b}" if dates.days < 28 else f"{day.day} {day:%b}\n{day.year}"
        for day in days
    ]
    ax.set_xticks(ticks, labels, size=8)
    ax.set_xticks([t + 0.5 for t in range(-before, shown + 1)], minor=True)
    ax.tick_params(axis="x", which="minor", length=0)
    ax.grid(axis="x", which="minor", color="0.92", lw=0.6)
    ax.set_axisbelow(True)


def timeline(result: Result, ax: Axes | None = None, *, rounds: int = 60) -> Axes:
    """Draw a plan's first rounds, with a row for each arm.

    A play is a dark block, and a pale bar follows while the arm rests or recharges. The end of the history is
    drawn before round 1, and the rounds in which an arm is away are hatched. Of more than 20 arms, only those
    that are played are drawn, up to the 100 most played.

    Parameters
    ----------
    result : Result
        What :func:`planning.plan` returns. It must hold a schedule, so the delays cannot be random.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    rounds : int, default 60
        The most rounds to draw. A short cycle is repeated, with a dotted line where it starts again.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import planning
    >>> result = planning.plan(planning.Blocking([3, 2, 1], [3, 2, 1]), horizon=12, method="greedy")
    >>> ax = planning.plots.timeline(result)
    """
    from matplotlib.patches import Patch

    arms, problem, schedule = _rows(result), result.problem, result.rounds
    assert schedule
    ax, caps = prepared(ax, 9, _height(result)), problem.curves().max_age
    cyclic, length = result.horizon is None, len(schedule)
    shown = min(rounds, max(3 * length, 12) if cyclic else length)
    lead = min(int(caps.max()), length) if cyclic else 0  # Rests carry over from the previous lap.
    window = schedule.repeated(shown + lead, -lead)
    times = window.times - lead + 0.5
    history, any_away = instance_of(problem).history, False
    before = min(1 - int(history.rounds.min(initial=1)), max(7, shown // 4))
    for row, arm in enumerate(arms):
        plays, past = times[window.arms == arm], history.rounds[history.arms == arm] - 0.5
        away = [(t - 0.5, 1) for t in closed_rounds(problem, arm, shown)]
        ax.broken_barh(away, (row - 0.4, 0.8), **_AWAY)
        starts = np.maximum(np.append(past, plays), -before - lead)
        rests = np.minimum(np.append(past, plays) + caps[arm], shown + 1) - starts
        ax.broken_barh([*zip(starts, rests.clip(0), strict=True)], (row - 0.16, 0.32), color="#BFD9EA", lw=0)
        for own, colour in ((past[past > -before], _PAST), (plays, COLOURS[0])):
            ax.broken_barh([(t + 0.06, 0.88) for t in own], (row - 0.4, 0.8), color=colour, lw=0)
        any_away |= bool(away)
    if before:
        ax.axvline(0.5, color="black", lw=0.8)
    for end in range(length, shown, length) if cyclic else ():
        ax.axvline(end + 0.5, color="black", lw=0.8, ls=":")
    ax.set_yticks(
        range(len(arms)), [literal(problem.names[arm]) for arm in arms], size=9 if len(arms) <= 25 else 7
    )
    hidden = f" ({len(arms)} most played of {problem.size:,} arms)" * (len(arms) < problem.size)
    ax.set(xlim=(0.5 - before, shown + 0.5), ylim=(len(arms) - 0.4, -0.6), xlabel="round" + hidden)
    ax.xaxis.get_major_locator().set_params(integer=True)
    if dates := dates_of(problem):
        _label_days(ax, dates, before, shown)
        ax.set_xlabel(f"from {dates.first}" + f", in rounds of {dates.days} days" * (dates.days > 1) + hidden)
    ax.set_title(
        f"Value {result.value:.5g}, bound {result.bound:.5g}, gap {result.gap:.2%}"
        + ", under the added constraints" * result.conditional,
        loc="left",
        size=11,
    )
    resting = "resting" if problem.blocks else "recharging"
    keys = [Patch(color=COLOURS[0], label="played"), Patch(color="#BFD9EA", label=resting)]
    keys += [Patch(color=_PAST, label="history")] * bool(before) + [Patch(label="away", **_AWAY)] * any_away
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "columnspacing": 1}
    ax.legend(handles=keys, ncols=len(keys), frameon=False, handlelength=1.4, **place)
    return ax


def payoff_curves(problem: Recharging, ax: Axes | None = None) -> Axes:
    """Draw each arm's payoffs, marked at the delays at which :func:`relaxations.lp_k` plays it.

    The most played arms are named, and a dotted line shows the LP's price of a slot.

    Parameters
    ----------
    problem : Recharging
        Arms under a limit of k per round, and no other constraint.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Examples
    --------
    >>> import planning
    >>> ax = planning.plots.payoff_curves(planning.Recharging([[1, 4, 5], [2, 3, 3]]))
    """
    from matplotlib.collections import LineCollection

    if not isinstance(problem, Recharging) or not problem.k:
        raise InputError("payoff curves need recharging arms under a limit of k per round; use timeline")
    ax, vertex = prepared(ax, 9), lp_k(problem.payoffs, problem.k)
    delays = np.arange(1, problem.payoffs.shape[1] + 1)
    order = np.argsort(-vertex.shares, kind="stable")[:500]  # More curves would be a grey blur.
    others = [np.column_stack((delays, problem.payoffs[arm])) for arm in order[_MOST_NAMED_CURVES:]]
    if others:
        ax.add_collection(
            LineCollection(others, colors="0.82", linewidths=0.7, label=f"{len(others)} more arms")
        )
    for index, arm in enumerate(order[:_MOST_NAMED_CURVES]):
        ax.plot(delays, problem.payoffs[arm], label=literal(problem.names[arm]), **line_style(index))
    used = order[vertex.critical_delays[order] > 0]
    critical = vertex.critical_delays[used]
    ax.plot(critical, problem.payoffs[used, critical - 1], "ko", ms=4, label="critical delay")
    if vertex.irregular:
        arm, split = vertex.irregular.arm, np.array(vertex.irregular.delays)
        ax.plot(split, problem.payoffs[arm, split - 1], "kD", mfc="white", ms=6, label="irregular arm")
    ax.axhline(vertex.price, color="0.3", lw=0.8, ls=(0, (1, 3)), label="price of a slot")
    ax.set(xlabel="rounds since the last play", ylabel="payoff")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plan_figure(result: Result) -> Any:
    """The timeline, above the payoff curves if there are any."""
    problem = result.problem
    if not (isinstance(problem, Recharging) and problem.k):
        return timeline(result).figure
    figure = new_figure(9, _height(result) + 3.5)
    top, bottom = figure.subfigures(2, height_ratios=(_height(result), 3.5))
    timeline(result, top.subplots())
    payoff_curves(problem, bottom.subplots())
    return figure
