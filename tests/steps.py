"""Runs a few of the engine's steps on their own."""

from functools import partial

from planning.methods.engine.loop import Recipe, run
from planning.methods.engine.shares import Line


def _hasty(make):
    step = make()
    step.first = 0.01
    return step


def in_turn(task, *steps, work=5.0):
    """One slice of each, in order."""
    return run(task, Recipe(tuple(Line(partial(_hasty, step), work) for step in steps), (), 0))


def together(task, *steps, budget=1.0):
    return run(task, Recipe((), tuple(map(Line, steps)), budget))
