"""Values a schedule with the evaluator, and adds the estimated cost of that to the task's counted work."""

import math

from planning.model.evaluate import value_ignoring_quotas
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: Estimated nanoseconds for one call of the evaluator, whatever the size.
_CALL_NS = 100_000
#: Estimated further nanoseconds for each arm.
_ARM_NS = 10
#: Estimated further nanoseconds for each play.
_PLAY_NS = 150
#: Estimated further nanoseconds for each play, where a Python loop tests or values the rounds one by one.
_PYTHON_PLAY_NS = 700
#: Estimated nanoseconds for one test of the quotas, whatever the size.
_QUOTAS_NS = 200_000
#: Estimated further nanoseconds in that test for each play and for each quota.
_COUNT_NS = 500


def schedule_value(task: Task, schedule: Schedule) -> float:
    """Return a schedule's total over the horizon, or a cycle's mean per round; −∞ if it breaks a quota."""
    instance = task.instance
    cyclic = task.horizon is None
    play_ns = _PLAY_NS
    if instance.k is None:  # The constraint is more than a limit of k arms.
        play_ns += _PYTHON_PLAY_NS
    if not instance.additive:
        play_ns += _PYTHON_PLAY_NS
    task.clock.count(_CALL_NS + _ARM_NS * instance.size + play_ns * len(schedule.arms))
    if instance.quotas:
        task.clock.count(_QUOTAS_NS + _COUNT_NS * (len(schedule.arms) + len(instance.quotas)))
        if not instance.quotas.allows(schedule, cyclic=cyclic):
            return -math.inf
    return value_ignoring_quotas(instance, schedule, cyclic=cyclic)
