"""Runs the parts of a proof as a study runs its instances: in parallel, saving each, until a deadline."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from planning.experiments.journal import Journal
from planning.runtime.clock import Progress
from planning.runtime.workers import map_in_order

COLUMNS = {"job": str, "found": str}


class StoppedError(Exception):
    """The size in hand will not be finished, for this reason."""


def seconds_left(deadline: float | None) -> float | None:
    """Raises StoppedError if there are none. A deadline is a time of day, which other machines can read."""
    if deadline is not None and (left := deadline - time.time()) <= 0:
        raise StoppedError("the time limit was reached")
    return None if deadline is None else left


def _in_time(work: Callable[[Any], Any], deadline: float | None, item: Any) -> Any:
    seconds_left(deadline)
    return work(item)


def _as_text(work: Callable[[Any], Any], item: Any) -> str:
    return json.dumps(work(item), default=str, separators=(",", ":"))


@dataclass
class Jobs:
    count: int | None = None
    cluster: str | None = None
    progress: Progress | None = None
    journal: Journal | None = None
    deadline: float | None = None
    #: Goes before every message of progress.
    status: str = ""
    _started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self._saved = {row["job"]: row["found"] for row in self.journal.rows} if self.journal else {}
        self.resumed = bool(self._saved)

    def each(self, what: str, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        work = partial(_in_time, work, self.deadline)
        results = (
            map_in_order(work, items, jobs=self.count, cluster=self.cluster, since=self._started)
            if items
            else ()
        )
        for done, found in enumerate(results, 1):
            if self.progress:
                self.progress(f"{self.status}{what} {done:,} of {len(items):,}")
            yield found

    def saved(
        self, what: str, setting: object, work: Callable[[Any], Any], items: Sequence[Any]
    ) -> list[Any]:
        """The same through JSON, with fractions as text. Nothing is done twice in one `setting`."""
        keys = [hashlib.sha256(f"{what} {setting} {item}".encode()).hexdigest()[:24] for item in items]
        todo = {key: item for key, item in zip(keys, items, strict=True) if key not in self._saved}
        for key, found in zip(
            todo, self.each(what, partial(_as_text, work), list(todo.values())), strict=True
        ):
            self._saved[key] = found
            if self.journal:
                self.journal.add([{"job": key, "found": found}])
        return [json.loads(self._saved[key]) for key in keys]
