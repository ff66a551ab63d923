"""A study's instances: from a family's grid, or from a folder."""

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
from planning.experiments.families import FamilySpec, check_parameters, drawn, find_family
from planning.files.access import problem_in
from planning.files.instances import described
from planning.files.text.source import Location, naming, read_bytes
from planning.model.inputs.names import printable
from planning.model.problems import Problem
from planning.runtime.stream import new_stream
from planning.runtime.user_code import UserCodeError, name_of

_ENDINGS = (".json", ".csv", ".tsv", ".xlsx")
_MOST_INSTANCES = 1_000_000


class Case(NamedTuple):
    """The row's first cells, and how to build the instance on any worker."""

    cells: dict[str, Any]
    build: Callable[[], Problem]


def grid_points(family: FamilySpec, grid: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the grid's values. Bad ones are refused here, before any work."""
    axes = {
        name: list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        for name, values in grid.items()
    }
    whole_number(math.prod(map(len, axes.values())), "the grid's size", most=_MOST_INSTANCES)
    merged = (check_parameters(family, dict(zip(axes, own, strict=True))) for own in product(*axes.values()))
    points = [{name: value for name, value in point.items() if name in axes} for point in merged]
    for point in [] if find_family(family).is_user_function else points:
        drawn(family, 0, point)
    return points


def family_cases(
    family: FamilySpec, grid: Mapping[str, Any], instances: int, seed: int, seconds: float | None = None
) -> list[Case]:
    points, instances = grid_points(family, grid), whole_number(instances, "the number of instances")
    total = whole_number(len(points) * instances, "the study's size", most=_MOST_INSTANCES)
    seeds, cases = (new_stream(seed, count=total) >> np.uint64(33)).tolist(), list[Case]()
    for point in points:
        for own in seeds[len(cases) : len(cases) + instances]:
            cells = {"instance": f"{name_of(family)}-{len(cases) + 1}", **point, "seed": own}
            cases.append(Case(cells, partial(drawn, family, own, point, seconds)))
    with suppress(UserCodeError):  # That is for its row to say.
        if find_family(family).is_user_function and described(cases[0].build()) != described(
            cases[0].build()
        ):
            raise InputError(
                f"the family {name_of(family)!r} gives two instances for one seed; draw from rng alone"
            )
    return cases


def _from_bytes(name: str, data: bytes) -> Problem:
    with naming(name):
        return problem_in(name, data)[0]


def folder_cases(folder: Location, seed: int, output: Location | None) -> tuple[list[Case], str]:
    """The cases, and a digest of their content. The bytes travel, as a cluster may not see the folder."""
    if not Path(folder).is_dir():
        raise InputError(f"{os.fspath(folder)}: this is not a folder; give one that holds instance files")
    own = [Path(output).resolve()] if output else []
    paths = [p for p in sorted(Path(folder).iterdir()) if p.suffix.lower() in _ENDINGS and p.is_file()]
    paths = [p for p in paths if p.resolve() not in own and not p.name.endswith(".settings.json")]
    if not paths:
        raise InputError(
            f"{os.fspath(folder)}: there are no instance files; add some ending in {', '.join(_ENDINGS)}"
        )
    cases, digest = [], hashlib.sha256()
    for path in paths:
        with naming(path):
            data = read_bytes(path)
        digest.update(os.fsencode(path.name) + data)
        cases.append(
            Case({"instance": printable(path.name), "seed": seed}, partial(_from_bytes, path.name, data))
        )
    return cases, digest.hexdigest()
