"""Runs a ratio study over a family or a folder, in parallel, saving as it goes."""

import hashlib
import inspect
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from banditplan_base.jit import load_numba, watching_compilation
from planning.experiments.cases import Case, family_cases, folder_cases
from planning.experiments.families import FamilySpec
from planning.experiments.journal import Journal
from planning.experiments.means import Sampling
from planning.experiments.measure import REFUTING, Measures, failure
from planning.experiments.study import COLUMNS, RISK, Study
from planning.files.instances import described
from planning.files.saving import check_target, save_text
from planning.files.text.json_text import to_json
from planning.files.text.source import Location
from planning.methods.bounding import BoundSpec, check_bound
from planning.methods.ilp import ILP
from planning.methods.registry import Scheduler, UserScheduler, find_method
from planning.methods.request import Request
from planning.model.inputs.names import printable
from planning.model.limits import checked_horizon
from planning.model.solver_protocol import Method
from planning.proofs.evidence import optimum_proof
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import name_of, user_function
from planning.runtime.workers import map_in_order

DEFAULT_METHODS = ("greedy", "interleave", "auto")
#: A study keeps at most so many of the instances on which something failed. Its rows have every seed.
_MOST_FAILURES = 100
#: How the error of a row begins if its family failed, which would only fail or hang again.
_NO_INSTANCE = "UserCodeError: the family"


def _rows(asked: Measures, horizon: int | None, seconds: float | None, case: Case) -> list[dict[str, Any]]:
    load_numba()  # A worker that cannot compile, or lacks a function, ends the study.
    asked = replace(asked, methods=list(map(find_method, asked.methods)))
    for bound in filter(None, [*asked.bounds, asked.against]):
        check_bound(bound)
    try:
        return asked.rows(Request.of(case.build(), horizon, case.cells["seed"], allowance=seconds))
    except Exception as error:
        return [failure(error)] * (len(asked.methods) + len(asked.bounds))


def fingerprint(given: Any, claim: str = "") -> str:
    """Changes when a user's code or claim does."""
    found = user_function(given) or given
    if isinstance(found, Method):
        found = found.run.signature.function if isinstance(found.run, UserScheduler) else found.run
    try:
        source = "" if isinstance(found, str) else inspect.getsource(found)
    except (OSError, TypeError):
        source = ""
    return hashlib.sha256((source + claim).encode()).hexdigest()[:12] if source else ""


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Method) or callable(given) else list(given or ())


def _names(asked: Measures, horizon: int | None) -> list[str]:
    """What the rows are called."""
    for bound in filter(None, [*asked.bounds, asked.against]):
        check_bound(bound)
    methods = [printable(find_method(method).name) for method in asked.methods]
    bounds = (printable(name_of(bound)) for bound in asked.bounds)
    names = methods + [name + " (bound)" * (name in methods) for name in bounds]
    if len(set(names)) < max(1, len(names)):
        raise InputError(f"the methods are {names}; give at least one, and each once")
    if asked.against and not methods:
        raise InputError("--against sets methods against a bound, and there are none; add --method")
    if not horizon and ILP.name in methods:
        raise InputError("the method 'ilp' needs a horizon in a study; give one, or use 'exact'")
    return names


def _later_settings(family: FamilySpec | None, asked: Measures, seconds: float | None) -> dict[str, Any]:
    """Those that format 1 began without. They are None unless they are used, so older studies resume."""
    own = [fingerprint(part) for part in (family, asked.against, *asked.bounds) if user_function(part)]
    return {
        "against": asked.against and name_of(asked.against),
        "draws": asked.sampling.draws,
        "precision": asked.sampling.precision,
        "time limit": seconds,
        "code of the family and bounds": own or None,
    }


def ratios(
    family: FamilySpec | None = None,
    methods: Sequence[str | Method | Scheduler] | None = None,
    *,
    instances: int = 100,
    grid: Mapping[str, Any] | None = None,
    folder: Location | None = None,
    against: BoundSpec | None = None,
    bound: BoundSpec | Sequence[BoundSpec] = (),
    horizon: int | None = None,
    seed: int = 0,
    draws: int | None = None,
    precision: float | None = None,
    time_limit: float | None = None,
    output: Location | None = None,
    timings: bool = False,
    verify: bool = True,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Measure the share of the optimum that methods earn on many instances, and test their guarantees.

    Where a few seconds do not find the optimum, an upper bound stands in for it. A randomised method is
    judged on its mean. The family, the methods and the bounds may be functions of your own.

    Parameters
    ----------
    family : str or callable, optional
        The family to draw instances from, as for `random_problem`. Give this or `folder`.
    methods : list, optional
        Methods, as for `plan`. By default "greedy", "interleave" and "auto", unless only `bound` is given.
    instances : int, default 100
        The number of instances at each point of the grid.
    grid : dict, optional
        A value or a list of values for some of the family's parameters, as in `{"arms": 10, "k": [1, 2]}`.
    folder : path, optional
        A folder of instance files.
    against : str or callable, optional
        A bound, as for `upper_bound`, to measure the methods against in place of the optimum.
    bound : str, callable or list, optional
        Bounds that get rows of their own, with the ratio optimum / bound.
    horizon : int, optional
        The number of rounds. The default is the long run.
    seed : int, default 0
        Seeds the instances and the methods.
    draws : int, optional
        The runs for a mean that cannot be listed. By default, up to 1,024, until the verdict is clear.
    precision : float, optional
        Go on drawing until a ratio's interval is at most this wide, up to `draws` or a million runs.
    time_limit : float, optional
        The seconds for each call of a function of your own.
    output : path, optional
        A `.csv` file gets the rows as they finish, and the same call resumes. A `.tex` file gets the table.
        Instances that refute a claim, or on which something failed, are saved in folders beside it.
    timings : bool, default False
        Add a column "seconds".
    verify : bool, default True
        Have the checker prove a refuting optimum again. That instance's `about["proof"]` says how it went.
    jobs : int, optional
        The number of worker processes, by default one per core. It changes nothing but the time.
    cluster : str, optional
        The address of a Dask scheduler to run on.
    progress : callable, optional
        Called with a line of text about what is going on.

    Returns
    -------
    Study
        An object with these fields and methods.

        - `rows` has a dict per instance and method, with keys such as "value", "reference" and "ratio".
          `by_method()` groups them, and `to_frame()` makes a data frame of them.
        - `verdicts` has each method's worst verdict: "violated", "refutes the bound", "undecided", "holds if
          the bound does" or "holds". It is None for a method that claims nothing.
        - `violations` and `failures` hold, by name, the instances that refute a claim, and those on which a
          method or a bound failed.
        - `to_dict()` gives each method's worst and mean ratio. `table()` has the same as rows of text,
          `summary()` leaves out the intervals, and `to_latex()` is a table for the package booktabs.

    Examples
    --------
    >>> import planning
    >>> study = planning.ratios("blocking", ["greedy"], instances=5, grid={"arms": 4}, jobs=1)
    >>> study.verdicts
    {'greedy': 'holds'}
    >>> round(min(row["ratio"] for row in study.rows), 3)
    0.964
    """
    horizon, seed, seconds = (
        checked_horizon(horizon),
        whole_number(seed, "the seed", least=0),
        Clock(time_limit).limit,
    )
    bounds, sampling = _listed(bound), Sampling(RISK, draws, precision)
    methods = _listed(DEFAULT_METHODS if methods is None and (against or not bounds) else methods)
    names = _names(asked := Measures(methods, bounds, against, sampling), horizon)
    if (family is None) == (folder is None) or (folder and grid):
        raise InputError("give a family (--family) with its parameters, or else a folder (--folder)")
    if output:
        check_target(output, (".csv", ".tex"))
    cases, digest = (
        folder_cases(folder, seed, output)
        if folder
        else (family_cases(family or "", grid or {}, instances, seed, seconds), "")
    )
    parameters = {name: type(value) for name, value in cases[0].cells.items() if name != "seed"}
    if clash := parameters.keys() & COLUMNS:
        raise InputError(f"the parameter {min(clash)!r} has the name of a column; rename it in the family")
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
        "family": family and name_of(family),
        "instances": len(cases),
        "columns": list(columns),
        "grid": points,
        "files": digest,
        "methods": names,
        "code": [fingerprint(method, find_method(method).claim) for method in methods],
        "horizon": horizon,
        "seed": seed,
    } | _later_settings(family, asked, seconds)
    table = output if output and Path(output).suffix.lower() == ".tex" else None
    journal = Journal(output, columns, len(names), settings) if output and not table else None
    rows = journal.rows if journal else []
    asked = replace(asked, sampling=replace(sampling, risk=RISK / len(cases) / len(names)))
    work = partial(_rows, asked, horizon, seconds)
    todo, died = cases[len(rows) // len(names) :], [failure(RuntimeError("the worker died"))] * len(names)
    with watching_compilation(progress):
        for case, found in zip(
            todo, map_in_order(work, todo, jobs=jobs, cluster=cluster, lost=lambda _: died), strict=True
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
    study = _with_instances(rows, cases, horizon, verify)
    if table:
        save_text(table, study.to_latex())
    if output:
        save_instances(study, Path(output))
    return study


def _with_instances(
    rows: list[dict[str, Any]], cases: list[Case], horizon: int | None, verify: bool
) -> Study:
    """The study, with the instances that refute a claim, and those on which something failed."""
    build, refuting, failed = {case.cells["instance"]: case.build for case in cases}, {}, {}
    for name, row in {row["instance"]: row for row in rows if row["verdict"] in REFUTING}.items():
        problem = refuting[name] = build[name]()
        if verify:
            proof = (
                optimum_proof(problem, horizon, row["reference"])
                if row["reference_kind"] == "optimum"
                else "none"
            )
            refuting[name] = problem.replace(about=problem.about | {"proof": proof})
    built = (row["instance"] for row in rows if row["error"] and not row["error"].startswith(_NO_INSTANCE))
    for name in list(dict.fromkeys(built))[:_MOST_FAILURES]:
        with suppress(InputError):
            failed[name] = build[name]()
    return Study(rows, refuting, failed)


def _boolean(text: str) -> bool:
    return text == "True"


def save_instances(study: Study, beside: Path) -> None:
    """Write the refuting instances and the failed ones in two folders, each with its rows in its notes."""
    for kind, problems in (("violations", study.violations), ("failures", study.failures)):
        folder = beside.with_suffix(f".{kind}")
        for name, problem in problems.items():
            with suppress(OSError):  # `write` reports it.
                folder.mkdir(exist_ok=True)
            own = (row for row in study.rows if row["instance"] == name)
            rows = [
                row for row in own if (row["error"] if kind == "failures" else row["verdict"] in REFUTING)
            ]
            stem = re.sub(r'[<>:"/\\|?*]', "_", name.removesuffix(".json"))
            save_text(
                folder / f"{stem}.json",
                to_json(described(problem.replace(about=problem.about | {kind: rows}))),
            )
