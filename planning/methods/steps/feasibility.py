"""A first schedule that meets every quota's least, or a proof that there is none."""

import numpy as np

from planning.methods.engine.best import Best, Found
from planning.methods.engine.step import Slice, Step
from planning.model.calendar import UNLIMITED
from planning.model.method import QUOTAS, Task
from planning.model.result import Conflict
from planning.model.schedule import Schedule
from planning.schedulers.priced import priced
from planning.search.conflicts import cycle_meeting, smallest, trial
from planning.search.neighbourhoods.mending import Mending

#: The work for making a conflict small.
_SHRINKING_WORK = 1.5
#: So many of the broken quotas are tried one at a time, each with the limits on its arms.
_SINGLES = 3
#: The longest cycle that an ILP looks for, unless `max_period` is less; and a period's share of a slice.
_LONGEST, _PERIOD_SHARE = 400, 0.1


class Feasibility(Step):
    """It mends an `attempt`, by default the priced index's; and asks an LP and an ILP if it can be done."""

    name, needs, first, proves, anytime = "mending", (QUOTAS,), 0.2, True, True

    def __init__(self, attempt: Schedule | None = None) -> None:
        super().__init__()
        self._attempt = attempt
        self._mending: Mending | None = None
        self._periods: list[int] | None = None

    def next_slice(self, best: Best) -> Slice | None:
        return None if best.planned else super().next_slice(best)

    @staticmethod
    def _suspects(task: Task, broken: list[int]) -> list[tuple[int, ...]]:
        """Ever larger sets of quotas in which a conflict may lie, down to all of them."""
        calendar, sets = task.problem._calendar, []
        for seeds in (*([quota] for quota in broken[:_SINGLES]), broken):
            sharing = calendar.of_arms(calendar.members[np.isin(calendar.owners, seeds)])[1]
            sets.append(
                tuple(np.union1d(seeds, sharing[calendar.most[sharing] < UNLIMITED]).astype(int).tolist())
            )
        smaller = [own for own in dict.fromkeys(sets) if 0 < len(own) < len(calendar.quotas)]
        return [*smaller, tuple(range(len(calendar.quotas)))]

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

    def run(self, task: Task, best: Best, work: float) -> Found:
        if self._mending is None:
            attempt = self._attempt or priced(task).schedule
            assert attempt
            self._mending = Mending(task, attempt)
        mending, clock, tried, found = self._mending, task.clock, set[tuple[int, ...]](), list[Schedule]()
        for _ in range(2):  # What mending leaves broken is more likely to be in conflict.
            suspects = self._suspects(task, list(dict.fromkeys(mending.broken.quotas.tolist())))
            for quotas in (own for own in suspects if own not in tried):
                tried.add(quotas)
                allowed = work / (4 if quotas is suspects[-1] else 16)
                if isinstance(answer := trial(task, quotas, allowed), Conflict):
                    return Found(conflict=smallest(task, answer, _SHRINKING_WORK, work / 4))
                found += [answer] if answer and quotas is suspects[-1] else []
            found = found or ([] if task.horizon else self._short_cycle(task, clock.work + work / 6))
            if mending.advance(task, clock.work + work / 4) or found:
                break
        return Found([*found, mending.schedule], advanced=True)
