"""Writes and reads the key of a suite, and tests that a folder holds the instances that the key describes."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from banditplan_base import tolerances
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.access import read
from planning.files.instances import fingerprint
from planning.files.text.json_text import parse_json, to_json
from planning.files.text.schema import check_format, validate_shape
from planning.files.text.source import Location, decode, prefix_errors_with, read_bytes
from planning.model.inputs.names import some_of
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem
from planning.model.result import stamp
from planning.proofs.check import check

#: The shapes are in the notation of `planning.files.text.schema`.
_KEY_SHAPE = {
    "format": (Any, None),
    "version": (Any, None),
    "level": (Any, None),
    "seed": (Any, None),
    "instances": dict[str, Any],
}
_ENTRY_SHAPE = {
    "family": str,
    "size": (Any, None),
    "horizon": Any,
    "optimum": float,
    "fingerprint": (str, None),
    "schedule": list[list[str]],
}
#: The names that `instance_name` gives.
_INSTANCE_NAME = re.compile(r"instance-[0-9]+\.json")
#: The most files that a message names.
NAMES_SHOWN = 3


class KeyEntry(NamedTuple):
    """What a key says about one instance. A key that a user wrote may lack the size and the fingerprint."""

    family: str
    size: int | None
    #: The number of rounds, or None for the long run.
    horizon: int | None
    optimum: float
    fingerprint: str | None
    #: A schedule that earns the optimum.
    schedule: list[list[str]]


def instance_name(number: int) -> str:
    """The name of a suite's file, which says nothing about its family."""
    return f"instance-{number:02}.json"


def key_text(entries: dict[str, KeyEntry], level: str, seed: int) -> str:
    """The content of a key's file."""
    instances = {name: entry._asdict() for name, entry in entries.items()}
    return to_json({**stamp(), "level": level, "seed": seed, "instances": instances})


def _read_entry(name: str, given: Any) -> KeyEntry:
    if Path(name).name != name or not name.isprintable() or not name.strip("."):
        raise InputError(f"instances: {name!r} is not the name of a file; give it without a folder")
    entry = KeyEntry(**validate_shape(given, _ENTRY_SHAPE, ["instances", name]))
    if not 0 < entry.optimum < math.inf:
        raise InputError(f"{name}: the optimum is {entry.optimum:g}; a ratio needs a finite one above 0")
    if not entry.schedule:
        raise InputError(f"{name}: the schedule has no rounds; give one that earns the optimum")
    if entry.horizon is None:
        return entry
    return entry._replace(horizon=whole_number(entry.horizon, f"{name}: the horizon", most=MAX_HORIZON))


def read_key(path: Location) -> dict[str, KeyEntry]:
    """The entries of a key's file, by the names of their instances' files."""
    with prefix_errors_with(path):
        data = parse_json(decode(read_bytes(path)))
        if not isinstance(data, dict) or not data.get("instances"):
            raise InputError(
                "this is not a key, as it lists no 'instances'; give the key of `generate suite`"
            )
        check_format(data)
        instances = validate_shape(data, _KEY_SHAPE)["instances"]
        return {name: _read_entry(name, instances[name]) for name in sorted(instances)}


def schedule_fault(problem: Problem, entry: KeyEntry) -> str | None:
    """Why the entry's schedule does not earn its optimum on this problem, or None if it does."""
    verdict = check(problem, {"schedule": entry.schedule, "horizon": entry.horizon})
    if verdict.violation or verdict.value is None:
        return verdict.violation
    if not math.isclose(verdict.value, entry.optimum, rel_tol=tolerances.SAME_VALUE):
        return f"it earns {verdict.value:.12g}, not {entry.optimum:.12g}"
    return None


def _is_described_by(entry: KeyEntry, problem: Problem) -> bool:
    same_horizon = problem.about.get("horizon", entry.horizon) == entry.horizon
    return same_horizon and entry.fingerprint in (None, fingerprint(problem))


def read_instances(folder: Path, entries: dict[str, KeyEntry], key: Location) -> dict[str, Problem]:
    """A suite's problems by file name. Raises InputError unless they are just those of the key."""
    present = {path.name for path in files_in(folder, "the suite")}
    if missing := sorted(entries.keys() - present):
        raise InputError(
            f"{folder} lacks {some_of(missing, NAMES_SHOWN)}, which {key} lists; "
            "give the suite's folder first, and the key of that suite"
        )
    if unlisted := sorted(filter(_INSTANCE_NAME.fullmatch, present - entries.keys())):
        raise InputError(f"{key} does not list {some_of(unlisted, NAMES_SHOWN)}; give the key of this suite")

    problems = {name: read(folder / name) for name in entries}
    if changed := [name for name, entry in entries.items() if not _is_described_by(entry, problems[name])]:
        raise InputError(
            f"{key} does not describe {some_of(changed, NAMES_SHOWN)} in {folder}, so it is the key of "
            "another suite, or a file was edited; give this suite's key, or restore the files"
        )
    for name, entry in entries.items():
        if fault := schedule_fault(problems[name], entry):
            raise InputError(
                f"{key}: the schedule for {name} does not earn the optimum ({fault}); "
                "restore the key or the instance, whichever was edited"
            )
    return problems


def files_in(folder: Path, what: str) -> list[Path]:
    """What a folder holds, in the order of the names. `what` is the folder's role, for an error."""
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}); give the folder of {what}"
        ) from None
