"""The long-run optimum is proved exactly, and nothing below it is, whatever the hints are."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from planning.model.constraints import Knapsack
from planning.model.problems import Blocking
from planning.proofs.trusted.graphs import _MAX_EDGES, _state_graph
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.optima import no_cycle_above
from planning.proofs.trusted.rounds import feasible_sets
from planning.proofs.trusted.states import Earnings, GroupStateSpace
from tests import brute, cases
from tests.planning.proofs.trusted.samples import problem_of
from tests.planning.proofs.trusted.statements.samples import state_values


def no_hints(edges):
    return 0 * edges.starts[1:]


@cache
def drawn(seed):
    """An instance with whole payoffs, those by arm and age, and its optimum."""
    data = cases.instance(seed, ("blocking", "rested")[seed % 2], cases.CONSTRAINTS[seed // 2 % 3], 3, 3)
    pay = [[round(9 * entry) for entry in arm.get("payoffs") or [arm["reward"]]] for arm in data["arms"]]
    pay = [row + row[-1:] * (max(map(len, pay)) - len(row)) for row in pay]
    for arm, row in zip(data["arms"], pay, strict=True):
        arm |= {"payoffs": row} if "payoffs" in arm else {"reward": row[0]}
    return data, pay, Fraction(brute.optimum(data, None)).limit_denominator(100)


@pytest.mark.parametrize("unit", [Fraction(1, 7), Fraction(10**30, 3)])
def test_the_optimum_is_proved_and_nothing_below_it(unit):
    for data, whole_pay, optimum in map(drawn, range(12)):
        problem, pay = problem_of(data), [[entry * unit for entry in row] for row in whole_pay]
        assert no_cycle_above(problem, pay, optimum * unit, state_values)
        for hints in (state_values, no_hints):
            assert not no_cycle_above(problem, pay, (optimum - Fraction(1, 101)) * unit, hints)


def test_payoffs_of_nothing_and_of_too_many_digits():
    problem = Blocking([1, 1], [2, 2])
    assert no_cycle_above(problem, [[0], [0]], Fraction(0), no_hints)
    with pytest.raises(OutOfReachError):
        no_cycle_above(problem, [[2**45], [1]], Fraction(2**44), no_hints)
    with pytest.raises(OutOfReachError):  # In floats this payoff would be the mean that is claimed.
        no_cycle_above(Blocking([1], [1]), [[2**60 + 1]], Fraction(2**60), no_hints)


@pytest.mark.parametrize(
    "delays, settings, least",
    [
        ([30, 40, 50], {}, 30 * 39 * 48),
        ([30, 30, 30], {}, 30 * 29 * 28 // 6),
        ([1, 1, 1, 9, 70, 90], {"constraint": Knapsack([1, 1, 1, 1, 1, 2], 1)}, 6 * 66),
    ],
)
def test_a_graph_has_no_fewer_states_than_are_foreseen(delays, settings, least):
    problem, arms = Blocking([1] * len(delays), delays, **settings), list(range(len(delays)))
    sets = feasible_sets(problem.constraint, arms)
    zeros = np.zeros((len(arms), 1), object)
    space = GroupStateSpace(problem, None, Earnings(arms, sets, zeros, zeros, np.zeros(len(sets), object)))
    assert space.least_states() == least < len(_state_graph(space, 1)[0].starts)
    for max_edges in (least - 1, least + 1):
        with pytest.raises(OutOfReachError, match="limit"):
            _state_graph(space, effort=max_edges / _MAX_EDGES)
