"""The quotas' test and their rows, against counting every window one at a time."""

import pickle
import random

import numpy as np
import pytest

import planning
from planning import Blocking, InputError, Quota
from planning.files.instances import from_dict, to_dict
from planning.model.problems import instance_of, problem_for_horizon
from planning.model.schedule import Schedule
from tests import brute, cases


@pytest.mark.slow
@pytest.mark.parametrize("cyclic", [False, True])
def test_the_test_and_the_rows_of_any_block_agree_with_the_definition(cyclic):
    rng, met = random.Random(cyclic), 0
    for seed in range(600):
        length = rng.randint(1, 8)
        data = cases.dated(
            seed, "blocking", length=length, forms=["window"] + ["rounds", "total"] * (not cyclic)
        )
        data["history_since"] = rng.choice([1, 1, -2])
        problem = problem_for_horizon(from_dict(data), None if cyclic else length)
        for _ in range(6):
            cells = np.array([[rng.random() < 0.3 for _ in range(length)] for _ in range(3)])
            schedule = Schedule(length, *np.nonzero(cells.T))
            expected = brute.meets_quotas(data, schedule.named(problem.names), cyclic)
            assert instance_of(problem).quotas.allows(schedule, cyclic=cyclic) == expected
            start = 0 if cyclic else rng.randrange(length)
            width, others = rng.randint(1, length - start), cells.copy()
            # A block's rows speak for the windows that it touches, so it is idle or the rest is sound.
            for block in ((0, length), (start, width)):
                others[:, block[0] : sum(block)] = False
                rows = instance_of(problem).quotas.rows(
                    np.arange(3), *block, Schedule(length, *np.nonzero(others.T)), cyclic=cyclic
                )
                inside = cells[:, block[0] : sum(block)].ravel()
                totals = np.bincount(rows.rows, rows.entries * inside[rows.cells], len(rows.limits))
                assert np.all(totals <= rows.limits) == expected or (block[1] < length and not expected)
                others = cells.copy()
            met += expected
    assert met > 400


SONGS = Blocking([3, 2, 1], [3, 1, 1], names=["Ballad", "Remix", "Jingle"])


@pytest.mark.parametrize(
    ("calendar", "schedule", "words", "round"),
    [
        ({"history": {"Ballad": [0]}}, "JB", "it was played in round 0, in the history", 2),
        (
            {"quotas": [Quota(["Ballad", "Remix"], window=3, at_most=1)]},
            "JRJBJ",
            "rounds 2 to 4 have 2 plays",
            4,
        ),
        (
            {"quotas": [Quota("Remix", window=3, at_most=1)], "history": {1: 0}},
            "JR",
            "reach into the history",
            2,
        ),
        (
            {"quotas": [Quota("Remix", window=2, at_least=1, name="service")]},
            "RJJ",
            "service (at least 1 play",
            3,
        ),
        (
            {"quotas": [Quota("Jingle", rounds=[2, 3, 9], at_most=0)]},
            "JRJ",
            "of 'Jingle' in rounds 2-3 and 9",
            3,
        ),
        ({"quotas": [Quota("Jingle", at_least=1, at_most=2)]}, "JJJB", "quota 1 (1 to 2 plays", 3),
        ({"quotas": [Quota("Jingle", at_most=0)]}, "BBJ", "blocked", 2),
    ],
)
def test_a_violation_names_the_quota_and_the_rounds(calendar, schedule, words, round):
    found = planning.check(
        SONGS.replace(**calendar),
        {"schedule": [["BRJ".index(c)] for c in schedule], "horizon": len(schedule)},
    )
    assert words in found.violation and found.round == round


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda: SONGS.replace(quotas=[Quota("Balad", at_most=1)]),
            "quota 1 names 'Balad', which is not an arm",
        ),
        (
            lambda: SONGS.replace(quotas=[{"arms": [0], "at_least": 2, "at_most": 1}]),
            "quota 1: at_least is 2, above",
        ),
        (lambda: SONGS.replace(quotas=[{"arms": [0], "atmost": 1}]), "did you mean 'at_most'"),
        (lambda: SONGS.replace(history={"Remix": [1]}), "round 1, which is in the future"),
        (lambda: SONGS.replace(history={"Remix": [0, 0]}), "lists round 0 twice"),
        (lambda: SONGS.replace(history={"Remix": ["Monday"]}), "use whole rounds"),
        (lambda: SONGS.after({"schedule": [["Waltz"]]}), "plays 'Waltz', which is not an arm here"),
        (lambda: SONGS.after({"schedule": None}), "has no schedule"),
        (lambda: Quota("Remix"), "there is no limit"),
        (lambda: Quota("Remix", window=2, rounds=[1], at_most=1), "keep one"),
        (lambda: Quota("Remix", window=10**10, at_most=1), "over the limit"),
        (lambda: Quota("Remix", rounds=range(1, 10**12), at_most=0), "list fewer"),
        (lambda: planning.plan(SONGS.replace(quotas=[Quota("Remix", at_most=1)])), "give a horizon"),
        (lambda: planning.example("taxis").replace(history={"estate": [0]}), "policy.step"),
        (lambda: planning.example("taxis").after({"schedule": [[]]}), "policy.step"),
        (lambda: planning.example("taxis").replace(quotas=[Quota("estate", at_most=1)]), "need fixed delays"),
        (
            lambda: planning.plan(SONGS.replace(quotas=[Quota("Remix", at_most=1)]), 3, "beam"),
            "'beam' needs a problem without quotas on counts",
        ),
        (
            lambda: planning.simulate(Blocking([1], [1], quotas=[Quota("a0", at_most=1)])),
            "every learner needs a problem without quotas",
        ),
    ],
)
def test_bad_input_names_the_place_and_the_mend(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_a_calendar_survives_files_and_pickles():
    for seed in range(20):
        problem = from_dict(cases.dated(seed, "just_played") | {"history_since": -seed})
        assert from_dict(to_dict(problem)) == problem == pickle.loads(pickle.dumps(problem))
        assert problem != problem.replace(quotas=[]) and problem != problem.replace(history={})


@pytest.mark.parametrize("horizon", [None, 30])
def test_a_huge_window_costs_nothing(horizon):
    quotas = [Quota("Remix", window=10**9, at_most=2), Quota("Jingle", window=10**9, at_least=1)]
    result = planning.plan(SONGS.replace(quotas=quotas, history={"Remix": [-(10**8)]}), horizon, "greedy")
    assert result.schedule.count(["Remix"]) == bool(horizon)
