"""The certificate for a bound that was found by dynamic programming over the joint states of the arms.

A certificate is data from which the independent checker recomputes a bound; see
`docs/mathematics/certificates.md`. It can name *groups* of arms, which the checker solves exactly. Here there
is a single group, which holds all the arms that the solver kept and receives all of their rewards.
"""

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
    """Return the certificate of a `bound` that was found on states which track these `quotas`.

    If the search skipped states by a Lagrangian bound, `pruning` holds the prices that it used: those by arm
    and round, and those by quota and round.
    """
    instance = task.instance
    arms = useful_arms(instance)
    # Every play is charged the best payoff of any arm that was left out. Those arms then earn nothing, so the
    # checker need not trust the rule by which they were left out. A slot is one of a round's k plays.
    # Without a limit of k, only arms that earn nothing are left out, so this price is 0.
    slot_price = float(np.delete(instance.best_payoffs, arms).max(initial=0))
    pruned = None
    if pruning is not None:
        arm_prices, quota_prices = pruning
        # The group's payoffs are net of the slot price, so the search's prices and bound must be net too.
        slots_per_round = instance.k or 0
        rounds = task.horizon or 1
        group_bound = bound - slot_price * slots_per_round * rounds
        pruned = Pruning(prices_of_arms(arm_prices, arms) - slot_price, group_bound, quota_prices)
    # The group receives each arm's whole payoff, no further amount per play, and the whole set function.
    group = GroupShare(
        arms,
        fractions=np.ones(len(arms)),
        shares=np.zeros(len(arms)),
        parts="all" if instance.function else {},
        pruned=pruned,
        quotas=quotas,
    )
    if instance.k:
        return Certificate.by_slot(bound, slot_price, groups=[group])
    return Certificate(bound, np.zeros(instance.size), groups=[group])
