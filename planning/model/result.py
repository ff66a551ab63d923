"""Bounds, guarantees and results."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

import numpy as np

from planning.model.names import html_table
from planning.model.problems import Problem
from planning.model.schedule import Schedule
from relaxations.arrays import Floats, InputError

FORMAT = 1
#: Value and bound meet when they differ by at most this share of the bound.
OPTIMAL_GAP = 1e-6
#: A bound is a float, so it may lie this share below what its proof comes to.
ROUNDING = 1e-9

#: The note on a bound that has no proof of its own.
SOLVERS_WORD = "the bound rests on the word of an ILP solver: `check` can compute it again, but not verify it"

TABLE_FACTS = ("horizon", "k", "start", "value", "bound")
Status = Literal["optimal", "feasible", "time_limit"]


def meets(value: float, bound: float) -> bool:
    """Whether a bound proves a value optimal."""
    return bound - value <= OPTIMAL_GAP * abs(bound)


class Policy(Protocol):
    """A plan under random delays, run one round at a time."""

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play in the next round, given those that are free."""

    def reset(self) -> None:
        """Go back to round 1."""


@dataclass(frozen=True, eq=False)
class Bound:
    """A true upper bound: a total over `horizon` rounds, or per round if that is None.

    `certificate` holds prices that `check` can verify, and under "tighter" the proof of a lower bound, if
    there is one. Each has its own `bound`. `shares` are the relaxation's plays per round, and
    `prices` what it would pay, per play, to have each arm more often.
    """

    value: float
    method: str
    horizon: int | None = None
    certificate: dict[str, Any] | None = field(default=None, repr=False)
    shares: Floats | None = field(default=None, repr=False)
    prices: Floats | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    @property
    def _proof(self) -> dict[str, Any] | None:
        """The certificate that proves most."""
        return self.certificate and self.certificate.get("tighter", self.certificate)

    def lowered(self, value: float, method: str, proof: dict[str, Any] | None = None, *notes: str) -> "Bound":
        """This bound, lowered to `value` if that is lower. It keeps its prices, and the better proof."""
        bound, margin = self, 1 - 1e-12
        if proof and not (self._proof and self._proof["bound"] * margin <= proof["bound"]):
            bound = replace(
                bound, certificate=self.certificate | {"tighter": proof} if self.certificate else proof
            )
        return (
            replace(bound, value=float(value), method=method, notes=notes)
            if value < self.value * margin
            else bound
        )

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan bound --json` prints."""
        return {
            "format": FORMAT,
            "method": self.method,
            "horizon": self.horizon,
            "bound": self.value,
            "certificate": self.certificate,
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Guarantee:
    """The claim that value ≥ ratio · optimum − additive, perhaps only on average over the seed."""

    ratio: float
    additive: float = 0.0
    in_expectation: bool = False
    source: str = ""

    def describe(self) -> str:
        less = f", less {self.additive:.3g}" * (self.additive > 0)
        return f"{self.ratio:.4f} of the optimum{less}{', in expectation' * self.in_expectation}"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A checked schedule or a policy, with its value and a true upper bound."""

    problem: Problem
    method: str
    status: Status
    horizon: int | None
    value: float
    upper: Bound
    #: The schedule by arm position; `schedule` has the names.
    rounds: Schedule | None = None
    policy: Policy | None = None
    standard_error: float | None = None
    guarantee: Guarantee | None = None
    period_bound: float | None = None
    seed: int = 0
    #: Ctrl-C ended the search.
    interrupted: bool = False
    notes: tuple[str, ...] = ()

    @property
    def bound(self) -> float:
        return self.upper.value

    @property
    def gap(self) -> float:
        """1 − value / bound."""
        return max(0.0, 1 - self.value / self.bound) if self.bound else float(self.value < 0)

    @property
    def schedule(self) -> list[list[str]] | None:
        """The names played in each round: a cycle if there is no horizon, None under random delays."""
        return None if self.rounds is None else self.rounds.named(self.problem.names)

    @property
    def shares(self) -> Floats | None:
        """Each arm's plays per round."""
        if self.rounds is None:
            return None
        return np.bincount(self.rounds.arms, minlength=self.problem.size) / len(self.rounds)

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan plan --json` prints."""
        optional = {"standard_error": self.standard_error, "period_bound": self.period_bound}
        return {
            "format": FORMAT,
            "method": self.method,
            "status": self.status,
            "horizon": self.horizon,
            "value": self.value,
            "bound": self.bound,
            "gap": self.gap,
            **{key: value for key, value in optional.items() if value is not None},
            "bound_method": self.upper.method,
            "k": self.problem.k,
            "start": self.problem.start,
            "seed": self.seed,
            "guarantee": self.guarantee and dict(vars(self.guarantee)),
            "notes": list(self.notes),
            "schedule": self.schedule,
            "certificate": self.upper.certificate,
        }

    def to_rows(self) -> Iterator[Sequence[Any]]:
        """A row per play, and one with no name for an idle round. The first row also holds the totals."""
        if self.rounds is None:
            raise InputError("random delays give a policy, which has no table of rounds; save it as .json")
        facts: Sequence[Any] = (
            self.horizon or "cycle",
            self.problem.k,
            self.problem.start,
            self.value,
            self.bound,
        )
        yield "round", "name", *TABLE_FACTS
        for t, names in enumerate(self.rounds.named(self.problem.names), 1):
            for name in names or [""]:
                yield t, name, *facts
                facts = [None] * len(TABLE_FACTS)

    def summary(self) -> dict[str, str]:
        """The headline facts, as label: text."""
        unit = "per round" if self.horizon is None else f"over {self.horizon:,} rounds"
        error = f" ± {self.standard_error:.2g}" if self.standard_error else ""
        facts = {
            "problem": self.problem.describe(),
            "method": self.method,
            "status": self.status,
            "value": f"{self.value:.7g}{error} {unit}",
            "bound": f"{self.bound:.7g} ({self.upper.method})",
            "gap": f"{self.gap:.3%}",
        }
        if self.horizon is None and self.rounds is not None:
            facts["cycle"] = f"{len(self.rounds):,} round{'s' * (len(self.rounds) != 1)}"
        if self.period_bound is not None:
            facts["period bound"] = f"{self.period_bound:.7g} (holds for the given period only)"
        return facts

    def __str__(self) -> str:
        facts = self.summary()
        width = max(map(len, facts))
        return "\n".join(f"{label:{width}}  {text}" for label, text in facts.items())

    def __repr__(self) -> str:
        return f"<Result {self.method}: {self.status}, value {self.value:.7g}, bound {self.bound:.7g}>"

    def _repr_html_(self) -> str:
        facts = self.summary()
        if self.rounds is not None:
            shown = self.rounds.window(0, min(12, len(self.rounds))).named(self.problem.names)
            rounds = [" + ".join(arms[:6] + ["…"] * (len(arms) > 6)) or "(idle)" for arms in shown]
            facts["schedule"] = " → ".join(rounds + ["…"] * (len(self.rounds) > 12))
        return html_table(facts.items())
