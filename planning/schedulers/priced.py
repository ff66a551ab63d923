"""The price-guided index policy."""

from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.states.values import stationary
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.rules.factors import Factors
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import arm_prices, relax, relaxation, relaxed
from planning.schedulers.index_policy import follow_index

#: A play pays just under what its quotas charge, so that it wins a tie: their own test keeps it in bounds.
_CHARGED = 0.98


def priced_table(task: Task) -> Floats:
    """Each play's payoff, less what it costs the arm in the long run at the relaxation's prices."""
    if (instance := task.instance).factors:  # That cost is taken at the arms' mean factors.
        payoffs = instance.payoffs * instance.factors.spread(instance.size)[1][:, None]
        usual = replace(instance, payoffs=payoffs, factors=Factors())
        return priced_table(relaxed(replace(task, instance=usual))) - usual.pay + instance.pay
    prices = arm_prices(task)
    # A subsidy is left out, as a play that is owed is made when it falls due.
    charges = relaxation(task).charges
    curves = charges._replace(plays=_CHARGED * np.maximum(charges.plays, 0)).taken_from(instance.curves())
    if instance.blocks:
        surplus = np.maximum(curves.pay[:, 0] - prices, 0)
        return curves.pay - (surplus * (1 - 1 / instance.mean_delays))[:, None]
    return np.asarray(stationary(curves, prices).gain[0])


def priced(task: Task) -> Outcome:
    """Play the best set under the priced index, at one oracle call a round. No guarantee.

    >>> from planning import Recharging, plan
    >>> plan(Recharging([[0.6, 2], [0.5]]), method="priced").value
    1.25
    """
    task = relaxed(task)
    return replace(follow_index(task, priced_table(task)), bound=relax(task))


PRICED = Method(
    "priced",
    "an index policy guided by the LP's prices",
    priced,
    CORE | RANDOM | QUOTAS | FACTORS,
    aliases=("index",),
)
