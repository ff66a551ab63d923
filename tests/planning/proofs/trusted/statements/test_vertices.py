"""The checker lists every vertex of the LP, and a mix must match each of them."""

import itertools
from fractions import Fraction
from functools import cache

import pytest

from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.statements import vertices
from tests.planning.proofs.trusted.statements.samples import statement_of


@cache
def from_the_definition(kind, k, arms, max_delay):
    """Full arms that fit in k slots, and perhaps one more that takes the rest. These are rates, not plays."""
    ages, found = range(1, max_delay + 1), []
    for size in range(arms + 1):
        for delays in itertools.combinations_with_replacement(ages[::-1], size):
            full = tuple(((delay, Fraction(1, delay)),) for delay in delays)
            rest = k - sum(Fraction(1, delay) for delay in delays)
            if size and rest >= 0:
                found.append(full)
            if size < arms and 0 < rest < 1:
                found.append((*full, ((max(age for age in ages if age * rest <= 1), rest),)))
                for early, late in itertools.combinations(ages, 2) if kind == "recharging" else ():
                    # The arm's plays at the two ages take all its time.
                    late_rate = (1 - early * rest) / (late - early)
                    if 0 < late_rate < rest:
                        found.append((*full, ((early, rest), (late, late_rate))))
    return sorted(found)


@pytest.mark.parametrize("kind", ["blocking", "recharging"])
@pytest.mark.parametrize(
    "k, arms, max_delay", [(1, 1, 1), (1, 2, 7), (1, 4, 5), (1, 6, 6), (2, 3, 4), (2, 7, 4), (5, 15, 3)]
)
def test_every_vertex_is_listed_once(kind, k, arms, max_delay):
    statement = statement_of(kind=kind, k=k, arms=arms, max_delay=max_delay)
    rounds, found = vertices.common_rounds(statement), []
    for part in vertices.parts(statement):
        assert len(part.shortest) == min(3, (part.full + 2) // 4)  # Saved proofs are cut up in this way.
        for vertex in vertices.vertices(statement, part):
            found.append(tuple(tuple((age, Fraction(plays, rounds)) for age, plays in arm) for arm in vertex))
    assert sorted(found) == from_the_definition(kind, k, arms, max_delay)


def test_a_part_is_listed_exactly_if_its_arms_fit():
    # The delays 2 and 4, with seven of 28, fill a slot. A float could not tell, as the rounds have 22 digits.
    parts = vertices.parts(statement_of(kind="recharging", arms=9, max_delay=28))
    pairs = itertools.combinations_with_replacement(range(28, 0, -1), 2)
    fitting = [(a, b) for a, b in pairs if Fraction(1, a) + Fraction(1, b) + Fraction(7, 28) <= 1]
    assert [part.shortest for part in parts if part.full == 9] == fitting


def test_a_mix_counts_the_plays_from_each_age():
    # In the first cycle, arm a is played at the ages 1 and 4. In the second, its two letters are one play.
    mix = {"aba--b----": 3, "aa-b": 2}
    plays, rounds = vertices.plays_of_mix(statement_of(k=2, max_delay=3), 2, mix)
    assert rounds == 19 and [row[1:] for row in plays] == [[8, 5, 3], [8, 8, 3]]
    assert vertices.plays_of_mix(statement_of(), 1, {"a": 2**60 + 1})[1] == 2**60 + 1


@pytest.mark.parametrize("mix", [{}, {"a": 0}, {"a": 2, "-": -1}, {"a": 0.5}, {"a": True}, {"": 1}])
def test_a_mix_is_of_whole_cycles(mix):
    with pytest.raises(CertificateError):
        vertices.plays_of_mix(statement_of(), 1, mix)


def test_a_mix_must_match_every_arm_at_every_age():
    # Beside an arm of delay 2, the other arm has the rate 1/2: at age 2, or half of it at each of 1 and 3.
    statement = statement_of(kind="recharging", max_delay=3)
    part = vertices.Part(full=1, other=True, shortest=(2,), room=18)

    def holds(ratio, mixes, covers):
        try:
            vertices.check_part(statement._replace(ratio=ratio), part, {"mixes": mixes, "covers": covers})
        except CertificateError:
            return False
        return True

    mixes, ratio = [{"ab": 1}, {"ab-": 1}], Fraction(2, 3)
    assert holds(ratio, mixes, [0, 1]) and not holds(ratio + Fraction(1, 10**9), mixes, [0, 1])
    for covers in ([0, 0], [0], [], [0, 1, 1]):
        assert not holds(ratio, mixes, covers)
    for lacking in ({"a-": 1}, {"-b": 1}):
        assert not holds(Fraction(1, 10**9), [lacking, mixes[1]], [0, 1])
