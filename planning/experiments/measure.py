"""One instance's rows in a ratio study: each method's ratio, and the verdict on its guarantee.

A method's mean value is divided by a *reference*: the optimum if that can be found quickly, and else an upper
bound. A guarantee claims that mean ≥ ratio × optimum − additive. Any true bound can confirm that, but only
the optimum can refute it. A bound may have a row of its own, whose ratio is optimum / bound.

An instance is `random` if its delays are, and a method is `randomised` if its outcome depends on the seed.
A mean's `basis` says how it was found, in one of the ways that `means.py` lists.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.engine.recipes import AUTO, run_method
from planning.engine.searches.perfect_rota import perfect_cycle
from planning.exact.states.decisions import optimal_decisions
from planning.exact.states.optimum import Optimum, graph_optimum
from planning.experiments.means import (
    CONFIRMING_RUNS,
    MAX_LISTED_OUTCOMES,
    Mean,
    Sampling,
    listed_mean,
    mean_of,
    varies_between_runs,
)
from planning.methods.bounding import BoundSpec, built_in_bound, check_bound, find_bound, refutes
from planning.methods.planner import check_applies, to_result, value_of
from planning.methods.registry import find_method
from planning.methods.request import Request
from planning.methods.user_methods import UserScheduler, user_code_of
from planning.methods.user_policies import UserPolicy
from planning.model.evaluate import InfeasibleError
from planning.model.features import CORE, RANDOM
from planning.model.inputs.names import printable
from planning.model.instance import Instance
from planning.model.result import least_earned, proves_optimal
from planning.model.solver_protocol import Method, Outcome
from planning.relaxation.solve import relaxation_bound, with_relaxation
from planning.runtime.user_code import user_function

#: The work allowed for an exact reference, in units of about a second. Work is counted and not timed, so the
#: rows do not depend on the machine.
EXACT_WORK = 3.33
#: The steps of the search for a cycle that meets the LP's bound. So many take a few milliseconds.
_PERFECT_CYCLE_STEPS = 5000
#: A built-in method with more outcomes than this is sampled first, as that settles its verdict sooner.
_FEW_OUTCOMES = 64
#: The runs in which a function that takes a seed, but is not marked as randomised, may show that it is.
_RANDOMNESS_PROBES = 16
#: The most characters of an error's message in a row.
_MAX_ERROR_LENGTH = 300
#: The verdicts that come with a counterexample.
REFUTING_VERDICTS = ("violated", "refutes the bound")
#: The columns of a row that are left empty where no ratio can be given.
_RATIO_COLUMNS = ("ratio", "ratio_low", "ratio_high")


class Reference(NamedTuple):
    """What a method's value is divided by."""

    value: float
    #: "optimum", "bound", or "unproved bound" for the value of a user's function.
    kind: str
    #: A value that some schedule or policy surely earns, or −∞ if none is known.
    reached: float = -math.inf


def _reference_by_auto(task: Request) -> Reference:
    """The optimum if the method `auto` proves it, and else its bound."""
    best = to_result(task, AUTO, run_method(task, AUTO))
    if best.conflict:  # Some quotas cannot be met together.
        raise InfeasibleError(best.conflict.describe(task.problem))
    if best.status == "optimal":
        return Reference(best.value or 0.0, "optimum", best.value or 0.0)
    return Reference(best.bound, "bound", least_earned(best))


def solve_exactly(task: Request, work: float) -> Reference | None:
    """What an exact method finds with this much work: the optimum, or just a bound, or nothing."""
    # `CORE` covers every kind of arm, constraint and history. Other features, such as quotas, go to `auto`.
    if not task.instance.features <= CORE | RANDOM:
        return _reference_by_auto(replace(task, effort=work / EXACT_WORK))
    if task.instance.random:
        decisions = optimal_decisions(task, work)
        return None if decisions is None else Reference(decisions.value, "optimum", decisions.value)
    optimum = graph_optimum(task, work)
    if optimum is None and not task.horizon:
        # Look for a cycle that plays each arm at the LP's own period, and so meets the LP's bound.
        cycle = perfect_cycle(task, _PERFECT_CYCLE_STEPS)
        if cycle:
            optimum = Optimum(relaxation_bound(task).value, cycle)
    if optimum is None:
        return None
    value = value_of(task, Outcome(optimum.schedule)) if optimum.schedule else 0.0
    if proves_optimal(value, optimum.bound):
        return Reference(value, "optimum", value)
    return Reference(optimum.bound, "bound", value)


def reference_of(task: Request, against: BoundSpec | None = None) -> Reference:
    """The bound `against`; else the optimum if it takes a few seconds; else the tightest quick bound."""
    if against is not None:
        value = find_bound(task, against).value
        is_user_function = check_bound(against)
        return Reference(value, "unproved bound" if is_user_function else "bound")
    return solve_exactly(task, EXACT_WORK) or Reference(built_in_bound(task).value, "bound")


def ratio_of(value: float, reference: float) -> float:
    """value / reference, kept finite where the reference is 0.

    A positive value over such a false bound gives a large ratio. Any other value over 0 gives 1.
    """
    if value > 0:
        return value / max(reference, tolerances.GUARANTEE_SHORTFALL * value)
    return value / reference if reference else 1.0


def has_ratio(value: float, reference: float) -> bool:
    """Whether value / reference is a share that is better when it is higher. Of two costs it is not."""
    return value > 0 or reference > 0 or value == reference == 0


def _without_ratio(row: dict[str, Any], value: float, reference: float) -> dict[str, Any]:
    """The row with an error in place of its ratio and its verdict."""
    refusal = InputError(
        f"{value:.9g} over {reference:.9g} is no approximation ratio, as a negative sign turns it over; add "
        "a constant to the rewards of the plays that are due, so that the optimum is positive"
    )
    return row | dict.fromkeys((*_RATIO_COLUMNS, "verdict")) | error_row(refusal)


def verdict(task: Request, mean: Mean, ratio: float, reference: Reference) -> str:
    """The verdict on the claim that the mean is at least ratio × optimum − additive."""

    def surplus(value: float, optimum: float) -> float:
        return value + mean.additive - (ratio - tolerances.GUARANTEE_SHORTFALL) * optimum

    unproved = reference.kind == "unproved bound"
    true_bound = relaxation_bound(task).value if unproved else reference.value
    if surplus(mean.low, true_bound) >= 0:
        return "holds"
    if unproved and surplus(mean.low, reference.value) >= 0:
        return "holds if the bound does"
    if reference.kind == "optimum" and surplus(mean.high, reference.value) < 0:
        return "violated"
    return "undecided"


def is_averaged(task: Request, method: Method) -> bool:
    """Whether the method is judged on its mean over many runs, and not on one."""
    guarantee = method.guarantee(task.instance, task.horizon)
    # A policy's value is already a mean, over the delays and its own draws.
    if isinstance(method.run, UserPolicy) or (task.instance.random and not method.randomised):
        return False
    return guarantee.in_expectation if guarantee else method.randomised


def _method_mean(
    task: Request, method: Method, ratio: float, reference: Reference, sampling: Sampling
) -> Mean:
    """The method's mean, found precisely enough to judge a guarantee of this ratio, which is 0 for none."""

    def settled(mean: Mean) -> bool:
        # A mean that is surely too low against a mere bound stays undecided, however large the sample grows.
        never_decided = reference.kind != "optimum" and mean.high < ratio * reference.value - mean.additive
        return not ratio or never_decided or verdict(task, mean, ratio, reference) != "undecided"

    user_scheduler = method.run if isinstance(method.run, UserScheduler) else None
    listed = MAX_LISTED_OUTCOMES if user_scheduler or sampling.set_by_user else _FEW_OUTCOMES
    ceiling = None if reference.kind == "unproved bound" else reference.value
    estimate = partial(
        mean_of, task, method, sampling, reference.value, ceiling=ceiling, listed=listed, settled=settled
    )
    mean = estimate(averaged=is_averaged(task, method))
    if user_scheduler and mean.basis in ("one run", "simulation"):
        # A user's function may be random without saying so, and then one run proves nothing.
        if verdict(task, mean, ratio, reference) == "violated":
            runs = CONFIRMING_RUNS
        elif user_scheduler.signature.seeded:
            runs = _RANDOMNESS_PROBES
        else:
            runs = 1
        if varies_between_runs(task, method, runs, mean.value):
            mean = estimate(averaged=True)
    if mean.exact or settled(mean) or listed == MAX_LISTED_OUTCOMES:
        return mean
    # The sample did not decide, so list the outcomes after all, if there are not too many.
    return listed_mean(task, method, MAX_LISTED_OUTCOMES) or mean


def _method_row(task: Request, method: Method, reference: Reference, sampling: Sampling) -> dict[str, Any]:
    check_applies(method, task)
    guarantee = method.guarantee(task.instance, task.horizon)
    mean = _method_mean(task, method, guarantee.ratio if guarantee else 0.0, reference, sampling)
    row: dict[str, Any] = {
        "value": mean.value,
        "ratio": ratio_of(mean.value, reference.value),
        "ratio_low": ratio_of(mean.low, reference.value),
        "ratio_high": ratio_of(mean.high, reference.value),
        "basis": mean.basis,
        "draws": mean.draws,
        "notes": mean.notes,
    }
    if guarantee:
        row["guarantee"] = guarantee.ratio
        row["additive"] = mean.additive
        row["verdict"] = verdict(task, mean, guarantee.ratio, reference)
    if reference.kind == "unproved bound" and refutes(surely_earned(mean), reference.value):
        row["verdict"] = "refutes the bound"
    elif reference.value == 0 and row.get("verdict") == "violated":
        # A loss needs no ratio to refute a claim.
        row |= dict.fromkeys(_RATIO_COLUMNS)
    elif not has_ratio(mean.value, reference.value):
        return _without_ratio(row, mean.value, reference.value)
    return row


def surely_earned(mean: Mean) -> float:
    """What some schedule or policy is known to earn.

    A sample's best run earns at least its mean. A simulated value is an estimate, so twice its margin of
    error is taken off.
    """
    return mean.value - 2 * (mean.value - mean.low) if mean.basis == "simulation" else mean.value


def _bound_row(task: Request, bound: BoundSpec, best: Reference) -> dict[str, Any]:
    """The row of a bound, whose ratio is optimum / bound.

    The optimum lies from `best.reached` to `best.value`. These give the ratio's interval, and the ratio
    itself is its lower end.
    """
    value = find_bound(task, bound).value
    if best.reached == -math.inf:
        raise InfeasibleError("no schedule was found to set against the bound")
    is_user_function = check_bound(bound)
    ratio_low = ratio_of(best.reached, value)
    ratio_high = ratio_of(best.value, value)
    if not is_user_function:  # A built-in bound is known to be at least the optimum.
        ratio_high = min(1.0, ratio_high)
    if not is_user_function or not refutes(best.value, value):
        judgement = "holds"
    elif refutes(best.reached, value):
        judgement = "violated"
    else:
        judgement = "undecided"
    row = {
        "value": value,
        "reference": best.reached,
        "reference_kind": "optimum" if best.kind == "optimum" else "schedule",
        "ratio": ratio_low,
        "ratio_low": ratio_low,
        "ratio_high": ratio_high,
        "basis": "bound",
        "verdict": judgement,
    }
    if judgement != "violated" and not has_ratio(best.reached, value):
        return _without_ratio(row, best.reached, value)
    return row


def error_row(error: BaseException) -> dict[str, Any]:
    return {"error": printable(f"{type(error).__name__}: {error}", _MAX_ERROR_LENGTH)}


@dataclass(frozen=True)
class Measures:
    """What a study asks of each instance."""

    methods: Sequence[Method]
    #: The bounds that get rows of their own.
    bounds: Sequence[BoundSpec]
    #: The bound that the methods are measured against, or None for the optimum.
    against: BoundSpec | None
    sampling: Sampling

    def check_bounds(self) -> None:
        """Raise InputError unless every bound is built in, or is a user's function that can be loaded."""
        for bound in [*self.bounds, self.against]:
            if bound:
                check_bound(bound)

    def user_code(self) -> list[Any]:
        """The user's own functions and objects among the methods and the bounds."""
        methods = [user_code_of(find_method(method)) for method in self.methods]
        bounds = [user_function(bound) for bound in [*self.bounds, self.against]]
        return [code for code in methods + bounds if code is not None]

    def _needs_relaxation(self, instance: Instance) -> bool:
        """Whether to solve the relaxation once for all the rows. The state graph's optimum needs none."""
        if self.bounds or self.against or not instance.features <= CORE | RANDOM:
            return True
        return any(method.uses_relaxation(instance) for method in self.methods)

    def rows(self, task: Request) -> list[dict[str, Any]]:
        """A row for each method and each bound. One that fails gets its `error`, and the others go on."""
        if self._needs_relaxation(task.instance):
            task = with_relaxation(task)

        @cache
        def best_known() -> Reference:
            return solve_exactly(task, EXACT_WORK) or _reference_by_auto(task)

        def bound_row(bound: BoundSpec) -> dict[str, Any]:
            return _bound_row(task, bound, best_known())

        return self._method_rows(task) + [_timed_row(partial(bound_row, bound)) for bound in self.bounds]

    def _method_rows(self, task: Request) -> list[dict[str, Any]]:
        if not self.methods:
            return []
        try:
            reference = reference_of(task, self.against)
        except Exception as error:
            return [error_row(error)] * len(self.methods)
        shared = {"reference": reference.value, "reference_kind": reference.kind}
        return [
            shared | _timed_row(partial(_method_row, task, method, reference, self.sampling))
            for method in self.methods
        ]


def _timed_row(compute_row: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The row, or one that holds the error raised in its place, with the seconds that it took."""
    started = time.perf_counter()
    try:
        row = compute_row()
    except Exception as error:
        row = error_row(error)
    return row | {"seconds": time.perf_counter() - started}
