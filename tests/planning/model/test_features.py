"""Features are opt-in, so one that is invented here is handled by nothing."""

import pickle
import re
from pathlib import Path

import pytest

import planning
from planning import Blocking, Quota
from planning.bandits.simulator.policies import POLICIES
from planning.engine import recipes
from planning.engine.searches.schedulers import GivenSchedule
from planning.engine.step import Step
from planning.engine.work_sharing import RecipeStep
from planning.exact.ilp.formulation import rounds_are_interchangeable
from planning.exact.states.sizing import useful_arms
from planning.methods import bounding
from planning.methods.registry import METHODS
from planning.model import features
from planning.model.schedule import Schedule
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.numbers import OutOfReachError
from planning.relaxation.long_run import is_long_horizon
from tests.steps import listed

NAMES = ["kiln", "loom", "press"]
WINDOW = [Quota([0], window=4, at_least=1)]
MAKERS = {
    "blocking": lambda: Blocking([0.9, 0.5, 0.2], [3, 2, 1], names=NAMES),
    "no delays": lambda: Blocking([0.9, 0.5, 0.2], 1, names=NAMES),
    "random": lambda: Blocking([0.9, 0.5, 0.2], [{1: 0.5, 3: 0.5}, 2, 1], names=NAMES),
    "recharging": lambda: planning.Recharging([[0, 0.9], [0.1, 0.2, 0.7], [0.2]], names=NAMES),
    "welfare": lambda: planning.Welfare(planning.Coverage(["ab", "bc", "c"]), [3, 2, 1], names=NAMES),
    "quotas": lambda: Blocking([0.9, 0.5, 0.2], [3, 2, 1], names=NAMES, quotas=WINDOW),
    "recharging under quotas": lambda: MAKERS["recharging"]().replace(quotas=WINDOW),
}
REFUSED = "needs a problem without a kiln"


@pytest.fixture
def invent():
    """From then on, a problem that is built with an arm of that name has a feature of its own."""
    kiln = features.Feature("a kiln", lambda instance: "kiln" in instance.names)
    known = features.FEATURES.copy()
    yield lambda: features.FEATURES.append(kiln)
    features.FEATURES[:] = known


def lines_in(item):
    if isinstance(item, RecipeStep):
        return [item]
    return [line for own in item for line in lines_in(own)] if isinstance(item, tuple) else []


def every_step():
    entries = lines_in((*vars(recipes).values(), *vars(bounding).values()))
    return [*(entry.make_step() for entry in entries), GivenSchedule(Schedule.of([[]]))]


def concrete(kind):
    own = {kind} if kind.__module__.startswith("planning.") and not kind.__subclasses__() else set()
    return own.union(*map(concrete, kind.__subclasses__()))


def test_no_step_of_any_recipe_applies(invent):
    def applying():
        tasks = [listed(make(), horizon) for make in MAKERS.values() for horizon in (None, 6)]
        return [step for step in steps if any(map(step.applies, tasks))]

    steps = every_step()
    assert concrete(Step) <= set(map(type, steps)) and applying() == steps
    invent()
    assert applying() == []


def test_no_shortcut_for_stationary_instances_is_taken(invent):
    def shortcuts():
        dominated = listed(Blocking([0.9, 0.5, 0.2], 1, names=NAMES))
        one_play_each = listed(Blocking([0.9, 0.5, 0.2], 9, names=NAMES))
        return {
            "stationary": dominated.instance.stationary,
            "drops dominated arms": len(useful_arms(dominated.instance)) < 3,
            "sorts the rounds": rounds_are_interchangeable(one_play_each.instance, 6),
            "borrows the long run's bound": is_long_horizon(listed(MAKERS["blocking"](), 10_000)),
            "meets the need of steps": features.STATIONARY.holds(dominated.instance, 6),
        }

    assert all(shortcuts().values())
    invent()
    assert not any(shortcuts().values())


def test_the_manual_lists_every_step_by_its_label():
    page = (Path(__file__).parents[3] / "docs" / "reference" / "engine.md").read_text(encoding="utf-8")
    section = page.partition("## The steps")[2].partition("\n## ")[0]
    listed_labels = set(re.findall(r"(?m)^\| `([^`]+)` \|", section))
    assert listed_labels == {step.label for step in every_step()}


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("kind", MAKERS)
def test_every_method_and_bound_refuses(invent, kind, horizon):
    invent()
    problem = MAKERS[kind]()
    for method in (*METHODS, recipes.DECIDE, lambda: [[]] * 6):
        with pytest.raises(planning.InputError, match=REFUSED if kind == "blocking" else "needs"):
            planning.plan(problem, horizon, method)
    for name in bounding.BOUNDS:
        with pytest.raises(planning.InputError, match=REFUSED if kind == "blocking" else "needs"):
            planning.upper_bound(problem, horizon, name)


def test_every_learner_refuses(invent):
    invent()
    for name, learner in POLICIES.items():
        problem = MAKERS["recharging" if name == "explore-then-commit" else "no delays"]()
        with pytest.raises(planning.InputError, match=REFUSED):
            learner(problem, 6)
        with pytest.raises(planning.InputError, match=REFUSED):
            planning.simulate(problem, name, 6, 1, jobs=1)


@pytest.mark.pulp
def test_the_ilp_and_the_evaluator_refuse(invent, tmp_path):
    invent()
    problem = MAKERS["blocking"]()
    for call in (
        lambda: planning.export_ilp(problem, tmp_path / "model.lp", 6),
        lambda: planning.OpenModel(problem, 6),
        lambda: planning.OpenModel(problem, period=6),
        lambda: planning.evaluate(problem, [["loom"]]),
        lambda: planning.evaluate(problem, [["press"]], cyclic=True),
    ):
        with pytest.raises(planning.InputError, match=REFUSED):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", MAKERS)
def test_the_checker_proves_no_bound(invent, kind):
    result, bound = planning.plan(MAKERS[kind](), 6), planning.upper_bound(MAKERS[kind](), 6, "lp")
    assert planning.check(MAKERS[kind](), bound.to_dict()).proof == "verified"
    invent()
    with pytest.raises(OutOfReachError):
        proved_bound(MAKERS[kind](), 6, bound.certificate)
    for claims in (result.to_dict(), bound.to_dict()):
        with pytest.raises(planning.InputError, match="needs"):
            planning.check(MAKERS[kind](), claims)


def test_the_checker_proves_no_conflict(invent):
    def crowded():
        return MAKERS["blocking"]().replace(quotas=[Quota([0], window=2, at_least=1)])

    claims = planning.plan(crowded(), 6).to_dict()
    assert (claims["status"], planning.check(crowded(), claims).proof) == ("infeasible", "verified")
    invent()
    assert planning.check(crowded(), claims).proof == "none"


def test_a_method_supports_the_same_features_on_a_worker():
    method = planning.custom_method(lambda problem: [[]])
    assert pickle.loads(pickle.dumps(method.supports)) == method.supports
