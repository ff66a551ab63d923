"""Runs a ratio study over a family or a folder, in parallel, saving as it goes.

A study has one *row* for each instance and each method or bound, which `measure.py` computes. A *case* is an
instance that is yet to be built (`cases.py`). The rows are saved in a `Journal` with the study's settings, so
that the same call can resume.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from banditplan_base.jit import watching_compilation
from planning.experiments.cases import RECORDED_COLUMNS, Case, family_cases, folder_cases, with_recorded_cells
from planning.experiments.families import FamilySpec
from planning.experiments.journal import Journal, saved_settings
from planning.experiments.means import Sampling
from planning.experiments.measure import REFUTING_VERDICTS, Measures
from planning.experiments.measurer import Measurer
from planning.experiments.resuming import confirm_saved_rows, source_hash, study_fingerprint
from planning.experiments.study import COLUMNS, RISK, Study
from planning.files.instances import to_dict_or_summary
from planning.files.saving import check_target, save_text, sole_writer
from planning.files.text.json_text import to_json
from planning.files.text.source import Location
from planning.methods.bounding import BoundSpec
from planning.methods.ilp import ILP
from planning.methods.registry import find_method
from planning.methods.user_methods import Scheduler
from planning.methods.user_policies import is_stepper
from planning.model.inputs.names import printable
from planning.model.limits import checked_horizon
from planning.model.solver_protocol import Method
from planning.proofs.evidence import optimum_proof
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import name_of, user_function
from planning.runtime.worker_code import UserCode

DEFAULT_METHODS = ("greedy", "interleave", "auto")
#: A study keeps at most this many of the instances on which something failed. Its rows have every seed.
_MAX_FAILURES = 100
#: A row's error begins like this if the family itself failed, as `error_row` and `Family.draw` word it. Such
#: an instance is not built again.
_FAMILY_ERROR_PREFIX = "UserCodeError: the family"


def _as_list(given: Any) -> list[Any]:
    """A list of methods or bounds, from one, several or None."""
    is_single = isinstance(given, str | Method) or callable(given) or is_stepper(given)
    return [given] if is_single else list(given or ())


def _row_names(measures: Measures, horizon: int | None) -> list[str]:
    """The entry in the column "method" for each of an instance's rows. A bad request is refused here."""
    measures.check_bounds()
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


def _columns(case: Case, timings: bool, *, is_folder: bool) -> dict[str, Callable[[str], Any]]:
    """The columns of a study with cases like this one, each with the function that parses its saved cells."""
    types = {name: type(value) for name, value in case.cells.items() if name != "seed"}
    if is_folder and "horizon" in types:
        types |= RECORDED_COLUMNS  # The first case's cells may be empty.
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
    source_hashes = [source_hash(part) for part in parts if user_function(part)]
    return {
        "against": None if measures.against is None else name_of(measures.against),
        "draws": measures.sampling.draws,
        "precision": measures.sampling.precision,
        "time limit": seconds,
        "code of the family and bounds": source_hashes or None,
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
        A folder of instance files. Unless `horizon` is given, each gets the horizon that it records, if any.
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
        Instances that refute a claim, or on which something failed, are saved in folders beside it. A second
        run with the same output is refused while the first lasts.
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
        - `notes` holds remarks, such as why the mean of a function of yours had to be sampled.
        - `to_dict()` gives each method's worst and mean ratio, in all and for each setting. `table()` has a
          row of text for each method and setting, `summary()` leaves out the intervals, and `to_latex()` is
          a table for the package booktabs.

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

    latex_path = output if output and Path(output).suffix.lower() == ".tex" else None
    rows_path = None if latex_path else output
    with sole_writer(output), watching_compilation(progress):
        # These two are taken before any function has run, and perhaps filled a cache.
        code = UserCode(family, *measures.methods, *measures.bounds, measures.against)
        user_fingerprint = study_fingerprint(family, measures) if rows_path else None
        notes: tuple[str, ...] = ()
        if folder:
            cases, digest = folder_cases(folder, seed, output)
            # A study that was begun without the horizons that its files record goes on without them.
            begun = saved_settings(rows_path) if rows_path else None
            if begun is None or "horizon" in begun.get("columns", ()):
                cases, notes = with_recorded_cells(cases, horizon)
        else:
            cases = family_cases(family or "", grid or {}, instances, seed, seconds)
            digest = ""
        columns = _columns(cases[0], timings, is_folder=bool(folder))
        settings = {
            "family": name_of(family) if family else None,
            "instances": len(cases),
            "columns": list(columns),
            "grid": _grid_values(cases, instances) if family else [],
            "files": digest,
            "methods": names,
            "code": [source_hash(method, find_method(method).claim) for method in methods],
            "horizon": horizon,
            "seed": seed,
            "fingerprint": user_fingerprint,
        } | _optional_settings(family, measures, seconds)
        journal = Journal(rows_path, columns, len(names), settings) if rows_path else None

        # The risk is divided among the rows, so that all their intervals hold together (a union bound).
        measures = replace(measures, sampling=replace(sampling, risk=RISK / len(cases) / len(names)))
        measurer = Measurer(code, measures, names, list(columns), horizon, seconds, jobs, cluster)
        if journal and user_fingerprint:
            confirm_saved_rows(journal, cases, measurer, progress)
        rows = journal.rows if journal else []
        for new_rows in measurer.rows_of(cases[len(rows) // len(names) :]):
            rows += new_rows
            if journal:
                journal.add(new_rows)
            if progress:
                progress(f"{len(rows) // len(names):,} of {len(cases):,} instances")

        study = replace(_build_study(rows, cases, horizon, verify), notes=(*notes, *measurer.notes))
        if latex_path:
            save_text(latex_path, study.to_latex())
        if output:
            save_instances(study, Path(output))
    return study


def _build_study(rows: list[dict[str, Any]], cases: list[Case], horizon: int | None, verify: bool) -> Study:
    """The study, with the instances that refute a claim, and those on which something failed."""
    by_name = {case.cells["instance"]: case for case in cases}
    refuting_rows = {row["instance"]: row for row in rows if row["verdict"] in REFUTING_VERDICTS}
    violations = {}
    for name, row in refuting_rows.items():
        problem = by_name[name].build()
        if verify:
            proof = "none"
            if row["reference_kind"] == "optimum":
                proof = optimum_proof(problem, by_name[name].horizon or horizon, row["reference"])
            problem = problem.replace(about=problem.about | {"proof": proof})
        violations[name] = problem

    failed_names = dict.fromkeys(
        row["instance"] for row in rows if row["error"] and not row["error"].startswith(_FAMILY_ERROR_PREFIX)
    )
    failures = {}
    for name in list(failed_names)[:_MAX_FAILURES]:
        with suppress(InputError):  # A file that cannot be read gives no instance to keep.
            failures[name] = by_name[name].build()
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
