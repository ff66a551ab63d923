"""Every public name says what it takes and returns, and has an example, which doctest runs."""

import importlib
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

from docs._ext.public import HOOKS, MODULES


def public():
    """Each name in an `__all__`, and each public method of such a class that the project wrote."""
    seen = set()
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if inspect.ismodule(own := getattr(module, name)) or own in seen:
                continue
            seen.add(own)
            yield pytest.param(own, True, id=f"{module.__name__}.{name}")
            for title, member in inspect.getmembers(own, inspect.isroutine) if inspect.isclass(own) else ():
                member = getattr(member, "__func__", member)
                ours = (getattr(member, "__module__", None) or "").startswith(MODULES)
                if ours and not title.startswith("_") and title not in HOOKS and member not in seen:
                    seen.add(member)
                    yield pytest.param(member, False, id=f"{module.__name__}.{name}.{title}")


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize(("thing", "exported"), list(public()))
def test_it_is_documented(thing, exported):
    sections = NumpyDocString(inspect.getdoc(thing) or "")
    assert "".join(sections["Summary"]).strip(), "it has no summary"
    if inspect.isclass(thing) and issubclass(thing, Exception) and "__init__" not in vars(thing):
        signature = inspect.Signature()
    else:
        signature = inspect.signature(thing)
    taken = {name for name in signature.parameters if name not in ("self", "cls") and name[0] != "_"}
    # A class that users only receive may describe its fields as attributes.
    entries = sections["Parameters"] + (sections["Attributes"] if inspect.isclass(thing) else [])
    described = {name.strip("* \\") for own in entries if own.desc for name in own.name.split(",")}
    assert taken - described == set(), "these parameters are not described"
    listed = {name.strip("* \\") for own in sections["Parameters"] for name in own.name.split(",")}
    open_ended = any(own.kind is own.VAR_KEYWORD for own in signature.parameters.values())
    assert open_ended or listed - taken == set(), "these are described, but are not parameters"
    if not inspect.isclass(thing) and signature.return_annotation not in (None, "None", signature.empty):
        assert sections["Returns"] or sections["Yields"], "it does not say what it returns"
    assert not exported or ">>>" in "".join(sections["Examples"]), "it has no example"
