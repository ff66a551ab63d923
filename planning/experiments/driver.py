"""Runs a ratio study over a family or a folder, in parallel, saving as it goes.

A study has one *row* for each instance and each method or bound, which `measure.py` computes. A *case* is an
instance that is yet to be built (`cases.py`). The rows are saved in a `Journal` with the study's settings, so
that the same call can resume.
"""

import hashlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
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
from planning.experiments.measure import REFUTING_VERDICTS, Measures, error_row
from planning.experiments.study import COLUMNS, RISK, Study
from planning.files.instances import to_dict_or_summary
from planning.files.saving import check_target, save_text
from planning.files.text.json_text import to_json
from planning.files.text.source import Location
from planning.methods.bounding import BoundSpec, check_bound
from planning.methods.ilp import ILP
from planning.methods.registry import find_method
from planning.methods.request import Request
from planning.methods.user_methods import Scheduler, user_code_of
from planning.methods.user_policies import is_stepper
from planning.model.inputs.names import printable
from planning.model.limits import checked_horizon
from planning.model.solver_protocol import Method
from planning.proofs.evidence import optimum_proof
from planning.runtime.clock import Clock, Progress
from planning.runtime.reseeding import reseeded
from planning.runtime.user_code import import_object, name_of, user_function
from planning.runtime.workers import map_in_order

DEFAULT_METHODS = ("greedy", "interleave", "auto")
#: A study keeps at most this many of the instances on which something failed. Its rows have every seed.
_MAX_FAILURES = 100
#: A row's error begins like this if the family itself failed, as `error_row` and `Family.draw` word it. Such
#: an instance is not built again.
_FAMILY_ERROR_PREFIX = "UserCodeError: the family"


def _check_bounds(measures: Measures) -> None:
    """Raise InputError unless every bound is built in, or is a user's function that can be loaded."""
    for bound in [*measures.bounds, measures.against]:
        if bound:
            check_bound(bound)


def _user_code(measures: Measures) -> list[Any]:
    """The user's own functions and objects among the methods and the bounds."""
    methods = [user_code_of(find_method(method)) for method in measures.methods]
    bounds = [user_function(bound) for bound in [*measures.bounds, measures.against]]
    return [code for code in methods + bounds if code is not None]


def _measure_case(
    measures: Measures, horizon: int | None, seconds: float | None, case: Case
) -> list[dict[str, Any]]:
    """One instance's rows. This runs on a worker."""
    # These come before the `try`: a worker that cannot compile, or lacks a user's function, ends the study.
    load_numba()
    measures = replace(measures, methods=list(map(find_method, measures.methods)))
    _check_bounds(measures)
    user_code, seed = _user_code(measures), case.cells["seed"]
    try:
        # A user's code may draw from any generator. Seeding them all gives the same rows on every worker.
        with reseeded(user_code, seed) if user_code else nullcontext():
            return measures.rows(Request.of(case.build(), horizon, seed, user_call_seconds=seconds))
    except Exception as error:
        return [error_row(error)] * (len(measures.methods) + len(measures.bounds))


def fingerprint(given: Any, claim: str = "") -> str:
    """A short hash of the source of a function or method, and of its claim. It is "" if there is no source.

    The claim is the method's guarantee in words. Saved work keeps the hash, so that it is not resumed after a
    user's code has changed.
    """
    code = import_object(given) if isinstance(given, str) and ":" in given else given
    # A user's method only wraps their code, and it is that code's source that counts.
    if isinstance(code, Method):
        code = user_code_of(code) or code.run
    if is_stepper(code) and not isinstance(code, type):
        code = type(code)
    try:
        source = "" if isinstance(code, str) else inspect.getsource(code)
    except (OSError, TypeError):
        source = ""
    return hashlib.sha256((source + claim).encode()).hexdigest()[:12] if source else ""


def _as_list(given: Any) -> list[Any]:
    """A list of methods or bounds, from one, several or None."""
    is_single = isinstance(given, str | Method) or callable(given) or is_stepper(given)
    return [given] if is_single else list(given or ())


def _row_names(measures: Measures, horizon: int | None) -> list[str]:
    """The entry in the column "method" for each of an instance's rows. A bad request is refused here."""
    _check_bounds(measures)
    methods = [printable(find_method(method).name) for method in measures.methods]
    bounds = (printable(name_of(bound)) for bound in measures.bounds)
    names = methods + [f"{name} (bound)" if name in methods else name for name in bounds]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"the methods are {names}; give at least one, and each once; `custom_method` can rename one"
        )
    if measures.against and not methods:
        raise InputError("--against sets methods against a bound, and there are none; add --method")
    if not horizon and ILP.name in methods:
        raise InputError("the method 'ilp' needs a horizon in a study; give one, or use 'exact'")
    return names


def _parse_bool(text: str) -> bool:
    return text == "True"


def _columns(case: Case, timings: bool) -> dict[str, Callable[[str], Any]]:
    """The columns of a study with cases like this one, each with the function that parses its saved cells."""
    types = {name: type(value) for name, value in case.cells.items() if name != "seed"}
    clashes = types.keys() & COLUMNS
    if clashes:
        raise InputError(f"the parameter {min(clashes)!r} has the name of a column; rename it in the family")
    columns: dict[str, Callable[[str], Any]] = {
        name: _parse_bool if kind is bool else kind for name, kind in types.items()
    }
    columns.update(COLUMNS)
    if timings:
        columns["seconds"] = float
    return columns


def _grid_values(cases: list[Case], instances: int) -> list[list[Any]]:
    """The parameters' values at each point of the grid, where each point has this many cases in a row."""
    parameters = [name for name in cases[0].cells if name not in ("instance", "seed")]
    return [[case.cells[name] for name in parameters] for case in cases[::instances]]


def _optional_settings(
    family: FamilySpec | None, measures: Measures, seconds: float | None
) -> dict[str, Any]:
    """The settings that older studies' files lack.

    Each is None unless it is used. The journal takes a missing setting for None, so those studies can resume.
    """
    parts = (family, measures.against, *measures.bounds)
    fingerprints = [fingerprint(part) for part in parts if user_function(part)]
    return {
        "against": None if measures.against is None else name_of(measures.against),
        "draws": measures.sampling.draws,
        "precision": measures.sampling.precision,
        "time limit": seconds,
        "code of the family and bounds": fingerprints or None,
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
    horizon = checked_horizon(horizon)
    seed = whole_number(seed, "the seed", least=0)
    seconds = Clock(time_limit).limit  # The clock checks the limit.
    bounds = _as_list(bound)
    sampling = Sampling(RISK, draws, precision)
    methods = _as_list(DEFAULT_METHODS if methods is None and (against or not bounds) else methods)
    measures = Measures(methods, bounds, against, sampling)
    names = _row_names(measures, horizon)
    if (family is None) == (folder is None) or (folder and grid):
        raise InputError("give a family (--family) with its parameters, or else a folder (--folder)")
    if output:
        check_target(output, (".csv", ".tex"))

    if folder:
        cases, digest = folder_cases(folder, seed, output)
    else:
        cases = family_cases(family or "", grid or {}, instances, seed, seconds)
        digest = ""
    columns = _columns(cases[0], timings)
    settings = {
        "family": name_of(family) if family else None,
        "instances": len(cases),
        "columns": list(columns),
        "grid": _grid_values(cases, instances) if family else [],
        "files": digest,
        "methods": names,
        "code": [fingerprint(method, find_method(method).claim) for method in methods],
        "horizon": horizon,
        "seed": seed,
    } | _optional_settings(family, measures, seconds)
    latex_path = output if output and Path(output).suffix.lower() == ".tex" else None
    journal = Journal(output, columns, len(names), settings) if output and not latex_path else None
    rows = journal.rows if journal else []

    # The risk is divided among the rows, so that all their intervals hold together (a union bound).
    measures = replace(measures, sampling=replace(sampling, risk=RISK / len(cases) / len(names)))
    measure = partial(_measure_case, measures, horizon, seconds)
    remaining = cases[len(rows) // len(names) :]
    rows_if_lost = [error_row(RuntimeError("the worker died"))] * len(names)
    with watching_compilation(progress):
        seeded = bool(_user_code(measures))
        results = map_in_order(
            measure, remaining, jobs=jobs, cluster=cluster, lost=lambda _: rows_if_lost, seeded=seeded
        )
        for case, measured in zip(remaining, results, strict=True):
            new_rows = []
            for name, measurements in zip(names, measured, strict=True):
                cells = case.cells | {"method": name} | measurements
                new_rows.append({column: cells.get(column) for column in columns})
            rows += new_rows
            if journal:
                journal.add(new_rows)
            if progress:
                progress(f"{len(rows) // len(names):,} of {len(cases):,} instances")

    study = _build_study(rows, cases, horizon, verify)
    if latex_path:
        save_text(latex_path, study.to_latex())
    if output:
        save_instances(study, Path(output))
    return study


def _build_study(rows: list[dict[str, Any]], cases: list[Case], horizon: int | None, verify: bool) -> Study:
    """The study, with the instances that refute a claim, and those on which something failed."""
    builders = {case.cells["instance"]: case.build for case in cases}
    refuting_rows = {row["instance"]: row for row in rows if row["verdict"] in REFUTING_VERDICTS}
    violations = {}
    for name, row in refuting_rows.items():
        problem = builders[name]()
        if verify:
            has_optimum = row["reference_kind"] == "optimum"
            proof = optimum_proof(problem, horizon, row["reference"]) if has_optimum else "none"
            problem = problem.replace(about=problem.about | {"proof": proof})
        violations[name] = problem

    failed_names = dict.fromkeys(
        row["instance"] for row in rows if row["error"] and not row["error"].startswith(_FAMILY_ERROR_PREFIX)
    )
    failures = {}
    for name in list(failed_names)[:_MAX_FAILURES]:
        with suppress(InputError):  # A file that cannot be read gives no instance to keep.
            failures[name] = builders[name]()
    return Study(rows, violations, failures)


def save_instances(study: Study, beside: Path) -> None:
    """Write the refuting instances and the failed ones in two folders beside this file.

    Each instance holds, under "about", the rows that show what went wrong.
    """
    for kind, problems in (("violations", study.violations), ("failures", study.failures)):
        folder = beside.with_suffix(f".{kind}")
        for name, problem in problems.items():
            with suppress(OSError):  # If the folder cannot be made, `save_text` reports it.
                folder.mkdir(exist_ok=True)
            instance_rows = [row for row in study.rows if row["instance"] == name]
            if kind == "failures":
                rows = [row for row in instance_rows if row["error"]]
            else:
                rows = [row for row in instance_rows if row["verdict"] in REFUTING_VERDICTS]
            # Replace the characters that Windows forbids in a file's name.
            stem = re.sub(r'[<>:"/\\|?*]', "_", name.removesuffix(".json"))
            annotated = problem.replace(about=problem.about | {kind: rows})
            save_text(folder / f"{stem}.json", to_json(to_dict_or_summary(annotated)))
