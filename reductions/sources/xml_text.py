"""XML without entities."""

import re
from contextlib import suppress
from xml.etree import ElementTree

from banditplan_base.errors import InputError
from planning.files.text.source import decode


def _text(data: bytes) -> str:
    """UTF-8 comes first, because an editor that saves a file again leaves its declaration as it was."""
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]{1,20})""", data):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(LookupError, ValueError):
                if (text := data.decode(encoding)).lstrip().startswith("<?xml"):
                    return text
    return decode(data)


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root element. The parser fetches nothing, and is never given an entity to expand."""
    text = re.sub(r"\A\s*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), _text(data))
    if (at := text.find("<!ENTITY")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(f"line {line}: XML entities are not expanded; write their text in place")
    if "\0" in text:  # The parser would take the text for UTF-16, and see what the search above did not.
        raise InputError("the XML holds a null character; save it as UTF-8")
    try:
        return ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"not valid XML ({error}); mend the syntax there") from None
