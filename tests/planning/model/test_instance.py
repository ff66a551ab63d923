"""A problem is compiled once, into something that no run can change."""

import copy
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

import planning
from planning.engine.recipes import AUTO
from planning.files.instances import from_dict
from planning.model.canonical_order import canonical
from planning.model.problems import instance_of
from tests import cases
from tests.steps import result_of

KINDS = ["blocking", "just_played", "coverage"]


@pytest.mark.parametrize("kind", KINDS)
def test_an_instance_is_frozen(kind):
    own = instance_of(from_dict(cases.dated(2, kind)))
    for instance in (own, canonical(own).instance, pickle.loads(pickle.dumps(own))):
        with pytest.raises(FrozenInstanceError):
            instance.rested = False
        for name in (
            "payoffs",
            "min_age",
            "max_age",
            "order",
            "pay",
            "best_payoffs",
            "start_age",
            "mean_delays",
        ):
            with pytest.raises(ValueError, match="read-only"):
                getattr(instance, name)[0] = 7
        before = instance.pay.copy()
        instance.curves().pay[:] = 7
        assert np.array_equal(instance.pay, before)


def test_a_problem_is_compiled_once(monkeypatch):
    arms, calls = planning.Blocking._arms, []
    monkeypatch.setattr(planning.Blocking, "_arms", lambda self: calls.append(self) or arms(self))
    problem = planning.Blocking([2, 7, 4], [1, 3, 2])
    for horizon in (5, None):
        assert planning.check(problem, planning.plan(problem, horizon)).ok
    assert len(calls) == 1 and canonical(instance_of(problem)) is canonical(instance_of(problem))


def test_a_replaced_copied_or_pickled_problem_is_compiled_anew():
    problem = planning.Blocking([2, 7, 4], [1, 3, 2])
    assert planning.plan(problem, 2).value == 11
    for other, value in (
        (copy.copy(problem), 11),
        (copy.deepcopy(problem), 11),
        (pickle.loads(pickle.dumps(problem)), 11),
        (problem.replace(k=3), 15),
        (problem.replace(history={"a1": [0]}), 6),
        (problem.replace(quotas=[planning.Quota([2], at_most=0)]), 9),
        (problem, 11),
    ):
        assert (instance_of(other) is instance_of(problem)) == (other is problem)
        assert planning.plan(other, 2).value == value
    rested = planning.Recharging([[1, 5]])
    assert [planning.plan(rested, 1).value, planning.plan(rested.replace(start="just_played"), 1).value] == [
        5,
        1,
    ]


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize(
    ("kind", "tag"), [("blocking", "graphic"), ("rested", "knapsack"), ("coverage", "at_most")]
)
def test_no_run_leaves_a_trace_on_the_next(kind, tag, dated):
    def answer(problem):
        return result_of(AUTO, problem, 12, effort=0.005).to_dict()

    data = cases.instance(5, kind, tag, arms=9, longest=6)
    data |= {"quotas": [{"arms": ["a1", "a4"], "window": 5, "at_most": 1}]} if dated else {}
    used, hurried = from_dict(data), from_dict(data)
    assert planning.plan(hurried, 12, time_limit=1e-9).status in ("time_limit", "optimal")
    assert answer(used) == answer(used) == answer(hurried)
