"""Reads a graph file as a NetworkX graph, detecting the format from the file's content.

Each format's reader returns a `GraphListing`, which holds the *links* (edges) just as the file writes them.
Text that fits no other format is read as an edge list. That would accept almost anything, so some formats
that are not supported are recognised too, in order to refuse them by name.
"""

import re
import warnings
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.files.tables.splitting import grids_of
from planning.files.text.source import Location, decode, is_workbook, prefix_errors_with, read_bytes
from planning.model.inputs.names import look_up
from reductions.sources import edge_lists, networkx_formats, numbered, sndlib
from reductions.sources.listing import GraphListing, count_with_noun, distinct_links, to_networkx
from reductions.sources.pairs import ambiguous_name_notes
from reductions.sources.pairs import pairs_of as pairs_of  # The package exports it from here.
from reductions.sources.xml_text import parse_xml

_UNSUPPORTED_ADVICE = "save the graph as an edge list, GraphML or GML"
#: For each format that is not read, a pattern that matches the start of such a file.
_UNSUPPORTED_FORMATS = {
    "a Pajek file": r"\*(network|vertices|edges|arcs)\b",
    # Any comments, and then a line such as "strict digraph name {"
    "a Graphviz DOT file": r'(?s:/\*.*?\*/\s*|//[^\n]*\n\s*)*+(strict\s+)?(di)?graph\b\s*("[^"]*"|\w*)\s*\{',
    "a LEDA file": r"LEDA\.GRAPH",
    "a SteinLib file": r"33D32945|SECTION\s+(Comment|Graph)\b",
    "a TSPLIB file": r"(NAME|TYPE|COMMENT|DIMENSION) *:(?s:.*)_SECTION",
    "a UCINET DL file": r"dl(\s*\n|[\s,]+n\w?\s*=)",
    "a GDF file": r"nodedef>",
    "a Tulip file": r"\(tlp\b",
    # The format's header, or a file that is a single word of the characters from ? to ~
    "a graph6 or sparse6 file": r">>(di)?(graph|sparse)6<<|[:&]?(?-i:[?-~])++\s*\Z",
}
#: The blank lines and the comments, which start with # or %, at the top of a file.
_LEADING_COMMENTS = re.compile(r"\A(\s*+[#%].*)*+\s*")
#: A line that opens a section of SNDlib's native format, such as "NODES (".
_SNDLIB_SECTION = re.compile(r"^ *(NODES|LINKS) *\(\s*$", re.MULTILINE)
#: The start of a JSON object, or of a JSON list as opposed to a name in brackets.
_JSON_START = re.compile(r'\{|\[\s*[]["{\d]')
#: GML's "graph [", at the start of a line or after a Creator or Version entry.
_GML_GRAPH = re.compile(r"^(?:(?:Creator|Version) .*?|[ \t]*)\bgraph\s*\[", re.MULTILINE)
#: Any comments, and then a DIMACS problem line such as "p edge 4 2".
_DIMACS_START = re.compile(r"(?:(?:c\b|[#%]).*\n\s*)*+p[ \t]+[a-zA-Z]+[ \t]+\d+[ \t]+\d")


class GraphWithNotes(NamedTuple):
    """A NetworkX graph that was read from a file, and what to tell the user about it."""

    graph: Any
    #: The format and the size, such as "GML: 3 vertices, 2 links (undirected)".
    summary: str
    #: Remarks on what was ignored or guessed.
    notes: list[str]
    #: The note on links that the file lists more than once, or "" if there are none.
    repeats_note: str
    #: The note on a sheet's hidden cells or its footnote, or "" if there is none.
    sheet_note: str


def _read_xml(data: bytes) -> GraphListing:
    root = parse_xml(data)
    tag = root.tag.rpartition("}")[2]  # ElementTree writes a tag as "{namespace}name".
    if tag == "graphml":
        return networkx_formats.from_graphml(root)
    if tag == "network" and root.find("{*}networkStructure") is not None:
        return sndlib.from_xml(root)
    name = {"gexf": "GEXF", "gxl": "GXL"}.get(tag, f"XML with the root <{tag[:30]}>")
    raise InputError(f"this is {name}, which is not read; {_UNSUPPORTED_ADVICE}")


def _read_listing(data: bytes, format: str | None) -> GraphListing:
    """Detect the file's format, and call its reader. If the user gives a `format`, it is an edge list."""
    if is_workbook(data):
        first, *others = grids_of(data)  # There is a grid for each sheet that holds cells.
        if others:
            raise InputError(f"the sheets {first.sheet!r} and {others[0].sheet!r} both hold cells; keep one")
        return edge_lists.from_sheet(first, format)
    # XML is recognised before it is decoded, because it may declare an encoding that `decode` refuses.
    if not format and re.match(rb"\s*<\?xml", data):
        return _read_xml(data)
    text = re.sub(r"\r\n?", "\n", decode(data))
    if format:
        return edge_lists.from_text(text, format)
    if re.match(r"\s*%+MatrixMarket", text, re.IGNORECASE):
        return numbered.from_matrix_market(text)
    content = _LEADING_COMMENTS.sub("", text)
    if content.startswith("?SNDlib") or _SNDLIB_SECTION.search(text):
        return sndlib.from_native(text)
    for name, pattern in _UNSUPPORTED_FORMATS.items():
        if re.match(pattern, content, re.IGNORECASE):
            raise InputError(f"this looks like {name}, which is not read; {_UNSUPPORTED_ADVICE}")
    if _JSON_START.match(content):
        return networkx_formats.from_node_link(text)
    if content.startswith("<"):
        return _read_xml(data)
    if _GML_GRAPH.search(text):
        return networkx_formats.from_gml(text)
    if _DIMACS_START.match(content):
        return numbered.from_dimacs(text)
    return edge_lists.from_text(text, None)


def _summary(graph: Any, format_name: str) -> str:
    end_pairs = [edge if graph.is_directed() else frozenset(edge) for edge in graph.edges()]
    parallel = len(end_pairs) - len(set(end_pairs))
    loops = sum(u == v for u, v in graph.edges())
    details = ["directed" if graph.is_directed() else "undirected"]
    if parallel:
        details.append(f"{parallel:,} parallel")
    if loops:
        details.append(count_with_noun(loops, "loop"))
    vertices = count_with_noun(len(graph), "vertex", "vertices")
    links = count_with_noun(len(end_pairs), "link")
    return f"{format_name}: {vertices}, {links} ({', '.join(details)})"


def read_graph_with_notes(
    path: Location, *, directed: bool = False, keep_both: bool = False, format: str | None = None
) -> GraphWithNotes:
    """Like `read_graph`, but also return the summary and the notes that the command line prints."""
    if format is not None:
        look_up(dict.fromkeys(edge_lists.FORMATS), format, "graph format")  # This refuses an unknown format.
    with prefix_errors_with(path):  # Errors start with the file's name.
        listing = _read_listing(read_bytes(path), format)
        if not listing.links:
            raise InputError("the graph has no edges; add some")
        if directed and listing.directed is False:
            raise InputError("the file says that the graph is undirected; drop --directed")
    notes = listing.notes
    if listing.direction_hint and not directed:
        notes.append(
            with_python_names(
                f"{listing.direction_hint}, but links are read as undirected; --directed makes them one-way"
            )
        )
    directed = directed or bool(listing.directed)
    links, repeats_note = distinct_links(listing, directed, keep_both)
    graph = to_networkx(listing, links, directed)
    notes += ambiguous_name_notes(graph)
    return GraphWithNotes(graph, _summary(graph, listing.format), notes, repeats_note, listing.sheet_note)


def read_graph(
    path: Location, *, directed: bool = False, keep_both: bool = False, format: str | None = None
) -> Any:
    r"""Read a graph from a file, whose format is told from its content.

    Parameters
    ----------
    path : path
        An edge list, a CSV, TSV or xlsx table, or a file in DIMACS, Matrix Market, GML, GraphML, node-link
        JSON or SNDlib format.
    directed : bool, default False
        Whether links are one-way, in a file that does not say.
    keep_both : bool, default False
        Whether a link that is listed from both ends counts twice. Otherwise it counts once, with a warning.
    format : {"edges", "counted"}, optional
        Settles a list that could be read in two ways. With "edges", each line is a link. With "counted", the
        first line holds the counts of vertices and links.

    Returns
    -------
    NetworkX graph
        Ready for :class:`DisjointPaths`. :func:`pairs_of` gives any demands that the file holds.

    Raises
    ------
    InputError
        If the file cannot be read, is in another format, or needs `format`.

    Examples
    --------
    >>> import pathlib, tempfile, reductions
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "roads.csv")
    ...     _ = path.write_text("from,to\nHarbour,Hill\nHill,Mill\n")
    ...     list(reductions.read_graph(path).edges())
    [('Harbour', 'Hill'), ('Hill', 'Mill')]
    """
    result = read_graph_with_notes(path, directed=directed, keep_both=keep_both, format=format)
    for note in filter(None, (result.repeats_note, result.sheet_note)):
        warnings.warn(note, stacklevel=2)
    return result.graph
