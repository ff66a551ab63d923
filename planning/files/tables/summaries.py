"""Rows that sum up the others. Both the label and the numbers must say so, as an arm may be called Max."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.reader import Table
from planning.files.tables.roles import simplified


class _Statistic(NamedTuple):
    words: str
    verb: str
    of: Callable[[list[float]], float]


_STATISTICS = (
    _Statistic(
        "(?:sub ?)?total[se]?|sums?|summe|gesamt|gesamtergebnis|σ|somme|suma|totaal|all|overall",
        "adds up",
        math.fsum,
    ),
    _Statistic(
        "averages?|avg|means?|mittelwert|durchschnitt|moyenne|promedio|media|all|overall",
        "is the mean of",
        statistics.fmean,
    ),
    _Statistic("median", "is the median of", statistics.median),
    _Statistic("min|minimum|lowest", "is the least of", min),
    _Statistic("max|maximum|highest", "is the greatest of", max),
    _Statistic("count", "counts", len),
    *(
        _Statistic("std|sd|stdev|st(?:d|andard)? dev(?:iation)?", "is the deviation of", spread)
        for spread in (lambda own: statistics.stdev(own) if own[1:] else 0.0, statistics.pstdev)
    ),
)
_WORDS = "|".join(own.words for own in _STATISTICS)
#: A label may say what it sums up, before or after its word.
_LABEL = re.compile(rf"(?:{_WORDS})(?: .*)?|.* (?:{_WORDS})")
_PLAIN_LABEL = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|σ|(?:weighted )?(?:average|avg|mean)|median)[.:]?", re.IGNORECASE
)
#: Relative. A figure is the statistic within the first, or within the second if rounding explains it.
_SAME, _ROUNDED = 1e-3, 1e-2
#: Labelled rows, each of which is compared with the whole table. With more, they are arms' names.
_MOST_LABELS = 50
#: Enough figures to tell how many decimal places a column shows.
_SHOWN = 10


class Tally(NamedTuple):
    """A row's number, its label and its figures, where NaN is an empty cell."""

    number: int
    label: str
    figures: Sequence[float]


def _matches(figure: float, found: float, peers: list[float], *, rounded: bool) -> bool:
    """`rounded` allows for any rounding to the places that the column shows."""
    places = max(
        -int(Decimal(repr(float(own))).normalize().as_tuple().exponent) for own in (figure, *peers[:_SHOWN])
    )
    half = 0.5 * 10.0 ** -max(places, 0)
    return abs(figure - found) <= max(
        _SAME * abs(found), half if rounded else min(half, _ROUNDED * abs(found))
    )


def _sums_up(line: Tally, peers: list[Tally], statistic: _Statistic, values: int, *, at_edge: bool) -> bool:
    """The first `values` figures are what an arm earns. The others, such as a delay, only bear them out."""
    word = simplified(line.label).removeprefix("grand ")
    bare, extreme = bool(re.fullmatch(statistic.words, word)), statistic.of in (min, max)
    if not bare and (extreme or not re.search(rf"^(?:{statistic.words}) | (?:{statistic.words})$", word)):
        return False
    close, rough, varied = [], [], 0
    for j, figure in enumerate(line.figures):
        column = [own.figures[j] for own in peers if j < len(own.figures) and not math.isnan(own.figures[j])]
        if math.isnan(figure) or not column:
            continue
        found, differs = statistic.of(column), len(set(column)) > 1
        varied += differs
        rounded = not extreme and (j >= values or (bare and figure % 1 != 0))
        rough.append(_matches(figure, found, column, rounded=rounded))
        if j < values and (differs or (found != column[0] and statistic.of is math.fsum)):
            close.append(_matches(figure, found, column, rounded=False))
    everywhere = bool(rough) and all(rough) and not all(map(math.isnan, line.figures[:values]))
    if word in ("min", "max"):  # These are also people, who may well tie with another.
        return everywhere and varied >= (1 if at_edge else 2)
    if not bare and statistic.of is not math.fsum and word.split()[0] in ("all", "mean", "media"):
        # "Mean Streets" may lie halfway between two others.
        return everywhere and len(peers) > 2 and varied > 1
    if extreme or not bare or word in ("all", "overall", "media", "count"):  # Words that name arms too
        return everywhere and len(peers) > 1 and (bool(varied) or bare or statistic.of is math.fsum)
    return everywhere or 2 * sum(close) > len(close)


def _groups(lines: Sequence[Tally], at: int, labelled: set[int]) -> Iterator[list[Tally]]:
    """What a row could sum up: all others, those without such a label, or the block above or below it."""
    yield [line for j, line in enumerate(lines) if j != at]
    yield [line for j, line in enumerate(lines) if j not in labelled]
    for step in (-1, 1):
        j, block = at + step, []
        while j in labelled:
            j += step
        while 0 <= j < len(lines) and j not in labelled:
            block.append(lines[j])
            j += step
        yield block


def refuse_summaries(
    lines: Sequence[Tally], values: int, *, repeats: bool = False, unit: str = "row"
) -> None:
    """With `repeats` an arm has several rows, so a label that recurs is an arm's, unless it is a subtotal."""
    counts = Counter(line.label for line in lines) if repeats else Counter[str]()
    words = {label: simplified(label) for label in {line.label for line in lines}}
    labelled = {
        j
        for j, line in enumerate(lines)
        if _LABEL.fullmatch(words[line.label]) and (counts[line.label] < 2 or words[line.label][:3] == "sub")
    }
    plain = [j for j in range(len(lines)) if j not in labelled] or [0]
    for at in sorted(labelled, key=lambda j: (words[lines[j].label].count(" "), j))[:_MOST_LABELS]:
        line, at_edge = lines[at], not plain[0] < at < plain[-1]
        for peers in _groups(lines, at, labelled):
            for statistic in _STATISTICS:
                if _sums_up(line, peers, statistic, values, at_edge=at_edge):
                    raise InputError(
                        f"{unit} {line.number}: {line.label!r} {statistic.verb} other {unit}s; "
                        "remove it, or rename it if it is no summary"
                    )


def summary_doubts(names: Iterable[str]) -> list[str]:
    """A remark on an arm that was kept, though its label is just that of a total: the sum may be stale."""
    doubted = (name for name in names if _PLAIN_LABEL.fullmatch(name))
    return [f"{name!r} was read as an arm: remove it if it sums up the others" for name in islice(doubted, 1)]


def refuse_summary_rows(
    table: Table,
    labels: list[str],
    values: Sequence[int],
    others: Sequence[int] = (),
    *,
    repeats: bool = False,
) -> None:
    """To call before the cells are read, as a summary may leave some empty or put a fraction for a delay."""
    if not re.search(rf"\b(?:{_WORDS})\b", "\n".join(set(labels)).casefold().replace("_", " ")):
        return
    columns, lines = [*values, *others], []
    numbers = table.numbers(columns)
    for (number, cells), label in zip(table.rows, labels, strict=True):
        figures = [math.nan] * len(columns)
        for at, j in enumerate(columns):
            with suppress(ValueError):
                figures[at] = float(numbers.read(cells[j], fractions=True))
        lines.append(Tally(number, label, figures))
    refuse_summaries(lines, len(values), repeats=repeats)
