"""Planning works in a forked process, and beside a user's own runs of HiGHS."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import highspy
import pytest

import planning
import relaxations

FORKING = """
import multiprocessing, signal
import planning, relaxations
from planning.runtime.workers import map_in_order
from tests.planning.runtime.test_forks import run_highs, run_ours

def work():
    signal.alarm(120)  # A process that hangs must not outlive the test.
    assert list(map_in_order(abs, [-1, -2, -3], jobs=2)) == [1, 2, 3]
    return run_ours()

def in_child(expected):
    assert work() == expected

if {users_run_first}:
    assert run_highs(4)
child = multiprocessing.get_context("fork").Process(target=in_child, args=[work()])
child.start()
child.join()
assert child.exitcode == 0
work()
"""


def run_highs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.addVariable(0, 1, -1)
    return highs.run() == highspy.HighsStatus.kOk


def run_ours():
    problem = planning.Blocking(
        [5, 4, 3, 1], [3, 4, 2, 1], quotas=[planning.Quota([0, 2], window=5, at_most=2)]
    )
    return (
        planning.upper_bound(problem, 12, "lp").value,
        planning.plan(problem, 12, "ilp").value,
        relaxations.lp_k_model([[1, 3], [2, 2]]).solve(),
    )


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 3])
def test_a_users_highs_may_have_any_thread_count_before_and_after_ours(threads):
    def in_turn():
        first = run_ours()
        return run_highs(threads) and run_ours() == first and run_highs(threads)

    with ThreadPoolExecutor(1) as pool:  # A new thread has no scheduler from an earlier test.
        assert pool.submit(in_turn).result()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")
@pytest.mark.parametrize("users_run_first", [False, True])
def test_a_forked_process_can_solve_and_have_workers(users_run_first):
    code = FORKING.format(users_run_first=users_run_first)
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[3])
