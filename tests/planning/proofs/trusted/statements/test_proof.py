"""True proofs verify, and each way to forge one is refused for its own reason."""

from fractions import Fraction

import pytest

from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.statements.proof import verify
from tests.planning.proofs.trusted.statements.samples import (
    PROOFS,
    empty_caches,
    reworded,
    state_values,
    witness,
)

TINY = Fraction(1, 10**6)
each_proof = pytest.mark.parametrize("name", PROOFS)

#: A scheduler of one arm, which earns 1 if the delay is 1, and 1/4 in place of 1/2 if it is 2.
ONE_ARM = PROOFS["ordinal"] | {
    "arms": 1,
    "max_delay": 2,
    "ratio": "1/2",
    "witness": witness([(5, 2)]),
    "cycle": "a-",
    "optima": {},
    "cases": [["1", "1/4"]],
}
#: A scheduler of arms of delay 1. If their rewards differ, it plays the better in only half of the rounds.
HALF_HEARTED = ONE_ARM | {
    "arms": 2,
    "max_delay": 1,
    "any_order": False,
    "attained": False,
    "witness": witness([(500, 1), (1, 1)]),
    "cycle": "a",
    "cases": [["1"], ["1/2 1", "1"]],
}


def setup_function():
    empty_caches()


def needs(given, **changes):
    """What the checker misses in the changed proof, or "" if that holds."""
    try:
        verify(reworded(given | changes), state_values)
    except CertificateError as error:
        return error.args[0]
    return ""


@each_proof
def test_a_saved_proof_holds_and_its_ratio_cannot_move(name):
    given = PROOFS[name]
    ratio = Fraction(given["ratio"])
    assert verify(given, state_values).ratio == ratio
    assert needs(given, ratio=ratio + TINY).startswith(("a ratio of", "a mix that earns"))
    assert needs(given, ratio=ratio - TINY).startswith(("a witness", "an optimum of at most"))
    assert needs(given, attained=not given["attained"])


def test_the_words_must_fit_the_numbers():
    given = PROOFS["ordinal"]
    for change in ({"statement": given["statement"].replace("8/9", "9/9")}, {"trusted": []}):
        with pytest.raises(CertificateError, match="words"):
            verify(given | change, state_values)


def test_the_words_may_leave_out_the_length_of_the_lists():
    lists = {"kind": "recharging", "max_delay": 1, "rewards": [1], "witness": witness([[1]]), "cycle": "a"}
    given = reworded(ONE_ARM | lists | {"cases": [["1/2"]]})
    for words in (given["statement"], given["statement"].replace(", given as lists of 1", "")):
        assert "given as lists of 1" in verify(given | {"statement": words}, state_values).sentence()


@pytest.mark.parametrize("name", ["vertices", "ordinal", "recorded bound"])
def test_no_case_can_be_left_out_or_added(name):
    given = PROOFS[name]
    *others, last = given["cases"]
    assert "parts of cases" in needs(given, cases=others)
    assert "parts of cases" in needs(given, cases=[*others, last, last])
    shorter = last | {"covers": last["covers"][:-1]} if name == "vertices" else last[:-1]
    assert "for each" in needs(given, cases=[*others, shorter])


def test_evidence_that_is_not_used_must_be_empty():
    assert "an empty list" in needs(PROOFS["greedy"], cases=[[]])
    assert "an empty cycle" in needs(PROOFS["vertices"], cycle="a")


def test_a_larger_size_has_worse_cases():
    assert "a ratio of" in needs(PROOFS["interleaving"], arms=3)
    # No sequence of equal or falling delays shows this, so it takes the whole search.
    assert "a ratio of" in needs(PROOFS["greedy with optima"], max_delay=9)


@pytest.mark.parametrize("name", ["greedy with optima", "ordinal", "listed greedy"])
def test_each_optimum_is_needed_and_is_verified(name):
    given = PROOFS[name]
    for key, optimum in given["optima"].items():
        others = {other: value for other, value in given["optima"].items() if other != key}
        assert "a ratio of" in needs(given, optima=others)
        assert "an optimum of" in needs(given, optima=others | {key: Fraction(optimum) - TINY})


@pytest.mark.parametrize(
    "name, key, optimum",
    [
        ("two slots", "1:1, 2:1, 3:2", 2),
        ("recharging vertices", "1:1 3:1, 2:1", 1),
        ("recharging vertices", "2:1 4:5", "3/2"),
        ("recharging method", "1:1/3 2:1/3, 2:2", "4/3"),
    ],
)
def test_an_optimum_is_that_of_the_statements_kind_and_k(name, key, optimum):
    assert not needs(PROOFS[name], optima={key: optimum})
    assert "an optimum of" in needs(PROOFS[name], optima={key: Fraction(optimum) - TINY})


def test_an_optimum_of_recharging_arms_has_k_plays():
    lists = {"kind": "recharging", "k": 2, "max_delay": 1, "rewards": [1], "ratio": 1, "cycle": "a-"}
    given = HALF_HEARTED | lists | {"attained": True, "any_order": True, "witness": witness([[1]], k=2)}
    assert not needs(given, cases=[["1"], ["2"]])
    assert "an optimum of" in needs(given, cases=[["1"], ["1"]], optima={"1:1, 1:1": 1})


def test_optima_are_of_the_statements_size():
    for key in ("1:1, 1:1, 1:1", "4:1", "0:1", "1:-1"):
        assert needs(PROOFS["ordinal"], optima={key: 9}).startswith("optima")


def test_a_bound_is_not_replaced_by_an_optimum():
    given = PROOFS["greedy with optima"]
    against_lp = {"bound": "lp", "cycle": ""}
    assert "a ratio of" in needs(given | against_lp)


def test_a_witness_is_a_plain_instance_of_the_statement():
    assert not needs(ONE_ARM, witness=ONE_ARM["witness"] | {"start": "rested", "about": {}})
    for change in (
        {"quotas": []},
        {"start": "just_played"},
        {"kind": "recharging"},
        {"constraint": {"type": "at_most", "k": 2}},
    ):
        assert "its own kind" in needs(ONE_ARM, witness=ONE_ARM["witness"] | change)
    for arms in ([], [(1, 2)] * 3, [(1, 4)], [(1, 0)], [(1, 2.0)], [(1, 2), ("-1/2", 2)]):
        assert needs(PROOFS["interleaving"], witness=witness(arms)).startswith("a witness wi"), arms
    assert "falls" in needs(PROOFS["recharging vertices"], witness=witness([[2, 1]]))
    assert "one of its cases" in needs(PROOFS["recorded"], witness=witness([(4, 3), (2, 1)]))
    assert "one of its cases" in needs(HALF_HEARTED, witness=witness([(1, 1), (500, 1)]))


def test_a_witness_may_not_be_slow_to_value():
    fine = witness([(Fraction(1, 2**4000), 2), (Fraction(1, 5**4000), 2)])
    assert "common denominator" in needs(PROOFS["interleaving"], witness=fine)
    for rises, is_refused in ((20, False), (21, True)):
        steep = witness([[1], list(range(1, rises + 1))])
        assert (
            "limit of 20" in needs(PROOFS["recharging vertices"], max_delay=21, witness=steep)
        ) == is_refused


def test_a_witness_must_have_the_ratio():
    assert not needs(ONE_ARM) and not needs(ONE_ARM, witness=witness([("1/9", 2)]))
    assert not needs(PROOFS["interleaving"], arms=2, witness=witness([(Fraction(1, 9), 2)] * 2))
    assert not needs(PROOFS["vertices"], witness=witness([("1/9", 2), ("2/9", 3), (0, 1)]))
    assert "a witness with a ratio" in needs(ONE_ARM, witness=witness([(1, 1)]), cycle="a")
    assert "a witness with a ratio" in needs(ONE_ARM, cycle="a--")
    assert "an optimum of" in needs(PROOFS["vertices"], witness=witness([(1, 2), (1, 3)]))


def test_a_witness_that_earns_nothing_shows_no_ratio():
    nothing = witness([(0, 2)])
    assert "a witness with a ratio" in needs(PROOFS["interleaving"], ratio="1/9", witness=nothing)
    assert "a witness that attains" in needs(PROOFS["vertices"], ratio="1/9", witness=nothing)


def test_a_ratio_that_is_approached_needs_a_near_witness_and_a_layer_that_has_it():
    assert not needs(HALF_HEARTED)
    assert "a witness within" in needs(HALF_HEARTED, witness=witness([(499, 1), (1, 1)]))
    near = witness([(10**6, 1), (1, 1)])
    assert "a witness with a layer" in needs(HALF_HEARTED, witness=near, ratio=Fraction(1, 2) - TINY)


def test_a_ratio_that_is_never_attained_is_attained_by_no_case():
    for cases in ([["1/2"], ["1/2 1", "1"]], [["1"], ["1/2 1/2", "1"]], [["1"], ["1/2 1", "1/2"]]):
        assert "if none attains it" in needs(HALF_HEARTED, cases=cases)
    assert not needs(HALF_HEARTED, cases=[["0.51"], ["1/2 0.51", "0.51"]])


def test_layers_that_have_the_ratio_on_different_cycles_do_not_attain_it():
    # With the delays 3 and 2, the layers' optima are 1/3 and 3/4, but the rewards 2 and 1 earn only 1.
    given = PROOFS["ordinal"] | {"attained": False, "witness": witness([(2000, 3), (1, 2)]), "cycle": "ab-"}
    # Every other record says that an arm of reward 1 is played in every round.
    cases = [[" ".join("1" for _ in record.split()) for record in part] for part in given["cases"]]
    cases[3][3] = "1/6 3/8"
    given |= {"ratio": "1/2", "cases": cases}
    assert "if none attains it" in needs(given, optima={"2:1, 3:1": "3/4"})
    assert not needs(given, optima={"2:1, 3:1": "3/4", "2:1, 3:2": 1})


def test_every_layer_must_meet_the_ratio_and_have_a_record():
    assert "or more" in needs(HALF_HEARTED, cases=[["1"], ["1/2 0.49", "1"]])
    for record in ("", "1 1"):
        with pytest.raises(ValueError, match="zip"):
            needs(HALF_HEARTED, cases=[[record], ["1/2 1", "1"]])
