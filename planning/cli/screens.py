"""Prints a result so that it fits on one screen: a summary, the first rounds, and the most played arms."""

import math
import shutil

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.cli.console import print_facts, print_table
from planning.model.inputs.names import printable
from planning.model.problems import dates_of
from planning.model.result import Result
from planning.model.schedule import Schedule

#: The most rows in the table of arms.
_ARMS_SHOWN = 9
#: The most lines of a schedule without dates, which has several rounds on each line.
_SCHEDULE_LINES = 3
#: The most lines of a schedule with dates, which has one round on each. It is enough for a month.
_DATED_LINES = 31
#: The most characters in a line of the schedule, however wide the terminal.
_MOST_COLUMNS = 120
#: Only this many rounds are turned into text, which is more than those lines can hold.
_ROUNDS_FORMATTED = 200
#: The most arms that are named in one round.
_ARMS_PER_ROUND = 20
_INDENT = "  "
_SEPARATOR = " | "


def _pack_rounds(texts: list[str], width: int) -> tuple[list[str], int]:
    """Pack the rounds onto a few lines. Returns the lines, and the number of rounds that fitted."""
    lines: list[str] = []
    for count, text in enumerate(texts):
        if lines and len(lines[-1]) + len(_SEPARATOR) + len(text) <= width:
            lines[-1] += _SEPARATOR + printable(text, width)
        elif len(lines) < _SCHEDULE_LINES:
            lines.append(printable(text, width))
        else:
            return lines, count
    return lines, len(texts)


def _schedule_lines(result: Result, schedule: Schedule) -> list[str]:
    """A title, and as many of the first rounds as fit."""
    width = min(shutil.get_terminal_size().columns, _MOST_COLUMNS) - len(_INDENT)
    rounds = schedule.window(0, min(len(schedule), _ROUNDS_FORMATTED)).named(result.problem.names)
    texts = [
        " + ".join(printable(name, width=24) for name in names[:_ARMS_PER_ROUND]) or "-" for names in rounds
    ]
    if dates := dates_of(result.problem):
        lines = [
            printable(f"{dates.label(t)}  {text}", width) for t, text in enumerate(texts[:_DATED_LINES], 1)
        ]
        shown = len(lines)
    else:
        lines, shown = _pack_rounds(texts, width)
    what = "schedule" if result.horizon else "cycle"
    title = (
        f"the whole {what}"
        if shown == len(schedule)
        else f"rounds 1 to {shown} of the {what} (-o saves it all)"
    )
    return [f"{title}:", *(_INDENT + line for line in lines)]


def _print_arms(result: Result, shares: Floats) -> None:
    """Print each arm's share, its plays per round, in the schedule and in the bound's linear program."""
    lp_shares = result.upper.shares
    if lp_shares is None:
        lp_shares = np.full(len(shares), math.nan)
    order = np.argsort(-np.round(np.fmax(shares, lp_shares), tolerances.SHOWN_SHARE_DECIMALS), kind="stable")
    # If there are too many arms, the last row adds up all the rest.
    named = len(order) if len(order) <= _ARMS_SHOWN else _ARMS_SHOWN - 1
    groups = [(printable(result.problem.names[arm], width=40), [arm]) for arm in order[:named]]
    if rest := order[named:].tolist():
        groups.append((f"({len(rest):,} more)", rest))
    rows = [(name, f"{shares[arms].sum():.4f}", f"{lp_shares[arms].sum():.4f}") for name, arms in groups]
    print_table(("arm", "plays per round", "LP's share"), rows)


def print_result(result: Result, extra_facts: dict[str, str]) -> None:
    """Print the result, with `extra_facts` as further lines of its summary."""
    print_facts(result.summary() | extra_facts)
    if result.value is None:
        return
    shares = result.shares
    if result.rounds is None or shares is None:
        reason = "Delays are random" if result.problem.random else "There is no single schedule"
        print(f"\n{reason}, so the answer is a policy; run it from Python with result.policy.step().")
        return
    print("", *_schedule_lines(result, result.rounds), "", sep="\n")
    _print_arms(result, shares)
