"""Finds the pairs of vertices that a disjoint-paths instance is to join.

They are either the *demands* that came with the graph's file, or pairs that the user names. A word can name a
vertex in two ways. Its *id* is the NetworkX node itself, as text. An *alias* is the value of its attribute
"name", "label" or "id". If a word is both, the id wins.
"""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from banditplan_base.errors import InputError
from planning.model.inputs.fields import as_edge
from planning.model.inputs.names import look_up, some_of


def _vertices_by_alias(
    graph: Any, attribute_names: Sequence[str] = ("name", "label", "id")
) -> dict[str, list[Hashable]]:
    """The vertices that each alias stands for. If several attributes give one alias, the first wins."""
    by_alias: dict[str, list[Hashable]] = {}
    for attribute_name in attribute_names:
        by_this_attribute: dict[str, list[Hashable]] = {}
        for vertex, attributes in graph.nodes(data=True):
            for name, value in attributes.items():
                if str(name).casefold() == attribute_name:
                    by_this_attribute.setdefault(str(value).strip(), []).append(vertex)
        by_alias = by_this_attribute | by_alias
    return by_alias


def _ambiguous_ids(graph: Any) -> list[str]:
    """The words that are the id of one vertex, and an alias of other vertices only."""
    by_alias = _vertices_by_alias(graph)
    return [
        str(vertex) for vertex in graph if str(vertex) in by_alias and vertex not in by_alias[str(vertex)]
    ]


def _normalise_name(name: str) -> str:
    """The name without differences of case, Unicode form, spacing, leading zeros or trailing full stops."""
    visible = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", name)))
    return " ".join(visible.casefold().rstrip(".").lstrip("0").split())


def ambiguous_name_notes(graph: Any) -> list[str]:
    """Notes on the first id that is another vertex's alias, and on the first two ids that look alike."""
    notes = []
    if ambiguous := _ambiguous_ids(graph):
        # If all vertices have an attribute "id", then the reader has made the file's labels the nodes.
        winner = "label" if all("id" in attributes for _, attributes in graph.nodes(data=True)) else "id"
        notes.append(
            f"{ambiguous[0]!r} is the id of one vertex and the label of another; pairs go by {winner}"
        )
    first_spellings: dict[str, str] = {}
    for name in map(str, graph):
        spelling = first_spellings.setdefault(_normalise_name(name), name)
        if spelling != name:
            notes.append(f"{spelling!r} and {name!r} are two vertices; if they are one, spell them alike")
            break
    return notes


def _demands(graph: Any) -> list[Any]:
    """The graph's attribute "demands" as a list of pairs, which are not yet validated.

    It may hold pairs, or objects with a "source" and a "target", or a mapping from sources to their targets.
    """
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
    by_id = {str(vertex): [vertex] for vertex in graph}
    by_word = _vertices_by_alias(graph) | by_id
    raw_pairs = _demands(graph) if given is None else given
    pairs = [as_edge(pair, f"pair {number}") for number, pair in enumerate(raw_pairs, 1)]
    words = [str(end) for pair in pairs for end in pair]
    for word in words:
        matches = look_up(by_word, word, "vertex")
        if len(matches) > 1:
            ids = some_of([str(vertex) for vertex in matches], 5)
            raise InputError(f"the vertices {ids} are all called {word!r}; give one of those ids")
    # A user who gives some aliases may also mean an ambiguous word as an alias, so the id must not just win.
    if aliases := [word for word in words if word not in by_id]:
        ambiguous = set(words).intersection(_ambiguous_ids(graph))
        if ambiguous:
            raise InputError(
                f"{min(ambiguous)!r} is the id of one vertex and the label of another; "
                f"write {by_word[aliases[0]][0]!r} for {aliases[0]!r}, and name all the vertices in that way"
            )
    return [(by_word[str(source)][0], by_word[str(target)][0]) for source, target in pairs]


def split_pairs(graph: Any, text: str) -> list[list[str]]:
    """Split text such as "a:b,c:d" into pairs of words, but not at a comma or colon in a vertex's name."""
    names = [*map(str, graph), *_vertices_by_alias(graph)]
    names_with_separators = sorted((name for name in names if re.search("[,:]", name)), key=len, reverse=True)
    before_separator = r"(?=\s*(?:[,:]|\Z))"
    # A word is the first of these that fits: such a name, longest first; a tuple such as (0, 1); or all the
    # text up to the next separator.
    alternatives = [re.escape(name) + before_separator for name in names_with_separators]
    alternatives.append(r"\([^():]*\)" + before_separator)
    alternatives.append("[^,:]*")
    pairs: list[list[str]] = [[]]
    for word, separator in re.findall(rf"\s*({'|'.join(alternatives)})\s*([,:]|\Z)", text):
        pairs[-1].append(word.strip())
        if not separator:  # The text has ended.
            break
        if separator == ",":
            pairs.append([])
    return pairs


def shown_labels(graph: Any, words: Iterable[str]) -> dict[Hashable, str]:
    """For each vertex, the label to show in place of its id; or nothing, if the user's words hold no label.

    A label is used only if it belongs to one vertex and is not also an id.
    """
    ids = set(map(str, graph))
    labels = {
        vertices[0]: label
        for label, vertices in _vertices_by_alias(graph, ["label"]).items()
        if label and len(vertices) == 1 and label not in ids
    }
    return labels if set(words) & set(labels.values()) else {}
