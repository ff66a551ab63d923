"""Runs the independent jobs of a proof in parallel, until a deadline, and saves each result as it arrives.

The results go to a *journal*, a CSV file with a row for each finished job. A run that was killed reads it
back and skips those jobs. A deadline is a value of `time.time()`, so that workers on other machines can
compare it with their clocks.
"""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from planning.experiments.journal import Journal
from planning.runtime.clock import Progress
from planning.runtime.worker_code import UserCode
from planning.runtime.workers import map_in_order

#: The journal's columns and their types: `job` holds a job's key, and `found` its result as JSON.
JOURNAL_COLUMNS = {"job": str, "found": str}
#: The hexadecimal digits of a hash that make a job's key.
_KEY_LENGTH = 24


class StoppedError(Exception):
    """The proof for the current number of arms cannot be finished. The message tells the user why."""


def seconds_left(deadline: float | None) -> float | None:
    """The seconds until the deadline, or None if there is none. Raises StoppedError if it has passed."""
    if deadline is None:
        return None
    seconds = deadline - time.time()
    if seconds <= 0:
        raise StoppedError("the time limit was reached")
    return seconds


def check_deadline(deadline: float | None) -> None:
    """Raise StoppedError if the deadline has passed."""
    seconds_left(deadline)


def _call_before_deadline(function: Callable[[Any], Any], deadline: float | None, item: Any) -> Any:
    check_deadline(deadline)
    return function(item)


def _result_as_json(function: Callable[[Any], Any], item: Any) -> str:
    return json.dumps(function(item), default=str, separators=(",", ":"))


def _job_key(label: str, context: object, item: Any) -> str:
    """A job's key in the journal. If the text of any argument changes, old journals no longer match."""
    return hashlib.sha256(f"{label} {context} {item}".encode()).hexdigest()[:_KEY_LENGTH]


@dataclass
class JobRunner:
    """Maps functions over lists of items. Each call of a function on one item is a job."""

    #: The number of worker processes, or None for one per core.
    workers: int | None = None
    #: The address of a Dask scheduler to run on, in place of local workers.
    cluster: str | None = None
    progress: Progress | None = None
    journal: Journal | None = None
    #: The user's functions that the jobs may call.
    code: UserCode | None = None
    deadline: float | None = None
    #: The text that begins every progress message.
    status: str = ""
    #: By default, workers are started only once the work since this moment has proved to be long.
    _start_time: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        rows = self.journal.rows if self.journal else []
        self._json_by_key = {row["job"]: row["found"] for row in rows}
        self._saved_keys = frozenset(self._json_by_key)
        #: Whether a result from an earlier run has been used.
        self.resumed = False

    def run(self, label: str, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Yield `function(item)` for each item, in order. `label` names a job in the progress messages."""
        if not items:
            return
        job = partial(_call_before_deadline, function, self.deadline)
        results = map_in_order(
            job, items, jobs=self.workers, cluster=self.cluster, since=self._start_time, code=self.code
        )
        for done, result in enumerate(results, 1):
            if self.progress:
                self.progress(f"{self.status}{label} {done:,} of {len(items):,}")
            yield result

    def run_cached(
        self,
        label: str,
        context: object,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        fingerprint: str = "",
    ) -> list[Any]:
        """Like `run`, but save each result, and reuse any with the same label, context and item.

        `context` is whatever else the results depend on, apart from any code of the user's, which has this
        `fingerprint`. Every result passes through JSON, saved or not, so tuples come back as lists and
        fractions as text.
        """
        keys = []
        for item in items:
            key = _job_key(label, context, item)
            # Older journals have keys without a fingerprint. The caller tests what it takes from those.
            keys.append(key if key in self._saved_keys else key + fingerprint)
        self.resumed |= not self._saved_keys.isdisjoint(keys)
        pending = {key: item for key, item in zip(keys, items, strict=True) if key not in self._json_by_key}
        results = self.run(label, partial(_result_as_json, function), list(pending.values()))
        for key, result in zip(pending, results, strict=True):
            self._json_by_key[key] = result
            if self.journal:
                self.journal.add([{"job": key, "found": result}])
        return [json.loads(self._json_by_key[key]) for key in keys]
