"""One instance's rows: each method against the optimum or a bound, and the verdict on its guarantee."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

from banditplan_base import tolerances
from planning.engine.recipes import AUTO, run_method
from planning.engine.searches.perfect_rota import perfect_cycle
from planning.exact.states.decisions import Decisions, optimal_decisions
from planning.exact.states.optimum import Optimum, graph_optimum
from planning.experiments.means import (
    CONFIRMING_RUNS,
    MANY_OUTCOMES,
    Mean,
    Sampling,
    listed_mean,
    mean_of,
    varies_between_runs,
)
from planning.methods.bounding import BoundSpec, bound_of, check_bound, find_bound, refutes
from planning.methods.planner import check_applies, to_result, value_of
from planning.methods.registry import UserScheduler
from planning.methods.request import Request
from planning.model.evaluate import InfeasibleError
from planning.model.features import CORE, RANDOM
from planning.model.inputs.names import printable
from planning.model.result import least_earned, meets
from planning.model.solver_protocol import Method, Outcome
from planning.relaxation.solve import relaxation_bound, with_relaxation

#: The work allowed for an exact reference: a few seconds. It is counted, so rows never depend on a clock.
EXACT_WORK = 3.33
#: The steps of the search for a perfect rota: a few milliseconds.
_ROTA_STEPS = 5000
#: A built-in method with more outcomes is sampled first, as that settles its verdict sooner.
_FEW_OUTCOMES = 64
#: The runs in which a function that takes a seed, but is not marked as randomised, may show that it is.
_PROBES = 16
#: The verdicts that come with a counterexample.
REFUTING = ("violated", "refutes the bound")


class Reference(NamedTuple):
    """`kind` is optimum, bound, or for a user's function, unproved bound. `reached` is surely earned."""

    value: float
    kind: str
    reached: float = -math.inf


def _by_auto(task: Request) -> Reference:
    best = to_result(task, AUTO, run_method(task, AUTO))
    if best.conflict:
        raise InfeasibleError(best.conflict.describe(task.problem))
    if best.status == "optimal":
        return Reference(best.value or 0.0, "optimum", best.value or 0.0)
    return Reference(best.bound, "bound", least_earned(best))


def solve_exactly(task: Request, work: float) -> Reference | None:
    """What an exact method finds with this much work: the optimum, or perhaps just a bound."""
    if not task.instance.features <= CORE | RANDOM:
        return _by_auto(replace(task, effort=work / EXACT_WORK))
    found = (optimal_decisions if task.instance.random else graph_optimum)(task, work)
    if isinstance(found, Decisions):
        return Reference(found.value, "optimum", found.value)
    if not (found or task.horizon or task.instance.random) and (rota := perfect_cycle(task, _ROTA_STEPS)):
        found = Optimum(relaxation_bound(task).value, rota)
    if found is None:
        return None
    value = value_of(task, Outcome(found.schedule)) if found.schedule else 0.0
    return Reference(*((value, "optimum") if meets(value, found.bound) else (found.bound, "bound")), value)


def reference_of(task: Request, against: BoundSpec | None = None) -> Reference:
    """That bound; or else the optimum if it takes a few seconds, or else the tightest quick bound."""
    if against is not None:
        return Reference(
            find_bound(task, against).value, "unproved bound" if check_bound(against) else "bound"
        )
    return solve_exactly(task, EXACT_WORK) or Reference(bound_of(task).value, "bound")


def ratio_of(value: float, whole: float) -> float:
    """value / whole. It is 1 where both are 0, and large where a false bound leaves nothing to divide by."""
    return (
        value / max(whole, tolerances.GUARANTEE_SHORTFALL * value)
        if value > 0
        else value / whole
        if whole
        else 1.0
    )


def verdict(task: Request, mean: Mean, ratio: float, reference: Reference) -> str:
    """On the claim that the mean is at least ratio · optimum − additive."""

    def margin(value: float, optimum: float) -> float:
        return value + mean.additive - (ratio - tolerances.GUARANTEE_SHORTFALL) * optimum

    unproved = reference.kind == "unproved bound"
    if margin(mean.low, relaxation_bound(task).value if unproved else reference.value) >= 0:
        return "holds"
    if unproved and margin(mean.low, reference.value) >= 0:
        return "holds if the bound does"
    return (
        "violated" if reference.kind == "optimum" and margin(mean.high, reference.value) < 0 else "undecided"
    )


def is_averaged(task: Request, method: Method) -> bool:
    """Under random delays, a policy that draws nothing itself already has its mean for a value."""
    claim = method.guarantee(task.instance, task.horizon)
    return (claim.in_expectation if claim else method.randomised) and (
        method.randomised or not task.instance.random
    )


def _mean(task: Request, method: Method, ratio: float, reference: Reference, sampling: Sampling) -> Mean:
    def settled(mean: Mean) -> bool:
        hopeless = reference.kind != "optimum" and mean.high < ratio * reference.value - mean.additive
        return not ratio or hopeless or verdict(task, mean, ratio, reference) != "undecided"

    own = method.run if isinstance(method.run, UserScheduler) else None
    listed = MANY_OUTCOMES if own or sampling.stated else _FEW_OUTCOMES
    ceiling = None if reference.kind == "unproved bound" else reference.value
    found = partial(
        mean_of, task, method, sampling, reference.value, ceiling=ceiling, listed=listed, settled=settled
    )
    mean = found(averaged=is_averaged(task, method))
    if own and mean.basis == "one run":
        refuting = verdict(task, mean, ratio, reference) == "violated"
        if varies_between_runs(
            task, method, CONFIRMING_RUNS if refuting else _PROBES if own.signature.seeded else 1, mean.value
        ):
            mean = found(averaged=True)
    return mean if mean.exact or settled(mean) else listed_mean(task, method, MANY_OUTCOMES) or mean


def _method_row(task: Request, method: Method, reference: Reference, sampling: Sampling) -> dict[str, Any]:
    check_applies(method, task)
    claim = method.guarantee(task.instance, task.horizon)
    mean = _mean(task, method, claim.ratio if claim else 0.0, reference, sampling)
    ratios = (ratio_of(value, reference.value) for value in (mean.value, mean.low, mean.high))
    row: dict[str, Any] = dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True))
    if claim:
        judged = verdict(task, mean, claim.ratio, reference)
        row |= {"guarantee": claim.ratio, "additive": mean.additive, "verdict": judged}
    if reference.kind == "unproved bound" and refutes(surely_earned(mean), reference.value):
        row["verdict"] = "refutes the bound"
    return {"value": mean.value, **row, "basis": mean.basis, "draws": mean.draws}


def surely_earned(mean: Mean) -> float:
    """What some schedule or policy is known to earn. A sample's best run earns at least its mean."""
    return mean.value - 2 * (mean.value - mean.low) if mean.basis == "simulation" else mean.value


def _bound_row(task: Request, bound: BoundSpec, best: Reference) -> dict[str, Any]:
    """The ratio is optimum / bound. Where the optimum is open, its interval is given, and its lower end."""
    value, exact = find_bound(task, bound).value, best.kind == "optimum"
    if best.reached == -math.inf:
        raise InfeasibleError("no schedule was found to set against the bound")
    holds = not (check_bound(bound) and refutes(best.value, value))
    return {
        "value": value,
        "reference": best.reached,
        "reference_kind": "optimum" if exact else "schedule",
        **dict.fromkeys(("ratio", "ratio_low"), ratio_of(best.reached, value)),
        "ratio_high": ratio_of(best.value, value)
        if check_bound(bound)
        else min(1.0, ratio_of(best.value, value)),
        "basis": "bound",
        "verdict": "holds" if holds else "violated" if refutes(best.reached, value) else "undecided",
    }


def failure(error: BaseException) -> dict[str, Any]:
    return {"error": printable(f"{type(error).__name__}: {error}", 300)}


@dataclass(frozen=True)
class Measures:
    """What a study asks of each instance."""

    methods: Sequence[Method]
    bounds: Sequence[BoundSpec]
    against: BoundSpec | None
    sampling: Sampling

    def rows(self, task: Request) -> list[dict[str, Any]]:
        """A row for each method and each bound. One that fails gets its `error`, and the others go on."""
        task = with_relaxation(task)
        best = cache(lambda: solve_exactly(task, EXACT_WORK) or _by_auto(task))
        try:
            reference = reference_of(task, self.against) if self.methods else Reference(0.0, "")
            shared = {"reference": reference.value, "reference_kind": reference.kind}
            rows = [
                shared | _timed(partial(_method_row, task, m, reference, self.sampling)) for m in self.methods
            ]
        except Exception as error:
            rows = [failure(error)] * len(self.methods)
        return rows + [
            _timed(partial(lambda own: _bound_row(task, own, best()), bound)) for bound in self.bounds
        ]


def _timed(row: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    started = time.perf_counter()
    try:
        found = row()
    except Exception as error:
        found = failure(error)
    return found | {"seconds": time.perf_counter() - started}
