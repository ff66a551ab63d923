"""The values of cycles and of the LP, against a replay and against SciPy."""

import random
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.statements import steps
from tests.planning.proofs.trusted.statements.samples import blocking, empty_caches


def setup_function():
    empty_caches()


@cache
def drawn(seed):
    """Rising payoffs by arm and age, a number of plays per round, and SciPy's optimum of their LP."""
    rng = np.random.default_rng(seed)
    size, k = int(rng.integers(1, 5)), 1 + seed % 2
    pay = np.cumsum(rng.integers(0, 4, (size, 5)) ** 2, axis=1)
    rows = np.vstack([np.kron(np.eye(size), np.arange(1, 6)), np.ones(pay.size)])
    return pay.tolist(), k, -linprog(-pay.ravel(), rows, [1] * size + [k]).fun


def test_the_lp_is_scipys():
    for pay, k, optimum in map(drawn, range(40)):
        value = steps.exact_lp_value(tuple(map(steps.steps_of, pay)), k)
        assert type(value) is Fraction and value == pytest.approx(optimum, abs=1e-9)
    assert steps.exact_lp_value((), 1) == 0
    assert steps.exact_lp_value(blocking((Fraction(1, 3), 2)), 1) == Fraction(1, 6)


def test_a_cycle_earns_what_its_replay_does():
    rng = random.Random(0)
    for pay, k, _ in map(drawn, range(40)):
        rounds = [rng.choices("abcde-", k=k) for _ in range(rng.randint(1, 7))]
        last_played, total = {}, 0
        for t, letters in enumerate(rounds * 2):
            for letter in set(letters) & set("abcd"[: len(pay)]):  # No arm earns twice in a round.
                if t >= len(rounds):
                    total += pay["abcd".index(letter)][: t - last_played[letter]][-1]
                last_played[letter] = t
        cycle, arms = "".join(map("".join, rounds)), tuple(map(steps.steps_of, pay))
        assert steps.cycle_reward(cycle, arms, k) == Fraction(total, len(rounds))


@pytest.mark.parametrize("cycle", ["", "aba", ["a", "b"], None])
def test_a_cycle_is_text_with_whole_rounds(cycle):
    with pytest.raises(CertificateError):
        steps.ages_at_plays(cycle, 2, 2)


def test_the_forms_of_an_arm():
    assert steps.steps_of([0, 2, 2, 5]) == ((2, 2), (4, 3)) and steps.steps_of([1, 0]) == ((1, 1), (2, -1))
    assert steps.payoffs_of(((2, 2), (4, 3)), 5) == [0, 2, 2, 5, 5]
    arms = (((3, 1),), (), ((1, Fraction(1, 2)), (2, 4)), ((2, 0),))
    assert steps.canonical_instance(arms) == (arms[2], arms[0])
    assert steps.instance_key(steps.canonical_instance(arms)) == "1:1/2 2:4, 3:1"
    assert steps.parse_instance_key("1:1/2 2:4, 3:1") == (arms[2], arms[0])


def test_a_known_optimum_bounds_only_its_own_arms():
    arms = blocking((1, 2), (1, 3), (1, 12))
    pair = {arms[:2]: Fraction(3, 4)}
    assert steps.optimum_upper_bound(arms, 1, {arms[1:]: 0}) == Fraction(11, 12)
    assert steps.optimum_upper_bound(arms, 1, pair) == Fraction(3, 4) + Fraction(1, 12)
    assert steps.optimum_upper_bound(arms, 1, pair | {arms: Fraction(4, 5)}) == Fraction(4, 5)
    assert steps.optimum_upper_bound(arms, 1, {arms[:1]: Fraction(2, 5)}) == Fraction(2, 5) + Fraction(5, 12)
    assert steps.optimum_upper_bound(arms, 2, {arms: 7}) == Fraction(11, 12)


def test_a_common_denominator_is_limited():
    steps.check_denominators([Fraction(1, 10**4000 - 1), 3])
    with pytest.raises(CertificateError, match="limit of 4,000 digits"):
        steps.check_denominators([Fraction(1, 2**4000), Fraction(1, 5**4000)])
