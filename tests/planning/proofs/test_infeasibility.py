"""Quotas are said to conflict exactly when no schedule meets them."""

import random
from functools import cache

import pytest

from planning import Blocking, Quota
from planning.proofs.infeasibility import can_be_met
from tests import brute, cases
from tests.planning.proofs.trusted.samples import problem_of


def any_schedule(data, sets, left, begun=()):
    if brute.dated_value(data, begun) is None:
        return False
    if not left:
        return brute.meets_quotas(data, begun)
    return any(any_schedule(data, sets, left - 1, (*begun, arms)) for arms in sets)


@cache
def questions(kind):
    rng, found = random.Random(kind), []
    for seed in range(160):
        horizon, tag = rng.randint(1, 4), rng.choice(["at_most", "at_most", "paths", *cases.CONSTRAINTS])
        data = cases.dated(seed, kind, tag, horizon, arms=rng.choice([2, 3]))
        data["history_since"] = rng.choice([1, 1, 0, -1, -4])
        data["quotas"][0] = {"at_least": min(1, data["quotas"][0].get("at_most", 1))} | data["quotas"][0]
        found.append((data, horizon, any_schedule(data, brute.Game(data).sets, horizon)))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "rested"])
def test_the_answer_is_that_of_trying_every_schedule(kind):
    for data, horizon, possible in questions(kind):
        assert can_be_met(problem_of(data), horizon) is possible, (data, horizon)
    assert 40 < sum(possible for *_, possible in questions(kind)) < 120


def test_an_arm_fits_as_many_plays_as_its_delay_and_its_history_leave_room_for():
    for delay, last, plays in (
        (1, 0, 7),
        (2, -5, 4),
        (2, 0, 3),
        (3, -2, 3),
        (3, -1, 2),
        (7, 0, 1),
        (8, 0, 0),
    ):
        for wanted in (plays, plays + 1):
            problem = Blocking([1], [delay], history={0: [last]}, quotas=[Quota([0], at_least=wanted)])
            assert can_be_met(problem, 7) is (wanted == plays)
