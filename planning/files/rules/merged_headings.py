"""Works out the rules under a workbook's merged headings.

A heading such as "Leave" may be merged over the columns of the first and the last day. It may also be a
*group heading*, in the row above their own headings "from" and "to".
"""

import re
from dataclasses import replace

from banditplan_base.errors import InputError
from planning.files.rules.headers import find_rules
from planning.files.tables.reader import Table
from planning.files.tables.roles import (
    DELAY_ROLES,
    UNIT_OF_ADVERB,
    columns_option,
    simplify,
    unit_in,
    unit_named,
)
from planning.files.text.dates import WEEKDAY

#: A cell without a digit or a weekday, such as the reason for a leave, states no absence.
_SIGN_OF_ABSENCE = re.compile(rf"\d|\b{WEEKDAY}", re.IGNORECASE)
#: A group heading that may be only a unit or a period, such as "days" or "in any 2 weeks".
_PERIOD = re.compile("(?:(?:in|per|each|every|any|an?|[0-9]+) )*(?P<unit>[a-z]+)")


def _with_headings(table: Table, headings: dict[int, str]) -> Table:
    return replace(table, header=[headings.get(j, text) for j, text in enumerate(table.header)])


def _rule_columns(table: Table) -> set[int]:
    return {j for rule in find_rules(table) for j in rule.columns}


def _with_merged_absences(table: Table) -> Table:
    """The table in which a merged heading of an absence heads only its first column.

    `find_rules` then pairs that column with the next one, if this holds the last days.
    """
    repeats = {j: "" for _, *others in table.merged_headings for j in others}
    rules = find_rules(_with_headings(table, repeats))
    absences = {rule.columns[0]: rule.columns for rule in rules if rule.role == "away"}
    blanks = {}
    for first, *others in table.merged_headings:
        if first not in absences:
            continue
        for j in others:
            blanks[j] = ""
            texts = (str(cells[j]) for _, cells in table.rows)
            if j not in absences[first] and any(map(_SIGN_OF_ABSENCE.search, texts)):
                raise InputError(
                    f"row {table.header_line}: {table.header[first]!r} is merged over columns that may hold "
                    "one absence or several; head them 'away from' and 'away to', or each of them 'away'"
                )
    return _with_headings(table, blanks)


def _with_group_units(table: Table) -> Table:
    """The table in which a group heading such as "Per week" or "Days" is the unit of the columns under it."""
    counted = _rule_columns(table) | {j for role in DELAY_ROLES for j in table.columns(role)}
    unassigned = table.unassigned_headers()
    headings = {}
    for j, group in table.group_headings:
        period = _PERIOD.fullmatch(simplify(group))
        is_period = period and (unit_named(period["unit"]) or period["unit"] in UNIT_OF_ADVERB)
        if is_period and j in counted and j in unassigned and not unit_in(table.header[j]):
            headings[j] = f"{table.header[j]} ({group})"
    return _with_headings(table, headings)


def _with_group_headings(table: Table) -> Table:
    """The table in which a heading is joined with its group heading, if only both together name a rule."""
    understood = _rule_columns(table)
    understood.update(j for role in ("name", "reward", "payoff", *DELAY_ROLES) for j in table.columns(role))
    unassigned = table.unassigned_headers()
    groups = {j: group for j, group in table.group_headings if j in unassigned and table.header[j]}
    # "Leave" over "from" is read from the top down, and "Plays" over "max" from the bottom up.
    for order in ("{group} {heading}", "{heading} {group}"):
        joined = {
            j: order.format(group=group, heading=table.header[j])
            for j, group in groups.items()
            if j not in understood
        }
        found = _rule_columns(_with_headings(table, joined)) & joined.keys()
        table = _with_headings(table, {j: joined[j] for j in found})
        understood |= found

    groups_in_use = {group for j, group in groups.items() if j in understood}
    unread = {j: group for j, group in groups.items() if group not in groups_in_use}
    for j in sorted(_rule_columns(_with_headings(table, unread)) & unread.keys()):
        heading = table.header[j]
        if any(str(cells[j]).strip() for _, cells in table.rows):
            raise InputError(
                f"row {table.header_line}: {heading!r} stands under {groups[j]!r}, but does not say what it "
                f"holds; give it a heading that does, such as 'away from' or 'most plays in 7', "
                f"or give {columns_option('ignore', heading)}"
            )
    return table


def with_rule_headings(table: Table) -> Table:
    """The table with headings from which `find_rules` can tell the rules that merged headings state."""
    if table.merged_headings:
        table = _with_merged_absences(table)
    return _with_group_headings(_with_group_units(table)) if table.group_headings else table
