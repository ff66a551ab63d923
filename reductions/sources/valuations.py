"""A set function from a welfare instance, or from a file that holds the function alone."""

from typing import cast

from banditplan_base.errors import InputError
from planning.files.instances import from_dict
from planning.files.text.json_text import parse_json
from planning.files.text.schema import check_format
from planning.files.text.source import Location, decode, naming, read_bytes
from planning.model.problems import Welfare


def read_valuation(path: Location) -> Welfare:
    """A welfare problem whose function and names are the file's. Any delays in it are ignored."""
    with naming(path):
        data = parse_json(decode(read_bytes(path)))
        check_format(data)
        function = data.get("function", data if "type" in data else None)
        if not isinstance(function, dict):
            raise InputError("there is no set function; give a welfare instance, or just its 'function'")
        if "constraint" in data:
            raise InputError("agents may take any bundle here; remove the constraint")
        if "arms" not in data:
            by_arm = next(
                (value for key, value in function.items() if key != "weights" and isinstance(value, dict)), {}
            )
            data = {"kind": "welfare", "function": function, "arms": [{"name": name} for name in by_arm]}
        if isinstance(data["arms"], list):
            data["arms"] = [arm | {"delay": 1} if isinstance(arm, dict) else arm for arm in data["arms"]]
        return cast(Welfare, from_dict(data))
