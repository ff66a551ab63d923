"""What every graph reader returns, and how it becomes a NetworkX graph."""

from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from banditplan_base.errors import InputError

#: Vertices without a link are kept if the count is within so many for each linked one, and so many more.
#: Otherwise one number in a tiny file could fill the memory.
_VERTICES_PER_LINKED, _SPARE_VERTICES = 10, 1000

Link: TypeAlias = tuple[Hashable, Hashable, dict[str, Any]]


@dataclass
class Listing:
    """A file's links as it writes them, each from its first end to its second."""

    format: str
    links: list[Link]
    vertices: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    #: None if the file does not say.
    directed: bool | None = None
    #: A sign that the links have a direction, in a file that does not say.
    one_way: str = ""
    #: What `a b` beside `b a` means. In rows it is one link. Records are links of their own, unless
    #: the whole file is mirrored. A file may also declare that it has parallel links, or that it has none.
    style: Literal["rows", "records", "multigraph", "simple"] = "rows"
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def number_vertices(self, count: int) -> None:
        """Give it the vertices 1 to `count`. The file's own size limits how many have no link."""
        linked = {end for link in self.links for end in link[:2]}
        if count > _VERTICES_PER_LINKED * len(linked) + _SPARE_VERTICES:
            self.notes.append(f"{count - len(linked):,} declared vertices have no link, and are left out")
        else:
            self.vertices = {vertex: {} for vertex in range(1, count + 1)}


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


@contextmanager
def library_faults(name: str) -> Iterator[None]:
    """NetworkX and SciPy let through whatever their parsers raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        fault = " ".join(str(error).split())[:120]
        raise InputError(f"not valid {name} ({type(error).__name__}: {fault}); mend the file there") from None


def distinct_links(listing: Listing, directed: bool, keep_both: bool) -> tuple[list[Link], str]:
    """The links that count, and a note if any are listed more than once."""
    if keep_both or listing.style == "multigraph":
        return listing.links, ""
    listed = Counter(link[:2] for link in listing.links)
    mirrored = [] if directed else [(u, v) for u, v in listed if u != v and (v, u) in listed]
    example = "{0} to {1} and {1} to {0}".format(*mirrored[0]) if mirrored else ""
    if listing.style == "records" and not 2 < len(mirrored) == sum(u != v for u, v in listed):
        return listing.links, example and f"{example} are separate links in the file, so both count"
    kept: list[Link] = []
    unmatched = Counter[tuple[Hashable, Hashable]]()
    for u, v, facts in listing.links:
        back = not directed and u != v and unmatched[v, u]
        if listing.style == "simple" and (back or unmatched[u, v]):
            example = example or f"{u} to {v}"
        elif back:
            unmatched[v, u] -= 1
        else:
            unmatched[u, v] += 1
            kept.append((u, v, facts))
    if not (dropped := len(listing.links) - len(kept)):
        return kept, ""
    how = "from both ends" if mirrored else "twice in a simple graph"
    return kept, (
        f"a link that is listed {how} counts once ({counted(dropped, 'case')}, such as {example}); "
        "--keep-both (keep_both=True) counts each listing"
    )


def as_graph(listing: Listing, links: list[Link], directed: bool) -> Any:
    import networkx

    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.graph.update(listing.facts)
    graph.add_nodes_from(listing.vertices.items())
    graph.add_edges_from((u, v, None, facts) for u, v, facts in links)
    if listing.style in ("records", "simple"):
        simple = networkx.DiGraph(graph) if directed else networkx.Graph(graph)
        if simple.number_of_edges() == len(links):
            return simple
    return graph
