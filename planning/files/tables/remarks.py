"""The one note that says how a table was read, wherever its headers leave room for doubt."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from planning.files.tables.reader import Table
from planning.files.tables.roles import DELAY_ROLES, option, simplified, unit_in
from planning.model.inputs.names import printable, some_of

#: Columns, and characters of each: enough for a table that a person keeps, while an export's are cut.
_MOST_NAMED, _WIDEST_NAME = 20, 60
#: The roles that count rounds, where another unit changes the answer.
_IN_ROUNDS = ("delay", "rounds off", "last played", "longest gap", "away", "round")


def _titled(table: Table, column: int) -> str:
    if header := table.header[column]:
        return repr(printable(header, _WIDEST_NAME))
    return "the index" if column < table.grid.labels else f"column {column + 1}"


def _is_synonym(table: Table, role: str, column: int) -> bool:
    return role not in table.given and simplified(table.header[column]) not in (role, role + "s")


def _delay_doubts(header: str) -> str:
    return (
        f"a delay of 1 allows a play in every round: if {header!r} counts the rounds off between plays, "
        f"give {option('rounds off', header)}, and if an arm must be played that often, "
        f"{option('longest gap', header)}"
    )


def _units(table: Table, role: str, column: int) -> Iterator[str]:
    header = table.header[column]
    if not (unit := unit_in(header)) or role == "name":
        return
    if role in _IN_ROUNDS and role not in ("away", "round") and (per_round := table.in_a_round(column)):
        yield from [f"{_titled(table, column)} was converted to rounds"] * (
            per_round != 1 and role not in table.given
        )
        return
    if role not in _IN_ROUNDS:
        yield f"the numbers in {_titled(table, column)} were taken as they stand, whatever their unit"
        return
    counted = f"{_titled(table, column)} was counted in rounds"
    if simplified(unit).removesuffix("s") == "round":
        yield counted
    elif role in DELAY_ROLES:
        yield f"{counted}: if a round lasts 5 {unit}, say, give {option(role, header + '/5')}"
    else:
        yield f"{counted}: if a round is not 1 in {unit}, convert the column"


def how_read(
    table: Table,
    roles: Mapping[str, Sequence[int]],
    used: Iterable[int] = (),
    remarks: Iterable[str] = (),
    converted: Sequence[int] = (),
) -> tuple[str, ...]:
    """One note, or none. `used` has the columns without a role that are accounted for, and `converted`
    those whose unit is.
    """
    places = [(role, j) for role, columns in roles.items() for j in columns]
    # That a frame's index names the arms needs no saying.
    guessed = [
        (r, j) for r, j in places if _is_synonym(table, r, j) and (r != "name" or j >= table.grid.labels)
    ]
    parts = []
    if guessed:
        readings = [f"{_titled(table, j)} as {'the ' * (role != 'away')}{role}" for role, j in guessed]
        parts.append(f"read {some_of(readings, len(readings))}")
    parts += [_delay_doubts(table.header[j]) for role, j in guessed if role == "delay" and "reward" in roles]
    parts += [text for role, j in places if j not in converted for text in _units(table, role, j)]
    known = {*used, *(j for _, j in places)}
    unused = [
        _titled(table, j)
        for j, header in enumerate(table.header)
        if j not in known
        and (header or (j >= table.grid.labels and any(str(cells[j]).strip() for _, cells in table.rows)))
    ]
    if unused:
        parts.append(f"not used: {some_of(unused, _MOST_NAMED)}")
    parts += filter(None, [*remarks, table.grid.remark])
    return ("; ".join(parts),) if parts else ()
