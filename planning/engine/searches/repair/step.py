"""The step `repair`: it finds a first schedule that meets every quota, or proves that there is none.

A *quota* sets a lower or an upper limit on the plays of some arms, usually in every window of so many rounds.
The step starts from an *attempt*, a schedule that may fall short of some lower limits, and alternates between
two things. It repairs the attempt by local search. And it asks exact solvers about the quotas that are still
broken, in case they are part of a *conflict*, which is a set of quotas that no schedule meets.

The engine runs the step in *slices*, each with a budget of work, in units of about a second.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Ints
from planning.engine.best import BestKnown, Findings
from planning.engine.searches.fitting import short_cycle_for_quotas
from planning.engine.searches.repair.conflicts import minimal_conflict, try_period, try_quotas
from planning.engine.searches.repair.local_repair import LocalRepair
from planning.engine.step import Slice, Step
from planning.model.certificate import Infeasibility
from planning.model.features import CORE, FACTORS, QUOTAS, UNPAID_ROUNDS, WITH_QUOTAS
from planning.model.rules.quota_table import UNLIMITED, QuotaTable, Windows
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.schedulers.priced import priced, priced_table

#: This many of the broken quotas are each tested separately, with just their neighbours.
_MAX_SEPARATE_TESTS = 3
#: The ILP looks for cycles of at most this many rounds.
_MAX_ILP_PERIOD = 400
#: A slice makes two passes, since the quotas that are still broken after a repair are likelier to conflict.
_PASSES = 2

# Each part of a pass gets the slice's work divided by one of these.
#: This is for a test of all quotas over all rounds, and for each test made while shrinking a conflict.
_FULL_TEST_DIVISOR = 4
#: This is for a test of fewer quotas or fewer rounds.
_PARTIAL_TEST_DIVISOR = 8
#: This is for the ILPs of short cycles, all together.
_SHORT_CYCLES_DIVISOR = 6
#: This is for the local search.
_LOCAL_REPAIR_DIVISOR = 4

#: The ILP of one period may use this share of `stop_at`, the clock's reading at which the search for cycles
#: stops. That reading includes the work done before the search began, so a later search allows more.
_PERIOD_SHARE = 0.1


class _Suspects(NamedTuple):
    """Some quotas among which a conflict may lie."""

    quotas: tuple[int, ...]
    #: The round by which the conflict would show, or None to test all rounds.
    near_round: int | None


def _with_neighbours(table: QuotaTable, quotas: Ints) -> tuple[int, ...]:
    """These quotas, the upper limits on their arms, and the lower limits on those upper limits' arms."""

    def sharing_an_arm_with(some_quotas: Ints) -> Ints:
        _, counting_quotas = table.quotas_of_arms(table.arms_of(some_quotas))
        return np.unique(counting_quotas)

    neighbours = sharing_an_arm_with(quotas)
    upper_limits = neighbours[table.upper[neighbours] < UNLIMITED]
    second_neighbours = sharing_an_arm_with(upper_limits)
    lower_limits = second_neighbours[table.lower[second_neighbours] > 0]
    return tuple(np.unique(np.concatenate((quotas, upper_limits, lower_limits))).tolist())


def _first_failures(task: Task, broken: Windows) -> dict[int, int | None]:
    """Map each broken quota to the round by which it first fails, in the order of the broken windows.

    The round is None in a cycle, and also if it is the horizon's last, since no rounds can then be left out.
    """
    table = task.instance.quotas
    failures: dict[int, int | None] = {}
    for quota, end in zip(broken.quotas.tolist(), broken.ends.tolist(), strict=True):
        if quota in failures:
            continue
        # A quota that lists its rounds has failed once the last of them is over. Times count from 0, and
        # rounds from 1.
        listed_times = table.rounds_of(quota, end + 1).tolist() if table.listed[quota] else []
        failing_round = 1 + max(listed_times, default=end)
        failures[quota] = failing_round if task.horizon and failing_round < task.horizon else None
    return failures


def _suspect_sets(task: Task, broken: Windows) -> list[_Suspects]:
    """The sets to test for a conflict, from one broken quota with its neighbours up to all the quotas."""
    table = task.instance.quotas
    all_quotas = tuple(range(len(table)))
    earliest_failures = list(_first_failures(task, broken).items())[:_MAX_SEPARATE_TESTS]
    suspect_sets = [
        _Suspects(_with_neighbours(table, np.array([quota])), failing_round)
        for quota, failing_round in earliest_failures
    ]
    if suspect_sets:
        suspect_sets.append(_Suspects(all_quotas, suspect_sets[0].near_round))
    suspect_sets.append(_Suspects(_with_neighbours(table, broken.quotas), None))
    suspect_sets.append(_Suspects(all_quotas, None))
    return suspect_sets


class Repair(Step):
    """Repairs a schedule that falls short of its quotas, and looks for a proof that they cannot be met.

    It starts from `attempt`. By default that is the latest attempt of another step, or else the schedule of
    the `priced` scheduler. It runs only until some step has found a feasible schedule.
    """

    name = "repair"
    supports = CORE | QUOTAS | FACTORS | UNPAID_ROUNDS
    needs = (WITH_QUOTAS,)
    first_work = 0.2
    can_prove = True
    anytime = True

    def __init__(self, attempt: Schedule | None = None) -> None:
        self._attempt = attempt
        self._repair: LocalRepair | None = None
        #: The queue of periods for which it is not yet known whether a cycle exists.
        self._open_periods: list[int] | None = None

    def next_slice(self, best: BestKnown) -> Slice | None:
        return None if best.is_feasible else super().next_slice(best)

    def _start_repair(self, task: Task, best: BestKnown) -> LocalRepair:
        """Begin the local search, from the starting schedule that lacks the fewest plays."""
        attempt = self._attempt or best.attempt or priced(task).schedule
        assert attempt
        starts = [attempt]
        if not task.horizon:  # Also try a cycle that is no longer than any window with a lower limit.
            starts.append(short_cycle_for_quotas(task, priced_table(task)))
        repairs = [LocalRepair(task, start) for start in starts]
        return min(repairs, key=lambda repair: repair.missing_plays)

    def _find_short_cycle(self, task: Task, stop_at: float) -> Schedule | None:
        """Solve the ILP of one period after another, until the clock's count of work reaches `stop_at`."""
        if self._open_periods is None:
            longest = min(task.max_period or _MAX_ILP_PERIOD, _MAX_ILP_PERIOD)
            self._open_periods = list(range(1, longest + 1))
        while self._open_periods and task.clock.work < stop_at and not task.clock.expired:
            period = self._open_periods.pop(0)
            verdict = try_period(task, period, _PERIOD_SHARE * stop_at)
            if verdict.schedule is not None:
                return verdict.schedule
            if not verdict.infeasible:  # The period is still open, so it goes to the back of the queue.
                self._open_periods.append(period)
        return None

    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        if self._repair is None:
            self._repair = self._start_repair(task, best)
        repair = self._repair
        if repair.missing_plays == 0:
            return Findings([repair.schedule])

        clock = task.clock
        table = task.instance.quotas
        tested: set[_Suspects] = set()
        feasible: list[Schedule] = []
        for _ in range(_PASSES):
            for suspects in _suspect_sets(task, repair.broken_windows):
                if suspects in tested:
                    continue
                tested.add(suspects)
                quotas, near_round = suspects
                is_full_test = near_round is None and len(quotas) == len(table)
                test_work = work / (_FULL_TEST_DIVISOR if is_full_test else _PARTIAL_TEST_DIVISOR)
                answer = try_quotas(task, quotas, test_work, near_round)
                if isinstance(answer, Infeasibility):
                    conflict = minimal_conflict(task, answer, work / _FULL_TEST_DIVISOR, near_round)
                    return Findings(conflict=conflict)
                # A schedule that meets the suspects may happen to meet all the other quotas too.
                if answer and table.allows(answer, cyclic=not task.horizon):
                    feasible.append(answer)
            if not feasible and not task.horizon:
                cycle = self._find_short_cycle(task, clock.work + work / _SHORT_CYCLES_DIVISOR)
                if cycle is not None:
                    feasible.append(cycle)
            is_repaired = repair.advance(task, clock.work + work / _LOCAL_REPAIR_DIVISOR)
            if is_repaired or feasible:
                break
        return Findings([*feasible, repair.schedule])
