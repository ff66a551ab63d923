"""Reads a certificate from JSON, and tests its form. Any numbers that pass these tests prove some bound.

A certificate holds the multipliers of a Lagrangian bound, which `bound.py` works out: the *prices* that a
play pays to its round and to its quotas, and *groups* of arms that are solved together. A set function is a
sum of named *parts*, and a part's *level* picks a linear function that lies above it (see `functions.py`).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.model.problems import Problem
from planning.proofs.trusted.numbers import FRACTION_ONE, BigInts, big_ints

#: A certificate's numbers must be smaller than this, which leaves their sums finite.
_LARGEST_NUMBER = 1e200

Table = NDArray[np.float64]


class CertificateError(ValueError):
    """A certificate proves nothing about the problem. The argument says what it would need."""

    def __str__(self) -> str:
        return f"the certificate does not fit the problem: it needs {self.args[0]}"


class GroupShare(NamedTuple):
    """Arms that are solved together, and what they take of the reward.

    For each play of its arm j, the group earns `fractions[j]` of the payoff less the price, plus `shares[j]`.
    It also earns a fraction of each named part of the set function, or if `parts` is None, the whole of it.
    All fractions are multiples of 1 / FRACTION_ONE.
    """

    arms: list[int]
    fractions: BigInts
    shares: Table
    parts: dict[str, int] | None
    #: For a pruned search: the prices by arm and round, those by quota and round, and the total that the
    #: group is claimed not to pass. It is None if the group's whole state graph is to be solved.
    pruning: tuple[Table, Table, float] | None
    #: The positions in `problem.quotas` of the quotas that the group's schedules obey.
    quotas: list[int]


class QuotaPrice(NamedTuple):
    """A price on the plays that a quota counts."""

    quota: int
    #: The last round of the priced window, or 0 if the price is on all plays of the quota's arms.
    end: int
    price: float


class Certificate(NamedTuple):
    #: It is not trusted, and only sets the scale of the checker's rounding and margins.
    claimed_bound: float
    #: There is a row for each arm or one for all, and a column for each round if `by_round`, else one for
    #: all.
    prices: Table
    by_round: bool
    #: For each part of the set function by name, its level in each column of the prices.
    levels: dict[str, Table] | None
    groups: list[GroupShare]
    #: Whether it bounds the long-run average, from which a bound for the horizon is derived.
    long_run: bool
    quota_prices: list[QuotaPrice]


def require(holds: object, needs: str) -> None:
    """Raise CertificateError unless the condition holds. `needs` ends the sentence "it needs ..."."""
    if not holds:
        raise CertificateError(needs)


def read_numbers(given: Any, needs: str, *shapes: tuple[int | None, ...]) -> Table:
    """The nested lists as an array. They must hold finite numbers, in one of these shapes."""
    table = np.array(given, object)  # Ragged lists stay lists, and fail the test of their type.
    require(
        table.shape in shapes
        and all(type(x) in (int, float) and abs(x) < _LARGEST_NUMBER for x in table.flat),
        needs,
    )
    return table.astype(np.float64)


def _fixed_point_fractions(table: Table) -> BigInts:
    require(np.all((table >= 0) & (table <= 1)), "fractions from 0 to 1")
    return big_ints(int(x * FRACTION_ONE) for x in table.ravel().tolist())


def _read_group(problem: Problem, horizon: int | None, given: Any) -> GroupShare:
    require(isinstance(given, Mapping) and isinstance(given.get("arms"), list), "groups that list their arms")
    arms = given["arms"]
    size = len(arms)
    arms_exist = all(type(arm) is int and 0 <= arm < problem.size for arm in arms)
    require(arms_exist and len(set(arms)) == size and size > 0, "a group's arms by position, each once")
    # Unless a feasible set's subsets are feasible, a group that lacks some arms does not know its moves.
    require(
        problem.constraint.hereditary or size == problem.size, "a group of all arms under this constraint"
    )
    zeros = [0] * size
    fractions = _fixed_point_fractions(
        read_numbers(given.get("fractions", zeros), "a fraction for each arm", (size,))
    )
    shares = read_numbers(given.get("shares", zeros), "a share for each arm", (size,))

    given_parts = given.get("parts", {})
    require(given_parts == "all" or isinstance(given_parts, Mapping), 'a group\'s parts by name, or "all"')
    parts = None
    if given_parts != "all":
        parts = {
            name: _fixed_point_fractions(read_numbers(fraction, "a fraction for each part", ()))[0]
            for name, fraction in given_parts.items()
        }

    quotas = given.get("quotas", [])
    quotas_exist = isinstance(quotas, list) and all(
        type(j) is int and 0 <= j < len(problem.quotas) for j in quotas
    )
    require(quotas_exist and len(set(quotas)) == len(quotas), "a group's quotas by position, each once")

    pruning = None
    search = given.get("pruned")
    if search is not None:
        require(
            isinstance(search, Mapping) and horizon and not problem.random, "a horizon for a pruned search"
        )
        shapes = [(rows, columns) for rows in (1, size) for columns in (1, horizon)]
        arm_prices = read_numbers(search.get("prices"), "prices for its pruned search", *shapes)
        quota_prices = np.zeros((len(quotas), 1))
        if "quota_prices" in search:
            quota_prices = read_numbers(
                search["quota_prices"], "prices by quota and round", (len(quotas), horizon)
            )
        target = float(read_numbers(search.get("bound"), "a bound for its pruned search", ()))
        pruning = arm_prices, quota_prices, target

    # A state graph is the same in all rounds. Only the pruned search follows rules that change by round.
    obeyed = [problem.quotas[j] for j in quotas]
    rounds_alike = not problem.factors and all(
        quota.window or (horizon and quota.rounds is None) for quota in obeyed
    )
    require(rounds_alike or pruning, "a pruned search under factors, and for a quota on listed rounds")
    return GroupShare(arms, fractions, shares, parts, pruning, quotas)


def _read_quota_prices(problem: Problem, horizon: int | None, given: Any) -> list[QuotaPrice]:
    require(
        isinstance(given, list) and all(isinstance(entry, Mapping) for entry in given),
        "a list of quotas' prices",
    )
    prices = []
    for entry in given:
        quota = entry.get("quota")
        windows = entry.get("windows", [])
        require(type(quota) is int and 0 <= quota < len(problem.quotas), "the quotas that it was made for")
        require(isinstance(windows, list), "a list of a quota's windows")
        for window in windows:
            end, price = read_numbers(window, "a last round and a price for each window", (2,))
            require(end % 1 == 0 and 1 <= end <= (horizon or 0), "windows that end within the horizon")
            prices.append(QuotaPrice(quota, int(end), float(price)))
        if "price" in entry:
            price = read_numbers(entry["price"], "a finite price for a quota", ())
            prices.append(QuotaPrice(quota, 0, float(price)))
    return prices


def read_certificate(problem: Problem, horizon: int | None, given: Mapping[str, Any]) -> Certificate:
    """The certificate in this JSON object. Raises CertificateError if it does not fit the problem."""
    long_run = given.get("long_run", False)
    # Under random delays it must be false: the long run bounds a horizon only if the delays are fixed.
    require(type(long_run) is bool and not (long_run and problem.random), "long_run to be true or false")
    if long_run:
        horizon = None
    require(horizon or not problem.factors, "a horizon of its own under factors")

    # No array has None in its shape, so prices by round need a horizon and fixed delays.
    rounds = None if problem.random else horizon
    shapes = {
        "slot_price": (),
        "round_prices": (rounds,),
        "arm_prices": (problem.size,),
        "arm_round_prices": (problem.size, rounds),
    }
    kind: Any = given.get("type")
    require(isinstance(kind, str) and kind in shapes, f"one of the types {', '.join(shapes)}")
    by_arm = kind.startswith("arm")
    by_round = "round" in kind
    given_prices = given.get("price" if kind == "slot_price" else "prices")
    prices = read_numbers(given_prices, f"finite prices that suit the type {kind}", shapes[kind])
    prices = prices.reshape(problem.size if by_arm else 1, -1)
    require(by_arm or (problem.k and prices.min() >= 0), "a limit of k arms, and prices ≥ 0")

    levels = given.get("levels")
    groups = given.get("groups", [])
    require(
        isinstance(groups, list) and isinstance(levels, Mapping | None),
        "a list of groups, and levels by name",
    )
    if levels is not None:
        # A single level is repeated for every column of the prices.
        row_shape = (prices.shape[1],)
        levels = {
            name: read_numbers(level, "a level for each part", (), row_shape) + np.zeros(row_shape)
            for name, level in levels.items()
        }
        require(all(row.min() >= 0 for row in levels.values()), "levels ≥ 0")

    quota_prices = _read_quota_prices(problem, horizon, given.get("quotas", []))
    groups = [_read_group(problem, horizon, group) for group in groups]
    uses_quotas = quota_prices or any(group.quotas for group in groups)
    require(not (uses_quotas and long_run), "no quotas where the long run stands for a horizon")
    claimed_bound = float(read_numbers(given.get("bound", 1), "a finite bound", ()))
    return Certificate(claimed_bound, prices, by_round, levels, groups, long_run, quota_prices)
