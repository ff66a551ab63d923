"""Pinwheel packing, its planted thresholds, and the hunt for loose bounds."""

import random

import pytest

import planning
import reductions
from planning.proofs.evidence import optimum_proof
from reductions import PinwheelPacking
from tests.planning.engine.test_depth_first import keeps_going


def is_rota(rota, periods, k):
    windows = ((task, period, start) for task, period in enumerate(periods) for start in range(len(rota)))
    covered = all(
        any(task in rota[(start + j) % len(rota)] for j in range(period)) for task, period, start in windows
    )
    return covered and max(map(len, rota)) <= k


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 2])
def test_the_answer_is_that_of_brute_force_and_maps_both_ways(k):
    rng, verdicts = random.Random(k), set()
    for _ in range(30):
        periods = [rng.randint(1 + (k == 1), 9 // k) for _ in range(2 + 2 * k)]
        packing = PinwheelPacking(periods, k)
        answer = packing.solve()
        assert answer.verdict == ("yes" if keeps_going([1] * len(periods), periods, k) else "no"), periods
        if answer.verdict == "yes":
            schedule = packing.to_schedule(answer.solution)
            assert is_rota(answer.solution, periods, k) and packing.from_schedule(schedule) == answer.solution
            assert planning.evaluate(packing.problem, schedule, cyclic=True) == pytest.approx(len(periods))
        verdicts.add(answer.verdict)
    assert verdicts == {"yes", "no"}


@pytest.mark.parametrize(
    ("periods", "k"), [([3] * 50 + [7] * 20, 20), ([5] * 4, 1), ([2, 4, 20_000], 1), ([9, 1], 5)]
)
def test_easy_packings_with_many_states_are_decided_at_once(periods, k):
    answer = PinwheelPacking(periods, k).solve()
    assert answer.verdict == "yes" and is_rota(answer.solution, periods, k) and len(answer.solution) < 200


def test_a_late_task_is_named():
    with pytest.raises(planning.InputError, match="task 1 waits more than 2"):
        PinwheelPacking([2, 9]).score([[0], [1], []])


def test_the_question_follows_the_density_and_a_saved_instance_maps_back(cli):
    answer = cli("generate", "pinwheel", 3, 4, 8, "--solve", "--json", "-o", "tasks.json").json
    assert answer["answer"] == "yes" and is_rota(
        [[int(name[5:]) - 1] for name in answer["rota"]], [3, 4, 8], 1
    )
    cli("plan", "tasks.json", "-o", "plan.json")
    assert cli("generate", "answer", "tasks.json", "plan.json", "--json").json["rota"]
    for arguments, verdict in (
        ("3 4 8 --question covering", "no"),
        ("2 3 4", "yes"),
        ("2 3 4 --question packing", "no"),
        ("2 3 4 -k 2", "yes"),
    ):
        assert cli("generate", "pinwheel", *arguments.split(), "--solve", "--json").json["answer"] == verdict
    assert "drop -k" in cli("generate", "pinwheel", 2, 3, "-k", 2, "--question", "covering", status=2).err


def test_a_time_limit_leaves_it_undecided():
    assert PinwheelPacking([5, 6, 7, 8, 13, 18, 23, 24, 26, 28, 33]).solve(0.05).verdict == "undecided"


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("seed", range(3))
def test_no_period_of_a_minimal_packing_can_be_lowered(seed):
    periods = reductions.planted("packing-minimal", 4, seed).periods
    assert keeps_going([1] * 4, periods, 1)
    assert not any(keeps_going([1] * 4, [a - (i == j) for i, a in enumerate(periods)], 1) for j in range(4))
    yes, no = (reductions.planted(name, 7, seed) for name in ("packing-minimal", "packing-no"))
    assert (yes.solve().verdict, no.solve().verdict, sum(yes.periods) - sum(no.periods)) == ("yes", "no", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "arms", "ratio"), [("blocking", 3, 5 / 6), ("recharging", 2, 4 / 5), ("matroid", 3, 6 / 7)]
)
def test_the_hunt_finds_where_the_lp_is_loosest(kind, arms, ratio):
    worst = reductions.hunt(arms=arms, kind=kind, bound="lp", trials=400)
    true = planning.plan(worst, method="exact").value / planning.upper_bound(worst, method="lp").value
    assert (
        worst.about["ratio"] == pytest.approx(true)
        and true <= ratio + 1e-3
        and worst.about["proof"] == "verified"
    )


@pytest.mark.parametrize("name, least", [("lp-gap-weighted", 2), ("lp-k-gap", 2), ("lp-k-worst", 3)])
@pytest.mark.parametrize("more", range(4))
def test_the_loosest_families_have_a_verified_optimum_of_1(name, least, more):
    problem = reductions.tight(name, least + more)
    assert optimum_proof(problem, None, 1.0) == "verified"
    assert 1 / planning.upper_bound(problem, method="lp").value == pytest.approx(problem.about["ratio"])
