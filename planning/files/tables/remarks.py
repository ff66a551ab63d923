"""Writes the note that tells the user how a table was read, wherever its headers could be misunderstood.

The note says which columns got their role (their meaning, such as "reward") from a synonym, how units were
treated, and which columns were not used.
"""

from collections.abc import Iterable, Mapping, Sequence

from planning.files.tables.reader import Table
from planning.files.tables.roles import DELAY_ROLES, columns_option, simplify, unit_in
from planning.model.inputs.names import printable, some_of

#: The most unused columns that the note lists.
_MOST_LISTED = 20
#: The most characters of a header that the note quotes.
_HEADER_WIDTH = 60
#: The roles whose numbers count rounds, so that reading them in another unit would change the answer.
_ROLES_IN_ROUNDS = ("delay", "rounds off", "last played", "longest gap", "away", "round")


def _column_title(table: Table, column: int) -> str:
    """What the note calls a column: its quoted header, or its position if it has none."""
    if header := table.header[column]:
        return repr(printable(header, _HEADER_WIDTH))
    return "the index" if column < table.grid.index_width else f"column {column + 1}"


def _role_was_guessed(table: Table, role: str, column: int) -> bool:
    """Whether neither the user nor the header named this role outright."""
    if role == "name" and column < table.grid.index_width:
        return False  # Users expect a data frame's index to name the arms.
    return role not in table.user_roles and simplify(table.header[column]) not in (role, role + "s")


def _delay_remark(header: str) -> str:
    """The other meanings that a header such as "rest" or "interval" may have, and how to ask for them."""
    return (
        f"a delay of 1 allows a play in every round: if {header!r} counts the rounds off between plays, "
        f"give {columns_option('rounds off', header)}, and if an arm must be played that often, "
        f"{columns_option('longest gap', header)}"
    )


def _unit_remark(table: Table, role: str, column: int) -> str:
    """How the unit in a column's header was treated. It is empty if there is nothing to say."""
    header = table.header[column]
    unit = unit_in(header)
    if not unit or role == "name":
        return ""
    title = _column_title(table, column)
    if role not in _ROLES_IN_ROUNDS:
        return f"the numbers in {title} were taken as they stand, whatever their unit"
    units_per_round = None if role in ("away", "round") else table.units_per_round(column)
    if units_per_round:
        if units_per_round == 1 or role in table.user_roles:
            return ""
        return f"{title} was converted to rounds"
    counted = f"{title} was counted in rounds"
    if simplify(unit).removesuffix("s") == "round":
        return counted
    if role in DELAY_ROLES:
        return f"{counted}: if a round lasts 5 {unit}, say, give {columns_option(role, header + '/5')}"
    return f"{counted}: if a round is not 1 in {unit}, convert the column"


def _is_worth_naming(table: Table, column: int) -> bool:
    """Whether an unused column has a header, or else holds something and is not a data frame's index."""
    if table.header[column]:
        return True
    return column >= table.grid.index_width and any(str(cells[column]).strip() for _, cells in table.rows)


def reading_notes(
    table: Table,
    roles: Mapping[str, Sequence[int]],
    also_used: Iterable[int] = (),
    remarks: Iterable[str] = (),
    unit_handled: Sequence[int] = (),
) -> tuple[str, ...]:
    """A tuple that holds the note, or an empty one if there is nothing to say.

    `roles` gives each role's columns. The columns `also_used` have no role, but are not reported as unused.
    The caller's `remarks` are added to the note. Nothing is said of the units of the columns `unit_handled`.
    """
    assignments = [(role, j) for role, columns in roles.items() for j in columns]
    guessed = [(role, j) for role, j in assignments if _role_was_guessed(table, role, j)]
    readings = []
    for role, j in guessed:
        meaning = "away" if role == "away" else f"the {role}"
        readings.append(f"{_column_title(table, j)} as {meaning}")
    parts = []
    if readings:
        parts.append(f"read {some_of(readings, len(readings))}")
    if "reward" in roles:  # Only blocking arms have a reward, and only their delay can be misunderstood.
        parts += [_delay_remark(table.header[j]) for role, j in guessed if role == "delay"]
    handled = set(unit_handled)
    parts += [_unit_remark(table, role, j) for role, j in assignments if j not in handled]
    used = {*also_used, *(j for _, j in assignments)}
    unused = [
        _column_title(table, j)
        for j in range(len(table.header))
        if j not in used and _is_worth_naming(table, j)
    ]
    if unused:
        parts.append(f"not used: {some_of(unused, _MOST_LISTED)}")
    note = "; ".join(filter(None, [*parts, *remarks, table.grid.remark]))
    return (note,) if note else ()
