import csv
import math
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import planning
from banditplan_base.errors import InputError
from planning import bandits
from planning.bandits.simulator.policies import POLICIES
from planning.files.access import examples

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


@pytest.mark.slow
def test_a_gaussian_reward_is_tied_to_the_whole_quantile_of_its_delay():
    problem = planning.Blocking([0], [dict.fromkeys(range(1, 5), 0.25)])
    log = observed(problem, rewards=bandits.Gaussian(), correlation=1)
    played = [(t, reward) for t, reward in enumerate(log) if reward is not None]
    assert all(math.ceil(4 * norm.cdf(reward)) == later - t for (t, reward), (later, _) in pairwise(played))


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("name", [name for name in POLICIES if name != "budgeted"])
def test_a_change_of_units_changes_nothing_but_the_units(name):
    means = np.array([[0.125, 0.75], [0.25, 0.5], [0.375, 0.625]])
    build = (
        planning.Recharging
        if name == "explore-then-commit"
        else lambda m: planning.Blocking(m[:, 1], [3, 2, 1])
    )
    small, large = (
        planning.simulate(build(means * unit), name, 400, 3, reward_range=(0, unit)) for unit in (1, 1024)
    )
    assert large.plays == small.plays
    assert large.curves["alpha_regret"] == pytest.approx(1024 * small.curves["alpha_regret"])
    if name in ("ucb-greedy", "interleaved-ucb", "cbbsd-ucb"):
        assert large.paper_bound.value == pytest.approx(1024 * small.paper_bound.value)
    else:
        assert small.paper_bound is large.paper_bound is None


@pytest.mark.parametrize(
    "name", ["ucb-greedy", "cbbsd-ucb", "kl-ucb", "thompson", "escb", "escb-kl", "replan"]
)
def test_a_learner_still_knows_a_loss_when_rewards_are_scaled(name):
    found = planning.simulate(planning.Blocking([30, -40], [1, 1], k=2), name, 3000, 2)
    assert found.plays["a0"] > 2900 and found.plays["a1"] < 450
    assert "-50 to 50" in found.notes[0]


@pytest.mark.parametrize("name", [name for name in examples() if name != "adverts"])
def test_every_additive_example_runs(cli, name):
    command = ("simulate", examples()[name], "-T", 3000, "--runs", 2, "--json")
    if name == "rota":
        assert "--without-quotas" in cli(*command, status=2).err
        command += ("--without-quotas",)
    assert 0.5 < cli(*command).json["share"] <= 1


@pytest.mark.parametrize("options", [(), ("--rewards", "gaussian")])
@pytest.mark.parametrize("name", ["promotions", "taxis"])
def test_a_refusal_names_a_policy_that_runs(cli, name, options):
    command = ("simulate", examples()[name], "-T", 50, "--runs", 1, *options)
    advice = re.search(r"use (--policy [\w-]+)", cli(*command, "--policy", "interleaved-ucb", status=2).err)
    assert "reward" in cli(*command, *advice[1].split()).out


def test_a_stated_range_must_hold_the_rewards():
    with pytest.raises(InputError, match="'a0' has the mean 2"):
        planning.simulate(planning.Blocking([2], [1]), reward_range=(0, 1))


def test_a_budget_is_spent_or_the_result_says_why_not():
    options = {"policy": "budgeted", "runs": 2, "costs": [0.2, 0.3], "budget": 5000}
    problem = planning.Blocking([0.8, 0.3], [1, 1])
    whole, cut = planning.simulate(problem, **options), planning.simulate(problem, horizon=1000, **options)
    assert whole.reward == pytest.approx(20_000, rel=0.05) and not whole.notes
    assert "budget left" in cut.notes[0]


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
        "regret against the full-information policy"
        in cli("simulate", "arms.json", *options, "-o", "c.csv", "--plot", "c.svg").out
    )
    with open("c.csv", newline="") as stream:
        last = list(csv.DictReader(stream))[-1]
    assert (last["round"], float(last["regret_mean"])) == (
        "200",
        pytest.approx(cli("simulate", "arms.json", *options, "--json").json["regret"]),
    )
    assert Path("c.svg").stat().st_size
