"""A bound as the solvers hold it, with its certificate.

`docs/mathematics/certificates.md` says what the numbers prove.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints

#: A certificate's type in a file, by whether its prices are by arm, and by their dimensions.
_TYPES = {
    (False, 0): "slot_price",
    (False, 1): "round_prices",
    (True, 1): "arm_prices",
    (True, 2): "arm_round_prices",
}


def clearly_below(number: float, other: float, share: float) -> bool:
    """Whether a number is under another by more than a share of that one's size."""
    return bool(number < other * (1 - share if other >= 0 else 1 + share))


def scatter_to_arms(values: Floats, order: Ints, size: int) -> Floats:
    """Values for the arms at these positions, among `size` arms. The others get zeros."""
    every = np.zeros((size, *values.shape[1:]))
    every[order] = values
    return every


class QuotaPrice(NamedTuple):
    """A price on the plays that a quota counts up to round `end`; or if that is 0, on all its arms' plays."""

    quota: int
    end: int
    price: float


class Pruning(NamedTuple):
    """A search's prices by the group's arm and round, the total that it cannot pass, and its prices by the
    group's quota and round."""

    prices: Floats
    bound: float
    quota_prices: Floats

    def to_dict(self) -> dict[str, Any]:
        quotas = {"quota_prices": self.quota_prices.tolist()} if self.quota_prices.any() else {}
        return {"prices": self.prices.tolist(), "bound": self.bound, **quotas}


class GroupShare(NamedTuple):
    """For a play of arm j, it earns `fractions[j]` of the payoff less the price, plus `shares[j]`."""

    arms: Ints
    fractions: Floats
    shares: Floats
    #: The fraction that it earns of each part of the set function.
    parts: Mapping[str, float] | Literal["all"]
    pruned: Pruning | None = None
    #: The quotas that its states hold.
    quotas: Sequence[int] = ()

    def to_dict(self) -> dict[str, Any]:
        arrays = {"fractions": self.fractions, "shares": self.shares}
        data = {"arms": self.arms.tolist()} | {key: own.tolist() for key, own in arrays.items() if own.any()}
        optional = {
            "parts": self.parts,
            "quotas": list(self.quotas),
            "pruned": self.pruned and self.pruned.to_dict(),
        }
        return data | {key: own for key, own in optional.items() if own}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "GroupShare":
        arms, pruned = np.array(data["arms"]), data.get("pruned")
        fractions, shares = (np.zeros(len(arms)) + data.get(key, 0) for key in ("fractions", "shares"))
        search = pruned and Pruning(
            np.array(pruned["prices"]), pruned["bound"], np.array(pruned.get("quota_prices", ()))
        )
        return cls(arms, fractions, shares, data.get("parts", {}), search, data.get("quotas", ()))


@dataclass(frozen=True, eq=False)
class Certificate:
    """`prices` has an axis for the arms if they are `by_arm`, and a last one for rounds if those differ."""

    bound: float
    prices: Floats
    by_arm: bool = True
    #: For each part of the set function, the level of its tangent: in each round, or in all.
    levels: Mapping[str, Any] | None = None
    groups: Sequence[GroupShare] = ()
    quotas: Sequence[QuotaPrice] = ()
    #: It bounds the long run, and the horizon through that.
    long_run: bool = False
    #: The proof of a lower bound, kept beside prices that users can read.
    tighter: "Certificate | None" = None

    @classmethod
    def by_slot(cls, bound: float, price: Floats | float, **rest: Any) -> "Certificate":
        """Under a limit of k: one price for every play, or one for each round."""
        return cls(bound, np.asarray(price), by_arm=False, **rest)

    def moved(self, order: Ints, size: int, quotas: Sequence[int]) -> "Certificate":
        """For `size` arms, among which arm i is at `order[i]`; and with quota j at `quotas[j]`."""
        return replace(
            self,
            prices=scatter_to_arms(self.prices, order, size) if self.by_arm else self.prices,
            groups=[
                group._replace(arms=order[group.arms], quotas=[quotas[j] for j in group.quotas])
                for group in self.groups
            ],
            quotas=[own._replace(quota=quotas[own.quota]) for own in self.quotas],
            tighter=self.tighter and self.tighter.moved(order, size, quotas),
        )

    def to_dict(self) -> dict[str, Any]:
        """Its form in a file."""
        kind, quotas = _TYPES[self.by_arm, self.prices.ndim], dict[int, dict[str, Any]]()
        for quota, end, price in self.quotas:
            entry = quotas.setdefault(quota, {"quota": quota})
            entry.setdefault("windows", []).append([end, price]) if end else entry.update(price=price)
        optional = {
            "groups": [group.to_dict() for group in self.groups],
            "quotas": list(quotas.values()),
            "long_run": self.long_run,
            "tighter": self.tighter and self.tighter.to_dict(),
        }
        data = {
            "type": kind,
            "bound": float(self.bound),
            "price" + "s" * bool(self.prices.ndim): self.prices.tolist(),
        }
        data |= {} if self.levels is None else {"levels": self.levels}
        return data | {key: own for key, own in optional.items() if own}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Certificate":
        """From what `to_dict` wrote. The checker has a reader of its own, which trusts nothing."""
        quotas = [
            QuotaPrice(own["quota"], end, price)
            for own in data.get("quotas", ())
            for end, price in own.get("windows", []) + ([(0, own["price"])] if "price" in own else [])
        ]
        prices, by_arm = np.array(data.get("price", data.get("prices"))), data["type"].startswith("arm")
        groups = list(map(GroupShare.from_dict, data.get("groups", ())))
        tighter = cls.from_dict(data["tighter"]) if "tighter" in data else None
        long_run = data.get("long_run", False)
        return cls(data["bound"], prices, by_arm, data.get("levels"), groups, quotas, long_run, tighter)


@dataclass(frozen=True, eq=False)
class DualBound:
    """A true upper bound on a task. `rates` and `prices` are the relaxation's, by arm, as in `Bound`."""

    value: float
    method: str
    certificate: Certificate | None
    rates: Floats
    prices: Floats
    notes: tuple[str, ...] = ()

    @property
    def best_certificate(self) -> Certificate | None:
        """The certificate that proves most."""
        return self.certificate and (self.certificate.tighter or self.certificate)

    def lowered(
        self, value: float, method: str, proof: Certificate | None = None, *notes: str
    ) -> "DualBound":
        """This bound, lowered to `value` if that is lower. It keeps its prices, and the better proof."""
        bound = self
        if proof and (
            not self.best_certificate
            or clearly_below(proof.bound, self.best_certificate.bound, tolerances.SAME_VALUE)
        ):
            bound = replace(
                self, certificate=replace(self.certificate, tighter=proof) if self.certificate else proof
            )
        if clearly_below(value, self.value, tolerances.SAME_VALUE):
            bound = replace(bound, value=float(value), method=method, notes=notes)
        return bound


class Infeasibility(NamedTuple):
    """A `Conflict` as the solvers hold it. Its certificate counts just its own quotas."""

    quotas: tuple[int, ...]
    horizon: int | None
    certificate: Certificate | None = None
