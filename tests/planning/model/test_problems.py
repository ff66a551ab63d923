import math
import pickle
import random

import numpy as np
import pytest

import planning
from banditplan_base.errors import InputError
from planning.files.instances import from_dict
from tests import brute, cases


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: planning.Blocking([1, math.nan], [1, 1]), "arm 'a1': the reward is nan"),
        (lambda: planning.Blocking([1], [2.5]), "arm 'a0': the delay is 2.5"),
        (lambda: planning.Blocking([1], np.array([0])), "arm 'a0': the delay is 0"),
        (lambda: planning.Blocking([1, 2], [1]), "1 delays for 2 arms"),
        (lambda: planning.Blocking([], []), "no arms"),
        (lambda: planning.Blocking([1], [{1: 0.5, 2: 0.4}], names=["x"]), "arm 'x'.*sum to 0.9"),
        (lambda: planning.Blocking([1, 1], [1, 1], names=["x", "x"]), "both named 'x'"),
        (
            lambda: planning.Blocking([1], [1], planning.Partition([([0], 1), ([0], 1)])),
            "'a0' is in groups 1 and 2",
        ),
        (lambda: planning.Blocking([1], [1], planning.Knapsack([-1], 1)), "weight of arm 'a0' is -1"),
        (lambda: planning.Coverage([["u"]], {"u": -1}), "weight of item 'u' is -1"),
        (lambda: planning.Recharging([[1], []]), "arm 'a1'"),
        (lambda: planning.Recharging([[1]], start="tired"), "just_played"),
    ],
)
def test_bad_problems_are_refused_by_name(build, words):
    with pytest.raises(InputError, match=words):
        build()


def test_a_problem_cannot_be_changed():
    rewards, about = np.array([1.0, 2.0]), {"notes": [1]}
    problem = planning.Blocking(rewards, [1, 2], about=about)
    rewards[0] = about["notes"][0] = problem.about["notes"][0] = 9
    for own in (problem, pickle.loads(pickle.dumps(problem))):
        assert own == planning.Blocking([1, 2], [1, 2], about={"notes": [1]})
        with pytest.raises(AttributeError):
            own.rewards = rewards
        with pytest.raises(ValueError, match="read-only"):
            own.delays[0] = 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "rested", "just_played", "coverage"])
def test_the_evaluator_agrees_with_a_replay_on_random_schedules(kind):
    rng, feasible = random.Random(0), 0
    for seed in range(300):
        data, cyclic = cases.instance(seed, kind, rng.choice(cases.CONSTRAINTS)), seed % 2
        schedule = [
            rng.sample(["a0", "a1", "a2", "a3"], rng.choice([0, 1, 1, 2])) for _ in range(rng.randint(1, 4))
        ]
        try:
            brute.replay(data, schedule * (1 + 4 * cyclic))
        except ValueError:
            with pytest.raises(planning.InfeasibleError):
                planning.evaluate(from_dict(data), schedule, cyclic=cyclic)
        else:
            feasible += 1
            assert planning.evaluate(from_dict(data), schedule, cyclic=cyclic) == pytest.approx(
                brute.replay(data, schedule, cyclic)
            )
    assert feasible > 50


def test_the_axiom_checks_pass_true_cases_and_return_real_counterexamples():
    assert planning.check_submodular(planning.example("adverts").function, 5) is None
    assert planning.check_matroid(lambda arms: len(arms) <= 2, 6) is None
    one, other = planning.check_submodular(lambda arms: len(arms) ** 2, 4).sets
    assert len(one) ** 2 + len(other) ** 2 < len(one | other) ** 2 + len(one & other) ** 2
    assert planning.check_submodular(lambda arms: len(arms) * (4 - len(arms)), 4).axiom == "monotone"
    matching = planning.Matching([(0, 1), (1, 2), (2, 3)])
    assert planning.check_matroid(matching.feasible, 3).sets == ({1}, {0, 2})
    assert planning.check_matroid(lambda arms: arms != {1}, 3).axiom == "hereditary"
