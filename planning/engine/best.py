"""The incumbent: the best schedule and the lowest upper bound that a run of the engine has found so far.

Steps run in *slices*, which are calls with a limited amount of work. Each slice reads a `BestKnown` and
returns `Findings`, from which the loop makes the next `BestKnown`. Steps share nothing else.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.scoring import schedule_value
from planning.exact.ilp.round_model import RoundModel
from planning.model.certificate import DualBound, Infeasibility, clearly_below
from planning.model.result import gap_between, proves_optimal
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Outcome, Task
from planning.relaxation.solve import relaxation_bound

#: A longer cycle replaces a shorter one as the answer only if it earns this share more. The exceptions are
#: a baseline, a proved optimum, and a task with a `max_period`, up to which the user accepts any length.
ABOUT_EQUAL = 1e-4


@dataclass(frozen=True)
class Findings:
    """The result of one slice. Any part may be missing, and none need be an improvement."""

    schedules: list[Schedule] = field(default_factory=list)
    #: Under random delays, a policy with its value takes the place of schedules.
    policy: Outcome | None = None
    bound: DualBound | None = None
    #: The bound equals the optimum, so no further work can lower it.
    bound_is_optimum: bool = False
    #: The Lagrangian prices of a play, by arm and round, from which the bound follows. Searches use them.
    prices: Floats | None = None
    lp_solution: TimeIndexedSolution | None = None
    #: One round's linear constraints, with any cutting planes that the slice added.
    round_model: RoundModel | None = None
    #: The schedules are a *baseline*, such as greedy's. The answer may not earn less, so that it inherits the
    #: baseline's approximation guarantee.
    is_baseline: bool = False
    #: For a scheduler that ran to its end, by name: the length at which its cycle had to be cut short, which
    #: weakens its guarantee, or None if it was not cut.
    cuts: Mapping[str, int | None] = field(default_factory=dict)
    #: No schedule that the task allows earns more than the best one known.
    search_complete: bool = False
    #: A remark for the user, which is shown unless the result is optimal.
    note: str | None = None
    #: The slice proved that no cycle earns as much as the LP relaxation, which is the run's first bound.
    relaxation_unreachable: bool = False
    #: A schedule to repair: it keeps every quota's upper limit, but may fall short of a lower one.
    attempt: Schedule | None = None
    #: A set of quotas that cannot be met together.
    conflict: Infeasibility | None = None


class Candidate(NamedTuple):
    """A schedule or a policy, with its value."""

    value: float
    answer: Outcome

    @property
    def length(self) -> int:
        """The rounds in the schedule, or 0 for a policy."""
        return len(self.answer.schedule or ())


def candidates(task: Task, found: Findings, method: str) -> list[Candidate]:
    """Value what a slice found, and return whatever is feasible for the task, shortest first."""
    if found.policy:
        return [Candidate(found.policy.value or 0.0, found.policy)]
    schedules = found.schedules
    if not task.horizon:
        cycles = [cycle.shortest_period() for cycle in schedules]
        schedules = [cycle for cycle in cycles if len(cycle) <= (task.max_period or math.inf)]
    valued = [
        Candidate(schedule_value(task, schedule), Outcome(schedule, method=method))
        for schedule in sorted(schedules, key=len)
    ]
    return [candidate for candidate in valued if candidate.value > -math.inf]


@dataclass(frozen=True)
class BestKnown:
    """All that the slices have found so far. A field without a comment means the same as in `Findings`."""

    task: Task
    bound: DualBound
    #: The candidate that earns most. Searches start from it.
    highest: Candidate
    #: The candidate to return. It may be a shorter cycle than `highest` that earns almost as much.
    chosen: Candidate
    bound_is_optimum: bool = False
    search_complete: bool = False
    relaxation_unreachable: bool = False
    #: Of all the prices that were found, these gave the lowest bound, which was `bound_of_prices`.
    prices: Floats | None = None
    bound_of_prices: float = math.inf
    lp_solution: TimeIndexedSolution | None = None
    round_model: RoundModel | None = None
    cuts: Mapping[str, int | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    attempt: Schedule | None = None
    conflict: Infeasibility | None = None

    @classmethod
    def initial(cls, task: Task, bound: DualBound) -> "BestKnown":
        """Start from the schedule that plays nothing. If a quota forbids that, the value is −∞."""
        idle = Schedule(task.horizon or 1, [], [])
        quotas = task.instance.quotas
        if quotas and not quotas.allows(idle, cyclic=task.horizon is None):
            start = Candidate(-math.inf, Outcome())
        else:
            # A result must name a method, and greedy also plays nothing when no arm earns anything.
            start = Candidate(0.0, Outcome(idle, method="greedy"))
        return cls(task, bound, highest=start, chosen=start)

    @property
    def value(self) -> float:
        return self.highest.value

    @property
    def schedule(self) -> Schedule:
        """The schedule that earns most."""
        assert self.highest.answer.schedule
        return self.highest.answer.schedule

    @property
    def is_feasible(self) -> bool:
        """Whether a feasible schedule or policy is known."""
        return self.value > -math.inf

    @property
    def gap(self) -> float:
        """The relative gap between the value and the bound, or 1 while nothing feasible is known."""
        return gap_between(self.value, self.bound.value) if self.is_feasible else 1.0

    @property
    def absolute_gap(self) -> float:
        """The bound less the value, or the size of the bound while nothing feasible is known."""
        return self.bound.value - self.value if self.is_feasible else abs(self.bound.value)

    def shows_ratio(self, ratio: float) -> bool:
        """Whether the bound shows that the answer earns this share of the optimum."""
        return self.chosen.value >= ratio * self.bound.value * (1 - tolerances.SAME_VALUE)

    @property
    def ruled_out(self) -> bool:
        """Whether the task asks for a certain value, its `goal`, and that is proved to be out of reach."""
        goal = self.task.goal
        if goal is None:
            return False
        if clearly_below(self.bound.value, goal, tolerances.BOUND_SHORTFALL):
            return True
        if not self.relaxation_unreachable:
            return False
        # No cycle earns as much as the relaxation, so a goal at or above its value is out of reach.
        return not clearly_below(goal, relaxation_bound(self.task).value, tolerances.SAME_VALUE)

    @property
    def finished(self) -> bool:
        """Whether the task is solved, so that no step need run again."""
        if self.search_complete or self.conflict or self.ruled_out:
            return True
        answer = self.highest.answer
        if answer.standard_error is not None:  # An estimate from a simulation proves nothing.
            return False
        # Under random delays the answer must be a policy, so the initial idle schedule does not count.
        if self.task.instance.random and not answer.policy:
            return False
        return proves_optimal(self.value, self.bound.value)

    def updated(self, found: Findings, new_candidates: list[Candidate]) -> "BestKnown":
        """Merge in a slice's findings, and the candidates that were made from them."""
        notes = self.notes
        if found.note and found.note not in notes:
            notes = (*notes, found.note)
        best = replace(
            self,
            bound_is_optimum=self.bound_is_optimum or found.bound_is_optimum,
            search_complete=self.search_complete or found.search_complete,
            relaxation_unreachable=self.relaxation_unreachable or found.relaxation_unreachable,
            lp_solution=found.lp_solution or self.lp_solution,
            round_model=found.round_model or self.round_model,
            cuts={**self.cuts, **found.cuts},
            attempt=found.attempt or self.attempt,
            conflict=self.conflict or found.conflict,
            notes=notes,
        )
        if found.bound:
            best = replace(best, bound=_lower_of(self.bound, found.bound))
            if found.prices is not None and found.bound.value < self.bound_of_prices:
                best = replace(best, prices=found.prices, bound_of_prices=found.bound.value)
        for candidate in new_candidates:
            best = _with_candidate(best, candidate, any_gain_counts=found.is_baseline)
        if best.finished and best.is_feasible:
            # A proved optimum is returned even if a shorter cycle earns almost as much.
            best = _with_candidate(best, best.highest, any_gain_counts=True)
        return best


def _with_candidate(best: BestKnown, new: Candidate, *, any_gain_counts: bool) -> BestKnown:
    """Let the new candidate replace `highest` and `chosen` where it is better."""
    if new.answer.policy:
        # A second policy is always the optimal one. It replaces the first without a comparison, because the
        # first one's value came from a simulation and may be too high.
        return replace(best, highest=new, chosen=new)
    if any_gain_counts or best.task.max_period or new.length <= best.chosen.length:
        margin = 0.0
    else:
        margin = ABOUT_EQUAL
    return replace(
        best,
        highest=new if _beats(new, best.highest, 0.0) else best.highest,
        chosen=new if _beats(new, best.chosen, margin) else best.chosen,
    )


def _beats(new: Candidate, old: Candidate, margin: float) -> bool:
    """Whether `new` earns the share `margin` more than `old`, or earns the same and is shorter."""
    if old.value == -math.inf:
        return True
    if abs(new.value - old.value) <= tolerances.SAME_VALUE * abs(old.value):
        return new.length < old.length
    return new.value > old.value * (1 + math.copysign(margin, old.value))


def _lower_of(old: DualBound, new: DualBound) -> DualBound:
    """Combine two upper bounds into one that has the lower value and the strongest certificates.

    The lower value and the stronger certificate need not come from the same bound, since an ILP solver's
    bound has none. A bound holds a main `certificate`, and perhaps a tighter one that costs more to check.
    Its `best_certificate` is the tighter one if there is one. The result keeps the stronger of the two main
    certificates, and `lowered` attaches the other bound's best one to it if that proves more still.
    """

    def certified_value(bound: DualBound) -> float:
        return bound.certificate.bound if bound.certificate else math.inf

    if clearly_below(certified_value(new), certified_value(old), tolerances.SAME_VALUE):
        better_certified, other = new, old
    else:
        better_certified, other = old, new
    return better_certified.lowered(other.value, other.method, other.best_certificate, *other.notes)
