import math
import pickle
import random
import warnings

import numpy as np
import pytest

import planning
from banditplan_base.errors import InputError
from planning import bandits
from planning.bandits.simulator.policies import POLICIES

MEANS = [0.9, 0.2, 0.7, 0.4]
BLOCKED = planning.Blocking(MEANS, [7, 3, 4, 5], k=2, history={"a0": [0], "a2": [-1]})
RECHARGING = planning.Recharging([[0.1, 0.5, 0.9], [0.3, 0.4, 0.4], [0.2, 0.7, 0.6]], history={"a0": [0]})


def new(name):
    if name == "budgeted":
        return bandits.Budgeted(planning.Blocking(MEANS, [1] * 4, k=2), budget=1000, entry_price=0.5)
    if name == "explore-then-commit":
        return bandits.ExploreThenCommit(RECHARGING, 500, samples=3)
    return POLICIES[name](BLOCKED, seed=3)


def tell(learner, rewards, **when):
    costs = [dict.fromkeys(rewards, 0.5)] * isinstance(learner, bandits.Budgeted)
    learner.observe(rewards, *costs, **when)


def play(learner, rounds, seed=0):
    rng, log = random.Random(seed), []
    for _ in range(rounds):
        log.append({name: rng.random() * MEANS[int(name[1])] for name in learner.choose()})
        tell(learner, log[-1])
    return log


def rows_of(log):
    return [(t, *row, 0.5) for t, plays in enumerate(log, 1) for row in plays.items() or [(None, None)]]


@pytest.mark.parametrize("name", POLICIES)
def test_without_a_list_of_arms_every_learner_keeps_the_rules(name):
    learner = new(name)
    assert planning.evaluate(learner.problem, [list(plays) for plays in play(learner, 200)]) > 40


def test_a_learner_idles_while_every_arm_rests_unless_told_otherwise():
    learner = bandits.UCBGreedy(planning.Blocking([0] * 3, [10] * 3))
    assert [len(learner.choose()) for _ in range(13)] == [1] * 3 + [0] * 7 + [1] * 3
    assert learner.choose(["a1"]) == ["a1"]
    assert [learner.choose() for _ in range(10)][-4:] == [["a0"], [], ["a2"], ["a1"]]
    with pytest.raises(InputError, match="random"):
        bandits.UCBGreedy(planning.example("taxis")).choose()


@pytest.mark.parametrize("name", POLICIES)
def test_no_learner_waits_for_an_arm_that_is_withheld(name):
    learner, plays = new(name), 0
    for _ in range(90):
        chosen = learner.choose(["a1"])
        tell(learner, dict.fromkeys(chosen, 0.5))
        assert chosen in ([], ["a1"])
        plays += len(chosen)
    assert plays >= 28  # Its delay is 3, and so is its longest time to recharge.


@pytest.mark.parametrize("kind", [bandits.Replanning, bandits.ExploreThenCommit])
def test_when_the_best_arm_is_withdrawn_the_next_best_takes_its_turns(kind):
    means = {"a0": 1, "a1": 0.1, "a2": 0.6}
    learner, plays = kind(planning.Recharging([[0]] * 3), 1000), []
    for t in range(600):
        chosen = learner.choose(None if t < 500 else ["a1", "a2"])
        learner.observe({name: means[name] for name in chosen})
        plays += chosen
    assert len(plays) == 600 and plays[500:].count("a2") > 85


def test_a_stand_in_is_left_to_recharge():
    learner, paid, last = bandits.Replanning(planning.Recharging([[0] * 3] * 2)), [], -3
    for t in range(300):
        if learner.choose(["a1"]):
            paid.append(1.0 if t - last >= 3 else 0.0)
            learner.observe({"a1": paid[-1]})
            last = t
    assert sum(paid) > 70  # Of 100, and next to none if it were played in every round.


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize("kind", [bandits.InterleavedUCB, bandits.Replanning])
def test_an_arm_that_is_only_offered_between_its_turns_is_played(kind, phase):
    learner, plays = kind(planning.Blocking([0], [3])), []
    for t in range(60):
        plays.append(learner.choose(["a0"] * (t % 3 == phase)))
        learner.observe(dict.fromkeys(plays[-1], 1))
    assert plays[30:].count(["a0"]) >= 9  # Of 10, as a new epoch may put a turn off.


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("rounds", [9, 70])
@pytest.mark.parametrize("name", POLICIES)
def test_learning_from_a_log_equals_having_played_it(name, rounds):
    player = new(name)
    rows = rows_of(play(player, rounds))
    random.Random(0).shuffle(rows)
    reader = new(name).replay(rows)
    assert (reader.round, reader.estimates()) == (player.round, player.estimates())
    assert play(reader, 60, seed=1) == play(player, 60, seed=1)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("name", POLICIES)
def test_a_log_of_another_policy_is_learnt_whole_and_its_rests_are_kept(name):
    learner = new(name)
    log = play(bandits.Uniform(learner.problem), 150)
    learner.replay(rows_of(log))
    assert sum(row.count for row in learner.estimates()) == sum(map(len, log))
    later = play(learner, 30)
    assert planning.evaluate(learner.problem, [list(plays) for plays in log + later]) > 0
    assert sum(map(len, later)) > 15


def test_a_log_that_counts_up_to_round_0_ends_where_the_history_does():
    learner = bandits.UCBGreedy(BLOCKED).replay([(-20, "a1", 1), (-1, "a3", 0)])
    assert [learner.choose() for _ in range(4)] == [["a1"], [], ["a2"], ["a1", "a3"]]


def test_a_log_is_read_from_a_table(tmp_path):
    (path := tmp_path / "log.csv").write_text("Day;Song;Reward\n1;a1;0,5\n4;a1;TRUE\n4;a3;\n6;;\n")
    learner = bandits.UCBGreedy(BLOCKED).replay(planning.read_log(path))
    assert learner.round == 6
    assert [row[1:3] + row[4:5] for row in learner.estimates()[1::2]] == [(2, 0.75, 0), (0, None, 1)]
    path.write_text("date,name,reward\n2024-01-09,a1,1\n")
    with pytest.raises(InputError, match="'date' says when"):
        planning.read_log(path)
    assert learner.estimates()[1].index == pytest.approx(0.75 + math.sqrt(8 * math.log(7) / 2))


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ([{"a1": 1}, {"b": 1}], "round 2 of the log names 'b'"),
        ([{"a1": 1}, {"a0": 3}], "'a0' in round 2 is 3"),
        ([(1, "a1", 1), (1, "a1", 0)], "twice"),
        ([(1.5, "a1", 1)], "entry 1"),
        ("log.csv", "read_log"),
    ],
)
def test_a_bad_log_is_refused_and_teaches_nothing(log, words):
    learner = bandits.UCBGreedy(BLOCKED)
    with pytest.raises(InputError, match=words):
        learner.replay(log)
    assert learner.estimates() == bandits.UCBGreedy(BLOCKED).estimates()


@pytest.mark.sampled(every=11)
@pytest.mark.parametrize("name", POLICIES)
def test_rewards_may_come_late_out_of_order_or_never(name):
    learner, rng, due, schedule, total = new(name), random.Random(1), [], [], 0
    for _ in range(300):
        schedule.append(learner.choose())
        due += [(learner.round, arm) for arm in schedule[-1] if rng.random() < 0.8]
        rng.shuffle(due)
        while len(due) > 12:
            t, arm = due.pop()
            tell(learner, {arm: MEANS[int(arm[1])]}, round=t)
            total += 1
        learner = pickle.loads(pickle.dumps(learner))
    assert planning.evaluate(learner.problem, schedule) > 40
    known = [row for row in learner.estimates() if row.count]
    assert [row.mean for row in known] == pytest.approx([MEANS[int(row.name[1])] for row in known])
    if name != "explore-then-commit":  # It discards each first pass.
        assert sum(row.count for row in known) == total
        assert sum(row.awaited for row in learner.estimates()) == sum(map(len, schedule)) - total


def test_a_late_reward_goes_to_the_delay_at_which_it_was_played():
    learner = bandits.Replanning(RECHARGING).replay([{"a0": None}, {}, {"a0": None}])
    learner.observe({"a0": 0.25}, round=1)
    learner.observe({"a0": 0.75})
    assert [(row.delay, row.mean) for row in learner.estimates()[:3]] == [(1, 0.25), (2, 0.75), (3, None)]


@pytest.mark.sampled(every=6)
@pytest.mark.parametrize("name", ["ucb-greedy", "cbbsd-ucb", "kl-ucb", "thompson", "escb", "replan"])
def test_an_arm_whose_rewards_never_come_does_not_take_over(name):
    learner, plays = POLICIES[name](planning.Blocking(MEANS, [1] * 4)), []
    for t in range(1500):
        plays += learner.choose()
        if t >= 100 and plays[-1] != "a3":
            learner.observe({plays[-1]: MEANS[int(plays[-1][1])]})
    assert len(set(plays[:100])) == 4
    assert plays.count("a3") < plays.count("a0") / 2


def test_a_choice_that_was_overruled_is_corrected():
    learner = bandits.UCBGreedy(planning.Blocking(MEANS, [5] * 4))
    assert learner.choose() == ["a0"]
    learner.correct(["a2"])
    learner.observe({"a2": 1})
    assert learner.estimates() == bandits.UCBGreedy(learner.problem).replay([{"a2": 1}]).estimates()
    with pytest.raises(InputError, match="before observe"):
        learner.correct(["a1"])
    assert [learner.choose() for _ in range(4)] == [["a0"], ["a1"], ["a3"], []]


def test_a_late_reward_goes_by_the_logs_own_round():
    learner = bandits.Replanning(RECHARGING).replay([(-3, "a1", None), (-2, "a1", None), (0, "a1", None)])
    learner.observe({"a1": 1}, round=-2)
    assert [row.count for row in learner.estimates()[3:6]] == [1, 0, 0]


def test_ordinary_values_are_taken_and_mistakes_change_nothing():
    learner = bandits.UCBGreedy(planning.Blocking(MEANS, [1] * 4, k=4))
    learner.choose()
    for rewards, words in (
        ({"a0": 1, "a1": 7}, "reward_range"),
        ({"a0": 1, "x": 1}, "'x'"),
        ([1], "dict|give"),
    ):
        with pytest.raises(InputError, match=words):
            learner.observe(rewards)
    with warnings.catch_warnings(action="error"):
        learner.observe({"a0": True, "a1": np.float32(0.5), "a2": np.False_, "a3": None})
    assert [row.mean for row in learner.estimates()] == [1, 0.5, 0, None]
    with pytest.raises(InputError, match="no play of 'a0' awaits"):
        learner.observe({"a0": 1})


def test_live_rewards_stay_in_the_users_units():
    learner = bandits.KLUCB(planning.Blocking([0], [1]), reward_range=(100, 300)).replay([{"a0": 150}] * 400)
    (row,) = learner.estimates()
    assert row.mean == pytest.approx(150) and 160 < row.index < 170


def test_a_learner_saved_between_choosing_and_observing_in_format_1_carries_on():
    learner = bandits.UCBGreedy(planning.Blocking(MEANS, [9] * 4))
    play(learner, 2)
    (name,) = learner.choose()
    state = {
        k: v
        for k, v in vars(learner).items()
        if k not in ("_last", "_awaited", "_rests", "_tries", "_latest")
    }
    old = object.__new__(bandits.UCBGreedy)
    old.__setstate__(state | {"_played": np.array([2])})
    old.observe({name: 1})
    assert [old.choose() for _ in range(3)] == [["a3"], [], []]


@pytest.mark.parametrize(
    "name", ["epochs.Block", "learner.Beliefs", "index._Lanes", "escb._Setup", "curves.Simulation"]
)
def test_the_classes_that_released_pickles_name_are_found(name):
    module, kind = name.split(".")
    assert isinstance(pickle.loads(f"cplanning.bandits.{module}\n{kind}\n.".encode()), type)
