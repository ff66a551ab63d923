"""Reads a table of past plays and their rewards, which a learner can replay before it starts."""

import re

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.learners.logs import Play
from planning.files.tables.cells import is_missing, name_in
from planning.files.tables.frames import Source, grids_in
from planning.files.tables.grids import Row
from planning.files.tables.reader import Table, read_number, read_table
from planning.files.tables.remarks import reading_notes
from planning.files.tables.roles import Columns, simplify
from planning.files.tables.summaries import refuse_summary_rows
from planning.files.text.source import prefix_errors_with
from planning.model.limits import MAX_DELAY

#: The words with which a log of clicks or purchases may give a reward.
_WORD_VALUES = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
#: A column with any of these roles (meanings) can supply the rewards.
_REWARD_ROLES = ("reward", "payoff", "rating")
#: A word that marks a column of dates or times.
_TIME_WORD = re.compile(r"\b(date|time|datetime|timestamp|when|week|hour|at)\b")


class Log(list[Play]):
    """Plays from a table. `notes` says how it was read."""

    notes: tuple[str, ...] = ()


def _is_header(table: Table) -> bool:
    return table.column("name") is not None and table.first_role(*_REWARD_ROLES) is not None


def _refuse_without_rounds(table: Table) -> None:
    """Refuse a table that has no column of rounds, if its rows are unlikely to be one round each."""
    if table.column("delay") is not None:
        raise InputError(
            f"row {table.header_line}: this is a table of arms; give a log, with a row for each play"
        )
    for header in table.header:
        if _TIME_WORD.search(simplify(header)):
            advice = "add a column 'round' that counts the rounds, or drop this one if each row is a round"
            raise InputError(
                f"row {table.header_line}: {header!r} says when, but not in which round; {advice}"
            )


def _read_plays(table: Table) -> Log:
    reward_role = table.first_role(*_REWARD_ROLES)
    assert reward_role  # `_is_header` has checked this.
    names = table.names()
    round_column = table.column("round")
    reward_column = table.column(reward_role)
    cost_column = table.column("cost")
    if round_column is None:
        _refuse_without_rounds(table)
    reader = table.number_reader([j for j in (reward_column, cost_column, round_column) if j is not None])
    refuse_summary_rows(table, names, table.columns(reward_role), names_repeat=True)

    def optional_number(row: Row, column: int | None, what: str) -> float | None:
        _, cells = row
        if column is None or is_missing(cells[column]):
            return None
        word = name_in(cells[column]).casefold()
        return _WORD_VALUES[word] if word in _WORD_VALUES else read_number(reader, row, column, what)

    plays = Log()
    for position, (row, name) in enumerate(zip(table.rows, names, strict=True), 1):
        line, _ = row
        t = position if round_column is None else read_number(reader, row, round_column, "the round")
        reward = optional_number(row, reward_column, "the reward")
        if reward and not name:  # A row with no name is an idle round, which can earn nothing.
            raise InputError(f"row {line}: the name is missing; fill it in")
        round_number = whole_number(t, f"row {line}: the round", -MAX_DELAY, MAX_DELAY)
        plays.append(Play(round_number, name or None, reward, optional_number(row, cost_column, "the cost")))
    roles = {role: table.columns(role) for role in ("round", "name", reward_role, "cost")}
    plays.notes = reading_notes(table, roles)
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
    with prefix_errors_with(path):
        table = read_table(grids_in(path, encoding), _is_header, "the columns 'round, name, reward'", columns)
        return _read_plays(table)
