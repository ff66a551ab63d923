"""Reads GML, GraphML and node-link JSON, with NetworkX's parsers.

Each file is first rewritten to declare a directed multigraph, and what it really declares is kept aside.
Otherwise NetworkX would refuse or merge parallel *links* (edges), and forget from which end a link is listed.
`listing.distinct_links` decides later which of them count, by the rules that `listing.RepeatRule` defines.
"""

import re
import warnings
from collections.abc import Hashable
from typing import Any
from xml.etree import ElementTree

from banditplan_base.errors import InputError
from planning.files.text.json_text import parse_json
from reductions.sources.listing import GraphListing, Link, RepeatRule, parser_errors_as_input_errors

#: GraphML's namespace, as ElementTree writes it in front of each tag.
_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"
#: This is put in front of the GML keys that NetworkX must not act on, so that they become plain attributes.
_HIDDEN_PREFIX = "as_written_"
#: The pieces of GML that are rewritten. Strings and comments are matched so that no key is seen inside them.
_GML_TOKEN = re.compile(
    r'(?P<string>"[^"]*")'
    r"|(?P<comment>#.*)"
    r"|(?P<graph_start>\bgraph\s*\[)"
    r'|\b(?P<key_to_hide>directed|multigraph|key)\b(?=\s+[-\d"])'
)
_MIXED_DIRECTIONS_MESSAGE = "some links are directed and others are not; make them all alike"
#: What each value of the key "multigraph" in node-link JSON means for repeated links.
_NODE_LINK_REPEAT_RULES: dict[bool | None, RepeatRule] = {None: "rows", True: "multigraph", False: "simple"}


def _gml_as_directed_multigraph(text: str) -> str:
    """Rewrite GML to declare a directed multigraph, with the file's own declarations and edge keys hidden."""
    graph_started = False

    def rewrite(match: re.Match[str]) -> str:
        nonlocal graph_started
        token = match[0]
        if match["string"]:
            # Put the string on one line. Its line breaks move behind it, so that lines keep their numbers.
            return re.sub(r"\s*\n\s*", " ", token) + "\n" * token.count("\n")
        if match["comment"]:
            return ""
        if match["key_to_hide"]:
            return _HIDDEN_PREFIX + token
        if graph_started:  # Only the first "graph [" is the graph itself.
            return token
        graph_started = True
        return token + " directed 1 multigraph 1 "

    return _GML_TOKEN.sub(rewrite, text)


def from_gml(text: str) -> GraphListing:
    """The vertices are named by their labels if all have distinct ones, and otherwise by their ids."""
    import networkx

    with parser_errors_as_input_errors("GML"):
        graph = networkx.parse_gml(_gml_as_directed_multigraph(text).split("\n"), label="id")
        directed = graph.graph.pop(_HIDDEN_PREFIX + "directed", 0)
        multigraph = graph.graph.pop(_HIDDEN_PREFIX + "multigraph", 0)
        labels = dict(graph.nodes(data="label"))
        use_labels = None not in labels.values() and len(set(map(str, labels.values()))) == len(graph)
        names = labels if use_labels else {vertex_id: vertex_id for vertex_id in graph}
        vertices = {names[vertex_id]: attributes for vertex_id, attributes in graph.nodes(data=True)}
    if directed not in (0, 1):
        raise InputError(f"'directed' is {directed!r}; write 0 or 1, once")
    if use_labels:  # The label has become the name, so the id takes its place among the attributes.
        for vertex_id, label in labels.items():
            vertices[label]["id"] = vertex_id
            del vertices[label]["label"]
    links: list[Link] = [
        (names[u], names[v], {key.removeprefix(_HIDDEN_PREFIX): value for key, value in attributes.items()})
        for u, v, attributes in graph.edges(data=True)
    ]
    if any(attributes.get("directed", directed) != directed for _, _, attributes in links):
        raise InputError(_MIXED_DIRECTIONS_MESSAGE)
    repeat_rule: RepeatRule = "multigraph" if multigraph else "records"
    return GraphListing(
        "GML", links, vertices, bool(directed), repeat_rule=repeat_rule, attributes=graph.graph
    )


def _top_graph(root: ElementTree.Element) -> ElementTree.Element:
    """The one top-level <graph>. Every tag that has no namespace is first put into GraphML's."""
    for element in root.iter():
        if not element.tag.startswith("{"):
            element.tag = _GRAPHML + element.tag
    top_graphs = root.findall(_GRAPHML + "graph")
    if len(top_graphs) != 1:
        raise InputError(f"the GraphML holds {len(top_graphs)} graphs in its namespace; give exactly one")
    return top_graphs[0]


def _flatten_as_directed(root: ElementTree.Element, top_graph: ElementTree.Element) -> bool:
    """Move the nodes and edges of nested graphs into the top one, and declare it directed.

    Returns whether the file's own edges are directed.
    """
    nodes_and_edges = []
    edge_directions = set()
    for graph in list(root.iter(_GRAPHML + "graph")):
        default = graph.get("edgedefault", top_graph.get("edgedefault", "undirected"))
        if default not in ("directed", "undirected"):
            raise InputError(f"edgedefault is {default[:30]!r}; write directed or undirected")
        for element in graph:
            if element.tag not in (_GRAPHML + "node", _GRAPHML + "edge"):
                continue
            nodes_and_edges.append(element)
            # yEd marks a group of nodes in this way, and NetworkX would then look for its nested graph.
            element.attrib.pop("yfiles.foldertype", None)
            if element.tag == _GRAPHML + "edge":
                declared = element.attrib.pop("directed", None)
                is_directed = default == "directed" if declared is None else declared.lower() in ("true", "1")
                edge_directions.add(is_directed)
        graph[:] = graph.findall(_GRAPHML + "data")  # Remove all its children but its attributes.
    if len(edge_directions) > 1:
        raise InputError(_MIXED_DIRECTIONS_MESSAGE)
    top_graph.extend(nodes_and_edges)
    top_graph.set("edgedefault", "directed")
    return True in edge_directions


def _check_graphml_ids(root: ElementTree.Element, edges: list[ElementTree.Element]) -> None:
    """Each node needs its own id. Each edge must join two of those ids, if the file declares any nodes."""
    node_ids = set()
    for number, node in enumerate(root.iter(_GRAPHML + "node"), 1):
        node_id = node.get("id")
        if node_id is None or node_id in node_ids:
            raise InputError(f"node {number} has no id, or that of an earlier node; give it its own")
        node_ids.add(node_id)
    for number, edge in enumerate(edges, 1):
        for role in ("source", "target"):
            end = edge.get(role)
            if end is None or (node_ids and end not in node_ids):
                raise InputError(f"the {role} of edge {number} is {end!r}, which is no node's id; correct it")


def from_graphml(root: ElementTree.Element) -> GraphListing:
    """Read the parsed XML, which is changed in the process."""
    import networkx

    top_graph = _top_graph(root)
    if root.find(f".//{_GRAPHML}hyperedge") is not None:
        raise InputError("the GraphML has hyperedges, which are not read; give each link two ends")
    directed = _flatten_as_directed(root, top_graph)
    edges = top_graph.findall(_GRAPHML + "edge")
    _check_graphml_ids(root, edges)
    # NetworkX uses an edge's id as its key, and merges parallel edges with the same key. So each edge gets
    # its index as its id, which also lets us restore the file's order.
    original_ids = [edge.get("id") for edge in edges]
    for index, edge in enumerate(edges):
        edge.set("id", str(index))
    with parser_errors_as_input_errors("GraphML"), warnings.catch_warnings(action="ignore"):
        graph = networkx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    links: list[Link] = []
    for u, v, index, attributes in sorted(graph.edges(keys=True, data=True), key=lambda edge: edge[2]):
        id_attribute = {"id": original_ids[index]} if original_ids[index] else {}
        links.append((u, v, attributes | id_attribute))
    vertices = dict(graph.nodes(data=True))
    return GraphListing("GraphML", links, vertices, directed, repeat_rule="records", attributes=graph.graph)


def _check_node_link(data: Any) -> str:
    """Validate the shape of node-link JSON. Returns the key of its links, which is "edges" or "links"."""
    links_keys = [key for key in ("edges", "links") if key in data] if isinstance(data, dict) else []
    if len(links_keys) != 1 or "nodes" not in data:
        raise InputError(
            "the JSON is not a node-link graph, and other JSON is not read; "
            "give the key 'nodes', and one of 'edges' and 'links'"
        )
    (links_key,) = links_keys
    for key in ("directed", "multigraph"):
        if data.get(key) not in (None, True, False):
            raise InputError(f"{key!r} is {str(data[key])[:30]!r}; write true or false, without quotes")
    for key in ("nodes", links_key):
        if not isinstance(data[key], list) or not all(isinstance(item, dict) for item in data[key]):
            raise InputError(f"{key!r} is not a list of objects; write it as NetworkX's node_link_data does")
    for index, edge in enumerate(data[links_key]):
        if edge.get("source") is None or edge.get("target") is None:
            raise InputError(f"{links_key}[{index}] lacks a 'source' or a 'target'; give it both")
    return links_key


def from_node_link(text: str) -> GraphListing:
    """Read JSON in the form of NetworkX's `node_link_data`."""
    import networkx

    data = parse_json(text)
    links_key = _check_node_link(data)
    edges = data[links_key]
    # Each edge gets its index as its key, which keeps parallel edges apart and gives the file's order.
    indexed_edges = [
        {"source": edge["source"], "target": edge["target"], "key": index} for index, edge in enumerate(edges)
    ]
    without_edges = {"directed": True, "multigraph": True, "nodes": data["nodes"], "edges": []}
    with parser_errors_as_input_errors("node-link JSON"):
        # NetworkX adds any unknown end as a node, so a graph without edges shows which nodes are declared.
        declared_nodes = networkx.node_link_graph(without_edges, edges="edges")
        graph = networkx.node_link_graph(without_edges | {"edges": indexed_edges}, edges="edges")
        graph_attributes = dict(data.get("graph") or {})
    if len(set(map(str, declared_nodes))) < len(data["nodes"]):
        raise InputError("two of the 'nodes' have the same id; give each its own")
    links: list[Link] = []
    for u, v, index in sorted(graph.edges(keys=True), key=lambda edge: edge[2]):
        for end in (u, v):
            if data["nodes"] and end not in declared_nodes:
                raise InputError(f"{links_key}[{index}] names {end!r}, which is no node's id; correct it")
        attributes = {key: value for key, value in edges[index].items() if key not in ("source", "target")}
        links.append((u, v, attributes))
    vertices: dict[Hashable, dict[str, Any]] = dict(graph.nodes(data=True))
    return GraphListing(
        "node-link JSON",
        links,
        vertices,
        directed=None if data.get("directed") is None else bool(data["directed"]),
        repeat_rule=_NODE_LINK_REPEAT_RULES[data.get("multigraph")],
        attributes=graph_attributes,
    )
