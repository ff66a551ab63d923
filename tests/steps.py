"""Runs a method, or a few of the engine's steps, on their own."""

from functools import partial

from planning.engine.loop import Recipe, run_recipe
from planning.engine.recipes import run_method
from planning.engine.work_sharing import RecipeStep
from planning.methods.bounding import BOUNDS
from planning.methods.planner import to_result
from planning.methods.request import Request
from planning.model.features import refusal_reason
from planning.model.problems import instance_of
from planning.model.result import Bound
from planning.model.solver_protocol import Task


def listed(problem, *settings, **named):
    """A task on the arms as they are listed, so that its answers need no mapping back."""
    return Task(instance_of(problem), *settings, **named)


def result_of(method, problem, *settings, **named):
    """As `plan`, with any setting of a task."""
    task = Request.of(problem, *settings, **named)
    return to_result(task, method, run_method(task, method))


def bounds_for(problem, horizon):
    """The names of the bounds that apply."""
    return [
        name
        for name, own in BOUNDS.items()
        if not refusal_reason(instance_of(problem), horizon, own.supports, own.needs)
    ]


def claims_of(bound, horizon):
    """The JSON of a bound on a `listed` task."""
    certificate = bound.certificate and bound.certificate.to_dict()
    return Bound(bound.value, bound.method, horizon, certificate, notes=bound.notes).to_dict()


def _hasty(make):
    step = make()
    step.first_work = 0.01
    return step


def in_turn(task, *steps, work=5.0):
    """One slice of each, in order."""
    return run_recipe(task, Recipe(tuple(RecipeStep(partial(_hasty, step), work) for step in steps), (), 0))


def together(task, *steps, budget=1.0):
    return run_recipe(task, Recipe((), tuple(map(RecipeStep, steps)), budget))
