"""What users get back from planning: a `Result`, with its `Bound`, and any `Guarantee` or `Conflict`.

The classes also give their JSON, while `presenting` lays a result out as tables and text. A result over a
*horizon* is valued by its total reward. One without a horizon is a cycle, valued by its reward per round.
"""

import datetime
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, Literal, Protocol

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.flags import with_python_names
from planning.model.certificate import Certificate, DualBound
from planning.model.presenting import frame_of, html_of, rows_of, summary_of
from planning.model.problems import Problem, instance_of, is_filled
from planning.model.schedule import Schedule
from planning.runtime.version import version

#: The version of the format of JSON results.
FORMAT = 1
#: An estimate is trusted to within this many standard errors.
TRUSTED_STANDARD_ERRORS = 5

#: The note on a bound that has no certificate.
SOLVER_BOUND_NOTE = (
    "the bound rests on the word of an ILP solver; `check` can verify it only by finding another proof"
)
#: The note on a result of an `OpenModel`, an ILP to which the user has added constraints.
CONDITIONAL_NOTE = "the bound and the status hold only under the constraints that were added to the model"

#: Advice for quotas whose lower limits the history makes impossible to meet.
_CATCH_UP = with_python_names("and --catch-up serves them as soon as can be")
#: Advice on how the previous plan could have prevented that.
_LOOK_AHEAD = with_python_names("while --look-ahead on the earlier plan avoids this")

#: The most quotas that the description of a conflict names.
_NAMED_QUOTAS = 8

Status = Literal["optimal", "feasible", "time_limit", "infeasible", "unknown"]


def stamp() -> dict[str, Any]:
    """The keys with which every JSON result, study and proof begins."""
    return {"format": FORMAT, "version": version()}


def proves_optimal(value: float, bound: float) -> bool:
    """Whether a bound proves a value optimal."""
    return bound - value <= tolerances.OPTIMAL_GAP * abs(bound)


def gap_between(value: float, bound: float) -> float:
    """The relative gap (bound − value) / |bound|, and at least 0. A bound of 0 gives a gap of 0 or 1."""
    if bound == 0:
        return 1.0 if value < 0 else 0.0
    return max(0.0, (1 - value / bound) * math.copysign(1, bound))


def settings_of(problem: Problem) -> dict[str, Any]:
    """The entries in which a saved result or bound records its problem's settings.

    A table of arms leaves these settings to the command's options, so the file alone does not give them.
    """
    settings: dict[str, Any] = {"k": problem.k, "start": problem.start}
    if problem.quotas:
        settings["quotas"] = len(problem.quotas)
    if problem._factors:
        settings["factors"] = len(problem._factors.lists)
    # A quota has a `due` round if its minimum is waived until then, as --catch-up arranges.
    if postponed := [quota for quota in problem.quotas if quota.due]:
        settings["put_off"] = len(postponed)
    if is_filled(problem):
        settings["fill"] = True
    if problem._history:
        settings |= problem._history.to_file(problem.names)
    if problem._dates:
        settings |= problem._dates.to_file()
    return settings


class Policy(Protocol):
    """A plan under random delays, run one round at a time."""

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play in the next round, given those that are free."""

    def reset(self) -> None:
        """Go back to round 1."""


@dataclass(frozen=True, eq=False)
class Bound:
    """An upper bound on what any schedule or policy earns, as `upper_bound` returns it.

    Attributes
    ----------
    value : float
        A total over the horizon, or else a reward per round.
    method : str
        What found it, such as "lp" or "exact".
    horizon : int or None
        The number of rounds; None for the long run.
    certificate : dict or None
        Prices that `check` can verify, and under "tighter" the proof of a smaller bound, if there is one.
        Each has its own "bound".
    shares : ndarray or None
        Each arm's plays per round in the relaxation. Like `prices`, they stay the relaxation's if another
        method has lowered `value`.
    prices : ndarray or None
        What the relaxation charges each arm for a play, for the room that it takes in a round. Under "at most
        k arms" all arms pay the price of a slot, which is 0 if slots are to spare. Without quotas, a blocking
        arm's reward less its price, if positive, is what one more play of it would add to the relaxation.
        Under a set function an arm has no reward of its own, so one that adds value has a negative price.
    notes : tuple of str
        What to know about the bound, such as that it is unproved.

    Examples
    --------
    >>> import planning
    >>> bound = planning.upper_bound(planning.Blocking([3, 2, 1], [2, 4, 1]), method="lp")
    >>> bound.value, bound.shares.tolist()
    (2.25, [0.5, 0.25, 0.25])

    The last arm fills the spare rounds, so any other play displaces a reward of 1.

    >>> bound.prices.tolist()
    [1.0, 1.0, 1.0]
    """

    value: float
    method: str
    horizon: int | None = None
    certificate: dict[str, Any] | None = field(default=None, repr=False)
    shares: Floats | None = field(default=None, repr=False)
    prices: Floats | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    @classmethod
    def of_nothing(cls, horizon: int | None) -> "Bound":
        """The bound −∞, for a problem that has no feasible schedule."""
        return cls(-math.inf, "infeasible", horizon)

    def lowered(self, value: float, method: str, proof: dict[str, Any] | None = None, *notes: str) -> "Bound":
        """This bound, lowered to `value` if that is lower. It keeps its prices, and the better proof."""
        old = Certificate.from_dict(self.certificate) if self.certificate else None
        new = Certificate.from_dict(proof) if proof else None
        # `DualBound.lowered` decides. It does not read the rates and the prices, so those are left empty.
        found = DualBound(self.value, self.method, old, np.zeros(0), np.zeros(0), self.notes)
        found = found.lowered(value, method, new, *notes)
        certificate = found.certificate.to_dict() if proof and found.certificate else self.certificate
        return replace(
            self, value=found.value, method=found.method, certificate=certificate, notes=found.notes
        )

    def to_dict(self) -> dict[str, Any]:
        """The bound as JSON data.

        Returns
        -------
        dict
            What `banditplan bound --json` prints. It holds `value` under the key "bound".
        """
        return {
            **stamp(),
            "method": self.method,
            "horizon": self.horizon,
            "bound": self.value,
            "certificate": self.certificate,
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Guarantee:
    r"""What a method claims to earn, as `Result.guarantee` holds it.

    .. math:: \text{value} \ge \text{ratio} \cdot \mathrm{OPT} - \text{additive}

    Attributes
    ----------
    ratio : float
        The share of the optimum.
    additive : float
        What may be lost beside that, in the units of the value.
    in_expectation : bool
        Whether the claim holds only on average over the seed.
    source : str
        Where the claim comes from.
    relaxed_value : float or None
        If the plan was rounded from a `relaxed` solution, what that solution earns in the relaxation. The
        ratio is then of this number, and says nothing about the optimum.

    Examples
    --------
    >>> import planning
    >>> result = planning.plan(planning.Blocking([0.5, 1, 1], [2, 4, 4]), method="greedy")
    >>> result.guarantee.describe()
    '0.6321 of the optimum'
    """

    ratio: float
    additive: float = 0.0
    in_expectation: bool = False
    source: str = ""
    relaxed_value: float | None = None

    def describe(self) -> str:
        """The claim in words.

        Returns
        -------
        str
            Such as "0.6321 of the optimum, in expectation".
        """
        # Both numbers are rounded so that the words claim no more than the guarantee does.
        ratio = Decimal(f"{self.ratio:.12g}").quantize(Decimal("0.0001"), ROUND_FLOOR)
        additive = Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{self.additive:.12g}")
        if self.relaxed_value is None:
            text = f"{ratio} of the optimum"
        else:
            text = f"{ratio} of the relaxed solution's value, {self.relaxed_value:.7g}"
        if self.additive > 0:
            text += f", less {float(additive):.3g}"
        if self.in_expectation:
            text += ", in expectation"
        return text


@dataclass(frozen=True)
class Conflict:
    """Quotas, by position, that no schedule meets together.

    They fail within `horizon` rounds, or if that is None, in the long run. `certificate` may prove that
    under them, arms that earn nothing would have a bound below 0.
    """

    quotas: tuple[int, ...]
    horizon: int | None
    certificate: dict[str, Any] | None = field(default=None, repr=False)

    def describe(self, problem: Problem) -> str:
        table = instance_of(problem).quotas
        # Quotas with a lower limit are named first.
        ranked = sorted(self.quotas, key=lambda quota: (not problem.quotas[quota].at_least, quota))
        labels = [table.label(quota, problem.names) for quota in ranked[:_NAMED_QUOTAS]]
        if len(ranked) > _NAMED_QUOTAS:
            labels.append(f"and {len(ranked) - _NAMED_QUOTAS:,} more")
        rules = problem.constraint.describe()
        if problem.blocks:
            rules = f"the delays, {rules}"
        if problem._history:
            rules += " and the history"
        what = "this quota" if len(ranked) == 1 else f"these {len(ranked):,} quotas together"
        text = f"with {rules}, no schedule can meet {what}: {'; '.join(labels)}"

        if overdue := int(table.overdue[ranked].sum()):
            return f"{text}; {overdue:,} {'is' if overdue == 1 else 'are'} overdue, {_CATCH_UP}"
        # These quotas require plays in windows that began before round 1.
        began_earlier = table.has_window_minimum & (table.origin < 0)
        if began_earlier[ranked].any():
            return f"{text}; the history leaves them about to be overdue, {_CATCH_UP}, {_LOOK_AHEAD}"
        return text


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A checked schedule or a policy, with its value and a true upper bound, as `plan` returns it.

    Attributes
    ----------
    problem : Problem
        The problem that was planned.
    method : str
        What found the plan. The method "auto" names the one of its searches that won.
    status : str
        "optimal" if `gap` is at most 1e-6; else "time_limit" if time ran out, or "feasible". Quotas may leave
        no schedule: "infeasible" if there is none, and "unknown" if neither one nor a conflict was found.
    horizon : int or None
        The number of rounds; None for the long run.
    value : float or None
        The total reward over the horizon, or else the reward per round. None if quotas, or the constraints of
        an `OpenModel`, left no schedule.
    upper : Bound
        The upper bound, with its method and its certificate.
    rounds : iterable of tuples of int, or None
        The schedule by arm position; `schedule` has the names.
    policy : Policy or None
        The plan under random delays, or a policy of yours that gives no single schedule. In every round, call
        `step(available)` once with the names of the free arms, and it returns those to play. `reset()` goes
        back to round 1.
    standard_error : float or None
        That of a value which was simulated. Such a value is capped at the bound, and is never "optimal".
    guarantee : Guarantee or None
        What the method claims on this problem.
    period_bound : float or None
        From the method "ilp" with a `period`: a bound on cycles of that length alone.
    seed : int
        The seed that was used.
    interrupted : bool
        Whether Ctrl-C ended the search.
    notes : tuple of str
        What to know about the problem, the plan and the bound.
    conflict : Conflict or None
        Why the status is "infeasible": the positions of `quotas` that cannot be met together, the `horizon`
        within which they fail, and perhaps a `certificate`. `describe(problem)` says it in words.
    conditional : bool
        Whether the bound and the status hold only under constraints that were added to an `OpenModel`.
    objective : float or None
        The value of an `OpenModel`'s objective, if that was changed. `value`, `bound`, `gap` and `status` are
        then still about the reward.
    objective_bound : float or None
        No solution of that model has a better objective than this, on the solver's word. It is a lower bound
        if the objective is minimised, and infinite if none is known.
    objective_status : str or None
        As `status`, but for that objective: "optimal", "time_limit", "feasible" or "unknown".

    Examples
    --------
    >>> import planning
    >>> result = planning.plan(planning.Blocking({"tea": 3, "cake": 2}, [2, 1]), horizon=3)
    >>> result.status, result.value, result.schedule
    ('optimal', 8.0, [['tea'], ['cake'], ['tea']])

    Under random delays, tell the policy which arms are free.

    >>> problem = planning.Blocking({"van": 3, "lorry": 8}, [1, {2: 0.5, 3: 0.5}])
    >>> policy = planning.plan(problem, horizon=3).policy
    >>> policy.step(["van", "lorry"]), policy.step(["van"])
    (['lorry'], ['van'])
    """

    problem: Problem
    method: str
    status: Status
    horizon: int | None
    value: float | None
    upper: Bound
    rounds: Schedule | None = None
    policy: Policy | None = None
    standard_error: float | None = None
    guarantee: Guarantee | None = None
    period_bound: float | None = None
    seed: int = 0
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    conflict: Conflict | None = None
    conditional: bool = False
    objective: float | None = None
    objective_bound: float | None = None
    objective_status: Status | None = None

    @property
    def bound(self) -> float:
        """The upper bound's value. It is −∞ if the status is "infeasible", and then null in a file."""
        return self.upper.value

    @property
    def gap(self) -> float | None:
        """The optimality gap, (bound − value) / abs(bound); None if there is no value."""
        return None if self.value is None else gap_between(self.value, self.bound)

    @property
    def schedule(self) -> list[list[str]] | None:
        """The names played in each round, a cycle if there is no horizon. None for a policy, or no plan."""
        return None if self.rounds is None else self.rounds.named(self.problem.names)

    @property
    def dates(self) -> list[datetime.date] | None:
        """The day on which each round begins, if the problem has dates."""
        dates = self.problem._dates
        if not dates:
            return None
        length = self.horizon or len(self.rounds or ())
        return [dates.day(t) for t in range(1, length + 1)]

    @property
    def shares(self) -> Floats | None:
        """Each arm's plays per round; None if there is no schedule."""
        if self.rounds is None:
            return None
        return np.bincount(self.rounds.arms, minlength=self.problem.size) / len(self.rounds)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON data. A policy is not included.

        Returns
        -------
        dict
            What `banditplan plan --json` prints.
        """
        has_objective_bound = self.objective_bound is not None and math.isfinite(self.objective_bound)
        optional: dict[str, Any] = {
            "standard_error": self.standard_error,
            "period_bound": self.period_bound,
            "objective": self.objective,
            "objective_bound": self.objective_bound if has_objective_bound else None,
            "objective_status": self.objective_status,
            "conditional": self.conditional or None,
        }
        if self.policy and not self.problem.random:  # With fixed delays, a reader expects a schedule.
            optional["policy"] = True
        if self.conflict:
            optional["conflict"] = vars(self.conflict) | {"quotas": list(self.conflict.quotas)}
        guarantee = None
        if self.guarantee:
            guarantee = {key: value for key, value in vars(self.guarantee).items() if value is not None}
        dates = self.dates
        return {
            **stamp(),
            "method": self.method,
            "status": self.status,
            "horizon": self.horizon,
            "value": self.value,
            "bound": None if self.status == "infeasible" else self.bound,
            "gap": self.gap,
            **{key: value for key, value in optional.items() if value is not None},
            "bound_method": self.upper.method,
            **settings_of(self.problem),
            "seed": self.seed,
            "guarantee": guarantee,
            "notes": list(self.notes),
            **({} if dates is None else {"dates": list(map(str, dates))}),
            "schedule": self.schedule,
            "certificate": self.upper.certificate,
        }

    def to_rows(self) -> Iterator[Sequence[Any]]:
        """The schedule as the rows of a table, as `write` saves it in a CSV file.

        Yields
        ------
        tuple
            The header, then a row per play, and one with no name for an idle round. The first of these also
            holds the totals. The history's plays come last, in rounds 0 and earlier.
        """
        yield from rows_of(self)

    def to_frame(self) -> Any:
        """The schedule as a data frame, which needs pandas or Polars.

        Returns
        -------
        DataFrame
            A row per play: its `round`, any `date`, its `name` and any `reward` of its own. With pandas, its
            `attrs` keep the horizon, the dates and the history, for `check` and `after`.
        """
        return frame_of(self)

    def summary(self) -> dict[str, str]:
        """The headline facts, which `print(result)` shows.

        Returns
        -------
        dict
            The text for each label, such as "value" and "gap".
        """
        return summary_of(self)

    def __str__(self) -> str:
        facts = self.summary()
        width = max(map(len, facts))
        return "\n".join(f"{label:{width}}  {text}" for label, text in facts.items())

    def __repr__(self) -> str:
        if self.value is None:
            return f"<Result {self.method}: {self.status}>"
        error = f" ± {self.standard_error:.2g}" if self.standard_error else ""
        return f"<Result {self.method}: {self.status}, value {self.value:.7g}{error}, bound {self.bound:.7g}>"

    def _repr_html_(self) -> str:
        return html_of(self)


def least_earned(result: Result) -> float:
    """The result's value, less a margin of error if it was simulated. It is −∞ if there is no value."""
    if result.value is None:
        return -math.inf
    standard_error = result.standard_error or 0
    return result.value - TRUSTED_STANDARD_ERRORS * standard_error
