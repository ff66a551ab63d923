"""DIMACS and Matrix Market: the vertices are 1 to n, and a line gives the counts."""

import io
import re

from banditplan_base.errors import InputError
from reductions.sources.listing import Link, Listing, counted, library_faults

#: For each DIMACS problem, the word that starts a link's line.
_PROBLEMS = dict.fromkeys(("edge", "edges", "col", "clq"), "e") | dict.fromkeys(
    ("sp", "max", "min", "asn"), "a"
)
_VALUES = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
_BANNER = re.compile(
    rf"%+matrixmarket matrix (coordinate|array) ({'|'.join(_VALUES)}) "
    r"(general|(?:skew-)?symmetric|hermitian)"
)
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


def _lines(text: str, comment: str) -> list[tuple[int, list[str]]]:
    lines = ((line, content.split()) for line, content in enumerate(text.split("\n"), 1))
    return [(line, words) for line, words in lines if words and not re.match(comment, words[0])]


def _whole(line: int, words: list[str], size: int, form: str) -> list[int]:
    if len(words) != size or not all(re.fullmatch("[0-9]{1,12}", word) for word in words):
        raise InputError(
            f"line {line}: {' '.join(words)[:40]!r} is not {form}; give {size} whole numbers there"
        )
    return list(map(int, words))


def _link(line: int, words: list[str], count: int) -> Link:
    u, v = _whole(line, words[:2], 2, "a link")
    if not 1 <= min(u, v) <= max(u, v) <= count:
        raise InputError(
            f"line {line}: the link {u} {v} leaves the vertices 1 to {count}; correct it, or the count"
        )
    return u, v, {}


def _miscounted(line: int, declared: int, found: int, what: str) -> InputError:
    return InputError(
        f"line {line} announces {declared:,} {what}, but the file has {found:,}; "
        "correct the count, or see whether the file was cut short"
    )


def from_dimacs(text: str) -> Listing:
    lines = _lines(text, r"c\b|[#%]")
    first, (_, problem, *counts) = lines[0] if lines and len(lines[0][1]) > 1 else (1, ["p", ""])
    if (mark := _PROBLEMS.get(problem.lower())) is None:
        raise InputError(
            f"line {first}: DIMACS 'p {problem[:20]}' is not read; give a 'p edge' or 'p sp' file"
        )
    count, declared = _whole(first, counts, 2, "the counts of vertices and links")
    links = []
    for line, (kind, *words) in lines[1:]:
        if kind == mark:
            links.append(_link(line, words, count))
        elif kind != "n":  # A vertex's weight or supply
            raise InputError(
                f"line {line}: {kind[:20]!r} starts no link of DIMACS 'p {problem}'; write '{mark} 1 2'"
            )
    ends = {link[:2] for link in links}
    # A file that lists each link from both ends may count it once.
    if len(links) != declared and not (len(links) == 2 * declared and all((v, u) in ends for u, v in ends)):
        raise _miscounted(first, declared, len(links), "links")
    listing = Listing("DIMACS", links, directed=mark == "a")
    listing.number_vertices(count)
    return listing


def from_matrix_market(text: str) -> Listing:
    """Each entry other than zero is a link from its row to its column."""
    import scipy.io
    import scipy.sparse

    banner = _BANNER.fullmatch(" ".join(text.lstrip().partition("\n")[0].lower().split()))
    lines = _lines(text, "%")
    if not banner or not lines or banner.group(1, 2) == ("array", "pattern"):
        raise InputError(
            "line 1: this Matrix Market file is not read; "
            "start with a line such as '%%MatrixMarket matrix coordinate pattern symmetric', then the sizes"
        )
    (layout, field, symmetry), (first, sizes), entries = banner.groups(), lines[0], lines[1:]
    sparse, general = layout == "coordinate", symmetry == "general"
    count, columns, *given = _whole(first, sizes, 2 + sparse, "the matrix's sizes")
    if count != columns or not count:
        raise InputError(
            f"line {first}: a {count} × {columns} matrix is no adjacency matrix; give a square one"
        )
    triangle = count * (count + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    declared = given[0] if sparse else count**2 if general else triangle
    # SciPy allocates by the declared count, and passes over what it cannot read at the end of a line.
    if declared != len(entries):
        raise _miscounted(first, declared, len(entries), "entries")
    width = 2 * sparse + _VALUES[field]
    for line, words in entries:
        if len(words) != width or not all(map(_NUMBER.fullmatch, words)):
            raise InputError(f"line {line} is no entry of this matrix; give {counted(width, 'number')} there")
        if sparse:
            _link(line, words, count)
    # As `general`, the entries come back as they are listed, without their mirror images.
    kind = f"{field.replace('integer', 'real')} {'general' if sparse else symmetry}"
    head = f"%%MatrixMarket matrix {layout} {kind}"
    body = "".join(" ".join(word.lstrip("+") for word in words) + "\n" for _, words in lines)
    with library_faults("Matrix Market"):
        matrix = scipy.sparse.coo_array(scipy.io.mmread(io.StringIO(f"{head}\n{body}")))
    cells = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    links: list[Link] = [
        (u + 1, v + 1, {}) for u, v, value in cells if value and (sparse or general or u >= v)
    ]
    listing = Listing("Matrix Market", links, directed=None if general else False)
    ends = {link[:2] for link in links}
    if general and any((v, u) not in ends for u, v in ends):
        listing.one_way = "the matrix is not symmetric"
    if not set(matrix.data.tolist()) <= {1}:
        listing.notes.append("an entry is one link whatever its value, and a zero is none")
    listing.number_vertices(count)
    return listing
