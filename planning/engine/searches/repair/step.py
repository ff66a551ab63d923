"""A first schedule that meets every lower limit, or a proof that there is none."""

import numpy as np

from banditplan_base.arrays import Ints
from planning.engine.best import BestKnown, Findings
from planning.engine.searches.fitting import once_a_lap
from planning.engine.searches.repair.conflicts import cycle_meeting, minimal_conflict, try_quotas
from planning.engine.searches.repair.local_repair import LocalRepair
from planning.engine.step import Slice, Step
from planning.model.certificate import Infeasibility
from planning.model.features import CORE, FACTORS, QUOTAS, UNPAID_ROUNDS, WITH_QUOTAS
from planning.model.rules.quota_table import UNLIMITED, QuotaTable, Windows
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.schedulers.priced import priced, priced_table

#: So many of the broken quotas are tried one at a time.
_SINGLES = 3
#: The longest cycle that an ILP looks for, unless `max_period` is less; and a period's share of a slice.
_LONGEST, _PERIOD_SHARE = 400, 0.1


#: Quotas among which a conflict may lie, and the round near which it would show.
_Suspects = tuple[tuple[int, ...], int | None]


def _around(calendar: QuotaTable, seeds: Ints) -> tuple[int, ...]:
    """These quotas, the upper limits on their arms, and the lower limits on the arms of those."""

    def sharing(quotas: Ints) -> Ints:
        return np.unique(calendar.of_arms(calendar.arms_of(quotas))[1])

    capped = (own := sharing(seeds))[calendar.upper[own] < UNLIMITED]
    owing = (own := sharing(capped))[calendar.lower[own] > 0]
    return tuple(np.unique(np.concatenate((seeds, capped, owing))).tolist())


def _suspects(task: Task, broken: Windows) -> list[_Suspects]:
    """Ever larger sets, from a single broken quota with its neighbours up to all of them."""
    calendar, every = task.instance.quotas, tuple(range(len(task.instance.quotas)))
    ends: dict[int, int | None] = {}
    for quota, end in zip(broken.quotas.tolist(), broken.ends.tolist(), strict=True):
        listed = calendar.rounds_of(quota, end + 1).tolist() if calendar.listed[quota] else ()
        near = 1 + max(listed, default=end)
        ends.setdefault(quota, near if near < (task.horizon or 0) else None)
    singles = [(_around(calendar, np.array([quota])), ends[quota]) for quota in list(ends)[:_SINGLES]]
    nearby = [(every, near) for _, near in singles[:1]]
    return list(dict.fromkeys([*singles, *nearby, (_around(calendar, broken.quotas), None), (every, None)]))


class Repair(Step):
    """It repairs an `attempt`, by default the last rule's; and asks an LP and an ILP if it can be done."""

    name, supports, needs = "repair", CORE | QUOTAS | FACTORS | UNPAID_ROUNDS, (WITH_QUOTAS,)
    first_work, can_prove, anytime = 0.2, True, True

    def __init__(self, attempt: Schedule | None = None) -> None:
        self._attempt = attempt
        self._repair: LocalRepair | None = None
        self._periods: list[int] | None = None

    def next_slice(self, best: BestKnown) -> Slice | None:
        return None if best.is_feasible else super().next_slice(best)

    def _short_cycle(self, task: Task, work: float) -> list[Schedule]:
        """Periods are tried in turn. One that is left open goes to the back of the queue."""
        if self._periods is None:
            self._periods = list(range(1, min(task.max_period or _LONGEST, _LONGEST) + 1))
        while self._periods and task.clock.work < work and not task.clock.expired:
            period = self._periods.pop(0)
            if isinstance(found := cycle_meeting(task, period, _PERIOD_SHARE * work), Schedule):
                return [found]
            self._periods += [period] * (found is None)
        return []

    def _begun(self, task: Task, best: BestKnown) -> LocalRepair:
        attempt = self._attempt or best.attempt or priced(task).schedule
        assert attempt
        attempts = [attempt] if task.horizon else [attempt, once_a_lap(task, priced_table(task))]
        return min((LocalRepair(task, own) for own in attempts), key=lambda repair: repair.missing)

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        repair = self._repair = self._repair or self._begun(task, best)
        clock, tried, found = task.clock, set[_Suspects](), list[Schedule]()
        # Twice, as what the repair leaves broken is more likely in conflict.
        for _ in range(2 if repair.missing else 0):
            for suspects in (own for own in _suspects(task, repair.broken) if own not in tried):
                tried.add(suspects)
                quotas, near = suspects
                allowed = work / (4 if near is None and len(quotas) == len(task.instance.quotas) else 8)
                if isinstance(answer := try_quotas(task, quotas, allowed, near), Infeasibility):
                    return Findings(conflict=minimal_conflict(task, answer, work / 4, near))
                if answer and task.instance.quotas.allows(answer, cyclic=not task.horizon):
                    found.append(answer)
            found = found or ([] if task.horizon else self._short_cycle(task, clock.work + work / 6))
            if repair.advance(task, clock.work + work / 4) or found:
                break
        return Findings([*found, repair.schedule], made_progress=True)
