"""Hypothesis strategies that damage valid files."""

import copy
import json

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from banditplan_base.errors import InputError
from planning.model.inputs.names import printable

quick = settings(
    max_examples=300, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

PIECES = [
    ",",
    ";",
    "\t",
    "\n",
    "\r",
    '"',
    "'",
    " ",
    "0",
    "1",
    "-",
    ".",
    "%",
    "e999",
    "9" * 30,
    "nan",
    "{",
    "[",
    "name",
    "\0",
    "²",
]
scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=3),
    st.sampled_from(["a0", 10**400]),
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def damaged_text(draw, samples):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = (
            text[:at]
            + draw(st.sampled_from(PIECES) | st.text(max_size=2))
            + text[at + draw(st.integers(0, 6)) :]
        )
    return text.encode()


def _places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from _places(value[key])


@st.composite
def damaged_json(draw, samples):
    data = copy.deepcopy(draw(st.sampled_from(samples)))
    places = list(_places(data))
    holder, key = places[draw(st.integers(0, len(places) - 1))]
    if draw(st.integers(0, 5)):
        holder[key] = draw(values)
    else:
        del holder[key]
    return json.dumps(data).encode()


def survives(reader, folder, content):
    """Whether the reader gives an answer, or else a one-line error that names the file."""
    (folder / "file").write_bytes(content)
    try:
        return reader(folder / "file") is not None
    except InputError as error:
        return str(error).startswith(str(folder / "file")) and "\n" not in printable(str(error))
