"""Dense pinwheels that share their tasks: each task needs a machine and a worker in the same round.

As in the pinwheel reduction, a task is a blocking arm of reward 1 whose delay is its period. It is also an
edge from its machine to its worker, and a round plays a matching. The planted tasks of each machine, and of
each worker, form a dense pinwheel. So the planted schedule keeps every machine busy in every round, and no
schedule can earn more.

A *residue class* is the set of rounds t with t mod period = residue.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from planning.model.constraints import Matching
from planning.model.problems import Blocking
from reductions.hardness.hidden.decoys import checked_decoys, spread_evenly, with_answer
from reductions.hardness.seeding import seeded_rng
from reductions.hardness.target import RewardTarget

#: Every period divides this number. Periods with different prime factors are what makes tasks collide.
_CYCLE = 60
_PRIMES = (2, 3, 5)
#: Over a single cycle, tasks have so much room to run late that solvers come close to the optimum.
_HORIZON = 3 * _CYCLE
#: A machine's rounds are split until it has at least this many tasks. With ten, CP-SAT finds the residues
#: of 90 machines in seconds, if its model demands that every round be filled.
_TASKS_PER_MACHINE = 16
#: The class to split next has the least period after each is multiplied by a random factor from 1 to this.
_ORDER_NOISE = 4
_MOST_MACHINES = 500
_MOST_DECOYS = 10


class _Task(NamedTuple):
    machine: int
    worker: int
    period: int
    #: The first round of a planted task, from 0. It is None for a decoy.
    residue: int | None


def _split_rounds(rng: "np.random.Generator") -> list[tuple[int, int]]:
    """A random partition of the rounds into residue classes, each as its period and its residue."""
    classes = [(1, 0)]
    while len(classes) < _TASKS_PER_MACHINE:
        splittable = [(period, residue) for period, residue in classes if period < _CYCLE]
        period, residue = min(splittable, key=lambda chosen: chosen[0] * rng.uniform(1, _ORDER_NOISE))
        parts = int(rng.choice([prime for prime in _PRIMES if _CYCLE % (period * prime) == 0]))
        classes.remove((period, residue))
        classes += [(period * parts, residue + period * part) for part in range(parts)]
    return classes


def _planted_tasks(size: int, rng: "np.random.Generator") -> list[_Task]:
    """Split the rounds of each machine and worker, and pair those that have the same class at random."""
    owners = defaultdict(list)
    for machine in range(size):
        for residue_class in _split_rounds(rng):
            owners[residue_class].append(machine)
    # Each worker copies the split of one machine, so that a class has as many workers as machines.
    copier = rng.permutation(size)
    tasks = []
    for (period, residue), machines in owners.items():
        workers = rng.permutation(copier[machines]).tolist()
        tasks += [_Task(*ends, period, residue) for ends in zip(machines, workers, strict=True)]
    return tasks


def _decoy_tasks(planted: list[_Task], count: int, rng: "np.random.Generator") -> list[_Task]:
    """Copies of planted tasks, among which those of one period swap their workers whatever their residues."""
    by_period = defaultdict(list)
    for j in spread_evenly(rng, len(planted), count):
        by_period[planted[j].period].append(planted[j])
    decoys = []
    for period, tasks in by_period.items():
        workers = rng.permutation([task.worker for task in tasks]).tolist()
        for task, worker in zip(tasks, workers, strict=True):
            decoys.append(_Task(task.machine, worker, period, None))
    return decoys


def hidden_pinwheels(size: int, seed: int = 0, decoys: float = 0) -> RewardTarget:
    """Hard: a dense pinwheel on each of `size` machines, whose tasks also compete for `size` workers."""
    size = whole_number(size, "the size", 1, _MOST_MACHINES)
    decoys = checked_decoys(decoys, _MOST_DECOYS)
    rng = seeded_rng(seed)
    tasks = _planted_tasks(size, rng)
    tasks += _decoy_tasks(tasks, round(decoys * len(tasks)), rng)
    tasks = [tasks[j] for j in rng.permutation(len(tasks))]

    names = [f"task {j}" for j in range(1, len(tasks) + 1)]
    constraint = Matching([(f"machine {task.machine + 1}", f"worker {task.worker + 1}") for task in tasks])
    problem = Blocking([1.0] * len(tasks), [task.period for task in tasks], constraint, names=names)
    schedule: list[list[str]] = [[] for _ in range(_HORIZON)]
    for name, task in zip(names, tasks, strict=True):
        if task.residue is not None:
            for t in range(task.residue, _HORIZON, task.period):
                schedule[t].append(name)
    return with_answer(RewardTarget(problem, _HORIZON, size * _HORIZON), schedule, decoys)
