"""Counts the work of a HiGHS run from what it reports, since it has no repeatable limit of its own.

HiGHS asks whether to stop at the same points in every run: about once for each round of cuts, and twice
for each node. Its log gives the simplex iterations so far, the cuts in its pool and the size of the model
after each restart. The weights were fitted to measured times, and are right within about a factor of two.
"""

import math
import re
from typing import Any

from planning.runtime.clock import WORK_UNIT_NS, Clock

#: To start, and for each coefficient to the power 1.5: presolve and the first LP.
_START_NS, _FIRST_LP_NS = 600_000, 170
#: A question at the root, for each coefficient; more if cuts are being found; and for each cut in the pool.
_ROOT_NS, _CUTTING_NS, _POOL_NS = 600, 7500, 14_000
#: With a pool this small, no cuts are being found.
_IDLE_POOL = 30
#: A question in the tree: once, and for each coefficient. And a simplex iteration, for each coefficient.
_NODE_NS, _NODE_ENTRY_NS, _ITERATION_NS = 100_000, 400, 25
#: Until the log has been understood, the pool is taken to be this large, and a node this many iterations.
_GUESSED_POOL, _GUESSED_ITERATIONS = 500, 30

#: These make HiGHS log every step, to the callback alone.
LOGGING = {"log_to_console": False, "output_flag": True, "mip_min_logging_interval": 0.0}
_PROGRESS = re.compile(r"(?P<pool>\d+) +\d+ +\d+ +(?P<iterations>\d+)(?P<unit>[km]?) +[\d.]+s$")
_SIZE = re.compile(r"(\d+) nonzeros")
#: The work of the first LP grows as this power of the nonzeros.
_FIRST_LP_POWER = 1.5


def _start_cost(nonzeros: float) -> float:
    return _START_NS + _FIRST_LP_NS * math.pow(nonzeros, _FIRST_LP_POWER)


def root_node_work(nonzeros: float) -> float:
    """About the work of the first LP and a few rounds of cuts."""
    return (_start_cost(nonzeros) + 3 * _CUTTING_NS * nonzeros) / WORK_UNIT_NS


class Meter:
    """Counts on `clock`, and stops the run after `work`, or when the clock expires."""

    def __init__(self, nonzeros: int, work: float, clock: Clock) -> None:
        self._size, self._stop, self._clock = nonzeros, clock.work + work, clock
        self._pool = _GUESSED_POOL
        self.iterations: int | None = None
        clock.count(_start_cost(nonzeros))

    def read(self, event: Any) -> None:
        if sizes := _SIZE.findall(event.message):
            self._size = int(sizes[-1])
        elif line := _PROGRESS.search(event.message.strip()):
            before = self.iterations or 0
            self.iterations = max(before, int(line["iterations"]) * 1000 ** " km".index(line["unit"] or " "))
            self._pool = int(line["pool"])
            self._clock.count(_ITERATION_NS * self._size * (self.iterations - before))

    def ask(self, event: Any) -> None:
        if event.data_out.mip_node_count:
            unseen = _GUESSED_ITERATIONS * _ITERATION_NS * (self.iterations is None)
            self._clock.count(_NODE_NS + (_NODE_ENTRY_NS + unseen) * self._size)
        elif math.isfinite(event.data_out.mip_dual_bound):
            cutting = _CUTTING_NS * (self._pool > _IDLE_POOL)
            self._clock.count((_ROOT_NS + cutting) * self._size + _POOL_NS * self._pool)
        if self._clock.expired or self._clock.work >= self._stop:
            event.interrupt()
