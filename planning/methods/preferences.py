"""Runs a method, and then adjusts its schedule for what a user wants besides reward.

The adjustments follow only the methods `auto` and `exact`. There are three:

- Equal shares: equivalent arms get about the same number of plays. This is always attempted.
- Keep: as few plays as possible differ from an earlier plan, without any loss of reward.
- Look-ahead: the plan can be continued past its horizon without missing a *recurring minimum*, which is a
  quota that asks for some plays in every window of so many rounds. This is attempted whenever there is such
  a quota, but it may cost reward only if the user asked for it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

from banditplan_base.errors import InputError
from planning.engine.recipes import AUTO, AUTO_FOR_MANY_ARMS, EXACT, run_method
from planning.methods.request import Request
from planning.model.problems import dates_of
from planning.model.result import Result
from planning.model.rules.dates import Dates
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome
from planning.replanning.equal_shares import share_equally
from planning.replanning.keep import count_changes, nearest_schedule
from planning.replanning.look_ahead import continuable_plan, longest_minimum_window

#: This share of a time limit is reserved for the adjustments if the user asked for one of them.
_REQUESTED_TIME_SHARE = 0.4
#: This share is reserved for a look-ahead that the user did not ask for.
_UNREQUESTED_TIME_SHARE = 0.1


def _is_list_of_rounds(rounds: Any) -> bool:
    if not isinstance(rounds, list | tuple):
        return False
    return all(isinstance(names, Iterable) and not isinstance(names, str) for names in rounds)


def _earlier_rounds(keep: Any, dates: Dates | None) -> list[list[str]]:
    """The names that the earlier plan plays in each round of the new one, whose dates are `dates`.

    `keep` is a `Result`, a result as a dict, an object with a `schedule`, or a list of names for each round.
    If both plans have dates, their rounds are matched by date. Otherwise both begin at round 1.
    """
    if isinstance(keep, Result):
        keep = keep.to_dict()
    shift = 0  # The new plan begins this many rounds after the earlier one.
    if isinstance(keep, Mapping):
        earlier_dates = Dates.in_file(keep)
        if earlier_dates and dates:
            shift = earlier_dates.rounds_until(dates)
        rounds: Any = keep.get("schedule")
    else:
        rounds = getattr(keep, "schedule", keep)
    if not _is_list_of_rounds(rounds):
        raise InputError(
            "there is no schedule to keep; give a result that has one, or a list of names for each round"
        )
    if shift >= 0:
        return [list(names) for names in rounds[shift:]]
    empty_rounds: list[list[str]] = [[] for _ in range(-shift)]
    return empty_rounds + [list(names) for names in rounds]


def _check_option_applies(option: str, task: Request, method: Method) -> None:
    """Raise InputError unless the method and the task allow this option, "--look-ahead" or "--keep"."""
    if method not in (AUTO, EXACT):
        raise InputError(f"the method {method.name!r} cannot take {option}; use 'auto' or 'exact'")
    if not task.horizon:
        raise InputError(f"{option} is for a plan of so many rounds, not a cycle; give --horizon")


class Preferences(NamedTuple):
    """The adjustments that the user asked for."""

    #: Whether reward may be given up for a plan that can be continued.
    look_ahead: bool = False
    #: The plan to stay close to, if any. Its arms are numbered as in the task's instance.
    earlier_plan: Schedule | None = None
    #: How many of that plan's plays were left out of it, because their arms can no longer be played.
    unavailable_plays: int = 0

    @classmethod
    def of(cls, task: Request, method: Method, look_ahead: bool, keep: Any) -> Self:
        """Read the arguments `look_ahead` and `keep` of `plan`. Raises InputError if they do not apply."""
        if look_ahead:
            _check_option_applies("--look-ahead", task, method)
        if keep is None:
            return cls(bool(look_ahead))
        _check_option_applies("--keep", task, method)
        if task.instance.random:
            raise InputError("random delays give a policy, which has no plays to keep; drop --keep")

        dates = dates_of(task.problem)
        named_rounds = _earlier_rounds(keep, dates)[: task.horizon]
        if dates and not named_rounds:
            raise InputError("the plan to keep ends before this one begins; to follow it, give --after")
        positions = task.instance.positions
        playable_rounds = [{positions[name] for name in names if name in positions} for names in named_rounds]
        played_names = [name for names in named_rounds for name in names]
        if played_names and set(task.problem.names).isdisjoint(played_names):
            raise InputError("the plan to keep plays none of these arms; give one that names them")
        unavailable_plays = len(played_names) - sum(len(arms) for arms in playable_rounds)
        return cls(bool(look_ahead), Schedule.of(playable_rounds), unavailable_plays)

    def run_and_adjust(self, task: Request, method: Method) -> Outcome:
        """Run the method, and adjust its schedule. The method's bound is left as it is."""
        if method not in (AUTO, AUTO_FOR_MANY_ARMS, EXACT):
            return run_method(task, method)
        has_recurring_minimum = longest_minimum_window(task) > 0
        look_ahead_requested = has_recurring_minimum and self.look_ahead
        look_ahead_share = _UNREQUESTED_TIME_SHARE if has_recurring_minimum else 0.0
        any_requested = look_ahead_requested or self.earlier_plan is not None
        with task.clock.reserving(_REQUESTED_TIME_SHARE if any_requested else look_ahead_share):
            outcome = run_method(task, method)
        if outcome.schedule is None:
            return outcome

        schedule = share_equally(task, outcome.schedule)
        notes: tuple[str, ...] = ()
        # With a requested look-ahead, `continuable_plan` moves the schedule towards the earlier plan itself.
        if self.earlier_plan is not None and not look_ahead_requested:
            with task.clock.reserving(look_ahead_share):
                schedule = nearest_schedule(task, schedule, self.earlier_plan)
        if has_recurring_minimum:
            schedule, notes = continuable_plan(task, schedule, self.earlier_plan, at_a_cost=self.look_ahead)
        if self.earlier_plan is not None:
            dropped, added = count_changes(schedule, self.earlier_plan)
            dropped += self.unavailable_plays
            notes += (f"of the earlier plan's plays, {dropped:,} are dropped, and {added:,} are new",)
        return replace(outcome, schedule=schedule, notes=(*outcome.notes, *notes))
