"""The method `exact`: the state graph, then a pruned search, then the ILP, as far as memory allows."""

import math
from dataclasses import replace

from planning.bounds.relaxation import relax
from planning.bounds.round_prices import horizon_prices
from planning.bounds.tightest import from_long_run, is_long, priced_bound, tighten, tightened
from planning.ilp.formulation import single_pass
from planning.methods.ilp import solve_ilp
from planning.methods.incumbent import Incumbent
from planning.methods.search import improve, start
from planning.model.limits import MAX_LISTED_SETS
from planning.model.method import Method, Outcome, Task
from planning.model.result import Bound, meets
from planning.schedulers.policies import best_index_policy, optimal_policy
from planning.states.optimum import QUICK_WORK, graph_optimum
from planning.states.pruned import PrunedSearch
from planning.states.space import Space, useful_arms
from relaxations.arrays import InputError

_SMALL_GRAPH = 2e8
_TABLE_CELLS = 20_000_000


def by_pruning(best: Incumbent, bound: Bound, work: float = math.inf) -> Bound:
    """Aim at falling targets between the bound and the incumbent. Each miss proves a lower bound."""
    task = best.task
    problem, horizon, arms = task.problem, task.horizon, useful_arms(task.problem)
    if not horizon or meets(best.top.value, bound.value):
        return bound
    cells = horizon * problem.curves().take(arms).pay.size
    if cells > min(_TABLE_CELLS, task.memory_limit * 2**20 / 32) or horizon * 500 > work:
        return bound
    space = Space.of(problem, arms, horizon, int(min(MAX_LISTED_SETS, work / 2000)))
    if space is None:
        return bound
    prices, extra = horizon_prices(task)
    search, known = PrunedSearch(space, prices[space.arms], extra), best.top.value
    for share in (0.1, 0.25, 0.5, 0.75, 1.0):
        target = search.bound - share * (search.bound - known)
        if target > bound.value and share < 1:
            continue
        found = search.reach(target, task.clock, task.memory_limit, work / (1 + len(space.moves) / 100))
        if found is None:
            break
        bound = tightened(bound, found.bound, "exact")
        if found.moves is not None:
            best.offer(space.path(found.moves), "exact")
            break
    return bound


def by_graph(best: Incumbent, bound: Bound, work: float = math.inf) -> tuple[Bound, bool]:
    """The bound after solving the whole state graph, and whether that could be done."""
    task = best.task
    found = graph_optimum(task, work)
    if found is None:
        if is_long(task) and (cycle := graph_optimum(replace(task, horizon=None), min(work, QUICK_WORK))):
            best.offer(cycle.schedule and cycle.schedule.repeated(task.horizon or 0), "exact")
            bound = tightened(bound, from_long_run(task, cycle.bound), "exact")
        return bound, False
    best.offer(found.schedule, "exact")
    return tightened(bound, found.bound, "exact"), True


def _by_ilp(best: Incumbent, bound: Bound) -> tuple[Bound, str]:
    try:
        schedule, total, _ = solve_ilp(best.task)
    except InputError:
        return bound, "the ILP is too large as well, so this is the best schedule and bound so far"
    best.offer(schedule, "ilp")
    return tightened(bound, total, "ilp"), "the ILP took over"


def _too_many(task: Task) -> str:
    return f"the states do not fit in {task.memory_limit:g} MB (--memory-limit)"


def exact(task: Task) -> Outcome:
    """The optimum of a horizon or of the long run; at a limit, the best schedule and bound so far."""
    problem, clock = task.problem, task.clock
    if problem.random:
        if found := optimal_policy(task):
            return found
        why = "time ran out" if clock.expired else _too_many(task)
        return replace(best_index_policy(task), method=None, notes=(f"{why}, so this is an index policy",))
    best, bound, notes = Incumbent(task), relax(task), list[str]()

    def open_still() -> bool:
        return not meets(best.top.value, bound.value) and not clock.expired

    bound, solved = by_graph(best, bound, _SMALL_GRAPH)
    if not meets(best.top.value, bound.value):
        quick, best = best.top.schedule, start(task)
        best.offer(quick, "exact")
    if open_still() and task.horizon and single_pass(problem, task.horizon):
        bound, _ = _by_ilp(best, bound)
    if open_still():
        improve(best, 0.1, 0)
    if open_still() and not solved:
        bound = min(bound, priced_bound(task), key=lambda found: found.value)
        bound = by_pruning(best, bound, 2e6)
    if open_still() and not solved and not task.horizon:
        bound = min(bound, tighten(task, best.top.value, 0.06), key=lambda found: found.value)
    if open_still() and not solved:
        bound, solved = by_graph(best, bound, 2e10 * (clock.remaining or 1e6) / 30)
    if open_still():
        improve(best, 1, 1)
    if open_still() and solved:
        notes.append(
            "no cycle of an allowed length was found that meets the bound; this is the best one found"
        )
    elif open_still():
        bound = min(bound, tighten(task, best.top.value, 2), key=lambda found: found.value)
        bound = by_pruning(best, bound)
        if open_still():
            bound, how = (
                _by_ilp(best, bound)
                if task.horizon
                else (bound, "this is the best schedule and bound so far")
            )
            notes.append(f"{_too_many(task)}; {how}")
    return Outcome(best.choice(bound.value).schedule, bound=bound, notes=tuple(notes))


EXACT = Method(
    "exact",
    "dynamic programming over the arms' ages",
    exact,
    claim="optimal, if it finishes",
    exhaustive=True,
)
