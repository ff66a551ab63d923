"""The evaluator against the definitions, on schedules that are drawn at random."""

import itertools
import random
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from planning import Blocking, InfeasibleError, InputError, Quota, Recharging, evaluate
from tests import brute, cases
from tests.planning.proofs.trusted.samples import problem_of, put_off


def obeys_rounds_and_delays(data, schedule, cyclic=False):
    rested = {key: value for key, value in data.items() if key != "history" or not cyclic}
    return (
        all(len(set(arms)) == len(arms) and brute.allowed(data["constraint"], arms) for arms in schedule)
        and brute.dated_value(rested, schedule, cyclic) is not None
    )


@cache
def trials(kind):
    """An instance, and schedules for it, each with its value or None. Few break more than one rule."""
    rng, found = random.Random(kind), []
    for seed in range(50):
        cyclic, length = seed % 3 == 0, rng.randint(1, 6)
        forms = rng.choice([(), ("window",), ("window",) if cyclic else ("window", "rounds", "total")])
        data = cases.dated(seed, kind, rng.choice(["at_most"] * 8 + cases.CONSTRAINTS), length, forms)
        data["history_since"] = rng.choice([1, 1, 0, -1, -4])
        if not cyclic and "function" not in data and seed % 2:
            data["factors"] = {"a0": [2, 0.5], "a2": [0, 1, 3]}
        sets, schedules = brute.Game(data).sets, []
        for _ in range(6):
            schedule, careless = [], rng.randrange(3 * length)
            for t in range(length):
                arms = (
                    rng.choices(["a0", "a1", "a2"], k=rng.randint(1, 2))
                    if t == careless
                    else rng.choice(sets)
                )
                legal = t == careless or brute.dated_value(data, [*schedule, arms]) is not None
                schedule.append(arms if legal else ())
            legal = obeys_rounds_and_delays(data, schedule, cyclic) and brute.meets_quotas(
                data, schedule, cyclic
            )
            schedules.append((schedule, brute.dated_value(data, schedule, cyclic) if legal else None))
        found.append((data, cyclic, schedules))
    return found


def verdict(problem, schedule, **settings):
    try:
        return evaluate(problem, schedule, **settings)
    except InfeasibleError as error:
        return error


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played", "coverage"])
def test_a_schedule_has_its_value_if_it_is_feasible_and_none_if_not(kind):
    for data, cyclic, schedules in trials(kind):
        problem = problem_of(data)
        for schedule, value in schedules:
            found = verdict(problem, schedule, cyclic=cyclic)
            if value is None:
                assert isinstance(found, InfeasibleError), (data, schedule, cyclic)
                assert 1 <= found.round <= len(schedule)
            else:
                assert found == pytest.approx(value, abs=1e-12), (data, schedule, cyclic)
    assert 60 < sum(value is None for *_, own in trials(kind) for _, value in own) < 240


def test_a_quota_is_tested_in_every_window():
    """Arms that are never blocked, so that only the quota can be broken."""
    for data, cyclic, schedules in quota_trials():
        problem = problem_of(data)
        for schedule, met in schedules:
            assert isinstance(verdict(problem, schedule, cyclic=cyclic), float) is met, (
                data,
                schedule,
                cyclic,
            )


def test_a_minimum_that_is_put_off_is_owed_from_the_round_when_it_is_due():
    for data in put_off():
        problem = problem_of(data)
        for schedule in itertools.product([[], ["a0"]], repeat=3):
            met = brute.meets_quotas(data, schedule)
            assert isinstance(verdict(problem, schedule), float) is met, (data, schedule)


@cache
def quota_trials():
    rng, found, names = random.Random(0), [], ["a0", "a1"]
    for seed in range(150):
        cyclic, length = seed % 4 == 0, rng.randint(1, 7)
        data = cases.dated(
            seed, "rested", "at_most", length, ("window",) * 2 + ("rounds", "total") * (not cyclic), 2
        )
        data |= {
            "constraint": {"type": "at_most", "k": 2},
            "history_since": rng.choice([1, 1, 0, -1, -2, -4]),
        }
        drawn = [
            [[a for a in names if rng.random() < p] for _ in range(length)] for p in (0.15, 0.3, 0.5, 0.7)
        ]
        found.append((data, cyclic, [(own, brute.meets_quotas(data, own, cyclic)) for own in drawn]))
    return found


@pytest.mark.parametrize(
    ("schedule", "cyclic", "first"),
    [
        ([[0], [], [0], [1, 2]], False, 3),
        ([[0], [1, 2], [0]], False, 2),
        ([[1], [2], [2], [0], [0]], False, 3),
        ([[0], [0], [2], [2]], False, 2),
        ([[0], [0], ["nobody"]], False, 2),
        ([[0], [1], ["nobody"]], False, 3),
        ([[0], [], [], [0]], True, 1),
        ([[0], [], [], [0], [0]], True, 5),
        ([[0], [1, 2], [], [0]], True, 2),
    ],
)
def test_the_first_round_that_breaks_a_rule_is_named(schedule, cyclic, first):
    problem = Blocking([1, 1, 1], [3, 1, 1], quotas=[Quota([2], window=2, at_most=1)])
    assert verdict(problem, schedule, cyclic=cyclic).round == first


def test_arms_go_by_name_or_position_and_nothing_else_is_one():
    problem = Recharging([[1, 2], [4, 8]], names=["x", "y"])
    assert evaluate(problem, [["y"], [0], (np.int64(1),), iter([1])]) == 8 + 2 + 8 + 4
    for arm in (-1, 2, 0.5, 1.0, "a0", "0", None, (0,)):
        assert verdict(problem, [[], [arm]]).round == 2


def test_a_result_says_whether_its_schedule_repeats():
    problem, rounds = Blocking([3], [2]), [[0], []]
    for fields, once in (({}, True), ({"horizon": 2}, True), ({"horizon": None}, False)):
        saved = fields | {"schedule": rounds}
        for result in [saved, SimpleNamespace(**saved)][: 1 + len(fields)]:
            assert evaluate(problem, result) == (3 if once else 1.5)
            assert [evaluate(problem, result, cyclic=cyclic) for cyclic in (False, True)] == [3, 1.5]
    for result in ({"schedule": None}, SimpleNamespace(horizon=2)):
        with pytest.raises(InputError, match="no schedule"):
            evaluate(problem, result)


@pytest.mark.parametrize("schedule", [[], "xy", "", 3, None, ["x"], [[0], 1], [None]])
def test_what_is_not_a_list_of_rounds_is_refused(schedule):
    with pytest.raises(InputError):
        evaluate(Blocking([1, 2], [1, 1], names=["x", "y"]), schedule)


def test_a_cycle_takes_no_quota_without_a_window():
    with pytest.raises(InputError):
        evaluate(Blocking([1], [1], quotas=[Quota([0], at_most=1)]), [[0]], cyclic=True)


def test_a_fixed_schedule_must_respect_the_longest_random_delay():
    problem = Blocking([2], [{1: 0.9, 3: 0.1}])
    assert evaluate(problem, [[0], [], [], [0]]) == 4
    assert verdict(problem, [[0], [], [0]]).round == 3


def test_a_long_schedule_keeps_each_arms_plays_in_order_and_loses_no_small_payoff():
    problem = Recharging([[0, 1], [0, 1], [1e16], [-1e16]])
    assert evaluate(problem, [[2], *[[0], [1]] * 100, [3]]) == 200


def test_a_table_is_not_read_as_if_its_columns_were_rounds():
    class Table(list):
        columns = ("arm",)

    with pytest.raises(InputError):
        evaluate(Blocking([1], [1]), Table([[0]]))


def test_a_play_just_before_the_longest_window_does_not_count_in_it():
    problem = Blocking([1], [1], quotas=[Quota([0], window=10**9, at_least=1)])
    assert evaluate(problem.replace(history={0: [2 - 10**9]}), [[]]) == 0
    assert verdict(problem.replace(history={0: [1 - 10**9]}), [[]]).round == 1


def test_a_quota_on_weekdays_holds_however_long_the_schedule_is():
    sundays = Blocking([1], [1]).replace(first_day="2027-01-04", quotas=[Quota([0], days=["Sun"], at_most=0)])
    assert evaluate(sundays, [[]] * 698 + [[0]]) == 1
    assert verdict(sundays, [[]] * 699 + [[0]]).round == 700
