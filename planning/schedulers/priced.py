"""An index policy that is guided by the dual prices of the LP relaxation.

The relaxation gives each arm a *price* for the place that its play takes in a round. At that price the arms
are independent, and dynamic programming gives the long-run value of each *age*, the number of rounds since an
arm's last play. A play's index is its payoff, less the value that the arm loses by going back to age 0.
Quotas also put a *charge* on plays, which comes from their Lagrange multipliers.
"""

from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.states.values import long_run_tables
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation, with_relaxation
from planning.schedulers.index_policy import follow_index

#: The share of the quotas' charge that is taken off a payoff. It is just under 1, so that a play whose payoff
#: equals its charge is still made. That is safe, because the rollout itself enforces the upper limits.
_CHARGED_SHARE = 0.98


def priced_table(task: Task) -> Floats:
    """The indices, in the shape of `instance.pay`: each payoff, less the long-run cost of that play."""
    instance = task.instance
    if instance.payoffs_vary:  # The long-run costs are computed from the arms' mean payoffs over the rounds.
        averaged = instance.at_mean()
        return priced_table(with_relaxation(replace(task, instance=averaged))) - averaged.pay + instance.pay
    prices = arm_prices(task)
    charges = solve_relaxation(task).charges
    # A negative charge comes from a lower limit. It is ignored, as the rollout makes such plays when due.
    charges = charges._replace(per_play=_CHARGED_SHARE * np.maximum(charges.per_play, 0))
    curves = charges.subtracted_from(instance.curves())
    if instance.blocks:
        # An arm of delay d can earn surplus / d per round, which it forgoes in the d − 1 blocked rounds.
        surplus = np.maximum(curves.pay[:, 0] - prices, 0)
        return curves.pay - (surplus * (1 - 1 / instance.mean_delays))[:, None]
    # `gain` is the value of playing less that of waiting. Its first axis, for the round, has one entry.
    return np.asarray(long_run_tables(curves, prices).gain[0])


def priced(task: Task) -> Outcome:
    """Play the best set under the priced index, at one oracle call a round. There is no guarantee.

    >>> from planning import Recharging, plan
    >>> plan(Recharging([[0.6, 2], [0.5]]), method="priced").value
    1.25
    """
    task = with_relaxation(task)
    return replace(follow_index(task, priced_table(task)), bound=relaxation_bound(task))


PRICED = Method(
    "priced",
    "an index policy guided by the LP's prices",
    priced,
    supports=CORE | RANDOM | QUOTAS | FACTORS,
    aliases=("index",),
)
