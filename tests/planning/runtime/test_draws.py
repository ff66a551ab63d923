"""The outcomes that are listed, against closed forms and against NumPy's own draws."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest

from planning.runtime.draws import Draws
from planning.runtime.listing import outcomes
from planning.runtime.user_code import NotListedError


def shuffled(rng):
    rng.shuffle(items := list("abc"))
    return tuple(items)


def law(function):
    found = Counter()
    for chance, result in outcomes(function, 1000):
        found[result] += chance
    return found


DISCRETE = {
    "integers": lambda rng: tuple(rng.integers([1, 2], [3, 4], endpoint=True).tolist()),
    "dependent": lambda rng: int(rng.integers(1 + rng.integers(3))),
    "weighted": lambda rng: tuple(rng.choice([5, 6, 7, 8], 2, replace=False, p=[0.5, 0.3, 0.2, 0]).tolist()),
    "repeated": lambda rng: tuple(rng.choice(3, 2).tolist()),
    "permutation": lambda rng: tuple(rng.permutation(3).tolist()),
    "shuffle": shuffled,
    "binomial": lambda rng: tuple(rng.binomial([1, 3], 0.3).tolist()),
}


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("function", DISCRETE.values(), ids=DISCRETE)
def test_the_listed_chances_are_numpys(function):
    rng, listed = np.random.default_rng(0), law(function)
    seen = Counter(function(rng) for _ in range(5000))
    assert math.fsum(listed.values()) == pytest.approx(1) and seen.keys() <= listed.keys()
    assert all(
        abs(seen[key] / 5000 - chance) < 4 * math.sqrt(chance / 5000) for key, chance in listed.items()
    )


def test_every_order_is_listed_once():
    assert law(shuffled) == pytest.approx(dict.fromkeys(itertools.permutations("abc"), 1 / 6))


def until_one(rng):
    while not rng.integers(2):
        pass


@pytest.mark.parametrize(
    "function",
    [
        lambda rng: rng.random() < 0.5,
        lambda rng: rng.normal() < 0,
        lambda rng: rng.spawn(1)[0].integers(2),
        lambda rng: np.random.default_rng(rng.integers(2**32)).integers(2),
        lambda rng, other=random.Random(0): other.random(),  # noqa: B008
        until_one,
    ],
)
def test_what_cannot_be_listed_is_not(function):
    with pytest.raises(NotListedError):
        outcomes(function, 1000)


@pytest.mark.parametrize(
    "call",
    [
        lambda rng: rng.integers(5),
        lambda rng: rng.integers(1, [3, 4], (3, 2), np.int32),
        lambda rng: rng.integers(3, size=0),
        lambda rng: rng.random(),
        lambda rng: rng.uniform([0, 1], 3),
        lambda rng: rng.choice(["a", "b"]),
        lambda rng: rng.choice(np.eye(3), 2),
        lambda rng: rng.choice(4, (2, 2), replace=False),
        lambda rng: rng.permutation(np.ones((2, 3)), axis=1),
        lambda rng: rng.permutation([]),
        lambda rng: rng.permutation(0),
    ],
)
def test_draws_have_numpys_shapes_and_types(call):
    ours, theirs = call(Draws(0)), call(np.random.default_rng(0))
    assert type(ours) is type(theirs)
    assert (np.shape(ours), np.asarray(ours).dtype) == (np.shape(theirs), np.asarray(theirs).dtype)


def test_an_uneven_tree_is_listed_by_its_count_of_outcomes():
    def first_one(rng):
        return next((toss for toss in range(20) if rng.integers(2)), 20)

    assert law(first_one) == {**{toss: 0.5 ** (toss + 1) for toss in range(20)}, 20: 0.5**20}


def test_another_threads_use_of_a_global_generator_is_not_blamed_on_the_function():
    calls = itertools.count()

    def function(rng):
        if next(calls) == 2:
            random.random()
        return int(rng.integers(2))

    assert outcomes(function, 10) == [(0.5, 0), (0.5, 1)]
