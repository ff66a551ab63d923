"""The instances of a study: drawn from a random family at each point of a grid, or read from a folder.

A *grid* gives one or more values for some of the family's parameters, and a *point* is one combination of
them.
"""

import hashlib
import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.experiments.families import FamilySpec, check_parameters, draw_problem, find_family
from planning.files.access import parse_problem
from planning.files.instances import to_dict_or_summary
from planning.files.text.source import Location, prefix_errors_with, read_bytes
from planning.model.inputs.names import printable
from planning.model.problems import Problem
from planning.model.recorded import recorded_horizon, recorded_optimum
from planning.runtime.stream import new_stream
from planning.runtime.user_code import UserCodeError, name_of

#: The files of a folder that count as instances.
_SUFFIXES = (".json", ".csv", ".tsv", ".xlsx")
#: The most instances in a study.
_MAX_INSTANCES = 1_000_000
#: An instance's seed is the top 31 bits of a random 64-bit number.
_SEED_SHIFT = np.uint64(33)


class Case(NamedTuple):
    """One instance of a study, which is built only when it is needed, on any worker."""

    #: The first cells of its rows, by column: its name, its point of the grid, and its seed.
    cells: dict[str, Any]
    build: Callable[[], Problem]
    #: The instance's own horizon, if it has one. It takes the place of the study's.
    horizon: int | None = None


#: The cells of a folder's cases for what their files record, with their types.
RECORDED_COLUMNS = {"horizon": int, "recorded_optimum": float}


def grid_points(family: FamilySpec, grid: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the grid's values. Bad ones are refused here, before any work."""
    axes = {
        name: list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        for name, values in grid.items()
    }
    whole_number(math.prod(map(len, axes.values())), "the grid's size", most=_MAX_INSTANCES)
    points = []
    for combination in product(*axes.values()):
        parameters = check_parameters(family, dict(zip(axes, combination, strict=True)))
        points.append({name: value for name, value in parameters.items() if name in axes})
    if not find_family(family).is_user_function:
        for point in points:
            draw_problem(family, 0, point)  # Some bad values show only when an instance is built.
    return points


def family_cases(
    family: FamilySpec, grid: Mapping[str, Any], instances: int, seed: int, seconds: float | None = None
) -> list[Case]:
    """This many cases at each point of the grid. `seconds` limits each call of a user's family."""
    points = grid_points(family, grid)
    instances = whole_number(instances, "the number of instances")
    total = whole_number(len(points) * instances, "the study's size", most=_MAX_INSTANCES)
    seeds = (new_stream(seed, count=total) >> _SEED_SHIFT).tolist()
    cases = []
    for index, case_seed in enumerate(seeds):
        point = points[index // instances]
        cells = {"instance": f"{name_of(family)}-{index + 1}", **point, "seed": case_seed}
        cases.append(Case(cells, partial(draw_problem, family, case_seed, point, seconds)))
    with suppress(UserCodeError):  # If the family fails, the case's rows will report it.
        if find_family(family).is_user_function:
            build = cases[0].build
            if to_dict_or_summary(build()) != to_dict_or_summary(build()):
                raise InputError(
                    f"the family {name_of(family)!r} gives two instances for one seed; draw from rng alone"
                )
    return cases


def _parse_instance(name: str, data: bytes) -> Problem:
    with prefix_errors_with(name):
        return parse_problem(name, data)[0]


def instance_files(folder: Location, output: Location | None = None) -> list[Path]:
    """The instance files in a folder, other than a study's own output. There must be some."""
    if not Path(folder).is_dir():
        raise InputError(f"{os.fspath(folder)}: this is not a folder; give one that holds instance files")
    output_path = Path(output).resolve() if output else None
    paths = [p for p in sorted(Path(folder).iterdir()) if p.suffix.lower() in _SUFFIXES and p.is_file()]
    # A study that is saved as CSV keeps its settings beside it, in a file that ends in .settings.json.
    paths = [p for p in paths if p.resolve() != output_path and not p.name.endswith(".settings.json")]
    if not paths:
        raise InputError(
            f"{os.fspath(folder)}: there are no instance files; add some ending in {', '.join(_SUFFIXES)}"
        )
    return paths


def folder_cases(folder: Location, seed: int, output: Location | None) -> tuple[list[Case], str]:
    """A case for each instance file but the study's own output, and a digest of those files.

    Each case holds its file's bytes, as a cluster's workers may not see the folder.
    """
    cases = []
    digest = hashlib.sha256()
    for path in instance_files(folder, output):
        with prefix_errors_with(path):
            data = read_bytes(path)
        digest.update(os.fsencode(path.name) + data)
        cells = {"instance": printable(path.name), "seed": seed}
        cases.append(Case(cells, partial(_parse_instance, path.name, data)))
    return cases, digest.hexdigest()


def with_recorded_cells(cases: list[Case], horizon: int | None) -> tuple[list[Case], tuple[str, ...]]:
    """A folder's cases with the `RECORDED_COLUMNS`, if any file records such a thing, and notes on that.

    A case gets the study's horizon if there is one, and else the one that its file records.
    """
    recorded_cells = []
    horizons_recorded = []
    for case in cases:
        cells: dict[str, Any] = {"horizon": horizon, "recorded_optimum": None}
        # A file that cannot be read is reported in its rows, and only JSON has room for such records.
        if case.cells["instance"].lower().endswith(".json"):
            with suppress(InputError):
                problem = case.build()
                if recorded := recorded_horizon(problem):
                    horizons_recorded.append(recorded)
                cells["horizon"] = horizon or recorded
                cells["recorded_optimum"] = recorded_optimum(problem, cells["horizon"])
        recorded_cells.append(cells)

    if horizons_recorded or any(cells["recorded_optimum"] is not None for cells in recorded_cells):
        cases = [
            Case({"instance": case.cells["instance"], **cells, **case.cells}, case.build, cells["horizon"])
            for case, cells in zip(cases, recorded_cells, strict=True)
        ]
    others = [recorded for recorded in horizons_recorded if recorded != horizon]
    if not others:
        return cases, ()
    files = f"{len(others):,} of the files"
    if horizon is None:
        return cases, (f"each instance is measured over the horizon that it records, as {files} do",)
    return cases, (f"the horizon given is used, though {files} record another, such as {others[0]}",)
