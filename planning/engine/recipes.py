"""The methods that are lists of steps. A new step is one file in `steps`, and one line here."""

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
from planning.engine.exact.ilp import Ilp, NonStationaryIlp, SmallIlp
from planning.engine.exact.pruned.step import ExactPruned
from planning.engine.exact.state_graph import ExactLongRun, ExactStateGraph, too_many_states
from planning.engine.exact.value_iteration import ExactValueIteration
from planning.engine.loop import Recipe, run_recipe
from planning.engine.searches.beam.schedules import LONG, WIDE
from planning.engine.searches.beam.step import Beam
from planning.engine.searches.depth_first.step import DepthFirst
from planning.engine.searches.index_policy import BestIndexPolicy
from planning.engine.searches.neighbourhoods import shapes
from planning.engine.searches.neighbourhoods.step import Neighbourhoods
from planning.engine.searches.one_arm.step import OneArmAdmm, OneArmAnnealing
from planning.engine.searches.perfect_rota import PerfectRota
from planning.engine.searches.repair.conflicts import minimal_conflict
from planning.engine.searches.repair.step import Repair
from planning.engine.searches.schedulers import GivenSchedule, SchedulerStep
from planning.engine.work_sharing import RecipeStep
from planning.model.certificate import DualBound, Infeasibility
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.result import proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.quotas import infeasibility_threshold
from planning.schedulers.greedy import GREEDY
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E
from planning.schedulers.interleave import INTERLEAVE
from planning.schedulers.priced import PRICED

#: The work for each lane, without a time limit.
_BUDGET = 3.7
#: The same, for a proof of a schedule that is known.
_PROOF_BUDGET = 1.0
#: One search alone gets that budget divided by this.
_SEARCH_DIVISOR = 2.5
#: The work for repairing a method's schedule, and for filling the holes that this leaves.
_REPAIR_WORK, _FILLING_WORK = 2.0, 0.15
_REPAIRED = "the method's own schedule fell short of a quota, so it was repaired by the neighbourhood search"

QUICK_PROOFS = (
    RecipeStep(ExactStateGraph, 0.25),
    RecipeStep(ExactLongRun, 0.25),
    RecipeStep(ExactValueIteration, 1.25),
)
_BASELINES = (
    RecipeStep(partial(SchedulerStep, GREEDY, baseline=True, guarantees=True), math.inf),
    RecipeStep(partial(SchedulerStep, INTERLEAVE, baseline=True), math.inf),
)
QUICK_SCHEDULES = (
    RecipeStep(partial(SchedulerStep, PRICED), math.inf),
    RecipeStep(PerfectRota, 0.3),
    RecipeStep(BestIndexPolicy, math.inf),
)
_FEASIBILITY = RecipeStep(Repair, 0.6)
_OPENING = (*QUICK_PROOFS, *_BASELINES, *QUICK_SCHEDULES, _FEASIBILITY)
#: What comes before that for a small dated problem. `auto` wants the quickest answer, and `exact` a proof.
SMALL_LP = RecipeStep(SimplexTimeIndexedLp)
_BY_HIGHS, _BY_STATES = (SMALL_LP, RecipeStep(SmallIlp, 0.4)), RecipeStep(ExactPruned, 1.0)

BOUNDING = (
    RecipeStep(TimeIndexedLp, 2),
    RecipeStep(RoundPrices, 0.4),
    RecipeStep(Overlap, 1.7),
    RecipeStep(OwnLimits, 0.6),
)
BEAMS = (RecipeStep(partial(Beam, WIDE), 2), RecipeStep(partial(Beam, LONG), 2))
ONE_ARMS = tuple(
    RecipeStep(partial(search, stream)) for search in (OneArmAdmm, OneArmAnnealing) for stream in (0, 1)
)
_STEPS = (
    *BOUNDING,
    *BEAMS,
    *ONE_ARMS,
    RecipeStep(partial(Neighbourhoods, shapes.window), 0.5),
    RecipeStep(partial(Neighbourhoods, shapes.few_arms), 0.5),
    RecipeStep(partial(Neighbourhoods, shapes.scattered), 0.3),
    RecipeStep(partial(Neighbourhoods, shapes.near_lp), 1),
    RecipeStep(Repair, 4),
    RecipeStep(DepthFirst, 0.5),
    RecipeStep(partial(DepthFirst, coarse=True), 0.5),
    RecipeStep(CyclicIlp, 4),
    RecipeStep(Ilp, 3, extra_budget=1.1),
    RecipeStep(NonStationaryIlp, 12, extra_budget=4.5),
    RecipeStep(ExactPruned, 0.4),
    RecipeStep(ExactStateGraph, 3),
    RecipeStep(ExactValueIteration),
)
#: For a goal that is the relaxation's own value, as when a cycle must fill every round or never be late.
_DECIDING = (
    RecipeStep(partial(DepthFirst, 0.5), 4),
    RecipeStep(partial(DepthFirst, coarse=True), 4),
    RecipeStep(Overlap, 0.3),
    BEAMS[0]._replace(share=0.5),
    ONE_ARMS[0]._replace(share=0.3),
)


def _outcome(best: BestKnown) -> Outcome:
    # The guarantee is greedy's, and needs its extra term unless the bound shows otherwise.
    cut_at = None if best.chosen.value >= ONE_MINUS_1_OVER_E * best.bound.value else best.cut_at
    notes = () if proves_optimal(best.chosen.value, best.bound.value) else best.notes
    found, task, conflict = best.chosen.answer, best.task, best.conflict
    if not (best.is_feasible or conflict) and best.bound.value < infeasibility_threshold(task):
        priced = best.bound.best_certificate.quotas if best.bound.best_certificate else ()
        quotas = tuple(dict.fromkeys(own.quota for own in priced)) or tuple(range(len(task.instance.quotas)))
        conflict = minimal_conflict(task, Infeasibility(quotas, task.horizon))
    return replace(
        found,
        bound=best.bound,
        cut_at=cut_at,
        notes=found.notes + notes,
        conflict=conflict,
        ruled_out=best.ruled_out,
    )


def _auto(task: Task) -> Outcome:
    return _outcome(run_recipe(task, Recipe((*_BY_HIGHS, *_OPENING), _STEPS, _BUDGET)))


def improve_schedule(task: Task, attempt: Schedule | None = None) -> BestKnown:
    """The work of `auto`, from an attempt that may fall short of some lower limits.

    It stops at any proof that the quotas cannot be met, without asking which of them conflict.
    """
    task = replace(task, goal=infeasibility_threshold(task))
    given = (RecipeStep(partial(GivenSchedule, attempt)), _FEASIBILITY) if attempt else ()
    opening = (*_BY_HIGHS, *given, *QUICK_SCHEDULES, _FEASIBILITY)
    return run_recipe(task, Recipe(opening, _STEPS, _BUDGET, silent=True))


def certified_bound(task: Task, schedule: Schedule) -> DualBound:
    """The lowest bound with a certificate that is quickly found, given a schedule that may be optimal."""
    opening = (
        RecipeStep(partial(GivenSchedule, schedule)),
        SMALL_LP,
        *[_BY_STATES] * is_small_non_stationary(task),
        *QUICK_PROOFS,
    )
    return run_recipe(
        task,
        Recipe(opening, (*BOUNDING, RecipeStep(ExactPruned, 3), RecipeStep(ExactStateGraph)), _PROOF_BUDGET),
    ).bound


def _why_open(task: Task, best: BestKnown) -> str:
    """Why an exhaustive run has no proof."""
    if not task.instance.stationary:
        why = "the states are too many" + ", and the ILP is too large" * bool(task.horizon)
        return f"{'time ran out' if task.clock.expired else why}; this is the best schedule and bound so far"
    if best.bound_is_optimum:
        return "no cycle of an allowed length was found that meets the bound; this is the best one found"
    why = (
        "time ran out" if task.clock.expired and ExactStateGraph().next_slice(best) else too_many_states(task)
    )
    if task.instance.random:
        return f"{'time ran out' if task.clock.expired else why}, so this is an index policy"
    took_over = task.horizon and Ilp().next_slice(best)
    return f"{why}; {'the ILP took over' if took_over else 'this is the best schedule and bound so far'}"


def _exact(task: Task) -> Outcome:
    opening = (SMALL_LP, *_OPENING, *[_BY_STATES] * is_small_non_stationary(task))
    best = run_recipe(task, Recipe(opening, _STEPS, _BUDGET, exhaustive=True))
    found = replace(_outcome(best), method=None)
    return found if best.finished else replace(found, notes=(*found.notes, _why_open(task, best)))


def _decide(task: Task) -> Outcome:
    return _outcome(
        run_recipe(task, Recipe((RecipeStep(DepthFirst, 0.1),), _DECIDING, _BUDGET, exhaustive=True))
    )


def _search(steps: tuple[RecipeStep, ...], task: Task) -> Outcome:
    """One search alone, on top of the priced index."""
    best = run_recipe(task, Recipe((*QUICK_SCHEDULES, _FEASIBILITY), steps, _BUDGET / _SEARCH_DIVISOR))
    return replace(_outcome(best), method=None)


def run_method(task: Task, method: Method) -> Outcome:
    """What the method finds. A schedule that falls short of a quota is repaired, or else withheld."""
    outcome = method.run(task)
    if not outcome.schedule or task.instance.quotas.allows(outcome.schedule, cyclic=not task.horizon):
        return outcome
    opening = (
        RecipeStep(partial(Repair, outcome.schedule), _REPAIR_WORK),
        RecipeStep(partial(Neighbourhoods, shapes.window), _FILLING_WORK),
    )
    best = run_recipe(replace(task, effort=1.0), Recipe(opening, (), 0))
    notes = (*outcome.notes, _REPAIRED) if best.is_feasible else ()
    return replace(outcome, schedule=best.highest.answer.schedule, conflict=best.conflict, notes=notes)


#: The features for which some step finds an answer.
_PLANNED = CORE | RANDOM | QUOTAS | FACTORS
AUTO = Method(
    "auto",
    "every search and bound, sharing the work by how well they do",
    _auto,
    _PLANNED,
    guarantee=GREEDY.guarantee,
    claim="at least greedy and interleave",
)
EXACT = Method(
    "exact",
    "the steps of auto, run on until the optimum is proved",
    _exact,
    _PLANNED,
    claim="optimal, if it finishes",
    exhaustive=True,
)
DECIDE = Method(
    "exact", "whether a cycle reaches the task's goal", _decide, DepthFirst.supports, exhaustive=True
)
BEAM = Method(
    "beam",
    "beam search guided by the LP's prices",
    partial(_search, BEAMS),
    Beam.supports,
)
ONE_ARM = Method(
    "one-arm", "one arm at a time takes its best rounds", partial(_search, ONE_ARMS), OneArmAdmm.supports
)
