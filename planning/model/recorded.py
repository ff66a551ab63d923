"""Reads the horizon and the optimum that an instance records in its `about`, as a generated one does.

The notes in `about` are free-form, so an entry that is not a horizon or a number is passed over. A recorded
optimum is only ever shown, and no bound or status rests on it.
"""

from numbers import Real
from typing import Any

from planning.model.limits import MAX_HORIZON, MAX_REWARD
from planning.model.problems import Problem


def _number_under(problem: Problem, key: str) -> float | None:
    """The entry of `about` with this key, if it is a finite number."""
    entry: Any = problem._about.get(key)
    is_number = isinstance(entry, Real) and not isinstance(entry, bool)
    return float(entry) if is_number and abs(entry) <= MAX_REWARD * MAX_HORIZON else None


def recorded_horizon(problem: Problem) -> int | None:
    """The number of rounds that the instance records, or None if it records none, or the long run."""
    horizon = _number_under(problem, "horizon")
    if horizon is None or not horizon.is_integer() or not 1 <= horizon <= MAX_HORIZON:
        return None
    return int(horizon)


def recorded_optimum(problem: Problem, horizon: int | None) -> float | None:
    """The optimum that the instance records for this very horizon, where None is the long run."""
    if horizon is None:
        applies = "horizon" in problem._about and problem._about["horizon"] is None
    else:
        applies = horizon == recorded_horizon(problem)
    return _number_under(problem, "optimum") if applies else None


def without_recorded_optimum(problem: Problem) -> Problem:
    """The problem without that note, which says nothing once a setting such as k has been changed."""
    if "optimum" not in problem._about:
        return problem
    return problem.replace(about={key: entry for key, entry in problem._about.items() if key != "optimum"})


def unused_horizon_notes(problem: Problem, horizon: int | None) -> tuple[str, ...]:
    """A note that names the recorded horizon, if the work is done for another one."""
    recorded = recorded_horizon(problem)
    if recorded is None or recorded == horizon:
        return ()
    optimum = recorded_optimum(problem, recorded)
    with_optimum = "" if optimum is None else f" with an optimum of {optimum:.9g}"
    return (
        f"the instance records a horizon of {recorded}{with_optimum}, which is not the one used here; "
        f"to use it, give that horizon (--horizon {recorded})",
    )


def taken_horizon_note(horizon: int) -> str:
    return f"the horizon of {horizon} is taken from the instance, which records it"


def optimum_facts(problem: Problem, horizon: int | None) -> dict[str, str]:
    """A line for a summary, if the instance records an optimum for this horizon."""
    optimum = recorded_optimum(problem, horizon)
    if optimum is None:
        return {}
    return {"optimum": f"{optimum:.9g} (recorded in the instance, not proved here)"}


def optimum_fields(problem: Problem, horizon: int | None) -> dict[str, Any]:
    """The same as an entry for a report's JSON."""
    optimum = recorded_optimum(problem, horizon)
    return {} if optimum is None else {"recorded_optimum": optimum}
