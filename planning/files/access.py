"""Reading and writing problems and results by file name."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

from planning.files.arm_tables import problem_in_table, table_rows
from planning.files.instances import from_dict, to_dict
from planning.files.json_text import parse_json, to_json
from planning.files.saving import check_target, save_text, to_csv
from planning.files.source import Location, decode, is_json, naming, read_bytes
from planning.files.tables import Columns
from planning.model.names import look_up
from planning.model.problems import Problem, Recharging
from relaxations.arrays import InputError


def adjusted(problem: Problem, k: int | None, start: str | None = None) -> Problem:
    """The problem under the options that a table cannot hold."""
    if start is not None:
        if not isinstance(problem, Recharging):
            raise InputError(f"a start is for recharging arms, and these are {problem.kind}; drop --start")
        curves = [row[:length] for row, length in zip(problem.payoffs.tolist(), problem.lengths, strict=True)]
        problem = Recharging(
            curves, problem.constraint, start=start, names=problem.names, about=problem.about
        )
    if k is not None and problem.k is None:
        raise InputError(f"k would replace {problem.constraint.describe()}; drop -k")
    return problem.replace(k=k)


def problem_in(path: Location, data: bytes, columns: Columns = None) -> tuple[Problem, bool]:
    """The problem in a file's content, and whether that is a table."""
    if is_json(path, data):
        return from_dict(parse_json(decode(data))), False
    return problem_in_table(data, columns), True


def read(
    path: Location, *, k: int | None = None, start: str | None = None, columns: Columns = None
) -> Problem:
    """The problem in a JSON, CSV, TSV or xlsx file; "-" is standard input.

    `k` and `start` override the file's own. `columns` maps roles to a table's headers, as in
    `{"name": "Song", "reward": "Score"}`.
    """
    with naming(path):
        return adjusted(problem_in(path, read_bytes(path), columns)[0], k, start)


class Report(Protocol):
    """A result or a simulation."""

    def to_dict(self) -> dict[str, Any]: ...

    def to_rows(self) -> Iterable[Sequence[Any]]: ...


def write(item: Problem | Report, path: Location) -> None:
    """Save a problem, a result or a simulation as `.json` or `.csv`. It is written whole or not at all."""
    as_json = check_target(path, (".json", ".csv")) == ".json"
    with naming(path):
        if isinstance(item, Problem):
            text = to_json(to_dict(item)) if as_json else to_csv(table_rows(item))
        else:
            text = to_json(item.to_dict()) if as_json else to_csv(item.to_rows())
    save_text(path, text)


def examples() -> dict[str, Path]:
    """The example files by name: inside an installed package, or else beside a checkout's."""
    here = Path(__file__).parent
    folder = next(filter(Path.is_dir, (here / "examples", here.parents[1] / "examples")))
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in (".csv", ".json")}


def example(name: str) -> Problem:
    """One of the problems that ship with the package, such as "playlist" or "promotions".

    >>> example("playlist").kind
    'blocking'
    """
    return read(look_up(examples(), Path(name).stem, "example"))
