"""Reads DIMACS and Matrix Market files, in which the vertices are 1 to n and one line declares the counts.

A *link* is an edge of the graph. A DIMACS file has a problem line such as "p edge 4 2", with the counts of
vertices and links, and then a line such as "e 1 2" for each link. A Matrix Market file holds the adjacency
matrix: a banner line, a line of sizes, and then a line for each entry.
"""

import io
import re
from typing import NamedTuple

from banditplan_base.errors import InputError
from reductions.sources.listing import GraphListing, Link, count_with_noun, parser_errors_as_input_errors
from reductions.sources.rows import Row

#: For each DIMACS problem, the letter that starts a link's line: "e" for an edge, and "a" for a directed arc.
_DIMACS_LINK_LETTERS = {
    **dict.fromkeys(("edge", "edges", "col", "clq"), "e"),
    **dict.fromkeys(("sp", "max", "min", "asn"), "a"),
}
#: For each type of Matrix Market entry, how many numbers make its value.
_NUMBERS_PER_VALUE = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
#: The first line of a Matrix Market file, in lower case. Its groups are the fields of `_Banner`.
_BANNER = re.compile(
    rf"%+matrixmarket matrix (coordinate|array) ({'|'.join(_NUMBERS_PER_VALUE)}) "
    r"(general|(?:skew-)?symmetric|hermitian)"
)
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


def _split_lines(text: str, comment_pattern: str) -> list[Row]:
    """The number and the words of each line that is neither blank nor a comment."""
    lines = ((line, content.split()) for line, content in enumerate(text.split("\n"), 1))
    return [(line, words) for line, words in lines if words and not re.match(comment_pattern, words[0])]


def _parse_whole_numbers(line: int, words: list[str], count: int, meaning: str) -> list[int]:
    """The words as exactly `count` whole numbers. `meaning` tells the user what they should have been."""
    if len(words) != count or not all(re.fullmatch("[0-9]{1,12}", word) for word in words):
        raise InputError(
            f"line {line}: {' '.join(words)[:40]!r} is not {meaning}; give {count} whole numbers there"
        )
    return list(map(int, words))


def _parse_link(line: int, words: list[str], vertex_count: int) -> Link:
    """The link between the first two words. Raises InputError unless both are the numbers of vertices."""
    u, v = _parse_whole_numbers(line, words[:2], 2, "a link")
    if not 1 <= min(u, v) <= max(u, v) <= vertex_count:
        raise InputError(
            f"line {line}: the link {u} {v} leaves the vertices 1 to {vertex_count}; correct it, or the count"
        )
    return u, v, {}


def _wrong_count_error(line: int, declared: int, actual: int, noun: str) -> InputError:
    return InputError(
        f"line {line} announces {declared:,} {noun}, but the file has {actual:,}; "
        "correct the count, or see whether the file was cut short"
    )


def _is_mirrored(links: list[Link]) -> bool:
    """Whether every link is also listed from its other end."""
    end_pairs = {link[:2] for link in links}
    return all((v, u) in end_pairs for u, v in end_pairs)


def from_dimacs(text: str) -> GraphListing:
    lines = _split_lines(text, comment_pattern=r"c\b|[#%]")
    problem_line, problem_words = lines[0] if lines else (1, [])
    if len(problem_words) < 2:
        raise InputError("line 1: DIMACS 'p ' is not read; give a 'p edge' or 'p sp' file")
    _, problem, *counts = problem_words
    link_letter = _DIMACS_LINK_LETTERS.get(problem.lower())
    if link_letter is None:
        raise InputError(
            f"line {problem_line}: DIMACS 'p {problem[:20]}' is not read; give a 'p edge' or 'p sp' file"
        )
    vertex_count, link_count = _parse_whole_numbers(
        problem_line, counts, 2, "the counts of vertices and links"
    )
    links = []
    for line, (letter, *words) in lines[1:]:
        if letter == link_letter:
            links.append(_parse_link(line, words, vertex_count))
        elif letter != "n":  # An "n" line gives a vertex's weight or supply, which is ignored.
            raise InputError(
                f"line {line}: {letter[:20]!r} starts no link of DIMACS 'p {problem}'; "
                f"write '{link_letter} 1 2'"
            )
    # A file that lists each link from both ends may count it once.
    count_fits = len(links) == link_count or (len(links) == 2 * link_count and _is_mirrored(links))
    if not count_fits:
        raise _wrong_count_error(problem_line, link_count, len(links), "links")
    listing = GraphListing("DIMACS", links, directed=link_letter == "a")
    listing.declare_numbered_vertices(vertex_count)
    return listing


class _Banner(NamedTuple):
    """What the first line of a Matrix Market file declares."""

    #: "coordinate" gives each entry with its row and column. "array" gives the values alone, in order.
    layout: str
    value_type: str
    #: Unless this is "general", the file holds only one triangle of the matrix.
    symmetry: str

    @property
    def is_sparse(self) -> bool:
        return self.layout == "coordinate"

    @property
    def is_general(self) -> bool:
        return self.symmetry == "general"

    def dense_entry_count(self, size: int) -> int:
        """The number of entries that the layout "array" lists for a size × size matrix."""
        if self.is_general:
            return size**2
        if self.symmetry == "skew-symmetric":  # The diagonal is 0, and is left out.
            return size * (size - 1) // 2
        return size * (size + 1) // 2


def _parse_banner(text: str) -> _Banner | None:
    """The file's banner, or None if it is not valid."""
    first_line = text.lstrip().partition("\n")[0]
    match = _BANNER.fullmatch(" ".join(first_line.lower().split()))
    if not match or match.group(1, 2) == ("array", "pattern"):  # Such entries would hold nothing at all.
        return None
    return _Banner(*match.groups())


def _check_matrix(banner: _Banner, lines: list[Row]) -> int:
    """Validate the line of sizes and the entries below it, and return the number of vertices.

    This is not left to SciPy, which allocates memory by the declared count and skips what it cannot read at
    the end of a line.
    """
    (size_line, size_words), *entries = lines
    # The sizes are the rows and the columns; and in a sparse matrix, the number of entries.
    sizes = _parse_whole_numbers(size_line, size_words, 3 if banner.is_sparse else 2, "the matrix's sizes")
    rows, columns = sizes[:2]
    if rows != columns or rows == 0:
        raise InputError(
            f"line {size_line}: a {rows} × {columns} matrix is no adjacency matrix; give a square one"
        )
    entry_count = sizes[2] if banner.is_sparse else banner.dense_entry_count(rows)
    if entry_count != len(entries):
        raise _wrong_count_error(size_line, entry_count, len(entries), "entries")
    width = _NUMBERS_PER_VALUE[banner.value_type]
    if banner.is_sparse:
        width += 2  # An entry starts with its row and its column.
    for line, words in entries:
        if len(words) != width or not all(map(_NUMBER.fullmatch, words)):
            raise InputError(
                f"line {line} is no entry of this matrix; give {count_with_noun(width, 'number')} there"
            )
        if banner.is_sparse:
            _parse_link(line, words, vertex_count=rows)
    return rows


def _text_for_scipy(banner: _Banner, lines: list[Row]) -> str:
    """The matrix in a plain form that SciPy reads as we need: with real values, and no leading plus signs."""
    value_type = "real" if banner.value_type == "integer" else banner.value_type
    # As "general", a sparse matrix comes back just as it is listed, without the entries' mirror images.
    symmetry = "general" if banner.is_sparse else banner.symmetry
    body = "".join(" ".join(word.lstrip("+") for word in words) + "\n" for _, words in lines)
    return f"%%MatrixMarket matrix {banner.layout} {value_type} {symmetry}\n{body}"


def from_matrix_market(text: str) -> GraphListing:
    """Read each entry other than zero as a link from its row to its column."""
    import scipy.io
    import scipy.sparse

    banner = _parse_banner(text)
    lines = _split_lines(text, comment_pattern="%")
    if banner is None or not lines:
        raise InputError(
            "line 1: this Matrix Market file is not read; "
            "start with a line such as '%%MatrixMarket matrix coordinate pattern symmetric', then the sizes"
        )
    vertex_count = _check_matrix(banner, lines)
    with parser_errors_as_input_errors("Matrix Market"):
        matrix = scipy.sparse.coo_array(scipy.io.mmread(io.StringIO(_text_for_scipy(banner, lines))))
    values = matrix.data.tolist()
    # SciPy fills in both triangles of a dense symmetric matrix, but the file lists only the lower one.
    lower_triangle_only = not banner.is_sparse and not banner.is_general
    links: list[Link] = [
        (row + 1, column + 1, {})
        for row, column, value in zip(matrix.row.tolist(), matrix.col.tolist(), values, strict=True)
        if value != 0 and (row >= column or not lower_triangle_only)
    ]
    listing = GraphListing("Matrix Market", links, directed=None if banner.is_general else False)
    if banner.is_general and not _is_mirrored(links):
        listing.direction_hint = "the matrix is not symmetric"
    if any(value != 1 for value in values):
        listing.notes.append("an entry is one link whatever its value, and a zero is none")
    listing.declare_numbered_vertices(vertex_count)
    return listing
