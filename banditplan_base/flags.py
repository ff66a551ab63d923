"""What the command line's flags are called in Python, so that one message serves both kinds of user.

A message names the flag, and `with_python_names` adds the argument. `InputError` does that by itself, and
a note that names a flag must call it. The command line prints its messages without the addition.
"""

import re

#: These flags set the Python argument of the same name, with underscores for hyphens.
_SAME_NAME = (
    *("after", "against", "arms", "bound", "catch-up", "cluster", "columns", "correlation", "day-first"),
    *("directed", "encoding", "factors", "family", "fill", "folder", "format", "horizon", "jobs", "keep"),
    *("keep-both", "key", "look-ahead", "max-delay", "max-period", "memory-limit", "overwrite", "period"),
    *("policy", "refute", "rewards", "round-days", "separate", "solver", "start", "starts", "time-limit"),
    "unrated",
)
#: What stands for each flag in Python. An argument's name is followed by an equals sign.
PYTHON_NAMES = {f"--{name}": f"{name.replace('-', '_')}=" for name in _SAME_NAME} | {
    "-k": "k=",
    "-o": "output=",
    "--data-columns": "columns=",
    "--data-layout": "layout=",
    "--export": "planning.export_ilp",
    "--from": "first_day=",
    "--help": "the function help",
    "--method": "method=, or methods= in ratios",
    "--month-first": "day_first=False",
    "--pairs": "pairs=, or given= in pairs_of",
    "--plot": "planning.plots",
    "--question": "PinwheelPacking",
    "--range": "reward_range=",
    "--set": "a keyword argument",
    "--without-quotas": "quotas=",
}
#: This matches what looks like a flag.
FLAG = re.compile(r"(?<![\w-])(?:--[a-z][a-z-]*|-[a-zA-Z])(?![\w-])")
_ADDITION = re.compile(r" \(in Python, -[^()]*\)")


def _is_named_in_python(flag: str, message: str) -> bool:
    """Whether the message has the Python name already, as in "horizon=5" or "a horizon (--horizon)"."""
    name, equals_sign, _ = map(re.escape, PYTHON_NAMES[flag].partition("="))
    return re.search(rf"\b{name}(?:{equals_sign}| \({flag}\b| of \S+ \({flag}\b)", message) is not None


def with_python_names(message: str) -> str:
    """The message, followed by the Python name of each flag in it that lacks one."""
    flags = [flag for flag in dict.fromkeys(FLAG.findall(message)) if flag in PYTHON_NAMES]
    names = [f"{flag} is {PYTHON_NAMES[flag]}" for flag in flags if not _is_named_in_python(flag, message)]
    return f"{message} (in Python, {' and '.join(names)})" if names else message


def without_python_names(message: str) -> str:
    """The message as it was before `with_python_names`."""
    return _ADDITION.sub("", message)
