"""Clusters that cannot do the work, and runs that must repeat on one. Each is started here, on loopback."""

import os
import random
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import planning
from planning import InputError
from planning.runtime import cluster
from planning.runtime.workers import map_in_order

MODULE = """
def idle(problem): return [[]]
class Idle:
    def choose(self, free): return []
    def observe(self, rewards): pass
"""


def local_cluster(workers, threads=1):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def test_a_scheduler_without_workers_and_code_that_cannot_travel_get_a_message(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKERLESS_SECONDS", 0.1)
    with local_cluster(0) as empty:
        with pytest.raises(InputError, match=r"no worker.*dask worker tcp://127"):
            list(map_in_order(abs, [1], cluster=empty.scheduler_address))
        with pytest.raises(InputError, match="cannot be sent"):
            list(map_in_order(abs, [threading.Lock()], cluster=empty.scheduler_address))


@pytest.mark.slow
def test_a_module_that_the_workers_lack_is_named(cli, monkeypatch, tmp_path):
    with local_cluster(1) as one:
        address = one.scheduler_address
        (tmp_path / "here").mkdir()
        monkeypatch.chdir(tmp_path / "here")
        monkeypatch.syspath_prepend(tmp_path / "here")
        Path("only_here.py").write_text(MODULE)
        planning.write(planning.example("playlist"), "p.json")
        for command in (
            ("simulate", "p.json", "--policy", "only_here:Idle", "--horizon", 10, "--runs", 1),
            ("ratios", "--family", "blocking", "--methods", "only_here:idle", "--instances", 1),
        ):
            error = cli(*command, "--cluster", address, status=2).err
            assert "No module named 'only_here'" in error and "on every worker" in error
    del sys.modules["only_here"]


@pytest.mark.slow
def test_code_that_draws_from_the_global_generators_repeats_on_a_worker_with_many_threads():
    choice = random.choice  # A pickle of this method would hold a copy of the global generator.

    def pick(arms):
        time.sleep(0)  # This lets the worker's other threads run between two draws.
        return [choice(arms)] if arms and np.random.random() < 0.8 else []

    class Learner:
        def choose(self, free):
            return pick(list(free))

        def observe(self, rewards):
            pass

    def rule(problem, state):
        return pick(list(state.free))

    def scheduler(problem, horizon):
        return [pick(range(problem.size)) for _ in range(horizon)]

    def run(**where):
        problem = planning.Blocking([0.9, 0.5, 0.1], [2, 1, 1])
        found = planning.simulate(problem, [Learner, rule, "thompson"], horizon=150, runs=16, **where)
        grid = {"arms": 3, "max_delay": 1}
        study = planning.ratios("blocking", [scheduler], instances=8, grid=grid, horizon=6, draws=20, **where)
        assert {row["basis"] for row in study.rows} == {"sampled mean"}
        return found.to_dict(), study.rows

    with local_cluster(1, threads=4) as shared:
        assert run(cluster=shared.scheduler_address) == run(jobs=1)


@pytest.mark.slow
def test_a_seeded_job_may_print_raise_or_crash_and_the_next_one_runs():
    def job(item):
        print("working")
        return os._exit(1) if item == "crash" else 1 / item

    with local_cluster(1) as one:
        where = {"cluster": one.scheduler_address, "seeded": True}
        assert list(map_in_order(job, [2, "crash", 4], lost=str.upper, **where)) == [0.5, "CRASH", 0.25]
        with pytest.raises(ZeroDivisionError) as raised:
            list(map_in_order(job, [0], **where))
        assert "in job" in raised.value.__notes__[0]
