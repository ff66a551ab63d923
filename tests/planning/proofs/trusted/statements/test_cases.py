"""The checker lists every instance of a statement, and values each as the definitions do."""

import itertools
from fractions import Fraction

import pytest

from planning.proofs.trusted.statements import cases, rules
from planning.proofs.trusted.statements.steps import payoffs_of
from tests.planning.proofs.trusted.statements.samples import (
    blocking,
    empty_caches,
    rates,
    sequences,
    statement_of,
)


def setup_function():
    empty_caches()


def listed(statement):
    return [arms for part in cases.parts(statement) for arms in cases.instances(statement, part)]


@pytest.mark.parametrize("any_order", [False, True])
@pytest.mark.parametrize("kind", ["blocking", "recharging"])
def test_every_instance_of_the_listed_rewards_is_a_case(kind, any_order):
    statement = statement_of(kind=kind, arms=4, rewards=(3, 1), any_order=any_order)
    # These are the payoffs at the ages 1 and 2, in the order of a saved proof.
    curves = [[3, 3], [0, 3], [1, 1], [0, 1]] if kind == "blocking" else [[1, 1], [1, 3], [3, 3]]
    expected = []
    for size in range(1, 5):
        if any_order:
            expected += itertools.product(curves, repeat=size)
        else:
            expected += itertools.combinations_with_replacement(curves, size)
    assert [tuple(payoffs_of(arm, 2) for arm in arms) for arms in listed(statement)] == expected
    assert all(len(prefix) == size // 2 for size, prefix in cases.parts(statement))


@pytest.mark.parametrize("any_order", [False, True])
def test_every_ranking_of_every_sequence_of_delays_is_a_case(any_order):
    expected = [
        blocking(*zip(rewards, delays, strict=True))
        for delays in sequences(4, 2)
        for rewards in itertools.product((4, 3, 2, 1), repeat=len(delays))
        if set(rewards) == set(range(1, max(rewards) + 1))
        if any_order or list(rewards) == sorted(rewards, reverse=True)
    ]
    assert listed(statement_of(method="own:f", arms=4, any_order=any_order)) == expected


def test_rewards_are_a_sum_of_layers():
    arms = blocking((2, 3), (7, 1), (0, 4), (2, 2))
    top, both = blocking((0, 3), (1, 1), (0, 4), (0, 2)), blocking((1, 3), (1, 1), (0, 4), (1, 2))
    assert cases.layers_of(statement_of(), arms) == [(5, top), (2, both)]
    assert cases.layers_of(statement_of(), arms[:1]) == [(2, both[:1])]
    assert cases.layers_of(statement_of(rewards=(0, 2, 7)), arms) == [(1, arms)]
    assert cases.with_ranked_rewards(arms) == blocking((1, 3), (2, 1), (0, 4), (1, 2))
    assert cases.with_ranked_rewards(arms[:2]) == blocking((1, 3), (2, 1))


@pytest.mark.parametrize("method", ["greedy", "interleaved-greedy", "interleave"])
def test_a_built_in_scheduler_ranks_by_reward_and_then_by_the_shorter_delay(method):
    arms = blocking((2, 3), (7, 4), (2, 2))
    first, second, third = rates(method, (4, 2, 3), 1)
    case = cases.built_in_case(statement_of(method=method), arms)
    assert case.arms == arms and case.earned == [first, first + second + third]
    assert case.total == 7 * first + 2 * second + 2 * third
    assert cases.built_in_case(statement_of(method=method, rewards=(2, 7)), arms).earned == [case.total]


def test_a_sequences_case_has_as_many_ties_as_its_order_allows():
    statement = statement_of(method="greedy")
    for delays, rewards in [((4, 4, 5, 3, 2, 2), (3, 3, 3, 2, 1, 1)), ((2, 1), (2, 1)), ((1,), (1,))]:
        case = cases.sequence_case(statement, rules.delay_sequence(statement, delays))
        assert case == cases.built_in_case(statement, blocking(*zip(rewards, delays, strict=True)))


def test_a_record_gives_what_the_checker_cannot_work_out():
    arms = blocking((2, 3), (1, 1))

    def read(record, **fields):
        statement = statement_of(**{"rewards": (1, 2)} | fields)
        case = cases.recorded_case(statement, arms, record)
        assert case.arms == arms and case.layers == cases.layers_of(statement, arms)
        return case.earned, case.bound_on(statement, arms)

    lp = Fraction(4, 3)
    assert read("1/3 1", method="own:f", rewards=None) == ([Fraction(1, 3), 1], lp)
    assert read("1/2", method="own:f", bound="lp", k=2) == ([Fraction(1, 2)], Fraction(5, 3))
    assert read("1/2 5", method="own:f", bound="own:g") == ([Fraction(1, 2)], 5)
    assert read("9 0", method="greedy", bound="own:g") == ([lp], 0)
    assert read("ab-b-b 5", bound="own:g", k=2) == ([Fraction(5, 3)], 5)
