"""Rewards that change by round, against brute force."""

import random
from fractions import Fraction
from functools import partial
from pathlib import Path

import highspy
import pytest

import planning
from planning import Blocking, InputError
from planning.engine.bounds.round_prices import RoundPrices
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.pruned.step import ExactPruned
from planning.engine.searches.one_arm.step import OneArmAdmm
from planning.files.instances import from_dict, to_dict
from planning.methods.bounding import built_in_bound
from planning.methods.registry import METHODS
from planning.methods.request import Request
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.numbers import OutOfReachError
from tests import brute, cases
from tests.planning.proofs.test_tampering import tampered
from tests.steps import bounds_for, in_turn, listed, result_of

KINDS, LENGTH = ["blocking", "rested", "just_played"], 4
DAYPARTS = Blocking([3, 2], [2, 1], names=["tea", "cake"], factors={"tea": [0, 2, "1/3"]})


def tiny(kind):
    for seed, tag in enumerate(["at_most"] * 4 + cases.CONSTRAINTS):
        rng = random.Random(f"{seed} {kind}")
        data = cases.dated(seed, kind, tag, LENGTH, ("window", "rounds", "total") * (seed % 2))
        data["factors"] = {
            arm["name"]: rng.choices([0, 0.5, 1, 3], k=rng.randint(1, LENGTH + 1))
            for arm in rng.sample(data["arms"], rng.randint(1, 3))
        }
        if (optimum := brute.dated_optimum(data, LENGTH)) is not None:
            yield data, from_dict(data), optimum


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_method_honours_factors_or_refuses_them_by_name(kind):
    for data, problem, optimum in tiny(kind):
        for name, method in METHODS.items():
            if reason := method.refuses(Request.of(problem, LENGTH)):
                assert name not in ("auto", "greedy", "priced", "ilp", "exact"), reason
                assert "factors" in reason or method.refuses(Request.of(problem.replace(factors={}), LENGTH))
                continue
            result = result_of(method, problem, LENGTH, effort=1 if name in ("auto", "exact") else 0.002)
            assert result.value == pytest.approx(brute.dated_value(data, result.schedule)), name
            assert result.value - 1e-7 <= optimum <= result.bound + 1e-7 and result.guarantee is None
            if name in ("auto", "exact", "ilp"):
                assert (result.status, result.value) == ("optimal", pytest.approx(optimum)), name
                assert planning.check(problem, result).proof == "verified", name


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_bound_is_true_and_no_tampering_lowers_it(kind):
    rng, read = random.Random(kind), 0
    for _, problem, optimum in tiny(kind):
        for name in bounds_for(problem, LENGTH):
            assert built_in_bound(Request.of(problem, LENGTH, effort=0.1), name).value >= optimum - 1e-7
        for step in (TimeIndexedLp, RoundPrices, ExactPruned, partial(OneArmAdmm, 0)):
            proof = in_turn(listed(problem, LENGTH), step, work=0.03).bound.best_certificate.to_dict()
            assert optimum - 1e-9 <= proved_bound(problem, LENGTH, proof) <= proof["bound"] + 1e-7
            for _ in range(4):
                try:
                    assert proved_bound(problem, LENGTH, tampered(proof, rng)) >= optimum - 1e-9
                    read += 1
                except (CertificateError, OutOfReachError):
                    continue
    assert read > 30


@pytest.mark.parametrize("factor", [1e6, 1e15])
def test_a_huge_factor_that_a_quota_bars_does_not_lower_the_bound(factor):
    quotas = [planning.Quota([0], window=9, at_most=1)]
    problem = planning.Recharging(
        [[5, 1], [0.31]], history={0: [-1]}, quotas=quotas, factors={0: [factor, 1]}
    )
    result = planning.plan(problem, 5, "exact")
    assert result.value == pytest.approx(1.55) and result.bound >= result.value


def test_a_result_for_other_factors_fails():
    plain = DAYPARTS.replace(factors={})
    assert not planning.check(DAYPARTS, planning.plan(plain, 6)).ok
    assert not planning.check(DAYPARTS, planning.upper_bound(plain, 6).to_dict()).ok


@pytest.mark.pulp
def test_every_way_in_and_out_agrees(tmp_path):
    result = planning.plan(DAYPARTS, 6)
    assert result.value == 20 == result.to_frame()["reward"].sum()  # Tea in rounds 2 and 5, or else cake.
    assert planning.OpenModel(DAYPARTS, 6).solve().value == 20
    assert max(own.value for own in planning.compare(DAYPARTS, 6).values()) == 20
    planning.export_ilp(DAYPARTS, tmp_path / "model.lp", horizon=6)
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.lp"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(20)
    planning.write(DAYPARTS, tmp_path / "problem.json")
    assert to_dict(planning.read(tmp_path / "problem.json"))["factors"] == {"tea": [0, 2, "1/3"]}
    thirds = Blocking([1], [1], factors={0: ["1/3"]})
    assert planning.in_fractions(thirds, planning.plan(thirds, 4)).value == Fraction(4, 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: planning.plan(DAYPARTS), "horizon"),
        (lambda: planning.upper_bound(DAYPARTS), "horizon"),
        (lambda: planning.evaluate(DAYPARTS, [["tea"], []], cyclic=True), "horizon"),
        (lambda: planning.plan(DAYPARTS, 6, "beam"), "factors"),
        (lambda: planning.simulate(DAYPARTS, horizon=6), "factors"),
        (lambda: Blocking([1], [{1: 0.5, 2: 0.5}], factors={0: [1]}), "fixed delays"),
        (lambda: planning.Welfare(planning.Coverage([[1]]), [1]).replace(factors={0: [1]}), "welfare"),
        (lambda: Blocking([1], [1], factors={0: [1, -1]}), "factor 2 of 'a0'"),
        (lambda: Blocking([1], [1], factors={0: []}), "a list of numbers"),
        (lambda: Blocking([1], [1], factors={"b": [1]}), "'b'"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.fixture
def arms(cli):
    Path("arms.csv").write_text("name,reward,delay\ntea,3,2\ncake,2,1\n")
    return "arms.csv", "--factors", "factors.csv"


@pytest.mark.parametrize(
    "text",
    ["name,1,2,3\ntea,0,2,1/3\ncake,1,,\n", "Name;Mon;Tue;Wed\ntea;0;2;0,5\n", "name,2,1,3\ntea,2,0,0\n"],
)
def test_a_table_of_factors(cli, arms, text):
    Path("factors.csv").write_text(text)
    assert cli("plan", *arms, "-T", 6, "-o", "result.json", "--json").json["value"] == 20
    assert cli("bound", *arms, "-T", 6, "--json").json["bound"] == pytest.approx(20)
    cli("check", arms[0], "result.json", *arms[1:], "--strict")
    assert "factors" in cli("check", arms[0], "result.json", status=1).out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,1,2\ntee,1,1\n", "row 2: 'tee' is not an arm"),
        ("name,1,3\ntea,1,1\n", "'3' is not round 2"),
        ("name,1,2\ntea,,1\n", "row 2"),
        ("name,1,2\ntea,1,-1\n", "row 2: factor 2 of 'tea'"),
        ("name,Mon,,Wed\ntea,0,5,1\n", "row 2: column 3 has no heading"),
        ("name,1\ntea,1\ntea,2\n", "row 3"),
    ],
)
def test_a_fault_in_that_table_has_its_place(cli, arms, text, words):
    Path("factors.csv").write_text(text)
    assert words in cli("plan", *arms, "-T", 6, status=2).err


@pytest.mark.parametrize("seed", range(8))
def test_the_pruned_search_follows_the_factors_when_it_has_one_price_for_all_rounds(seed):
    rng = random.Random(seed)
    factors = {arm: [0, *rng.choices(range(4), k=3)] for arm in range(3)}
    problem = Blocking(rng.choices(range(1, 9), k=3), rng.choices(range(2, 5), k=3), factors=factors)
    best, optimum = in_turn(listed(problem, 5), ExactPruned), brute.dated_optimum(to_dict(problem), 5)
    assert (best.value, best.bound.value) == (pytest.approx(optimum), pytest.approx(optimum))
