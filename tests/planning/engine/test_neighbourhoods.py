import itertools
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

import planning
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.searches.neighbourhoods import shapes
from planning.engine.searches.neighbourhoods.moves import replan_patch
from planning.engine.searches.neighbourhoods.step import Neighbourhoods
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.states.optimum import graph_optimum
from planning.files.instances import from_dict
from planning.model.schedule import Schedule
from tests import brute, cases
from tests.steps import listed, together


def best_filling(data, schedule, cells, cyclic):
    """The most that any choice of these (round, arm) cells earns, with the other plays as they are."""
    best = -np.inf
    for chosen in brute.subsets(cells):
        rounds = [
            [f"a{arm}" for arm in range(4) if ((t, arm) in chosen if (t, arm) in cells else arm in played)]
            for t, played in enumerate(schedule)
        ]
        with suppress(ValueError):
            best = max(best, brute.replay(data, rounds, cyclic))
    return best


@pytest.mark.sampled(every=32)
@pytest.mark.parametrize("tag", cases.CONSTRAINTS)
@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played", "coverage"])
def test_a_move_is_the_best_filling_of_its_patch(kind, tag):
    for seed, (length, cyclic) in enumerate([(9, False), (4, False), (5, True), (9, True)]):
        data, rng = cases.instance(seed, kind, tag), np.random.default_rng(seed)
        problem = from_dict(data)
        task = listed(problem, None if cyclic else length, max_period=length if cyclic else None)
        path = planning.plan(problem, length, "greedy").rounds
        schedule = planning.plan(problem, method="ilp", period=length).rounds if cyclic else path
        schedule = Schedule.of(arms * (t % 4 != 1) for t, arms in enumerate(schedule))
        start = int(rng.integers(length if cyclic else length - 2))
        patch = shapes.Patch(start, rng.permutation(4)[:3], rng.random((3, 3)) < 0.7)
        cells = [((start + t) % length, patch.arms[j]) for j, t in np.argwhere(patch.free)]
        solved = replan_patch(task, initial_round_model(task.instance), schedule, patch, None, 5)
        earned = max(planning.evaluate(problem, s, cyclic=cyclic) for s in solved.schedules)
        best = best_filling(data, list(schedule), cells, cyclic)
        # A window of a longer cycle is cautious with an arm that has no play outside it.
        assert earned <= best + 1e-9 and (earned == pytest.approx(best) or (length, cyclic) == (9, True))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [shapes.window, shapes.few_arms, shapes.scattered, shapes.near_lp])
def test_each_shape_alone_climbs_from_nothing_to_near_the_optimum(shape):
    for family in ("blocking", "convex", "graphic", "coverage"):
        task = listed(planning.random_problem(family, 1), 12)
        best = together(task, TimeIndexedLp, partial(Neighbourhoods, shape), budget=0.6)
        assert best.value >= 0.97 * graph_optimum(task).bound


def test_a_users_own_parts_get_their_rows_from_cuts():
    rng, edges = np.random.default_rng(0), list(itertools.combinations(range(5), 2))
    graphic, coverage = planning.Graphic(edges), planning.Coverage(rng.integers(0, 12, (10, 3)).tolist())
    delays = rng.integers(1, 3, 10)
    own = planning.Welfare(
        planning.CustomFunction(coverage, 10),
        delays,
        planning.IndependenceOracle(lambda s: graphic.feasible(list(s))),
    )
    task = listed(own, 2)
    assert not initial_round_model(task.instance).complete
    best = together(task, TimeIndexedLp, partial(Neighbourhoods, shapes.window), budget=2)
    optimum = planning.plan(planning.Welfare(coverage, delays, graphic), 2, "ilp").value
    assert 0.9 * optimum <= best.value <= optimum <= best.bound.value + 1e-9
