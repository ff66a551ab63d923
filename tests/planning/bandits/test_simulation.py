import csv
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import planning
from planning import bandits
from relaxations.arrays import InputError

PROBLEM = planning.Blocking([0.9, 0.5, 0.3], [3, {1: 0.5, 3: 0.5}, 1], names=["joke 1", "joke 2", "joke 3"])


class Recorder:
    """Plays the first free arm, and keeps what it sees where the test can read it."""

    def __init__(self, log):
        self.log = log

    def choose(self, available):
        return available[:1]

    def observe(self, rewards):
        self.log.append(next(iter(rewards.values()), None))


def observed(problem, **options):
    log = []
    planning.simulate(problem, lambda: Recorder(log), 6000, 1, jobs=1, **options)
    return log


@pytest.mark.parametrize("policy", ["thompson", "cbbsd-ucb"])
def test_results_do_not_depend_on_the_jobs_or_the_other_runs(policy):
    one, two = (planning.simulate(PROBLEM, policy, 500, 40, jobs=jobs) for jobs in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert np.array_equal(
        planning.simulate(PROBLEM, policy, 500, 3).curves["regret"], one.curves["regret"][:3]
    )
    assert one.curves["regret"].shape == (40, 100)


def test_reward_models_have_their_means_and_spreads():
    gaussian = observed(planning.Blocking([-2], [1]), rewards=bandits.Gaussian(3))
    assert (np.mean(gaussian), np.std(gaussian)) == pytest.approx((-2, 3), abs=0.15)
    assert np.mean(observed(planning.Blocking([0.3], [1]))) == pytest.approx(0.3, abs=0.02)
    drawn = Counter(
        observed(planning.Blocking([0], [1]), rewards=bandits.Resampled({"a0": {1: 1, 2: 2, 5: 1}}))
    )
    assert [drawn[value] / 6000 for value in (1, 2, 5)] == pytest.approx([0.25, 0.5, 0.25], abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_rewards_can_be_tied_to_delays(sign):
    log = observed(planning.Blocking([0.5], [{1: 0.5, 2: 0.5}]), correlation=sign)
    assert {(reward, after is None) for reward, after in pairwise(log) if reward is not None} == {
        (1, sign > 0),
        (0, sign < 0),
    }


@pytest.mark.parametrize(
    ("plays", "words"),
    [
        (["joke 1"], "round 2.*'joke 1', which is blocked"),
        (["joke 2", "joke 3"], "breaks at most 1"),
        (["x"], "not an arm"),
    ],
)
def test_an_illegal_play_is_refused_by_name(plays, words):
    policy = Recorder([])
    policy.choose = lambda available: plays
    with pytest.raises(planning.InfeasibleError, match=words):
        planning.simulate(PROBLEM, policy, 10, 1)


def test_rewards_outside_a_learners_range_are_refused_with_the_mend():
    with pytest.raises(InputError, match=r"rescale.*cucb"):
        planning.simulate(PROBLEM, "ucb-greedy", rewards=bandits.Gaussian())
    with pytest.raises(InputError, match="'a0' has the mean 2"):
        planning.simulate(planning.Blocking([2], [1]))


def test_a_histogram_and_a_raw_table_give_the_same_run(cli):
    planning.write(PROBLEM, "arms.json")
    Path("raw.csv").write_text("2,10,99,-10\n3,5,0,-10\n1,99,5,99\n")
    Path("histogram.csv").write_text("joke,rating,count\n1,10,1\n1,5,1\n2,0,1\n2,5,1\n3,-10,2\n")
    assert planning.read_ratings("raw.csv", unrated=99, scale=(-10, 10)).means == {
        "1": 0.875,
        "2": 0.625,
        "3": 0,
    }
    command = ("simulate", "arms.json", "--horizon", 300, "--json", "--scale", "-10,10", "--data")
    assert cli(*command, "raw.csv", "--unrated", 99).json == cli(*command, "histogram.csv").json
    assert "--unrated" in cli(*command, "raw.csv", status=2).err


def test_the_command_saves_curves_and_a_plot(cli):
    planning.write(PROBLEM, "arms.json")
    options = ("--policy", "cbbsd-ucb", "--horizon", 200, "--set", "exploration=1")
    assert (
        "regret against the twin"
        in cli("simulate", "arms.json", *options, "-o", "c.csv", "--plot", "c.svg").out
    )
    with open("c.csv", newline="") as stream:
        last = list(csv.DictReader(stream))[-1]
    assert (last["round"], float(last["regret_mean"])) == (
        "200",
        pytest.approx(cli("simulate", "arms.json", *options, "--json").json["regret"]),
    )
    assert Path("c.svg").stat().st_size
