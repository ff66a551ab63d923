"""Measures the cases of a study on workers, and yields the rows of each in order."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from banditplan_base.jit import load_numba
from planning.experiments.cases import Case
from planning.experiments.measure import Measures, error_row
from planning.methods.registry import find_method
from planning.methods.request import Request
from planning.runtime.reseeding import reseeded
from planning.runtime.worker_code import UserCode
from planning.runtime.workers import map_in_order

Row = dict[str, Any]


def _measure_case(measures: Measures, horizon: int | None, seconds: float | None, case: Case) -> list[Row]:
    """One instance's measurements. This runs on a worker."""
    # These come before the `try`: a worker that cannot compile, or lacks a user's function, ends the study.
    load_numba()
    measures = replace(measures, methods=list(map(find_method, measures.methods)))
    measures.check_bounds()
    user_code, seed = measures.user_code(), case.cells["seed"]
    try:
        # A user's code may draw from any generator. Seeding them all gives the same rows on every worker.
        with reseeded(user_code, seed) if user_code else nullcontext():
            task = Request.of(case.build(), case.horizon or horizon, seed, user_call_seconds=seconds)
            return measures.rows(task)
    except Exception as error:
        return [error_row(error)] * (len(measures.methods) + len(measures.bounds))


@dataclass
class Measurer:
    """What a study measures, and where."""

    code: UserCode
    measures: Measures
    #: The entry in the column "method" for each of a case's rows.
    names: list[str]
    columns: list[str]
    horizon: int | None
    #: The time limit for one call of a user's function.
    seconds: float | None
    jobs: int | None
    cluster: str | None
    #: The distinct notes on the measurements so far, in order. The dict serves as a set.
    notes: dict[str, None] = field(default_factory=dict)

    def rows_of(self, cases: Sequence[Case]) -> Iterator[list[Row]]:
        """Yield the rows of each case."""
        rows_if_lost = [error_row(RuntimeError("the worker died"))] * len(self.names)
        results = map_in_order(
            partial(_measure_case, self.measures, self.horizon, self.seconds),
            cases,
            jobs=self.jobs,
            cluster=self.cluster,
            lost=lambda _: rows_if_lost,
            seeded=bool(self.measures.user_code()),
            code=self.code,
        )
        for case, measured in zip(cases, results, strict=True):
            rows = []
            for name, measurements in zip(self.names, measured, strict=True):
                cells = case.cells | {"method": name} | measurements
                rows.append({column: cells.get(column) for column in self.columns})
                self.notes.update(dict.fromkeys(measurements.get("notes", ())))
            yield rows
