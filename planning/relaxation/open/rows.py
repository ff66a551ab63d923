"""The rows of a problem's relaxation, as plain arrays. They are those behind the bound `lp`.

An arm's *rate* is its plays per round. The relaxation has three kinds of row:

- Each arm has a row that limits how often it can be played.
- Each quota limits the total rate of its arms, as `planning.relaxation.quotas.quota_limits` gives it.
- The rates must be the mean of a random feasible set. That set's mean value is the reward, if the problem has
  a set function. This is the *round's* part, and it takes one of the three forms that `RoundForm` describes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.exact.ilp.one_round import RoundBlock
from planning.model.canonical_order import canonical, places_in
from planning.model.instance import Instance
from planning.model.rows import Rows
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import solve_with_cuts
from planning.relaxation.rate_caps import play_caps, time_budgets_by_start_age
from planning.relaxation.solve import MAX_CP_SETS
from relaxations.recharging import time_budget

_COMPACT_FUNCTION_NOTE = "the feasible sets are too many to list, so this is the compact LP, weaker than CP"
_COMPACT_CONSTRAINT_NOTE = "the model has only the constraint's own rows, which may allow more than its hull"


class RoundForm(NamedTuple):
    """How the relaxation describes a round: by rows alone, by rows and cuts, or by listing its sets."""

    #: Rows that every feasible set obeys. They also give a set function's value, unless `sets` does.
    block: RoundBlock
    #: Whether further rows must be found by the constraint's oracle, as a solution breaks them.
    needs_cuts: bool = False
    #: Under a set function, all the feasible sets, if they are few enough.
    sets: list[tuple[int, ...]] | None = None
    #: The function's value on each of those sets.
    set_values: Floats | None = None
    #: Says so if the rows are a *compact* form, which allows more than the papers' relaxation does.
    notes: tuple[str, ...] = ()

    @property
    def is_compact(self) -> bool:
        return bool(self.notes)


def _in_order_of(instance: Instance, rows: Rows, sorted_instance: Instance) -> RoundBlock:
    """Restate the sorted instance's rows on the arms of `instance`. Arms that it omits get the rate 0."""
    arms = places_in(instance.order, int(instance.order.max()) + 1)[sorted_instance.order].tolist()
    restated = Rows(instance.size)
    restated.include(rows, arms)
    for omitted_arm in sorted(set(range(instance.size)).difference(arms)):
        restated.add({omitted_arm: 1.0}, 0)
    return RoundBlock.of(restated)


def round_form(task: Task) -> RoundForm:
    """Choose the form of the round's part, as `planning.relaxation.solve` does for the bound."""
    instance = task.instance
    if instance.additive and instance.k:
        rows = Rows(instance.size)
        if instance.k < instance.size or not instance.quotas:
            rows.add(dict.fromkeys(range(instance.size), 1.0), instance.k)
        return RoundForm(RoundBlock.of(rows))
    # The bound sees the arms in their canonical order, and the cuts that it finds depend on that order.
    sorted_instance = canonical(instance).instance
    constraint = sorted_instance.constraint
    outline = constraint.outline(sorted_instance.size)
    block = _in_order_of(instance, outline or Rows(sorted_instance.size), sorted_instance)
    if instance.function:
        if sets := instance.constraint.feasible_sets(range(instance.size), MAX_CP_SETS):
            values = np.array([instance.function.value(arms) for arms in sets])
            return RoundForm(block, sets=sets, set_values=values)
        model, _ = solve_with_cuts(replace(task, instance=sorted_instance))
        block = _in_order_of(instance, model.rows(), sorted_instance)
        return RoundForm(block, notes=(_COMPACT_FUNCTION_NOTE,))
    if outline is None or (constraint.priceable and not outline.tight):
        return RoundForm(block, needs_cuts=True)
    return RoundForm(block, notes=() if outline.tight else (_COMPACT_CONSTRAINT_NOTE,))


def arm_limits(task: Task) -> Floats:
    """The right-hand side of each arm's row. It limits a blocking arm's rate, or else Σ age · rate."""
    instance = task.instance
    if instance.blocks:
        return play_caps(instance, task.horizon)
    if instance.k and not (instance.history or instance.quotas):
        # The paper's LP_k credits every rested arm with the longest time that any arm takes to recharge.
        start = "rested" if instance.rested else "just_played"
        return np.full(instance.size, time_budget(instance.payoffs.shape[1], task.horizon, start))
    return time_budgets_by_start_age(instance, task.horizon)
