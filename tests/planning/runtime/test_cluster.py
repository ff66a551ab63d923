"""Clusters that cannot do the work. Each is started here, on loopback."""

import sys
import threading
from pathlib import Path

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


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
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
