"""Makes a worker run a user's code as it is in this process, and not as the worker last imported it.

A function from a module is sent to a worker by its name alone. The worker may hold an older version of that
module, and knows nothing of a value that was assigned here since the import. So a job comes with a list of
*bindings*: the globals of the user's modules that it can reach, and the attributes of the functions and
classes among them. Before its first such job, a worker imports those modules afresh, and takes over the small
values that differ. If it then still has another fingerprint than this process, it runs no job.
"""

import importlib
import os
import pickle
import sys
import threading
import types
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from planning.runtime.fingerprints import class_attributes, fingerprint
from planning.runtime.pickling import pickle_for_worker
from planning.runtime.reachable import is_user_module, names_used, reachable_objects, referents, settings_in
from planning.runtime.user_code import NotLoadedError, import_object

#: This tells the process that made a job from its workers. A cluster's workers may be threads of it.
_THIS_PROCESS = uuid.uuid4()
#: The attributes in which a function keeps values.
_FUNCTION_ATTRIBUTES = ("__dict__", "__defaults__", "__kwdefaults__")
#: A value with a longer pickle is not sent, as it would go with every job.
_MAX_SENT_BYTES = 200_000
#: A worker's threads bring its modules up to date one at a time.
_UPDATING = threading.Lock()
#: On a worker, this holds the fingerprint that its modules were last made to match.
_matched: set[str] = set()


class OtherCodeError(Exception):
    """A worker cannot get the code and the values that the sender has. The message names what differs."""


class Binding(NamedTuple):
    """A global of a user's module, or an attribute of one."""

    module: str
    name: str
    attribute: str | None = None

    def __str__(self) -> str:
        return ".".join(filter(None, self))

    def _place(self) -> tuple[Any, str]:
        """The object that holds the value in this process, and the value's name there."""
        module = sys.modules[self.module]
        return (getattr(module, self.name, None), self.attribute) if self.attribute else (module, self.name)

    def get(self) -> Any:
        """The value in this process, or `NotImplemented` if there is none."""
        owner, name = self._place()
        if isinstance(owner, type):  # On a class, `getattr` would unwrap a static method.
            return vars(owner).get(name, NotImplemented)
        return getattr(owner, name, NotImplemented)

    def set(self, value: Any) -> None:
        setattr(*self._place(), value)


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
            names.update(names_used(obj))
        for held in referents(obj):
            if isinstance(held, types.ModuleType):
                modules.add(held.__name__)
                names.update(settings_in(held))
    return [
        (module, name)
        for module in sorted(filter(_is_imported_by_workers, modules))
        for name in sorted(names & vars(sys.modules[module]).keys())
        if not name.startswith("__")
    ]


def _bindings_of(parts: Iterable[Any]) -> Iterator[Binding]:
    """The bindings of the globals, and then those of their attributes."""
    bindings = [Binding(module, name) for module, name in _globals_reached(parts)]
    yield from bindings
    for binding in bindings:
        value = binding.get()
        if _global_name(value) != (binding.module, binding.name):  # It is sent with its attributes.
            continue
        attributes: Iterable[str] = ()
        if isinstance(value, type):
            attributes = [key for key in class_attributes(value) if not key.startswith("__")]
        elif isinstance(value, types.FunctionType):
            attributes = _FUNCTION_ATTRIBUTES
        yield from (binding._replace(attribute=attribute) for attribute in attributes)


def _can_be_sent(value: Any) -> bool:
    try:
        return len(pickle_for_worker(value)) <= _MAX_SENT_BYTES
    except Exception:  # Each library raises its own error for what cannot be pickled.
        return False


def _not_loaded(error: Exception) -> NotLoadedError:
    failure = NotLoadedError(f"a worker cannot load your code ({error}); use jobs=1 (--jobs 1)")
    failure.reason = str(error)
    return failure


def _import_afresh(modules: list[str]) -> None:
    """Import these modules again. Raises NotLoadedError if one cannot be imported."""
    for module in modules:
        sys.modules.pop(module, None)
        package, _, name = module.rpartition(".")
        if package in sys.modules:  # The package would go on offering the old module.
            vars(sys.modules[package]).pop(name, None)
    importlib.invalidate_caches()
    for module in modules:
        try:
            importlib.import_module(module)
        except Exception as error:
            raise _not_loaded(error) from None


class _Modules(NamedTuple):
    """What the bindings hold in the process that makes the jobs."""

    fingerprints: dict[Binding, str]
    #: The fingerprint of all their values together, which also shows which objects they share.
    fingerprint: str
    #: The values that can be sent, by binding. They are one pickle, so that they still share those objects.
    pickled: bytes

    @classmethod
    def here(cls, bindings: Iterable[Binding]) -> "_Modules":
        values = {binding: binding.get() for binding in bindings}
        return cls(
            {binding: fingerprint(value) for binding, value in values.items()},
            fingerprint(list(values.values())),
            pickle_for_worker({binding: value for binding, value in values.items() if _can_be_sent(value)}),
        )

    def _differing(self) -> Iterator[Binding]:
        return (binding for binding, sent in self.fingerprints.items() if fingerprint(binding.get()) != sent)

    def copy_to_this_process(self) -> None:
        """Make a worker's modules the same. Raises OtherCodeError if that fails."""
        _import_afresh(list(dict.fromkeys(binding.module for binding in self.fingerprints)))
        if differing := list(self._differing()):
            with suppress(Exception):  # Whatever goes wrong here shows in the fingerprint below.
                values = pickle.loads(self.pickled)
                for binding in differing:
                    if binding in values:
                        binding.set(values[binding])
        if fingerprint([binding.get() for binding in self.fingerprints]) != self.fingerprint:
            # A function differs whenever a value that it reads does, so such a value is the better clue.
            causes = sorted(self._differing(), key=lambda binding: callable(binding.get()))
            raise OtherCodeError(str(causes[0]) if causes else "objects that its globals share")


@dataclass(frozen=True)
class SealedJob:
    """A function and an item. They reach a worker as bytes, so that nothing is imported too early."""

    function: Callable[[Any], Any]
    item: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (pickle_for_worker((self.function, self.item)),)


@dataclass(frozen=True)
class JobOpener:
    """Runs sealed jobs on a worker, once its modules match the sender's."""

    modules: _Modules
    #: The folders in which a worker on this machine looks for modules. A cluster's workers keep their own.
    search_path: list[str] | None
    sender: uuid.UUID = _THIS_PROCESS

    def __call__(self, job: bytes) -> Any:
        with _UPDATING:
            if self.sender != _THIS_PROCESS and self.modules.fingerprint not in _matched:
                if self.search_path:
                    sys.path[:] = self.search_path
                _matched.clear()
                self.modules.copy_to_this_process()
                _matched.add(self.modules.fingerprint)
        try:
            function, item = pickle.loads(job)
        except (ImportError, AttributeError) as error:
            raise _not_loaded(error) from None
        return function(item)


class UserCode:
    """The parts of a task that may hold a user's code: functions, objects, or names as `module:function`.

    Make it before any of that code runs here, as a cache that fills meanwhile would only differ on a worker.
    """

    def __init__(self, *parts: Any) -> None:
        bindings = list(_bindings_of(parts))
        self._modules = _Modules.here(bindings) if bindings else None
        #: Whether a worker has failed to get this code, so that all further jobs run in this process.
        self.stays_here = False

    @property
    def is_in_modules(self) -> bool:
        """Whether a worker would take any of the code from its own imports."""
        return self._modules is not None

    def opener(self, *, on_cluster: bool) -> JobOpener:
        assert self._modules
        search_path = None if on_cluster else [os.path.abspath(folder) for folder in sys.path]
        return JobOpener(self._modules, search_path)
