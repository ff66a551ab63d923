"""A log of past plays and their rewards, for a learner to start from."""

import re

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.learners.logs import Play
from planning.files.tables.cells import is_missing, name_in
from planning.files.tables.frames import Source, grids_in
from planning.files.tables.grids import Row
from planning.files.tables.reader import Table, read_table
from planning.files.tables.remarks import how_read
from planning.files.tables.roles import Columns, simplified
from planning.files.tables.summaries import refuse_summary_rows
from planning.files.text.source import naming
from planning.model.limits import MAX_DELAY

#: Words for a reward, as a log of clicks or purchases has them.
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_REWARD_ROLES = ("reward", "payoff", "rating")
_TIMES = re.compile(r"\b(date|time|datetime|timestamp|when|week|hour|at)\b")


class Log(list[Play]):
    """Plays from a table. `notes` says how it was read."""

    notes: tuple[str, ...] = ()


def _fits(table: Table) -> bool:
    return table.column("name") is not None and table.first_role(*_REWARD_ROLES) is not None


def _plays(table: Table) -> Log:
    reward_role, names = table.first_role(*_REWARD_ROLES) or "", table.names()
    at_round, at_reward, at_cost = map(table.column, ("round", reward_role, "cost"))
    if at_round is None and table.column("delay") is not None:
        raise InputError(f"row {table.line}: this is a table of arms; give a log, with a row for each play")
    for header in (own for own in table.header if at_round is None and _TIMES.search(simplified(own))):
        mend = "add a column 'round' that counts the rounds, or drop this one if each row is a round"
        raise InputError(f"row {table.line}: {header!r} says when, but not in which round; {mend}")
    numbers = table.numbers([at for at in (at_reward, at_cost, at_round) if at is not None])
    refuse_summary_rows(table, names, table.columns(reward_role), repeats=True)

    def amount(row: Row, at: int | None, what: str) -> float | None:
        if at is None or is_missing(row[1][at]):
            return None
        word = name_in(row[1][at]).casefold()
        return _TRUTHS[word] if word in _TRUTHS else table.number(numbers, row, at, what)

    plays = Log()
    for count, (row, name) in enumerate(zip(table.rows, names, strict=True), 1):
        t = count if at_round is None else table.number(numbers, row, at_round, "the round")
        reward = amount(row, at_reward, "the reward")
        if reward and not name:
            raise InputError(f"row {row[0]}: the name is missing; fill it in")
        when = whole_number(t, f"row {row[0]}: the round", -MAX_DELAY, MAX_DELAY)
        plays.append(Play(when, name or None, reward, amount(row, at_cost, "the cost")))
    plays.notes = how_read(
        table, {role: table.columns(role) for role in ("round", "name", reward_role, "cost")}
    )
    return plays


def read_log(path: Source, *, columns: Columns = None, encoding: str | None = None) -> Log:
    """Read a log of past plays, for a learner's `replay`.

    The table has the columns `round, name, reward`, and perhaps `cost` for the budgeted learner. An empty
    reward never came, and a row without a name is an idle round. Without a column of rounds, each row is a
    round.

    Parameters
    ----------
    path : path or table
        A CSV, TSV or xlsx file, a data frame, a dict of columns or a list of dicts.
    columns, encoding : optional
        As for `read`.

    Returns
    -------
    Log
        A list of named tuples `(round, name, reward, cost)`. Its `notes` say how the table was read.

    Examples
    --------
    >>> import planning
    >>> planning.read_log({"round": [1, 3], "name": ["Up", "Jaws"], "reward": [1, None]})[1]
    Play(round=3, name='Jaws', reward=None, cost=None)
    """
    with naming(path):
        return _plays(
            read_table(grids_in(path, encoding), _fits, "the columns 'round, name, reward'", columns)
        )
