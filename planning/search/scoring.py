"""The evaluator, with its work counted."""

from planning.model.evaluate import evaluate
from planning.model.method import Task
from planning.model.schedule import Schedule

#: One call; one arm; one play in arrays; and one play in Python, where a round is tested or valued alone.
_CALL_NS, _ARM_NS, _PLAY_NS, _PYTHON_PLAY_NS = 100_000, 10, 150, 700


def score(task: Task, schedule: Schedule) -> float:
    """The value of a schedule for the task's horizon, or of a cycle."""
    problem = task.problem
    in_python = _PYTHON_PLAY_NS * ((problem.k is None) + (not problem.additive))
    task.clock.count(_CALL_NS + _ARM_NS * problem.size + (_PLAY_NS + in_python) * len(schedule.arms))
    return evaluate(problem, schedule, cyclic=task.horizon is None)
