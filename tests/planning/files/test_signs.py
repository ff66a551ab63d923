"""A key or a heading keeps its sign."""

import pandas as pd
import pytest

import planning


@pytest.mark.parametrize("label", [-2, -2.0, "-2", "−2", "- 2", "week -2", "delay_-2", ".2"])
def test_a_negative_delay_is_refused(label):
    for payoffs in ({"a": {label: 0.4, 1: 0.7}}, pd.DataFrame({label: [0.4], 1: [0.7]})):
        with pytest.raises(planning.InputError, match="no delay"):
            planning.Recharging(payoffs)


@pytest.mark.parametrize("label", ["week-2", "week - 2", "d.2", "+2"])
def test_a_hyphen_after_a_word_is_no_sign(label):
    assert planning.Recharging({"a": {label: 0.7, 1: 0.4}}) == planning.Recharging({"a": [0.4, 0.7]})


@pytest.mark.parametrize("heading", ["-2", "−2", "-2.0"])
def test_a_wide_table_refuses_a_negative_delay(saved, heading):
    with pytest.raises(planning.InputError, match="delay -2"):
        planning.read(saved(f"name,1,{heading}\na,3,4"))


def test_a_negative_constant_is_not_taken_for_a_header(saved):
    problem = planning.read(saved("name,delay,1\na,2,7"), columns={"reward": -1})
    assert problem.rewards.tolist() == [-1]
