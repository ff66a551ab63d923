"""The certificate of a bound from the states of all the arms that matter: they make one group."""

from collections.abc import Sequence

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.states.sizing import useful_arms
from planning.exact.states.values import prices_of_arms
from planning.model.certificate import Certificate, GroupShare, Pruning
from planning.model.solver_protocol import Task


def state_graph_certificate(
    task: Task, bound: float, quotas: Sequence[int] = (), pruning: tuple[Floats, Floats] | None = None
) -> Certificate:
    """The states hold these `quotas`. `pruning` has a pruned search's prices: by arm, and by those quotas.

    Every slot pays the reward of the best arm that was left out. That shows, without any rule of
    dominance, that those arms add nothing.
    """
    instance, arms = task.instance, useful_arms(task.instance)
    price = float(np.delete(instance.best_payoffs, arms).max(initial=0))
    search = None
    if pruning is not None:
        own = bound - price * (instance.k or 0) * (task.horizon or 1)
        search = Pruning(prices_of_arms(pruning[0], arms) - price, own, pruning[1])
    group = GroupShare(
        arms, np.ones(len(arms)), np.zeros(len(arms)), "all" if instance.function else {}, search, quotas
    )
    if instance.k:
        return Certificate.by_slot(bound, price, groups=[group])
    return Certificate(bound, np.zeros(instance.size), groups=[group])
