"""Other people's code compiles as if we were absent."""

import os
import subprocess
import sys
import threading

import numba
import pytest

from banditplan_base.jit import inlined, kernel, watching_compilation

PROGRAM = """
import signal, numba, planning
from numba.core import codegen, event
from numba.np import linalg

def state():
    listeners = {kind: list(own) for kind, own in event._registered.items() if own}
    classes = [dict(vars(kind)) for kind in (codegen.JITCPUCodegen, codegen.JITCodeLibrary)]
    return listeners, classes, linalg.ensure_blas, signal.getsignal(signal.SIGINT)

before, notes = state(), []
planning.plan(planning.Blocking([2, 1], [2, 3]), 9, "greedy", progress=notes.append)
assert any("compiling" in note for note in notes)
assert state() == before
from numba.np import arraymath
assert arraymath.ensure_blas is linalg.ensure_blas

scope = {}
exec("def square(x): return x * x", scope)
assert scope["square"].__module__ is None
square = numba.njit(scope["square"])
assert square(7) == 49
assert type(square.overloads[square.signatures[0]].library) is codegen.JITCodeLibrary
"""


@pytest.mark.slow
def test_a_plan_leaves_numba_as_it_was(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", PROGRAM], check=True, env=environment)


def test_only_our_functions_are_announced_and_take_shortcuts(tmp_path, monkeypatch):
    """Theirs are compiled in the middle of ours, and on another thread meanwhile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    within, beside = numba.njit(lambda x: x + 1), numba.njit(lambda x: x + 2)
    inner = inlined(lambda x: 2 * within(x))
    outer, thread, notes = kernel(lambda x: inner(x) + 3), threading.Thread(target=beside, args=(1,)), []

    def watcher(note):
        notes.append(note)
        if len(notes) == 1:
            thread.start()

    with watching_compilation(watcher):
        assert outer(4) == 13
        thread.join()
    assert len(notes) == 2
    for theirs in (within, beside):
        (compiled,) = theirs.overloads.values()
        assert type(compiled.library).__module__.startswith("numba.")
