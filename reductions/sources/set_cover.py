"""Set-cover files: OR-Library's scp and rail forms, Steiner triples, or a JSON list of sets."""

import re
from itertools import accumulate
from typing import Any, NamedTuple, cast

from banditplan_base.errors import InputError
from planning.files.text.json_text import parse_json
from planning.files.text.schema import validated
from planning.files.text.source import Location, decode, naming, read_bytes
from planning.model.inputs.fields import Label
from planning.model.inputs.names import look_up
from reductions.sources.listing import counted

_MEND = "give an OR-Library, Steiner or JSON file"


class SetSystem(NamedTuple):
    """`weighted` says that the file gives unequal costs, which max-cover does not use."""

    sets: list[list[Label]]
    elements: list[Label]
    weighted: bool = False


def _from_json(data: Any) -> SetSystem:
    sets = validated(data if isinstance(data, dict) else {"sets": data}, {"sets": list[list[Label]]})["sets"]
    return SetSystem(sets, list(dict.fromkeys(element for own in sets for element in own)))


class _Fit(NamedTuple):
    """The numbers under one format. `starts` says where among them each record begins."""

    system: SetSystem
    starts: list[int]


def _records(
    numbers: list[int], at: int, count: int, skip: int, what: str
) -> tuple[list[int], list[list[int]]]:
    """The starts and the members of `count` records: `skip` other numbers, a length, and the members."""
    starts, members = list[int](), []
    while len(starts) < count and at + skip < len(numbers):
        starts.append(at)
        first = at + skip + 1
        at = first + numbers[first - 1]
        members.append(numbers[first:at])
    if len(starts) < count or at != len(numbers):
        fault = "run on" if len(starts) == count and at < len(numbers) else "end early"
        raise InputError(f"{count} {what} were announced, but the numbers {fault}")
    return starts, members


def _check_range(records: list[list[int]], count: int, owner: str, member: str) -> None:
    for j, own in enumerate(records, 1):
        if own and not 1 <= min(own) <= max(own) <= count:
            raise InputError(f"{owner} {j} names {member} {max(own) if min(own) else 0} of {count}")


def _from_holders(holders: list[list[int]], count: int, weighted: bool = False) -> SetSystem:
    _check_range(holders, count, "element", "set")
    sets: list[list[Label]] = [[] for _ in range(count)]
    for element, own in enumerate(holders, 1):
        for j in own:
            sets[j - 1].append(element)
    return SetSystem(sets, list(range(1, len(holders) + 1)), weighted)


def _scp(numbers: list[int]) -> _Fit:
    elements, sets = numbers[:2]
    starts, holders = _records(numbers, 2 + sets, elements, 0, "elements")
    return _Fit(_from_holders(holders, sets, len(set(numbers[2 : 2 + sets])) > 1), starts)


def _rail(numbers: list[int]) -> _Fit:
    elements, sets = numbers[:2]
    starts, members = _records(numbers, 2, sets, 1, "sets")
    _check_range(members, elements, "set", "element")
    weighted = len({numbers[at] for at in starts}) > 1
    return _Fit(SetSystem(cast(list[list[Label]], members), list(range(1, elements + 1)), weighted), starts)


def _steiner(numbers: list[int]) -> _Fit:
    sets, elements = numbers[:2]
    if len(numbers) != 2 + 3 * elements:
        raise InputError(f"{3 * elements} numbers should follow the first two, not {len(numbers) - 2}")
    starts = list(range(2, len(numbers), 3))
    return _Fit(_from_holders([numbers[at : at + 3] for at in starts], sets), starts)


_FORMATS = {
    "scp": ("OR-Library scp", _scp),
    "rail": ("OR-Library rail", _rail),
    "steiner": ("Steiner triples", _steiner),
}


def _lines(text: str) -> list[list[int]]:
    lines = text.splitlines()
    if re.search(r"[^0-9\s]|[0-9]{13}", text):
        for line, content in enumerate(lines, 1):
            for word in content.split():
                if not re.fullmatch("[0-9]{1,12}", word):
                    raise InputError(f"line {line}: {word[:30]!r} is not a whole number; {_MEND}")
    return [list(map(int, content.split())) for content in lines if content.strip()]


def _by_layout(fits: dict[str, _Fit], faults: dict[str, str], lines: list[list[int]]) -> str:
    """The format that the lines bear out. The numbers alone may fit several, or the wrong one."""
    breaks, body = set(accumulate(map(len, lines))), lines[1:]
    lined = [key for key, fit in fits.items() if breaks.issuperset(fit.starts)]
    shapes = {
        "rail": all(len(own) > 1 and own[1] == len(own) - 2 for own in body),
        "steiner": all(len(own) == len(set(own)) == 3 for own in body),
    }
    shaped = [key for key, holds in shapes.items() if holds and len(body) > 1]
    if not lined and (damaged := [key for key in shaped if key in faults]):
        raise InputError(f"{faults[damaged[0]]}; mend the counts, or give --format {next(iter(fits))}")
    # Only scp files wrap a record, so the other two must have one to a line.
    keys = [key for key in lined if shapes.get(key, True)] or lined or list(fits)
    if any(fits[key].system != fits[keys[0]].system for key in keys):
        names = " and ".join(_FORMATS[key][0] for key in keys)
        raise InputError(f"the numbers fit {names}; give {' or '.join(f'--format {key}' for key in keys)}")
    return keys[0]


def _from_numbers(text: str, format: str | None) -> tuple[SetSystem, str]:
    lines = _lines(text)
    numbers = [number for own in lines for number in own]
    if len(numbers) < 3 or not 0 < max(numbers[:2]) <= 10 * len(numbers):
        raise InputError(f"line 1: the counts do not fit the file; {_MEND}")
    fits, faults = {}, {}
    for key in [format] if format else _FORMATS:
        name, read = _FORMATS[key]
        try:
            fits[key] = read(numbers)
        except InputError as error:
            faults[key] = f"as {name}, {error}"
    if not fits:
        raise InputError("; ".join(faults.values()) + "; mend the counts")
    key = format or _by_layout(fits, faults, lines)
    return fits[key].system, _FORMATS[key][0]


def sets_reading(path: Location, *, format: str | None = None) -> tuple[SetSystem, str]:
    """`read_sets`, and what was read in words."""
    if format is not None:
        look_up(_FORMATS, format, "set-cover format")
    with naming(path):
        text = decode(read_bytes(path))
        if not format and text.lstrip()[0] in "[{":
            system, name = _from_json(parse_json(text)), "JSON"
        else:
            system, name = _from_numbers(text, format)
    return system, f"{name}: {counted(len(system.sets), 'set')}, {counted(len(system.elements), 'element')}"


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
    return sets_reading(path, format=format)[0]
