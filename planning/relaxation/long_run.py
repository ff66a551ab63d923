"""Uses the long-run problem, which maximises the reward per round of a cycle, in place of a long horizon.

An arm's age is the number of rounds since its last play, and the arm has fully recovered at its `max_age`.
Let L be the greatest `max_age`. After L − 1 idle rounds all arms have recovered, so a schedule of T rounds
followed by those is a cycle. Hence T + L − 1 times a long-run bound is a bound for the horizon T, apart from
a correction for the arms' first plays.
"""

import math
from dataclasses import replace

from planning.model.certificate import Certificate
from planning.model.solver_protocol import Task
from planning.relaxation.solve import solve_relaxation

#: A long horizon has more rounds than this.
_LONG_HORIZON_ROUNDS = 500
#: A long horizon is also longer than this multiple of the greatest `max_age`.
_LONG_HORIZON_AGE_MULTIPLE = 50


def is_long_horizon(task: Task) -> bool:
    """Whether the long run is a valid and close approximation of the task's horizon."""
    instance = task.instance
    # An instance is stationary if all rounds are alike, and the arms' ages are the whole state.
    if task.horizon is None or instance.random or not instance.stationary:
        return False
    greatest_age = int(instance.max_age.max())
    return task.horizon > max(_LONG_HORIZON_ROUNDS, _LONG_HORIZON_AGE_MULTIPLE * greatest_age)


def extend_to_horizon(task: Task, certificate: Certificate) -> Certificate:
    """Turn the certificate of a long-run bound into that of a bound on the task's horizon."""
    instance = task.instance
    # In the cycle, every arm's first play comes at its `max_age`. An arm that really starts younger can earn
    # more from that play, if its payoff falls with age.
    drop_from_peak = instance.pay.max(axis=1) - instance.pay[:, -1]
    first_play_correction = drop_from_peak[instance.start_age < instance.max_age].sum()
    cycle_length = (task.horizon or 0) + int(instance.max_age.max()) - 1
    bound = certificate.bound * cycle_length + first_play_correction
    return replace(certificate, long_run=True, bound=float(bound))


def as_long_run(task: Task, max_period: int | None = None) -> Task:
    """Return the long-run version of a task, so that a search can look for a cycle to repeat.

    The horizon's relaxation is reused for its dual prices, which guide the search. Its bound does not apply
    to the long run, and is replaced by infinity.
    """
    relaxation = solve_relaxation(task)
    instance = task.instance.for_horizon(None)
    prices_only = replace(relaxation.bound, value=math.inf, certificate=None)
    relaxation = relaxation._replace(instance=instance, horizon=None, bound=prices_only)
    return replace(task, instance=instance, horizon=None, max_period=max_period, relaxation=relaxation)
