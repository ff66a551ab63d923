"""Lays a `Result` out for people: as the rows of a table, a data frame, a summary, or a notebook's HTML."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from banditplan_base.errors import InputError
from planning.model.evaluate import gaps, play_payoffs
from planning.model.inputs.frames import frame
from planning.model.inputs.names import count_of, html_table
from planning.model.problems import instance_of, is_filled
from planning.model.recorded import optimum_facts
from planning.model.schedule import Schedule

if TYPE_CHECKING:
    from planning.model.result import Result

#: The columns of a schedule's table that describe the whole result, and are filled in its first row only.
TABLE_FACTS = ("horizon", "k", "start", "value", "bound")
#: The most rounds that a notebook shows.
_ROUNDS_SHOWN = 12
#: The most arms of one round that a notebook shows.
_ARMS_SHOWN = 6


def _required_schedule(result: "Result") -> Schedule:
    """The schedule, for a table. Raises InputError if the result has none."""
    if result.rounds is None:
        why = "random delays give a policy" if result.problem.random else f"the status is {result.status}"
        if result.policy and not result.problem.random:
            why = "the policy gives no single schedule"
        raise InputError(f"{why}, so there is no table of rounds; save the result as .json")
    return result.rounds


def _table_facts(result: "Result") -> dict[str, Any]:
    """The cells of a table's first row that describe the whole result, by header."""
    problem = result.problem
    # A table cannot say that a bound is conditional, so it holds none.
    bound = None if result.conditional else result.bound
    cells = (result.horizon or "cycle", problem.k, problem.start, result.value, bound)
    facts = dict(zip(TABLE_FACTS, cells, strict=True))
    if problem.quotas:
        facts["quotas"] = len(problem.quotas)
    if problem.history_since < 1:  # The problem continues earlier plans, which began in that round.
        facts["history_since"] = problem.history_since
    if is_filled(problem):
        facts["fill"] = 1
    if problem._dates:
        facts["round_days"] = problem._dates.days
    return facts


def rows_of(result: "Result") -> Iterator[Sequence[Any]]:
    """The header, and a row for each play and each idle round. The history's plays come last."""
    problem = result.problem
    history = problem._history
    dates = problem._dates
    schedule = _required_schedule(result)
    facts = _table_facts(result)
    date_header = ["date"] if dates else []
    yield "round", *date_header, "name", *facts
    rounds = enumerate(schedule.named(problem.names), 1)
    past = sorted(zip(history.rounds.tolist(), history.arms.tolist(), strict=True), reverse=True)
    for t, names in chain(rounds, ((t, [problem.names[arm]]) for t, arm in past)):
        date_cell = []
        if dates:
            date_cell.append(dates.day(t) if t > 0 else None)
        for name in names or [""]:
            yield t, *date_cell, name, *facts.values()
            facts = dict.fromkeys(facts)  # After the first row, these cells are empty.


def frame_of(result: "Result") -> Any:
    """A data frame with a row for each play."""
    problem, rounds = result.problem, _required_schedule(result)
    names = [problem.names[arm] for arm in rounds.arms.tolist()]
    columns = {"round": (rounds.times + 1).tolist()}
    if dates := problem._dates:
        columns["date"] = list(map(dates.day, columns["round"]))
    columns["name"] = names
    if problem.additive:
        play_gaps = gaps(rounds, cyclic=result.horizon is None, ages=instance_of(problem).start_age)
        columns["reward"] = play_payoffs(instance_of(problem), rounds, play_gaps).tolist()
    table = frame(list(columns), zip(*columns.values(), strict=True))
    attributes = {"horizon": result.horizon, "rounds": len(rounds), **(dates.to_file() if dates else {})}
    attributes |= problem._history.to_file(problem.names)
    getattr(table, "attrs", {}).update(attributes)  # A Polars frame has no `attrs`.
    return table


def _objective_facts(result: "Result") -> dict[str, str]:
    """What is known about an open model's changed objective. Its status takes the place of the reward's."""
    facts = {}
    if result.objective_status:
        facts["status"] = f"{result.objective_status} for the objective"
    if result.objective is not None:
        facts["objective"] = f"{result.objective:.7g}"
    if result.objective_bound is not None:
        is_known = np.isfinite(result.objective_bound)
        facts["objective bound"] = (
            f"{result.objective_bound:.7g} (on the solver's word)" if is_known else "none"
        )
    return facts


def summary_of(result: "Result") -> dict[str, str]:
    """The headline facts, as text for each label."""
    unit = "per round" if result.horizon is None else f"over {result.horizon:,} rounds"
    error = f" ± {result.standard_error:.2g}" if result.standard_error else ""
    facts = {"problem": result.problem.describe(), "method": result.method, "status": result.status}
    facts |= _objective_facts(result)
    if result.value is None:
        return facts | ({"why": result.conflict.describe(result.problem)} if result.conflict else {})
    under = ", under the added constraints" if result.conditional else ""
    facts |= {
        "value": f"{result.value:.7g}{error} {unit}",
        "bound": f"{result.bound:.7g} ({result.upper.method}{under})",
        "gap": f"{result.gap:.3%}",
        **optimum_facts(result.problem, result.horizon),
    }
    if result.objective is not None:
        for label in ("value", "bound", "gap"):
            facts[label] += ", for the reward"
    if result.horizon is None and result.rounds is not None:
        facts["cycle"] = count_of(len(result.rounds), "round")
    if dates := result.problem._dates:
        length = result.horizon or (len(result.rounds) if result.rounds else 1)
        last_day = dates.day(length + 1) - datetime.timedelta(days=1)
        facts["dates"] = f"{dates.first} to {last_day}"
        if dates.days > 1:
            facts["dates"] += f", in rounds of {dates.days} days"
    if result.rounds is not None:
        idle = int(np.sum(np.diff(result.rounds.starts) == 0))
        if idle:
            facts["empty"] = f"{idle:,} of {len(result.rounds):,} rounds"
    if result.period_bound is not None:
        facts["period bound"] = f"{result.period_bound:.7g} (holds for the given period only)"
    return facts


def _round_in_words(names: list[str]) -> str:
    """The arms of one round, as a notebook shows them."""
    if len(names) > _ARMS_SHOWN:
        names = [*names[:_ARMS_SHOWN], "…"]
    return " + ".join(names) if names else "(idle)"


def html_of(result: "Result") -> str:
    """The summary and the first rounds, as a table."""
    facts = summary_of(result)
    if result.rounds is not None:
        shown = result.rounds.window(0, min(_ROUNDS_SHOWN, len(result.rounds))).named(result.problem.names)
        rounds = [_round_in_words(names) for names in shown]
        if dates := result.problem._dates:
            rounds = [f"{dates.label(t)}: {arms}" for t, arms in enumerate(rounds, 1)]
        if len(result.rounds) > _ROUNDS_SHOWN:
            rounds.append("…")
        facts["schedule"] = " → ".join(rounds)
    return html_table(facts.items())
