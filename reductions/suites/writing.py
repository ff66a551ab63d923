"""Makes a suite from a seed, and writes its instances, their integer programs and its key."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.exact.ilp.formulation import formulate
from planning.files.access import write
from planning.files.ilp_export import MODEL_ENDINGS, export_ilp
from planning.files.instances import fingerprint
from planning.files.saving import check_target, save_text
from planning.files.text.source import Location
from planning.model.inputs.names import look_up
from planning.model.problems import Problem, checked_problem, instance_of
from planning.model.recorded import recorded_horizon
from planning.runtime.clock import Progress
from reductions.hardness.levels import LEVELS, plant
from reductions.suites.key import KeyEntry, files_in, instance_name, key_text, schedule_fault

_ENDING_BY_FORMAT = {ending.removeprefix("."): ending for ending in MODEL_ENDINGS}


class Suite(NamedTuple):
    """The files that were written into a suite's folder."""

    instances: list[Path]
    models: list[Path]
    #: Why an instance has no exported model.
    notes: list[str]


def blind(problem: Problem) -> Problem:
    """A planted instance without its answer.

    Parameters
    ----------
    problem : Problem
        The `problem` of what `planted` returns.

    Returns
    -------
    Problem
        The same arms and rules. Its `about` keeps only the `horizon`, which is None for the long run.

    Examples
    --------
    >>> import reductions
    >>> reductions.blind(reductions.planted("cover", 3).problem).about
    {'horizon': 3}
    """
    return checked_problem(problem).replace(about={"horizon": recorded_horizon(problem)})


def _derived_number(purpose: str, level: str, seed: int, position: int) -> int:
    """A random number of 128 bits for one instance.

    It comes from a cryptographic hash, so that whoever recovers one instance's seed learns no other's.
    """
    digest = hashlib.sha256(f"{purpose} {level} {seed:x} {position}".encode()).digest()
    return int.from_bytes(digest[:16], "big")


def _make_instances(level: str, seed: int, progress: Progress | None) -> dict[str, tuple[Problem, KeyEntry]]:
    """Each blind problem with its entry in the key, by file name. The families come in a random order."""
    entries = LEVELS[level]
    order = sorted(range(len(entries)), key=lambda position: _derived_number("order", level, seed, position))
    instances = {}
    for number, position in enumerate(order, 1):
        if progress:
            progress(f"making instance {number} of {len(entries)}")
        entry = entries[position]
        planted = plant(entry, _derived_number("seed", level, seed, position))
        problem = blind(planted.problem)
        key_entry = KeyEntry(
            entry.family, entry.size, planted.horizon, planted.optimum, fingerprint(problem), planted.schedule
        )
        if fault := schedule_fault(problem, key_entry):
            raise AssertionError(f"the planted schedule of {entry} does not earn its optimum: {fault}")
        instances[instance_name(number)] = problem, key_entry
    return instances


def _why_no_model(problem: Problem, horizon: int | None) -> str | None:
    """Why the problem cannot be exported, or None if it can."""
    if horizon is None:
        return "it is for the long run, and the length of a best cycle would be a hint"
    try:
        formulate(instance_of(problem), horizon, None, extensible=True)
    except InputError as error:
        return str(error).partition(";")[0]  # The advice that follows is for whoever plans the problem.
    return None


def _check_places(folder: Path, key: Path) -> None:
    """Refuse to replace anything, or to put the key where it would be handed out with the suite."""
    if Path(os.path.realpath(key)).is_relative_to(os.path.realpath(folder)):
        raise InputError(f"{key}: the key would lie in the suite's folder; give a key (--key) outside it")
    if os.path.lexists(key):
        raise InputError(f"{key}: this exists already; remove it, or give another key (--key)")
    if os.path.lexists(folder) and files_in(folder, "a new suite"):
        raise InputError(f"{folder}: this folder is not empty; give a new or an empty one")


def _write_files(
    folder: Path,
    instances: dict[str, tuple[Problem, KeyEntry]],
    endings: list[str],
    progress: Progress | None,
) -> Suite:
    suite = Suite([], [], [])
    for name, (problem, entry) in instances.items():
        if progress:
            progress(f"writing {name}")
        path = folder / name
        write(problem, path)
        suite.instances.append(path)
        if endings and (reason := _why_no_model(problem, entry.horizon)):
            suite.notes.append(f"{name} has no exported model, as {reason}")
            continue
        for ending in endings:
            export_ilp(problem, path.with_suffix(ending), entry.horizon)
            suite.models.append(path.with_suffix(ending))
    return suite


def write_suite(
    folder: Location,
    key: Location,
    level: str = "hard",
    seed: int = 0,
    *,
    export: str | Iterable[str] = (),
    progress: Progress | None = None,
) -> Suite:
    """Write a suite of planted instances without their answers, and its key.

    Parameters
    ----------
    folder : path
        A new or empty folder for the instances. Each is a JSON file whose `about` holds only its `horizon`.
    key : path
        A new JSON file outside that folder. It gets each instance's family, its optimum and a best schedule.
    level : {"hard", "easy"}, default "hard"
        Which families and sizes to take.
    seed : int, default 0
        The same seed gives the same suite. Whoever knows or guesses it can make the key again, so for a
        contest use a secret one, such as `secrets.randbits(128)`.
    export : {"mps", "lp"} or list of them, optional
        Also write each instance's integer program beside it, as `planning.export_ilp` does.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    Suite
        `instances` and `models` list the paths that were written. `notes` say why an instance has no model.

    Raises
    ------
    InputError
        If the key exists, or the folder is not empty. Nothing is ever replaced.

    Examples
    --------
    >>> import tempfile
    >>> import reductions
    >>> with tempfile.TemporaryDirectory() as place:
    ...     suite = reductions.write_suite(f"{place}/suite", f"{place}/key.json", "easy", seed=7)
    >>> suite.instances[0].name
    'instance-01.json'
    """
    look_up(LEVELS, level, "level")
    seed = whole_number(seed, "the seed", least=0)
    formats = dict.fromkeys([export] if isinstance(export, str) else export or ())
    endings = [look_up(_ENDING_BY_FORMAT, name, "format to export") for name in formats]
    folder, key = Path(folder), Path(key)
    _check_places(folder, key)
    is_new_folder = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another folder") from None

    instances: dict[str, tuple[Problem, KeyEntry]] = {}
    try:
        check_target(key, [key.suffix.lower()])
        made = _make_instances(level, seed, progress)
        _check_places(folder, key)  # Another run may have written there in the meantime.
        instances = made
        suite = _write_files(folder, instances, endings, progress)
        save_text(key, key_text({name: entry for name, (_, entry) in instances.items()}, level, seed))
    except BaseException:
        # Part of a suite is of no use without its key, and would stand in the way of the next attempt.
        with suppress(OSError):
            for name in instances:
                for ending in (".json", *endings):
                    (folder / name).with_suffix(ending).unlink(missing_ok=True)
            if is_new_folder:
                folder.rmdir()
        raise
    return suite
