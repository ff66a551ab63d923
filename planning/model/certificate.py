"""Upper bounds as the solvers hold them, and the certificates from which the checker verifies them.

A certificate is a Lagrangian dual solution. Each play pays a *price* to its round, and a multiplier to each
quota that counts it. Then every round, quota and arm maximises its income alone. The payments cancel in any
schedule, so the sum of those maxima bounds the optimum. Two refinements tighten the bound or make it easier
to compute:

- A *group* is a few arms whose best joint schedule is found exactly, in a graph of their states.
- A set function is a sum of *parts*, such as the items to cover. A part's *level* selects a linear function
  that lies above the part, called its tangent.

`docs/mathematics/certificates.md` has the formulas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints

#: A certificate's "type" in a file, keyed by (`by_arm`, the number of dimensions of `prices`).
_TYPES = {
    (False, 0): "slot_price",
    (False, 1): "round_prices",
    (True, 1): "arm_prices",
    (True, 2): "arm_round_prices",
}


def clearly_below(number: float, other: float, share: float) -> bool:
    """Whether `number` is below `other` by more than `share` × |other|."""
    return bool(number < other * (1 - share if other >= 0 else 1 + share))


def scatter_to_arms(values: Floats, order: Ints, size: int) -> Floats:
    """An array over `size` arms that has `values[j]` at position `order[j]`, and zeros elsewhere."""
    scattered = np.zeros((size, *values.shape[1:]))
    scattered[order] = values
    return scattered


class QuotaPrice(NamedTuple):
    """A Lagrange multiplier of a quota."""

    #: The quota's position in the instance.
    quota: int
    #: The last round of the window that is priced, counted from 1. The value 0 puts the price on all plays of
    #: the quota's arms.
    end: int
    #: The charge on each play. It is positive for an upper limit, and negative for a lower one.
    price: float


def _quota_entries(prices: Sequence[QuotaPrice]) -> list[dict[str, Any]]:
    """The multipliers as a file holds them, with one entry for each quota."""
    entries: dict[int, dict[str, Any]] = {}
    for quota, end, price in prices:
        entry = entries.setdefault(quota, {"quota": quota})
        if end:
            entry.setdefault("windows", []).append([end, price])
        else:
            entry["price"] = price
    return list(entries.values())


def _quota_prices(entries: Sequence[Mapping[str, Any]]) -> list[QuotaPrice]:
    """The inverse of `_quota_entries`."""
    prices = []
    for entry in entries:
        for end, price in entry.get("windows", ()):
            prices.append(QuotaPrice(entry["quota"], end, price))
        if "price" in entry:
            prices.append(QuotaPrice(entry["quota"], 0, entry["price"]))
    return prices


class Pruning(NamedTuple):
    """What the checker needs to repeat a group's search that skipped the states that prices rule out."""

    #: The prices that bound what a state can still earn: the group's arms × rounds.
    prices: Floats
    #: The total that no schedule of the group exceeds.
    bound: float
    #: The multipliers that go with those prices: the group's quotas × rounds.
    quota_prices: Floats

    def to_dict(self) -> dict[str, Any]:
        data = {"prices": self.prices.tolist(), "bound": self.bound}
        if self.quota_prices.any():
            data["quota_prices"] = self.quota_prices.tolist()
        return data


class GroupShare(NamedTuple):
    """A group of arms that are solved together, and the portion of the rewards that it takes.

    From a play of `arms[j]`, the group earns `fractions[j]` × (payoff − price) + `shares[j]`. The rest stays
    with the arm, or goes to other groups.
    """

    #: The positions of the group's arms.
    arms: Ints
    #: Each is at least 0, and one arm's fractions in all groups sum to at most 1.
    fractions: Floats
    #: The amount that each play transfers from the arm to the group. It may be negative.
    shares: Floats
    #: The fraction that the group earns of each part of the set function, by the part's name. "all" gives it
    #: the whole function.
    parts: Mapping[str, float] | Literal["all"]
    #: How the search for the group's best schedule was pruned, if it was.
    pruned: Pruning | None = None
    #: The positions of the quotas that the group's schedules obey, by tracking them in their states.
    quotas: Sequence[int] = ()

    def to_dict(self) -> dict[str, Any]:
        """The group as JSON data, without the fields that are empty or all zero."""
        data: dict[str, Any] = {"arms": self.arms.tolist()}
        if self.fractions.any():
            data["fractions"] = self.fractions.tolist()
        if self.shares.any():
            data["shares"] = self.shares.tolist()
        if self.parts:
            data["parts"] = self.parts
        if len(self.quotas):
            data["quotas"] = list(self.quotas)
        if self.pruned:
            data["pruned"] = self.pruned.to_dict()
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "GroupShare":
        arms = np.array(data["arms"])
        fractions = np.zeros(len(arms)) + data.get("fractions", 0)
        shares = np.zeros(len(arms)) + data.get("shares", 0)
        pruning = None
        if pruned := data.get("pruned"):
            quota_prices = np.array(pruned.get("quota_prices", ()))
            pruning = Pruning(np.array(pruned["prices"]), pruned["bound"], quota_prices)
        return cls(arms, fractions, shares, data.get("parts", {}), pruning, data.get("quotas", ()))


@dataclass(frozen=True, eq=False)
class Certificate:
    """The prices, and any refinements, from which the checker can compute an upper bound."""

    #: The bound that the certificate claims to prove.
    bound: float
    #: What a play pays to its round. The array has an axis for the arms if `by_arm`, and a last axis for the
    #: rounds if the prices vary by round. So it has 0, 1 or 2 dimensions.
    prices: Floats
    #: Whether each arm has a separate price. Under "at most k per round", all arms can share one.
    by_arm: bool = True
    #: The level of each part of the set function, by the part's name: one number, or one for each round.
    levels: Mapping[str, Any] | None = None
    #: The groups of arms that are solved together.
    groups: Sequence[GroupShare] = ()
    #: The quotas' multipliers.
    quotas: Sequence[QuotaPrice] = ()
    #: Whether the prices bound the reward per round in the long run, and the horizon's bound is derived from
    #: that.
    long_run: bool = False
    #: A certificate of a smaller bound. The outer one is kept too, as users can interpret its prices.
    tighter: "Certificate | None" = None

    @classmethod
    def by_slot(cls, bound: float, price: Floats | float, **rest: Any) -> "Certificate":
        """A certificate for "at most k per round", whose arms share one price, or one for each round."""
        return cls(bound, np.asarray(price), by_arm=False, **rest)

    def moved(self, order: Ints, size: int, quotas: Sequence[int]) -> "Certificate":
        """The certificate renumbered for `size` arms: arm i becomes `order[i]`, and quota j `quotas[j]`."""
        return replace(
            self,
            prices=scatter_to_arms(self.prices, order, size) if self.by_arm else self.prices,
            groups=[
                group._replace(arms=order[group.arms], quotas=[quotas[j] for j in group.quotas])
                for group in self.groups
            ],
            quotas=[price._replace(quota=quotas[price.quota]) for price in self.quotas],
            tighter=self.tighter.moved(order, size, quotas) if self.tighter else None,
        )

    def to_dict(self) -> dict[str, Any]:
        """The certificate as JSON data, without the fields that are empty."""
        data: dict[str, Any] = {"type": _TYPES[self.by_arm, self.prices.ndim], "bound": float(self.bound)}
        data["prices" if self.prices.ndim else "price"] = self.prices.tolist()
        if self.levels is not None:
            data["levels"] = self.levels
        if self.groups:
            data["groups"] = [group.to_dict() for group in self.groups]
        if self.quotas:
            data["quotas"] = _quota_entries(self.quotas)
        if self.long_run:
            data["long_run"] = self.long_run
        if self.tighter:
            data["tighter"] = self.tighter.to_dict()
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Certificate":
        """Read what `to_dict` wrote, without validation. The checker has a separate, strict reader."""
        return cls(
            bound=data["bound"],
            prices=np.array(data.get("price", data.get("prices"))),
            by_arm=data["type"].startswith("arm"),
            levels=data.get("levels"),
            groups=[GroupShare.from_dict(group) for group in data.get("groups", ())],
            quotas=_quota_prices(data.get("quotas", ())),
            long_run=data.get("long_run", False),
            tighter=cls.from_dict(data["tighter"]) if "tighter" in data else None,
        )


@dataclass(frozen=True, eq=False)
class DualBound:
    """An upper bound on a task's optimum. Users see it as a `result.Bound`."""

    #: The bound on the total over the horizon, or else on the reward per round.
    value: float
    #: The name of what found the bound, such as "lp".
    method: str
    #: The proof that users are given, if any. A better one found later is nested in it as `tighter`, and
    #: `best_certificate` picks that out. Even that proves only a larger bound than `value` if the value rests
    #: on an ILP solver alone.
    certificate: Certificate | None
    #: Each arm's plays per round in the relaxation.
    rates: Floats
    #: Each arm's dual price per play in the relaxation.
    prices: Floats
    #: Remarks for the user, such as that the bound has no certificate.
    notes: tuple[str, ...] = ()

    @property
    def best_certificate(self) -> Certificate | None:
        """The certificate that proves the smallest bound."""
        if self.certificate and self.certificate.tighter:
            return self.certificate.tighter
        return self.certificate

    def lowered(
        self, value: float, method: str, proof: Certificate | None = None, *notes: str
    ) -> "DualBound":
        """This bound, lowered to `value` if that is lower. It keeps its prices, and the better proof.

        `method` and `notes` replace the present ones only if the value is lowered.
        """
        bound = self
        best = self.best_certificate
        if proof and (not best or clearly_below(proof.bound, best.bound, tolerances.SAME_VALUE)):
            certificate = replace(self.certificate, tighter=proof) if self.certificate else proof
            bound = replace(self, certificate=certificate)
        if clearly_below(value, self.value, tolerances.SAME_VALUE):
            bound = replace(bound, value=float(value), method=method, notes=notes)
        return bound


class Infeasibility(NamedTuple):
    """Quotas that no schedule meets together. Users see this as a `result.Conflict`."""

    #: The positions of the conflicting quotas in the instance.
    quotas: tuple[int, ...]
    #: The number of rounds within which they fail, or None if they fail in the long run.
    horizon: int | None
    #: A proof that, with all rewards set to 0, the bound is negative. It numbers the quotas by their index in
    #: `quotas`, not by their position in the instance.
    certificate: Certificate | None = None
