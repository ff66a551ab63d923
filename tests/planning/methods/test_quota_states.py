"""The state graph, the local groups and the checker under quotas, without the ILP."""

import random

import pytest

import planning
from planning import Blocking, Quota
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.own_limits import OwnLimits
from planning.engine.bounds.time_indexed_lp.step import SimplexTimeIndexedLp, TimeIndexedLp
from planning.engine.exact.pruned.step import ExactPruned
from planning.engine.exact.state_graph import ExactStateGraph
from planning.files.instances import from_dict
from planning.proofs.hints import proved_bound
from tests import brute, cases
from tests.steps import in_turn, listed

KINDS = ["blocking", "rested", "just_played", *cases.FUNCTIONS]


@pytest.mark.sampled(every=len(KINDS))
@pytest.mark.parametrize("kind", KINDS)
def test_the_states_give_a_horizons_optimum_and_its_proof(kind):
    solved = 0
    for seed in range(100, 112):
        rng = random.Random(seed)
        length, tag = rng.randint(5, 10), rng.choice(["at_most"] * 6 + cases.CONSTRAINTS)
        data = cases.dated(4 * seed, kind, tag, length, arms=rng.randint(3, 4))
        for quota in data["quotas"]:
            quota |= {"due": rng.randint(2, 6)} if quota.get("window") and quota.get("at_least") else {}
        problem, optimum = from_dict(data), brute.longer_optimum(data, length)
        best = in_turn(listed(problem, length), ExactPruned)
        if optimum is None:
            assert best.conflict or best.bound.value < 0
            continue
        assert best.value == pytest.approx(optimum) == best.bound.value
        assert proved_bound(problem, length, best.bound.best_certificate.to_dict()) == pytest.approx(optimum)
        solved += 1
    assert solved > 3


@pytest.mark.slow
def test_the_two_brute_forces_agree():
    for seed in range(40):
        data = cases.dated(seed, KINDS[seed % len(KINDS)], length=4)
        assert brute.longer_optimum(data, 4) == pytest.approx(brute.dated_optimum(data, 4))


@pytest.mark.sampled(every=len(KINDS))
@pytest.mark.parametrize("kind", KINDS)
def test_the_graph_gives_the_best_cycle_and_its_proof(kind):
    solved = 0
    for seed in range(0, 48, 4):
        data = cases.dated(seed, kind, forms=["window"])
        problem = from_dict(data).replace(history={})
        best = in_turn(listed(problem, None), ExactStateGraph)
        short = [value for n in (1, 2, 3, 4) if (value := brute.dated_optimum(data, n, True)) is not None]
        if not best.is_feasible:
            assert not short
            continue
        cycle = [[problem.names[arm] for arm in arms] for arms in best.schedule]
        assert brute.meets_quotas(data, cycle, cyclic=True)
        assert best.value == pytest.approx(brute.dated_value(data, cycle, cyclic=True))
        assert all(value <= best.value + 1e-9 for value in short)
        assert proved_bound(problem, None, best.bound.best_certificate.to_dict()) == pytest.approx(best.value)
        solved += 1
    assert solved > 3


@pytest.mark.slow
def test_a_group_sees_that_a_window_and_a_delay_collide():
    # A window of one play is a delay by another name, so these are delays of 2 and 3, which lose a sixth.
    problem = Blocking([1, 1], [1, 1], quotas=[Quota([j], window=2 + j, at_most=1) for j in (0, 1)])
    bound = in_turn(listed(problem, None), Overlap).bound
    assert planning.upper_bound(problem, method="lp").value == pytest.approx(5 / 6)
    assert (
        bound.value == pytest.approx(3 / 4) == proved_bound(problem, None, bound.best_certificate.to_dict())
    )


@pytest.mark.slow
def test_arms_that_keep_their_own_limits_give_a_true_and_verified_bound():
    lowered = 0
    for seed, tag in enumerate(["at_most"] * 8 + ["partition", "knapsack", "matching", "graphic"] * 2):
        rng, data = (
            random.Random(seed),
            cases.dated(seed, "rested", tag, 7, ["window", "rounds"] * (seed % 2)),
        )
        for arm in data["arms"]:
            arm["payoffs"] = [worth := rng.uniform(0.1, 0.3)] * rng.randint(2, 4) + [4 * worth]
            data["quotas"].append({"arms": [arm["name"]], "at_least": seed % 2, "at_most": rng.randint(2, 5)})
        if (optimum := brute.longer_optimum(data, 7)) is None:
            continue
        task = listed(problem := from_dict(data), 7)
        bound = in_turn(task, TimeIndexedLp, OwnLimits, work=0.06).bound
        assert (
            optimum - 1e-9 <= proved_bound(problem, 7, bound.best_certificate.to_dict()) <= bound.value + 1e-9
        )
        assert in_turn(task, SimplexTimeIndexedLp, OwnLimits, work=0.06).bound.value >= optimum - 1e-9
        lowered += bound.value < in_turn(task, TimeIndexedLp, work=0.06).bound.value - 1e-3
    assert lowered


@pytest.mark.slow
def test_windows_as_long_as_the_horizon():
    quotas = [Quota([arm], window=720, at_least=50) for arm in range(12)]
    assert planning.plan(Blocking([2] + [1] * 11, 1, quotas=quotas), 720).value == 720 + 170
