"""Draws a schedule as a timeline, and the payoff curves of recharging arms.

In a timeline, round t is centred on x = t, so it spans t − 0.5 to t + 0.5. The history, the plays before the
plan, lies in rounds 0 and earlier.
"""

import math
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.model.problems import Recharging, closed_rounds, dates_of, instance_of
from planning.model.result import Result
from planning.model.rules.dates import Dates
from planning.plots.style import COLOURS, Axes, escape_label, line_style, new_figure, prepare_axes
from relaxations.recharging import lp_k

#: With at most this many arms, a timeline has a row for each, in the problem's order.
_FEW_ARMS = 20
#: The most rows in a timeline, so that their names stay legible.
_MOST_ROWS = 100
#: The most dates that fit side by side under a timeline.
_MOST_TICKS = 21
#: If a round has at least this many days, its label shows the year in place of the weekday.
_MONTH_DAYS = 28
#: The most payoff curves that are named. Each needs a colour of its own.
_MOST_NAMED_CURVES = len(COLOURS)
#: The most payoff curves that are drawn. More would be a grey blur.
_MOST_CURVES = 500
#: The width of these figures, in inches.
_WIDTH = 9
#: The height of the payoff curves under a timeline, in inches.
_CURVES_HEIGHT = 3.5
_PLAY_COLOUR = COLOURS[0]
_HISTORY_COLOUR = "0.45"
_REST_COLOUR = "#BFD9EA"
_AWAY_STYLE: dict[str, Any] = {"facecolor": "#FBE9DC", "edgecolor": COLOURS[1], "hatch": "////", "lw": 0}


def _arms_to_draw(result: Result) -> Ints:
    """All the arms if they are few, or else those played most. A result with no schedule is refused."""
    if not isinstance(result, Result):
        raise InputError(f"a {type(result).__name__} has no timeline; give what planning.plan() returns")
    shares = result.shares  # These are each arm's plays per round.
    if result.value is None:
        raise InputError(f"the status is {result.status}, so there is no timeline; loosen the quotas")
    if shares is None and not result.problem.random:
        raise InputError("the policy gives no single schedule, so it has no timeline; drop --plot")
    if shares is None:
        raise InputError(
            "random delays give a policy, which has no timeline; plot a problem with fixed delays"
        )
    if len(shares) <= _FEW_ARMS:
        return np.arange(len(shares))
    most_played_first = np.argsort(-shares, kind="stable")
    return most_played_first[: np.clip(np.count_nonzero(shares), 1, _MOST_ROWS)]


def _timeline_height(result: Result) -> float:
    """The height in inches: a margin, and space for each row, which shrinks when there are many."""
    rows = len(_arms_to_draw(result))
    return max(2.6, 1.4 + min(0.24 * rows, 2 + 0.11 * rows))


def _label_days(ax: Axes, dates: Dates, history_rounds: int, shown_rounds: int) -> None:
    """Label the rounds with their dates. If there are too many, daily rounds are labelled only on Mondays."""
    total = history_rounds + shown_rounds
    if dates.days == 1 and total > _MOST_TICKS:
        step = 7 * math.ceil(total / (7 * _MOST_TICKS))
        anchor = 1 + (7 - dates.first.weekday()) % 7  # This is the round of the first Monday.
    else:
        step = math.ceil(total / _MOST_TICKS)
        anchor = 1
    ticks = [t for t in range(1 - history_rounds, shown_rounds + 1) if (t - anchor) % step == 0]
    days = [dates.day(t) for t in ticks]
    labels = [
        f"{day:%a}\n{day.day}\n{day:%b}" if dates.days < _MONTH_DAYS else f"{day.day} {day:%b}\n{day.year}"
        for day in days
    ]
    ax.set_xticks(ticks, labels, size=8)
    # The minor ticks carry a faint line between each two rounds.
    ax.set_xticks([t + 0.5 for t in range(-history_rounds, shown_rounds + 1)], minor=True)
    ax.tick_params(axis="x", which="minor", length=0)
    ax.grid(axis="x", which="minor", color="0.92", lw=0.6)
    ax.set_axisbelow(True)


def _draw_plays(ax: Axes, row: int, left_edges: Floats, colour: str) -> None:
    """Draw a block for each play, a little narrower than its round so that neighbours stay apart."""
    ax.broken_barh([(x + 0.06, 0.88) for x in left_edges], (row - 0.4, 0.8), color=colour, lw=0)


def _label_timeline(ax: Axes, result: Result, arms: Ints, history_rounds: int, shown_rounds: int) -> None:
    """Set the timeline's limits, ticks, labels and title."""
    problem = result.problem
    names = [escape_label(problem.names[arm]) for arm in arms]
    ax.set_yticks(range(len(arms)), names, size=9 if len(arms) <= 25 else 7)
    ax.set(xlim=(0.5 - history_rounds, shown_rounds + 0.5), ylim=(len(arms) - 0.4, -0.6))
    ax.xaxis.get_major_locator().set_params(integer=True)
    xlabel = "round"
    if dates := dates_of(problem):
        _label_days(ax, dates, history_rounds, shown_rounds)
        xlabel = f"from {dates.first}"
        if dates.days > 1:
            xlabel += f", in rounds of {dates.days} days"
    if len(arms) < problem.size:
        xlabel += f" ({len(arms)} most played of {problem.size:,} arms)"
    ax.set_xlabel(xlabel)
    title = f"Value {result.value:.5g}, bound {result.bound:.5g}, gap {result.gap:.2%}"
    if result.conditional:
        title += ", under the added constraints"
    ax.set_title(title, loc="left", size=11)


def _add_timeline_legend(ax: Axes, *, arms_block: bool, has_history: bool, has_absences: bool) -> None:
    from matplotlib.patches import Patch

    handles = [
        Patch(color=_PLAY_COLOUR, label="played"),
        Patch(color=_REST_COLOUR, label="resting" if arms_block else "recharging"),
    ]
    if has_history:
        handles.append(Patch(color=_HISTORY_COLOUR, label="history"))
    if has_absences:
        handles.append(Patch(label="away", **_AWAY_STYLE))
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "columnspacing": 1}
    ax.legend(handles=handles, ncols=len(handles), frameon=False, handlelength=1.4, **place)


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
    arms = _arms_to_draw(result)
    problem = result.problem
    schedule = result.rounds  # This has the arms by position, where `result.schedule` has their names.
    assert schedule
    ax = prepare_axes(ax, _WIDTH, _timeline_height(result))
    recovery_rounds = problem.curves().max_age  # An arm has fully recovered this long after a play.
    length = len(schedule)
    is_cycle = result.horizon is None
    if is_cycle:
        shown_rounds = min(rounds, max(3 * length, 12))  # Show three laps, or more of a very short cycle.
        # The plays at the end of the previous lap are included, as their rests reach into round 1.
        lead_in = min(int(recovery_rounds.max()), length)
    else:
        shown_rounds = min(rounds, length)
        lead_in = 0
    window = schedule.repeated(shown_rounds + lead_in, -lead_in)
    left_edges = window.times - lead_in + 0.5  # A schedule's times count from 0, and rounds from 1.
    history = instance_of(problem).history
    history_length = 1 - int(history.rounds.min(initial=1))
    # The history gets at most seven rounds, or a quarter of the plan's width if that is more.
    history_rounds = min(history_length, max(7, shown_rounds // 4))

    has_absences = False
    for row, arm in enumerate(arms):
        # An arm is away in the rounds in which a quota allows it no play.
        absences = [(t - 0.5, 1) for t in closed_rounds(problem, arm, shown_rounds)]
        ax.broken_barh(absences, (row - 0.4, 0.8), **_AWAY_STYLE)
        has_absences |= bool(absences)
        play_edges = left_edges[window.arms == arm]
        history_edges = history.rounds[history.arms == arm] - 0.5
        # A thin bar runs from each play until the arm has recovered, cut off near the ends of the axis.
        all_edges = np.append(history_edges, play_edges)
        rest_starts = np.maximum(all_edges, -history_rounds - lead_in)
        rest_ends = np.minimum(all_edges + recovery_rounds[arm], shown_rounds + 1)
        rests = [*zip(rest_starts, (rest_ends - rest_starts).clip(0), strict=True)]
        ax.broken_barh(rests, (row - 0.16, 0.32), color=_REST_COLOUR, lw=0)
        _draw_plays(ax, row, history_edges[history_edges > -history_rounds], _HISTORY_COLOUR)
        _draw_plays(ax, row, play_edges, _PLAY_COLOUR)
    if history_rounds:
        ax.axvline(0.5, color="black", lw=0.8)
    if is_cycle:
        for lap_end in range(length, shown_rounds, length):
            ax.axvline(lap_end + 0.5, color="black", lw=0.8, ls=":")
    _label_timeline(ax, result, arms, history_rounds, shown_rounds)
    _add_timeline_legend(
        ax, arms_block=problem.blocks, has_history=history_rounds > 0, has_absences=has_absences
    )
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
    ax = prepare_axes(ax, _WIDTH)
    # This is an optimal vertex of the linear program. It plays each arm that it uses at a single delay, the
    # arm's "critical" one, except for at most one "irregular" arm, which it may split between two delays.
    vertex = lp_k(problem.payoffs, problem.k)
    delays = np.arange(1, problem.payoffs.shape[1] + 1)
    order = np.argsort(-vertex.shares, kind="stable")[:_MOST_CURVES]  # The most played arms come first.
    others = [np.column_stack((delays, problem.payoffs[arm])) for arm in order[_MOST_NAMED_CURVES:]]
    if others:
        ax.add_collection(
            LineCollection(others, colors="0.82", linewidths=0.7, label=f"{len(others)} more arms")
        )
    for index, arm in enumerate(order[:_MOST_NAMED_CURVES]):
        ax.plot(delays, problem.payoffs[arm], label=escape_label(problem.names[arm]), **line_style(index))
    used = order[vertex.critical_delays[order] > 0]
    critical = vertex.critical_delays[used]
    ax.plot(critical, problem.payoffs[used, critical - 1], "ko", ms=4, label="critical delay")
    if vertex.irregular:
        split_delays = np.array(vertex.irregular.delays)
        split_payoffs = problem.payoffs[vertex.irregular.arm, split_delays - 1]
        ax.plot(split_delays, split_payoffs, "kD", mfc="white", ms=6, label="irregular arm")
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
    timeline_height = _timeline_height(result)
    figure = new_figure(_WIDTH, timeline_height + _CURVES_HEIGHT)
    top, bottom = figure.subfigures(2, height_ratios=(timeline_height, _CURVES_HEIGHT))
    timeline(result, top.subplots())
    payoff_curves(problem, bottom.subplots())
    return figure
