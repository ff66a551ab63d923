"""`planning.simulate` over a family of one's own, and its table for a paper."""

from pathlib import Path

import pytest

import planning

SHORT = {"horizon": 40, "runs": 2, "jobs": 1}


def uneven(rng, delay=2, scale=(1, 1)):
    """Its instances differ in their numbers of arms."""
    arms = rng.integers(2, 6)
    return planning.Blocking(rng.random(arms) * scale[0] / scale[1], [delay] * arms)


def rows_of(latex):
    return [line.removesuffix(r" \\").split(" & ") for line in latex.splitlines() if " & " in line]


@pytest.mark.slow
def test_a_function_is_a_family_as_it_is_on_the_command_line(cli):
    found = planning.simulate(uneven, "cucb", instances=6, grid={"delay": [1, 3]}, **SHORT)
    family = ("--family", "tests.planning.experiments.test_learning:uneven", "--set", "delay=1,3")
    printed = cli("simulate", *family, "--policy", "cucb", "--instances", 6, "-T", 40, "--runs", 2, "--json")
    assert printed.json == found.to_dict()
    assert sum(found["delay=1"].plays.values()) == pytest.approx(40)


def test_a_parameter_of_a_family_may_be_a_list():
    found = planning.simulate(uneven, "cucb", instances=2, grid={"scale": [[1, 1], [1, 100]]}, **SHORT)
    assert found["scale=[1, 100]"].reward < 0.4 < found["scale=[1, 1]"].reward


def test_the_default_policies_of_different_instances_are_not_averaged():
    def mixed(rng):
        return planning.Blocking([1, 0], [2, 2]) if rng.random() < 0.5 else planning.Recharging([[0, 1], [1]])

    with pytest.raises(planning.InputError, match="explore-then-commit, ucb-greedy"):
        planning.simulate(mixed, instances=8, **SHORT)


def test_the_table_has_a_row_for_each_policy_and_setting():
    grid = {"k": [1, 2], "max_delay": 3}
    found = planning.simulate("blocking", "cucb", instances=3, grid=grid, exploration=[1, 2], **SHORT)
    header, *rows = rows_of(found.to_latex())
    assert [row[0] for row in rows] == [f"cucb, exploration={c}, k={k}" for c in (1, 2) for k in (1, 2)]
    assert [row[header.index("reward")] for row in rows] == [one.in_words("reward") for one in found.values()]
    assert {row[-1] for row in rows} == {"median (quartiles)"}


@pytest.mark.slow
def test_the_command_saves_the_table_which_names_the_policy_and_the_baseline(cli):
    options = ("--family", "blocking", "--arms", "2,3", "--instances", 1, "-T", 6, "--runs", 2)
    cli("simulate", *options, "--policy", "cucb", "--against", "optimal", "-o", "table.tex")
    latex = Path("table.tex").read_text()
    header, *rows = rows_of(latex)
    assert [row[0] for row in rows] == ["cucb, arms=2", "cucb, arms=3"]
    assert "regret against the optimal policy" in header and latex.isascii()


def test_one_simulation_is_a_table_of_one_row(tmp_path):
    found = planning.simulate(planning.Blocking([1, 1], [2, 2]), **SHORT)
    planning.write(found, tmp_path / "one.tex")
    assert (tmp_path / "one.tex").read_text() == found.to_latex()
    assert rows_of(found.to_latex())[1][:4] == ["ucb-greedy", "1", "2", "40"]
    with pytest.raises(planning.InputError, match="ending"):
        planning.write(planning.Blocking([1], [1]), tmp_path / "problem.tex")


def test_factors_are_refused_for_what_they_are():
    with pytest.raises(planning.InputError, match="no learner takes factors"):
        planning.simulate(planning.Blocking([1, 1], [2, 2], factors={"a1": [0, 2]}), **SHORT)
