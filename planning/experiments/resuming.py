"""Decides whether the saved rows of a study are those that the user's code would give now.

A study does not resume once the source of one of its functions has changed. But a function also depends on
its values and its helpers, which its fingerprint covers, and on anything else that it reads. So a few saved
instances are always measured again. If the fingerprint has changed then all of them are, as the cause may be
a new parameter, or only a cache.
"""

import hashlib
import inspect
import math
from collections.abc import Sequence
from typing import Any

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.experiments.cases import Case
from planning.experiments.families import FamilySpec
from planning.experiments.journal import Journal
from planning.experiments.measure import Measures
from planning.experiments.measurer import Measurer, Row
from planning.methods.registry import find_method
from planning.methods.user_methods import user_code_of
from planning.methods.user_policies import is_stepper
from planning.model.solver_protocol import Method
from planning.runtime.clock import Progress
from planning.runtime.fingerprints import fingerprint
from planning.runtime.user_code import import_object, user_function

#: The saved instances that are measured again if nothing is known to have changed.
_SAMPLED_CASES = 5
#: The bases of a value that has an interval around it.
_ESTIMATED_BASES = ("sampled mean", "simulation")
#: The kinds of reference that a later release finds alike. A built-in bound may have been improved.
_LASTING_REFERENCES = ("optimum", "unproved bound")


def source_hash(given: Any, claim: str = "") -> str:
    """A short hash of the source of a function or method, and of its claim. It is "" if there is no source.

    The claim is the method's guarantee in words. Saved work keeps the hash among its settings.
    """
    code = import_object(given) if isinstance(given, str) and ":" in given else given
    # A user's method only wraps their code, and it is that code's source that counts.
    if isinstance(code, Method):
        code = user_code_of(code) or code.run
    if is_stepper(code) and not isinstance(code, type):
        code = type(code)
    try:
        source = "" if isinstance(code, str) else inspect.getsource(code)
    except (OSError, TypeError):
        source = ""
    return hashlib.sha256((source + claim).encode()).hexdigest()[:12] if source else ""


def study_fingerprint(family: FamilySpec | None, measures: Measures) -> str | None:
    """The fingerprint of all the user's code in a study, or None if it has none."""
    user_code = measures.user_code()
    if family_function := user_function(family):
        user_code.append(family_function)
    return fingerprint(user_code) if user_code else None


def _differ(saved: float | None, new: float | None) -> bool:
    if saved is None or new is None:
        return saved != new
    return not math.isclose(saved, new, rel_tol=tolerances.REPEATED_VALUE)


def _could_be_chance(saved: Row, new: Row) -> bool:
    """Whether two runs of the very same code could give these rows.

    A run may fail for lack of time or memory, and an estimate may lie anywhere in its interval.
    """
    if saved["value"] is None or new["value"] is None:
        return True
    if saved["basis"] not in _ESTIMATED_BASES or saved["ratio"] is None or new["ratio"] is None:
        return False
    return bool(saved["ratio_low"] <= new["ratio_high"] and new["ratio_low"] <= saved["ratio_high"])


def _columns_to_compare(saved: Row, new: Row, *, must_repeat: bool, code_changed: bool) -> list[str]:
    """The columns in which a row that is measured again must be the same as the saved one."""
    columns = []
    if saved["reference_kind"] == new["reference_kind"] and saved["reference_kind"] in _LASTING_REFERENCES:
        columns.append("reference")
    if must_repeat and saved["value"] is not None and new["value"] is not None:
        columns += ["guarantee", "additive"]
    if must_repeat and (code_changed or not _could_be_chance(saved, new)):
        columns.append("value")
    return columns


def _repeatable_rows(journal: Journal, measures: Measures) -> list[bool]:
    """For each of a case's rows, whether the same code must give it the same value again."""
    # Another release may have improved a built-in method or bound.
    same_release = (journal.saved_settings or {}).get("version") == journal.settings["version"]
    methods = [user_code_of(find_method(method)) for method in measures.methods]
    bounds = [user_function(bound) for bound in measures.bounds]
    return [same_release or code is not None for code in methods + bounds]


def _other_code_error(journal: Journal, saved: Row, new: Row, column: str) -> InputError:
    return InputError(
        f"{journal.path}: it was begun with other code or values, as {saved['method']} on "
        f"{saved['instance']} had the {column} {saved[column]!r}, and now has {new[column]!r}; "
        "restore what your functions depend on, or choose another output (-o)"
    )


def confirm_saved_rows(
    journal: Journal, cases: Sequence[Case], measurer: Measurer, progress: Progress | None
) -> None:
    """Measure saved cases again, and raise InputError if their rows come out differently."""
    group_size = len(measurer.names)
    saved_fingerprint = (journal.saved_settings or {}).get("fingerprint")
    known_to_differ = saved_fingerprint not in (None, journal.settings["fingerprint"])
    indices = range(len(journal.rows) // group_size)
    if indices and not known_to_differ:
        indices = indices[:: math.ceil(len(indices) / _SAMPLED_CASES)]
    repeatable = _repeatable_rows(journal, measurer.measures)

    new_groups = measurer.rows_of([cases[index] for index in indices])
    for done, (index, new_rows) in enumerate(zip(indices, new_groups, strict=True), 1):
        saved_rows = journal.rows[index * group_size : (index + 1) * group_size]
        for saved, new, must_repeat in zip(saved_rows, new_rows, repeatable, strict=True):
            for column in _columns_to_compare(
                saved, new, must_repeat=must_repeat, code_changed=known_to_differ
            ):
                if _differ(saved[column], new[column]):
                    raise _other_code_error(journal, saved, new, column)
        if progress:
            progress(f"testing the saved rows: {done:,} of {len(indices):,} instances")
    if saved_fingerprint != journal.settings["fingerprint"]:
        journal.save_settings()
