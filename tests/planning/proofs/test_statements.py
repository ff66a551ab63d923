"""A proof of a statement passes as it is, and fails however it is changed."""

import copy
import json
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import planning
import reductions
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.statements.statement import read_statement
from planning.proofs.trusted.statements.steps import cycle_reward, exact_lp_value, steps_of
from relaxations import lp_k
from tests import own

ASKED = {
    "lp": {"bound": "lp", "arms": 3, "max_delay": 4},
    "lp_k": {"bound": "lp", "arms": 2, "max_delay": 9, "kind": "recharging"},
    "two slots": {"bound": "lp", "arms": 3, "max_delay": 3, "k": 2},
    "greedy": {"method": "greedy", "arms": 4, "max_delay": 7},
    "against lp": {"method": "greedy", "against": "lp", "arms": 3, "max_delay": 5},
    "interleaving": {"method": "interleaved-greedy", "arms": 3, "max_delay": 2},
    "ordinal": {"method": own.best_first, "arms": 2, "max_delay": 3},
    "listed method": {"method": "greedy-per-round", "arms": 3, "max_delay": 3, "rewards": [1, 2]},
    "listed bound": {"bound": own.best_rates, "arms": 2, "max_delay": 2, "rewards": [1, 2]},
}
each_proof = pytest.mark.parametrize("name", ASKED)


@cache
def _text(name):
    return json.dumps(reductions.prove(**ASKED[name], jobs=1).certificate)


def proof(name):
    return json.loads(_text(name))


def holds(given, **changes):
    """A forger would change the words too."""
    given = given | changes
    statement = read_statement(given)
    return planning.check_proof(
        given | {"statement": statement.sentence(), "trusted": statement.trusted()}
    ).ok


@pytest.mark.sampled(every=7)
@each_proof
def test_the_ratio_cannot_move_either_way(name):
    given = proof(name)
    assert holds(given) and not holds(given, attained=not given["attained"])
    for step in (Fraction(1, 50), Fraction(1, 10**18), -Fraction(1, 10**18), -Fraction(1, 50)):
        assert not holds(given, ratio=str(Fraction(given["ratio"]) + step))


@each_proof
def test_the_size_cannot_grow(name):
    given = proof(name)
    for key in ("arms", "max_delay", "k"):
        assert not planning.check_proof(given | {key: given[key] + 1}).ok
    # Each of these statements is false at the larger size, or has more cases.
    assert not holds(given, arms=given["arms"] + 1, max_delay=given["max_delay"] + 1)
    assert not holds(given, arms=1)


@each_proof
def test_no_case_can_be_left_out(name):
    given = proof(name)
    for key in given["optima"]:
        assert not holds(given, optima={other: own for other, own in given["optima"].items() if other != key})
    for at, part in enumerate(given["cases"]):
        assert not holds(given, cases=given["cases"][:at] + given["cases"][at + 1 :])
        for key in [key for key in part if part[key]] if isinstance(part, dict) else [None]:
            shorter = part | {key: part[key][:-1]} if key else part[:-1]
            assert not holds(given, cases=[*given["cases"][:at], shorter, *given["cases"][at + 1 :]])
    assert given["cases"] or given["optima"] or name in ("against lp", "interleaving")


@pytest.mark.parametrize("method", ["greedy", "interleave", "interleaved-greedy"])
def test_one_arm_is_not_settled_without_a_look(method):
    given = reductions.prove(method, 1, 3).certificate
    assert holds(given) and not holds(given, ratio="7")


def test_a_recorded_scheduler_cannot_shed_its_assumptions():
    for given in (proof("ordinal") | {"method": "nameless"}, proof("listed bound") | {"any_order": False}):
        with pytest.raises(CertificateError):
            read_statement(given)


def test_an_optimum_or_a_mix_cannot_claim_too_much():
    given = proof("greedy")
    for key, most in given["optima"].items():
        assert not holds(given, optima=given["optima"] | {key: str(Fraction(most) - Fraction(1, 10**6))})
    given = proof("lp")
    for mix in ({"a": 1}, {"abc": 1, "-": -1}, {"aaabbbccc": 1}, {}, {"": 1}, {"abc": 0.5}):
        cases = [part | {"mixes": [mix] * len(part["mixes"])} for part in given["cases"]]
        assert not holds(given, cases=cases)


@each_proof
def test_the_witness_must_be_of_the_size_and_reach_the_ratio(name):
    given = proof(name)
    first, *others = given["witness"]["arms"]
    longer = {"delay": 99} if "delay" in first else {"payoffs": [0] * 99 + [1]}
    for change in (
        {"arms": [first]},
        {"arms": [first | longer, *others]},
        {"arms": [first, *others] * 3},
        {"quotas": []},
    ):
        assert not holds(given, witness=given["witness"] | change)


def test_an_approached_ratio_needs_a_near_witness_and_no_case_that_attains_it():
    given = proof("greedy")
    arms = [arm | {"reward": arm["reward"] % 1000 + 100} for arm in given["witness"]["arms"]]
    assert not given["attained"] and not holds(given, witness=given["witness"] | {"arms": arms})


@pytest.mark.sampled(every=4)
@each_proof
def test_damage_is_a_failure_and_never_a_crash(name):
    given = proof(name)
    for key in sorted(given.keys() - {"format", "version"}):
        for junk in (None, "x", -1, [], {}, 0.3, [[]], "1/0"):
            if junk != given[key]:
                assert not planning.check_proof(copy.deepcopy(given) | {key: junk}).ok, (key, junk)


def test_check_says_what_it_took_on_trust(cli):
    size = "--arms", 2, "--max-delay", 3, "-j", 1
    printed = cli("prove", "-m", "tests.own:best_first", *size, "-o", "proof.json", "--json").json
    found = cli("check", "proof.json", "--json").json
    assert (
        (found["ratio"], found["proof"])
        == (printed["ratio"], "verified")
        == (printed["ratio"], printed["proof"])
    )
    assert "tests.own:best_first" in found["trusted"][0] and "order" in found["trusted"][1]
    cli("prove", "--bound", "lp", *size, "-o", "lp.json")
    assert "on trust   nothing" in cli("check", "lp.json").out
    Path("lp.json").write_text(Path("lp.json").read_text().replace('"ratio": "', '"ratio": "1'))
    assert "FAILED" in cli("check", "lp.json", status=1).out
    Path("words.json").write_text(json.dumps(printed))
    assert "prove -o" in cli("check", "words.json", status=2).err
    Path("witness.json").write_text(json.dumps(printed["witness"]))
    assert "not a proof" in cli("check", "witness.json", status=2).err


@pytest.mark.parametrize("seed", range(10))
def test_the_checkers_lp_and_values_are_the_products(seed):
    rng, k = np.random.default_rng(seed), 1 + seed % 2
    pay = np.cumsum(rng.integers(0, 4, (4, 5)) ** 2, axis=1)
    arms, rounds = tuple(map(steps_of, pay.tolist())), [rng.permutation(4)[:k].tolist() for _ in range(7)]
    assert exact_lp_value(arms, k) == pytest.approx(lp_k(pay, k).value)
    cycle = "".join("abcd"[arm] for played in rounds for arm in played)
    assert cycle_reward(cycle, arms, k) == pytest.approx(
        planning.evaluate(planning.Recharging(pay, k=k), rounds, cyclic=True)
    )
