"""The default method: exact where that is quick, and else the searches with the tightest quick bound."""

from planning.bounds.grouped import grouped_bound
from planning.bounds.overlap import OVERLAP_REFUSES, overlap_bound
from planning.bounds.relaxation import relax
from planning.bounds.tightest import tighten, tightened
from planning.methods.exact import by_graph, by_pruning
from planning.methods.incumbent import Incumbent
from planning.methods.search import improve, start
from planning.model.method import Method, Outcome, Task
from planning.model.result import meets
from planning.schedulers.greedy import GREEDY
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E
from planning.schedulers.policies import best_index_policy, optimal_policy
from planning.states.optimum import QUICK_WORK

_MOST_EFFORT = 32
_OVERLAP_SECONDS = 30


def auto(task: Task) -> Outcome:
    """Never worse than greedy or interleave. Does fixed work, or keeps improving until a time limit."""
    clock = task.clock
    if task.problem.random:
        work = QUICK_WORK * 5 * task.effort * (clock.limit or 1)
        return optimal_policy(task, work) or best_index_policy(task)
    best = Incumbent(task)
    bound, solved = by_graph(best, relax(task), QUICK_WORK * task.effort)

    def open_still() -> bool:
        return not meets(best.top.value, bound.value) and not clock.expired

    if not meets(best.top.value, bound.value):
        quick, best = best.top.schedule, start(task)
        best.offer(quick, "exact")
    if open_still():
        improve(best, 0.05, 0)
    if open_still() and not solved:
        bound = min(bound, tighten(task, best.top.value, task.effort), key=lambda found: found.value)
        bound = by_pruning(best, bound, 3e5 * task.effort)
    if open_still():
        improve(best, 1, 1)
    trial = 1
    while clock.limit and open_still():
        trial += 1
        effort = min(2 ** min(trial - 1, 10), _MOST_EFFORT, max(0.05, (clock.remaining or 0) / 8))
        if not solved and 2 ** min(trial - 1, 10) <= _MOST_EFFORT:
            bound, solved = by_graph(best, bound, 8 * effort * QUICK_WORK)
            if open_still() and not solved:
                bound = tightened(bound, grouped_bound(task, 250_000 * effort), "grouped")
                bound = by_pruning(best, bound, 2e6 * effort)
        if (
            trial == 2
            and (clock.remaining or 0) > _OVERLAP_SECONDS
            and open_still()
            and not solved
            and not OVERLAP_REFUSES(task.problem, task.horizon)
        ):
            bound = tightened(bound, overlap_bound(task), "overlap")
        if open_still():
            improve(best, effort, trial)
    chosen = best.choice(bound.value)
    # The guarantee is greedy's, and needs its extra term unless the bound shows otherwise.
    cut_at = None if chosen.value >= ONE_MINUS_1_OVER_E * bound.value else best.cut_at
    return Outcome(chosen.schedule, bound=bound, cut_at=cut_at, method=chosen.method)


AUTO = Method(
    "auto",
    "exact if that is quick, else the best of the searches",
    auto,
    guarantee=GREEDY.guarantee,
    claim="at least greedy and interleave",
)
