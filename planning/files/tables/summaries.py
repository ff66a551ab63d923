"""Detects summary rows, such as "Total" or "Average", which must not be read as arms.

A label alone is not enough, since an arm may be called Max. A row is refused only if its label names a
statistic, and its numbers equal that statistic of some other rows, which are called its *peers*. The more
likely the label is to be a real name, the more evidence is required.
"""

import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.reader import Table
from planning.files.tables.roles import simplify


class _Statistic(NamedTuple):
    #: A regular expression for the words that name it, in several languages.
    words: str
    #: The verb for the message, as in "'Total' adds up other rows".
    verb: str
    compute: Callable[[list[float]], float]


def _sample_deviation(numbers: list[float]) -> float:
    return statistics.stdev(numbers) if len(numbers) > 1 else 0.0


_DEVIATION_WORDS = "std|sd|stdev|st(?:d|andard)? dev(?:iation)?"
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
    _Statistic(_DEVIATION_WORDS, "is the deviation of", _sample_deviation),
    _Statistic(_DEVIATION_WORDS, "is the deviation of", statistics.pstdev),
)
_ANY_STATISTIC = "|".join(statistic.words for statistic in _STATISTICS)
#: A label that begins or ends with a statistic's word, such as "total", "total north" or "weekly average".
_SUMMARY_LABEL = re.compile(rf"(?:{_ANY_STATISTIC})(?: .*)?|.* (?:{_ANY_STATISTIC})")
#: A label so typical of a summary that it deserves a remark even if the numbers do not match.
_TYPICAL_SUMMARY_LABEL = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|σ|(?:weighted )?(?:average|avg|mean)|median)[.:]?", re.IGNORECASE
)
#: A number always matches a statistic if it is within this share of it.
_MATCH_SHARE = 1e-3
#: It also matches within this share, provided that rounding to the places shown explains the difference.
_ROUNDED_MATCH_SHARE = 1e-2
#: The most rows that are tested, since each test reads the whole table.
_MOST_SUSPECTS = 50
#: The number of peers from which a column's decimal places are judged.
_PLACES_SAMPLE = 10


class LabelledRow(NamedTuple):
    """A row, or a column, that may summarise the others."""

    #: Its number in the file, for the message.
    position: int
    label: str
    #: NaN stands for a cell without a number.
    numbers: Sequence[float]


def _decimal_places(number: float) -> int:
    return max(0, -int(Decimal(repr(float(number))).normalize().as_tuple().exponent))


def _matches(shown: float, computed: float, column: list[float], *, any_rounding: bool) -> bool:
    """Whether the number that a row shows is the statistic that was computed from `column`.

    With `any_rounding`, rounding to the column's decimal places may explain even a large relative error.
    """
    places = max(map(_decimal_places, (shown, *column[:_PLACES_SAMPLE])))
    rounding_error = 0.5 * 10.0**-places
    if not any_rounding:
        rounding_error = min(rounding_error, _ROUNDED_MATCH_SHARE * abs(computed))
    return abs(shown - computed) <= max(_MATCH_SHARE * abs(computed), rounding_error)


def _is_summary(
    row: LabelledRow, peers: list[LabelledRow], statistic: _Statistic, value_count: int, *, at_edge: bool
) -> bool:
    """Whether the row's label names the statistic, and its numbers are that statistic of its peers.

    The first `value_count` numbers are rewards or payoffs. Any others, such as a delay, are only supporting
    evidence. `at_edge` says that the row comes before or after all the ordinary rows.
    """
    label = simplify(row.label).removeprefix("grand ")
    is_single_term = bool(re.fullmatch(statistic.words, label))  # "total" is one, and "total north" is not.
    is_extreme = statistic.compute in (min, max)
    is_sum = statistic.compute is math.fsum
    if not is_single_term:
        has_term = re.search(rf"^(?:{statistic.words}) | (?:{statistic.words})$", label)
        if is_extreme or not has_term:
            return False

    matches = []  # For each column, whether it matches.
    strict_matches = []  # The same with less allowance for rounding, for the informative columns of values.
    varying_columns = 0
    for j, shown in enumerate(row.numbers):
        column = [
            peer.numbers[j] for peer in peers if j < len(peer.numbers) and not math.isnan(peer.numbers[j])
        ]
        if math.isnan(shown) or not column:
            continue
        computed = statistic.compute(column)
        varies = len(set(column)) > 1
        if varies:
            varying_columns += 1
        is_value = j < value_count
        # A minimum or a maximum is one of the column's own numbers, so it is never rounded.
        any_rounding = not is_extreme and (not is_value or (is_single_term and shown % 1 != 0))
        matches.append(_matches(shown, computed, column, any_rounding=any_rounding))
        # In a constant column an ordinary row equals the mean too, so there only a sum is informative.
        if is_value and (varies or (is_sum and computed != column[0])):
            strict_matches.append(_matches(shown, computed, column, any_rounding=False))

    all_match = bool(matches) and all(matches) and not all(map(math.isnan, row.numbers[:value_count]))
    if label in ("min", "max"):  # Min and Max are also people, who may well tie with the lowest or highest.
        return all_match and varying_columns >= (1 if at_edge else 2)
    if not is_single_term and not is_sum and label.split()[0] in ("all", "mean", "media"):
        # A title such as "Mean Streets" may lie halfway between two others by chance.
        return all_match and len(peers) > 2 and varying_columns > 1
    may_be_a_name = is_extreme or not is_single_term or label in ("all", "overall", "media", "count")
    if may_be_a_name:
        return all_match and len(peers) > 1 and (varying_columns > 0 or is_single_term or is_sum)
    # For a label as clear as "total", it is enough that most columns of values match.
    return all_match or 2 * sum(strict_matches) > len(strict_matches)


def _peer_groups(
    rows: Sequence[LabelledRow], suspect: int, suspects: set[int]
) -> Iterator[list[LabelledRow]]:
    """The groups of rows that the row `suspect` might summarise.

    They are all other rows, all ordinary rows, and the nearest block of ordinary rows above it and below it.
    """
    yield [row for i, row in enumerate(rows) if i != suspect]
    yield [row for i, row in enumerate(rows) if i not in suspects]
    for step in (-1, 1):
        i = suspect + step
        while i in suspects:
            i += step
        block = []
        while 0 <= i < len(rows) and i not in suspects:
            block.append(rows[i])
            i += step
        yield block


def refuse_summaries(
    rows: Sequence[LabelledRow], value_count: int, *, names_repeat: bool = False, noun: str = "row"
) -> None:
    """Raise InputError if one of the rows summarises others. The message calls it a `noun`.

    The first `value_count` numbers of each row are rewards or payoffs. With `names_repeat`, an arm may have
    several rows, so a label that recurs is taken for an arm's name, unless it is that of a subtotal.
    """
    occurrences = Counter(row.label for row in rows) if names_repeat else Counter[str]()
    simplified = {label: simplify(label) for label in {row.label for row in rows}}
    # The suspects are the rows whose labels suggest a summary. All other rows are ordinary.
    suspects = {
        i
        for i, row in enumerate(rows)
        if _SUMMARY_LABEL.fullmatch(simplified[row.label])
        and (occurrences[row.label] < 2 or simplified[row.label].startswith("sub"))
    }
    ordinary = [i for i in range(len(rows)) if i not in suspects]
    fewest_words_first = sorted(suspects, key=lambda i: (simplified[rows[i].label].count(" "), i))
    for suspect in fewest_words_first[:_MOST_SUSPECTS]:
        row = rows[suspect]
        at_edge = not (ordinary and ordinary[0] < suspect < ordinary[-1])
        for peers in _peer_groups(rows, suspect, suspects):
            for statistic in _STATISTICS:
                if _is_summary(row, peers, statistic, value_count, at_edge=at_edge):
                    raise InputError(
                        f"{noun} {row.position}: {row.label!r} {statistic.verb} other {noun}s; "
                        "remove it, or rename it if it is no summary"
                    )


def summary_remarks(names: Iterable[str]) -> list[str]:
    """A remark on the first arm with a name such as "Total". It may be a summary that is out of date."""
    for name in names:
        if _TYPICAL_SUMMARY_LABEL.fullmatch(name):
            return [f"{name!r} was read as an arm: remove it if it sums up the others"]
    return []


def mentions_statistic(labels: Iterable[str]) -> bool:
    """Whether any label has a word such as "total". If none has, no row is a summary."""
    return bool(re.search(rf"\b(?:{_ANY_STATISTIC})\b", "\n".join(set(labels)).casefold().replace("_", " ")))


def refuse_summary_rows(
    table: Table,
    labels: list[str],
    value_columns: Sequence[int],
    other_columns: Sequence[int] = (),
    *,
    names_repeat: bool = False,
) -> None:
    """Apply `refuse_summaries` to a table's rows, which have these labels.

    Call this before reading the cells. A summary may have an empty cell or a fractional delay, and an error
    about that would hide the real cause.
    """
    if not mentions_statistic(labels):
        return
    columns = [*value_columns, *other_columns]
    reader = table.number_reader(columns)
    rows = []
    for (line, cells), label in zip(table.rows, labels, strict=True):
        numbers = [math.nan] * len(columns)
        for index, column in enumerate(columns):
            with suppress(ValueError):
                numbers[index] = float(reader.read(cells[column], fractions=True))
        rows.append(LabelledRow(line, label, numbers))
    refuse_summaries(rows, len(value_columns), names_repeat=names_repeat)
