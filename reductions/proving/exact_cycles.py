"""An optimal cycle for one instance of a proof, from the planner's exact method.

Arms and cycles are in the checker's forms, which `conversions.py` describes. The solvers need not be trusted,
because the checker verifies every optimum that a proof relies on.
"""

from functools import lru_cache

from planning.engine.recipes import EXACT, run_method
from planning.exact.states.optimum import graph_optimum
from planning.methods.planner import to_result
from planning.methods.request import Request
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import Arms, canonical_instance, instance_key
from planning.runtime.clock import Clock
from reductions.proving.conversions import cycle_text, from_canonical_cycle, to_problem
from reductions.proving.jobs import StoppedError, check_deadline, seconds_left

#: An instance whose state graph takes at most this much work (a unit is about a second) is solved on that
#: graph directly, which saves the overhead of the full exact method.
_SMALL_GRAPH_WORK = 0.05
#: The most seconds for one optimum. The checker could not verify an optimum that takes longer to find.
_MAX_OPTIMUM_SECONDS = 240.0
#: The number of solved instances that each process remembers.
_CACHE_SIZE = 1 << 16


@lru_cache(_CACHE_SIZE)
def _solve(kind: str, k: int, arms: Arms, deadline: float | None) -> str:
    """An optimal cycle of these arms. Raises StoppedError if none is proved optimal in time."""
    seconds = seconds_left(deadline)
    clock = Clock(_MAX_OPTIMUM_SECONDS if seconds is None else min(seconds, _MAX_OPTIMUM_SECONDS))
    task = Request.of(to_problem(kind, k, arms), horizon=None, seed=0, clock=clock)
    optimum = graph_optimum(task, _SMALL_GRAPH_WORK)
    if optimum and optimum.schedule and not clock.expired:
        # The solvers reorder the arms, and `user_schedule` restores their order in `arms`.
        return cycle_text(task.user_schedule(optimum.schedule), k)
    with clock.running():
        result = to_result(task, EXACT, run_method(task, EXACT))
    if result.interrupted:
        raise KeyboardInterrupt
    check_deadline(deadline)
    if result.status != "optimal" or not result.rounds:
        raise StoppedError(f"the optimum of {instance_key(arms)} (age:reward) is out of reach")
    return cycle_text(result.rounds, k)


def optimal_cycle(statement: Statement, deadline: float | None, arms: Arms) -> str:
    """An optimal cycle of these arms, for the statement's kind of problem and its k plays per round."""
    # Instances that differ only in their order, or in arms that pay nothing, share one solution.
    canonical = canonical_instance(arms)
    if not canonical:
        return "-" * statement.k  # No arm pays, so one idle round is optimal.
    return from_canonical_cycle(_solve(statement.kind, statement.k, canonical, deadline), arms)
