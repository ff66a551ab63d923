"""A message that a Python caller can get names the Python argument beside any flag."""

import ast
import inspect
import pickle
import re

import pytest

import planning
import reductions
from banditplan_base.flags import FLAG, PYTHON_NAMES, with_python_names, without_python_names
from planning.model.problems import with_remarks
from tests.test_layout import ROOT, SOURCES

#: These modules write the flags of other programs.
FOREIGN = ("version.py", "ilp_export.py")
#: What these folders say of a table becomes an `InputError`, or a note that `with_remarks` adds the names to.
TABLE_READERS = ("planning/files/rules", "planning/files/tables")
#: Text that begins like this is not a whole message, and only ever becomes part of an `InputError`.
PARTS_OF_ERRORS = (
    "--fill",
    "--format ",
    "--from ",
    "--keep",
    "--look-ahead",
    "; to make all ",
    "give --day-first",
    "save the file as ",
    "see `banditplan simulate",
    "use --policy ",
    "the first day (--from)",
    "{}, or --format edges",
)


def messages(node, is_translated=False):
    """Yield each string below this node, and whether it is handed to something that adds Python's names."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        yield (
            "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values),
            is_translated,
        )
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value, is_translated
    else:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            is_translated |= node.func.id.endswith("Error") or node.func.id in (
                "with_python_names",
                "_expect",
            )
        for child in ast.iter_child_nodes(node):
            yield from messages(child, is_translated or isinstance(node, ast.Raise))


@pytest.mark.slow
def test_every_flag_in_a_message_gets_its_python_name():
    faults = []
    for path in SOURCES:
        if "cli" in path.parts or path.name in (*FOREIGN, "flags.py"):
            continue
        for text, is_translated in messages(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
            long_flags = {flag for flag in FLAG.findall(text) if flag.startswith("--")}
            faults += [f"{path}: add {flag} to PYTHON_NAMES" for flag in long_flags - PYTHON_NAMES.keys()]
            if is_translated or path.parent.as_posix() in TABLE_READERS:
                continue
            if with_python_names(text) != text and not text.startswith(PARTS_OF_ERRORS):
                faults.append(f"{path}: pass {text!r} to with_python_names")
    assert not faults, "\n".join(faults)


@pytest.mark.slow
def test_every_python_name_is_an_argument_of_something_public():
    public = [getattr(package, name) for package in (planning, reductions) for name in package.__all__]
    callables = [one for one in public if inspect.isfunction(one) or one is reductions.DisjointPaths]
    arguments = {
        name for one in [*callables, planning.Blocking] for name in inspect.signature(one).parameters
    }
    named = {name for text in PYTHON_NAMES.values() for name in re.findall(r"(\w+)=", text)}
    assert named - arguments <= {"overwrite"}  # That is an argument of a method.


def test_python_is_told_the_argument_once_and_the_command_line_is_not(cli):
    with pytest.raises(planning.InputError) as raised:
        planning.plan(planning.Blocking([1], [2]), horizon=2, round_days=7)
    message = str(raised.value)
    assert message.endswith("(in Python, --round-days is round_days= and --from is first_day=)")
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(planning.InputError(message)) == message
    planning.write(planning.Blocking([1], [2]), "one.json")
    printed = cli("plan", "one.json", "-T", 2, "--round-days", 7, status=2).err
    assert without_python_names(message) in printed and "Python" not in printed


@pytest.mark.parametrize(
    "message", ["give a horizon (--horizon)", "--keep-both (keep_both=True)", "top-k --odd"]
)
def test_a_message_that_needs_no_addition_gets_none(message):
    assert with_python_names(message) == message


def test_a_note_on_a_table_names_the_argument():
    noted = with_remarks(planning.Blocking([1], [2]), "give --from")
    assert noted.notes == ("give --from (in Python, --from is first_day=)",)
