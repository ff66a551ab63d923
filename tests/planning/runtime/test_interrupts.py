"""Ctrl-C and exceptions, while compiled code calls Python."""

import ctypes
import inspect
import itertools
import operator
import signal
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest

import planning
from banditplan_base.jit import callbacks, kernel
from planning import bandits
from planning.runtime.clock import Clock
from planning.runtime.native import best_set, python_oracle

RUNS = {
    "local_search": lambda f: bandits.local_search([1, 2, 3], lambda arms: f(arms) + 1.0, planning.AtMost(2)),
    "simulate": lambda f: planning.simulate(
        planning.Blocking([0.5, 0.6], [2, 2], planning.IndependenceOracle(f)), horizon=10**7, runs=1, jobs=1
    ),
}


@pytest.fixture(autouse=True)
def default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_ctrl_c_stops_a_loop_at_once_even_if_the_users_code_swallows_it(run, monkeypatch):
    late, call = [], callbacks._Callback.call

    def counted(self, *args):
        late.extend(self.errors)
        return call(self, *args)

    def careless(arms):
        if callbacks._live:
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return len(arms) <= 1

    monkeypatch.setattr(callbacks._Callback, "call", counted)
    with pytest.raises(KeyboardInterrupt):
        run(careless)
    assert not late


def test_ctrl_c_that_lands_in_compiled_code_is_not_dropped_by_the_next_callback(monkeypatch):
    dropped = []
    monkeypatch.setattr(sys, "unraisablehook", dropped.append)
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int)
    with pytest.raises(KeyboardInterrupt), callbacks.python_callback(prototype, lambda: 1) as (address, _, _):
        # `starmap` calls both from C, so the callback's first instruction is the first to hear the signal.
        calls = [(ctypes.pythonapi.PyErr_SetInterrupt,), (prototype(address), 0, 0)]
        list(itertools.starmap(operator.call, calls))
    assert not dropped


def test_a_first_ctrl_c_ends_a_plan_within_a_few_rounds_of_the_users_code(monkeypatch):
    calls = []

    def alone(arms):
        if not calls:
            signal.raise_signal(signal.SIGINT)
        calls.append(arms)
        return len(arms) <= 1

    monkeypatch.setattr("planning.runtime.clock._GRACE_SECONDS", -1)
    problem = planning.Blocking([2, 1], [2, 2], planning.IndependenceOracle(alone))
    assert planning.plan(problem, 5000, "greedy").interrupted
    assert len(calls) < 1000


def test_a_second_ctrl_c_stops_a_loop_on_another_thread():
    def press_twice(arms, weights):
        for _ in range(2):
            with suppress(KeyboardInterrupt):
                clock._interrupt()
        return arms

    def work():
        with python_oracle(press_twice) as oracle:
            best_set(oracle, np.arange(2), np.ones(2), 2, np.arange(2))

    clock = Clock()
    with pytest.raises(KeyboardInterrupt):
        clock.run(work)


@pytest.mark.parametrize("ours", [True, False])
def test_ctrl_c_waits_for_the_end_of_a_pass_in_our_compilations_alone(ours):
    import numba

    reached = []

    def pressed():
        pass

    @numba.extending.overload(pressed)
    def while_typing():
        reached.append(signal.raise_signal(signal.SIGINT))
        return lambda: None

    with pytest.raises(KeyboardInterrupt):
        (kernel if ours else numba.njit)(lambda: pressed())()
    assert bool(reached) == ours


def test_the_main_thread_never_waits_without_a_timeout_while_work_runs(monkeypatch):
    """Windows cannot interrupt such a wait."""
    waits, wait, waited = [], threading.Condition.wait, threading.Event()

    def recorded(self, timeout=None):
        callers = {frame.function for frame in inspect.stack(0)}
        if threading.current_thread() is threading.main_thread() and "submit" not in callers:
            waits.append(timeout)
            waited.set()
        return wait(self, timeout)

    monkeypatch.setattr(threading.Condition, "wait", recorded)
    assert Clock().run(lambda: waited.wait(60))
    assert waits and None not in waits
