"""Heuristics that recognise tables which pass for an edge list but may be something else.

Almost any table without a header can be read as one link (an edge) per row, with the link's ends in the first
two cells. That would silently give the wrong graph for an adjacency matrix, an adjacency list, a list under a
line of counts, or a table whose first column is an id. Such tables are refused, with advice on what to do.

`rows` are pairs (line number, cells), and a `table` is the same without the line numbers.
"""

import re
from collections import Counter

from banditplan_base.errors import InputError
from reductions.sources.rows import Row, is_number, is_whole_number, vertex_names

EDGE_LIST_ADVICE = "give one link to a line, under a header such as source,target"
_EDGE_LIST_OR_FORMAT_ADVICE = (
    f"{EDGE_LIST_ADVICE}, or --format edges if the first two cells of each line are its ends"
)
#: A 0 or a 1, as NumPy or pandas may write it.
_BINARY_ENTRY = re.compile(r"[01](\.0*(e\+00)?)?|True|False")
#: A cell such as "->", "--" or ":", which stands between a vertex and its neighbours.
_ARROW = re.compile(r"<?[-=:|→]+>?")


def _all_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _all_whole(cells: list[str] | set[str]) -> bool:
    return all(map(is_whole_number, cells))


def could_start_with_counts(rows: list[Row], *, either_order: bool = False) -> bool:
    """Whether the first row could give the number of vertices and then that of the links in the other rows.

    With `either_order`, the number of links may also come first, provided that more than two rows follow.
    """
    (_, first), *body = rows
    if not body or len(first) < 2 or not _all_whole(first):
        return False
    numbers = list(map(int, first))
    # Each interpretation of the numbers is a pair (vertices, links).
    interpretations = [(numbers[0], numbers[1])]
    if len(numbers) > 2 and numbers[0] == numbers[1]:  # A sparse matrix's rows, columns and entries
        interpretations.append((numbers[0], numbers[2]))
    if either_order and len(body) > 2:
        interpretations.append((numbers[1], numbers[0]))

    vertices = vertex_names(body)
    highest_vertex = max(map(int, vertices)) if _all_whole(vertices) else len(vertices)
    end_pairs = {tuple(cells[:2]) for _, cells in body}
    # A file that lists each link from both ends may count it once.
    is_mirrored = all(ends[::-1] in end_pairs for ends in end_pairs)
    for vertex_count, link_count in interpretations:
        # A count may include vertices without links, and the vertices' numbers may have gaps.
        vertices_fit = vertex_count >= highest_vertex or vertex_count == len(vertices)
        links_fit = len(body) == link_count or (is_mirrored and len(body) == 2 * link_count)
        if vertices_fit and links_fit:
            return True
    return False


def _is_square_matrix(table: list[list[str]]) -> bool:
    """Whether the table is a square of numbers, at least 3 × 3, that is unlikely to be a list of links."""
    size = len(table)
    if size < 3 or any(len(cells) != size for cells in table):
        return False
    if not all(is_number(cell) or cell in ("", "-") for cells in table for cell in cells):
        return False
    if size > 4:
        return True
    # Three or four links with weights can make a square too, so a small one needs more evidence.
    has_zero_diagonal = all(not cells[j].strip("0.e+-") for j, cells in enumerate(table))  # As in "0.0e+00"
    is_symmetric = table == [list(column) for column in zip(*table, strict=True)]
    return has_zero_diagonal or is_symmetric


def _is_labelled_matrix(table: list[list[str]]) -> bool:
    """Whether the first row and the first column list the same vertices, as the labels of a matrix."""
    first, *body = table
    row_labels = [cells[0] for cells in body]
    # The first row may or may not have a corner cell above the row labels.
    if len(body) < 2 or row_labels not in (first, first[1:]):
        return False
    if any(len(cells) > len(body) + 1 for cells in body):
        return False
    if len(first) > 2 and not first[0]:  # The corner is blank.
        return True
    return len(body) > 2 and all(is_number(cell) for cells in body for cell in cells[1:] if cell)


def _is_binary_matrix(table: list[list[str]]) -> bool:
    """Whether the table holds only zeros and ones, in several rows and more than two columns."""
    is_binary = all(_BINARY_ENTRY.fullmatch(cell) for cells in table for cell in cells)
    return is_binary and len(table) > 1 and max(map(len, table)) > 2


def refuse_matrix(rows: list[Row]) -> None:
    """Raise InputError if the rows look like an adjacency or incidence matrix."""
    table = [cells for _, cells in rows]
    if (
        _is_labelled_matrix(table)
        or _is_binary_matrix(table)
        or _is_square_matrix(table)
        or _is_square_matrix(table[1:])  # Only the columns have labels.
        or _is_square_matrix([cells[1:] for cells in table])  # Only the rows have labels.
    ):
        line, _ = rows[0]
        raise InputError(
            f"line {line}: this looks like an adjacency or incidence matrix, which is not read; "
            f"save it as Matrix Market, or {_EDGE_LIST_OR_FORMAT_ADVICE}"
        )


def _refuse_other_notation(rows: list[Row]) -> None:
    """Refuse a row that does not start with two plain names of vertices."""
    vertices = vertex_names(rows)
    for line, cells in rows:
        if len(cells) == 1:
            raise InputError(
                f"line {line}: {cells[0][:40]!r} is not an edge, but may be a title, a count, or a vertex of "
                f"an adjacency list; {EDGE_LIST_ADVICE}"
            )
        if re.search(r":( |$)", cells[0]) or _ARROW.fullmatch(cells[1]):  # As in "a: b c" or "a -> b"
            raise InputError(
                f"line {line}: an adjacency list with colons or arrows is not read; "
                f"{_EDGE_LIST_OR_FORMAT_ADVICE}"
            )
        for cell in cells[:2]:
            if any(cell.count(opening) != cell.count(closing) for opening, closing in ("()", "[]", "{}")):
                raise InputError(
                    f"line {line}: {cell[:40]!r} is a name cut at a space or a comma; quote the names"
                )
            words = re.split(r"[\s,;|]+", cell)
            if len(words) > 1 and all(word in vertices or is_whole_number(word) for word in words):
                raise InputError(
                    f"line {line}: {cell[:40]!r} looks like several vertices, as in an adjacency list, "
                    f"which is not read; {_EDGE_LIST_OR_FORMAT_ADVICE}"
                )


def _is_metis(vertex_count: int, link_count: int, body: list[list[str]]) -> bool:
    """Whether the body fits these counts in the METIS format, where line j lists vertex j's neighbours."""
    # An isolated vertex has a blank line, which is not among the rows.
    if not 1 < len(body) <= vertex_count:
        return False
    # Each link is listed from both ends, so a vertex is named as often as its own line is long.
    mentions = Counter(cell for cells in body for cell in cells)
    return mentions.total() == 2 * link_count and sorted(mentions.values()) == sorted(map(len, body))


def _refuse_line_of_counts(rows: list[Row]) -> None:
    """Refuse a first row of whole numbers that may be counts and not a link."""
    line, first = rows[0]
    if len(first) < 2 or not _all_whole(first):
        return
    body = [cells for _, cells in rows[1:]]
    if not could_start_with_counts(rows) and _is_metis(int(first[0]), int(first[1]), body):
        raise InputError(
            f"line {line}: this looks like a METIS adjacency list, which is not read; "
            f"{_EDGE_LIST_OR_FORMAT_ADVICE}"
        )
    # Even counts that are wrong stand out, if all the other rows are wider or hold no whole numbers.
    body_is_wider = len(first) == 2 and all(len(cells) > 2 for cells in body)
    body_has_only_names = not any(is_whole_number(cell) for cells in body for cell in cells)
    stands_out = len(body) > 1 and (body_is_wider or body_has_only_names)
    if stands_out or could_start_with_counts(rows, either_order=True):
        raise InputError(
            f"line {line}: {' '.join(first)!r} could be the counts of vertices and links, or a link; "
            "give --format counted if it is the counts, or --format edges if it is a link"
        )


def _extra_cells_may_be_vertices(table: list[list[str]], vertices: set[str], space_separated: bool) -> bool:
    """Whether the cells after the second could be vertices, or pieces of names, and not a link's attributes.

    `vertices` holds the cells of the first two columns. An adjacency list has one row for each vertex, so
    its first cells are distinct, and its rows usually differ in length.
    """
    extra_cells = [cell for cells in table for cell in cells[2:] if cell]
    extra_words = {cell for cell in extra_cells if not is_number(cell)}
    first_column = [cells[0] for cells in table]
    is_rectangular = len(set(map(len, table))) == 1

    if extra_words and not _all_whole(vertices):  # The vertices have names, and words follow them.
        if extra_words & vertices:
            return True
        # The words are attributes, as in "a b red" and "b c blue", if the first two columns share a vertex.
        if is_rectangular and not {cells[1] for cells in table}.isdisjoint(first_column):
            return False
        return space_separated or _all_distinct(first_column)

    # Otherwise the extra cells can be vertices only if they are whole numbers, as some of the vertices are.
    if not extra_cells or not _all_whole(extra_cells) or not any(map(is_whole_number, vertices)):
        return False
    if not _all_distinct(first_column):
        return False
    if not is_rectangular:
        return True
    # A rectangle is more likely to be links with weights, unless it is a complete and valid adjacency list.
    every_vertex_has_a_row = set(first_column) >= vertices.union(extra_cells)
    return every_vertex_has_a_row and all(map(_all_distinct, table))


def _third_column_may_be_an_end(table: list[list[str]]) -> bool:
    """Whether the first or the second column could be an id, a tag or a weight, and the third an end."""
    if len(table) < 2 or not all(len(cells) > 2 and is_whole_number(cells[2]) for cells in table):
        return False
    first, second, third = ([cells[j] for cells in table] for j in range(3))
    if _all_whole(first) != _all_whole(second):
        # A column with no whole number, beside two columns of them, is a tag or a weight, as in "e 1 2".
        other_column = second if _all_whole(first) else first
        return not any(map(is_whole_number, other_column))

    # The remaining case is a first column of ids, which are distinct whole numbers.
    if not _all_whole(first) or not _all_distinct(first):
        return False
    start = int(first[0])
    is_consecutive = list(map(int, first)) == list(range(start, start + len(first)))
    if is_consecutive and first[0] in ("0", "1"):
        # These look like row numbers. But a path with weights, "1 2 w" and "2 3 w", also counts up.
        first_two_form_path = second[:-1] == first[1:]
        next_two_form_path = third[:-1] == second[1:]
        is_weighted_path = first_two_form_path and not next_two_form_path and len(table[0]) == 3
        return not is_weighted_path
    # Ids do not come again as vertices, whereas two columns of ends usually share some.
    ids_are_separate = set(first).isdisjoint(second + third)
    return ids_are_separate and (is_consecutive or not set(second).isdisjoint(third))


def possible_header_notes(rows: list[Row], space_separated: bool) -> list[str]:
    """A note if the first row, which is read as a link, could be a header with unknown titles."""
    (line, first), *body = rows
    is_unlike_body = len(body) > 1 and not any(map(is_number, first)) and vertex_names(body).isdisjoint(first)
    is_pandas_default = first == ["0", "1"] and not space_separated  # pandas numbers untitled columns.
    if is_unlike_body or is_pandas_default:
        return [f"line {line} is read as a link; if it is a header, call the columns source and target"]
    return []


def refuse_lookalikes(rows: list[Row], space_separated: bool) -> None:
    """Raise InputError if the rows may not be an edge list. Matrices are left to `refuse_matrix`.

    `space_separated` says that the cells were split at spaces, which may have cut a name in two.
    """
    _refuse_line_of_counts(rows)
    _refuse_other_notation(rows)
    table = [cells for _, cells in rows]
    first_long_line = next((line for line, cells in rows if len(cells) > 2), None)
    if first_long_line is None:
        return
    if _extra_cells_may_be_vertices(table, vertex_names(rows), space_separated):
        raise InputError(
            f"line {first_long_line} has more than two cells that could be vertices: an adjacency list, "
            f"names that hold spaces, or links behind an id; {_EDGE_LIST_OR_FORMAT_ADVICE}"
        )
    if _third_column_may_be_an_end(table):
        raise InputError(
            f"line {first_long_line}: one of the first two columns could be a link's id, tag or weight; "
            f"{_EDGE_LIST_OR_FORMAT_ADVICE}"
        )
