"""The price-guided index policy."""

from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.states.values import long_run_tables
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import arm_prices, relaxation_bound, solve_relaxation, with_relaxation
from planning.schedulers.index_policy import follow_index

#: A play pays just under what its quotas charge, so that it wins a tie: their own test keeps it in bounds.
_CHARGED = 0.98


def priced_table(task: Task) -> Floats:
    """Each play's payoff, less what it costs the arm in the long run at the relaxation's prices."""
    instance = task.instance
    if instance.payoffs_vary:  # That cost is taken at the arms' mean payoffs.
        usual = instance.at_mean()
        return priced_table(with_relaxation(replace(task, instance=usual))) - usual.pay + instance.pay
    prices = arm_prices(task)
    # A subsidy is left out, as a play that is owed is made when it falls due.
    charges = solve_relaxation(task).charges
    curves = charges._replace(per_play=_CHARGED * np.maximum(charges.per_play, 0)).subtracted_from(
        instance.curves()
    )
    if instance.blocks:
        surplus = np.maximum(curves.pay[:, 0] - prices, 0)
        return curves.pay - (surplus * (1 - 1 / instance.mean_delays))[:, None]
    return np.asarray(long_run_tables(curves, prices).gain[0])


def priced(task: Task) -> Outcome:
    """Play the best set under the priced index, at one oracle call a round. No guarantee.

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
    CORE | RANDOM | QUOTAS | FACTORS,
    aliases=("index",),
)
