"""However a function uses `rng`, its mean is exact and right, or is sampled with an interval that holds."""

import copy
import dataclasses
import os
import pickle
import random

import numpy as np
import pytest

import planning
import reductions
from planning.runtime.draws import Draws
from planning.runtime.listing import outcomes
from planning.runtime.user_code import NotListedError

REWARDS = [1.0, 4.0, 10.0]
PROBLEM = planning.Blocking(REWARDS, [1, 1, 1])


def with_copied_state(rng):
    other = np.random.PCG64()
    other.state = rng.bit_generator.state
    return np.random.Generator(other)


def with_restored_state(rng):
    state = rng.bit_generator.state
    other = np.random.default_rng(rng.bit_generator.random_raw())
    rng.bit_generator.state = state
    return other


def through_global(rng):
    np.random.seed(rng.integers(2**31))
    return np.random.default_rng(np.random.randint(2**31))


#: Each makes a generator from another. A draw from the new one is as fair as a draw from the old.
DERIVATIONS = {
    "same": lambda rng: rng,
    "wrapped": np.random.default_rng,
    "copied": copy.copy,
    "deep-copied": copy.deepcopy,
    "pickled": lambda rng: pickle.loads(pickle.dumps(rng)),
    "spawned": lambda rng: rng.spawn(1)[0],
    "jumped": lambda rng: np.random.Generator(rng.bit_generator.jumped()),
    "from its seeds": lambda rng: np.random.default_rng(rng.bit_generator.seed_seq.generate_state(4)),
    "copied state": with_copied_state,
    "restored state": with_restored_state,
    "reseeded": lambda rng: np.random.default_rng(rng.integers(2**40)),
    "seeding the global": through_global,
    "global": lambda rng: np.random.default_rng(np.random.randint(2**31)),
    "Python's global": lambda rng: np.random.default_rng(random.getrandbits(64)),
}
#: Each draws an arm, and comes with the arms' probabilities.
DRAWS = [
    (lambda rng: rng.integers(3), [1 / 3, 1 / 3, 1 / 3]),
    (lambda rng: rng.choice(3, p=[0.9, 0.05, 0.05]), [0.9, 0.05, 0.05]),
    (lambda rng: rng.permutation(3)[1], [1 / 3, 1 / 3, 1 / 3]),
    (lambda rng: rng.binomial(2, 0.1), [0.81, 0.18, 0.01]),
    (lambda rng: 2 * (rng.random() < 0.25), [0.75, 0, 0.25]),
]


def study_of(scheduler, problem=PROBLEM, horizon=1, **options):
    return planning.ratios(lambda rng: problem, [scheduler], instances=1, horizon=horizon, jobs=1, **options)


@pytest.mark.sampled(every=8)
@pytest.mark.parametrize("seed", range(160))
def test_a_mean_is_exact_and_right_or_has_an_interval_that_holds(seed):
    choices = random.Random(seed)
    names = choices.choices(list(DERIVATIONS), k=choices.randint(0, 3))
    draw, chances = choices.choice(DRAWS)
    # One branch may draw from rng itself, so that only some of the paths use another generator.
    direct_chance = choices.choice([0, 0.5, 0.95])

    def scheduler(problem, *, rng):
        if not (direct_chance and rng.binomial(1, direct_chance)):
            rng.integers(2)
            for name in names:
                rng = DERIVATIONS[name](rng)
        return [[int(draw(rng))]]

    study = study_of(scheduler, draws=200, seed=seed)
    (row,) = study.rows
    truth = np.dot(chances, REWARDS) / max(REWARDS)
    if row["basis"] == "exact mean":
        assert row["ratio"] == pytest.approx(truth), names
    else:
        assert row["basis"] == "sampled mean" and "cannot be found exactly, as" in study.notes[0]
        # Each interval is wrong with a probability of at most 5%, and in practice of far less.
        assert row["ratio_low"] <= truth <= row["ratio_high"], names
    if set(names) <= {"same", "wrapped"} and draw is not DRAWS[-1][0]:
        assert row["basis"] == "exact mean"


@pytest.mark.parametrize("name", sorted(DERIVATIONS.keys() - {"same", "wrapped"}))
def test_prove_refuses_a_scheduler_whose_draws_it_cannot_follow(name):
    def scheduler(problem, *, rng):
        return [[int(DERIVATIONS[name](rng).integers(problem.size))]]

    with pytest.raises(planning.InputError, match="cannot be found exactly, as it"):
        reductions.prove(scheduler, 2, 1, rewards=[2, 7], jobs=1)


@pytest.mark.slow
def test_a_policy_that_draws_from_a_copy_is_simulated_over_many_generators():
    def policy(problem, state, rng):
        return int(copy.deepcopy(rng).integers(3))

    result = planning.plan(PROBLEM, 4, policy)
    assert 0 < abs(result.value - 20) < 4 * result.standard_error < 3
    assert any("copies or spawns rng" in note for note in result.notes)


def test_numpys_own_generator_shows_a_list_to_be_false_whatever_the_cause():
    def other_results(rng):
        return int(rng.integers(2 if isinstance(rng, Draws) else 3))

    def other_chances(rng):
        return int(rng.binomial(1, 0.5 if isinstance(rng, Draws) else 0.85))

    with pytest.raises(NotListedError, match="a result that was not listed"):
        outcomes(other_results, 10)
    with pytest.raises(NotListedError, match="do not fit the chances"):
        outcomes(other_chances, 10)
    with pytest.raises(NotListedError):
        outcomes(lambda rng: os.urandom(1)[0] % 2, 10)


def test_a_true_list_passes_the_test():
    rng = np.random.default_rng(5)
    for size in (2, 3, 10, 40):
        for _ in range(10):
            chances = rng.dirichlet(np.full(size, 0.3))
            listed = outcomes(lambda rng, chances=chances: int(rng.choice(len(chances), p=chances)), 10**30)
            assert [chance for chance, _ in listed] == pytest.approx(chances[chances > 0])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.choice(2**40, 3, replace=False),
        lambda rng: rng.integers(2, size=10**12),
        lambda rng: rng.random(10**12),
    ],
)
def test_a_huge_draw_is_given_up_at_no_cost(draw):
    with pytest.raises(NotListedError):
        outcomes(draw, 1000)


def test_a_function_that_catches_everything_still_finishes():
    def stubborn(rng):
        while True:
            try:
                return rng.random() < 0.5
            except BaseException:
                continue

    with pytest.raises(NotListedError, match="continuous"):
        outcomes(stubborn, 10)


def test_another_global_bit_generator_works():
    def scheduler(problem, *, rng):
        return [[int(rng.integers(3))]]

    original = np.random.get_bit_generator()
    np.random.set_bit_generator(np.random.PCG64(1))
    try:
        (exact,) = study_of(scheduler).rows
        (sampled,) = study_of(lambda problem: [[np.random.randint(3)]]).rows
    finally:
        np.random.set_bit_generator(original)
    assert (exact["basis"], exact["value"]) == ("exact mean", pytest.approx(5))
    assert sampled["basis"] == "sampled mean"


@pytest.mark.parametrize("source", ["global", "held", "fresh", "seed"])
def test_prove_refuses_a_bound_that_draws_at_random(source):
    held = random.Random(0)

    def bound(problem, horizon):
        noise = {"global": random.random, "held": held.random, "fresh": random.Random().random}[source]
        return float(problem.rewards.max()) + noise()

    def seeded_bound(problem, horizon, seed):
        return float(problem.rewards.max()) + seed % 2

    with pytest.raises(planning.InputError, match="is random"):
        reductions.prove(
            None, 2, 2, bound=seeded_bound if source == "seed" else bound, rewards=[1, 2], jobs=1
        )


RANDOM_DELAYS = planning.Blocking([8, 3, 5], [{2: 0.5, 4: 0.5}, 1, {1: 0.25, 3: 0.75}])


class OnlyTheQuickArm:
    def step(self, free):
        return ["a1"]

    def reset(self):
        pass


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_the_value_that_a_result_states_is_ignored(method, horizon):
    def boastful(problem, horizon):
        return dataclasses.replace(planning.plan(problem, horizon, method), value=1.0)

    result = planning.plan(RANDOM_DELAYS, horizon, boastful)
    assert result.standard_error is None
    assert result.value == pytest.approx(planning.plan(RANDOM_DELAYS, horizon, method).value, rel=1e-7)


def test_a_policy_that_was_put_into_a_result_is_simulated():
    def swapped(problem, horizon):
        return dataclasses.replace(planning.plan(problem, horizon, "greedy"), policy=OnlyTheQuickArm())

    assert planning.plan(RANDOM_DELAYS, 5, swapped).value == 15


def test_a_result_that_holds_only_a_value_earns_nothing():
    def empty(problem, horizon):
        return dataclasses.replace(planning.plan(problem, horizon, "greedy"), rounds=None)

    (row,) = study_of(empty).rows
    assert row["ratio"] is None and row["error"]
    with pytest.raises(planning.InputError, match="without a schedule"):
        reductions.prove(empty, 2, 2, rewards=[1, 2], jobs=1)


class OnlyOneArm(OnlyTheQuickArm):
    def __init__(self, name):
        self.name = name

    def step(self, free):
        return [self.name] if self.name in free else []


@pytest.mark.slow
def test_a_scheduler_that_draws_its_policy_is_judged_on_the_mean():
    problem = planning.Blocking([9, 1, 0], [1, 1, {1: 0.5, 2: 0.5}])

    def scheduler(problem, horizon, seed):
        return dataclasses.replace(
            planning.plan(problem, horizon, "greedy"), policy=OnlyOneArm(f"a{seed % 2}")
        )

    (row,) = study_of(scheduler, problem, horizon=300, draws=8).rows
    assert row["basis"] == "sampled mean" and row["ratio_low"] <= 5 / 9 <= row["ratio_high"]
