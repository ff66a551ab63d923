"""Ladders against their definition in fractions, against brute force, and against their theorems."""

import itertools
import math
import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

import planning
import reductions
import relaxations
from benchmarks.ladders import vertices
from planning.engine import recipes
from planning.experiments.means import listed_mean
from planning.files.instances import from_dict
from planning.methods.request import Request
from planning.schedulers.ladder import cycles, demands, guarantee, one_play, streams
from planning.schedulers.ladder.method import LADDER
from tests import brute

C = 1 / (2 * math.log(2))
STARTS = ("blocking", "rested", "just_played")


def seeds(quick, total):
    """Seeds of which only the first few are in the quick tier."""
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total))]


def small_instance(rng, kind, k=1, arms=4, longest=5):
    """Ragged payoffs that never fall, with ties and losses. `k` may be a list, with one for each group."""

    def amount():
        return rng.choice([1.0, 0.0, round(rng.uniform(-1, 1), 2), round(rng.random(), 2), rng.randint(1, 9)])

    names = [f"a{i}" for i in range(arms)]
    if isinstance(k, int):
        rule = {"type": "at_most", "k": k}
    else:
        group_of = [rng.choice([0, 0, *range(len(k) + 1)]) for _ in names]  # The last number is no group.
        members = [[a for a, own in zip(names, group_of, strict=True) if own == j] for j in range(len(k))]
        groups = [{"arms": group, "k": limit} for group, limit in zip(members, k, strict=True) if group]
        rule = {"type": "partition", "groups": groups}
    if kind == "blocking":
        listed = [{"name": a, "reward": amount(), "delay": rng.randint(1, longest)} for a in names]
        return {"format": 1, "kind": kind, "constraint": rule, "arms": listed}
    listed = [{"name": a, "payoffs": sorted(amount() for _ in range(rng.randint(1, longest)))} for a in names]
    return {"format": 1, "kind": "recharging", "start": kind, "constraint": rule, "arms": listed}


def assert_claim_holds(result, optimum):
    claim = result.guarantee
    assert not claim.in_expectation
    assert result.value >= claim.ratio * optimum - claim.additive - 1e-9


def by_reversed_bits(length):
    return sorted(range(length), key=lambda cell: f"{cell:060b}"[::-1])


def ladder_by_definition(ages, targets, base):
    """Each arm's cells, and the cycle's length."""
    rungs = [min(p for j in range(-9, 9) if (p := base * Fraction(2) ** j) >= target) for target in targets]
    cells = [int(max(rungs) / rung) for rung in rungs]
    return cells, max(sum(cells), *(age * n for age, n in zip(ages, cells, strict=True)))


def demands_of(ages, targets, credits):
    return demands.Demands(np.arange(len(ages)), np.array(ages), np.array(targets, float), np.array(credits))


def test_both_ways_to_order_the_cells_sort_them_by_their_reversed_bits():
    for length in range(1, 70):
        assert cycles.bit_reversed_order(length).tolist() == by_reversed_bits(length)
        assert cycles.cells_at(length, np.arange(length)).tolist() == by_reversed_bits(length)


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_the_scores_are_those_of_the_ladders_in_fractions(seed):
    rng = random.Random(seed)
    for _ in range(20):
        ages = [rng.randint(1, 24) for _ in range(rng.randint(1, 6))]
        targets = [age + rng.choice([0, 0, 0, Fraction(1, 2), 3]) for age in ages]
        credits = [rng.randint(1, 9) for _ in ages]
        family = one_play.Family(demands_of(ages, targets, np.array(credits, float)))
        bases, scores = family.scores()
        assert set(bases) == {math.frexp(target)[0] for target in targets}
        for base, score in zip(bases, scores, strict=True):
            cells, length = ladder_by_definition(ages, targets, Fraction(base))
            assert score == pytest.approx(np.dot(cells, credits) / length)
            played, _ = family.cycle(base).plays_at(np.arange(length))
            assert [Counter(played.tolist())[arm] for arm in range(len(ages))] == cells


def test_a_rounding_error_in_the_irregular_rate_changes_no_ladder():
    regular = demands_of([3, 4, 6], [3, 4, 6], [1.0, 1.0, 1.0])
    for rate in np.nextafter(0.25, [0, 1]):
        solution = demands.Solution(regular, (demands.IrregularAge(3, 3, 1.0, rate),))
        assert one_play.families(solution)[-1].demands.targets[-1] == 4


def test_a_rung_that_misses_a_huge_target_by_one_round_does_not_reach_it():
    ages = [2**48, 2**49 + 1]
    family = one_play.Family(demands_of(ages, ages, [1.0, 1.0]))
    assert [family.cycle(base).cell_counts.tolist() for base in family.scores()[0]] == [[4, 1], [2, 1]]


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_a_cycle_with_an_added_arm_earns_its_score_on_every_prefix(seed):
    rng = random.Random(seed)
    for _ in range(10):
        ages = [rng.randint(3, 12) for _ in range(rng.randint(1, 3))]
        regular = demands_of(ages, ages, [rng.random() for _ in ages])
        filler = demands.Demands.of_one(9, 1, rng.random())
        inserted = demands.Demands.of_one(9, rng.randint(2, 7), rng.random())
        for family in one_play.Family(regular, filler=filler), one_play.Family(regular, inserted=inserted):
            for base, score in zip(*family.scores(), strict=True):
                cycle = family.cycle(base).front_loaded()
                arms, credits = cycle.plays_at(np.arange(2 * cycle.period))
                assert np.array_equal(*np.split(arms, 2)) and credits.mean() == pytest.approx(score)
                assert np.cumsum(credits - score).min() > -1e-9


@pytest.mark.parametrize(
    ("kind", "size", "worst"),
    [
        ("blocking", 5, "30/37"),
        ("recharging", 5, "24/31"),
        pytest.param("blocking", 9, "1260/1627", marks=pytest.mark.slow),
        pytest.param("recharging", 7, "2100/2753", marks=pytest.mark.slow),
    ],
)
def test_a_mix_of_the_cycles_gives_every_arm_its_share_at_every_small_vertex(kind, size, worst):
    ratio = min(vertices.worst_of_size(kind, own)[0].ratio for own in range(1, size + 1))
    assert ratio == Fraction(worst) and ratio >= (C if kind == "blocking" else 0.7045)


@pytest.mark.parametrize("seed", seeds(1, 7))
@pytest.mark.parametrize("k", [1, [1, 1, 0]], ids=["one play", "partition"])
@pytest.mark.parametrize("kind", STARTS)
def test_the_sure_guarantee_holds_against_brute_force(kind, k, seed):
    rng = random.Random(f"{kind} {k} {seed}")
    for _ in range(1 if seed == 0 else 4):
        data = small_instance(rng, kind, k, rng.randint(1, 4), longest=3 if seed == 0 else 5)
        problem = from_dict(data)
        for horizon in (None, 1, 2, 3, 4, 5, 7, 12):
            optimum = brute.optimum(data, horizon)
            for max_period in [None] if horizon else [None, rng.randint(1, 9)]:
                result = planning.plan(problem, horizon, "ladder", max_period=max_period)
                assert result.value == pytest.approx(brute.replay(data, result.schedule, not horizon))
                assert len(result.schedule) <= (max_period or math.inf)
                assert result.guarantee.ratio >= (C if kind == "blocking" else 0.7045)
                assert_claim_holds(result, optimum)


@pytest.mark.parametrize("seed", seeds(1, 10))
@pytest.mark.parametrize("kind", STARTS)
def test_every_horizon_earns_the_ratio_of_the_long_run_lp(kind, seed):
    """This is the step from which the additive term follows, so it has less slack than the guarantee."""
    rng = random.Random(f"{kind} {seed}")
    for _ in range(1 if seed == 0 else 5):
        data = small_instance(rng, kind, arms=rng.randint(2, 9), longest=14)
        problem = from_dict(data)
        cycle = planning.plan(problem, method="ladder")
        assert cycle.value >= cycle.guarantee.ratio * cycle.bound - 1e-9 and cycle.guarantee.additive == 0
        unpaid = max(len(arm["payoffs"]) for arm in data["arms"]) - 1 if kind == "just_played" else 0
        for horizon in range(1, 32):
            promised = cycle.guarantee.ratio * cycle.bound * max(0, horizon - unpaid)
            assert planning.plan(problem, horizon, "ladder").value >= promised - 1e-9


def test_from_just_played_the_best_part_of_the_cycle_waits_until_the_arms_have_recharged():
    result = planning.plan(planning.Recharging([[-1, 0, 1]], start="just_played"), 3, "ladder")
    assert result.schedule == [[], [], ["a0"]]


@pytest.mark.parametrize("seed", seeds(1, 7))
@pytest.mark.parametrize("k", [2, 3, [2, 1]], ids=str)
@pytest.mark.parametrize("kind", STARTS)
def test_the_exact_mean_meets_the_guarantee_against_brute_force(kind, k, seed):
    rng = random.Random(f"{kind} {k} {seed}")
    data = small_instance(rng, kind, k, *((4, 2) if seed == 0 else (5, 4)))
    problem = from_dict(data)
    for horizon, max_period in (None, None), (None, 5), (1, None), (6, None):
        task = Request.of(problem, horizon, max_period=max_period)
        assert sum(probability for probability, _ in LADDER.draws(task, 10**4)) == pytest.approx(1)
        mean = listed_mean(task, LADDER, 10**4)
        ratio = LADDER.guarantee(task.instance, horizon).ratio
        assert mean.value >= ratio * brute.optimum(data, horizon) - mean.additive - 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize(
    "problem",
    [
        planning.Blocking([5, 4, 4, 3, 2, 2, 1], [3, 3, 4, 5, 3, 4, 2], k=2),
        planning.Recharging([[0, 0, 3], [0, 2], [1, 1, 1, 4], [0, 0, 2], [0, 0, 0, 0, 3]], k=2),
    ],
)
def test_the_listed_outcomes_have_the_mean_of_seeded_runs(problem, horizon):
    values = [planning.plan(problem, horizon, "ladder", seed).value for seed in range(800)]
    exact = listed_mean(Request.of(problem, horizon), LADDER, 10**5).value
    assert abs(np.mean(values) - exact) <= 4 * stats.sem(values)


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_the_streams_are_those_of_packing_one_arm_at_a_time(seed):
    rng = random.Random(seed)
    for _ in range(20):
        steps, shift = rng.randint(1, 7), rng.random()
        ages = [rng.randint(1, rng.choice([4, 30])) for _ in range(rng.randint(1, 40))]
        rungs = [2 ** ((z + shift) / steps) for z in range(6 * steps)]
        numbers = [next(z for z, rung in enumerate(rungs) if rung >= age) for age in ages]
        expected, loads = [], {}
        for arm in sorted(range(len(ages)), key=lambda arm: (numbers[arm] % steps, numbers[arm])):
            z = numbers[arm]
            if loads.get(z % steps, 1) + 1 / rungs[z] > 1:
                expected.append([])
                loads[z % steps] = 0
            expected[-1].append(arm)
            loads[z % steps] += 1 / rungs[z]
        packed = streams.pack_streams(demands_of(ages, ages, np.ones(len(ages))), steps, shift)
        assert [stream.members.arms.tolist() for stream in packed] == expected
        assert len(packed) <= sum(1 / age for age in ages) + steps + 1e-9


@pytest.mark.parametrize("k", [2, 3, 10, pytest.param(200, marks=pytest.mark.slow)])
def test_the_ratio_for_k_plays_is_its_integral_and_beats_the_papers(k):
    def share(shift, steps):
        offers = np.arange(k + steps + 1)
        return (
            np.minimum(offers, k)
            @ stats.binom.pmf(offers, k + steps, k * 2 ** (-shift / steps) / offers[-1])
            / k
        )

    best = guarantee.best_steps(k)
    ratios = [integrate.quad(share, 0, 1, (steps,))[0] for steps in (best - 1, best, best + 1)]
    assert guarantee.ladder_ratio(k) == pytest.approx(max(ratios), rel=1e-10)
    assert guarantee.ladder_ratio(k) > relaxations.gamma(k)


@pytest.mark.slow
def test_a_claim_in_expectation_allows_for_the_draws_that_are_cut():
    problem = planning.Blocking([1, 1], [10, 11], k=2)  # The two arms share a stream only at some shifts.
    results = [planning.plan(problem, None, "ladder", seed, max_period=100) for seed in range(30)]
    assert {bool(result.notes) for result in results} == {True, False}
    assert all(result.guarantee.in_expectation and result.guarantee.additive > 0 for result in results)


@pytest.mark.parametrize("size", [1, 4, 9, 500])
def test_the_tight_family_fills_half_the_rounds(size):
    problem = reductions.tight("ladder", size)
    result = planning.plan(problem, method="ladder")
    assert (result.value, result.value / result.bound) == (0.5, pytest.approx(problem.about["ratio"]))
    assert C < problem.about["ratio"] < C + 0.3 / size


def test_a_partition_has_the_ratio_of_its_weakest_group():
    def claim(*groups):
        problem = planning.Blocking([1] * 7, [2] * 7, planning.Partition(groups))
        return planning.plan(problem, method="ladder").guarantee

    assert claim(([0, 1], 0), ([2, 3], 2)).ratio == 1
    assert (claim(([0, 1], 1)).ratio, claim(([0, 1], 1)).in_expectation) == (C, False)
    assert claim(([0, 1, 2], 2), ([3, 4, 5, 6], 3)).ratio == pytest.approx(0.740546, abs=1e-6)
    mixed = claim(([0, 1, 2], 2), ([3, 4], 1))
    assert (mixed.ratio, mixed.in_expectation) == (C, True)


def test_other_problems_are_refused_or_get_no_claim():
    refused = {
        "a partition matroid": planning.Blocking([1, 1], [2, 2], planning.Graphic([(0, 1), (1, 2)])),
        "fixed delays": planning.Blocking([1], [{1: 0.5, 3: 0.5}]),
        "rewards that add up": reductions.tight("independent", 2),
    }
    for reason, problem in refused.items():
        with pytest.raises(planning.InputError, match=f"'ladder' needs .*{reason}"):
            planning.plan(problem, 5, "ladder")
    falling = planning.Recharging([[1, 3, -5], [0, 0, 2, -1]])
    after_history = planning.Blocking([2, 1], [4, 3], history={"a0": [0], "a1": [-1]})
    for problem in falling, after_history:
        result = planning.plan(problem, 9, "ladder")
        assert result.value > 0 and result.guarantee is None


@pytest.mark.slow
def test_a_ladder_is_cut_only_if_it_must_be():
    many = planning.Blocking(np.ones(3000), np.arange(3001, 6001))
    whole = planning.plan(many, method="ladder")
    assert (whole.value, whole.guarantee.additive, whole.notes) == (0.5, 0, ())
    for k, horizon in itertools.product((1, 2), (None, 20)):
        problem = planning.Blocking([1, 1, 5, 7], [2, 3, 10**12, 10**15], k=k)
        result = planning.plan(problem, horizon, "ladder")
        assert result.value > 0 and result.guarantee.additive > 0
        assert horizon or "too long" in result.notes[0]


@pytest.mark.parametrize("seed", seeds(1, 10))
def test_any_rates_of_blocking_arms_keep_the_ratio_of_their_value(seed):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        size = rng.integers(1, 7)
        rewards, delays = rng.uniform(-0.2, 1, size), rng.integers(1, 9, size)
        rates = rng.choice([1, 1, 0.5, 0.3, 1e-3, 1e-7, 0], size) / delays
        rates /= max(1, rates.sum())
        for horizon in None, 1, 6, 50:
            result = planning.plan(planning.Blocking(rewards, delays), horizon, "ladder", relaxed=rates)
            claim = result.guarantee
            assert claim.ratio == pytest.approx(C) and claim.additive <= 1e-6 * (horizon or 1)
            assert result.value >= claim.ratio * (horizon or 1) * (rewards @ rates) - claim.additive - 1e-12


def test_rates_next_to_a_whole_period_are_played_at_that_period():
    for error in -1e-9, 1e-9:
        result = planning.plan(planning.Blocking([1], [1]), method="ladder", relaxed=[1 / 3 + error])
        assert result.schedule == [["a0"], [], []]


def test_other_points_are_rounded_without_a_claim():
    for problem in planning.Recharging([[1, 2], [0, 1, 3]]), planning.Blocking([2, 3], [2, 3], k=2):
        result = planning.plan(problem, method="ladder", relaxed=[0.25, 0.125])
        assert result.value == pytest.approx(2 / 4 + 3 / 8) and result.guarantee is None


@pytest.mark.parametrize("seed", seeds(0, 8))
@pytest.mark.parametrize("k", [1, [1, 1]], ids=["one play", "partition"])
@pytest.mark.parametrize("kind", STARTS)
def test_auto_states_the_guarantee_and_check_accepts_it(kind, k, seed):
    rng = random.Random(f"auto {kind} {k} {seed}")
    data = small_instance(rng, kind, k, longest=4)
    problem = from_dict(data)
    for horizon, max_period in (None, None), (None, rng.randint(1, 4)), (6, None):
        optimum = brute.optimum(data, horizon)
        for method in "auto", "ladder":
            result = planning.plan(problem, horizon, method, max_period=max_period)
            assert_claim_holds(result, optimum)
            assert max_period or result.guarantee.ratio >= 0.7045
            assert planning.check(problem, result.to_dict()).violation is None


def test_auto_falls_back_on_the_ladder_when_its_searches_miss_the_ratio(monkeypatch):
    monkeypatch.setattr(recipes, "_AUTO", recipes._AUTO._replace(opening=(), steps=()))
    problem = planning.Recharging([[0, 0, 3], [0, 2], [1, 1, 1, 4]], start="just_played")
    for horizon, time_limit in (None, None), (9, None), (9, 60):
        result = planning.plan(problem, horizon, time_limit=time_limit)
        assert (result.method, result.guarantee.ratio) == ("ladder", 0.7045)
        assert result.value == planning.plan(problem, horizon, "ladder").value


@pytest.mark.slow
def test_auto_keeps_the_guarantee_of_greedy_where_a_ladder_needs_chance():
    claim = planning.plan(planning.Blocking([3, 2, 1], [2, 3, 2], k=2)).guarantee
    assert (claim.ratio, claim.in_expectation) == (0.5, False)


@pytest.mark.slow
def test_check_confirms_a_mean_by_the_theorem_and_refuses_more():
    problem = planning.Blocking([1] * 6, [2, 3, 3, 4, 5, 7], k=2)
    result = planning.plan(problem, 10, "ladder")
    assert planning.check(problem, result.to_dict()).violation is None
    boast = replace(result, guarantee=replace(result.guarantee, ratio=0.75))
    assert "no theorem" in planning.check(problem, boast.to_dict()).violation


@pytest.mark.parametrize("seed", seeds(1, 10))
@pytest.mark.parametrize("kind", STARTS[:2])
def test_the_plain_function_agrees_with_the_method(kind, seed):
    """The function ranks cycles by their payoffs and the method by credits, which differ if arms recharge."""
    rng = np.random.default_rng(seed)
    for _ in range(4 if seed == 0 else 20):
        size = rng.integers(1, 8)
        if kind == "blocking":
            problem = planning.Blocking(rng.random(size), rng.integers(1, 12, size))
        else:
            problem = planning.Recharging([np.sort(rng.random(rng.integers(1, 9)) ** 3) for _ in range(size)])
        plain = planning.plan(problem, method=planning.papers.ladder)
        fast = planning.plan(problem, method="ladder")
        assert plain.value >= fast.value - 1e-12
        assert kind != "blocking" or plain.value == pytest.approx(fast.value)
        assert planning.plan(problem, 7, planning.papers.ladder).value >= 7 * plain.value - 1e-9


def test_the_plain_function_refuses_more_than_one_play_a_round():
    with pytest.raises(planning.InputError, match="one blocking or recharging arm a round"):
        planning.papers.ladder(planning.Blocking([1, 1], [2, 2], k=2), None)


@pytest.mark.slow
def test_prove_takes_listed_rewards_and_one_play_a_round():
    assert reductions.prove("ladder", arms=2, max_delay=3, rewards=[1, 2]).ratio >= C
    with pytest.raises(planning.InputError, match="irrational"):
        reductions.prove("ladder", arms=3, max_delay=3, k=2, rewards=[1, 2])


@pytest.mark.slow
def test_a_hunt_with_one_play_scores_one_run_and_reaches_the_tight_family():
    about = reductions.hunt("ladder", arms=4, trials=60, jobs=1).about
    assert (about["basis"], about["verdict"]) == ("one run", "holds")
    assert about["ratio"] < 0.85


def test_the_words_of_a_guarantee_never_claim_more_than_it():
    assert planning.Guarantee(0.790187, 1.231).describe() == "0.7901 of the optimum, less 1.24"
    assert planning.Guarantee(0.7045, 0.1).describe() == "0.7045 of the optimum, less 0.1"


@pytest.mark.slow
def test_ladders_beat_interleaving_for_every_k():
    assert all(guarantee.ladder_ratio(k) > relaxations.gamma(k) for k in range(2, 301))
    for k in range(300, 200_001):
        t = math.ceil(k ** (2 / 3))
        loss = math.log(2) / (2 * t) + math.sqrt(t + k * math.log(2) / t) / (2 * k)
        assert loss < 1 - relaxations.gamma(k)
    assert loss < 0.86 * k ** (-2 / 3) < 0.398 / math.sqrt(k) <= 1 - relaxations.gamma(k)


@pytest.mark.slow
def test_auto_states_the_guarantee_that_promises_most_even_when_time_runs_out():
    uncut = planning.plan(planning.Blocking([1, 4e14], [1, 10**15])).guarantee
    assert (uncut.ratio, uncut.additive) == (pytest.approx(1 - 1 / math.e), 0)
    rng = np.random.default_rng(0)
    problem = planning.Blocking(rng.random(40), rng.integers(10, 60, 40))
    planning.plan(problem, method="greedy")  # This compiles what the opening needs.
    result = planning.plan(problem, time_limit=3)
    assert result.guarantee is None or result.value >= result.guarantee.ratio * result.bound
    assert result.guarantee or result.value < C * result.bound


def test_a_tiny_rate_of_an_arm_with_a_huge_delay_counts_in_the_relaxed_value():
    result = planning.plan(planning.Blocking([1, 1e9], [2, 10**9]), method="ladder", relaxed=[0.5, 1e-9])
    assert result.guarantee.relaxed_value == pytest.approx(1.5)
    assert result.value >= result.guarantee.ratio * 1.5 - result.guarantee.additive
