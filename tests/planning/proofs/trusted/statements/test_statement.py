"""A statement's words say what its numbers do, and only one that can be checked is read."""

from fractions import Fraction

import pytest

from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.statements.statement import read_statement
from tests.planning.proofs.trusted.statements.samples import PROOFS, statement_of


def read(**fields):
    return read_statement(statement_of(bound="lp")._asdict() | fields)


def test_saved_words_stay_as_they_are():
    for given in PROOFS.values():
        statement = read_statement(given)
        assert (statement.sentence(), statement.trusted()) == (given["statement"], given["trusted"])


def test_the_words_name_every_condition():
    assert read(method="own:f", arms=1, ratio="0.5").sentence() == (
        "On every blocking instance with at most 1 arm, listed by falling reward, delays up to 2 and any "
        "positive rewards, with up to 1 played per round and in the long run from a rested start, the mean "
        "reward of 'own:f' is at least 1/2 of the blocking LP, and this is attained, provided that the "
        "scheduler 'own:f' gives the values that the proof records and it sees only the order of the rewards."
    )
    recharging = read(bound="own:g", kind="recharging", rewards=[0, "1/3"], any_order=True)
    assert recharging.rewards == (0, Fraction(1, 3))
    words = (
        "On every recharging instance with at most 2 arms, payoffs from 0, 1/3 that never fall and are "
        "constant from age 2{}, with up to 1 played per round and in the long run from a rested start, the "
        "optimum is at least 1 of the bound 'own:g', and this is attained, provided that the bound 'own:g' "
        "gives the values that the proof records."
    )
    assert recharging.sentence() == words.format(", given as lists of 2")
    assert recharging.sentence(with_list_length=False) == words.format("")


@pytest.mark.parametrize(
    "fields, case_kind",
    [
        ({"ratio": 0, "k": 52, "arms": 52, "max_delay": 1}, "vertices"),
        ({"kind": "recharging"}, "vertices"),
        ({"method": "interleave"}, "sequences"),
        ({"method": "own:f", "bound": None}, "instances"),
        ({"method": "greedy", "kind": "recharging", "rewards": [0, 1]}, "instances"),
        ({"bound": "compact", "rewards": [1]}, "instances"),
    ],
)
def test_a_statement_has_its_kind_of_case(fields, case_kind):
    assert read(**fields).case_kind == case_kind


def test_a_statement_that_cannot_be_checked_is_refused():
    for fields in [
        *({key: size} for key in ("k", "arms", "max_delay") for size in (0, 1.0, True)),
        {"k": 53},
        {"arms": 53},
        {"attained": 1},
        {"any_order": None},
        {"kind": "matroid"},
        {"bound": None},
        {"method": ""},
        {"method": 7, "rewards": [1]},
        {"ratio": "-1/9"},
        {"rewards": [1, "-1/9"]},
        {"rewards": [Fraction(1, 2**4000), Fraction(1, 5**4000)]},
        {"method": "own:f", "rewards": [1]},
        {"bound": "own:g", "rewards": [1]},
        {"bound": "compact"},
        {"method": "whittle"},
        {"method": "greedy", "kind": "recharging"},
        {"method": "own:f", "kind": "recharging"},
    ]:
        with pytest.raises(CertificateError):
            read(**fields)
