"""`prove`, against known answers, closed forms, and brute force over grids of rewards."""

import itertools
import json
import math
import os
import time
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog

import planning
import reductions
from planning.files.instances import to_dict
from planning.proofs.trusted.statements import rules, vertices
from planning.proofs.trusted.statements.statement import Statement
from reductions.proving import jobs, layers, mixes, question
from reductions.proving.simplex import solve_packing_lp
from tests import brute, own
from tests.planning.runtime.test_cluster import local_cluster


def prove(*given, **named):
    return reductions.prove(*given, jobs=1, **named)


@cache
def _optimum(text):
    return brute.optimum(json.loads(text), None)


def optimum(problem):
    data = to_dict(problem)
    arms = sorted(({**arm, "name": ""} for arm in data["arms"]), key=str)
    return _optimum(json.dumps(data | {"arms": [arm | {"name": str(j)} for j, arm in enumerate(arms)]}))


def lp(problem):
    pay = problem.payoffs if problem.kind == "recharging" else None
    if pay is None:
        caps = [(0, 1 / delay) for delay in problem.delays]
        return -linprog(-problem.rewards, [[1] * problem.size], [problem.k], bounds=caps).fun
    rows = [np.ones(pay.size), *np.kron(np.eye(len(pay)), np.arange(1, pay.shape[1] + 1))]
    return -linprog(-pay.ravel(), rows, [problem.k] + [1] * len(pay)).fun


def earns(problem, function):
    return brute.replay(
        to_dict(problem), [[f"a{j}" for j in arms] for arms in function(problem)], cyclic=True
    )


def greedy(problem):
    return own.by_priority(problem, np.lexsort((problem.delays, -problem.rewards)).tolist())


def blocking(arms, longest, rewards, k=1, *, ordered=False):
    kinds = list(itertools.product(rewards, range(1, longest + 1)))
    for size in range(1, arms + 1):
        lists = (
            itertools.product(kinds, repeat=size)
            if ordered
            else itertools.combinations_with_replacement(kinds, size)
        )
        yield from (planning.Blocking(*zip(*listed, strict=True), k=k) for listed in lists)


def test_the_known_answers():
    found = prove(bound="lp", arms=4, max_delay=8)
    assert (found.ratio, found.attained, found.proof, found.trusted) == (Fraction(5, 6), True, "verified", ())
    assert (found.witness.delays.tolist(), found.witness.rewards.tolist()) == ([2, 3, 5], [1, 1, 2])
    found = prove(bound="lp", kind="recharging", arms=3, max_delay=5)
    assert found.ratio == Fraction(4, 5) and sorted(found.witness.payoffs.tolist()) == [[0, 1, 1], [1, 1, 2]]
    found = prove("greedy", 4, 8)
    assert (found.ratio, found.attained, found.witness.delays.tolist()) == (Fraction(3, 4), False, [4, 3, 2])
    assert 0.75 < planning.plan(found.witness, method="greedy").value / optimum(found.witness) <= 0.751
    assert all(word in found.statement for word in ("4 arms", "up to 8", "3/4", "long run", "never attained"))
    assert prove("interleaved-greedy", 4, 8).ratio == Fraction(175, 256)


@pytest.mark.slow
def test_lp_k_can_be_looser_than_four_fifths():
    found = prove(bound="lp", kind="recharging", arms=3, max_delay=10)
    assert found.ratio == Fraction(27, 34) == pytest.approx(optimum(found.witness) / lp(found.witness))
    assert reductions.tight("lp-k-worst").about["ratio"] == pytest.approx(27 / 34)


@pytest.mark.slow
@pytest.mark.parametrize(
    "k, arms, longest, rewards", [(2, 4, 3, (1, 2)), (3, 4, 3, (1, 2)), (1, 3, 4, (1, 2, 3))]
)
def test_the_blocking_lp_agrees_with_a_grid(k, arms, longest, rewards):
    found = prove(bound="lp", arms=arms, max_delay=longest, k=k)
    worst = min(optimum(problem) / lp(problem) for problem in blocking(arms, longest, rewards, k))
    assert found.ratio < 1 and worst == pytest.approx(found.ratio)
    assert optimum(found.witness) / lp(found.witness) == pytest.approx(found.ratio)


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 3])
def test_lp_k_agrees_with_a_grid(k):
    found = prove(bound="lp", kind="recharging", arms=k + 1, max_delay=3, k=k)
    curves = [(1, 1, 1), (0, 1, 1), (0, 0, 1), (1, 1, 2), (1, 2, 2)]
    grid = (planning.Recharging(own, k=k) for own in itertools.combinations_with_replacement(curves, k + 1))
    assert min(optimum(problem) / lp(problem) for problem in grid) == pytest.approx(found.ratio)
    assert optimum(found.witness) / lp(found.witness) == pytest.approx(found.ratio)


@pytest.mark.slow
@pytest.mark.parametrize("k, arms, against", [(1, 3, None), (2, 3, None), (3, 4, None), (2, 3, "lp")])
def test_greedy_agrees_with_a_grid(k, arms, against):
    longest, whole = 4 - (k > 1), lp if against else optimum
    found = prove("greedy", arms, longest, k=k, against=against)
    grid = blocking(arms, longest, (1, 10000, 10001, 10002)[k - 1 :], k)
    worst = min(earns(problem, greedy) / whole(problem) for problem in grid)
    assert found.ratio - 1e-9 <= worst <= found.ratio + 1e-3 and found.attained == (
        worst < found.ratio + 1e-9
    )
    assert earns(found.witness, greedy) / whole(found.witness) <= found.ratio + 1e-3


@pytest.mark.parametrize("method", ["interleave", "interleaved-greedy"])
@pytest.mark.parametrize("arms, longest, k", [(4, 3, 1), (4, 3, 2), (9, 9, 1)])
def test_interleaving_is_worst_on_equal_delays(method, arms, longest, k):
    def mean(count, delay):
        chances = (
            Fraction(math.comb(count, j) * (delay - 1) ** (count - j), delay**count) for j in range(count + 1)
        )
        return sum(min(j, k) * chance for j, chance in enumerate(chances)) / min(k, Fraction(count, delay))

    found = prove(method, arms, longest, k=k)
    equal = min(mean(count, delay) for count in range(1, arms + 1) for delay in range(1, longest + 1))
    assert found.ratio <= equal and (found.ratio == equal or longest < arms)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("seed", range(8))
def test_the_checkers_rules_are_the_products(seed):
    rng, method = (
        np.random.default_rng(seed),
        ("greedy", "greedy", "interleave", "interleaved-greedy")[seed % 4],
    )
    size, longest = (6, 9) if method == "greedy" else (4, 4)
    problem = planning.Blocking(
        np.sort(rng.random(size))[::-1], rng.integers(2, longest + 1, size), k=1 + seed // 4
    )
    statement = Statement(1, True, method, None, "blocking", problem.k, size, longest, None, False)
    rates = np.diff(rules.delay_sequence(statement, problem.delays.tolist()).earned).astype(float)
    (row,) = planning.ratios(lambda rng: problem, [method], instances=1, draws=300, jobs=1).rows
    assert row["value"] == pytest.approx(rates @ problem.rewards)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    "method, k, ratio", [("greedy", 1, 0.78), ("greedy", 2, 0.8), ("interleave", 1, 0.7)]
)
def test_pruning_drops_no_sequence_that_is_in_doubt(method, k, ratio):
    statement = Statement(Fraction(ratio), True, method, None, "blocking", k, 5, 6 - k, None, False)
    every = (own for size in range(1, 6) for own in itertools.product(range(1, 7 - k), repeat=size))
    low = {
        own for own in every if (found := rules.delay_sequence(statement, own)).earned[-1] < ratio * found.lp
    }
    assert low and low == {
        own.delays
        for part in rules.parts(statement)
        for own in rules.unsettled_sequences(statement, part)
        if rules.misses_ratio_against_lp(statement, own)
    }


@pytest.mark.parametrize("k", [1, 2])
def test_every_vertex_that_a_solver_finds_asks_no_more_than_a_listed_one(k):
    statement, rng = (
        Statement(1, True, None, "lp", "recharging", k, 4, 5, None, False),
        np.random.default_rng(k),
    )
    listed = [own for part in vertices.parts(statement) for own in vertices.vertices(statement, part)]
    for _ in range(15):
        pay = np.cumsum(rises := rng.random((4, 5)) ** 4, axis=1)

        def worth(vertex, rises=rises):
            plays = [[max(n * (age >= a) for age, n in arm) for a in range(1, 6)] for arm in vertex]
            table = np.array(plays) @ rises.T / vertices.common_rounds(statement)
            return table[linear_sum_assignment(table, maximize=True)].sum()

        assert max(map(worth, listed)) == pytest.approx(lp(planning.Recharging(pay, k=k)))


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_simplex_agrees_with_highs(seed):
    rng = np.random.default_rng(seed)
    rows, gains = (
        np.vstack([np.c_[np.eye(4), [3] * 4], rng.integers(0, 4, (6, 5))]).astype(int),
        rng.integers(1, 5, 4),
    )
    values, duals = solve_packing_lp(rows.tolist(), gains.tolist())
    best = -linprog(-gains, rows[:, :-1], rows[:, -1]).fun
    assert gains @ values == rows[:, -1] @ duals
    if best:
        scale = gains @ values / best
        assert np.all(rows[:, :-1] @ values <= rows[:, -1] * scale + 1e-6)
        assert np.all(duals @ rows[:, :-1] >= gains * scale - 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("function", [own.best_first, own.as_listed, own.two_best])
def test_an_ordinal_function_agrees_with_a_grid(function):
    found = prove(function, 3, 3)
    grid = blocking(3, 3, (1, 10**4, 10**4 + 1, 10**4 + 2), ordered=True)
    worst = min(earns(problem, function) / optimum(problem) for problem in grid)
    assert found.ratio - 1e-9 <= worst <= found.ratio + 1e-3
    assert earns(found.witness, function) / optimum(found.witness) <= found.ratio + 1e-3
    assert (
        len(found.trusted) == 2 and "only the order" in found.statement and "listed by" not in found.statement
    )


@pytest.mark.slow
def test_a_larger_statement_names_the_listing_that_it_assumes_unless_that_is_seen_to_matter(monkeypatch):
    monkeypatch.setattr(question, "_FEW_RUNS", 0)
    found = prove(own.best_first, 3, 4)
    assert (found.ratio, found.attained) == (Fraction(3, 4), True)
    assert "listed by falling reward" in found.statement and prove(own.as_listed, 2, 2).ratio == 0


@pytest.mark.slow
def test_a_random_ordinal_function_is_judged_on_its_exact_mean():
    assert prove(own.ordinal_offsets, 2, 4, against="lp").ratio == Fraction(3, 4)


def test_a_false_mark_is_refused_with_two_lists_of_rewards(cli):
    error = cli("prove", "-m", "tests.own:best_rate_first", "--arms", 3, "--max-delay", 4, status=2).err
    assert "is marked ordinal, but" in error and "prove.failed.json" in error
    saved = planning.read("prove.failed.json")
    ranks = planning.Blocking(np.unique(saved.rewards, return_inverse=True)[1] + 1, saved.delays)
    assert own.best_rate_first(saved) != own.best_rate_first(ranks)


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked, part, whole",
    [
        ({"method": own.best_rate_first}, lambda p: earns(p, own.best_rate_first), optimum),
        (
            {"method": "greedy", "against": own.best_rates},
            lambda p: earns(p, greedy),
            lambda p: own.best_rates(p, None),
        ),
        ({"method": "whittle"}, lambda p: planning.plan(p, method="whittle").value, optimum),
        ({"bound": own.best_rates}, optimum, lambda p: own.best_rates(p, None)),
        ({"bound": "lp"}, optimum, lp),
    ],
)
def test_a_list_of_rewards_agrees_with_brute_force(asked, part, whole):
    found = prove(**asked, arms=3, max_delay=3, rewards=[2, 3])
    assert min(part(own) / whole(own) for own in blocking(3, 3, (2, 3), ordered=True)) == pytest.approx(
        found.ratio
    )
    assert part(found.witness) / whole(found.witness) == pytest.approx(found.ratio)
    assert found.attained and found.ratio.denominator < 100 and "rewards from 2, 3" in found.statement


def test_recharging_arms_take_their_payoffs_from_the_list():
    found = prove("greedy", 2, 3, kind="recharging", rewards="0,1/3,1")
    assert "rested start" in found.statement
    curves = list(itertools.combinations_with_replacement((0, 1, 3), 3))
    grid = [planning.Recharging(pair) for pair in itertools.combinations_with_replacement(curves, 2)][1:]
    assert min(planning.plan(own, method="greedy").value / optimum(own) for own in grid) == pytest.approx(
        found.ratio
    )


@pytest.mark.slow
def test_rewards_may_be_floats_or_huge():
    assert prove(bound="lp", arms=3, max_delay=5, rewards=[1 / 3, 2 / 3]).ratio == Fraction(5, 6)
    assert prove(bound="lp", arms=3, max_delay=5, rewards="1e20,2e20").ratio == Fraction(5, 6)


def test_saved_values_are_not_mixed_with_those_of_changed_code(tmp_path, monkeypatch):
    def scheduler(problem):
        # No fingerprint shows the environment, so only running saved cases again can notice this change.
        if os.getenv("CHANGED"):
            return own.as_listed(problem)
        if problem.size == 3:
            raise KeyboardInterrupt
        return greedy(problem)

    asked = {"arms": 3, "max_delay": 2, "rewards": [1, 2], "output": tmp_path / "p.json"}
    with pytest.raises(KeyboardInterrupt):
        prove(scheduler, **asked)
    monkeypatch.setenv("CHANGED", "1")
    with pytest.raises(planning.InputError, match="other values"):
        prove(scheduler, **asked)


def test_an_exact_bound_is_refuted_by_any_amount():
    with pytest.raises(planning.InputError, match="is false"):
        prove(bound=lambda problem: 1 - Fraction(1, 10**9), arms=1, max_delay=1, rewards=[1])


def test_a_false_bound_is_refuted(cli):
    error = cli(
        "prove",
        "--bound",
        "tests.own:wrong_if_coprime",
        "--arms",
        2,
        "--max-delay",
        4,
        "--rewards",
        "1,9",
        status=1,
    ).err
    saved = planning.read("prove.refuted.json")
    assert "is false" in error and optimum(saved) > own.wrong_if_coprime(saved, None)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    "words, message",
    [
        ("-m whittle", "--rewards 1,2,3"),
        ("-m tests.own:offsets", "ordinal = True"),
        ("-m greedy --kind recharging", "--rewards"),
        ("--bound tests.own:best_rates", "--rewards"),
        ("--bound lp --arms 12 --max-delay 40", "about 118,615,601,370 cases"),
        ("-m greedy --arms 1000 --max-delay 100000", "cases, which is hopeless"),
        ("--bound lp --kind matroid", "blocking"),
        ("--bound lp -m greedy", "or else a bound"),
        ("-m greedy --rewards 1,x", "'x'"),
        ("-m greedy --rewards 0", "not all be 0"),
        ("-m ilp --rewards 1", "horizon"),
        ("--bound lp --rewards 1,1.4142135623730951", "too fine"),
        ("-m tests.own:within_tolerance", "is marked ordinal, but"),
        ("-m tests.own:seeded_offsets --rewards 1", "take rng"),
        ("-m tests.own:raises --rewards 1", "ZeroDivisionError"),
        ("-m tests.own:cheats --rewards 1", "no valid schedule"),
    ],
)
def test_what_cannot_be_proved_is_refused(cli, words, message):
    assert message in cli("prove", "--arms", 3, "--max-delay", 3, "-j", 1, *words.split(), status=2).err


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize("asked, module", [("--bound lp", mixes), ("-m greedy", layers)])
def test_a_killed_run_resumes_to_the_same_proof(cli, monkeypatch, asked, module):
    command, survey, calls = (
        ["prove", *asked.split(), "--arms", 4, "--max-delay", 7, "-j", 1],
        module.survey,
        [],
    )

    def counted(*given):
        calls.append(given)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return survey(*given)

    monkeypatch.setattr(module, "survey", counted)
    limit = 0
    cli(*command, "-o", "whole.json")
    total, limit = len(calls), len(calls) + 10
    cli(*command, "-o", "proof.json", status=130)
    with Path("proof.work.csv").open("a") as stream:
        stream.write("half a row")
    assert "other settings" in cli(*command, "-k", 2, "-o", "proof.json", status=2).err
    cli(*command, "-o", "proof.json")
    assert len(calls) == 2 * total + 1 and Path("proof.json").read_text() == Path("whole.json").read_text()
    assert sorted(path.name for path in Path().iterdir()) == ["proof.json", "whole.json"]


def test_a_time_limit_leaves_a_theorem_about_what_is_complete(cli, monkeypatch):
    def late(statement, *given):
        if statement.arms == 4:
            monkeypatch.setattr(jobs.time, "time", lambda: now + 2000)
        return survey(statement, *given)

    survey, now = layers.survey, time.time()
    monkeypatch.setattr(layers, "survey", late)
    command = ["prove", "-m", "greedy", "--against", "lp", "--arms", 6, "--max-delay", 8, "-j", 1]
    found = cli(*command, "--time-limit", 1000, "-o", "proof.json", "--json")
    assert (found.json["arms"], found.json["complete"]) == (3, False) and "time limit" in found.err
    assert (
        found.json["ratio"] == str(prove("greedy", 3, 8, against="lp").ratio)
        and "3 arms" in found.json["statement"]
    )
    assert Fraction(found.json["worst_so_far"]["ratio"]) < Fraction(found.json["ratio"])
    assert cli("check", "proof.json", "--json").json["ok"] and Path("proof.work.csv").exists()


@pytest.mark.slow
def test_a_cluster_gives_the_same_proof():
    asked = {"method": own.best_first, "arms": 2, "max_delay": 3, "against": "lp"}
    with local_cluster(1) as cluster:
        found = reductions.prove(**asked, cluster=cluster.scheduler_address)
    assert found.certificate == prove(**asked).certificate
