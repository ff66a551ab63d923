"""Keeps the module paths of earlier releases importable, because saved pickles name them.

A pickle holds each class as its module and its name. When such a class moves or is renamed, add it here.
"""

import importlib
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

_LEARNERS = "beliefs budgeted epochs escb explore_commit index learner regret_bounds replanning routines ucb"
_REDUCTIONS = "base disjoint_paths max_cover packing pinwheel welfare"

#: Each old module, and the module that now holds its contents.
MOVED_MODULES = {
    **{f"planning.bandits.{name}": f"planning.bandits.learners.{name}" for name in _LEARNERS.split()},
    "planning.bandits.curves": "planning.bandits.simulator.curves",
    "planning.bandits.rewards": "planning.bandits.environments.rewards",
    "planning.exact.policy": "planning.schedulers.optimal_policy",
    "planning.files.logs": "planning.files.reward_data.logs",
    "planning.files.ratings": "planning.files.reward_data.ratings",
    "planning.methods.ordering": "planning.methods.request",
    "planning.model.calendar": "planning.model.rules.quota_table",
    "planning.model.common": "planning.model.problem_base",
    "planning.model.containers": "planning.model.inputs.containers",
    "planning.model.dates": "planning.model.rules.dates",
    "planning.model.exact": "planning.model.inputs.exact_numbers",
    "planning.model.factors": "planning.model.rules.factors",
    "planning.model.history": "planning.model.rules.history",
    "planning.model.lineup": "planning.model.inputs.alignment",
    "planning.model.method": "planning.model.solver_protocol",
    "planning.model.native": "planning.runtime.native",
    "planning.model.quotas": "planning.model.rules.quotas",
    "planning.schedulers.online": "planning.schedulers.index_policy",
    "planning.schedulers.policies": "planning.schedulers.optimal_policy",
    "planning.states": "planning.exact.states",
    "planning.states.decisions": "planning.exact.states.decisions",
    **{f"reductions.{name}": f"reductions.hardness.{name}" for name in _REDUCTIONS.split()},
}
#: The classes in those modules whose names have changed.
RENAMED_CLASSES = {"Calendar": "QuotaTable", "Lineup": "ArmAlignment"}
#: For each module that still exists, the names that have left it and the module that now holds them.
MOVED_NAMES = {
    "planning.methods.registry": dict.fromkeys(
        ("UserScheduler", "_constant", "custom_method"), "planning.methods.user_methods"
    ),
}


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module in `MOVED_NAMES`, which finds the names that have left it."""

    def look_up(name: str) -> Any:
        if name not in MOVED_NAMES[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(importlib.import_module(MOVED_NAMES[module][name]), name)

    return look_up


class _OldPathImporter:
    """Imports an old path as a module that looks each name up in the new one.

    It is a finder and a loader, but does not inherit from `importlib.abc`, which is slow to import.
    """

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname not in MOVED_MODULES:
            return None
        is_package = any(old.startswith(f"{fullname}.") for old in MOVED_MODULES)
        return ModuleSpec(fullname, cast(Any, self), is_package=is_package)

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return ModuleType(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        current = importlib.import_module(MOVED_MODULES[module.__name__])

        def look_up(name: str) -> Any:
            return getattr(current, RENAMED_CLASSES.get(name, name))

        vars(module)["__getattr__"] = look_up


_IMPORTER = _OldPathImporter()


def keep_old_paths() -> None:
    """Make the old paths importable. The importer comes last, so it is asked only if no file is found."""
    if _IMPORTER not in sys.meta_path:
        sys.meta_path.append(_IMPORTER)
