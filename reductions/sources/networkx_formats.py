"""GML, GraphML and node-link JSON.

NetworkX parses each as a directed multigraph, whatever the file declares. Otherwise it would refuse
or merge parallel links, and forget from which end a link is listed.
"""

import re
import warnings
from typing import Any
from xml.etree import ElementTree

from banditplan_base.errors import InputError
from planning.files.text.json_text import parse_json
from reductions.sources.listing import Link, Listing, library_faults

_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"
#: Put in front of the GML keys that NetworkX must not act on.
_HIDDEN = "as_written_"
_MIXED = "some links are directed and others are not; make them all alike"


def _as_multidigraph(text: str) -> str:
    opened = False

    def rewritten(found: re.Match[str]) -> str:
        nonlocal opened
        word = found[0]
        if word[0] == '"':  # A string's line breaks move behind it, so that lines keep their numbers.
            return re.sub(r"\s*\n\s*", " ", word) + "\n" * word.count("\n")
        if word[0] == "#":
            return ""
        if found["key"]:
            return _HIDDEN + word
        first, opened = not opened, True
        return word + " directed 1 multigraph 1 " * first

    return re.sub(
        r'"[^"]*"|#.*|\bgraph\s*\[|\b(?P<key>directed|multigraph|key)\b(?=\s+[-\d"])', rewritten, text
    )


def from_gml(text: str) -> Listing:
    """Vertices go by label if each has one of its own, and otherwise by id."""
    import networkx

    with library_faults("GML"):
        graph = networkx.parse_gml(_as_multidigraph(text).split("\n"), label="id")
        directed, multigraph = (graph.graph.pop(_HIDDEN + key, 0) for key in ("directed", "multigraph"))
        labels = dict(graph.nodes(data="label"))
        by_label = None not in labels.values() and len(set(map(str, labels.values()))) == len(graph)
        names = labels if by_label else {vertex: vertex for vertex in graph}
        vertices = {names[vertex]: facts for vertex, facts in graph.nodes(data=True)}
    if directed not in (0, 1):
        raise InputError(f"'directed' is {directed!r}; write 0 or 1, once")
    for vertex in graph if by_label else ():
        graph.nodes[vertex]["id"] = vertex
        del graph.nodes[vertex]["label"]
    links: list[Link] = [
        (names[u], names[v], {key.removeprefix(_HIDDEN): value for key, value in facts.items()})
        for u, v, facts in graph.edges(data=True)
    ]
    if any(facts.get("directed", directed) != directed for *_, facts in links):
        raise InputError(_MIXED)
    style: Any = "multigraph" if multigraph else "records"
    return Listing("GML", links, vertices, bool(directed), style=style, facts=graph.graph)


def _flattened(root: ElementTree.Element) -> tuple[list[ElementTree.Element], bool]:
    """Lift nested graphs into the top one. Returns the edges, and whether they are directed."""
    for element in root.iter():
        element.tag = element.tag if element.tag.startswith("{") else _GRAPHML + element.tag
    tops = root.findall(_GRAPHML + "graph")
    if len(tops) != 1:
        raise InputError(f"the GraphML holds {len(tops)} graphs in its namespace; give exactly one")
    if root.find(f".//{_GRAPHML}hyperedge") is not None:
        raise InputError("the GraphML has hyperedges, which are not read; give each link two ends")
    parts, ways = [], set()
    for graph in list(root.iter(_GRAPHML + "graph")):
        default = graph.get("edgedefault", tops[0].get("edgedefault", "undirected"))
        if default not in ("directed", "undirected"):
            raise InputError(f"edgedefault is {default[:30]!r}; write directed or undirected")
        own = [part for part in graph if part.tag in (_GRAPHML + "node", _GRAPHML + "edge")]
        for part in own:
            part.attrib.pop("yfiles.foldertype", None)
            if part.tag == _GRAPHML + "edge":
                way = part.attrib.pop("directed", None)
                ways.add(default == "directed" if way is None else way.lower() in ("true", "1"))
        parts += own
        graph[:] = graph.findall(_GRAPHML + "data")
    if len(ways) > 1:
        raise InputError(_MIXED)
    tops[0].extend(parts)
    tops[0].set("edgedefault", "directed")
    return tops[0].findall(_GRAPHML + "edge"), True in ways


def from_graphml(root: ElementTree.Element) -> Listing:
    import networkx

    edges, directed = _flattened(root)
    ids = set()
    for j, node in enumerate(root.iter(_GRAPHML + "node"), 1):
        if node.get("id") is None or node.get("id") in ids:
            raise InputError(f"node {j} has no id, or that of an earlier node; give it its own")
        ids.add(node.get("id"))
    own = [{"id": edge.get("id")} if edge.get("id") else {} for edge in edges]
    for j, edge in enumerate(edges):
        for role in ("source", "target"):
            if (end := edge.get(role)) is None or (ids and end not in ids):
                raise InputError(f"the {role} of edge {j + 1} is {end!r}, which is no node's id; correct it")
        edge.set("id", str(j))  # Links that share an id or a key would be merged.
    with library_faults("GraphML"), warnings.catch_warnings(action="ignore"):
        graph = networkx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    listed = sorted(graph.edges(keys=True, data=True), key=lambda edge: edge[2])
    links: list[Link] = [(u, v, facts | own[j]) for u, v, j, facts in listed]
    return Listing(
        "GraphML", links, dict(graph.nodes(data=True)), directed, style="records", facts=graph.graph
    )


def from_node_link(text: str) -> Listing:
    import networkx

    data = parse_json(text)
    keys = sorted({"edges", "links"} & data.keys()) if isinstance(data, dict) else []
    if len(keys) != 1 or "nodes" not in data:
        raise InputError(
            "the JSON is not a node-link graph, and other JSON is not read; "
            "give the key 'nodes', and one of 'edges' and 'links'"
        )
    for key in ("directed", "multigraph"):
        if data.get(key) not in (None, True, False):
            raise InputError(f"{key!r} is {str(data[key])[:30]!r}; write true or false, without quotes")
    for key in ("nodes", keys[0]):
        if not isinstance(data[key], list) or not all(isinstance(item, dict) for item in data[key]):
            raise InputError(f"{key!r} is not a list of objects; write it as NetworkX's node_link_data does")
    edges = data[keys[0]]
    for j, edge in enumerate(edges):
        if edge.get("source") is None or edge.get("target") is None:
            raise InputError(f"{keys[0]}[{j}] lacks a 'source' or a 'target'; give it both")
    with library_faults("node-link JSON"):
        bare = [
            {"source": edge["source"], "target": edge["target"], "key": j} for j, edge in enumerate(edges)
        ]
        frame = {"directed": True, "multigraph": True, "nodes": data["nodes"]}
        declared = networkx.node_link_graph(frame | {"edges": []}, edges="edges")
        graph = networkx.node_link_graph(frame | {"edges": bare}, edges="edges")
        facts = dict(data.get("graph") or {})
    if len(set(map(str, declared))) < len(data["nodes"]):
        raise InputError("two of the 'nodes' have the same id; give each its own")
    links: list[Link] = []
    for u, v, j in sorted(graph.edges(keys=True), key=lambda edge: edge[2]):
        if len(declared) and (strays := [end for end in (u, v) if end not in declared]):
            raise InputError(f"{keys[0]}[{j}] names {strays[0]!r}, which is no node's id; correct it")
        links.append((u, v, {key: edges[j][key] for key in edges[j] if key not in ("source", "target")}))
    styles: dict[Any, Any] = {None: "rows", True: "multigraph", False: "simple"}
    vertices, style = dict(graph.nodes(data=True)), styles[data.get("multigraph")]
    directed = None if data.get("directed") is None else bool(data["directed"])
    return Listing("node-link JSON", links, vertices, directed, style=style, facts=facts)
