"""Input past a limit is refused before the work starts. Without that, these tests would not end."""

import itertools
import json
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

import planning
import reductions
from banditplan_base.checks import check_digits, finite_array, whole_number
from planning.model.inputs.fields import decimal
from planning.proofs import case_counts
from planning.proofs.trusted.statements import cases, vertices
from tests.planning.proofs.trusted.statements import samples
from tests.planning.proofs.trusted.statements.samples import reworded, statement_of

HUGE = ["1e999999999", "1E-999_999_999", " -1.5e+4001 ", "9" * 4001, "1/" + "7" * 4001, "1e" + "9" * 5000]


def violation(given, **changes):
    return planning.check_proof(reworded(given | changes)).violation


@pytest.mark.parametrize("text", HUGE, ids=range(len(HUGE)))
def test_text_with_too_many_digits_never_becomes_a_fraction(text):
    for read in (decimal, lambda text: reductions.prove(bound="lp", rewards=f"1,{text}")):
        with pytest.raises(planning.InputError, match="limit of 4,000 digits"):
            read(text)


def test_numbers_within_the_limit_are_read_and_longer_ones_are_named():
    assert decimal("1e-3999") == Fraction(1, 10**3999) and decimal(f"{'7' * 4000}/{'7' * 4000}") == 1
    check_digits(10**4000 - 1)
    for refused in (
        lambda: decimal(Decimal("1e999999999")),
        lambda: finite_array([Fraction(1), "1e-999999999"], "payoffs", exact=True),
        lambda: whole_number(-(10**5000), "the horizon"),
        lambda: planning.Blocking([10**5000], [1]),
    ):
        with pytest.raises(planning.InputError, match="limit of 4,000 digits"):
            refused()


def test_a_probability_that_no_float_holds_is_refused():
    with pytest.raises(planning.InputError, match="from 0 to 1"):
        planning.Blocking([1], [{1: 10**400}])


@pytest.mark.parametrize(
    "asked, message",
    [
        ({"rewards": itertools.count()}, "limit of 10,000"),
        ({"rewards": "1e-3000"}, "limit of 1e-300"),
        ({"arms": 52, "max_delay": 1000, "k": 52}, "limit is 100,000,000; use at most 2 arms"),
        ({"arms": 53, "max_delay": 1}, "limit of 52"),
        ({"arms": 1, "max_delay": 10**9}, r"limit of 1,000; lower max_delay \(--max-delay\)"),
    ],
)
def test_prove_names_the_limit(asked, message):
    with pytest.raises(planning.InputError, match=message):
        reductions.prove(bound="lp", **asked)


@pytest.mark.parametrize("name", samples.PROOFS)
def test_a_proof_that_is_edited_to_a_hopeless_size_is_refused(name):
    given = samples.PROOFS[name]
    assert "limit is" in violation(given, arms=40, max_delay=1000, k=2)
    assert "limit" in violation(given, max_delay=10**12)
    assert "limit of 52" in violation(given, arms=10**12) and "limit of 52" in violation(given, k=10**12)


def test_the_command_names_the_limit(cli):
    Path("proof.json").write_text(json.dumps(samples.PROOFS["vertices"] | {"arms": 40, "max_delay": 1000}))
    assert "limit is 100,000,000" in cli("check", "proof.json", status=1).out
    asked = "--bound", "lp", "--arms", 2, "--max-delay", 2, "--rewards", "1e999999999"
    assert "limit of 4,000 digits" in cli("prove", *asked, status=2).err


def test_a_size_within_the_limits_fails_before_its_cases_are_listed():
    assert "a ratio of 3/4 or more" in violation(samples.PROOFS["interleaving"], arms=40, max_delay=1000)
    many_arms = {"kind": "recharging", "arms": 1, "max_delay": 20, "rewards": list(range(10))}
    assert "each of its 10,015,005 cases" in violation(samples.PROOFS["recorded"], **many_arms)


@pytest.mark.parametrize("text", HUGE[:2])
def test_no_number_in_a_proof_may_be_too_long(text):
    given = samples.PROOFS["recorded"]
    for change in (
        {"ratio": text},
        {"rewards": ["1", text]},
        {"witness": samples.witness([(text, 1)])},
        {"optima": {"2:1": text}},
        {"optima": {f"2:{text}": "1"}},
        {"cases": [[text] * len(part) for part in given["cases"]]},
    ):
        assert "limit of 4,000 digits" in planning.check_proof(given | change).violation, change


def test_an_optimum_with_too_many_states_is_refused_before_they_are_listed():
    optima = {"997:1, 998:1, 999:1, 1000:1": "1"}
    given = samples.PROOFS["interleaving"]
    assert "limit of 40,000,000 edges" in violation(given, arms=4, max_delay=1000, optima=optima)


def test_a_certificate_with_too_many_states_is_passed_over():
    problem = planning.Blocking([1] * 40, range(961, 1001))
    everything = {"type": "slot_price", "price": 0, "groups": [{"arms": list(range(40))}]}
    found = planning.check(problem, {"certificate": everything})
    assert found.ok and found.certified is None


@pytest.mark.parametrize("kind", ["blocking", "recharging"])
@pytest.mark.parametrize("k", [1, 2])
def test_the_counts_fit_the_checkers_lists(kind, k):
    statement = statement_of(kind=kind, k=k, arms=3, max_delay=4, bound="lp")
    listed = sum(len(list(vertices.vertices(statement, part))) for part in vertices.parts(statement))
    assert case_counts._least_vertices(statement) <= listed
    for rewards, any_order in itertools.product((None, (1, 2)), (False, True)):
        recorded = statement._replace(method="own:f", max_delay=2, rewards=rewards, any_order=any_order)
        if rewards or kind == "blocking":
            listed = sum(len(list(cases.instances(recorded, part))) for part in cases.parts(recorded))
            assert case_counts.count_cases(recorded).cases == listed
