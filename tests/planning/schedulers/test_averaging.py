"""A mean in closed form, or from a batch of draws, is that of the single runs, as brute force values them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import planning
from planning.experiments.means import Sample, closed_form_mean, listed_mean
from planning.files.instances import from_dict
from planning.methods.request import Request
from planning.model.evaluate import replay_batch, set_values
from planning.model.problems import instance_of
from planning.model.schedule import Batch, Schedule
from planning.model.solver_protocol import Averaging
from planning.schedulers.interleave import INTERLEAVE, INTERLEAVED_GREEDY, draw_offsets
from tests import brute, cases

ONE_BY_ONE = replace(INTERLEAVE, averaging=Averaging())


def mean_by_brute_force(data, task, method):
    return sum(
        probability
        * brute.replay(data, task.user_schedule(outcome.schedule).named(task.problem.names), not task.horizon)
        for probability, outcome in method.draws(task, 1000)
    )


@pytest.mark.sampled(every=11)
@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", ["blocking", *cases.FUNCTIONS, "rested"])
def test_the_quick_means_are_the_mean_of_every_draw(kind, tag, horizon):
    for seed in range(3):
        data = cases.instance(seed, kind, tag, longest=3)
        task = Request.of(from_dict(data), horizon)
        for method in [INTERLEAVE, INTERLEAVED_GREEDY] if kind == "blocking" else [INTERLEAVE]:
            expected = listed_mean(task, replace(method, averaging=Averaging()), 1000)
            if expected is None:
                continue
            assert expected.value == pytest.approx(mean_by_brute_force(data, task, method))
            assert listed_mean(task, method, 1000)[:-1] == pytest.approx(expected[:-1])
            if kind == "rested":
                assert closed_form_mean(task, method) is None
            else:
                assert closed_form_mean(task, method)[:-1] == pytest.approx(expected[:-1])


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize("horizon", [None, 7])
@pytest.mark.parametrize("family", ["recharging", "ragged", "rising", "blocking", "coverage"])
def test_a_batch_holds_the_runs_of_its_seeds(family, horizon):
    for seed in range(4):
        task = Request.of(planning.random_problem(family, seed, arms=5, max_delay=5), horizon, seed)
        assert INTERLEAVE.averaging.sampled(task, [1, 2]) is not None
        batched, single = Sample(task, INTERLEAVE), Sample(task, ONE_BY_ONE)
        for size in (7, 20):
            batched.grow_to(size)
        single.grow_to(20)
        assert np.array(batched.runs) == pytest.approx(np.array(single.runs))


def test_a_cycle_of_several_laps_is_found_in_a_batch():
    # The arms are offered together at some offsets. They then take turns, as the one that lost is older.
    task = Request.of(planning.Recharging([[0, 1, 1.1, 1.2], [0, 1, 1.1, 1.2]]))
    _, batch = INTERLEAVE.averaging.listed(task, 100)
    assert batch.lengths.max() == 4
    assert listed_mean(task, INTERLEAVE, 100).value == pytest.approx((1 + 0.6) / 2)


@pytest.mark.parametrize(
    ("problem", "horizon"),
    [
        (planning.Blocking([1, 1], [3, 3], history={"a0": [0]}), 4),
        (planning.Recharging([[0, 1], [0, 1]], start="just_played"), None),
        (planning.Blocking([1] * 4, [97, 101, 103, 107]), None),
    ],
    ids=["a history", "not rested", "a cycle that is cut"],
)
def test_the_quick_ways_decline_where_they_could_differ(problem, horizon):
    task = Request.of(problem, horizon)
    assert closed_form_mean(task, INTERLEAVE) is None
    assert INTERLEAVE.averaging.sampled(task, [1, 2]) is None


def test_a_seed_picks_the_periods_that_numpys_choice_picks():
    distribution = [(0.2, np.array([2])), (0.5, np.array([3])), (0.3, np.array([0]))]
    for seed in range(100):
        rng = np.random.default_rng(seed)
        periods = distribution[rng.choice(3, p=[0.2, 0.5, 0.3])][1]
        expected = [periods, rng.integers(np.maximum(periods, 1))]
        assert np.array_equal(draw_offsets(distribution, np.random.default_rng(seed)), expected)


def batch_of(schedules):
    return Batch(Schedule.of(itertools.chain(*schedules)), np.array([len(rounds) for rounds in schedules]))


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("kind", ["blocking", "just_played", "rested", "coverage"])
def test_the_evaluator_judges_each_schedule_of_a_batch_as_brute_force_does(kind, cyclic):
    rng = np.random.default_rng(0)
    data = cases.instance(0, kind, "graphic")
    instance = instance_of(from_dict(data))
    legal, values, illegal = [], [], []
    for length in rng.integers(1, 6, 60):
        rounds = [np.flatnonzero(row).tolist() for row in rng.random((length, 4)) < 0.3]
        try:
            values.append(brute.replay(data, Schedule.of(rounds).named(instance.names), cyclic))
            legal.append(rounds)
        except ValueError:
            illegal.append(rounds)
    assert replay_batch(instance, batch_of(legal), cyclic=cyclic) == pytest.approx(values)
    for rounds in illegal:
        with pytest.raises(planning.InfeasibleError):
            replay_batch(instance, batch_of([legal[0], rounds, legal[1]]), cyclic=cyclic)


def test_a_set_that_breaks_the_constraint_has_no_value():
    with pytest.raises(planning.InfeasibleError, match="at most 1 per round"):
        set_values(instance_of(planning.Blocking([1, 1], [2, 2])), Schedule.of([[0], [0, 1]]))
