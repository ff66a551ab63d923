"""The three routines meet their theorems against brute force."""

import math
import random

import numpy as np
import pytest
from scipy.optimize import minimize

import planning
from banditplan_base.errors import InputError
from planning import bandits
from planning.bandits.learners.bonuses import kl_bonus
from planning.model.constraints import CONSTRAINTS
from tests import brute, cases


def settings_for(seed):
    rng, names = random.Random(seed), [f"a{i}" for i in range(6)]
    rule = cases.constraint(rng, ["graphic", "linear", "partition", "at_most"][seed % 4], names)
    matroid = CONSTRAINTS[rule["type"]].from_file(rule, {name: i for i, name in enumerate(names)})
    sets = [s for s in brute.subsets(range(6)) if brute.allowed(rule, [names[i] for i in s])]

    def bonus(scale):
        widths = [rng.uniform(0.01, 1) * scale for _ in names]
        return lambda arms: math.sqrt(sum(widths[arm] for arm in arms))

    return np.random.default_rng(seed), matroid, sets, [s for s in sets if len(s) == len(sets[-1])], bonus


@pytest.mark.slow
def test_local_search_and_greedy():
    for seed in range(150):
        rng, matroid, sets, bases, make_bonus = settings_for(seed)
        linear, bonus = rng.uniform(-1, 1 - seed % 3 / 2, 6), make_bonus(10.0 ** -(seed % 5))
        for found, kappa, family in (
            (bandits.local_search(linear, bonus, matroid, 0.1), 2.2, sets),
            (bandits.greedy_basis(linear, bonus, matroid), 2, bases),
        ):
            assert tuple(found) in family
            assert (
                linear[found].sum() + kappa * bonus(found)
                >= max(linear[list(s)].sum() + bonus(s) for s in family) - 1e-12
            )


@pytest.mark.sampled(every=2)
@pytest.mark.parametrize("use_bases", [False, True])
def test_the_ratio_binary_search(use_bases):
    for seed in range(100):
        rng, matroid, sets, bases, make_bonus = settings_for(seed)
        costs, rewards, entry = rng.random(6), rng.random(6), seed % 3 / 2
        f1, f2, kappa = make_bonus(10.0 ** -(seed % 7)), make_bonus(0.001), 2 if use_bases else 2.2
        family = [list(s) for s in (bases if use_bases else sets) if s]
        if family:
            least = min(max(0, entry + costs[s].sum() - f1(s)) / (rewards[s].sum() + f2(s)) for s in family)
            s = bandits.minimise_ratio(costs, f1, rewards, f2, matroid, entry_price=entry, bases=use_bases)
            assert s in family
            assert (entry + costs[s].sum() - (kappa + 0.1) * f1(s)) / (
                rewards[s].sum() + kappa * f2(s)
            ) <= least + 1e-12


def test_a_bonus_of_zero_is_refused_rather_than_looping():
    with pytest.raises(InputError, match="positive"):
        bandits.minimise_ratio([1], lambda _: 0, [1], len, planning.AtMost(1))


@pytest.mark.slow
def test_the_kl_bonus_solves_its_convex_program():
    rng = np.random.default_rng(0)
    for _ in range(40):
        samples, means, level = rng.integers(1, 300, 3), rng.uniform(-0.95, 0.95, 3), rng.uniform(0.5, 10)
        p, data = (1 + means) / 2, np.append(level, np.column_stack([samples, means]))
        room = {
            "type": "ineq",
            "fun": lambda q, p=p, n=samples, c=level: (
                c - n @ (p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q)))
            ),
        }
        best = minimize(
            lambda q: -q.sum(), p + 1e-3, bounds=[(x, 1 - 1e-9) for x in p], constraints=room, tol=1e-12
        )
        expected = 2 * (best.x - p).sum() + np.sum(1.0 / samples**2)
        assert kl_bonus(None, None, range(3), data, 3) == pytest.approx(expected, rel=1e-4)
