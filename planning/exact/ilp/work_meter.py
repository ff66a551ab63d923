"""Estimates the work of a HiGHS run from its callbacks, so that the run can be stopped at a repeatable point.

*Work* is an estimate of running time that is computed from counts of operations, so it is the same on every
machine. A unit of work takes about a second. HiGHS has no such limit itself. But it checks for an interrupt
at the same points in every run: about once for each round of cuts at the root, and twice for each node of the
search tree. Its log also gives the simplex iterations so far, the number of cuts in its pool, and the size of
the model after each restart. The costs below were fitted to measured times, and are right within about a
factor of two.
"""

import math
import re
from typing import Any

from planning.runtime.clock import WORK_UNIT_NS, Clock

#: Estimated nanoseconds to start a run, whatever its size.
_START_NS = 600_000
#: Presolve and the first LP take about this many nanoseconds, times nonzeros ** `_FIRST_LP_POWER`.
_FIRST_LP_NS = 170
#: The time of the first LP grows as this power of the number of nonzeros.
_FIRST_LP_POWER = 1.5
#: Estimated nanoseconds per nonzero between two interrupt checks at the root.
_ROOT_NONZERO_NS = 600
#: Estimated further nanoseconds per nonzero between those checks, while cuts are being found.
_CUTTING_NONZERO_NS = 7500
#: Estimated further nanoseconds between those checks, for each cut in the pool.
_POOL_CUT_NS = 14_000
#: Estimated nanoseconds between two interrupt checks in the search tree, whatever the size.
_NODE_NS = 100_000
#: Estimated further nanoseconds per nonzero between those checks.
_NODE_NONZERO_NS = 400
#: Estimated nanoseconds per nonzero for one simplex iteration.
_ITERATION_NONZERO_NS = 25

#: Those costs hold up to this many nonzeros in each round.
_NARROW_ROUND_NONZEROS = 4000
#: In a wider program the simplex method touches a smaller share of the nonzeros. Its costs fall as this power
#: of the width.
_WIDTH_POWER = 0.6

#: A pool with at most this many cuts is taken to mean that no cuts are being found.
_IDLE_POOL_SIZE = 30
#: Until a progress line of the log has been parsed, the pool is assumed to hold this many cuts.
_ASSUMED_POOL_SIZE = 500
#: Until then, this many simplex iterations are assumed between two interrupt checks in the tree.
_ASSUMED_ITERATIONS = 30
#: A forecast of the root node's work allows for this many rounds of cuts.
_TYPICAL_CUT_ROUNDS = 3

#: A run may be extended if its gap has fallen to this share of what it was halfway through its work.
_PROMISING_GAP_SHARE = 0.6
#: It then gets this share of its work again.
_EXTENSION_SHARE = 0.75

#: These options make HiGHS log every step, and send the log only to the callback.
LOGGING_OPTIONS = {"log_to_console": False, "output_flag": True, "mip_min_logging_interval": 0.0}
#: A progress line ends with five columns: cuts in the pool, cuts in the LP, conflicts, iterations and time.
_PROGRESS_LINE = re.compile(r"(?P<pool>\d+) +\d+ +\d+ +(?P<iterations>\d+)(?P<suffix>[km]?) +[\d.]+s$")
#: The log abbreviates large counts of iterations, as in "120k".
_SUFFIX_MULTIPLIERS = {"": 1, "k": 1000, "m": 1_000_000}
#: The log states the model's size like this after each presolve.
_MODEL_SIZE = re.compile(r"(\d+) nonzeros")


def _startup_ns(nonzeros: float) -> float:
    """Estimated nanoseconds to start, presolve and solve the first LP."""
    return _START_NS + _FIRST_LP_NS * math.pow(nonzeros, _FIRST_LP_POWER)


def width_discount(nonzeros: float, rounds: int | None) -> float:
    """The factor by which a program of so many rounds is quicker than its size suggests. None gives 1."""
    if rounds is None:
        return 1.0
    return math.pow(max(1.0, nonzeros / rounds / _NARROW_ROUND_NONZEROS), _WIDTH_POWER)


def root_node_work(nonzeros: float, rounds: int | None = None) -> float:
    """Forecast the units of work for the root node: the first LP and a few rounds of cuts."""
    nanoseconds = _startup_ns(nonzeros) + _TYPICAL_CUT_ROUNDS * _CUTTING_NONZERO_NS * nonzeros
    return nanoseconds / width_discount(nonzeros, rounds) / WORK_UNIT_NS


class WorkMeter:
    """Adds a run's work to `clock`, and stops the run after `work` units or when the clock expires.

    Its two methods must be subscribed to HiGHS's callbacks. An `extensible` run gets more work if it is
    closing its gap, as stopping it would throw its search tree away.
    """

    def __init__(
        self, nonzeros: int, work: float, clock: Clock, rounds: int | None = None, *, extensible: bool = False
    ) -> None:
        self._clock = clock
        self._discount = width_discount(nonzeros, rounds)
        self._work_limit = clock.work + work
        self._halfway = clock.work + work / 2
        #: The work that is added, once, to a run that is closing its gap.
        self._extension = _EXTENSION_SHARE * work if extensible else 0.0
        self._gap_halfway = math.inf
        self._nonzeros = nonzeros
        self._pool_size = _ASSUMED_POOL_SIZE
        #: The simplex iterations so far. It is None until a progress line has been parsed.
        self._iterations: int | None = None
        self._count(_startup_ns(nonzeros))

    def _count(self, nanoseconds: float) -> None:
        self._clock.count(nanoseconds / self._discount)

    def on_log_message(self, event: Any) -> None:
        """Note the sizes of the model and of the cut pool, and count any new simplex iterations."""
        if sizes := _MODEL_SIZE.findall(event.message):
            self._nonzeros = int(sizes[-1])
        elif progress := _PROGRESS_LINE.search(event.message.strip()):
            already_counted = self._iterations or 0
            reported = int(progress["iterations"]) * _SUFFIX_MULTIPLIERS[progress["suffix"]]
            self._iterations = max(already_counted, reported)
            self._pool_size = int(progress["pool"])
            self._count(_ITERATION_NONZERO_NS * self._nonzeros * (self._iterations - already_counted))

    def on_interrupt_check(self, event: Any) -> None:
        """Count the work since the previous check, and interrupt the run if its work or its time is spent."""
        if event.data_out.mip_node_count:  # The run is in the search tree.
            ns_per_nonzero = _NODE_NONZERO_NS
            if self._iterations is None:
                ns_per_nonzero += _ASSUMED_ITERATIONS * _ITERATION_NONZERO_NS
            self._count(_NODE_NS + ns_per_nonzero * self._nonzeros)
        elif math.isfinite(event.data_out.mip_dual_bound):  # The run is at the root, and has a bound.
            ns_per_nonzero = _ROOT_NONZERO_NS
            if self._pool_size > _IDLE_POOL_SIZE:
                ns_per_nonzero += _CUTTING_NONZERO_NS
            self._count(ns_per_nonzero * self._nonzeros + _POOL_CUT_NS * self._pool_size)

        gap = event.data_out.mip_gap
        if self._clock.work <= self._halfway:
            self._gap_halfway = gap
        elif (
            self._clock.work >= self._work_limit and gap < _PROMISING_GAP_SHARE * self._gap_halfway < math.inf
        ):
            self._work_limit += self._extension
            self._extension = 0.0
        if self._clock.expired or self._clock.work >= self._work_limit:
            event.interrupt()
