"""Decides which step runs next, and with how much work. The rule is weighted fair queueing.

A *slice* is one call of a step, and *work* is counted in units of about a second. Each thread has a budget of
work. The steps that can run divide the threads' budgets in proportion to their fixed shares, and the next
slice goes to the step that has had least work for its share. The shares and the base budget come from the
*recipe*, which lists a method's steps (see `recipes.py`).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from planning.engine.best import BestKnown
from planning.engine.step import Slice, Step

#: The threads that the work is planned for. It is fixed, so that every machine gives the same answer.
THREADS = 2
#: At this relative gap between value and bound, a thread's budget is the recipe's. It grows in proportion to
#: a wider gap, and falls as the square root of a narrower one.
_USUAL_GAP = 0.01
#: The budget never falls below this multiple of the recipe's.
_MIN_BUDGET_MULTIPLE = 0.27
#: The budget never grows above this multiple.
_MAX_BUDGET_MULTIPLE = 1.4
#: The budget is this multiple while no schedule meets the quotas, as the run would end with nothing.
_NO_SCHEDULE_BUDGET_MULTIPLE = 8.0
#: In a run that must end with a proof, a step that can give one gets this many times its share.
_PROOF_PRIORITY = 4


class RecipeStep(NamedTuple):
    """One entry in a recipe."""

    #: Makes a new step for each run.
    make_step: Callable[[], Step]
    #: The step's weight when work is divided. In a recipe's opening, it is the work of the step's one slice.
    share: float = 1.0
    #: This work is added to each thread's budget while the step can run, because it may then give a proof.
    #: The budget does not vary with the gap during that time.
    extra_budget: float = 0.0


@dataclass(eq=False)
class Account:
    """A step in one run, with the work that it has had."""

    step: Step
    share: float
    extra_budget: float
    work_used: float = 0.0
    is_running: bool = False


def _thread_budget(
    accounts: list[Account],
    requests: dict[Account, Slice],
    best: BestKnown,
    base_budget: float,
    effort: float,
) -> float:
    """Return each thread's budget, given the present gap and the slices that the steps ask for."""
    if not best.is_feasible:
        return effort * base_budget * _NO_SCHEDULE_BUDGET_MULTIPLE
    extra_budget = sum(
        account.extra_budget
        for account in accounts
        if account.is_running or (account in requests and requests[account].least <= effort * base_budget)
    )
    if extra_budget:
        return effort * (base_budget + extra_budget)
    relative_gap = best.gap / _USUAL_GAP
    multiple = max(math.sqrt(relative_gap), relative_gap, _MIN_BUDGET_MULTIPLE)
    return effort * (base_budget * min(multiple, _MAX_BUDGET_MULTIPLE))


def next_turn(
    accounts: list[Account],
    best: BestKnown,
    *,
    work_done: float,
    base_budget: float,
    effort: float,
    exhaustive: bool,
) -> tuple[Account, float] | None:
    """Choose the step for a thread that has become free, and its work. Return None if no slice fits.

    The thread has done `work_done` of a budget that is about `base_budget` times `effort`. An `exhaustive`
    run must end with a proof, so there the budget does not limit the steps that can give one.
    """
    requests = {}
    for account in accounts:
        if not account.is_running and (request := account.step.next_slice(best)):
            requests[account] = request
    budget = _thread_budget(accounts, requests, best, base_budget, effort)
    work_left = budget - work_done

    # The active steps are running, or ask for a slice that still fits. They divide what the others left.
    active = [
        account
        for account in accounts
        if account.is_running or (account in requests and requests[account].least <= work_left)
    ]
    work_to_divide = THREADS * budget - sum(
        account.work_used for account in accounts if account not in active
    )
    total_share = sum(account.share for account in active)
    memory_is_taken = any(account.is_running and account.step.memory_intensive for account in accounts)

    turns = []
    for account, request in requests.items():
        if memory_is_taken and account.step.memory_intensive:
            continue
        work_per_share = (account.work_used + min(request.least, request.hoped)) / account.share
        if exhaustive and account.step.can_prove:
            turns.append((work_per_share / _PROOF_PRIORITY, account, request.most))
        elif account in active:
            allowance = min(work_left, work_to_divide * account.share / total_share - account.work_used)
            if allowance >= request.least:
                turns.append((work_per_share, account, min(request.most, allowance)))
    if not turns:
        return None
    _, account, work = min(turns, key=lambda turn: turn[0])
    return account, work
