"""Reads set-cover instances: a JSON list of sets, or one of three formats that hold only whole numbers.

In those three, sets and elements are numbered from 1, and a *record* describes one set or one element:

- OR-Library's "scp" has the counts of elements and sets, and then each set's cost. A record for each element
  gives the number of sets that contain it, and those sets.
- OR-Library's "rail" has the counts of elements and sets. A record for each set gives its cost, its size and
  its elements.
- "steiner" has the counts of sets and elements. A record for each element gives the 3 sets that contain it.

No file says which format it has. So each is tried, and the line breaks decide if more than one fits.
"""

import re
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple, cast

from banditplan_base.errors import InputError
from planning.files.text.json_text import parse_json
from planning.files.text.schema import validate_shape
from planning.files.text.source import Location, decode, prefix_errors_with, read_bytes
from planning.model.inputs.fields import Label
from planning.model.inputs.names import look_up
from reductions.sources.listing import count_with_noun

_FORMAT_ADVICE = "give an OR-Library, Steiner or JSON file"
#: A file may declare this many sets or elements for each number that it holds. Without a limit, one large
#: count in a tiny file could fill the memory.
_MAX_COUNT_PER_NUMBER = 10


class SetSystem(NamedTuple):
    """`weighted` says that the file gives unequal costs, which max-cover does not use."""

    sets: list[list[Label]]
    elements: list[Label]
    weighted: bool = False


def _from_json(data: Any) -> SetSystem:
    """Read a list of sets, or an object that holds one under the key "sets"."""
    document = data if isinstance(data, dict) else {"sets": data}
    sets = validate_shape(document, {"sets": list[list[Label]]})["sets"]
    return SetSystem(sets, list(dict.fromkeys(element for members in sets for element in members)))


class _Parse(NamedTuple):
    """What a file's numbers mean in one format, and the index among them at which each record starts."""

    system: SetSystem
    record_starts: list[int]


def _read_records(
    numbers: list[int], start: int, count: int, noun: str, *, with_cost: bool
) -> tuple[list[int], list[list[int]]]:
    """Read `count` records, which must fill `numbers[start:]`. Returns their starts and their members.

    A record holds a cost if `with_cost`, then a length, then that many members. `noun` is for error messages.
    """
    length_offset = 1 if with_cost else 0
    starts: list[int] = []
    members = []
    position = start
    while len(starts) < count and position + length_offset < len(numbers):
        starts.append(position)
        length = numbers[position + length_offset]
        first_member = position + length_offset + 1
        position = first_member + length
        members.append(numbers[first_member:position])
    if len(starts) < count or position > len(numbers):
        raise InputError(f"{count} {noun} were announced, but the numbers end early")
    if position < len(numbers):
        raise InputError(f"{count} {noun} were announced, but the numbers run on")
    return starts, members


def _check_range(records: list[list[int]], count: int, record_noun: str, member_noun: str) -> None:
    """Raise InputError unless every member of every record is from 1 to `count`."""
    for number, members in enumerate(records, 1):
        if members and not 1 <= min(members) <= max(members) <= count:
            out_of_range = 0 if 0 in members else max(members)
            raise InputError(f"{record_noun} {number} names {member_noun} {out_of_range} of {count}")


def _from_sets_by_element(sets_by_element: list[list[int]], set_count: int, weighted: bool) -> SetSystem:
    """Invert a list that gives, for each element, the numbers of the sets that contain it."""
    _check_range(sets_by_element, set_count, "element", "set")
    sets: list[list[Label]] = [[] for _ in range(set_count)]
    for element, set_numbers in enumerate(sets_by_element, 1):
        for set_number in set_numbers:
            sets[set_number - 1].append(element)
    return SetSystem(sets, list(range(1, len(sets_by_element) + 1)), weighted)


def _parse_scp(numbers: list[int]) -> _Parse:
    element_count, set_count = numbers[:2]
    costs = numbers[2 : 2 + set_count]
    starts, sets_by_element = _read_records(
        numbers, 2 + set_count, element_count, "elements", with_cost=False
    )
    return _Parse(_from_sets_by_element(sets_by_element, set_count, weighted=len(set(costs)) > 1), starts)


def _parse_rail(numbers: list[int]) -> _Parse:
    element_count, set_count = numbers[:2]
    starts, sets = _read_records(numbers, 2, set_count, "sets", with_cost=True)
    _check_range(sets, element_count, "set", "element")
    costs = [numbers[start] for start in starts]
    elements: list[Label] = list(range(1, element_count + 1))
    return _Parse(SetSystem(cast(list[list[Label]], sets), elements, weighted=len(set(costs)) > 1), starts)


def _parse_steiner(numbers: list[int]) -> _Parse:
    set_count, element_count = numbers[:2]
    if len(numbers) != 2 + 3 * element_count:
        raise InputError(f"{3 * element_count} numbers should follow the first two, not {len(numbers) - 2}")
    starts = list(range(2, len(numbers), 3))
    triples = [numbers[start : start + 3] for start in starts]
    return _Parse(_from_sets_by_element(triples, set_count, weighted=False), starts)


class _Format(NamedTuple):
    """A format's name in messages, and its parser, which raises InputError if the numbers do not fit."""

    title: str
    parse: Callable[[list[int]], _Parse]


_FORMATS = {
    "scp": _Format("OR-Library scp", _parse_scp),
    "rail": _Format("OR-Library rail", _parse_rail),
    "steiner": _Format("Steiner triples", _parse_steiner),
}


def _numbers_by_line(text: str) -> list[list[int]]:
    """The whole numbers on each line that is not blank."""
    lines = text.splitlines()
    # One search of the whole text is fast. The words are tested singly only to locate an error.
    if re.search(r"[^0-9\s]|[0-9]{13}", text):
        for line, content in enumerate(lines, 1):
            for word in content.split():
                if not re.fullmatch("[0-9]{1,12}", word):
                    raise InputError(f"line {line}: {word[:30]!r} is not a whole number; {_FORMAT_ADVICE}")
    return [list(map(int, content.split())) for content in lines if content.strip()]


def _choose_format(parses: dict[str, _Parse], errors: dict[str, str], lines: list[list[int]]) -> str:
    """Choose among the formats that fit the numbers, by how well they fit the line breaks.

    `parses` holds the formats that fit, and `errors` says why each of the others does not.
    """
    line_starts = set(accumulate(map(len, lines)))
    # In these formats, every record starts a line.
    aligned = [format for format, parse in parses.items() if line_starts.issuperset(parse.record_starts)]
    body = lines[1:]
    one_record_per_line = {
        "rail": all(len(numbers) > 1 and numbers[1] == len(numbers) - 2 for numbers in body),
        "steiner": all(len(numbers) == len(set(numbers)) == 3 for numbers in body),
    }
    if not aligned and len(body) > 1:
        # If the lines have the shape of a format that failed, the file is more likely a damaged one of those.
        for format, has_shape in one_record_per_line.items():
            if has_shape and format in errors:
                raise InputError(f"{errors[format]}; mend the counts, or give --format {next(iter(parses))}")
    # Only scp files wrap a record over several lines.
    well_formed = [format for format in aligned if format == "scp" or one_record_per_line[format]]
    if well_formed:
        best = well_formed
    elif aligned:
        best = aligned
    else:
        best = list(parses)
    if any(parses[format].system != parses[best[0]].system for format in best):
        titles = " and ".join(_FORMATS[format].title for format in best)
        options = " or ".join(f"--format {format}" for format in best)
        raise InputError(f"the numbers fit {titles}; give {options}")
    return best[0]


def _from_numbers(text: str, format: str | None) -> tuple[SetSystem, str]:
    """Read a file of numbers in this format, or in the one that fits best. Also returns that one's title."""
    lines = _numbers_by_line(text)
    numbers = [number for line in lines for number in line]
    if len(numbers) < 3 or not 0 < max(numbers[:2]) <= _MAX_COUNT_PER_NUMBER * len(numbers):
        raise InputError(f"line 1: the counts do not fit the file; {_FORMAT_ADVICE}")
    parses = {}
    errors = {}
    formats_to_try = [format] if format else list(_FORMATS)
    for candidate in formats_to_try:
        title, parse = _FORMATS[candidate]
        try:
            parses[candidate] = parse(numbers)
        except InputError as error:
            errors[candidate] = f"as {title}, {error}"
    if not parses:
        raise InputError("; ".join(errors.values()) + "; mend the counts")
    chosen = format or _choose_format(parses, errors, lines)
    return parses[chosen].system, _FORMATS[chosen].title


def read_sets_with_summary(path: Location, *, format: str | None = None) -> tuple[SetSystem, str]:
    """Like `read_sets`, but also return a summary such as "JSON: 2 sets, 3 elements"."""
    if format is not None:
        look_up(_FORMATS, format, "set-cover format")  # This refuses an unknown format.
    with prefix_errors_with(path):  # Errors start with the file's name.
        text = decode(read_bytes(path))
        if not format and text.lstrip()[0] in "[{":
            system = _from_json(parse_json(text))
            title = "JSON"
        else:
            system, title = _from_numbers(text, format)
    sets = count_with_noun(len(system.sets), "set")
    elements = count_with_noun(len(system.elements), "element")
    return system, f"{title}: {sets}, {elements}"


def read_sets(path: Location, *, format: str | None = None) -> SetSystem:
    """Read the sets of a set-cover file, whose format is told from its content.

    Parameters
    ----------
    path : path
        An OR-Library file in scp or rail form, a file of Steiner triples, or a JSON list of sets.
    format : {"scp", "rail", "steiner"}, optional
        Settles numbers that fit several formats.

    Returns
    -------
    SetSystem
        `sets` and `elements` are lists for :class:`MaxCover`. `weighted` says that the file gives unequal
        costs, which max-cover does not use.

    Raises
    ------
    InputError
        If the file cannot be read, is in another format, or needs `format`.

    Examples
    --------
    >>> import pathlib, tempfile, reductions
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sets.json")
    ...     _ = path.write_text("[[1, 2], [2, 3]]")
    ...     reductions.read_sets(path)
    SetSystem(sets=[[1, 2], [2, 3]], elements=[1, 2, 3], weighted=False)
    """
    return read_sets_with_summary(path, format=format)[0]
