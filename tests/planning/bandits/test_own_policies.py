import random

import numpy as np
import pytest

import planning
from planning import bandits

PROBLEM = planning.Blocking([0.9, 0.5, 0.1], [2, 1, 1])
SHARED = np.random.default_rng(0)


class Idle(bandits.UCBGreedy):
    def choose(self, available=None):
        return []


class Dice:
    def __init__(self, draw):
        self.draw = draw

    def choose(self, available):
        return [available[int(self.draw() * len(available))]]

    def observe(self, rewards):
        pass


class Holding(Dice):
    def __init__(self, generator):
        self.generators = {"own": [generator]}

    def draw(self):
        return self.generators["own"][0].random()


class Global(Dice):
    def __init__(self):
        pass

    def draw(self):
        return (SHARED.random() + random.random() + np.random.rand()) % 1


def test_a_subclass_or_a_patched_learner_plays_by_its_own_rule():
    patched = bandits.UCBGreedy(PROBLEM)
    patched.choose = lambda available: []
    found = planning.simulate(PROBLEM, [Idle, Idle(PROBLEM), patched], 100, 2)
    assert {label: own.reward for label, own in found.items()} == {"Idle": 0, "Idle (2)": 0, "ucb-greedy": 0}
    assert all(own.regret == pytest.approx(70) and own.paper_bound is None for own in found.values())


@pytest.mark.parametrize("asks", [False, True])
@pytest.mark.parametrize("parent", [bandits.CUCB, bandits.InterleavedUCB, bandits.Replanning])
def test_a_subclass_may_play_arms_of_its_own_choosing(parent, asks):
    class Last(parent):
        def choose(self, available):
            if asks:
                super().choose(available)
            return available[-1:]

    assert planning.simulate(PROBLEM, Last, 50, 2).plays["a2"] == 50
    with pytest.raises(planning.InputError, match="its own code"):
        planning.simulate(PROBLEM, Last(PROBLEM), exploration=1)


def test_a_learners_own_range_and_constants_shape_the_simulation():
    class Whole(bandits.CUCB):
        def __init__(self, problem):
            super().__init__(problem, bases=True)

    problem = planning.Blocking([9, -5], 1, k=2)
    assert planning.simulate(problem, Whole, 20, 1).regret == 0
    assert not planning.simulate(problem, bandits.Thompson(problem, reward_range=(-5, 9)), 20, 1).notes


def test_a_trained_learner_keeps_what_it_knows_and_is_left_unchanged():
    trained = bandits.Thompson(PROBLEM).replay([{"a0": 0, "a1": 0, "a2": 1}] * 3000)
    assert planning.simulate(PROBLEM, trained, 100, 3).plays == {"a0": 0, "a1": 0, "a2": 100}
    assert trained.round == 3000


def test_a_subclass_of_the_budgeted_learner_gets_its_costs():
    class Same(bandits.Budgeted):
        pass

    free = planning.Blocking([0.9, 0.5, 0.1], [1] * 3, k=2)
    found = planning.simulate(
        free, ["budgeted", Same], runs=2, costs=[0.9, 0.2, 0.5], budget=100, entry_price=1
    )
    assert found["Same"].curves["reward"] == pytest.approx(found["budgeted"].curves["reward"])
    assert not found.notes


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize(
    "policy",
    [
        Holding(np.random.default_rng(1)),
        Holding(np.random.RandomState(1)),
        Holding(random.Random(1)),
        Dice(random.Random(1).random),
        Global,
        lambda: Holding(np.random.default_rng(1)),
        lambda: Holding(SHARED),
        lambda seed: Holding(np.random.RandomState(seed)),
        lambda problem, horizon, seed: Holding(np.random.default_rng(1)),
        lambda problem: bandits.Uniform(problem),
        bandits.Uniform(PROBLEM).replay([{"a1": 1}]),
    ],
    ids=range(11),
)
def test_runs_are_independent_and_repeatable_wherever_a_policy_keeps_its_generator(policy):
    before = random.getstate(), SHARED.bit_generator.state
    first, second = (planning.simulate(PROBLEM, policy, 100, 6).curves["reward"] for _ in range(2))
    assert len({tuple(row) for row in first}) == 6
    assert np.array_equal(first, second)
    assert (random.getstate(), SHARED.bit_generator.state) == before


@pytest.mark.slow
def test_worker_processes_give_the_same_runs():
    generator = np.random.default_rng(0)

    class Local:
        def choose(self, available):
            return [generator.choice(available)]

        def observe(self, rewards):
            pass

    one, two = (planning.simulate(PROBLEM, Local, 1000, 20, jobs=jobs).curves["reward"] for jobs in (1, 2))
    assert np.array_equal(one, two) and len({tuple(row) for row in two}) == 20
