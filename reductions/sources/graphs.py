"""Graph files: which format a file is in, and the graph that it holds."""

import re
import warnings
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.grids import grids_of
from planning.files.text.source import Location, decode, is_workbook, naming, read_bytes
from planning.model.inputs.names import look_up
from reductions.sources import edge_lists, networkx_formats, numbered, sndlib
from reductions.sources.listing import Listing, as_graph, counted, distinct_links
from reductions.sources.pairs import naming_notes
from reductions.sources.pairs import pairs_of as pairs_of
from reductions.sources.xml_text import parse_xml

_MEND = "save the graph as an edge list, GraphML or GML"
#: Formats that are not read, by how they start.
_FOREIGN = {
    "a Pajek file": r"\*(network|vertices|edges|arcs)\b",
    "a Graphviz DOT file": r'(?s:/\*.*?\*/\s*|//[^\n]*\n\s*)*+(strict\s+)?(di)?graph\b\s*("[^"]*"|\w*)\s*\{',
    "a LEDA file": r"LEDA\.GRAPH",
    "a SteinLib file": r"33D32945|SECTION\s+(Comment|Graph)\b",
    "a TSPLIB file": r"(NAME|TYPE|COMMENT|DIMENSION) *:(?s:.*)_SECTION",
    "a UCINET DL file": r"dl(\s*\n|[\s,]+n\w?\s*=)",
    "a GDF file": r"nodedef>",
    "a Tulip file": r"\(tlp\b",
    "a graph6 or sparse6 file": r">>(di)?(graph|sparse)6<<|[:&]?(?-i:[?-~])++\s*\Z",
}


class Reading(NamedTuple):
    """A graph, what was read in words, and what the user should know about it."""

    graph: Any
    summary: str
    notes: list[str]
    #: The note on links that the file lists more than once, if there is one.
    repeats: str


def _from_xml(data: bytes) -> Listing:
    root = parse_xml(data)
    kind = root.tag.rpartition("}")[2]
    if kind == "graphml":
        return networkx_formats.from_graphml(root)
    if kind == "network" and root.find("{*}networkStructure") is not None:
        return sndlib.from_xml(root)
    name = {"gexf": "GEXF", "gxl": "GXL"}.get(kind, f"XML with the root <{kind[:30]}>")
    raise InputError(f"this is {name}, which is not read; {_MEND}")


def _listing(data: bytes, format: str | None) -> Listing:
    if is_workbook(data):
        first, *others = grids_of(data)
        if others:
            raise InputError(f"the sheets {first.sheet!r} and {others[0].sheet!r} both hold cells; keep one")
        return edge_lists.from_sheet(first, format)
    if not format and re.match(rb"\s*<\?xml", data):  # It may declare an encoding that `decode` refuses.
        return _from_xml(data)
    text = re.sub(r"\r\n?", "\n", decode(data))
    if format:
        return edge_lists.from_text(text, format)
    start = re.sub(r"\A(\s*+[#%].*)*+\s*", "", text)
    if re.match(r"\s*%+MatrixMarket", text, re.IGNORECASE):
        return numbered.from_matrix_market(text)
    if start.startswith("?SNDlib") or re.search(r"^ *(NODES|LINKS) *\(\s*$", text, re.MULTILINE):
        return sndlib.from_native(text)
    for name, pattern in _FOREIGN.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(f"this looks like {name}, which is not read; {_MEND}")
    if re.match(r'\{|\[\s*[]["{\d]', start):
        return networkx_formats.from_node_link(text)
    if start.startswith("<"):
        return _from_xml(data)
    if re.search(r"^(?:(?:Creator|Version) .*?|[ \t]*)\bgraph\s*\[", text, re.MULTILINE):
        return networkx_formats.from_gml(text)
    if re.match(r"(?:(?:c\b|[#%]).*\n\s*)*+p[ \t]+[a-zA-Z]+[ \t]+\d+[ \t]+\d", start):
        return numbered.from_dimacs(text)
    return edge_lists.from_text(text, None)


def _summary(graph: Any, format: str) -> str:
    kind = "directed" if graph.is_directed() else "undirected"
    ends = [edge if graph.is_directed() else frozenset(edge) for edge in graph.edges()]
    parallel, loops = len(ends) - len(set(ends)), sum(u == v for u, v in graph.edges())
    among = [f"{parallel:,} parallel"] * bool(parallel) + [counted(loops, "loop")] * bool(loops)
    links = counted(len(ends), "link") + f" ({', '.join([kind, *among])})"
    return f"{format}: {counted(len(graph), 'vertex', 'vertices')}, {links}"


def graph_reading(
    path: Location, *, directed: bool = False, keep_both: bool = False, format: str | None = None
) -> Reading:
    """`read_graph`, with an account of what was read."""
    if format is not None:
        look_up(dict.fromkeys(edge_lists.FORMATS), format, "graph format")
    with naming(path):
        listing = _listing(read_bytes(path), format)
        if not listing.links:
            raise InputError("the graph has no edges; add some")
        if directed and listing.directed is False:
            raise InputError("the file says that the graph is undirected; drop --directed")
    notes = listing.notes
    if listing.one_way and not directed:
        notes.append(f"{listing.one_way}, but links are read as undirected; --directed makes them one-way")
    directed = directed or bool(listing.directed)
    links, repeats = distinct_links(listing, directed, keep_both)
    graph = as_graph(listing, links, directed)
    return Reading(graph, _summary(graph, listing.format), notes + naming_notes(graph), repeats)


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
    reading = graph_reading(path, directed=directed, keep_both=keep_both, format=format)
    if reading.repeats:
        warnings.warn(reading.repeats, stacklevel=2)
    return reading.graph
