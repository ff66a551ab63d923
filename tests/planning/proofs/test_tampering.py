"""No change to a saved result gets a false claim through."""

import copy
import json
import random
from pathlib import Path

import pytest

import planning
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.pruned.step import ExactPruned
from planning.files.instances import from_dict
from planning.proofs.evidence import optimum_proof
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.numbers import OutOfReachError
from tests import brute, cases
from tests.steps import in_turn, listed

KINDS = ["blocking", "rested", "just_played", "random", *cases.FUNCTIONS]


def places(item, path=()):
    if isinstance(item, dict | list):
        for key, inner in item.items() if isinstance(item, dict) else enumerate(item):
            yield from places(inner, (*path, key))
    if path:
        yield path


def tampered(original, rng):
    """One entry, at any depth, is changed, replaced or removed."""
    changed = holder = copy.deepcopy(original)
    top = rng.choice([key for key in original if original[key] is not None])
    *path, key = rng.choice([(top,), *places(original[top], (top,))])
    for step in path:
        holder = holder[step]
    old = holder[key]
    if type(old) in (int, float) and rng.random() < 0.75:
        holder[key] = rng.choice([old * 0.5, old * 0.999, old * 1.3, old + 1, old - 1, -old, 0, 1e30, -1e30])
    elif rng.random() < 0.25:
        del holder[key]
    else:
        holder[key] = rng.choice([None, True, False, [], {}, "all", "optimal", "a0", "exact", [[1], 2], 1])
    return changed


def assert_true(claims, data, found):
    horizon, schedule = claims.get("horizon"), claims.get("schedule")
    optimum, value = brute.optimum(data, horizon), claims.get("value")
    if schedule is not None:
        schedule = [[arm if isinstance(arm, str) else f"a{arm:d}" for arm in arms] for arms in schedule]
        earned = brute.replay(data, schedule, not horizon)
        assert value in (None, pytest.approx(earned))
        value = earned
    elif value is not None:
        assert value <= optimum + 5 * (claims.get("standard_error") or 0) + 1e-6
    if claims.get("bound") is not None:
        assert claims["bound"] >= optimum - 1e-8 and found.proof == "verified"
    if claims.get("status") == "optimal":
        assert value == pytest.approx(optimum)
    if claims.get("gap") is not None and claims.get("bound"):
        assert claims["gap"] >= 1 - value / claims["bound"] - 1e-6
    if (promise := claims.get("guarantee")) and not promise.get("in_expectation"):
        assert value >= promise["ratio"] * optimum - promise.get("additive", 0) - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_whatever_passes_is_true(kind):
    rng, failed = random.Random(kind), 0
    for seed, tag in enumerate(["at_most", "knapsack", "matching"]):
        data = cases.instance(seed, kind, tag, arms=3)
        problem = from_dict(data)
        for method, horizon in (("auto", None), ("auto", 5), ("greedy", 4))[: 2 if kind == "random" else 3]:
            result = planning.plan(problem, horizon, method).to_dict()
            assert planning.check(problem, result).proof == "verified"
            for _ in range(40):
                claims = tampered(result, rng)
                try:
                    found = planning.check(problem, claims)
                except planning.InputError:
                    continue
                failed += not found.ok
                if found.ok:
                    assert_true(claims, data, found)
    assert failed > 40


@pytest.mark.sampled(every=6)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "random"])
def test_no_certificate_proves_less_than_the_optimum(kind):
    rng, read = random.Random(kind), 0
    for seed, tag in enumerate(cases.CONSTRAINTS):
        data = cases.instance(seed, kind, tag, longest=3)
        for step, horizon in ((Overlap, None), (Overlap, 5), (ExactPruned, 5), (TimeIndexedLp, 3)):
            optimum, problem = brute.optimum(data, horizon), from_dict(data)
            certificate = in_turn(listed(problem, horizon), step, work=0.03).bound.best_certificate.to_dict()
            for _ in range(15):
                try:
                    proved = proved_bound(problem, horizon, tampered(tampered(certificate, rng), rng))
                except (CertificateError, OutOfReachError):
                    continue
                read += 1
                assert proved >= optimum - 1e-9
    assert read > 50


SONGS = planning.Blocking([0.5, 1, 1], [2, 4, 4])
FLEET = planning.Blocking([8, 5, 7], [{2: 0.5, 5: 0.5}, {1: 0.5, 3: 0.5}, 3])
#: Its states are too many for an exact value, so greedy is simulated.
LARGE_FLEET = planning.Blocking(range(1, 15), [{2: 0.5, 5: 0.5}] * 14, k=4)


@pytest.mark.sampled(every=17)
@pytest.mark.parametrize(
    ("problem", "settings", "change", "words"),
    [
        (SONGS, {}, {"guarantee": {"ratio": 1.5}}, "from 0 to 1"),
        (SONGS, {}, {"guarantee": {"ratio": 0.9}}, "guarantee is false"),
        (
            SONGS,
            {"method": "interleave"},
            {"guarantee": {"ratio": 0.9, "in_expectation": True}},
            "no theorem",
        ),
        (SONGS, {}, {"method": "mine", "horizon": 2**63 - 1}, "which it cannot be"),
        (
            SONGS,
            {"method": "independent"},
            {"guarantee": {"ratio": 0.6, "in_expectation": True}},
            "no theorem",
        ),
        (FLEET, {}, {"standard_error": 0.5}, "but greedy earns"),
        (FLEET, {"method": "auto"}, {"method": "greedy"}, "but greedy earns"),
        (SONGS, {}, {"status": "Optimal"}, "not one of"),
        (SONGS, {}, {"k": 2}, "is for k = 2"),
        (SONGS, {}, {"start": "just_played"}, "for the start"),
        (SONGS, {}, {"gap": 0.16662}, "gap is given"),
        (SONGS, {}, {"standard_error": 0.1}, "is exact"),
        (SONGS, {}, {"period_bound": 0.5}, "below the value"),
        (SONGS, {}, {"period_bound": 0.7}, "such a cycle can earn 0.75"),
        (FLEET, {}, {"value": 1000, "standard_error": 1000, "gap": None}, "below the value"),
        (FLEET, {}, {"value": 1.0, "gap": None}, "but greedy earns"),
        (LARGE_FLEET, {}, {"standard_error": 1e-12}, "but greedy earns"),
        (
            FLEET,
            {},
            {
                "value": 0.01,
                "bound": 0.01,
                "gap": 0,
                "status": "optimal",
                "standard_error": None,
                "certificate": None,
            },
            "is false",
        ),
    ],
)
def test_each_field_is_checked(problem, settings, change, words):
    result = planning.plan(problem, **{"method": "greedy"} | settings).to_dict()
    assert planning.check(problem, result).ok
    assert words in planning.check(problem, result | change).violation


def test_an_optimum_is_verified_only_if_it_is_earned():
    assert [optimum_proof(SONGS, None, claimed) for claimed in (0.75, 1000.0)] == ["verified", "none"]


def test_an_arm_that_cannot_be_played_widens_no_tolerance():
    problem = planning.Blocking([0.5, 1, 1, 1e13], [2, 4, 4, 1], planning.Knapsack([1, 1, 1, 2], 1))
    claims = planning.plan(problem, method="greedy").to_dict() | {
        "bound": 0.625,
        "gap": 0,
        "status": "optimal",
    }
    for method in ("lp", "exact"):
        assert not planning.check(problem, claims | {"bound_method": method}).ok


@pytest.mark.slow
def test_the_first_line_and_strict_say_how_the_bound_was_established(cli):
    planning.write(SONGS, "songs.json")
    cli("plan", "songs.json", "-o", "result.json")
    assert "verified" in cli("check", "songs.json", "result.json", "--strict").out.splitlines()[0]
    Path("mine.json").write_text('["a0", null]')
    assert "proof: none" in cli("check", "songs.json", "mine.json").out.splitlines()[0]
    assert cli("check", "songs.json", "mine.json", "--strict", "--json", status=1).json["ok"]
    planning.write(planning.random_problem("knapsack", 1, arms=70, capacity=25), "large.json")
    assert "word of an ILP solver" in cli("plan", "large.json", "-T", 2, "-m", "ilp", "-o", "result.json").err
    assert json.loads(Path("result.json").read_text())["bound_method"] == "ilp"
    assert cli("check", "large.json", "result.json", "--json").json["proof"] == "recomputed"
    cli("check", "large.json", "result.json", "--strict", status=1)


def test_the_first_releases_row_prices_still_verify():
    groups = planning.Blocking([3, 2, 1], [2, 2, 1], planning.Partition([([0, 1, 2], 1)]))
    cover = planning.Welfare(planning.Coverage(["ab", "b"]), [2, 3])
    for problem, prices, bound in ((groups, [2.0], 2.5), (cover, [1.0, 1.0], 1 + 1 / 3)):
        claims = {
            "method": "lp",
            "bound": bound,
            "certificate": {"type": "row_prices", "bound": bound, "prices": prices},
        }
        found = planning.check(problem, claims)
        assert (found.proof, found.certified) == ("verified", pytest.approx(bound))
