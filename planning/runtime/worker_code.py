"""Makes a worker run a user's code as it is in this process, and not as the worker last imported it.

A function from a module is sent to a worker by its name alone. The worker may hold an older version of that
module, and knows nothing of a value that was assigned here since the import. So a job comes with a list of
*bindings*: the globals of the user's modules that it can reach, and the attributes of the functions and
classes among them. Before its first such job, a worker imports those modules afresh, takes over the values
that differ, and checks that it then has the same code.
"""

import importlib
import os
import pickle
import sys
import threading
import types
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.runtime.fingerprints import class_attributes, code_fingerprint, fingerprint
from planning.runtime.reachable import is_user_module, modules_used, names_used, reachable_objects
from planning.runtime.user_code import NotLoadedError, import_object

#: This tells the process that made a job from its workers. A cluster's workers may be threads of it.
_THIS_PROCESS = uuid.uuid4()
#: The attributes in which a function keeps values.
_FUNCTION_ATTRIBUTES = ("__dict__", "__defaults__", "__kwdefaults__")
#: A worker's threads bring its modules up to date one at a time.
_UPDATING = threading.Lock()
#: On a worker, these are the bindings that its modules were last made to match.
_current_bindings: list["Binding"] = []


class Binding(NamedTuple):
    """What a name in a user's module stands for in the process that makes the jobs."""

    module: str
    #: The name of a global, which may be followed by the name of one of its attributes.
    path: tuple[str, ...]
    fingerprint: str
    code_fingerprint: str
    #: The value as a pickle, or None if it cannot be pickled.
    pickled: bytes | None

    def _owner(self) -> Any:
        module = sys.modules[self.module]
        return module if len(self.path) == 1 else getattr(module, self.path[0])

    def value_here(self) -> Any:
        """What the name stands for in this process, or `NotImplemented` if it is missing."""
        return _attribute(self._owner(), self.path[-1])

    def adopt(self) -> None:
        """Give the name its value in this process, unless it has that already."""
        if fingerprint(self.value_here()) == self.fingerprint:
            return
        if self.pickled is None:
            raise ValueError("it cannot be pickled")
        setattr(self._owner(), self.path[-1], pickle.loads(self.pickled))


def _attribute(owner: Any, name: str) -> Any:
    # On a class, `getattr` would unwrap a static method.
    if isinstance(owner, type):
        return vars(owner).get(name, NotImplemented)
    return getattr(owner, name, NotImplemented)


def _binding(module: str, path: tuple[str, ...], value: Any) -> Binding:
    import cloudpickle

    try:
        pickled = cloudpickle.dumps(value)
    except Exception:  # That does no harm if the worker's own import gives the same value.
        pickled = None
    return Binding(module, path, fingerprint(value), code_fingerprint(value), pickled)


def _is_imported_by_workers(module: str | None) -> bool:
    """Whether this is a user's module that has a file. What a script or a notebook defines is sent whole."""
    has_file = getattr(sys.modules.get(module or ""), "__file__", None) is not None
    return has_file and module not in ("__main__", "__mp_main__") and is_user_module(module)


def _global_name(obj: Any) -> tuple[str, str] | None:
    """The module and the name by which a worker would import this object, if it is a user's."""
    if not callable(obj):
        return None
    module, name = getattr(obj, "__module__", None), getattr(obj, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_imported_by_workers(module)):
        return None
    # A method is found through its class.
    top_name, _, inner_name = name.partition(".")
    found = getattr(sys.modules[module], top_name, None)
    is_found = found is obj or (isinstance(found, type) and "<" not in inner_name and inner_name != "")
    return (module, top_name) if is_found else None


def _globals_reached(parts: Iterable[Any]) -> list[tuple[str, str]]:
    """The module and the name of each global that a worker would take from its own imports."""
    modules: set[str] = set()
    names: set[str] = set()
    roots = []
    for part in parts:
        if isinstance(part, str) and ":" in part:
            module, _, name = part.rpartition(":")
            modules.add(module.removesuffix(".py"))
            names.add(name)
            part = import_object(part)
        roots.append(part)
    for obj in reachable_objects(roots):
        if global_name := _global_name(obj):
            modules.add(global_name[0])
            names.add(global_name[1])
        if isinstance(obj, types.FunctionType):
            modules.update(module.__name__ for module in modules_used(obj))
            names.update(names_used(obj))
    return [
        (module, name)
        for module in sorted(filter(_is_imported_by_workers, modules))
        for name in sorted(names & vars(sys.modules[module]).keys())
        if not name.startswith("__")
    ]


def _bindings_of(parts: Iterable[Any]) -> Iterator[Binding]:
    """The bindings of the globals, and then those of their attributes."""
    values = {(module, name): vars(sys.modules[module])[name] for module, name in _globals_reached(parts)}
    for (module, name), value in values.items():
        yield _binding(module, (name,), value)
    for (module, name), value in values.items():
        if _global_name(value) != (module, name):  # Any other value is sent with its attributes.
            continue
        attributes: Iterable[str] = ()
        if isinstance(value, type):
            attributes = [key for key in class_attributes(value) if not key.startswith("__")]
        elif isinstance(value, types.FunctionType):
            attributes = _FUNCTION_ATTRIBUTES
        for attribute in attributes:
            yield _binding(module, (name, attribute), _attribute(value, attribute))


def _mismatch(binding: Binding, cause: object) -> InputError:
    return InputError(
        f"a worker cannot get the same {binding.module}.{'.'.join(binding.path)} as this process has "
        f"({cause}); reload the module and give each worker that file, or work here with jobs=1 (--jobs 1)"
    )


def _match_modules(bindings: list[Binding]) -> None:
    """Import the bindings' modules afresh, and give them these values. This runs on a worker."""
    modules = dict.fromkeys(binding.module for binding in bindings)
    for module in modules:
        sys.modules.pop(module, None)
    importlib.invalidate_caches()
    for module in modules:
        try:
            importlib.import_module(module)
        except Exception:  # If the job does need this module, it will report the error.
            bindings = [binding for binding in bindings if binding.module != module]
    for binding in bindings:
        try:
            binding.adopt()
        except Exception as error:
            raise _mismatch(binding, error) from None
    for binding in bindings:
        if code_fingerprint(binding.value_here()) != binding.code_fingerprint:
            raise _mismatch(binding, "its file holds other code")


@dataclass(frozen=True)
class SealedJob:
    """A function and an item. They reach a worker as bytes, so that nothing is imported too early."""

    function: Callable[[Any], Any]
    item: Any

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return bytes, (cloudpickle.dumps((self.function, self.item)),)


@dataclass(frozen=True)
class JobOpener:
    """Runs sealed jobs on a worker, once its modules match the bindings."""

    bindings: list[Binding]
    #: The folders in which a worker on this machine looks for modules. A cluster's workers keep their own.
    search_path: list[str] | None
    sender: uuid.UUID = _THIS_PROCESS

    def __call__(self, job: bytes) -> Any:
        with _UPDATING:
            if self.sender != _THIS_PROCESS and self.bindings != _current_bindings:
                if self.search_path:
                    sys.path[:] = self.search_path
                _current_bindings.clear()
                _match_modules(self.bindings)
                _current_bindings.extend(self.bindings)
        try:
            function, item = pickle.loads(job)
        except (ImportError, AttributeError) as error:
            failure = NotLoadedError(f"a worker cannot load your code ({error}); use jobs=1 (--jobs 1)")
            failure.reason = str(error)
            raise failure from None
        return function(item)


class UserCode:
    """The parts of a task that may hold a user's code: functions, objects, or names as `module:function`."""

    def __init__(self, *parts: Any) -> None:
        self._parts = parts

    @cached_property
    def bindings(self) -> list[Binding]:
        """They are listed only when a worker is first needed."""
        return list(_bindings_of(self._parts))

    def seal(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        lost: Callable[[Any], Any] | None,
        *,
        on_cluster: bool,
    ) -> tuple[Callable[[Any], Any], Sequence[Any], Callable[[Any], Any] | None]:
        """Turn these three arguments of `map_in_order` into ones that bring each worker up to date first."""
        search_path = None if on_cluster else [os.path.abspath(folder) for folder in sys.path]
        jobs = [SealedJob(function, item) for item in items]
        lost_job = None if lost is None else lambda job: lost(job.item)
        return JobOpener(self.bindings, search_path), jobs, lost_job
