"""The pairs to join: a graph's demands, or vertices that a user names by id or by label."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from banditplan_base.errors import InputError
from planning.model.inputs.fields import as_edge
from planning.model.inputs.names import look_up, some_of


def _aliases(graph: Any, keys: Sequence[str] = ("name", "label", "id")) -> dict[str, list[Hashable]]:
    """The vertices that each name or label stands for. The earlier key wins."""
    aliases: dict[str, list[Hashable]] = {}
    for key in keys:
        own: dict[str, list[Hashable]] = {}
        for vertex, facts in graph.nodes(data=True):
            for value in (value for title, value in facts.items() if str(title).casefold() == key):
                own.setdefault(str(value).strip(), []).append(vertex)
        aliases = own | aliases
    return aliases


def _clashes(graph: Any) -> list[str]:
    """The words that are one vertex's own name and another's alias."""
    aliases = _aliases(graph)
    return [str(vertex) for vertex in graph if vertex not in aliases.get(str(vertex), [vertex])]


def naming_notes(graph: Any) -> list[str]:
    """Where a word may not mean the vertex that the user has in mind."""
    notes, spellings = [], dict[str, str]()
    if clashes := _clashes(graph):
        key = "label" if all("id" in facts for _, facts in graph.nodes(data=True)) else "id"
        notes.append(f"{clashes[0]!r} is the id of one vertex and the label of another; pairs go by {key}")
    for name in map(str, graph):
        plain = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", name))).casefold()
        if (other := spellings.setdefault(" ".join(plain.rstrip(".").lstrip("0").split()), name)) != name:
            return [*notes, f"{other!r} and {name!r} are two vertices; if they are one, spell them alike"]
    return notes


def _demands(graph: Any) -> list[Any]:
    demands = graph.graph.get("demands") or []
    if isinstance(demands, dict) and all(isinstance(targets, dict | list) for targets in demands.values()):
        demands = [(source, target) for source, targets in demands.items() for target in targets]
    if not demands or not isinstance(demands, list):
        raise InputError("the graph holds no demands; give pairs such as --pairs a:b,c:d")
    return [
        (demand.get("source"), demand.get("target")) if isinstance(demand, dict) else demand
        for demand in demands
    ]


def pairs_of(graph: Any, given: Iterable[Sequence[Any]] | None = None) -> list[tuple[Hashable, Hashable]]:
    """Find the pairs of a graph's vertices that :class:`DisjointPaths` is to join.

    Parameters
    ----------
    graph : NetworkX graph
        Such as one from :func:`read_graph`.
    given : list of pairs, optional
        Pairs that name each vertex by its id or its label. The default is `graph.graph["demands"]`.

    Returns
    -------
    list of pairs
        The same pairs, as the graph's own vertices.

    Raises
    ------
    InputError
        If a name fits no vertex or several, or there are no demands to fall back on.

    Examples
    --------
    >>> import networkx, reductions
    >>> graph = networkx.path_graph(3)
    >>> graph.nodes[0]["label"] = "Harbour"
    >>> reductions.pairs_of(graph, [("Harbour", "2")])
    [(0, 2)]
    """
    own = {str(vertex): [vertex] for vertex in graph}
    vertices = _aliases(graph) | own
    pairs = [
        as_edge(pair, f"pair {j}") for j, pair in enumerate(_demands(graph) if given is None else given, 1)
    ]
    words = [str(end) for pair in pairs for end in pair]
    for word in words:
        if len(found := look_up(vertices, word, "vertex")) > 1:
            ids = some_of([str(vertex) for vertex in found], 5)
            raise InputError(f"the vertices {ids} are all called {word!r}; give one of those ids")
    if not own.keys() >= set(words) and (unclear := sorted(set(words).intersection(_clashes(graph)))):
        other = next(word for word in words if word not in own)
        raise InputError(
            f"{unclear[0]!r} is the id of one vertex and the label of another; "
            f"write {vertices[other][0]!r} for {other!r}, and name all the vertices in that way"
        )
    return [(vertices[str(s)][0], vertices[str(t)][0]) for s, t in pairs]


def split_pairs(graph: Any, text: str) -> list[list[str]]:
    """`a:b,c:d` as pairs of words. A comma or a colon inside a vertex's name does not split."""
    names = [name for name in (*map(str, graph), *_aliases(graph)) if re.search("[,:]", name)]
    known = "".join(rf"{re.escape(name)}(?=\s*(?:[,:]|\Z))|" for name in sorted(names, key=len, reverse=True))
    pairs: list[list[str]] = [[]]
    for word, mark in re.findall(rf"\s*({known}\([^():]*\)(?=\s*(?:[,:]|\Z))|[^,:]*)\s*([,:]|\Z)", text):
        pairs[-1].append(word.strip())
        if not mark:
            break
        if mark == ",":
            pairs.append([])
    return pairs


def shown_labels(graph: Any, words: Iterable[str]) -> dict[Hashable, str]:
    """Labels to show in place of ids, if the user's words use any. Only those that name one vertex."""
    own = set(map(str, graph))
    labels = {
        found[0]: label
        for label, found in _aliases(graph, ["label"]).items()
        if label and len(found) == 1 and label not in own
    }
    return labels if set(words) & set(labels.values()) else {}
