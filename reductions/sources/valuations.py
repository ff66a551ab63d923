"""Reads the *valuation* for the reduction from submodular welfare: the set function that values a bundle.

The JSON file is either a whole welfare instance, whose arms are the goods, or just such an instance's
"function".
"""

from typing import Any, cast

from banditplan_base.errors import InputError
from planning.files.instances import from_dict
from planning.files.text.json_text import parse_json
from planning.files.text.schema import check_format
from planning.files.text.source import Location, decode, prefix_errors_with, read_bytes
from planning.model.problems import Welfare


def _arm_names(function: dict[str, Any]) -> list[str]:
    """The keys of the function's first table by arm, such as the "covers" of a coverage function."""
    for key, table in function.items():
        if key != "weights" and isinstance(table, dict):  # A coverage function keys its weights by item.
            return list(table)
    return []


def read_valuation(path: Location) -> Welfare:
    """A welfare problem with the file's function and arm names. Every delay is 1, whatever the file says."""
    with prefix_errors_with(path):
        data = parse_json(decode(read_bytes(path)))
        check_format(data)  # This refuses anything but a JSON object in a known version of the format.
        is_bare_function = "function" not in data and "type" in data
        function = data if is_bare_function else data.get("function")
        if not isinstance(function, dict):
            raise InputError("there is no set function; give a welfare instance, or just its 'function'")
        if "constraint" in data:
            raise InputError("agents may take any bundle here; remove the constraint")
        if "arms" not in data:
            arms = [{"name": name} for name in _arm_names(function)]
            data = {"kind": "welfare", "function": function, "arms": arms}
        # Arms of the wrong type are left as they are, for `from_dict` to refuse.
        if isinstance(data["arms"], list):
            data["arms"] = [arm | {"delay": 1} if isinstance(arm, dict) else arm for arm in data["arms"]]
        return cast(Welfare, from_dict(data))
