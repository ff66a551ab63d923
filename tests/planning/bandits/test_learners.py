import math
import pickle
import random
from collections import Counter
from itertools import combinations, product

import cvxpy
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import rel_entr

import planning
from planning import bandits
from planning.bandits.learners.bonuses import kl_bonus
from planning.bandits.learners.index import kl_upper
from planning.bandits.simulator.policies import POLICIES
from planning.model.canonical_order import canonical
from planning.model.problems import instance_of
from planning.runtime.stream import new_stream

K4 = planning.Graphic(list(combinations(range(4), 2)))
MEANS = [0.9, 0.2, 0.7, 0.4, 0.6, 0.1]
BLOCKED = planning.Blocking(MEANS, [3, 1, 4, 2, 2, 5])
FREE = planning.Blocking(MEANS, [1] * 6, K4)
FOREST = planning.Blocking(MEANS, [3, 1, 4, 2, 2, 5], K4)
RANDOM = planning.Blocking(MEANS, [{1: 0.5, 4: 0.5}] * 6, planning.Knapsack([3, 1, 2, 2, 3, 1], 5))
RECHARGING = planning.Recharging([[0.1, 0.5, 0.9], [0.3, 0.4, 0.4], [0.2, 0.7, 0.6]])
SETTINGS = [
    ("ucb-greedy", BLOCKED, {}),
    ("ucb-greedy", BLOCKED.replace(k=2), {}),
    ("interleaved-ucb", FOREST, {}),
    ("cbbsd-ucb", RANDOM, {}),
    ("cucb", FREE, {"bases": True}),
    ("thompson", BLOCKED, {}),
    ("thompson", FOREST, {"deviation": 0.5}),
    ("kl-ucb", FOREST, {}),
    ("uniform", RANDOM, {}),
    ("uniform", RECHARGING, {}),
    ("escb", FOREST, {}),
    ("escb", FREE, {"bases": True}),
    ("escb-kl", FREE, {}),
    ("escb-exact", FREE, {"bases": True}),
    ("explore-then-commit", RECHARGING, {"samples": 5}),
    ("explore-then-commit", RECHARGING, {"doubling": True, "first_horizon": 40, "samples": 2}),
    ("explore-then-commit", RECHARGING, {"samples": 5, "redraw": False}),
    ("replan", RECHARGING, {}),
    ("replan", BLOCKED, {}),
]


class Repickled:
    """Drives a learner live, through a pickle now and then."""

    def __init__(self, learner):
        self.learner = learner

    def choose(self, available):
        chosen = self.learner.choose(available)
        if self.learner.round % 50 == 0:
            self.learner = pickle.loads(pickle.dumps(self.learner))
        return chosen

    def observe(self, rewards):
        self.learner.observe(rewards)


@pytest.mark.sampled(every=19)
@pytest.mark.parametrize(("name", "problem", "constants"), SETTINGS)
def test_live_and_simulated_policies_make_the_same_plays(name, problem, constants):
    def live(blind, horizon, seed):
        return Repickled(POLICIES[name](blind, horizon, seed, **constants))

    # With a mark in every round and distinct means, equal curves are equal plays.
    common = {"horizon": 300, "runs": 3, "points": 300, "seed": 4, "jobs": 1}
    compiled = planning.simulate(problem, name, **common, **constants).curves["reward"]
    assert compiled == pytest.approx(planning.simulate(problem, live, **common).curves["reward"], abs=1e-9)
    assert compiled[:, -1].min() > 30


def test_ucb_greedy_is_the_papers_algorithm():
    rng, learner = random.Random(0), bandits.UCBGreedy(BLOCKED)
    counts, sums, ready = [0] * 6, [0] * 6, [0] * 6
    for t in range(1, 400):
        free = [i for i in range(6) if ready[i] <= t]
        arm = (
            t - 1
            if t <= 6
            else max(free, key=lambda i: sums[i] / counts[i] + math.sqrt(8 * math.log(t) / counts[i]))
        )
        assert learner.choose(f"a{i}" for i in free) == [f"a{arm}"]
        reward = rng.random() * MEANS[arm]
        learner.observe({f"a{arm}": reward})
        counts[arm], sums[arm], ready[arm] = counts[arm] + 1, sums[arm] + reward, t + BLOCKED.delays[arm]


@pytest.mark.slow
def test_regret_grows_logarithmically_with_equal_delays():
    problem = planning.Blocking([0.9, 0.8, 0.7, 0.3, 0.2, 0.1], [3] * 6)
    found = planning.simulate(problem, "ucb-greedy", 1_000_000, 16)
    first, second, third = found.bands("regret")["mean"][[0, 9, 99]]
    assert 0.7 < (third - second) / (second - first) < 1.3
    assert found.final("alpha_regret").value < third < found.paper_bound.value


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(
    "name", ["ucb-greedy", "interleaved-ucb", "cbbsd-ucb", "kl-ucb", "thompson", "escb", "escb-kl"]
)
def test_learners_come_close_to_their_full_information_policies(name):
    found = planning.simulate(planning.Blocking(MEANS, [1] * 6, K4), name, 10_000, 4)
    assert abs(found.regret) < 0.04 * found.reward
    assert found.curves["bound_regret"].min() >= -1e-6
    if name in ("interleaved-ucb", "cbbsd-ucb"):
        assert found.final(found.paper_bound.regret).value < found.paper_bound.value
    else:  # The others have no theorem that covers a matroid.
        assert found.paper_bound is None


def test_the_interleaved_baseline_is_interleaved_greedy_with_the_same_offsets():
    own = canonical(instance_of(FOREST)).instance  # The order in which `plan` draws the offsets.
    forest = planning.Blocking(own.pay[:, 0], own.min_age, own.constraint)
    found = planning.simulate(forest, "interleaved-ucb", 200, 3, seed=2)
    informed = (found.curves["reward"] + found.curves["regret"])[:, -1]
    planned = [
        planning.plan(forest, 200, "interleaved-greedy", seed >> 33).value
        for seed in new_stream(2, count=3).tolist()
    ]
    assert informed == pytest.approx(planned)


@pytest.mark.slow
def test_replanning_loses_less_than_half_of_what_explore_then_commit_does():
    problem = planning.random_problem("ragged", arms=6, max_delay=4)
    replan, commit = (
        planning.simulate(problem, name, 20_000, 2, jobs=1) for name in ("replan", "explore-then-commit")
    )
    assert replan.final("bound_regret").value < commit.final("bound_regret").value / 2


def test_exploration_samples_every_arm_at_every_delay():
    problem = planning.Recharging(np.zeros((5, 3)), k=2)
    learner, last, seen = bandits.ExploreThenCommit(problem, 10_000, samples=4), {}, Counter()
    for t in range(5 * (3 + 2 * 2 + 3)):
        chosen = learner.choose()
        seen.update((name, t - last.get(name, -99)) for name in chosen)
        last |= dict.fromkeys(chosen, t)
        learner.observe(dict.fromkeys(chosen, 0))
    assert all(seen[name, delay] >= 4 for name in problem.names for delay in (1, 2, 3))


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize("bases", [False, True])
def test_the_budgeted_learner_nears_the_best_ratio(bases):
    costs = np.array([0.8, 0.9, 0.2, 0.3, 0.9, 0.5])
    sets = [list(s) for s in K4.feasible_sets(range(6), 100) if len(s) == 3 or not bases]
    best = max(np.take(MEANS, s).sum() / (1 + costs[s].sum()) for s in sets)
    found = planning.simulate(
        FREE, "budgeted", 10**6, 4, costs=costs, budget=20_000, entry_price=1, bases=bases
    )
    assert found.reward + found.regret == pytest.approx(best * 20_000, rel=0.01)
    assert found.reward > 0.95 * best * 20_000


def test_the_budgeted_learner_runs_live_until_its_budget_is_spent():
    learner, rounds = bandits.Budgeted(FREE, budget=30, entry_price=1), 0
    while chosen := learner.choose():
        learner.observe(dict.fromkeys(chosen, 1), dict.fromkeys(chosen, 0.5))
        learner, rounds = pickle.loads(pickle.dumps(learner)), rounds + 1
    assert 30 <= learner.spent < 32.5
    assert 12 <= rounds <= 20


def divergence(p, q):
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


def kl_bound(mean, level):
    return (
        1
        if divergence(mean, 1 - 1e-15) <= level
        else brentq(lambda q: divergence(mean, q) - level, mean, 1 - 1e-15, xtol=1e-15)
    )


def joint_bonus(counts, means, level):
    return kl_bonus(
        None, None, range(len(counts)), [level, *np.c_[counts, means].ravel().tolist()], len(counts)
    ) - sum(n**-2.0 for n in counts)


@pytest.mark.parametrize("mean", [-1, -1 + 1e-9, -0.6, 0, 0.999, 1])
def test_the_kl_bonus_of_one_arm_agrees_with_a_root_finder(mean):
    for count, level in product((1, 7, 5000, 10**6), (0.01, 1, math.log(50_000), 40)):
        upper = kl_bound((1 + mean) / 2, level / count)
        assert joint_bonus([count], [mean], level) == pytest.approx(2 * upper - 1 - mean, rel=1e-4, abs=1e-11)
        assert kl_upper((1 + mean) / 2, level / count) == pytest.approx(upper, abs=1e-7)


def test_the_kl_bonus_of_a_set_agrees_with_a_convex_solver():
    rng = np.random.default_rng(0)
    for _ in range(25):
        counts, means = rng.choice([2, 40, 3000], 3), rng.choice([-1, -1, -0.3, 0, 0.8, 1], 3)
        p, q, level = (1 + means) / 2, cvxpy.Variable(3), rng.uniform(1, 12)
        used = counts @ (cvxpy.rel_entr(p, q) + cvxpy.rel_entr(1 - p, 1 - q))
        best = cvxpy.Problem(cvxpy.Maximize(2 * cvxpy.sum(q - p)), [used <= level, q >= 0, q <= 1]).solve()
        assert joint_bonus(counts, means, level) == pytest.approx(best, abs=2e-5)


def test_the_kl_learner_gives_up_an_arm_that_always_loses():
    data = bandits.Resampled({"a0": [-1], "a1": [-0.2, 0.4]})
    assert (
        planning.simulate(planning.Blocking([0, 0], [1, 1]), "escb-kl", 50_000, 2, rewards=data).plays["a0"]
        < 60
    )


def test_uniform_play_favours_no_free_arm():
    plays = planning.simulate(planning.Blocking(MEANS, [2] * 6), "uniform", 6000, 20).plays
    assert list(plays.values()) == pytest.approx([1000] * 6, rel=0.03)


def test_the_regret_of_explore_then_commit_stands_out_from_its_noise():
    problem = planning.random_problem("ragged", arms=10, max_delay=5)
    short, long = (
        planning.simulate(problem, "etc", rounds, 8, jobs=1).final("regret") for rounds in (20_000, 160_000)
    )
    assert long.standard_error < long.value / 10
    assert 3 < long.value / short.value < 6
