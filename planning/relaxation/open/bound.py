"""The bound `lp`, which is the value of the open relaxation with nothing added.

The relaxation that guides the searches is solved for speed. Under quotas, it takes their multipliers from an
LP that has only a few rows for the round, so it can be weaker than the LP over the feasible sets. The bound
`lp` then takes the multipliers from the open program, and so reaches that program's value, with a proof.
"""

from dataclasses import replace
from functools import partial

from banditplan_base import tolerances
from planning.model.certificate import DualBound, clearly_below
from planning.model.evaluate import InfeasibleError
from planning.model.solver_protocol import Task
from planning.relaxation.linear import hull_bound
from planning.relaxation.open.rows import round_form
from planning.relaxation.quotas import INFEASIBLE_NOTE, constant_charges
from planning.relaxation.solve import at_peak_factors, at_quota_prices, relaxation_bound
from planning.relaxation.welfare import cp_bound


def lp_bound(task: Task) -> DualBound:
    instance = task.instance
    if not instance.quotas:
        return relaxation_bound(task)
    if instance.payoffs_vary:
        return at_peak_factors(lp_bound(replace(task, instance=instance.at_peak)))
    quick_bound = relaxation_bound(task)
    form = round_form(task)
    if not (form.needs_cuts or form.sets) or task.clock.expired:
        return quick_bound

    from planning.relaxation.open.program import OpenProgram  # This loads CVXPY, which is slow.

    program = OpenProgram(task, form)
    try:
        program.solve(program.reward, [], task.clock)
    except InfeasibleError:
        return replace(quick_bound, notes=(INFEASIBLE_NOTE,))
    bound_without_quotas = partial(cp_bound, sets=form.sets) if form.sets else hull_bound
    bound = at_quota_prices(bound_without_quotas, task, constant_charges(task, program.quota_multipliers()))
    if not clearly_below(bound.value, quick_bound.value, tolerances.BOUND_IMPROVEMENT):
        return quick_bound
    return replace(bound, rates=program.rates.value.clip(min=0))
