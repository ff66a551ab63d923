"""Histories and quotas against brute force, feasible and not."""

import copy
import random
from collections import Counter

import pytest

import planning
from planning import Blocking, Quota
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.round_prices import RoundPrices
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.pruned.step import ExactPruned
from planning.files.instances import from_dict
from planning.methods.bounding import built_in_bound
from planning.methods.registry import METHODS
from planning.methods.request import Request
from planning.proofs.hints import proved_bound
from planning.proofs.infeasibility import can_be_met
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.numbers import OutOfReachError
from tests import brute, cases
from tests.planning.proofs.test_tampering import tampered
from tests.steps import bounds_for, in_turn, listed, result_of

KINDS = ["blocking", "rested", "just_played", *cases.FUNCTIONS]
FORMS = ("window", "rounds", "total")
SEEDS = 1


def tiny(kind, forms):
    for seed, tag in enumerate(SEEDS * (["at_most"] * 4 + cases.CONSTRAINTS)):
        length = 4 + (tag == "at_most" and kind == "blocking")
        data = cases.dated(seed, kind, tag, length, forms)
        yield seed, data, from_dict(data), length


def assert_smallest_conflict(result, data, length, cyclic=False):
    named = [data["quotas"][j] for j in result.conflict.quotas]
    assert brute.dated_optimum(data | {"quotas": named}, length, cyclic) is None
    for j in range(0 if cyclic else len(named)):
        assert brute.dated_optimum(data | {"quotas": named[:j] + named[j + 1 :]}, length) is not None


@pytest.mark.slow
@pytest.mark.parametrize("forms", [(), FORMS], ids=["history", "quotas"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_and_bound_over_a_horizon(kind, forms):
    for seed, data, problem, length in tiny(kind, forms):
        optimum = brute.dated_optimum(data, length)
        assert can_be_met(problem, length) == (optimum is not None)
        for name, method in METHODS.items():
            if reason := method.refuses(Request.of(problem, length)):
                assert name not in ("auto", "greedy", "priced", "ilp", "exact"), reason
                continue
            effort = 1 if forms and (name in ("auto", "exact") or optimum is None) else 0.002
            result = result_of(method, problem, length, seed, effort=effort)
            if optimum is None:
                assert (result.status, result.value, result.gap, result.schedule) == (
                    "infeasible",
                    None,
                    None,
                    None,
                )
                assert_smallest_conflict(result, data, length)
                assert planning.check(problem, result).proof == "verified"
                continue
            assert brute.meets_quotas(data, result.schedule), name
            assert result.value == pytest.approx(brute.dated_value(data, result.schedule))
            assert result.value - 1e-7 <= optimum <= result.bound + 1e-7, name
            assert result.guarantee is None or not (problem.history or problem.quotas)
            if method.exhaustive:
                assert result.value == pytest.approx(optimum) == result.bound, name
        for name in bounds_for(problem, length):
            if name != "overlap":
                task = Request.of(problem, length, effort=0.1)
                bound = task.user_bound(built_in_bound(task, name))
                proof = bound.certificate.get("tighter", bound.certificate)
                proved = float(proved_bound(problem, length, proof))
                assert proved <= proof["bound"] + 1e-7, name
                assert optimum is None or min(bound.value, proved) >= optimum - 1e-7, name


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("kind", KINDS)
def test_each_bounding_step_is_verified_and_no_tampering_lowers_it(kind):
    rng, read = random.Random(kind), 0
    for forms in ((), FORMS):
        for _, data, problem, length in tiny(kind, forms):
            if (optimum := brute.dated_optimum(data, length)) is None:
                continue
            for step in (TimeIndexedLp, RoundPrices, Overlap, ExactPruned):
                proof = in_turn(listed(problem, length), step, work=0.03).bound.best_certificate.to_dict()
                assert optimum - 1e-9 <= proved_bound(problem, length, proof) <= proof["bound"] + 1e-7
                for _ in range(4):
                    try:
                        assert proved_bound(problem, length, tampered(proof, rng)) >= optimum - 1e-9
                        read += 1
                    except (CertificateError, OutOfReachError):
                        continue
    assert read > 50


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_windows_wrap_around_a_cycle(kind):
    for seed, data, problem, _ in tiny(kind, ["window"]):
        optima = [brute.dated_optimum(data, period, cyclic=True) for period in (1, 2, 3, 4)]
        best = max((value for value in optima if value is not None), default=None)
        fixed = planning.plan(problem, method="ilp", period=4)
        assert fixed.value == (None if optima[3] is None else pytest.approx(optima[3]))
        for name in ("greedy", "priced", "auto"):
            result = result_of(METHODS[name], problem, None, seed, max_period=4 if name == "auto" else None)
            if result.value is None:
                assert best is None
                if result.conflict:
                    assert_smallest_conflict(result, data, 4, cyclic=True)
            else:
                assert brute.meets_quotas(data, result.schedule, cyclic=True)
                assert result.value == pytest.approx(brute.dated_value(data, result.schedule, cyclic=True))
                assert best is None or best <= result.bound + 1e-7
                assert name != "auto" or result.value == pytest.approx(best)
            assert planning.check(problem, result).proof == "verified", name


@pytest.mark.sampled(every=6)
@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_and_its_continuations_pass_as_one_schedule(kind):
    joined_up = 0
    for seed, tag in enumerate(cases.CONSTRAINTS * 2):
        data = cases.dated(seed, kind, tag, forms=["window"] * (seed % 4 > 0), arms=4)
        problem, week, weeks = from_dict(data), 2 + seed % 3, []
        current = problem
        while len(weeks) < 4 and (result := planning.plan(current, week, "greedy")).schedule:
            weeks.append(result)
            current = problem.after(result)
        if weeks:
            whole = [arms for result in weeks for arms in result.schedule]
            found = planning.check(problem, {"schedule": whole, "horizon": len(whole)})
            assert found.ok and found.value == pytest.approx(sum(result.value for result in weeks))
            assert brute.meets_quotas(data, whole)
            joined_up += len(weeks) == 4
    assert joined_up > 5


def test_a_chain_of_results_does_not_grow():
    problem = planning.random_problem("blocking", 1, arms=6).replace(
        quotas=[Quota([0, 1, 2], window=9, at_most=3)]
    )
    current, sizes = problem, []
    for _ in range(40):
        result = planning.plan(current, 5, "greedy")
        current = problem.after(result.to_dict())
        sizes.append(sum(map(len, current.history.values())))
    assert max(sizes) <= problem.size + 3


def test_a_false_claim_of_infeasibility_fails():
    tasks = Blocking(
        [1, 1, 1], [1, 1, 1], quotas=[Quota([j], window=w, at_least=1) for j, w in enumerate((2, 3, 12))]
    )
    for horizon in (30, None):
        result = planning.plan(tasks, horizon).to_dict()
        assert result["status"] == "infeasible" and planning.check(tasks, result).proof == "verified"
        fewer = copy.deepcopy(result)
        fewer["conflict"]["quotas"].pop()
        assert "can be met" in planning.check(tasks, fewer).violation
        easier = tasks.replace(quotas=[Quota([j], window=w, at_least=1) for j, w in enumerate((2, 4, 4))])
        assert "can be met" in planning.check(easier, result).violation
        assert not planning.check(easier, result | {"conflict": None}).ok


def test_forced_losses_give_a_negative_optimum_with_an_honest_gap():
    problem = Blocking([-1, -2], [1, 1], quotas=[Quota([0, 1], window=2, at_least=1), Quota([0], at_most=1)])
    result = planning.plan(problem, 6)
    assert (result.status, result.value) == ("optimal", -5)
    claims = {"horizon": 6, "schedule": [["a1"]] * 6, "bound": -5}
    assert (
        planning.check(problem, claims | {"gap": 1.4}).ok
        and not planning.check(problem, claims | {"gap": 0}).ok
    )


@pytest.mark.slow
def test_a_long_horizon_after_a_history():
    problem = Blocking([1, 0.9, 0.8, 0.3], [3, 4, 5, 2], history={0: 0, 1: 0, 2: -1})
    for method in ("auto", "beam", "one-arm"):
        result = result_of(METHODS[method], problem, 5000, effort=0.05)
        assert not {"a0", "a1", "a2"} & {*result.schedule[0], *result.schedule[1]}
        assert result.gap < 0.1 and planning.check(problem, result).proof == "verified"


def plays(result):
    counts = Counter(name for names in result.schedule for name in names)
    return [counts[name] for name in result.problem.names]


def test_identical_arms_share_the_plays_evenly():
    vans = Blocking([1] * 5, [2] * 5)
    assert plays(planning.plan(vans, 10)) == [2] * 5
    first = planning.plan(vans, 3)
    assert [a + b for a, b in zip(plays(first), plays(planning.plan(vans.after(first), 7)), strict=True)] == [
        2
    ] * 5
    assert plays(planning.plan(vans.replace(quotas=[Quota([j], at_most=4) for j in range(5)]), 10)) == [2] * 5
    assert (
        plays(
            planning.plan(vans.replace(quotas=[Quota([j], rounds=[j + 1], at_most=0) for j in range(5)]), 10)
        )
        == [2] * 5
    )
    assert plays(planning.plan(planning.Recharging([[0, 1]] * 4), 8)) == [2] * 4
    habit = planning.plan(planning.Recharging([[2, 1]] * 2), 6)  # Here sharing would lose.
    assert (habit.value, sorted(plays(habit))) == (11, [0, 6])


def test_many_quotas_are_met_at_a_size_that_no_ilp_takes():
    rng, base = random.Random(0), planning.random_problem("blocking", 0, arms=300, min_delay=20, max_delay=80)
    quotas = [Quota(range(j, 300, 40), window=8, at_most=1) for j in range(40)]
    quotas += [Quota([j], at_least=1) for j in range(100)]
    quotas += [Quota([j], window=250, at_least=1) for j in range(100, 130)]
    quotas += [Quota([j], rounds=[20 * (j - 129)], at_least=1) for j in range(130, 160)]
    quotas += [Quota([j], rounds=range(t := rng.randint(1, 600), t + 90), at_most=0) for j in range(160, 300)]
    problem = base.replace(quotas=quotas)
    result = planning.plan(problem, 700, "priced")
    assert result.gap < 0.05 and planning.check(problem, result).proof == "verified"
    clash = problem.replace(quotas=[*quotas, Quota([130], rounds=[20], at_most=0)])
    assert sorted(planning.plan(clash, 700, "greedy").conflict.quotas) == [170, len(quotas)]


def test_new_arms_owe_nothing_for_the_rounds_before_they_came():
    first = planning.plan(Blocking([1], [1]), 14)
    larger = Blocking([1, 0.1, 0.1], [1, 1, 1], quotas=[Quota([j], window=7, at_least=1) for j in (1, 2)])
    assert planning.plan(larger.after(first), 7).value == pytest.approx(5.2)


ARTISTS = [Quota(range(j, 300, 30), window=12, at_most=1) for j in range(30)]
LIBRARY = planning.random_problem("blocking", 0, arms=300, min_delay=20, max_delay=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quotas", "horizon", "size"),
    [
        ([Quota([0], window=180, at_least=1), Quota([0], rounds=range(900, 1100), at_most=0)], 2000, 2),
        ([Quota([j], window=100, at_least=1) for j in range(101)], 250, 101),
        ([*ARTISTS, Quota([0], rounds=[1000], at_least=1), Quota([30], rounds=[1010], at_least=1)], 2000, 3),
    ],
)
def test_a_conflict_is_found_in_a_long_horizon(quotas, horizon, size):
    result = planning.plan(LIBRARY.replace(quotas=quotas), horizon, "greedy")
    assert len(result.conflict.quotas) == size and planning.check(result.problem, result).proof == "verified"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quotas", "horizon"),
    [
        ([Quota([j], window=300 + j, at_least=1) for j in range(300)], None),
        ([*ARTISTS, *(Quota([j], at_least=1, at_most=1) for j in range(300))], 300),
    ],
)
def test_every_arm_gets_its_play_when_no_round_is_to_spare(quotas, horizon):
    assert plays(planning.plan(LIBRARY.replace(quotas=quotas), horizon, "greedy")) == [1] * 300


def test_a_conflict_in_the_first_rounds_cannot_rest_on_a_least_in_all():
    problem = Blocking([1], [2], quotas=[Quota([0], at_least=3)])
    claims = {"status": "infeasible", "horizon": 6, "conflict": {"quotas": [0], "horizon": 4}}
    assert not planning.check(problem, claims).ok and planning.check(problem, claims | {"horizon": 4}).ok
    assert "no schedule can meet" in planning.upper_bound(problem, 4).notes[0]


def test_studies_and_the_simulator_honour_a_history(tmp_path):
    problem = Blocking([1, 0.5], [6, 1], history={0: 0}, quotas=[Quota([1], at_most=2)])
    planning.write(problem, tmp_path / "dated.json")
    rows = planning.ratios(folder=tmp_path, methods=["greedy", "interleave"], horizon=5, jobs=1).rows
    assert (rows[0]["reference"], rows[0]["ratio"], rows[0]["verdict"]) == (1, 1, None)
    assert "without quotas" in rows[1]["error"]
    assert planning.simulate(problem.replace(quotas=[]), horizon=5, runs=2).reward == 2.5
