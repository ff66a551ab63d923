"""Rows without a header that pass for an edge list, but may be something else."""

import re
from collections import Counter
from typing import TypeAlias

from banditplan_base.errors import InputError

#: A line's number, and its cells.
Row: TypeAlias = tuple[int, list[str]]

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?%?|-?inf|nan|NA", re.IGNORECASE)
MEND = "give one link to a line, under a header such as source,target"
_OR_INSIST = f"{MEND}, or --format edges if the first two cells of each line are its ends"


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 19


def _ends(rows: list[Row]) -> set[str]:
    return {cell for _, cells in rows for cell in cells[:2]}


def counts_fit(rows: list[Row], *, either_order: bool = False) -> bool:
    """Whether the first row could give the numbers of vertices and links in the others."""
    (_, first), rest = rows[0], rows[1:]
    if not rest or len(first) < 2 or not all(map(is_whole, first)):
        return False
    ends, listed = _ends(rest), {tuple(cells[:2]) for _, cells in rest}
    mirrored = all(link[::-1] in listed for link in listed)
    highest = max(map(int, ends)) if all(map(is_whole, ends)) else len(ends)
    a, b, *others = map(int, first)
    readings = [(a, b)] + [
        (a, links) for links in others[:1] if a == b
    ]  # A matrix's rows, columns and entries
    readings += [(b, a)] * (either_order and len(rest) > 2)
    return any(
        (vertices >= highest or vertices == len(ends)) and len(rest) in (links, links * (1 + mirrored))
        for vertices, links in readings
    )


def _is_square(table: list[list[str]]) -> bool:
    size = len(table)
    if size < 3 or any(len(cells) != size for cells in table):
        return False
    if not all(is_number(cell) or cell in ("", "-") for cells in table for cell in cells):
        return False
    # Three or four weighted links are square too.
    hollow = all(not cells[j].strip("0.e+-") for j, cells in enumerate(table))
    return size > 4 or hollow or table == [list(column) for column in zip(*table, strict=True)]


def _is_matrix(table: list[list[str]]) -> bool:
    first, rest = table[0], table[1:]
    names = [cells[0] for cells in rest]
    if len(rest) > 1 and names in (first, first[1:]) and all(len(cells) <= len(rest) + 1 for cells in rest):
        values = [cell for cells in rest for cell in cells[1:]]
        if (len(first) > 2 and not first[0]) or (len(rest) > 2 and all(map(is_number, filter(None, values)))):
            return True
    binary = all(re.fullmatch(r"[01](\.0*(e\+00)?)?|True|False", cell) for cells in table for cell in cells)
    if binary and len(table) > 1 and max(map(len, table)) > 2:
        return True
    return any(map(_is_square, (table, rest, [cells[1:] for cells in table])))


def refuse_matrix(rows: list[Row]) -> None:
    if _is_matrix([cells for _, cells in rows]):
        raise InputError(
            f"line {rows[0][0]}: this looks like an adjacency or incidence matrix, which is not read; "
            f"save it as Matrix Market, or {_OR_INSIST}"
        )


def _refuse_notation(rows: list[Row]) -> None:
    """Marks that no vertex's name has."""
    ends = _ends(rows)
    for line, cells in rows:
        if len(cells) == 1:
            kind = "a title, a count, or a vertex of an adjacency list"
            raise InputError(f"line {line}: {cells[0][:40]!r} is not an edge, but may be {kind}; {MEND}")
        if re.search(r":( |$)", cells[0]) or re.fullmatch(r"<?[-=:|→]+>?", cells[1]):
            raise InputError(
                f"line {line}: an adjacency list with colons or arrows is not read; {_OR_INSIST}"
            )
        for cell in cells[:2]:
            if any(cell.count(left) != cell.count(right) for left, right in ("()", "[]", "{}")):
                raise InputError(
                    f"line {line}: {cell[:40]!r} is a name cut at a space or a comma; quote the names"
                )
            parts = re.split(r"[\s,;|]+", cell)
            if len(parts) > 1 and all(part in ends or is_whole(part) for part in parts):
                raise InputError(
                    f"line {line}: {cell[:40]!r} looks like several vertices, as in an adjacency list, "
                    f"which is not read; {_OR_INSIST}"
                )


def _refuse_counts(rows: list[Row]) -> None:
    (line, first), rest = rows[0], rows[1:]
    numbers = list(map(int, first)) if all(map(is_whole, first)) else []
    neighbours = [cell for _, cells in rest for cell in cells]
    fits = counts_fit(rows, either_order=True)
    if len(numbers) > 1 and numbers[0] >= len(rest) > 1 and not counts_fit(rows):
        degrees = Counter(neighbours)  # In METIS, vertex j is named as often as line j is long.
        if len(neighbours) == 2 * numbers[1] and sorted(degrees.values()) == sorted(len(c) for _, c in rest):
            raise InputError(
                f"line {line}: this looks like a METIS adjacency list, which is not read; {_OR_INSIST}"
            )
    # A count line that is wrong still stands out by its width, or among names.
    unlike = len(rest) > 1 and (
        len(first) == 2 < min(len(c) for _, c in rest) or not any(map(is_whole, neighbours))
    )
    if fits or (len(numbers) > 1 and unlike):
        raise InputError(
            f"line {line}: {' '.join(first)!r} could be the counts of vertices and links, or a link; "
            "give --format counted if it is the counts, or --format edges if it is a link"
        )


def _is_adjacency_list(table: list[list[str]], ends: set[str], spaced: bool) -> bool:
    """Whether the cells after the second could be vertices too, or parts of their names."""
    extras = [cell for cells in table for cell in cells[2:] if cell]
    words = {cell for cell in extras if not is_number(cell)}
    heads, even = [cells[0] for cells in table], len(set(map(len, table))) == 1
    if words and not all(map(is_whole, ends)):
        chained = not {cells[1] for cells in table}.isdisjoint(heads)
        own = len(set(heads)) == len(heads)
        return bool(words & ends) or ((spaced or own) and not (even and chained))
    if not extras or not all(map(is_whole, extras)) or not any(map(is_whole, ends)):
        return False
    if len(set(heads)) < len(heads) or any(len(set(cells[1:])) < len(cells) - 1 for cells in table if even):
        return False
    closed = set(heads) >= ends.union(extras) and all(cells[0] not in cells[1:] for cells in table)
    return not even or closed


def _ends_lie_elsewhere(table: list[list[str]]) -> bool:
    """Whether the first or the second column could be an id, a tag or a weight, and the third an end."""
    if len(table) < 2 or not all(len(cells) > 2 and is_whole(cells[2]) for cells in table):
        return False
    ids, second, third = ([cells[j] for cells in table] for j in range(3))
    if all(map(is_whole, ids)) != all(map(is_whole, second)):
        return not (any(map(is_whole, ids)) and any(map(is_whole, second)))
    if not all(map(is_whole, ids)) or len(set(ids)) < len(ids):
        return False
    counting = list(map(int, ids)) == list(range(int(ids[0]), int(ids[0]) + len(ids)))
    if counting and ids[0] in ("0", "1"):  # A weighted path counts up too.
        return second[:-1] != ids[1:] or third[:-1] == second[1:] or len(table[0]) > 3
    return set(ids).isdisjoint(second + third) and (counting or not set(second).isdisjoint(third))


def header_doubt(rows: list[Row], spaced: bool) -> list[str]:
    """A note if the first link could be a header with titles of the user's own, or of pandas."""
    line, first = rows[0]
    alone = len(rows) > 2 and not any(map(is_number, first)) and _ends(rows[1:]).isdisjoint(first)
    if alone or (first == ["0", "1"] and not spaced):
        return [f"line {line} is read as a link; if it is a header, call the columns source and target"]
    return []


def refuse_lookalikes(rows: list[Row], spaced: bool) -> None:
    """Raise an InputError that names what else the rows could be. `spaced`: they were split at spaces."""
    table = [cells for _, cells in rows]
    _refuse_counts(rows)
    _refuse_notation(rows)
    line = next((line for line, cells in rows if len(cells) > 2), rows[0][0])
    if _is_adjacency_list(table, _ends(rows), spaced):
        kinds = "an adjacency list, names that hold spaces, or links behind an id"
        raise InputError(f"line {line} has more than two cells that could be vertices: {kinds}; {_OR_INSIST}")
    if _ends_lie_elsewhere(table):
        raise InputError(
            f"line {line}: one of the first two columns could be a link's id, tag or weight; {_OR_INSIST}"
        )
