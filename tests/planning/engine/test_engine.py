"""The loop, tried with steps whose work and findings are made up."""

import itertools
import random
import re
import threading
import time
from functools import partial

import numpy as np
import pytest

import planning
from planning.engine.best import BestKnown, Findings, candidates
from planning.engine.loop import Recipe, run_recipe
from planning.engine.step import Slice, Step
from planning.engine.work_sharing import RecipeStep
from planning.model.certificate import DualBound
from planning.model.schedule import Schedule
from planning.runtime.clock import WORK_UNIT_NS, Clock
from tests.steps import listed, together

PROBLEM = planning.random_problem("blocking-long")


class Scripted(Step):
    """Lowers the bound by `gain` a slice, and takes a real time that has nothing to do with its work."""

    def __init__(self, name, seen, *, gain=0.0, size=0.1, pause=lambda: 0):
        super().__init__()
        self.name, self.seen, self.gain, self.size, self.pause = name, seen, gain, size, pause

    def next_slice(self, best):
        return Slice(self.size, self.size)

    def run(self, task, best, work):
        time.sleep(self.pause())
        task.clock.count(WORK_UNIT_NS * work)
        self.seen[self.name, self.slices_run] = best.bound.value
        return Findings(bound=best.bound.lowered(best.bound.value * (1 - self.gain), self.name))


def history(seed, clock=None, budget=1.0):
    seen, pause = {}, partial(random.Random(seed).uniform, 0, 0.004)
    settings = (("a", 1e-4, 0.07), ("b", 3e-4, 0.11), ("c", 0, 0.05))
    steps = [
        partial(Scripted, name, seen, gain=gain, size=size, pause=pause) for name, gain, size in settings
    ]
    together(listed(PROBLEM, clock=clock or Clock()), *steps, budget=budget)
    return seen


def test_what_each_slice_sees_does_not_depend_on_the_threads_timing():
    first = history(0)
    assert len(first) > 15
    assert all(history(seed) == first for seed in range(1, 5))


def test_a_time_limit_only_says_where_the_same_sequence_stops():
    fixed, short, long = (history(0, Clock(limit), budget=0.3) for limit in (None, 0.3, 0.8))
    assert len(fixed) < len(long)
    for one, other in itertools.combinations((fixed, short, long), 2):
        assert one.items() <= other.items() or other.items() <= one.items()


def test_a_step_with_a_greater_share_gets_more_work_and_the_budget_holds():
    seen, shares = {}, {"favoured": 3, "x": 1, "y": 1, "z": 1}
    steps = tuple(RecipeStep(partial(Scripted, name, seen), share) for name, share in shares.items())
    run_recipe(listed(PROBLEM), Recipe((), steps, budget=3))
    slices = [name for name, _ in seen]
    assert slices.count("favoured") > 2 * max(map(slices.count, "xyz"))
    assert 0.1 * len(slices) <= 2 * 3 * 1.4  # two threads, and the most that an open gap adds


def test_two_steps_that_may_fill_the_memory_never_run_at_once():
    lock, ran = threading.Lock(), {}

    class MemoryIntensive(Scripted):
        memory_intensive = True

        def run(self, task, best, work):
            assert lock.acquire(blocking=False)
            try:
                return super().run(task, best, work)
            finally:
                lock.release()

    together(listed(PROBLEM), *(partial(MemoryIntensive, name, ran, pause=lambda: 0.003) for name in "ab"))
    assert {name for name, _ in ran} == {"a", "b"}


def test_a_steps_error_reaches_the_caller_and_stops_the_other_thread():
    class Endless(Scripted):
        def run(self, task, best, work):
            while not task.clock.expired:
                task.clock.count(1e6)
            return Findings()

    with pytest.raises(ZeroDivisionError):
        together(listed(PROBLEM), partial(Endless, "a", {}), partial(Scripted, "b", {}, pause=lambda: 1 / 0))


@pytest.mark.parametrize(("bound", "max_period", "length"), [(2, None, 1), (2, 50, 50), (1.00002, None, 50)])
def test_a_much_longer_cycle_must_earn_visibly_more_unless_it_is_optimal_or_allowed(
    bound, max_period, length
):
    task = listed(planning.Blocking([1, 1.001], [1, 50]), max_period=max_period)
    found = Findings([Schedule.of([[1]] + [[0]] * 49), Schedule.of([[0]] * 3)])
    best = BestKnown.initial(task, DualBound(bound, "given", None, np.zeros(2), np.zeros(2))).updated(
        found, candidates(task, found, "given")
    )
    assert (best.chosen.length, best.highest.length) == (length, 50)


@pytest.mark.slow
def test_verbose_shows_each_improvement_and_progress_the_gap(cli):
    planning.write(problem := planning.random_problem("blocking", 1, arms=30, k=2, min_delay=5), "arms.json")
    shown = cli("plan", "arms.json", "-T", 12, "--verbose", "--json")
    lines = re.findall(r"([\d.]+) s  (.+?) +value (\S+) +bound (\S+) +gap (\S+)%", shown.err)
    seconds, values, bounds = ([float(line[j]) for line in lines] for j in (0, 2, 3))
    assert len(lines) > 2 and lines[0][1] == "greedy"
    assert (seconds, values, bounds) == (sorted(seconds), sorted(values), sorted(bounds, reverse=True))
    assert (values[-1], bounds[-1]) == pytest.approx((shown.json["value"], shown.json["bound"]))
    assert "bound" in cli("bound", "arms.json", "-T", 12, "-v").err
    messages = []
    planning.plan(problem, 12, progress=messages.append)
    assert any(re.search(r"; gap [\d.]+%$", message) for message in messages)
