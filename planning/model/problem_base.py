"""What the three problems share: their arms' names, their rules, and the instance that they compile to."""

import copy
import datetime
from collections.abc import Iterable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self, cast

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import starts_rested
from banditplan_base.errors import InputError
from planning.model.constraints import AtMost, Constraint
from planning.model.delays import DelayLaw
from planning.model.functions import SetFunction
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import ArmValues, Keys
from planning.model.inputs.fields import amount
from planning.model.instance import Instance
from planning.model.limits import MAX_REWARD
from planning.model.part import Frozen
from planning.model.payoffs import Curves
from planning.model.rules.dates import Dates, Day
from planning.model.rules.factors import FactorLists, Factors
from planning.model.rules.history import History, Plays, carried_on
from planning.model.rules.quota_table import QuotaTable
from planning.model.rules.quotas import Quota, Quotas, checked_quotas, filling


class Problem(Frozen):
    """What `Blocking`, `Recharging` and `Welfare` share. Build one of those three.

    A problem is validated when it is built, and is immutable: `replace` gives a changed copy.

    Attributes
    ----------
    kind : str
        "blocking", "recharging" or "welfare".
    blocks : bool
        Whether a play blocks an arm for a while. If not, the arm only pays less.
    size : int
        The number of arms.
    constraint : constraint
        Which sets of arms a round may play.
    function : set function or None
        What a round's set earns in a welfare problem; None where rewards simply add up.
    start : str or None
        How recharging arms begin; None for the other kinds.
    quotas : tuple of Quota
        The limits on plays over several rounds, with their arms by position.

    Notes
    -----
    Problems, constraints and set functions take a value for each arm in any of these containers.

    - A list, an array or a sparse matrix has an entry or a row for each arm, in order.
    - A dict goes by name, or by position if its keys are 0, 1, ...
    - A Series or a data frame goes by its index, but an unnamed index of whole numbers only pairs values up.
      Of a frame, the column `reward`, `delay` or `weight` is taken, and a column `name` names the arms.
      A frame of payoffs has a column for each delay.
    - A NetworkX graph has an arm for each edge, named "u-v", with the edge's attribute `reward` (or `weight`)
      or `delay`. Give `graph.edges(data="km")` to pick another attribute.

    Keys name the arms, and pair up containers that list them in different orders. The arms come in the order
    of `names`, or else of the first container with keys. If whole numbers name the arms, and a quota or a
    group lists some that could also be positions, write those as text.

    A number may be a `Fraction`, or text such as "1/3". Solvers work in floats, but the problem keeps the
    fraction for `in_fractions`. Any other number counts as the decimal that it is written as.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking(rewards={"van": 3, "lorry": 8}, delays={"lorry": 5, "van": 2})
    >>> problem.names, problem.delays.tolist()
    (('van', 'lorry'), [2, 5])
    >>> problem.replace(k=2)
    <2 blocking arms, at most 2 per round>
    """

    kind: ClassVar[str]
    blocks: ClassVar[bool]
    size: int
    constraint: Constraint
    function: SetFunction | None = None
    start: str | None = None
    quotas: tuple[Quota, ...] = ()
    _history: History = History()
    _factors: Factors = Factors()
    _dates: Dates | None = None
    #: The last round in which quotas on days are laid out. `over` keeps it well past the horizon.
    _laid_out: int = 400
    _laws: Mapping[int, DelayLaw] = MappingProxyType({})
    _remarks: tuple[str, ...] = ()
    #: The keys of the containers that the arms came from, such as a graph's edges.
    _keys: tuple[Keys, ...] = ()
    _names: tuple[str, ...] | None
    _about: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle is compiled anew."""
        return {name: value for name, value in vars(self).items() if name != "_instance"}

    def _arms(self) -> tuple[Floats, Ints, Ints]:
        """An instance's `payoffs`, `first` and `cap`."""
        raise NotImplementedError

    @cached_property
    def _instance(self) -> Instance:
        rules = self.blocks, dict(self._laws), self.constraint, self.function, self.rested
        dates = self._history, QuotaTable(self.size, self.quotas, self._history)
        return Instance(*(*self._arms(), *rules, *dates, np.arange(self.size), self._names, self._factors))

    def _begin(self, first: ArmValues, names: Iterable[str] | None, about: Any, *others: Any) -> ArmAlignment:
        """`others` are the other containers and parts, whose keys may name and order the arms too."""
        if (size := len(first.values)) == 0:
            raise InputError("there are no arms; give at least one")
        keys = (
            other.keys if isinstance(other, ArmValues) else getattr(other, "_keys", None) for other in others
        )
        lineup = ArmAlignment(size, names, [first.keys, *keys])
        if about is not None and not isinstance(about, Mapping):
            raise InputError("about is not a mapping; give notes as a dict")
        self._set(size=size, _names=lineup.names, _about=copy.deepcopy(dict(about or {})))
        if first.keys or any(isinstance(other, ArmValues) and other.keys for other in others):
            self._set(_keys=lineup.worth_keeping)
        return lineup

    def _lineup(self) -> ArmAlignment:
        return ArmAlignment.kept(self.size, self._names, self._keys)

    def _constrain(
        self, lineup: ArmAlignment, constraint: Constraint | None, k: int | None, default: int = 1
    ) -> None:
        if constraint is not None and k is not None:
            raise InputError("both k and a constraint are given; give one of them")
        if constraint is None:
            constraint = AtMost(default if k is None else k)
        if not isinstance(constraint, Constraint):
            raise InputError(f"the constraint is {constraint!r}; use k=2, or a Constraint such as AtMost(2)")
        if not isinstance(constraint, AtMost):
            constraint = constraint._among(lineup)
            constraint.validate(self.names)
        self._set(constraint=constraint)

    def _date(self, history: Plays | History | None, quotas: Quotas | None) -> None:
        if history is not None:
            self._set(_history=history if isinstance(history, History) else self._history_from(history))
        if quotas == ():
            self._set(quotas=())
        elif quotas is not None:
            self._set(quotas=checked_quotas(quotas, self._lineup(), self._dates, self._laid_out))
        if self.random and self._history:
            raise InputError(
                "a history needs fixed delays; drop it, and tell the policy which arms are free: "
                "result.policy.step(free)"
            )
        if self.random and self.quotas:
            raise InputError("quotas need fixed delays; drop them, or give each arm one delay")

    def _move(self, dates: Dates) -> None:
        """To another first day. A history and factors that have dates keep them."""
        if self._dates and (self._history or self._factors or dates.days != self._dates.days):
            history = self._history.earlier(rounds := self._dates.rounds_until(dates))
            if history.rounds.max(initial=0) > 0 or history.since > 1:
                raise InputError(
                    f"the history runs past {dates.first}; start on {self._dates.first} or later"
                )
            self._set(_history=history, _factors=self._factors.later(rounds))
        self._set(_dates=dates)
        self._date(None, self.quotas)

    def _vary(self, factors: FactorLists | None) -> None:
        if factors is None:
            return
        given = self._lineup().by_position(factors, "'factors'") if self._keys else factors
        self._set(_factors=Factors.of(given, self.names))
        if self._factors and self.function:
            raise InputError("factors need a blocking or a recharging problem, not a welfare one; drop them")
        if self._factors and self.random:
            raise InputError("factors need fixed delays; drop them, or give each arm one delay")
        greatest = np.abs(self._arms()[0]).max(axis=1) * self._factors.spread(self.size)[2]
        if greatest.max() > MAX_REWARD:
            place = self._place(int(greatest.argmax()))
            raise InputError(f"{place}: its factors take a payoff past {MAX_REWARD:g}; scale them down")

    def _history_from(self, plays: Plays) -> History:
        return History.of(
            self._lineup().by_position(plays, "the history") if self._keys else plays, self.names
        )

    def _place(self, arm: int) -> str:
        return f"arm {self.names[arm]!r}" if arm < self.size else f"entry {arm + 1}"

    def _number(self, value: Any, arm: int, what: str) -> float:
        if type(value) is float and abs(value) <= MAX_REWARD:
            return value
        return amount(value, f"{self._place(arm)}: {what}")

    @property
    def names(self) -> tuple[str, ...]:
        """The arms' names: a0, a1, ... unless others were given."""
        if self._names is None:
            self._set(_names=tuple(f"a{arm}" for arm in range(self.size)))
        return cast(tuple[str, ...], self._names)

    @property
    def about(self) -> dict[str, Any]:
        """A copy of the free-form notes."""
        return copy.deepcopy(self._about)

    @property
    def history(self) -> dict[str, list[int]]:
        """The rounds before the first in which each arm was played, the latest first."""
        return self._history.named(self.names)

    @property
    def factors(self) -> dict[str, list[float]]:
        """What each arm's payoff is multiplied by in rounds 1, 2, ... A list repeats; other arms have 1."""
        return {self.names[arm]: list(own) for arm, own in self._factors.lists.items()}

    @property
    def history_since(self) -> int:
        """The round in which the first plan of a chain began, or else 1."""
        return self._history.since

    @property
    def k(self) -> int | None:
        """The arms per round if that is the whole constraint, else None. Never above the number of arms."""
        return self._instance.k

    @property
    def first_day(self) -> datetime.date | None:
        """The day on which round 1 begins, if the rounds have dates."""
        return self._dates.first if self._dates else None

    @property
    def round_days(self) -> int | None:
        """The days in a round, if the rounds have dates."""
        return self._dates.days if self._dates else None

    @property
    def random(self) -> bool:
        """Whether some delay is random."""
        return bool(self._laws)

    @property
    def additive(self) -> bool:
        """Whether a round earns just the sum of its arms' payoffs."""
        return self.function is None

    @property
    def rested(self) -> bool:
        """Whether every arm that the history does not name has fully recovered by round 1."""
        return self.start != "just_played"

    @property
    def rising(self) -> bool:
        """Whether no payoff falls with a longer rest."""
        return self._instance.payoffs_rise

    def law(self, arm: int) -> DelayLaw:
        """An arm's delay as a distribution, which has one value if the delay is fixed.

        Parameters
        ----------
        arm : int
            The arm's position, from 0.

        Returns
        -------
        DelayLaw
            The possible `values` in rising order, their `probabilities`, and their `mean`.
        """
        return self._instance.law(arm)

    @property
    def mean_delays(self) -> Floats:
        """The mean number of rounds after a play until each arm may be played again."""
        return self._instance.mean_delays.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about this problem: how it was read, and its guarantees."""
        why = "under quotas" if self.quotas else "after a history" if self._history else None
        why = why or ("under factors" if self._factors else None)
        lapse = [f"the papers' guarantees lapse {why}; the bound and the gap still hold"] if why else []
        return (*self._remarks, *lapse)

    def curves(self) -> Curves:
        """Fresh arrays that describe the arms. A random delay appears as its longest value."""
        return self._instance.curves()

    def solo_values(self) -> Floats:
        """The most that one play of each arm can add to a round.

        Returns
        -------
        ndarray
            A value of at least 0 for each arm.
        """
        return self._instance.best_payoffs.copy()

    def replace(
        self,
        *,
        k: int | None = None,
        constraint: Constraint | None = None,
        about: Mapping[str, Any] | None = None,
        history: Plays | History | None = None,
        quotas: Quotas | None = None,
        start: str | None = None,
        factors: FactorLists | None = None,
        first_day: Day | None = None,
        round_days: int | None = None,
        fill: bool = False,
    ) -> Self:
        """A copy with the same arms, in which the given settings are replaced.

        Parameters
        ----------
        k, constraint : optional
            A new limit on the arms per round, or else a new constraint.
        about, history, quotas, factors : optional
            As for `Blocking`. An empty one removes the present one.
        start : {"rested", "just_played"}, optional
            How recharging arms begin.
        first_day : date or str, optional
            The date of round 1, such as "2027-01-04". A history and factors that have dates keep them.
        round_days : int, optional
            The days in a round. When a problem first gets dates, the default is 1.
        fill : bool, default False
            Add a quota that asks for k plays in every round.

        Returns
        -------
        Problem
            A problem of the same kind.
        """
        other = copy.copy(self)
        if first_day is not None or round_days is not None:
            days = self.round_days if round_days is None else round_days
            other._move(cast(Dates, Dates.of(self.first_day if first_day is None else first_day, days)))
        other._vary(factors)
        if start is not None:
            if self.blocks:
                raise InputError(f"a start is for recharging arms, and these are {self.kind}; drop --start")
            starts_rested(start)
            other._set(start=start)
        if history is not None or quotas is not None:
            other._date(history, quotas)
        if k is not None or constraint is not None:
            other._constrain(self._lineup(), constraint, k)
        if about is not None:
            other._set(_about=copy.deepcopy(dict(about)))
        if not fill or is_filled(other):
            return other
        if other.k is None:
            raise InputError(
                f"--fill needs a limit of k per round, not {other.constraint.describe()}; drop it"
            )
        return other.replace(quotas=(*other.quotas, filling(self.size, other.k)))

    def after(self, result: Any) -> Self:
        """The problem for the rounds that follow a result, whose schedule becomes the history.

        Its dates are carried on. If this problem begins on a later day than the result did, that day stands:
        the result's later rounds are left out, and any rounds between the two are idle.

        Parameters
        ----------
        result : Result or dict
            The earlier plan, or its JSON. For a file, use `read` with `after`.

        Returns
        -------
        Problem
            A problem of the same kind, whose rounds count from 1 again.

        Examples
        --------
        >>> import planning
        >>> planning.Blocking([1, 1], [3, 3]).after({"schedule": [["a0"], ["a1"]]}).history
        {'a0': [-1], 'a1': [0]}
        """
        earlier = (
            result.to_dict() if hasattr(result, "to_dict") and not hasattr(result, "columns") else result
        )
        if not isinstance(earlier, Mapping):
            raise InputError(
                f"a {type(result).__name__} is not a result; for a file, use read(..., after=file)"
            )
        if self.random:
            self.replace(history=History(since=0))  # Refused, in the usual words.
        later, dates = copy.copy(self), Dates.in_file(earlier)
        if dates and (schedule := earlier.get("schedule")):
            stated = self._dates and self._dates.first > dates.first
            length = dates.rounds_until(self._dates) if self._dates and stated else len(schedule)
            earlier = {**earlier, "schedule": [*schedule, *[[]] * (length - len(schedule))][:length]}
            later._move(dates.later(length))
        history = carried_on(earlier, self.names, later._history, dated=bool(dates and self._dates))
        later._date(history.trimmed(self._instance.quotas.reach), None)
        # This may be the problem of any earlier plan of the chain.
        rounds = max(len(earlier["schedule"]), self._history.since - history.since)
        later._set(quotas=tuple(own.due_by(own.due - rounds) if own.due else own for own in later.quotas))
        return later

    def describe(self) -> str:
        """The problem in a few words.

        Returns
        -------
        str
            Such as "3 blocking arms, at most 1 per round".
        """
        arms = f"{self.size:,} {self.kind} arm{'s' * (self.size != 1)}"
        quotas = f", {len(self.quotas):,} quota{'s' * (len(self.quotas) != 1)}" * bool(self.quotas)
        calendar = quotas + ", after a history" * bool(self._history)
        calendar += ", with factors by round" * bool(self._factors)
        return f"{arms}{' with random delays' * self.random}, {self.constraint.describe()}{calendar}"

    def _public(self) -> dict[str, Any]:
        calendar: dict[str, Any] = {"quotas": self.quotas, "history": self._history, "factors": self._factors}
        calendar |= {"first_day": self.first_day, "round_days": self.round_days}
        return {**super()._public(), "names": self.names, "about": self._about, **calendar}

    def __repr__(self) -> str:
        return f"<{self.describe()}>"


def is_filled(problem: Problem) -> bool:
    """Whether a quota asks for k plays in every round."""
    return any(
        own.window == 1 and len(own.arms) == problem.size and own.at_least == problem.k and not own.due
        for own in problem.quotas
    )
