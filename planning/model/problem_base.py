"""`Problem`, the base class of the three kinds of problem.

It validates and holds what they share: the arms' names, the constraint on a round, the history (plays before
round 1), quotas (limits on plays over several rounds), factors (multipliers of the payoffs by round) and
dates. It also builds the `Instance`, the form in which solvers see a problem. A *chain* is a sequence of
plans, each of which has the earlier ones as its history.
"""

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
from planning.model.inputs.names import count_of
from planning.model.instance import Instance
from planning.model.limits import MAX_REWARD
from planning.model.part import Frozen
from planning.model.payoffs import Curves
from planning.model.rules.dates import Dates, Day
from planning.model.rules.factors import FactorLists, Factors
from planning.model.rules.history import History, Plays, history_after
from planning.model.rules.quota_table import quota_table
from planning.model.rules.quotas import Quota, Quotas, checked_quotas, fill_quota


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
    #: If the factors were listed by date, the last day that has one. Such factors do not repeat.
    _last_factor_day: datetime.date | None = None
    _dates: Dates | None = None
    #: A quota that is given by days lists the rounds that contain them, up to this round.
    #: `problems.problem_for_horizon` increases it to stay well past the horizon.
    _laid_out: int = 400
    #: The distribution of each random delay, by arm.
    _laws: Mapping[int, DelayLaw] = MappingProxyType({})
    #: Notes for the user on how the problem's file was read.
    _remarks: tuple[str, ...] = ()
    #: The keys of the containers that the arms came from, such as a graph's edges.
    _keys: tuple[Keys, ...] = ()
    #: The arms' names. If none were given, this is None until the default names are first needed.
    _names: tuple[str, ...] | None
    #: The user's free-form notes.
    _about: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        """Leave the cached instance out of copies and pickles, so that a changed copy builds a new one."""
        return {name: value for name, value in vars(self).items() if name != "_instance"}

    def _arms(self) -> tuple[Floats, Ints, Ints]:
        """The instance's `payoffs`, `min_age` and `max_age`."""
        raise NotImplementedError

    @cached_property
    def _instance(self) -> Instance:
        payoffs, min_age, max_age = self._arms()
        return Instance(
            payoffs=payoffs,
            min_age=min_age,
            max_age=max_age,
            blocks=self.blocks,
            laws=dict(self._laws),
            constraint=self.constraint,
            function=self.function,
            rested=self.rested,
            history=self._history,
            quotas=quota_table(self.size, self.quotas, self._history),
            order=np.arange(self.size),
            given_names=self._names,
            factors=self._factors,
        )

    def _set_arms(
        self, first: ArmValues, names: Iterable[str] | None, about: Any, *others: Any
    ) -> ArmAlignment:
        """Set the arms' number and names, and the notes. Return the alignment of containers with the arms.

        `first` is the problem's first container of values, such as the rewards. `others` are its other
        containers and its constraint, whose keys may name and order the arms too.
        """
        size = len(first.values)
        if size == 0:
            raise InputError("there are no arms; give at least one")
        keys = (
            other.keys if isinstance(other, ArmValues) else getattr(other, "_keys", None) for other in others
        )
        alignment = ArmAlignment(size, names, [first.keys, *keys])
        if about is not None and not isinstance(about, Mapping):
            raise InputError("about is not a mapping; give notes as a dict")
        self._set(size=size, _names=alignment.names, _about=copy.deepcopy(dict(about or {})))
        if first.keys or any(isinstance(other, ArmValues) and other.keys for other in others):
            self._set(_keys=alignment.keys_to_store)
        return alignment

    def _alignment(self) -> ArmAlignment:
        """The alignment that finds the arms of this problem by name, by position or by key."""
        return ArmAlignment.restore(self.size, self._names, self._keys)

    def _set_constraint(
        self, alignment: ArmAlignment, constraint: Constraint | None, k: int | None, default: int = 1
    ) -> None:
        """Validate and set the constraint, or else "at most k". With neither, k is `default`."""
        if constraint is not None and k is not None:
            raise InputError("both k and a constraint are given; give one of them")
        if constraint is None:
            constraint = AtMost(default if k is None else k)
        if not isinstance(constraint, Constraint):
            raise InputError(f"the constraint is {constraint!r}; use k=2, or a Constraint such as AtMost(2)")
        if not isinstance(constraint, AtMost):
            constraint = constraint._aligned_to(alignment)
            constraint.validate(self.names)
        self._set(constraint=constraint)

    def _set_history_and_quotas(self, history: Plays | History | None, quotas: Quotas | None) -> None:
        """Validate and set the history and the quotas. None keeps the present ones."""
        if isinstance(history, History):
            self._set(_history=history)
        elif history is not None:
            self._set(_history=History.of(self._by_position(history, "the history"), self.names))
        if quotas == ():
            self._set(quotas=())
        elif quotas is not None:
            self._set(quotas=checked_quotas(quotas, self._alignment(), self._dates, self._laid_out))
        if self.random and self._history:
            raise InputError(
                "a history needs fixed delays; drop it, and tell the policy which arms are free: "
                "result.policy.step(free)"
            )
        if self.random and self.quotas:
            raise InputError("quotas need fixed delays; drop them, or give each arm one delay")

    def _set_dates(self, dates: Dates) -> None:
        """Set the dates, and turn the quotas' days into rounds again.

        If the problem had dates already, its history and factors are shifted so that they keep their days.
        """
        if self._dates and (self._history or self._factors or dates.days != self._dates.days):
            rounds = self._dates.rounds_until(dates)  # This raises InputError if the rounds' lengths differ.
            history = self._history.earlier(rounds)
            if history.rounds.max(initial=0) > 0 or history.since > 1:
                raise InputError(
                    f"the history runs past {dates.first}; start on {self._dates.first} or later"
                )
            self._set(_history=history, _factors=self._factors.later(rounds))
        self._set(_dates=dates)
        self._set_history_and_quotas(None, self.quotas)

    def _set_factors(self, factors: FactorLists | None) -> None:
        """Validate and set the factors. None keeps the present ones."""
        if factors is None:
            return
        self._set(
            _factors=Factors.of(self._by_position(factors, "'factors'"), self.names), _last_factor_day=None
        )
        if self._factors and self.function:
            raise InputError("factors need a blocking or a recharging problem, not a welfare one; drop them")
        if self._factors and self.random:
            raise InputError("factors need fixed delays; drop them, or give each arm one delay")
        payoffs, _, _ = self._arms()
        _, _, greatest_factors = self._factors.spread(self.size)
        greatest = np.abs(payoffs).max(axis=1) * greatest_factors
        if greatest.max() > MAX_REWARD:
            place = self._arm_label(int(greatest.argmax()))
            raise InputError(f"{place}: its factors take a payoff past {MAX_REWARD:g}; scale them down")

    def _by_position(self, by_arm: Any, where: str) -> Any:
        """A mapping by arm, in which keys such as a graph's edges are replaced by the arms' positions."""
        return self._alignment().by_position(by_arm, where) if self._keys else by_arm

    def _arm_label(self, arm: int) -> str:
        """The words for an arm in a message. A container that is too long has entries past the last arm."""
        return f"arm {self.names[arm]!r}" if arm < self.size else f"entry {arm + 1}"

    def _checked_amount(self, value: Any, arm: int, what: str) -> float:
        """Validate one of an arm's numbers. `what` names the number in a message."""
        if type(value) is float and abs(value) <= MAX_REWARD:
            return value
        return amount(value, f"{self._arm_label(arm)}: {what}")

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
        return {self.names[arm]: list(entries) for arm, entries in self._factors.lists.items()}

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
        if self.quotas:
            why = "under quotas"
        elif self._history:
            why = "after a history"
        elif self._factors:
            why = "under factors"
        else:
            return self._remarks
        return (*self._remarks, f"the papers' guarantees lapse {why}; the bound and the gap still hold")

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
            day = self.first_day if first_day is None else first_day
            other._set_dates(cast(Dates, Dates.of(day, days)))
        other._set_factors(factors)
        if start is not None:
            if self.blocks:
                raise InputError(f"a start is for recharging arms, and these are {self.kind}; drop --start")
            starts_rested(start)  # This raises InputError for an unknown start.
            other._set(start=start)
        if history is not None or quotas is not None:
            other._set_history_and_quotas(history, quotas)
        if k is not None or constraint is not None:
            other._set_constraint(self._alignment(), constraint, k)
        if about is not None:
            other._set(_about=copy.deepcopy(dict(about)))
        if not fill or is_filled(other):
            return other
        if other.k is None:
            raise InputError(
                f"--fill needs a limit of k per round, not {other.constraint.describe()}; drop it"
            )
        return other.replace(quotas=(*other.quotas, fill_quota(self.size, other.k)))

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
        # A data frame has `to_dict` too, but is not a result.
        is_result = hasattr(result, "to_dict") and not hasattr(result, "columns")
        earlier = result.to_dict() if is_result else result
        if not isinstance(earlier, Mapping):
            raise InputError(
                f"a {type(result).__name__} is not a result; for a file, use read(..., after=file)"
            )
        if self.random:
            self.replace(history=History(since=0))  # This raises the error that a history needs fixed delays.
        later = copy.copy(self)
        earlier_dates = Dates.in_file(earlier)
        schedule = earlier.get("schedule")
        if earlier_dates and schedule:
            length = len(schedule)
            if self._dates and self._dates.first > earlier_dates.first:
                # Cut the schedule, or pad it with idle rounds, so that it ends where this problem begins.
                length = earlier_dates.rounds_until(self._dates)
            idle_rounds: list[list[str]] = [[] for _ in range(length - len(schedule))]
            earlier = {**earlier, "schedule": [*schedule, *idle_rounds][:length]}
            later._set_dates(earlier_dates.later(length))
        # With dates on both sides, the rounds are comparable, so all of this problem's history is kept too.
        history = history_after(
            earlier, self.names, later._history, dated=bool(earlier_dates and self._dates)
        )
        # Plays that neither set an arm's age nor lie in a quota's window are dropped.
        later._set_history_and_quotas(history.trimmed(self._instance.quotas.longest_windows), None)
        # A quota's minimum is waived until its `due` round, which moves forward by the rounds that have
        # passed. If this problem belongs to an older plan of the chain, those are more than the result's
        # length. `since` is the round in which the chain began, so the fall in it counts them.
        elapsed = max(len(earlier["schedule"]), self._history.since - history.since)
        quotas = tuple(quota.due_by(quota.due - elapsed) if quota.due else quota for quota in later.quotas)
        later._set(quotas=quotas)
        return later

    def describe(self) -> str:
        """The problem in a few words.

        Returns
        -------
        str
            Such as "3 blocking arms, at most 1 per round".
        """
        arms = count_of(self.size, f"{self.kind} arm")
        if self.random:
            arms += " with random delays"
        phrases = [arms, self.constraint.describe()]
        if self.quotas:
            phrases.append(count_of(len(self.quotas), "quota"))
        if self._history:
            phrases.append("after a history")
        if self._factors:
            phrases.append("with factors by round")
        return ", ".join(phrases)

    def _public(self) -> dict[str, Any]:
        return {
            **super()._public(),
            "names": self.names,
            "about": self._about,
            "quotas": self.quotas,
            "history": self._history,
            "factors": self._factors,
            "first_day": self.first_day,
            "round_days": self.round_days,
        }

    def __repr__(self) -> str:
        return f"<{self.describe()}>"


def is_filled(problem: Problem) -> bool:
    """Whether a quota asks for k plays in every round, with no `due` round until which that is waived."""
    return any(
        quota.window == 1
        and len(quota.arms) == problem.size
        and quota.at_least == problem.k
        and not quota.due
        for quota in problem.quotas
    )
