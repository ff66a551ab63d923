"""Graph files: edge lists, GraphML, GML and node-link JSON, with the pairs to join."""

import csv
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from planning.files.json_text import parse_json
from planning.files.source import Location, decode, naming, read_bytes
from planning.model.fields import as_edge
from planning.model.names import look_up
from relaxations.arrays import InputError

_HEADERS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("tail", "head"),
    ("node1", "node2"),
)


def _edge_list(text: str, graph: Any) -> Any:
    """Two vertices to a line, split by commas, semicolons, tabs or spaces; the rest of a line is ignored."""
    lines = [(line, content.strip()) for line, content in enumerate(text.splitlines(), 1)]
    lines = [
        (line, content)
        for line, content in lines
        if content.strip(",; \t") and not content.startswith(("#", "%", "sep="))
    ]
    first = lines[0][1].partition("{")[0] if lines else ""
    delimiter = next((mark for mark in "\t;," if mark in first), " ")
    columns = [0, 1]
    for index, (line, content) in enumerate(lines):
        spaced = content.replace("\t", " ") if delimiter == " " else content.lstrip(delimiter)
        cells = [
            cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        ]
        titles = [cell.casefold() for cell in cells]
        if index == 0 and (header := next((pair for pair in _HEADERS if set(pair) <= set(titles)), None)):
            columns = [titles.index(title) for title in header]
        elif len(cells) > max(columns) and all(cells[j] for j in columns):
            graph.add_edge(*(cells[j] for j in columns))
        else:
            raise InputError(f"line {line}: {content[:40]!r} is not an edge; give two vertices to a line")
    return graph


def _node_link(data: Any) -> Any:
    import networkx

    if not isinstance(data, dict) or "nodes" not in data or not {"edges", "links"} & data.keys():
        raise InputError("the JSON is not a node-link graph; give the keys 'nodes' and 'edges' (or 'links')")
    graph = networkx.node_link_graph(data, edges="edges" if "edges" in data else "links")
    graph.graph = dict(graph.graph or {})
    return graph


def _parsed(text: str, directed: bool) -> Any:
    import networkx

    if text.lstrip().startswith("{"):
        return _node_link(parse_json(text))
    if text.lstrip().startswith("<"):
        return networkx.parse_graphml(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    if re.search(r"^\s*graph\s*\[", text, re.MULTILINE):
        try:
            return networkx.parse_gml(text)
        except networkx.NetworkXError:  # Labels may be missing or repeated.
            return networkx.parse_gml(text, label="id")
    return _edge_list(text, networkx.MultiDiGraph() if directed else networkx.MultiGraph())


def read_graph(path: Location, *, directed: bool = False) -> Any:
    """A NetworkX graph. The format is told from the content; only an edge list needs `directed`."""
    with naming(path):
        text = decode(read_bytes(path))
        try:
            graph = _parsed(text, directed)
        except InputError:
            raise
        except Exception as error:  # NetworkX lets through whatever its parsers raise.
            raise InputError(
                f"not a readable graph ({type(error).__name__}: {str(error)[:100]}); mend the file"
            ) from None
        if not graph.number_of_edges():
            raise InputError("the graph has no edges; add some")
        if directed and not graph.is_directed():
            raise InputError("the file says that the graph is undirected; drop --directed")
        return graph


def pairs_of(graph: Any, given: Iterable[Sequence[Any]] | None = None) -> list[tuple[Hashable, Hashable]]:
    """The given pairs, or else the graph's demands, as its own vertices. A vertex goes by id or by name."""
    vertices = {str(facts["name"]): node for node, facts in graph.nodes(data=True) if "name" in facts}
    vertices |= {str(node): node for node in graph}
    if given is None:
        demands = graph.graph.get("demands") or []
        if isinstance(demands, dict) and all(
            isinstance(targets, dict | list) for targets in demands.values()
        ):
            demands = [(source, target) for source, targets in demands.items() for target in targets]
        if not demands or not isinstance(demands, list):
            raise InputError("the graph holds no demands; give pairs such as --pairs a:b,c:d")
        given = demands
    pairs = [as_edge(pair, f"pair {j}") for j, pair in enumerate(given, 1)]
    return [(look_up(vertices, str(s), "vertex"), look_up(vertices, str(t), "vertex")) for s, t in pairs]
