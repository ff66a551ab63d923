"""A result on one screen."""

import math
import shutil

import numpy as np

from planning.cli.console import print_facts, print_table
from planning.model.inputs.names import printable
from planning.model.problems import dates_of
from planning.model.result import Result
from planning.model.schedule import Schedule

#: The rows of the table of arms and the lines of the schedule, so that a result fits one screen.
_ARMS_SHOWN, _SCHEDULE_LINES = 9, 3
#: A plan with dates is read day by day, so a month of it is shown.
_DATED_LINES = 31
#: The most columns that a line of the schedule takes, however wide the terminal.
_MOST_COLUMNS = 120


def _schedule_lines(result: Result, rounds: Schedule) -> list[str]:
    """As many rounds as fit: several to a line if they are short, and a line each if they have dates."""
    width = min(shutil.get_terminal_size().columns, _MOST_COLUMNS) - 2
    head = rounds.window(0, min(len(rounds), 200)).named(result.problem.names)
    texts = [" + ".join(printable(name, 24) for name in names[:20]) or "-" for names in head]
    lines, shown, dates = [""], 0, dates_of(result.problem)
    for text in (f"{dates.label(t)}  {text}" for t, text in enumerate(texts, 1)) if dates else texts:
        if lines[-1] and (dates or len(lines[-1]) + len(text) + 3 > width):
            if len(lines) == (_DATED_LINES if dates else _SCHEDULE_LINES):
                break
            lines.append("")
        lines[-1] += " | " * bool(lines[-1]) + printable(text, width)
        shown += 1
    what = "schedule" if result.horizon else "cycle"
    title = (
        f"the whole {what}"
        if shown == len(rounds)
        else f"rounds 1 to {shown} of the {what} (-o saves it all)"
    )
    return [f"{title}:", *(f"  {line}" for line in lines)]


def print_result(result: Result, more: dict[str, str]) -> None:
    print_facts(result.summary() | more)
    if result.value is None:
        return
    planned, shares = result.upper.shares, result.shares
    if result.rounds is None or shares is None:
        print("\nDelays are random, so the answer is a policy; run it from Python with result.policy.step().")
        return
    print("", *_schedule_lines(result, result.rounds), "", sep="\n")
    planned = shares * math.nan if planned is None else planned
    order = np.argsort(-np.round(np.fmax(shares, planned), 9), kind="stable")
    shown, rest = (order, order[:0]) if len(order) <= _ARMS_SHOWN else np.split(order, [_ARMS_SHOWN - 1])
    groups = [(printable(result.problem.names[arm], 40), [arm]) for arm in shown]
    groups += [(f"({len(rest):,} more)", rest.tolist())] * bool(len(rest))
    rows = [(name, f"{shares[arms].sum():.4f}", f"{planned[arms].sum():.4f}") for name, arms in groups]
    print_table(("arm", "plays per round", "LP's share"), rows)
