"""A user's scheduler, bound and family in `upper_bound`, `compare` and `ratios`."""

import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import planning
from planning.experiments.confidence import mean_interval
from planning.files.instances import to_dict
from tests import brute, own


def instance_of(row):
    return planning.random_problem(own.small, row["seed"])


def study_of(*methods, **options):
    return planning.ratios(own.small, methods, **{"instances": 4, "jobs": 1} | options)


def test_a_bound_of_ones_own_is_marked_and_proves_nothing(cli):
    planning.write(problem := planning.Blocking([1, 1], [2, 3]), "p.json")
    found = planning.upper_bound(problem, method=own.lp)
    assert (found.value, found.certificate) == (
        pytest.approx(5 / 6),
        None,
    ) and "not been proved" in found.notes[0]
    assert "is false" in cli("bound", "p.json", "-m", "tests.own:too_low", "-o", "b.json", status=1).err
    assert "is false" in cli("check", "p.json", "b.json", status=1).out
    compared = planning.compare(problem, methods=[own.offsets], against=lambda problem: 0.5)
    assert compared["offsets"].bound == pytest.approx(0.75) and "is false" in compared.against.notes[-1]
    assert cli("compare", "p.json", "--against", "tests.own:too_low", "--json", status=1).json["against"][
        "refuted"
    ]
    assert "of tests.own:lp" in cli("compare", "p.json", "--against", "tests.own:lp").out


@pytest.mark.parametrize("answer", [None, "3", math.nan, math.inf, True, [1, 2]])
def test_a_bound_must_be_a_number(answer):
    with pytest.raises(planning.InputError, match=r"the bound '<lambda>' returned .*; return a"):
        planning.upper_bound(planning.Blocking([1], [2]), method=lambda problem: answer)


def test_a_mean_is_exact_with_rng():
    for row in study_of(own.offsets).rows:
        assert (row["basis"], row["value"]) == (
            "exact mean",
            pytest.approx(own.mean_of_offsets(instance_of(row))),
        )
        assert row["reference"] == pytest.approx(brute.optimum(to_dict(instance_of(row)), None))


@pytest.mark.slow
def test_a_seeded_function_is_sampled_as_finely_as_asked():
    sampled = [row for row in study_of(own.seeded_offsets, precision=0.04).rows if row["basis"] != "one run"]
    assert sampled and {row["basis"] for row in sampled} == {"sampled mean"}
    for row in sampled:
        true = own.mean_of_offsets(instance_of(row)) / row["reference"]
        assert row["ratio_high"] - 0.04 <= row["ratio_low"] <= true <= row["ratio_high"]
    assert {row["draws"] for row in study_of(own.seeded_offsets, draws=50).rows} <= {1, 50}


def test_an_interval_follows_the_variance_and_keeps_its_risk():
    rng = np.random.default_rng(0)
    wide, narrow = (np.ptp(mean_interval(0.5 + rng.uniform(-s, s, 4000), 1, 0.05)) for s in (0.5, 0.05))
    assert narrow < wide / 5 and wide < 2 * (2 * 1.96 / math.sqrt(12 * 4000))
    ends = np.array([mean_interval(rng.random(40) < 0.1, 1, 0.1) for _ in range(200)])
    assert np.mean((ends[:, 0] > 0.1) | (ends[:, 1] < 0.1)) <= 0.1


def test_a_familys_mean_has_students_interval():
    study = study_of("greedy", "interleave", instances=8)
    found = study.to_dict()["methods"]["interleave"]
    expected = stats.ttest_1samp(
        [row["ratio"] for row in study.by_method()["interleave"]], 0
    ).confidence_interval()
    assert (found["mean_low"], found["mean_high"]) == pytest.approx(tuple(expected))


def test_no_verdict_rests_on_an_unproved_bound_without_saying_so():
    def bold(problem):
        return planning.plan(problem, method="greedy").schedule

    def fitted(problem):
        return planning.plan(problem, method="greedy").value

    bold.ratio = 0.999
    assert study_of("greedy", against=own.lp).verdicts == {"greedy": "holds"}
    assert study_of(bold, against="lp", instances=10).verdicts == {"bold": "undecided"}
    assert study_of(bold, against=fitted, instances=10).verdicts == {"bold": "holds if the bound does"}
    refuted = study_of("greedy", against=own.too_low)
    assert refuted.verdicts == {"greedy": "refutes the bound"} and len(refuted.violations) == 4


def test_bounds_are_measured_against_the_optimum(cli):
    study = planning.ratios(own.small, bound=["lp", own.too_low], instances=4, jobs=1)
    assert study.verdicts == {"lp": "holds", "too_low": "violated"}
    for row in study.by_method()["lp"]:
        problem = instance_of(row)
        assert row["ratio"] == pytest.approx(brute.optimum(to_dict(problem), None) / own.lp(problem, None))
    cli(
        "ratios",
        "--family",
        "tests.own:small",
        "--bound",
        "tests.own:too_low",
        "--instances",
        2,
        "-j",
        1,
        status=1,
    )
    assert [planning.read(path).about["proof"] for path in Path("ratios.violations").iterdir()] == [
        "verified"
    ] * 2


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize(
    ("function", "words"),
    [
        (own.raises, "ZeroDivisionError"),
        (own.sleeps, "still running"),
        (own.spins, "own.py"),
        (own.cheats, "round 1"),
    ],
)
def test_a_study_keeps_its_other_rows_and_the_instance(tmp_path, function, words):
    study = study_of(function, "greedy", time_limit=0.2, output=tmp_path / "rows.csv")
    failed = {row["instance"]: row for row in study.rows if row["error"]}
    assert failed.keys() == {row["instance"] for row in study.rows if instance_of(row).size >= 3} != set()
    assert all(row["ratio"] for row in study.by_method()["greedy"])
    for name, row in failed.items():
        saved = planning.read(tmp_path / "rows.failures" / f"{name}.json")
        assert words in row["error"] and saved.replace(about={}) == instance_of(row).replace(about={})


def test_a_family_that_fails_now_and_then_loses_only_those_rows():
    def fickle(rng):
        return own.small(rng) if rng.random() < 0.5 else None

    rows = planning.ratios(fickle, ["greedy"], instances=10, jobs=1).rows
    assert {bool(row["ratio"]) for row in rows} == {True, False}
    assert all(row["ratio"] or "'fickle' returned None" in row["error"] for row in rows)


def test_a_family_of_ones_own_has_parameters_and_resumes(cli):
    made = cli("generate", "random", "tests.own:small", "--seed", 3, "--set", "longest=2").json
    assert {arm["delay"] for arm in made["arms"]} == {2}
    study = (
        "ratios",
        "--family",
        "tests.own:small",
        "-m",
        "greedy",
        "--instances",
        3,
        "-j",
        1,
        "-o",
        "rows.csv",
    )
    cli(*study, "--set", "longest=3,5", "--against", "lp")
    whole = Path("rows.csv").read_bytes()
    Path("rows.csv").write_bytes(b"".join(whole.splitlines(keepends=True)[:3]))
    assert "against" in cli(*study, "--set", "longest=3,5", status=2).err
    cli(*study, "--set", "longest=3,5", "--against", "lp")
    assert Path("rows.csv").read_bytes() == whole


@pytest.mark.slow
def test_a_table_and_figures_for_a_paper(cli):
    study = (
        "ratios",
        "--family",
        "blocking",
        "--arms",
        3,
        "--instances",
        3,
        "-j",
        1,
        "-m",
        "tests.own:seeded_offsets",
    )
    found = json.loads(cli(*study, "-o", "t.tex", "-o", "r.csv", "--plot", "f.pdf", "--json").out)["methods"]
    table = Path("t.tex").read_text()
    assert all(word in table for word in (r"\toprule", r"\bottomrule", r"seeded\_offsets", r"95\%"))
    assert f"{found['tests.own:seeded_offsets']['mean']:.4f}" in table
    assert b"/Type3" not in Path("f.pdf").read_bytes() and b"/FontFile2" in Path("f.pdf").read_bytes()
    cli(*study, "--plot", "f.svg")
    assert ">value / optimum</text>" in Path("f.svg").read_text()


@pytest.mark.slow
def test_a_stray_draw_is_neither_a_violation_nor_an_exact_mean(monkeypatch):
    monkeypatch.setattr(random, "random", random.Random(0).random)

    def unmarked(problem):
        return [[0]] if random.random() < 0.9 else [[]]

    def mixed(problem, horizon, *, rng):
        return [[0]] if np.random.random() < 0.999 + rng.integers(2) else [[]]

    unmarked.ratio = 0.7
    study = planning.ratios(lambda rng: planning.Blocking([1], [1]), [unmarked, mixed], instances=30, jobs=1)
    assert not study.violations and {row["basis"] for row in study.by_method()["mixed"]} == {"sampled mean"}


def test_a_policy_for_another_problem_is_refused():
    def tilted(problem, horizon):
        return planning.plan(planning.Blocking([9], [{1: 0.5, 2: 0.5}]), horizon)

    with pytest.raises(planning.InputError, match="another problem"):
        planning.plan(planning.Blocking([1], [{1: 0.5, 2: 0.5}]), 4, tilted)


def test_a_family_must_draw_from_its_generator():
    other = np.random.default_rng(0)
    with pytest.raises(planning.InputError, match="two instances for one seed"):
        planning.ratios(lambda rng: own.small(other), ["greedy"], instances=1, jobs=1)


def test_an_impossible_instance_is_a_failed_row(tmp_path):
    problem = planning.Blocking([1], [3], quotas=[planning.Quota([0], window=2, at_least=1)])
    study = planning.ratios(
        lambda rng: problem, ["greedy"], instances=1, horizon=6, output=tmp_path / "r.csv", jobs=1
    )
    assert "Infeasible" in study.rows[0]["error"] and any((tmp_path / "r.failures").iterdir())


def test_compare_keeps_its_rows_if_a_scheduler_fails():
    found = planning.compare(planning.Blocking([1, 1, 1], [2, 2, 2]), methods=[own.raises, own.cheats])
    assert "greedy" in found and [note.split()[0] for note in found.notes] == ["raises", "cheats"]
