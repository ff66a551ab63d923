"""SNDlib networks, in the native form and in XML, with their demands."""

import re
from typing import TypeAlias
from xml.etree import ElementTree

from banditplan_base.errors import InputError
from reductions.sources.listing import Listing

#: A link or a demand: its place in the file, its source and its target.
_Entry: TypeAlias = tuple[str, str, str]


def _listing(form: str, nodes: list[str], links: list[_Entry], demands: list[_Entry]) -> Listing:
    known = set(nodes)
    for place, *ends in links + demands:
        for end in ends:
            if not end or end not in known:
                raise InputError(f"{place}: {end[:40]!r} is not among the nodes; add it, or correct the name")
    return Listing(
        f"SNDlib {form}",
        [(source, target, {}) for _, source, target in links],
        {node: {} for node in nodes},
        style="records",
        facts={"demands": [(source, target) for _, source, target in demands]},
        notes=[
            "each link carries one path, so SNDlib's capacities, volumes and limits on paths are not used"
        ],
    )


def from_xml(root: ElementTree.Element) -> Listing:
    def entries(path: str, what: str) -> list[_Entry]:
        return [
            (f"{what} {j}", item.findtext("{*}source", "").strip(), item.findtext("{*}target", "").strip())
            for j, item in enumerate(root.iterfind(f"{path}/{{*}}{what}"), 1)
        ]

    nodes = [node.get("id", "") for node in root.iterfind("{*}networkStructure/{*}nodes/{*}node")]
    links = entries("{*}networkStructure/{*}links", "link")
    return _listing("XML", nodes, links, entries("{*}demands", "demand"))


def from_native(text: str) -> Listing:
    if (kind := re.search(r"^\?SNDlib.*type: *(\w+)", text, re.MULTILINE)) and kind[1] != "network":
        raise InputError(f"this is an SNDlib {kind[1]} file, which is not read; give the network file")
    nodes: list[str] = []
    entries: dict[str, list[_Entry]] = {"LINKS": [], "DEMANDS": []}
    section, depth = "", 0
    for line, whole in enumerate(text.split("\n"), 1):
        content = whole.partition("#")[0].strip()
        if not content or content.startswith("?SNDlib"):
            continue
        if not depth:
            if not (
                opening := re.fullmatch(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*\)?", content)
            ):
                raise InputError(
                    f"line {line}: {content[:40]!r} opens no SNDlib section; write one as 'LINKS ('"
                )
            section = opening[1]
        elif content != ")" and section == "NODES":
            if not (node := re.fullmatch(r"([^\s()]+)\s*(\([^()]*\))?", content)):
                raise InputError(f"line {line}: {content[:40]!r} is no SNDlib node; write name ( x y )")
            nodes.append(node[1])
        elif content != ")" and section in entries:
            entry = re.fullmatch(
                r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)[^()]*(\([-+.\deE\s]*\))?", content
            )
            if not entry:
                raise InputError(
                    f"line {line}: {content[:40]!r} does not belong in {section}; "
                    "write id ( source target ), one to a line"
                )
            entries[section].append((f"line {line}", entry[1], entry[2]))
        depth += content.count("(") - content.count(")")
    if depth:
        raise InputError(f"the section {section} is not closed; see whether the file was cut short")
    return _listing("native", nodes, entries["LINKS"], entries["DEMANDS"])
