"""The methods that are lists of steps. A new step is one file in `steps`, and one line here."""

import math
from dataclasses import replace
from functools import partial

from planning.engine.best import Best
from planning.engine.bounds.overlap.step import Groups
from planning.engine.bounds.own_limits import Limits
from planning.engine.bounds.round_prices import RoundPrices
from planning.engine.bounds.time_indexed_lp.step import SmallLp, TimeIndexed, is_small
from planning.engine.exact.cyclic_ilp import Periods
from planning.engine.exact.ilp import DatedIlp, Ilp, SmallIlp
from planning.engine.exact.pruned.step import Pruned
from planning.engine.exact.state_graph import LongRunGraph, WholeGraph, too_many_states
from planning.engine.exact.value_iteration import ValueIteration
from planning.engine.loop import Recipe, run
from planning.engine.searches.beam.schedules import LONG, WIDE
from planning.engine.searches.beam.step import Beam
from planning.engine.searches.depth_first.step import Tight
from planning.engine.searches.index_policy import BestIndex
from planning.engine.searches.neighbourhoods import shapes
from planning.engine.searches.neighbourhoods.step import Neighbourhoods
from planning.engine.searches.one_arm.step import Annealing, Consensus
from planning.engine.searches.perfect_rota import Rota
from planning.engine.searches.repair.conflicts import smallest
from planning.engine.searches.repair.step import Feasibility
from planning.engine.searches.schedulers import Given, NamedRule
from planning.engine.work_sharing import Line
from planning.model.certificate import DualBound, Infeasibility
from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.result import meets
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.quotas import least_value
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

QUICK_PROOFS = (Line(WholeGraph, 0.25), Line(LongRunGraph, 0.25), Line(ValueIteration, 1.25))
_BASELINES = (
    Line(partial(NamedRule, GREEDY, baseline=True, guarantees=True), math.inf),
    Line(partial(NamedRule, INTERLEAVE, baseline=True), math.inf),
)
QUICK_SCHEDULES = (Line(partial(NamedRule, PRICED), math.inf), Line(Rota, 0.3), Line(BestIndex, math.inf))
_FEASIBILITY = Line(Feasibility, 0.6)
_OPENING = (*QUICK_PROOFS, *_BASELINES, *QUICK_SCHEDULES, _FEASIBILITY)
#: What comes before that for a small dated problem. `auto` wants the quickest answer, and `exact` a proof.
SMALL_LP = Line(SmallLp)
_BY_HIGHS, _BY_STATES = (SMALL_LP, Line(SmallIlp, 0.4)), Line(Pruned, 1.0)

BOUNDING = (Line(TimeIndexed, 2), Line(RoundPrices, 0.4), Line(Groups, 1.7), Line(Limits, 0.6))
BEAMS = (Line(partial(Beam, WIDE), 2), Line(partial(Beam, LONG), 2))
ONE_ARMS = tuple(Line(partial(search, stream)) for search in (Consensus, Annealing) for stream in (0, 1))
_STEPS = (
    *BOUNDING,
    *BEAMS,
    *ONE_ARMS,
    Line(partial(Neighbourhoods, shapes.window), 0.5),
    Line(partial(Neighbourhoods, shapes.few_arms), 0.5),
    Line(partial(Neighbourhoods, shapes.scattered), 0.3),
    Line(partial(Neighbourhoods, shapes.near_lp), 1),
    Line(Feasibility, 4),
    Line(Tight, 0.5),
    Line(partial(Tight, coarse=True), 0.5),
    Line(Periods, 4),
    Line(Ilp, 3, extra=1.1),
    Line(DatedIlp, 12, extra=4.5),
    Line(Pruned, 0.4),
    Line(WholeGraph, 3),
    Line(ValueIteration),
)
#: For a goal that is the relaxation's own value, as when a cycle must fill every round or never be late.
_DECIDING = (
    Line(partial(Tight, 0.5), 4),
    Line(partial(Tight, coarse=True), 4),
    Line(Groups, 0.3),
    BEAMS[0]._replace(share=0.5),
    ONE_ARMS[0]._replace(share=0.3),
)


def _outcome(best: Best) -> Outcome:
    # The guarantee is greedy's, and needs its extra term unless the bound shows otherwise.
    cut_at = None if best.chosen.value >= ONE_MINUS_1_OVER_E * best.bound.value else best.cut_at
    notes = () if meets(best.chosen.value, best.bound.value) else best.notes
    found, task, conflict = best.chosen.answer, best.task, best.conflict
    if not (best.planned or conflict) and best.bound.value < least_value(task):
        priced = best.bound.proof.quotas if best.bound.proof else ()
        quotas = tuple(dict.fromkeys(own.quota for own in priced)) or tuple(range(len(task.instance.quotas)))
        conflict = smallest(task, Infeasibility(quotas, task.horizon))
    return replace(
        found,
        bound=best.bound,
        cut_at=cut_at,
        notes=found.notes + notes,
        conflict=conflict,
        ruled_out=best.ruled_out,
    )


def _auto(task: Task) -> Outcome:
    return _outcome(run(task, Recipe((*_BY_HIGHS, *_OPENING), _STEPS, _BUDGET)))


def improved(task: Task, attempt: Schedule | None = None) -> Best:
    """The work of `auto`, from an attempt that may fall short of some lower limits.

    It stops at any proof that the quotas cannot be met, without asking which of them conflict.
    """
    task = replace(task, goal=least_value(task))
    given = (Line(partial(Given, attempt)), _FEASIBILITY) if attempt else ()
    opening = (*_BY_HIGHS, *given, *QUICK_SCHEDULES, _FEASIBILITY)
    return run(task, Recipe(opening, _STEPS, _BUDGET, aside=True))


def certified(task: Task, schedule: Schedule) -> DualBound:
    """The lowest bound with a certificate that is quickly found, given a schedule that may be optimal."""
    opening = (Line(partial(Given, schedule)), SMALL_LP, *[_BY_STATES] * is_small(task), *QUICK_PROOFS)
    return run(task, Recipe(opening, (*BOUNDING, Line(Pruned, 3), Line(WholeGraph)), _PROOF_BUDGET)).bound


def _why_open(task: Task, best: Best) -> str:
    """Why an exhaustive run has no proof."""
    if task.instance.quotas or task.instance.factors:
        why = "the states are too many" + ", and the ILP is too large" * bool(task.horizon)
        return f"{'time ran out' if task.clock.expired else why}; this is the best schedule and bound so far"
    if best.tight:
        return "no cycle of an allowed length was found that meets the bound; this is the best one found"
    why = "time ran out" if task.clock.expired and WholeGraph().next_slice(best) else too_many_states(task)
    if task.instance.random:
        return f"{'time ran out' if task.clock.expired else why}, so this is an index policy"
    took_over = task.horizon and Ilp().next_slice(best)
    return f"{why}; {'the ILP took over' if took_over else 'this is the best schedule and bound so far'}"


def _exact(task: Task) -> Outcome:
    opening = (SMALL_LP, *_OPENING, *[_BY_STATES] * is_small(task))
    best = run(task, Recipe(opening, _STEPS, _BUDGET, exhaustive=True))
    found = replace(_outcome(best), method=None)
    return found if best.finished else replace(found, notes=(*found.notes, _why_open(task, best)))


def _decide(task: Task) -> Outcome:
    return _outcome(run(task, Recipe((Line(Tight, 0.1),), _DECIDING, _BUDGET, exhaustive=True)))


def _search(steps: tuple[Line, ...], task: Task) -> Outcome:
    """One search alone, on top of the priced index."""
    best = run(task, Recipe((*QUICK_SCHEDULES, _FEASIBILITY), steps, _BUDGET / _SEARCH_DIVISOR))
    return replace(_outcome(best), method=None)


def answer(task: Task, method: Method) -> Outcome:
    """What the method finds. A schedule that falls short of a quota is repaired, or else withheld."""
    outcome = method.run(task)
    if not outcome.schedule or task.instance.quotas.allows(outcome.schedule, cyclic=not task.horizon):
        return outcome
    opening = (
        Line(partial(Feasibility, outcome.schedule), _REPAIR_WORK),
        Line(partial(Neighbourhoods, shapes.window), _FILLING_WORK),
    )
    best = run(replace(task, effort=1.0), Recipe(opening, (), 0))
    notes = (*outcome.notes, _REPAIRED) if best.planned else ()
    return replace(outcome, schedule=best.top.answer.schedule, conflict=best.conflict, notes=notes)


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
DECIDE = Method("exact", "whether a cycle reaches the task's goal", _decide, Tight.supports, exhaustive=True)
BEAM = Method(
    "beam",
    "beam search guided by the LP's prices",
    partial(_search, BEAMS),
    Beam.supports,
)
ONE_ARM = Method(
    "one-arm", "one arm at a time takes its best rounds", partial(_search, ONE_ARMS), Consensus.supports
)
