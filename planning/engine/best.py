"""The best that is known so far. It is all that one step sees of another."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.scoring import schedule_value
from planning.exact.ilp.round_model import RoundModel
from planning.model.certificate import DualBound, Infeasibility, clearly_below
from planning.model.result import gap_between, meets
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome, Task
from planning.relaxation.solve import relaxation_bound

#: A longer cycle is preferred to a shorter one only if it earns this share more.
ABOUT_EQUAL = 1e-4


@dataclass(frozen=True)
class Findings:
    """What one slice of work gives. Any part may be missing, and none need be an improvement."""

    schedules: list[Schedule] = field(default_factory=list)
    #: Under random delays, a policy with its value.
    policy: Outcome | None = None
    bound: DualBound | None = None
    #: The bound is the optimum itself, so no work can lower it.
    bound_is_optimum: bool = False
    #: Prices by arm and round that prove the bound, or nearly do.
    prices: Floats | None = None
    #: The time-indexed LP's solution, and its rows with the cuts that it found.
    lp_solution: TimeIndexedSolution | None = None
    round_model: RoundModel | None = None
    #: The schedules lend the answer their guarantee, so nothing worth less may be returned.
    is_baseline: bool = False
    #: Where the baseline's cycle was cut, which weakens that guarantee.
    cut_at: int | None = None
    #: The slice moved on towards a proof, though no number shows it yet.
    made_progress: bool = False
    #: No schedule that the task allows earns more than the best one known.
    search_complete: bool = False
    note: str | None = None
    #: No cycle earns as much as the relaxation.
    relaxation_unreachable: bool = False
    #: A schedule that passes no upper limit of a quota, but may fall short of a lower one.
    attempt: Schedule | None = None
    #: The quotas cannot be met.
    conflict: Infeasibility | None = None


class Candidate(NamedTuple):
    value: float
    answer: Outcome

    @property
    def length(self) -> int:
        return len(self.answer.schedule or ())


def candidates(task: Task, found: Findings, method: str) -> list[Candidate]:
    """What was found that the task allows, valued by the evaluator, shortest first."""
    if found.policy:
        return [Candidate(found.policy.value or 0.0, found.policy)]
    rounds = found.schedules if task.horizon else [cycle.shortest_period() for cycle in found.schedules]
    allowed = [
        schedule for schedule in rounds if task.horizon or len(schedule) <= (task.max_period or math.inf)
    ]
    valued = [Candidate(schedule_value(task, s), Outcome(s, method=method)) for s in sorted(allowed, key=len)]
    return [candidate for candidate in valued if candidate.value > -math.inf]


@dataclass(frozen=True)
class BestKnown:
    """`highest` earns most. `chosen` is the answer, which is about as good and perhaps shorter."""

    task: Task
    bound: DualBound
    highest: Candidate
    chosen: Candidate
    bound_is_optimum: bool = False
    search_complete: bool = False
    relaxation_unreachable: bool = False
    #: The prices, by arm and round, of the lowest bound that came with any; and that bound.
    prices: Floats | None = None
    bound_of_prices: float = math.inf
    lp_solution: TimeIndexedSolution | None = None
    round_model: RoundModel | None = None
    cut_at: int | None = None
    notes: tuple[str, ...] = ()
    attempt: Schedule | None = None
    conflict: Infeasibility | None = None

    @classmethod
    def initial(cls, task: Task, bound: DualBound) -> "BestKnown":
        """Before any step has run. If a quota wants plays, there is no schedule yet, and the value is −∞."""
        idle = Schedule(task.horizon or 1, [], [])
        nothing = Candidate(0.0, Outcome(idle, method="greedy"))
        if task.instance.quotas and not task.instance.quotas.allows(idle, cyclic=task.horizon is None):
            nothing = Candidate(-math.inf, Outcome())
        return cls(task, bound, nothing, nothing)

    @property
    def value(self) -> float:
        return self.highest.value

    @property
    def schedule(self) -> Schedule:
        """The schedule that earns most."""
        assert self.highest.answer.schedule
        return self.highest.answer.schedule

    @property
    def gap(self) -> float:
        return gap_between(self.value, self.bound.value) if self.is_feasible else 1.0

    @property
    def is_feasible(self) -> bool:
        return self.value > -math.inf

    @property
    def absolute_gap(self) -> float:
        """The bound less the value."""
        return self.bound.value - self.value if self.is_feasible else abs(self.bound.value)

    @property
    def ruled_out(self) -> bool:
        """Whether nothing can reach the task's goal."""
        goal = self.task.goal
        if goal is None:
            return False
        return clearly_below(self.bound.value, goal, tolerances.BOUND_SHORTFALL) or (
            self.relaxation_unreachable
            and not clearly_below(goal, relaxation_bound(self.task).value, tolerances.SAME_VALUE)
        )

    @property
    def finished(self) -> bool:
        known = self.highest.answer.standard_error is None and self.task.instance.random == bool(
            self.highest.answer.policy
        )
        return (
            self.search_complete
            or bool(self.conflict)
            or self.ruled_out
            or (known and meets(self.value, self.bound.value))
        )

    def updated(self, found: Findings, offers: list[Candidate]) -> "BestKnown":
        best = replace(
            self,
            bound_is_optimum=self.bound_is_optimum or found.bound_is_optimum,
            search_complete=self.search_complete or found.search_complete,
            relaxation_unreachable=self.relaxation_unreachable or found.relaxation_unreachable,
            lp_solution=found.lp_solution or self.lp_solution,
            round_model=found.round_model or self.round_model,
            cut_at=found.cut_at or self.cut_at,
            attempt=found.attempt or self.attempt,
            conflict=self.conflict or found.conflict,
            notes=self.notes + ((found.note,) if found.note and found.note not in self.notes else ()),
        )
        if found.bound:
            best = replace(best, bound=_lower(self.bound, found.bound))
            if found.prices is not None and found.bound.value < self.bound_of_prices:
                best = replace(best, prices=found.prices, bound_of_prices=found.bound.value)
        for offer in offers:
            best = _with_offer(best, offer, found.is_baseline)
        # A proved optimum is not given up for brevity.
        return _with_offer(best, best.highest, True) if best.finished and best.is_feasible else best


def _with_offer(best: BestKnown, new: Candidate, insist: bool) -> BestKnown:
    if new.answer.policy:  # A later policy is the optimal one, whatever an earlier estimate said.
        return replace(best, highest=new, chosen=new)
    margin = 0.0 if insist or best.task.max_period or new.length <= best.chosen.length else ABOUT_EQUAL
    return replace(
        best,
        highest=new if _beats(new, best.highest, 0.0) else best.highest,
        chosen=new if _beats(new, best.chosen, margin) else best.chosen,
    )


def _beats(new: Candidate, old: Candidate, margin: float) -> bool:
    if old.value == -math.inf:
        return True
    if abs(new.value - old.value) <= tolerances.SAME_VALUE * abs(old.value):
        return new.length < old.length
    return new.value > old.value * (1 + math.copysign(margin, old.value))


def _lower(old: DualBound, new: DualBound) -> DualBound:
    """The lower of two bounds, with the better of their certificates."""

    def proved(bound: DualBound) -> float:
        return bound.certificate.bound if bound.certificate else math.inf

    certified, other = (
        (new, old) if clearly_below(proved(new), proved(old), tolerances.SAME_VALUE) else (old, new)
    )
    return certified.lowered(other.value, other.method, other.best_certificate, *other.notes)
