"""Which step gets the next slice of work, and how large a slice."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from planning.engine.best import BestKnown, Candidate, Findings
from planning.engine.step import SLICE_GROWTH, Slice, Step

#: The threads that the work is planned for. It is fixed, so that every machine gives the same answer.
THREADS = 2
#: A slice pays if it closes this share of the gap for each unit of work.
_PAYING = 0.03
#: A step's share is multiplied by its merit: this much after a slice that paid, and never under this.
_PAID, _LEAST_MERIT = 2.0, 0.02
#: After a slice that gave nothing, merit keeps this share for each `_PATIENCE` of work.
_FADING, _PATIENCE = 0.5, 0.3
#: A search that fell short has the merit (the best gap ÷ its own gap) to this power.
_KEENNESS = 4
#: The budget is as given at this gap, and grows with the gap, or falls as its root, up to these multiples.
_USUAL_GAP, _LEAST_MULTIPLE, _MOST_MULTIPLE = 0.01, 0.27, 1.4
#: A growing slice leaves this share of the budget, so that what it finds can still be polished.
_RESERVE = 0.12
#: In an exhaustive run, a step that can prove the optimum weighs this many times more.
_URGENT = 4
#: A step's own result is behind if it lacks this share of the gap.
_BEHIND = 1e-9


class RecipeStep(NamedTuple):
    """A step in a recipe. `share` is a weight, or in the opening the work allowed to its one slice."""

    step: Callable[[], Step]
    share: float = 1.0
    #: Work added to each lane's budget while this step has a slice that fits: a proof may be near.
    extra_budget: float = 0.0


@dataclass(eq=False)
class Account:
    """One step's work so far, and how well it has lately done."""

    step: Step
    line: RecipeStep
    used: float = 0.0
    merit: float = 1.0
    busy: bool = False
    #: The work allowed to its latest slice.
    slice: float = 0.0

    @property
    def weight(self) -> float:
        return self.line.share * self.merit

    def settle(
        self, work: float, before: BestKnown, after: BestKnown, found: Findings, offers: list[Candidate]
    ) -> None:
        self.used += work
        gap, own = before.absolute_gap, max((offer.value for offer in offers), default=None)
        closed = gap - after.absolute_gap
        if closed > _PAYING * gap * work:
            self.merit = _PAID
        elif own is not None and own < before.value - _BEHIND * gap:
            self.merit = (gap / (before.bound.value - own)) ** _KEENNESS
        elif not found.made_progress:
            self.merit = min(self.merit, 1.0) * _FADING ** (work / _PATIENCE)
        self.merit = max(self.merit, _LEAST_MERIT)


def _budget(
    accounts: list[Account], slices: dict[Account, Slice], gap: float, base: float, scale: float
) -> float:
    """The work for each lane, as things stand."""
    extra = sum(
        account.line.extra_budget
        for account in accounts
        if account.busy or (account in slices and slices[account].least <= scale * base)
    )
    multiple = min(max(math.sqrt(gap / _USUAL_GAP), gap / _USUAL_GAP, _LEAST_MULTIPLE), _MOST_MULTIPLE)
    return scale * (base + extra if extra else base * multiple)


def next_turn(
    accounts: list[Account], best: BestKnown, now: float, base: float, scale: float, *, exhaustive: bool
) -> tuple[Account, float] | None:
    """The idle step that has had least for its weight, and its work. The free lane has done `now`.

    A lane's budget is about `base` times `scale`. In an `exhaustive` run, a step that proves has none.
    """
    slices = {a: piece for a in accounts if not a.busy and (piece := a.step.next_slice(best))}
    budget = _budget(accounts, slices, best.gap, base, scale)
    apart = [a for a in accounts if a.busy and a.step.long_running]
    fitting = [a for a, piece in slices.items() if piece.least <= budget - now]
    live = [a for a in accounts if (a.busy and a not in apart) or a in fitting]
    shared = THREADS * budget - sum(a.used + a.slice * (a in apart) for a in accounts if a not in live)
    weights, crowded = sum(a.weight for a in live), any(a.busy and a.step.memory_intensive for a in accounts)
    turns = []
    for account, (least, most) in slices.items():
        work, urgency = most, _URGENT
        if not (exhaustive and account.step.can_prove):
            urgency = 1
            if account not in live:
                continue
            left = budget * (1 - _RESERVE * (least < most)) - now
            room = min(left, shared * account.weight / weights - account.used)
            if room < least:
                continue
            if least < most and room < most * (1 + SLICE_GROWTH / 2):
                work = room  # The slice after this one could not be larger, so this one takes its work too.
        if not (crowded and account.step.memory_intensive):
            turns.append(((account.used + least) / account.weight / urgency, account, work))
    return min(turns, key=lambda turn: turn[0])[1:] if turns else None
