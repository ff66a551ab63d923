import csv
from pathlib import Path

import numpy as np
import pytest

import planning
from banditplan_base.errors import InputError
from planning import bandits

TAXIS = planning.example("taxis")


def test_each_policy_of_several_gets_what_it_would_alone():
    found = planning.simulate(TAXIS, ["kl-ucb", "uniform", "thompson"], 300, 4, exploration=2)
    assert found["kl-ucb"].to_dict() == planning.simulate(TAXIS, "kl-ucb", 300, 4, exploration=2).to_dict()
    assert found["uniform"].to_dict() == planning.simulate(TAXIS, "uniform", 300, 4).to_dict()
    informed = [own.curves["reward"] + own.curves["regret"] for own in found.values()]
    assert informed[0] == pytest.approx(informed[2])
    for own in found.values():
        assert TAXIS.rewards @ list(own.plays.values()) == pytest.approx(own.reward)


def test_constants_go_where_they_are_meant():
    given = {"exploration": [1, 2], "cucb.exploration": 3}
    found = planning.simulate(TAXIS, {"one": "kl-ucb", "two": "cucb"}, 10, 1, **given)
    assert {label: own.constants["exploration"] for label, own in found.items()} == {
        "one, exploration=1": 1,
        "one, exploration=2": 2,
        "two": 3,
    }
    with pytest.raises(InputError, match="did you mean 'exploration'"):
        planning.simulate(TAXIS, ["kl-ucb", "cucb"], exploraton=1)


def test_a_family_gives_quartiles_of_the_instances_means():
    found = planning.simulate("blocking", "kl-ucb", 200, 3, instances=5, grid={"arms": 4})
    seeds = [row["seed"] for row in planning.ratios("blocking", ["greedy"], instances=5, jobs=1).rows]
    regrets = [
        planning.simulate(planning.random_problem("blocking", seed, arms=4), "kl-ucb", 200, 3, at).regret
        for at, seed in enumerate(seeds)
    ]
    assert (found.runs, found.instances) == (3, 5)
    assert found.to_dict()["quartiles"]["regret"] == pytest.approx(np.quantile(regrets, [0.25, 0.5, 0.75]))


def test_a_family_takes_the_most_rated_arms_of_the_data():
    data = bandits.Resampled({"rare": [1], "often": [0, 1, 1], "some": [0, 1]})
    found = planning.simulate(
        "blocking-equal", horizon=100, instances=1, grid={"arms": 2, "delay": 2}, rewards=data
    )
    assert found.plays == {"often": 50, "some": 50}


@pytest.mark.slow
def test_the_command_gives_one_table_one_file_and_one_plot(cli):
    command = ("simulate", "--family", "blocking", "--instances", 3, "-T", 100, "--runs", 2, "-k", "1,2")
    command += ("--policy", "cbbsd-ucb", "--policy", "uniform")
    curves = ("--curve", "share", "--curve", "alpha-regret", "--paper-bounds")
    table = cli(*command, "-o", "all.csv", "--plot", "all.svg", *curves).out
    labels = [f"{name}, k={k}" for name in ("cbbsd-ucb", "uniform") for k in (1, 2)]
    assert [line[:14].strip() for line in table.splitlines()[1:5]] == labels
    with open("all.csv", newline="") as stream:
        ends = [row for row in csv.DictReader(stream) if row["round"] == "100"]
    assert {row["policy"]: float(row["share_mean"]) for row in ends} == pytest.approx(
        {own["label"]: own["share"] for own in cli(*command, "--json").json["policies"]}
    )
    assert "Theorem 7, gap-free" in Path("all.svg").read_text()
