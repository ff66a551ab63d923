"""The built-in schedulers earn what a simulation does, and the search leaves out no bad sequence."""

from fractions import Fraction
from functools import cache
from itertools import accumulate

import pytest

from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.statements import rules
from tests.planning.proofs.trusted.statements.samples import empty_caches, rates, sequences, statement_of

each_scheduler = pytest.mark.parametrize("method", ["greedy", "interleaved-greedy", "interleave"])


def setup_function():
    empty_caches()


def lp_of(delays, k):
    return min(k, sum((Fraction(1, delay) for delay in delays), Fraction()))


@each_scheduler
def test_a_sequence_earns_what_a_simulation_does(method):
    # On the first two of these, greedy's cycle depends on how its first rounds go.
    longer = [(4, 5, 6, 2), (3, 5, 5, 2), (5, 4, 3, 2), (2, 3, 5, 4, 1), (4, 6, 3, 7, 2), (3, 3, 2, 5, 2)]
    for k in (1, 2):
        for delays in sequences(3, 3) + longer:
            found = rules.delay_sequence(statement_of(method=method, k=k), delays)
            assert found.delays == delays and found.lp == lp_of(delays, k)
            assert found.earned == tuple(accumulate(rates(method, delays, k), initial=0))


@cache
def by_the_lemma(statement):
    """The sequences that miss the ratio, and those that docs/mathematics/statements.md leaves unsettled."""
    k, ratio = statement.k, statement.ratio

    def is_short(surplus):
        return surplus < 0 or (surplus == 0 and not statement.attained)

    def is_unsettled(delays):
        earned, lp, more = (
            sum(rates(statement.method, delays, k)),
            lp_of(delays, k),
            statement.arms - len(delays),
        )
        if is_short(earned - ratio * lp):
            return True
        return more and is_short((1 - ratio) * k - (k - earned) * (1 - Fraction(k - lp, more * k)) ** more)

    tried = sequences(statement.arms, statement.max_delay)
    if statement.method == "interleaved-greedy":
        tried = [delays for delays in tried if list(delays) == sorted(delays)]
    missing = {
        delays
        for delays in tried
        if is_short(sum(rates(statement.method, delays, k)) - ratio * lp_of(delays, k))
    }
    return missing, {
        delays for delays in tried if all(is_unsettled(delays[:j]) for j in range(len(delays) + 1))
    }


@each_scheduler
@pytest.mark.parametrize(
    "k, arms, max_delay", [(1, 1, 3), (1, 2, 5), (1, 3, 4), (1, 4, 3), (2, 4, 3), (3, 5, 2)]
)
def test_the_search_reaches_every_sequence_that_misses_the_ratio(method, k, arms, max_delay):
    for ratio, attained in [("19/27", True), ("3/4", True), ("3/4", False), ("5/6", True), ("1", False)]:
        statement = statement_of(
            method=method, k=k, arms=arms, max_delay=max_delay, ratio=Fraction(ratio), attained=attained
        )
        found = [
            each for part in rules.parts(statement) for each in rules.unsettled_sequences(statement, part)
        ]
        missing, unsettled = by_the_lemma(statement)
        assert {each.delays for each in found if rules.misses_ratio_against_lp(statement, each)} == missing
        if arms > 1:  # The checker does not use the lemma for a single arm.
            assert sorted(each.delays for each in found) == sorted(unsettled)


def test_the_likely_worst_sequences_are_of_the_statements_size():
    found = rules.likely_worst_sequences(statement_of(method="greedy", arms=2, max_delay=3))
    assert [sequence.delays for sequence in found] == [(1, 1), (2, 2), (2, 1), (3, 3), (3, 2)]
    found = rules.likely_worst_sequences(statement_of(method="greedy", arms=2, max_delay=9))
    assert max(sequence.delays for sequence in found) == (4, 4)


def test_a_cycle_of_greedy_that_is_too_long_is_given_up():
    with pytest.raises(OutOfReachError, match="limit of 10,000,000 rounds"):
        rules.delay_sequence(statement_of(method="greedy", k=3), (997, 991, 983))
