"""What the long run says about a long horizon."""

import math
from dataclasses import replace

from planning.model.certificate import Certificate
from planning.model.solver_protocol import Task
from planning.relaxation.solve import solve_relaxation

#: A horizon is long past this many rounds, and this many of the longest delay.
_LONG_ROUNDS, _LONG_DELAYS = 500, 50


def is_long_horizon(task: Task) -> bool:
    """Whether the horizon is so long that the long run says most about it."""
    instance, longest = task.instance, int(task.instance.max_age.max())
    if instance.random or not instance.stationary:
        return False
    return (task.horizon or 0) > max(_LONG_ROUNDS, _LONG_DELAYS * longest)


def extend_to_horizon(task: Task, certificate: Certificate) -> Certificate:
    """A long run's certificate as one for the horizon: enough idle rounds close any schedule into a cycle."""
    instance = task.instance
    early = (instance.pay.max(axis=1) - instance.pay[:, -1])[instance.start_age < instance.max_age].sum()
    bound = certificate.bound * ((task.horizon or 0) + int(instance.max_age.max()) - 1) + early
    return replace(certificate, long_run=True, bound=float(bound))


def as_long_run(task: Task, max_period: int | None = None) -> Task:
    """The task without its long horizon, for a search. It keeps the prices, but not the bound."""
    known, instance = solve_relaxation(task), task.instance.for_horizon(None)
    guide = replace(known.bound, value=math.inf, certificate=None)
    kept = known._replace(instance=instance, horizon=None, bound=guide)
    return replace(task, instance=instance, horizon=None, max_period=max_period, relaxation=kept)
