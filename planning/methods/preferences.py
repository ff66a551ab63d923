"""What a planner wants of a plan beside its reward: that it is fair, can be continued, and changes little."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

from banditplan_base.errors import InputError
from planning.engine.recipes import AUTO, EXACT, run_method
from planning.methods.request import Request
from planning.model.problems import dates_of
from planning.model.result import Result
from planning.model.rules.dates import Dates
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method, Outcome
from planning.replanning.equal_shares import share_equally
from planning.replanning.keep import count_changes, nearest_schedule
from planning.replanning.look_ahead import continuable_plan, longest_minimum_window

#: The share of a time limit that is left for a wish that the user stated, and for one that was not.
_STATED_SHARE, _FREE_SHARE = 0.4, 0.1


def _rounds_of(keep: Any, dates: Dates | None) -> list[list[str]]:
    """If both plans have dates, the earlier one's rounds are matched by those."""
    keep = keep.to_dict() if isinstance(keep, Result) else keep
    kept = Dates.in_file(keep) if isinstance(keep, Mapping) else None
    later = kept.rounds_until(dates) if kept and dates else 0
    rounds = keep.get("schedule") if isinstance(keep, Mapping) else getattr(keep, "schedule", keep)
    if isinstance(rounds, list | tuple) and all(
        isinstance(own, Iterable) and not isinstance(own, str) for own in rounds
    ):
        return [[]] * -later + [list(own) for own in rounds[max(0, later) :]]
    raise InputError(
        "there is no schedule to keep; give a result that has one, or a list of names for each round"
    )


class Preferences(NamedTuple):
    """`kept` is the earlier plan, and `gone` counts its plays of arms that can no longer be played."""

    look_ahead: bool = False
    kept: Schedule | None = None
    gone: int = 0

    @classmethod
    def of(cls, task: Request, method: Method, look_ahead: bool, keep: Any) -> Self:
        for flag in ["--look-ahead"] * bool(look_ahead) + ["--keep"] * (keep is not None):
            if method not in (AUTO, EXACT):
                raise InputError(f"the method {method.name!r} cannot take {flag}; use 'auto' or 'exact'")
            if not task.horizon:
                raise InputError(f"{flag} is for a plan of so many rounds, not a cycle; give --horizon")
        if keep is None:
            return cls(bool(look_ahead))
        if task.instance.random:
            raise InputError("random delays give a policy, which has no plays to keep; drop --keep")
        rounds, positions = _rounds_of(keep, dates_of(task.problem))[: task.horizon], task.instance.positions
        if not rounds and dates_of(task.problem):
            raise InputError("the plan to keep ends before this one begins; to follow it, give --after")
        known = [{positions[name] for name in own if name in positions} for own in rounds]
        if any(rounds) and set(task.problem.names).isdisjoint(name for own in rounds for name in own):
            raise InputError("the plan to keep plays none of these arms; give one that names them")
        return cls(bool(look_ahead), Schedule.of(known), sum(map(len, rounds)) - sum(map(len, known)))

    def answer(self, task: Request, method: Method) -> Outcome:
        """The method's answer, with a schedule that also meets the wishes. Its bound is left as it is."""
        if method not in (AUTO, EXACT):
            return run_method(task, method)
        ahead, clock = longest_minimum_window(task), task.clock
        stated = self.kept is not None or (ahead and self.look_ahead)
        with clock.reserving(_STATED_SHARE if stated else _FREE_SHARE * bool(ahead)):
            outcome = run_method(task, method)
        if outcome.schedule is None:
            return outcome
        schedule, notes = share_equally(task, outcome.schedule), tuple[str, ...]()
        if self.kept is not None and not (ahead and self.look_ahead):
            with clock.reserving(_FREE_SHARE * bool(ahead)):
                schedule = nearest_schedule(task, schedule, self.kept)
        if ahead:
            schedule, notes = continuable_plan(task, schedule, self.kept, at_a_cost=self.look_ahead)
        if self.kept is not None:
            dropped, added = count_changes(schedule, self.kept)
            notes += (
                f"of the earlier plan's plays, {dropped + self.gone:,} are dropped, and {added:,} are new",
            )
        return replace(outcome, schedule=schedule, notes=(*outcome.notes, *notes))
