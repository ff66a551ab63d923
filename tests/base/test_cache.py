"""The disk cache, on two tiny packages. Importing them afresh stands for a new process."""

import ctypes
import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from banditplan_base.jit import c_address, watching_compilation

IN_C = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
SOURCES = {
    "tiny_limits": "from typing import NamedTuple\nSTEP = 1\nclass Pair(NamedTuple): a: int; b: int\n",
    "tiny_callee": """
import tiny_limits
from banditplan_base.jit import inlined
@inlined
def twice(x): return 2 * x + tiny_limits.STEP
""",
    "tiny_caller": """
from banditplan_base.jit import kernel
from tiny_callee import twice
@kernel
def outer(pair): return twice(pair.a)
def in_c(x): return twice(x)
""",
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel's answer and the C function's, and whether anything was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name, text in SOURCES.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(text)

    def run(after_import=lambda: None):
        compiled = []
        with watching_compilation(compiled.append):
            caller, pair = importlib.import_module("tiny_caller"), sys.modules["tiny_limits"].Pair(10, 100)
            after_import()
            in_c = IN_C(c_address(caller.in_c, IN_C))
            found = caller.outer(pair), in_c(10), bool(compiled)
        for name in SOURCES:
            del sys.modules[name]
        return found

    return run


def edit(folder, old, new):
    path = folder / "__init__.py"
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("tested", [True, False])
def test_a_change_in_another_package_is_never_missed(fresh, tmp_path, monkeypatch, tested):
    if not tested:
        monkeypatch.setattr("banditplan_base.jit.compiler.TESTED", False)
        monkeypatch.setattr("banditplan_base.jit.cache.TESTED", False)
    assert fresh() == (21, 21, True)
    assert fresh() == (21, 21, False)
    edit(tmp_path / "tiny_callee", "2 * x", "3 * x")
    assert fresh() == (31, 31, True)
    edit(tmp_path / "tiny_limits", "STEP = 1", "STEP = 2")
    assert fresh() == (32, 32, True)


def test_an_upgrade_under_a_running_process_leaves_no_old_code(fresh, tmp_path):
    assert fresh(lambda: edit(tmp_path / "tiny_callee", "2 * x", "3 * x")) == (21, 21, True)
    assert fresh() == (31, 31, True)


def test_damaged_files_are_compiled_again_and_replaced(fresh, tmp_path):
    fresh()
    for damage in (lambda _: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(200) + b[1100:]):
        for path in tmp_path.rglob("*.nbc"):
            path.write_bytes(damage(path.read_bytes()))
        assert fresh() == (21, 21, True)
    assert fresh() == (21, 21, False)


def test_a_full_disk_leaves_the_run_uncached(fresh, tmp_path, monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert fresh() == (21, 21, True)
    assert not list(tmp_path.rglob("__pycache__/*"))


@pytest.mark.slow
def test_every_kernel_has_the_same_fingerprint_in_every_process():
    script = """
import importlib, pkgutil, planning
from banditplan_base.jit.fingerprint import fingerprint
from banditplan_base.jit import _Deferred
for found in pkgutil.walk_packages(planning.__path__, "planning."):
    if not found.name.startswith(("planning.cli", "planning.plots", "planning.files")):
        for name, thing in list(vars(importlib.import_module(found.name)).items()):
            if isinstance(thing, _Deferred):
                print(found.name, name, fingerprint(thing).hex())
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first and first.splitlines() == second.splitlines()
