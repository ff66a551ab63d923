"""Parses an XML file safely. Entity declarations are refused, as they can expand to fill the memory."""

import re
from xml.etree import ElementTree

from banditplan_base.errors import InputError
from planning.files.text.source import decode


def _decode_xml(data: bytes) -> str:
    """The file's text: as UTF-8 or in the encoding that it declares, or else in one that `decode` detects.

    UTF-8 is tried first, because an editor may save a file as UTF-8 and leave its declaration as it was.
    """
    if declaration := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]{1,20})""", data):
        for encoding in ("utf-8", declaration[1].decode()):
            try:
                text = data.decode(encoding)
            except (LookupError, ValueError):  # The encoding is unknown, or the bytes do not fit it.
                continue
            if text.lstrip().startswith("<?xml"):
                return text
    return decode(data)


def _without_declaration(text: str) -> str:
    """Remove the leading <?xml ...>, but keep its line breaks so that errors name the right lines."""
    return re.sub(r"\A\s*<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text)


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root element. The parser fetches nothing, and is never given an entity to expand."""
    text = _without_declaration(_decode_xml(data))
    entity_position = text.find("<!ENTITY")
    if entity_position >= 0:
        line = text.count("\n", 0, entity_position) + 1
        raise InputError(f"line {line}: XML entities are not expanded; write their text in place")
    # The parser would take text with null characters for UTF-16, in which it could find a hidden entity.
    if "\0" in text:
        raise InputError("the XML holds a null character; save it as UTF-8")
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"not valid XML ({error}); mend the syntax there") from None
