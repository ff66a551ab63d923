"""The public functions that read a problem, write a problem or a result, and load an example.

They choose the format, and leave the details to the other modules of this package.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Protocol

from banditplan_base.errors import InputError
from planning.files.arm_tables import problem_in_table, table_rows
from planning.files.instances import from_dict, to_dict
from planning.files.results.reader import read_claims
from planning.files.results.rotas import sheets_of, to_calendar
from planning.files.rules.factors import with_factors
from planning.files.saving import atomic_write, check_target, for_spreadsheets, to_csv
from planning.files.tables.frames import Source, frame_grid, is_path
from planning.files.tables.reader import TableOptions
from planning.files.tables.roles import Columns
from planning.files.tables.splitting import grids_of
from planning.files.tables.workbooks import to_workbook
from planning.files.text.json_text import parse_json, to_json
from planning.files.text.source import Location, decode_with_remark, is_json, prefix_errors_with, read_bytes
from planning.model.inputs.names import look_up
from planning.model.problems import Problem, remarks, with_remarks
from planning.model.result import Result
from planning.model.rules.dates import Dates, Day
from planning.model.rules.history import named_in

#: The file endings under which a problem can be saved.
ENDINGS = (".json", ".csv", ".xlsx")
#: A result can also be saved as a calendar.
RESULT_ENDINGS = (*ENDINGS, ".ics")
#: A simulation can also be saved as a table for a paper.
SIMULATION_ENDINGS = (*ENDINGS, ".tex")


def apply_settings(
    problem: Problem, k: int | None, start: str | None = None, *, fill: bool = False
) -> Problem:
    """The problem with the user's `k`, `start` and `fill`, which a table has no way to state."""
    if k is not None and problem.k is None:  # The problem's constraint is more than a limit of k arms.
        raise InputError(f"k would replace {problem.constraint.describe()}; drop -k")
    return problem.replace(k=k, start=start, fill=fill)


def with_dates(
    options: TableOptions, first_day: Day | None, round_days: int | None, earlier: Mapping[str, Any]
) -> TableOptions:
    """The options, with their `dates` and `earlier_arms` filled in.

    `earlier` is the JSON of the plan that this one follows, or is empty. If that plan has dates, they are
    carried on wherever `first_day` or `round_days` is not given. `earlier_arms` are the names in its schedule
    and its history.
    """
    earlier_dates = Dates.in_file(earlier)
    earlier_arms = frozenset(named_in(earlier))
    if not earlier_dates:
        return options._replace(dates=Dates.of(first_day, round_days), earlier_arms=earlier_arms)
    earlier_rounds = len(earlier.get("schedule") or ())
    # The next plan must begin at least one round later, even if the earlier one has no schedule.
    next_day = earlier_dates.later(max(1, earlier_rounds)).first
    dates = Dates.of(first_day or next_day, earlier_dates.days if round_days is None else round_days)
    if dates and earlier_dates.rounds_until(dates) < 1:
        fault = f"the earlier plan begins on {earlier_dates.first}, so the next cannot begin on {dates.first}"
        raise InputError(f"{fault}; drop --from, and the dates go on from {next_day}")
    return options._replace(dates=dates, earlier_arms=earlier_arms)


def parse_problem(path: Location, data: bytes, options: TableOptions | None = None) -> tuple[Problem, bool]:
    """The problem in a file's content, and whether the file is a table as opposed to JSON."""
    options = options or TableOptions()
    if not is_json(path, data, options.encoding):
        return problem_in_table(grids_of(data, options.encoding), options), True
    if options.separate:
        raise InputError("--separate needs a table with that column; in an instance file, list 'quotas'")
    text, remark = decode_with_remark(data, options.encoding)
    problem = from_dict(parse_json(text))
    if remark:
        problem = with_remarks(problem, remark)
    if not options.dates:
        return problem, False
    if not problem.first_day and options.earlier_arms:
        # The file's history has no dates, and is older than the earlier plan. Keep it only for the arms of
        # which that plan has no record.
        history = {name: plays for name, plays in problem.history.items() if name not in options.earlier_arms}
        problem = problem.replace(history=history)
    return problem.replace(first_day=options.dates.first, round_days=options.dates.days), False


def read(
    path: Source,
    *,
    k: int | None = None,
    start: str | None = None,
    columns: Columns = None,
    separate: Mapping[str, int | str] | None = None,
    after: Location | Result | None = None,
    encoding: str | None = None,
    factors: Source | None = None,
    first_day: Day | None = None,
    round_days: int | None = None,
    day_first: bool | None = None,
    fill: bool = False,
) -> Problem:
    """Read a problem from an instance file or a table.

    A table has the columns `name, reward, delay` for blocking arms. For recharging arms it has
    `name, delay, payoff` or `name, 1, 2, 3, ...`. Further columns may give a history and quotas.

    Parameters
    ----------
    path : path or table
        A JSON, CSV, TSV or xlsx file, where "-" is standard input; or a data frame, a dict of columns or a
        list of dicts.
    k : int, optional
        The most arms per round, in place of the file's own limit.
    start : {"rested", "just_played"}, optional
        How recharging arms begin, in place of the file's own.
    columns : dict, optional
        The header for each role, as in `{"name": "Song", "reward": "Score"}`. Common synonyms need no entry.
    separate : dict, optional
        With `{"artist": 20}`, the arms that share a value in that column get one play in any 20 rounds.
        With dates, a window may have a unit, as in "2 weeks".
    after : Result or path, optional
        An earlier plan, which becomes the history. Its dates are carried on.
    encoding : str, optional
        The code page of text that is not Unicode. The default is Windows-1252.
    factors : path or table, optional
        What each arm's reward is multiplied by, with a row for each arm and a column for each round.
    first_day : date or str, optional
        The date of round 1. If the table holds dates, give it here and not to `plan`.
    round_days : int, optional
        The days in a round. The default is that of `after`, or else 1.
    day_first : bool, optional
        Whether 03/04/2027 is in April. It is needed only if no cell of the column settles that.
    fill : bool, default False
        Ask for k plays in every round.

    Returns
    -------
    Problem
        Its `notes` say how it was read.

    Raises
    ------
    InputError
        If the file cannot be read, or something in it does not fit. The message names the place.

    Examples
    --------
    >>> import planning
    >>> problem = planning.read({"song": ["Up", "Down"], "reward": [2, 1], "delay": [3, 1]})
    >>> problem.names, problem.notes
    (('Up', 'Down'), ("read 'song' as the name",))
    """
    options = TableOptions(columns, separate, encoding, day_first=day_first)
    earlier = None
    if after is not None:
        earlier = after.to_dict() if isinstance(after, Result) else read_claims(after, options, round_days)
    options = with_dates(options, first_day, round_days, earlier or {})
    with prefix_errors_with(path):
        if is_path(path):
            problem, _ = parse_problem(path, read_bytes(path), options)
        else:
            problem = problem_in_table([frame_grid(path)], options)
        problem = apply_settings(problem, k, start, fill=fill)
    if factors is not None:
        problem = with_factors(problem, factors, options)
    if earlier is None:
        return problem
    with prefix_errors_with(after) if is_path(after) else nullcontext():
        problem = problem.after(earlier)
    if earlier.get("from_table"):
        notes = (f"in the earlier plan, {note}" for note in earlier["notes"])
        problem = with_remarks(problem, *remarks(problem), *notes)
    return problem


class Report(Protocol):
    """What `write` needs of a result or a simulation."""

    def to_dict(self) -> dict[str, Any]: ...

    def to_rows(self) -> Iterable[Sequence[Any]]: ...


def write(item: Problem | Report, path: Location) -> None:
    """Save a problem, a result or a simulation. The file is written whole or not at all.

    Parameters
    ----------
    item : Problem, Result or simulation
        What to save. A problem that holds a Python function cannot be saved.
    path : path
        Its ending picks the format: `.json`, `.csv` or `.xlsx`, or a calendar, `.ics`, for a result with
        dates, or a LaTeX table, `.tex`, for a simulation. Only JSON keeps a result's certificate.

    Examples
    --------
    >>> import tempfile
    >>> import planning
    >>> problem = planning.Blocking([0.5, 1, 1], [2, 4, 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     planning.write(problem, f"{folder}/problem.json")
    ...     planning.read(f"{folder}/problem.json") == problem
    True
    """
    if is_path(item) or not is_path(path):
        raise InputError("write takes a problem or a result first, and then the path to save it under")
    if not (isinstance(item, Problem) or hasattr(item, "to_dict")):
        raise InputError(f"a {type(item).__name__} cannot be written; give a problem or a result")
    endings = SIMULATION_ENDINGS if hasattr(item, "to_latex") else ENDINGS
    ending = check_target(path, RESULT_ENDINGS if isinstance(item, Result) else endings)
    with prefix_errors_with(path):
        if ending == ".json":
            content = to_json(to_dict(item) if isinstance(item, Problem) else item.to_dict()).encode()
        elif ending == ".tex" and hasattr(item, "to_latex"):
            content = item.to_latex().encode()
        elif isinstance(item, Result) and ending != ".csv":
            content = to_calendar(item) if ending == ".ics" else to_workbook(sheets_of(item))
        else:
            rows = table_rows(item) if isinstance(item, Problem) else item.to_rows()
            content = for_spreadsheets(to_csv(rows)) if ending == ".csv" else to_workbook({"table": rows})
    with atomic_write(path) as draft:
        draft.write_bytes(content)


def examples() -> dict[str, Path]:
    """The example files by name. They lie inside an installed package, but at the root of a checkout."""
    here = Path(__file__).parent
    folder = next(filter(Path.is_dir, (here / "examples", here.parents[1] / "examples")))
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in (".csv", ".json")}


def example(name: str) -> Problem:
    """Load one of the problems that ship with the package.

    Parameters
    ----------
    name : str
        "adverts", "machines", "playlist", "promotions", "radio", "rota" or "taxis".

    Returns
    -------
    Problem
        The problem in the file that `banditplan example NAME` prints.

    Examples
    --------
    >>> import planning
    >>> planning.example("playlist").kind
    'blocking'
    """
    return read(look_up(examples(), Path(name).stem, "example"))
