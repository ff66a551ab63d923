"""`planning.papers`, against the fast methods that run the same rules."""

import ast
import inspect

import numpy as np
import pytest

import planning
import reductions
from planning import papers
from planning.experiments.means import listed_mean
from planning.methods.registry import find_method
from planning.methods.request import Request


def exact_mean(problem, horizon, method):
    return listed_mean(Request.of(problem, horizon), find_method(method), 5000).value


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("family", ["blocking", "matroid", "matching", "knapsack"])
@pytest.mark.parametrize(
    ("rule", "name"), [(papers.oracle_greedy, "greedy"), (papers.greedy_per_round, "greedy-per-round")]
)
def test_the_greedy_rules_make_the_same_plays(rule, name, family):
    for seed in range(5):
        problem = planning.random_problem(family, seed)
        assert planning.plan(problem, 30, rule).schedule == planning.plan(problem, 30, name).schedule
        long_run = planning.plan(problem, method=name).value
        assert planning.plan(problem, method=rule).value == pytest.approx(long_run)


def test_oracle_greedy_breaks_ties_by_the_shorter_delay():
    problem = planning.Blocking([1, 1, 1, 2], [4, 2, 3, 5])
    expected = planning.plan(problem, 20, "greedy").schedule
    assert planning.plan(problem, 20, papers.oracle_greedy).schedule == expected


def test_oracle_greedy_has_the_same_exact_value_under_random_delays():
    problem = planning.random_problem("random-delays", 1, arms=3)
    result = planning.plan(problem, 9, papers.oracle_greedy)
    assert result.standard_error is None
    assert result.value == pytest.approx(planning.plan(problem, 9, "greedy").value, rel=1e-12)


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize("horizon", [None, 7])
@pytest.mark.parametrize(
    ("scheduler", "name", "family", "settings"),
    [
        (papers.interleaved_greedy, "interleaved-greedy", "matroid", {}),
        (papers.interleaved_submodular, "interleaved-submodular", "coverage", {}),
        (papers.randomize_then_interleave, "interleave", "concave", {}),
        (papers.randomize_then_interleave, "interleave", "ragged", {"k": 2, "start": "just_played"}),
    ],
)
def test_interleaving_has_the_same_exact_mean(scheduler, name, family, settings, horizon):
    for seed in range(3):
        problem = planning.random_problem(family, seed, arms=4, max_delay=4, **settings)
        assert exact_mean(problem, horizon, scheduler) == pytest.approx(exact_mean(problem, horizon, name))


@pytest.mark.slow
def test_independent_sampling_earns_its_closed_form():
    problem = reductions.tight("independent", 3)
    for method in (papers.independent_sampling, "independent"):
        value = planning.plan(problem, 30_000, method).value / 30_000
        assert value == pytest.approx(1 - (1 - 1 / 5) ** 3, abs=0.01)


@pytest.mark.parametrize("name", papers.__all__)
def test_each_is_short_and_uses_only_public_names(name):
    function = getattr(papers, name)
    (definition,) = ast.parse(inspect.getsource(function)).body
    assert definition.end_lineno - definition.body[0].end_lineno <= 30
    for node in ast.walk(ast.parse(inspect.getsource(inspect.getmodule(function)))):
        if isinstance(node, ast.ImportFrom):
            assert not node.module.startswith(("planning.", "relaxations.", "banditplan_base"))
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")


@pytest.mark.slow
def test_a_copy_with_one_line_changed_goes_to_a_study():
    source = inspect.getsource(papers.interleaved_greedy)
    names = dict(vars(inspect.getmodule(papers.interleaved_greedy)))
    exec(source.replace("rng.integers(problem.delays)", "np.zeros(problem.size, int)"), names)
    problem = planning.Blocking([1, 1, 1], [3, 3, 3])
    study = planning.ratios(lambda rng: problem, [names["interleaved_greedy"]], instances=1, jobs=1)
    assert study.rows[0]["ratio"] == pytest.approx(1 / 3)


def test_a_problem_outside_the_paper_is_refused():
    with pytest.raises(planning.InputError, match="recharging arms"):
        papers.randomize_then_interleave(planning.Blocking([1], [2]), 3, rng=np.random.default_rng(0))
    with pytest.raises(planning.InputError, match="give a horizon"):
        planning.plan(planning.Blocking([1] * 4, [97, 89, 83, 79]), method=papers.interleaved_greedy)
