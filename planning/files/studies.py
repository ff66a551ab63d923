"""Runs a ratio study over a family or a folder, in parallel, saving as it goes."""

import hashlib
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from planning.exact.ilp import ILP
from planning.experiments.families import check_parameters, random_problem
from planning.experiments.measure import failure, measure
from planning.experiments.study import COLUMNS, Study
from planning.files.access import problem_in, write
from planning.files.journal import Journal
from planning.files.source import Location, naming, read_bytes
from planning.methods.registry import Scheduler, find_method
from planning.model.clock import Progress
from planning.model.limits import checked_horizon
from planning.model.method import Method, Task
from planning.model.names import printable
from planning.model.problems import Problem
from planning.model.stream import new_stream
from planning.model.user_code import imported
from planning.workers import in_order
from relaxations.arrays import InputError
from relaxations.checks import whole
from relaxations.compiled import watching_compilation

_ENDINGS = (".json", ".csv", ".tsv", ".xlsx")
_MOST_INSTANCES = 1_000_000
#: The chance that any interval in a study is wrong.
_RISK = 0.05


class _Case(NamedTuple):
    """The row's first cells, and how to build the instance on any worker."""

    cells: dict[str, Any]
    build: Callable[[], Problem]


def _family_cases(family: str, grid: Mapping[str, Any], instances: int, seed: int) -> list[_Case]:
    axes = {
        name: list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        for name, values in grid.items()
    }
    total = whole(
        math.prod(map(len, axes.values())) * whole(instances, "the number of instances"),
        "the study's size",
        most=_MOST_INSTANCES,
    )
    seeds, cases = (new_stream(seed, count=total) >> np.uint64(33)).tolist(), list[_Case]()
    for values in product(*axes.values()):
        point = {
            name: value
            for name, value in check_parameters(family, dict(zip(axes, values, strict=True))).items()
            if name in axes
        }
        random_problem(family, **point)  # Bad parameters are refused before any work.
        for own in seeds[len(cases) : len(cases) + instances]:
            cells = {"instance": f"{family}-{len(cases) + 1}", **point, "seed": own}
            cases.append(_Case(cells, partial(random_problem, family, own, **point)))
    return cases


def _from_bytes(name: str, data: bytes) -> Problem:
    with naming(name):
        return problem_in(name, data)[0]


def _folder_cases(folder: Location, seed: int, output: Location | None) -> tuple[list[_Case], str]:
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
            _Case({"instance": printable(path.name), "seed": seed}, partial(_from_bytes, path.name, data))
        )
    return cases, digest.hexdigest()


def _rows(methods: Sequence[Any], horizon: int | None, risk: float, case: _Case) -> list[dict[str, Any]]:
    try:
        return measure(Task(case.build(), horizon, case.cells["seed"]), list(map(find_method, methods)), risk)
    except Exception as error:
        return [failure(error)] * len(methods)


def _fingerprint(method: Any) -> str:
    """Changes when a user's code or claim does."""
    found = imported(method) if isinstance(method, str) and ":" in method else method
    if isinstance(found, Method):
        found = next(iter(getattr(found.run, "args", ())), found.run)
    try:
        source = "" if isinstance(found, str) else inspect.getsource(found)
    except (OSError, TypeError):
        source = ""
    return hashlib.sha256((source + find_method(method).claim).encode()).hexdigest()[:12] if source else ""


def ratios(
    family: str | None = None,
    methods: Sequence[str | Method | Scheduler] = ("greedy", "interleave", "auto"),
    *,
    instances: int = 100,
    grid: Mapping[str, Any] | None = None,
    folder: Location | None = None,
    horizon: int | None = None,
    seed: int = 0,
    output: Location | None = None,
    timings: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Measure methods against the optimum on a random family, or on the files in a folder.

    `grid` maps a family's parameters to lists of values, and each point gets `instances` instances.
    With `output`, a CSV file, rows are saved as they finish, the same call resumes, and instances that
    violate a guarantee are saved beside it.

    >>> ratios("blocking", ["greedy"], instances=5, grid={"arms": 4}, jobs=1).verdicts
    {'greedy': 'holds'}
    """
    horizon, seed = checked_horizon(horizon), whole(seed, "the seed", least=0)
    methods = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
    names = [printable(find_method(method).name) for method in methods]
    if len(set(names)) < max(1, len(names)):
        raise InputError(f"the methods are {names}; give at least one, and each once")
    if (family is None) == (folder is None) or (folder and grid):
        raise InputError("give a family (--family) with its parameters, or else a folder (--folder)")
    if not horizon and ILP.name in names:
        raise InputError("the method 'ilp' needs a horizon in a study; give one, or use 'exact'")
    cases, digest = (
        _folder_cases(folder, seed, output)
        if folder
        else (_family_cases(family or "", grid or {}, instances, seed), "")
    )
    parameters = {name: type(value) for name, value in cases[0].cells.items() if name != "seed"}
    columns = (
        {name: _boolean if kind is bool else kind for name, kind in parameters.items()}
        | COLUMNS
        | ({"seconds": float} if timings else {})
    )
    points = (
        [[case.cells[name] for name in parameters if name != "instance"] for case in cases[::instances]]
        if family
        else []
    )
    settings = {
        "family": family,
        "instances": len(cases),
        "columns": list(columns),
        "grid": points,
        "files": digest,
        "methods": names,
        "code": list(map(_fingerprint, methods)),
        "horizon": horizon,
        "seed": seed,
    }
    journal = Journal(output, columns, len(names), settings) if output else None
    rows = journal.rows if journal else []
    work = partial(_rows, methods, horizon, _RISK / len(cases) / len(names))
    todo, died = cases[len(rows) // len(names) :], [failure(RuntimeError("the worker died"))] * len(names)
    with watching_compilation(progress):
        for case, found in zip(
            todo, in_order(work, todo, jobs=jobs, cluster=cluster, lost=lambda _: died), strict=True
        ):
            new = [
                {column: (case.cells | {"method": name} | row).get(column) for column in columns}
                for name, row in zip(names, found, strict=True)
            ]
            rows += new
            if journal:
                journal.add(new)
            if progress:
                progress(f"{len(rows) // len(names):,} of {len(cases):,} instances")
    refuted = {row["instance"] for row in rows if row["verdict"] == "violated"}
    study = Study(
        rows, {case.cells["instance"]: case.build() for case in cases if case.cells["instance"] in refuted}
    )
    if output:
        save_violations(study, Path(output).with_suffix(".violations"))
    return study


def _boolean(text: str) -> bool:
    return text == "True"


def save_violations(study: Study, folder: Path) -> None:
    """Write each refuting instance, with the rows that it refutes in its notes."""
    for name, problem in study.violations.items():
        with suppress(OSError):  # `write` reports it.
            folder.mkdir(exist_ok=True)
        rows = [row for row in study.rows if row["instance"] == name and row["verdict"] == "violated"]
        write(
            problem.replace(about=problem.about | {"violations": rows}),
            folder / f"{name.removesuffix('.json')}.json",
        )
