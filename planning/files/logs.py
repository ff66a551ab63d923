"""A log of past plays and their rewards, for a learner to start from."""

from planning.bandits.logs import Play
from planning.files.cells import name_in
from planning.files.grids import Row, is_blank
from planning.files.source import Location, naming, read_bytes
from planning.files.tables import Columns, Table, read_table
from planning.model.limits import MAX_DELAY
from relaxations.arrays import InputError
from relaxations.checks import whole

#: Words for a reward, as a log of clicks or purchases has them.
_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


def _reward_column(table: Table) -> int | None:
    return next(
        (at for role in ("reward", "payoff", "rating") if (at := table.column(role)) is not None), None
    )


def _fits(table: Table) -> bool:
    return table.column("name") is not None and _reward_column(table) is not None


def _plays(table: Table) -> list[Play]:
    at_round, at_name, at_reward, at_cost = (
        table.column("round"),
        table.column("name") or 0,
        _reward_column(table),
        table.column("cost"),
    )
    if at_round is None and table.column("delay") is not None:
        raise InputError(f"row {table.line}: this is a table of arms; give a log, with a row for each play")
    numbers = table.numbers([at for at in (at_reward, at_cost, at_round) if at is not None])

    def amount(row: Row, at: int | None, what: str) -> float | None:
        if at is None or is_blank(row[1][at]):
            return None
        word = name_in(row[1][at]).casefold()
        return _TRUTHS[word] if word in _TRUTHS else table.number(numbers, row, at, what)

    plays = []
    for count, row in enumerate(table.rows, 1):
        t = count if at_round is None else table.number(numbers, row, at_round, "the round")
        name, reward = name_in(row[1][at_name]), amount(row, at_reward, "the reward")
        if reward and not name:
            raise InputError(f"row {row[0]}: the name is missing; fill it in")
        when = whole(t, f"row {row[0]}: the round", -MAX_DELAY, MAX_DELAY)
        plays.append(Play(when, name or None, reward, amount(row, at_cost, "the cost")))
    return plays


def read_log(path: Location, *, columns: Columns = None) -> list[Play]:
    """The plays in a table `round, name, reward`, for a learner's `replay`.

    An empty reward never came, and a row without a name is an idle round. Without a column of rounds,
    each row is a round. A column `cost` serves the budgeted learner.
    """
    with naming(path):
        return _plays(read_table(read_bytes(path), _fits, "the columns 'round, name, reward'", columns))
