"""The engine's methods, each as a *recipe*: a list of opening steps, and a list of main steps.

The opening steps run once each, in order, and the number beside one is its work, in units of about a second.
The main steps then divide a budget of work, and the number beside one is its share. Either number is 1 by
default. A step's `extra_budget` is added to each thread's budget while that step can run. A step that does
not apply to the task is skipped. A recipe may also have closing steps, which the searches do not see.

To add a step, list it here. `python -m benchmarks.leave_one_out` shows what it adds.
"""

import math
from dataclasses import replace
from functools import partial

from planning.engine.best import BestKnown
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.own_limits import OwnLimits
from planning.engine.bounds.round_prices import RoundPrices
from planning.engine.bounds.time_indexed_lp.step import (
    SimplexTimeIndexedLp,
    TimeIndexedLp,
    is_small_non_stationary,
)
from planning.engine.exact.cyclic_ilp import CyclicIlp
from planning.engine.exact.ilp import Ilp, LongIlp, SmallIlp
from planning.engine.exact.pruned.step import ExactPruned
from planning.engine.exact.state_graph import ExactLongRun, ExactStateGraph, too_many_states
from planning.engine.exact.value_iteration import ExactValueIteration
from planning.engine.loop import Recipe, run_recipe
from planning.engine.searches.beam.step import Beam
from planning.engine.searches.depth_first.step import DepthFirst
from planning.engine.searches.index_policy import BestIndexPolicy
from planning.engine.searches.neighbourhoods import shapes
from planning.engine.searches.neighbourhoods.step import Neighbourhoods
from planning.engine.searches.one_arm.step import OneArmAdmm, OneArmAnnealing
from planning.engine.searches.perfect_rota import PerfectRota
from planning.engine.searches.repair.conflicts import minimal_conflict
from planning.engine.searches.repair.step import Repair
from planning.engine.searches.schedulers import GivenSchedule, LadderStep, SchedulerStep
from planning.engine.work_sharing import RecipeStep
from planning.model.certificate import DualBound, Infeasibility
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.instance import Instance
from planning.model.result import Guarantee, proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.quotas import infeasibility_threshold
from planning.schedulers.greedy import GREEDY
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E, after_cut
from planning.schedulers.interleave import INTERLEAVE
from planning.schedulers.ladder.guarantee import sure_guarantee
from planning.schedulers.ladder.method import LADDER
from planning.schedulers.priced import PRICED

#: The work of each thread in `auto` and `exact`, before the gap scales it.
_BUDGET = 3.7
#: The work of each thread when a certificate is sought for a schedule that is already known.
_CERTIFICATE_BUDGET = 1.0
#: The work of each thread when one search is run as a method by itself.
_SINGLE_SEARCH_BUDGET = _BUDGET / 2.5
#: Under a time limit, a method that searches keeps this share of it from the relaxation.
_TIME_FOR_STEPS = 0.5
#: With very many arms, the beam runs only for up to this many plays a round. The more plays a round has, the
#: slower it is, and the less it gains on `priced`.
_MANY_ARMS_BEAM_MAX_K = 100

# --- Opening steps ---

#: HiGHS solves a small task with quotas or factors before any of our code has to be compiled.
SMALL_LP = RecipeStep(SimplexTimeIndexedLp)
_SMALL_ILP = RecipeStep(SmallIlp, 0.4)
#: On such a task the pruned search is slower than the ILP, but its bound has a certificate.
_SMALL_PRUNED = RecipeStep(ExactPruned, 1.0)
#: These end the run at once if the problem has few states.
QUICK_PROOFS = (
    RecipeStep(ExactStateGraph, 0.25),
    RecipeStep(ExactLongRun, 0.25),
    RecipeStep(ExactValueIteration, 1.25),
)
#: `auto` never earns less than these two schedulers.
_BASELINES = (
    RecipeStep(partial(SchedulerStep, GREEDY, baseline=True), math.inf),
    RecipeStep(partial(SchedulerStep, INTERLEAVE, baseline=True), math.inf),
)
#: These give the searches a good schedule to start from, or under random delays a policy.
QUICK_SCHEDULES = (
    RecipeStep(partial(SchedulerStep, PRICED), math.inf),
    RecipeStep(PerfectRota, 0.3),
    RecipeStep(BestIndexPolicy, math.inf),
)
_QUICK_REPAIR = RecipeStep(Repair, 0.6)
_OPENING = (*QUICK_PROOFS, *_BASELINES, *QUICK_SCHEDULES, _QUICK_REPAIR)

# --- Main steps ---

BOUNDING = (
    RecipeStep(TimeIndexedLp, 2),
    RecipeStep(RoundPrices, 0.4),
    RecipeStep(Overlap, 1.7),
    RecipeStep(OwnLimits, 0.6),
)
#: These searches are listed with two streams of random numbers, so that by themselves they use both threads.
BEAMS = (RecipeStep(partial(Beam, stream=0), 2), RecipeStep(partial(Beam, stream=1), 2))
_ONE_ARM_SEARCHES = (
    RecipeStep(partial(OneArmAdmm, stream=0)),
    RecipeStep(partial(OneArmAdmm, stream=1)),
    RecipeStep(partial(OneArmAnnealing, stream=0)),
    RecipeStep(partial(OneArmAnnealing, stream=1)),
)
_ALL_STEPS = (
    *BOUNDING,
    RecipeStep(Beam, 4),
    *_ONE_ARM_SEARCHES,
    RecipeStep(partial(Neighbourhoods, shapes.window), 0.5),
    RecipeStep(partial(Neighbourhoods, shapes.few_arms), 0.5),
    RecipeStep(partial(Neighbourhoods, shapes.scattered), 0.3),
    RecipeStep(partial(Neighbourhoods, shapes.near_lp), 1),
    RecipeStep(Repair, 4),
    RecipeStep(DepthFirst, 0.5),
    # The coarse search rounds nearby deadlines to a common value, which leaves fewer states.
    RecipeStep(partial(DepthFirst, coarse=True), 0.5),
    RecipeStep(CyclicIlp, 4),
    RecipeStep(Ilp, 3, extra_budget=1.1),
    RecipeStep(LongIlp, 12, extra_budget=4.5),
    RecipeStep(ExactPruned, 0.4),
    RecipeStep(ExactStateGraph, 3),
    RecipeStep(ExactValueIteration),
)

# --- Closing steps ---

_CLOSING = (RecipeStep(LadderStep, math.inf),)

# --- Whole recipes ---

_AUTO = Recipe(
    (SMALL_LP, _SMALL_ILP, *_OPENING), _ALL_STEPS, _BUDGET, closing=_CLOSING, time_for_steps=_TIME_FOR_STEPS
)
#: This asks only whether some cycle earns as much as the LP relaxation, as pinwheel scheduling does.
_DECIDE = Recipe(
    opening=(RecipeStep(DepthFirst, 0.1),),
    steps=(
        RecipeStep(partial(DepthFirst, memory_share=0.5), 4),
        RecipeStep(partial(DepthFirst, coarse=True), 4),
        RecipeStep(Overlap, 0.3),
        RecipeStep(Beam, 0.5),
        RecipeStep(partial(OneArmAdmm, stream=0), 0.3),
    ),
    budget=_BUDGET,
    exhaustive=True,
)


def _conflict_from_bound(best: BestKnown) -> Infeasibility | None:
    """Return a conflict among the quotas, if the bound is below what any schedule would earn."""
    task = best.task
    if best.is_feasible or best.bound.value >= infeasibility_threshold(task):
        return None
    # Only the quotas that have a price in the bound's certificate can be to blame.
    certificate = best.bound.best_certificate
    prices = certificate.quotas if certificate else ()
    suspects = tuple(dict.fromkeys(price.quota for price in prices))
    if not suspects:
        suspects = tuple(range(len(task.instance.quotas)))
    return minimal_conflict(task, Infeasibility(suspects, task.horizon))


def _to_outcome(best: BestKnown) -> Outcome:
    """Turn what a run found into a method's answer."""
    answer = best.chosen.answer
    is_optimal = proves_optimal(best.chosen.value, best.bound.value)
    return replace(
        answer,
        bound=best.bound,
        notes=answer.notes if is_optimal else answer.notes + best.notes,
        conflict=best.conflict or _conflict_from_bound(best),
        ruled_out=best.ruled_out,
    )


def _auto_guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    """The guarantee of `ladder` where it holds without chance, and otherwise that of `greedy`."""
    return (LADDER if sure_guarantee(instance) else GREEDY).guarantee(instance, horizon)


def _inherited_guarantee(best: BestKnown, scheduler: Method) -> Guarantee | None:
    """The guarantee that the answer has because it earns at least what this baseline scheduler does.

    If the bound itself shows the guaranteed ratio, it does not matter what the scheduler earned. Otherwise
    the guarantee rests on the scheduler's own schedule, and is weaker if that was cut short.
    """
    instance = best.task.instance
    in_long_run = scheduler.guarantee(instance, None)
    if in_long_run is None or best.shows_ratio(in_long_run.ratio):
        return in_long_run
    if scheduler.name not in best.cuts:  # Time ran out before the scheduler had finished.
        return None
    cut = best.cuts[scheduler.name]
    guarantee = scheduler.guarantee(instance, cut or best.task.horizon)
    return after_cut(instance, guarantee, cut) if guarantee and cut else guarantee


def _run_auto(task: Task, recipe: Recipe | None = None) -> Outcome:
    """Run the engine, and say which guarantee its answer inherits."""
    best = run_recipe(task, recipe or _AUTO)
    outcome = _to_outcome(best)
    if sure_guarantee(task.instance) is None:
        greedy_cut = None if best.shows_ratio(ONE_MINUS_1_OVER_E) else best.cuts.get(GREEDY.name)
        return replace(outcome, cut_at=greedy_cut)
    guarantee = _inherited_guarantee(best, LADDER)
    if guarantee is None or (guarantee.additive and not task.horizon):
        # The ladder is missing or was cut short, so greedy's guarantee may promise more.
        options = filter(None, (guarantee, _inherited_guarantee(best, GREEDY)))
        guarantee = max(options, key=lambda each: each.ratio * best.bound.value - each.additive, default=None)
    return replace(outcome, guarantee=guarantee, stopped=guarantee is None)


def _run_auto_for_many_arms(task: Task) -> Outcome:
    """Run the opening of `auto`, and then only the beam, which looks at the best arms alone.

    The dominated arms may have been left out, so no step may run whose certificate would not cover them.
    """
    assert task.instance.k
    steps = (RecipeStep(Beam),) if task.instance.k <= _MANY_ARMS_BEAM_MAX_K else ()
    return _run_auto(task, Recipe(_OPENING, steps, _BUDGET, closing=_CLOSING))


def improve_schedule(task: Task, attempt: Schedule | None = None) -> BestKnown:
    """Run the searches of `auto` on an auxiliary task, perhaps from an attempt that misses some lower limits.

    The run stops at any proof that the quotas cannot be met, without asking which of them conflict.
    """
    task = replace(task, goal=infeasibility_threshold(task))
    opening = [SMALL_LP, _SMALL_ILP]
    if attempt:
        opening += [RecipeStep(partial(GivenSchedule, attempt)), _QUICK_REPAIR]
    opening += [*QUICK_SCHEDULES, _QUICK_REPAIR]
    return run_recipe(task, Recipe(tuple(opening), _ALL_STEPS, _BUDGET, silent=True))


def certified_bound(task: Task, schedule: Schedule) -> DualBound:
    """Find a low bound that has a certificate, given a schedule that may be optimal."""
    opening = [RecipeStep(partial(GivenSchedule, schedule)), SMALL_LP]
    if is_small_non_stationary(task):
        opening.append(_SMALL_PRUNED)
    opening += QUICK_PROOFS
    steps = (*BOUNDING, RecipeStep(ExactPruned, 3), RecipeStep(ExactStateGraph))
    return run_recipe(task, Recipe(tuple(opening), steps, _CERTIFICATE_BUDGET)).bound


def _why_unproved(task: Task, best: BestKnown) -> str:
    """Tell the user why `exact` has ended without a proof."""
    timed_out = task.clock.expired
    best_so_far = "this is the best schedule and bound so far"
    if not task.instance.stationary:
        if timed_out:
            return f"time ran out; {best_so_far}"
        if task.horizon:
            return f"the states are too many, and the ILP is too large; {best_so_far}"
        return f"the states are too many; {best_so_far}"
    if best.bound_is_optimum:
        return "no cycle of an allowed length was found that meets the bound; this is the best one found"
    if task.instance.random:
        reason = "time ran out" if timed_out else too_many_states(task)
        return f"{reason}, so this is an index policy"
    # A new step asks for a slice only if its states, or its program, would fit in memory.
    reason = "time ran out" if timed_out and ExactStateGraph().next_slice(best) else too_many_states(task)
    if task.horizon and Ilp().next_slice(best):
        return f"{reason}; the ILP took over"
    return f"{reason}; {best_so_far}"


def _run_exact(task: Task) -> Outcome:
    opening = [SMALL_LP, *_OPENING]
    if is_small_non_stationary(task):
        opening.append(_SMALL_PRUNED)
    best = run_recipe(task, _AUTO._replace(opening=tuple(opening), exhaustive=True))
    # Without a `method`, the result is named for the method that was asked for, and not for the winning step.
    outcome = replace(_to_outcome(best), method=None)
    if best.finished:
        return outcome
    return replace(outcome, notes=(*outcome.notes, _why_unproved(task, best)))


def _run_decide(task: Task) -> Outcome:
    return _to_outcome(run_recipe(task, _DECIDE))


def _run_single_search(steps: tuple[RecipeStep, ...], task: Task) -> Outcome:
    """Run one search by itself, after the quick schedules."""
    opening = (*QUICK_SCHEDULES, _QUICK_REPAIR)
    best = run_recipe(task, Recipe(opening, steps, _SINGLE_SEARCH_BUDGET, time_for_steps=_TIME_FOR_STEPS))
    return replace(_to_outcome(best), method=None)


def run_method(task: Task, method: Method) -> Outcome:
    """Run any method. If its schedule falls short of a quota, return a repaired schedule, or else none."""
    outcome = method.run(task)
    if not outcome.schedule or task.instance.quotas.allows(outcome.schedule, cyclic=not task.horizon):
        return outcome
    repair = RecipeStep(partial(Repair, outcome.schedule), 2.0)
    refill_empty_rounds = RecipeStep(partial(Neighbourhoods, shapes.window), 0.15)
    best = run_recipe(replace(task, effort=1.0), Recipe((repair, refill_empty_rounds), steps=(), budget=0))
    note = "the method's own schedule fell short of a quota, so it was repaired by the neighbourhood search"
    notes = (*outcome.notes, note) if best.is_feasible else ()
    return replace(outcome, schedule=best.highest.answer.schedule, conflict=best.conflict, notes=notes)


# --- The methods ---

#: The features for which some step finds an answer.
_ENGINE_FEATURES = CORE | RANDOM | QUOTAS | FACTORS
AUTO = Method(
    "auto",
    "every search and bound, sharing a budget of work",
    _run_auto,
    _ENGINE_FEATURES,
    guarantee=_auto_guarantee,
    claim="ladder's where it needs no chance, else greedy's; at least greedy and interleave",
)
#: `plan` runs this in place of `AUTO` on a very large blocking problem, unless it has a time limit to use.
AUTO_FOR_MANY_ARMS = replace(AUTO, run=_run_auto_for_many_arms)
EXACT = Method(
    "exact",
    "the steps of auto, run on until the optimum is proved",
    _run_exact,
    _ENGINE_FEATURES,
    claim="optimal, if it finishes",
    exhaustive=True,
)
DECIDE = Method(
    "exact", "whether a cycle reaches the task's goal", _run_decide, DepthFirst.supports, exhaustive=True
)
BEAM = Method(
    "beam", "beam search guided by the LP's prices", partial(_run_single_search, BEAMS), Beam.supports
)
ONE_ARM = Method(
    "one-arm",
    "one arm at a time takes its best rounds",
    partial(_run_single_search, _ONE_ARM_SEARCHES),
    OneArmAdmm.supports,
)
