import os
import random
import signal
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import planning
from planning.experiments.confidence import mean_interval
from planning.methods.registry import METHODS
from planning.methods.request import Request

LIAR = """
def lazy(problem, horizon, seed):
    return [[0]] + [[]] * (int(problem.delays[0]) - 1)

lazy.ratio = 0.6
"""
SMALL = {"grid": {"arms": 4, "max_delay": 5}, "jobs": 1}


def coin(problem, horizon, seed):
    """Optimal on a third of the seeds, and idle on the others."""
    return planning.plan(problem, horizon).schedule if random.Random(seed).random() < 1 / 3 else [[]]


@pytest.mark.slow
def test_the_papers_guarantees_hold_with_their_additive_terms():
    for family, horizon in product(
        ("blocking", "recharging", "graphic", "coverage", "random-delays"), (None, 2)
    ):
        task = Request.of(planning.random_problem(family), horizon)
        names = [
            name for name, m in METHODS.items() if not m.refuses(task) and m.guarantee(task.instance, horizon)
        ]
        study = planning.ratios(family, names, instances=2, horizon=horizon, jobs=1)
        assert set(study.verdicts.values()) == {"holds"}, family
        assert {row["reference_kind"] for row in study.rows} == {"optimum"}


def test_a_bad_scheduler_with_a_false_claim_is_caught(cli):
    Path("liar.py").write_text(LIAR)
    found = cli(
        "ratios",
        "--family",
        "blocking",
        "--instances",
        4,
        "-m",
        "liar:lazy,greedy",
        "-o",
        "rows.csv",
        "--jobs",
        1,
        "--json",
        status=1,
    )
    assert [method["verdict"] for method in found.json["methods"].values()] == ["violated", "holds"]
    saved = planning.read(next(Path("rows.violations").iterdir()))
    assert saved.rewards[0] / saved.delays[0] < 0.6 * planning.plan(saved).value


@pytest.mark.slow
@pytest.mark.parametrize(("claim", "verdict"), [(0.15, "holds"), (1 / 3, "undecided"), (0.6, "violated")])
def test_a_claim_in_expectation_is_judged_on_the_mean(claim, verdict):
    method = planning.custom_method(coin, ratio=claim, randomised=True)
    (row,) = planning.ratios("blocking", [method], instances=1, grid={"arms": 2}, jobs=1).rows
    assert (row["verdict"], row["basis"]) == (verdict, "sampled mean")
    assert row["ratio_low"] < 1 / 3 < row["ratio_high"]


def test_intervals_cover_a_skewed_mean():
    rng = np.random.default_rng(0)
    intervals = [mean_interval(rng.random(40) < 0.95, 1, 0.05) for _ in range(300)]
    assert np.mean([low <= 0.95 <= high for low, high in intervals]) >= 0.95


def test_a_ratio_against_a_bound_never_refutes():
    idle = planning.custom_method(lambda problem: [[]], ratio=0.9)
    (row,) = planning.ratios("blocking", [idle], instances=1, grid={"arms": 100, "k": 10}, jobs=1).rows
    assert (row["ratio"], row["reference_kind"], row["verdict"]) == (0, "bound", "undecided")


def test_a_failing_instance_is_recorded_and_the_rest_go_on(tmp_path):
    (tmp_path / "a.json").write_text("{")
    planning.write(planning.example("playlist"), tmp_path / "b.csv")
    broken, good = planning.ratios(folder=tmp_path, methods=["greedy"], jobs=1).rows
    assert ("a.json: line 1" in broken["error"], good["verdict"]) == (True, "holds")


@pytest.mark.slow
def test_a_method_that_kills_its_worker_is_recorded():
    def fatal(problem):
        return os._exit(1) if problem.size == 2 else [[]]

    rows = planning.ratios("blocking", [fatal], instances=1, grid={"arms": [1, 2, 3]}, jobs=2).rows
    assert [row["error"] for row in rows] == [None, "RuntimeError: the worker died", None]


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_file_on_any_number_of_workers(cli):
    command = ["ratios", "--family", "blocking", "--arms", "3,4", "--instances", "40", "-o"]
    cli(*command, "whole.csv", "--jobs", 1)
    start = [sys.executable, "-c", "from planning.cli import main; main()"]
    with subprocess.Popen([*start, *command, "killed.csv", "--jobs", "2"], start_new_session=True) as process:
        while process.poll() is None and not (
            Path("killed.csv").exists() and Path("killed.csv").stat().st_size > 3000
        ):
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
    cut = Path("killed.csv").read_bytes()[:-20]  # As if the kill came in the middle of a line
    assert len(cut) < Path("whole.csv").stat().st_size - 20
    Path("killed.csv").write_bytes(cut)
    assert "other settings (seed: 0, now 1)" in cli(*command, "killed.csv", "--seed", 1, status=2).err
    assert Path("killed.csv").read_bytes() == cut
    assert (
        cli(*command, "killed.csv", "--jobs", 2, "--json").json == cli(*command, "whole.csv", "--json").json
    )
    assert Path("killed.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows_though_a_worker_is_killed():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    ) as cluster:
        killed = []

        def kill_one(message):
            if message.startswith("3 of"):
                killed.append(os.kill(cluster.workers[0].pid, signal.SIGKILL))

        address = cluster.scheduler_address
        study = planning.ratios("blocking", instances=80, cluster=address, progress=kill_one, **SMALL)
        problem = planning.example("playlist")
        assert (
            planning.simulate(problem, horizon=200, cluster=address).to_dict()
            == planning.simulate(problem, horizon=200).to_dict()
        )
    assert killed
    assert study.rows == planning.ratios("blocking", instances=80, **SMALL).rows


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize(("ratio", "verdict"), [(0.3, "holds"), (0.9, "violated")])
def test_a_randomised_scheduler_is_judged_on_its_mean_under_random_delays(tmp_path, ratio, verdict):
    def half_the_time(problem, horizon, seed):
        return [[0] * random.Random(seed).randint(0, 1)]

    for j in range(4):
        planning.write(planning.Blocking([1 + j], [{1: 0.5, 2: 0.5}]), tmp_path / f"{j}.json")
    method = planning.custom_method(half_the_time, ratio=ratio, randomised=True)
    study = planning.ratios(folder=tmp_path, methods=[method], horizon=1, jobs=1)
    assert {row["verdict"] for row in study.rows} == {verdict}
    assert [problem.about["proof"] for problem in study.violations.values()] == ["verified"] * 4 * (
        ratio > 0.5
    )
