"""The evaluator, with its work counted."""

import math

from planning.model.evaluate import earnings
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: One call; one arm; one play in arrays; and one play in Python, where a round is tested or valued alone.
_CALL_NS, _ARM_NS, _PLAY_NS, _PYTHON_PLAY_NS = 100_000, 10, 150, 700
#: The quotas' test: once, and for each play and each quota.
_QUOTAS_NS, _COUNT_NS = 200_000, 500


def schedule_value(task: Task, schedule: Schedule) -> float:
    """The value of a schedule for the task's horizon, or of a cycle; −∞ if it misses a quota."""
    instance = task.instance
    in_python = _PYTHON_PLAY_NS * ((instance.k is None) + (not instance.additive))
    task.clock.count(_CALL_NS + _ARM_NS * instance.size + (_PLAY_NS + in_python) * len(schedule.arms))
    if instance.quotas:
        task.clock.count(_QUOTAS_NS + _COUNT_NS * (len(schedule.arms) + len(instance.quotas)))
        if not instance.quotas.allows(schedule, cyclic=task.horizon is None):
            return -math.inf
    return earnings(instance, schedule, cyclic=task.horizon is None)
