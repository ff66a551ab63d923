"""Reads networks from SNDlib, the Survivable Network Design Library, in its native text format or in XML.

A network has nodes, *links* (its edges) and *demands* (the pairs of nodes that are to be connected). The
demands are kept as the graph's attribute "demands".
"""

import re
from typing import NamedTuple
from xml.etree import ElementTree

from banditplan_base.errors import InputError
from reductions.sources.listing import GraphListing

#: The line that opens a section of the native format, such as "LINKS (".
_SECTION_START = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*\)?")
#: A node's line: its name, and perhaps its coordinates in parentheses.
_NODE = re.compile(r"(?P<name>[^\s()]+)\s*(\([^()]*\))?")
#: A link's or a demand's line: "id ( source target )", any other fields, and perhaps numbers in parentheses.
_CONNECTION = re.compile(
    r"[^\s()]+\s*\(\s*(?P<source>[^\s()]+)\s+(?P<target>[^\s()]+)\s*\)[^()]*(\([-+.\deE\s]*\))?"
)


class _Connection(NamedTuple):
    """A link or a demand. `location` says where it is for error messages, as in "line 12" or "link 3"."""

    location: str
    source: str
    target: str


def _to_listing(
    variant: str, nodes: list[str], links: list[_Connection], demands: list[_Connection]
) -> GraphListing:
    """Raises InputError if a link or a demand names a node that is not declared."""
    declared = set(nodes)
    for location, source, target in links + demands:
        for end in (source, target):
            if not end or end not in declared:
                raise InputError(
                    f"{location}: {end[:40]!r} is not among the nodes; add it, or correct the name"
                )
    return GraphListing(
        f"SNDlib {variant}",
        links=[(link.source, link.target, {}) for link in links],
        vertices={node: {} for node in nodes},
        repeat_rule="records",  # Each entry is a separate link, unless all are listed from both ends.
        attributes={"demands": [(demand.source, demand.target) for demand in demands]},
        notes=[
            "each link carries one path, so SNDlib's capacities, volumes and limits on paths are not used"
        ],
    )


def from_xml(root: ElementTree.Element) -> GraphListing:
    # In an ElementTree path, "{*}" matches any namespace.
    def connections(parent_path: str, tag: str) -> list[_Connection]:
        return [
            _Connection(
                location=f"{tag} {number}",
                source=element.findtext("{*}source", "").strip(),
                target=element.findtext("{*}target", "").strip(),
            )
            for number, element in enumerate(root.iterfind(f"{parent_path}/{{*}}{tag}"), 1)
        ]

    nodes = [node.get("id", "") for node in root.iterfind("{*}networkStructure/{*}nodes/{*}node")]
    links = connections("{*}networkStructure/{*}links", "link")
    demands = connections("{*}demands", "demand")
    return _to_listing("XML", nodes, links, demands)


def _parse_section_name(line: int, content: str) -> str:
    match = _SECTION_START.fullmatch(content)
    if not match:
        raise InputError(f"line {line}: {content[:40]!r} opens no SNDlib section; write one as 'LINKS ('")
    return match[1]


def _parse_node(line: int, content: str) -> str:
    match = _NODE.fullmatch(content)
    if not match:
        raise InputError(f"line {line}: {content[:40]!r} is no SNDlib node; write name ( x y )")
    return match["name"]


def _parse_connection(line: int, content: str, section: str) -> _Connection:
    match = _CONNECTION.fullmatch(content)
    if not match:
        raise InputError(
            f"line {line}: {content[:40]!r} does not belong in {section}; "
            "write id ( source target ), one to a line"
        )
    return _Connection(f"line {line}", match["source"], match["target"])


def from_native(text: str) -> GraphListing:
    """Read the sections NODES, LINKS and DEMANDS, each with one entry to a line, and skip the others."""
    file_type = re.search(r"^\?SNDlib.*type: *(\w+)", text, re.MULTILINE)
    if file_type and file_type[1] != "network":
        raise InputError(f"this is an SNDlib {file_type[1]} file, which is not read; give the network file")
    nodes: list[str] = []
    connections: dict[str, list[_Connection]] = {"LINKS": [], "DEMANDS": []}
    section = ""
    open_parentheses = 0
    for line, raw_content in enumerate(text.split("\n"), 1):
        content = raw_content.partition("#")[0].strip()
        if not content or content.startswith("?SNDlib"):
            continue
        if open_parentheses == 0:
            section = _parse_section_name(line, content)
        elif content != ")":
            if section == "NODES":
                nodes.append(_parse_node(line, content))
            elif section in connections:
                connections[section].append(_parse_connection(line, content, section))
        open_parentheses += content.count("(") - content.count(")")
    if open_parentheses:
        raise InputError(f"the section {section} is not closed; see whether the file was cut short")
    return _to_listing("native", nodes, connections["LINKS"], connections["DEMANDS"])
