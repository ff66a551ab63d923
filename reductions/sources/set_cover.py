"""Set-cover files: OR-Library, Steiner triples, or a JSON list of sets."""

import re
from typing import Any, NamedTuple

from planning.files.json_text import parse_json
from planning.files.schema import validated
from planning.files.source import Location, decode, naming, read_bytes
from planning.model.fields import Label
from relaxations.arrays import InputError

_MEND = "give an OR-Library, Steiner or JSON file"


class SetSystem(NamedTuple):
    """`weighted` says that the file gives unequal costs, which max-cover does not use."""

    sets: list[list[Label]]
    elements: list[Label]
    weighted: bool = False


def _from_json(data: Any) -> SetSystem:
    sets = validated(data if isinstance(data, dict) else {"sets": data}, {"sets": list[list[Label]]})["sets"]
    return SetSystem(sets, list(dict.fromkeys(element for own in sets for element in own)))


def _or_library(numbers: list[int]) -> tuple[int, list[list[int]]] | str:
    """The number of sets and each element's sets, or why the numbers are not of this format."""
    (elements, sets), holders = numbers[:2], list[list[int]]()
    at = 2 + sets
    while len(holders) < elements and at < len(numbers):
        holders.append(numbers[at + 1 : at + 1 + numbers[at]])
        at += 1 + numbers[at]
    if len(holders) < elements or at != len(numbers):
        fault = "run on" if at < len(numbers) else "end early"
        return f"{elements} elements were announced, but the numbers {fault}"
    return sets, holders


def _steiner(numbers: list[int]) -> tuple[int, list[list[int]]] | str:
    sets, elements = numbers[:2]
    if len(numbers) != 2 + 3 * elements:
        return f"{3 * elements} numbers should follow the first two, not {len(numbers) - 2}"
    return sets, [numbers[at : at + 3] for at in range(2, len(numbers), 3)]


def _from_numbers(text: str) -> SetSystem:
    lines = [(line, content.split()) for line, content in enumerate(text.splitlines(), 1) if content.strip()]
    for line, words in lines:
        for word in words:
            if not re.fullmatch("[0-9]{1,12}", word):
                raise InputError(f"line {line}: {word[:30]!r} is not a whole number; {_MEND}")
    numbers = [int(word) for _, words in lines for word in words]
    if len(numbers) < 3 or not 0 < max(numbers[:2]) <= 10 * len(numbers):
        raise InputError(f"line 1: the counts do not fit the file; {_MEND}")
    readings = {"OR-Library": _or_library(numbers), "Steiner triples": _steiner(numbers)}
    for name, reading in readings.items():
        if not isinstance(reading, str):
            count, holders = reading
            strays = (
                f"element {e} names set {j} of {count}"
                for e, own in enumerate(holders, 1)
                for j in own
                if not 1 <= j <= count
            )
            readings[name] = next(strays, reading)
    fitting = {name: reading for name, reading in readings.items() if not isinstance(reading, str)}
    if not fitting:
        raise InputError(
            "; ".join(f"as {name}, {why}" for name, why in readings.items()) + "; mend the counts"
        )
    # If the numbers fit both, only the lines can tell: triples stand three to a line.
    triples = "Steiner triples" in fitting and (
        len(fitting) == 1 or all(len(words) == 3 for _, words in lines[1:])
    )
    count, holders = fitting["Steiner triples" if triples else "OR-Library"]
    sets: list[list[Label]] = [[] for _ in range(count)]
    for element, own in enumerate(holders, 1):
        for j in own:
            sets[j - 1].append(element)
    return SetSystem(
        sets, list(range(1, len(holders) + 1)), not triples and len(set(numbers[2 : 2 + count])) > 1
    )


def read_sets(path: Location) -> SetSystem:
    """The sets and elements in a file. The format is told from the content."""
    with naming(path):
        text = decode(read_bytes(path))
        return _from_json(parse_json(text)) if text.lstrip()[0] in "[{" else _from_numbers(text)
