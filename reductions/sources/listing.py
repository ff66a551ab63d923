"""`GraphListing`, which the reader of every graph format returns, and its conversion to a NetworkX graph.

A *link* is an edge of the graph. A listing keeps the links just as the file writes them. Many files write an
undirected link from both ends, as `a b` and `b a`, and `distinct_links` decides when those are one link.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from banditplan_base.errors import InputError

#: A file may declare this many vertices for each one that has a link. Without a limit, one large count in
#: a tiny file could fill the memory.
_DECLARED_VERTICES_PER_LINKED = 10
#: It may declare this many more vertices besides.
_SPARE_VERTICES = 1000

#: A link's first end, its second end, and its attributes.
Link: TypeAlias = tuple[Hashable, Hashable, dict[str, Any]]

#: How a format treats repeated links:
#:
#: - "rows": `a b` and `b a` are one undirected link, but `a b` twice is two parallel links.
#: - "records": every entry is a separate link, unless the file lists all its links from both ends.
#: - "multigraph": the file declares that it has parallel links, so every entry is a separate link.
#: - "simple": the file declares that it has none, so all the entries with the same ends are one link.
RepeatRule: TypeAlias = Literal["rows", "records", "multigraph", "simple"]


@dataclass
class GraphListing:
    """The contents of a graph file."""

    #: The format as the user is told it, such as "GML" or "an edge list".
    format: str
    links: list[Link]
    #: The vertices that the file declares, with their attributes. The links' ends need not be among them.
    vertices: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    #: Whether the links are directed, or None if the file does not say.
    directed: bool | None = None
    #: Any evidence that they are directed although the file does not say so, as a clause for a note.
    direction_hint: str = ""
    repeat_rule: RepeatRule = "rows"
    #: The attributes of the whole graph.
    attributes: dict[str, Any] = field(default_factory=dict)
    #: Remarks for the user, such as what in the file was ignored.
    notes: list[str] = field(default_factory=list)
    #: A remark on a sheet's hidden cells or its footnote, or "" if there is none.
    sheet_note: str = ""

    def declare_numbered_vertices(self, count: int) -> None:
        """Declare the vertices 1 to `count`. If too many of them have no link, add a note instead."""
        linked = {end for u, v, _ in self.links for end in (u, v)}
        if count > _DECLARED_VERTICES_PER_LINKED * len(linked) + _SPARE_VERTICES:
            self.notes.append(f"{count - len(linked):,} declared vertices have no link, and are left out")
        else:
            self.vertices = {vertex: {} for vertex in range(1, count + 1)}


def count_with_noun(count: int, singular: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 link" or "2,000 links"."""
    if count == 1:
        return f"1 {singular}"
    return f"{count:,} {plural or singular + 's'}"


@contextmanager
def parser_errors_as_input_errors(format_name: str) -> Iterator[None]:
    """Turn any exception into an InputError. NetworkX's and SciPy's parsers raise many kinds on bad input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        message = " ".join(str(error).split())[:120]
        raise InputError(
            f"not valid {format_name} ({type(error).__name__}: {message}); mend the file there"
        ) from None


def _merge_repeats(links: list[Link], directed: bool, simple: bool) -> tuple[list[Link], list[Link]]:
    """Split the links into those to keep and those that repeat an earlier one.

    In an undirected graph, `b a` repeats one earlier `a b`. In a simple graph, a link repeats any earlier
    one with the same ends.
    """
    kept: list[Link] = []
    repeats: list[Link] = []
    # This counts the kept links whose reverse has not been seen yet.
    unmatched: Counter[tuple[Hashable, Hashable]] = Counter()
    for link in links:
        u, v, _ = link
        is_reverse = not directed and u != v and unmatched[v, u] > 0
        if simple and (is_reverse or unmatched[u, v] > 0):
            repeats.append(link)
        elif is_reverse:
            unmatched[v, u] -= 1
            repeats.append(link)
        else:
            unmatched[u, v] += 1
            kept.append(link)
    return kept, repeats


def distinct_links(listing: GraphListing, directed: bool, keep_both: bool) -> tuple[list[Link], str]:
    """The links that count under the listing's `repeat_rule`; and a note on repeated ones, or else ""."""
    if keep_both or listing.repeat_rule == "multigraph":
        return listing.links, ""
    end_pairs = dict.fromkeys(link[:2] for link in listing.links)  # This is a set in the file's order.
    # A link that is listed from both ends appears in `mirrored` twice, once in each direction.
    mirrored = [] if directed else [(u, v) for u, v in end_pairs if u != v and (v, u) in end_pairs]
    example = ""
    if mirrored:
        u, v = mirrored[0]
        example = f"{u} to {v} and {v} to {u}"

    if listing.repeat_rule == "records":
        if not mirrored:
            return listing.links, ""
        # It takes more than one mirrored link to show that the file lists every link from both ends.
        all_mirrored = len(mirrored) > 2 and len(mirrored) == sum(u != v for u, v in end_pairs)
        if not all_mirrored:
            return listing.links, f"{example} are separate links in the file, so both count"

    kept, repeats = _merge_repeats(listing.links, directed, simple=listing.repeat_rule == "simple")
    if not repeats:
        return kept, ""
    if mirrored:
        manner = "from both ends"
    else:
        manner = "twice in a simple graph"
        u, v, _ = repeats[0]
        example = f"{u} to {v}"
    cases = count_with_noun(len(repeats), "case")
    return kept, (
        f"a link that is listed {manner} counts once ({cases}, such as {example}); "
        "--keep-both (keep_both=True) counts each listing"
    )


def to_networkx(listing: GraphListing, links: list[Link], directed: bool) -> Any:
    """A NetworkX graph with the listing's vertices and attributes, and these links.

    It is a multigraph, unless the repeat rule is "records" or "simple" and no links are parallel.
    """
    import networkx

    multigraph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    multigraph.graph.update(listing.attributes)
    multigraph.add_nodes_from(listing.vertices.items())
    # None lets NetworkX choose the key that tells parallel edges apart.
    multigraph.add_edges_from((u, v, None, attributes) for u, v, attributes in links)
    if listing.repeat_rule in ("records", "simple"):
        simple = networkx.DiGraph(multigraph) if directed else networkx.Graph(multigraph)
        if simple.number_of_edges() == len(links):
            return simple
    return multigraph
