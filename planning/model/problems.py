"""The three kinds of problem that users build: `Blocking`, `Welfare` and `Recharging`.

Each validates its input when it is built, and is then immutable. What they share is in `problem_base.py`. The
functions at the end give the rest of the package access to a problem's private parts.
"""

import copy
import datetime
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import starts_rested
from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.model.constraints import Constraint
from planning.model.delays import delay_column, read_delays
from planning.model.functions import SetFunction
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import ArmValues, column, payoff_lists
from planning.model.inputs.exact_numbers import WHOLE_FLOATS, Exact, exact_among
from planning.model.inputs.fields import check_count
from planning.model.instance import Instance
from planning.model.limits import MAX_CELLS, MAX_HORIZON, MAX_REWARD
from planning.model.part import with_fractions
from planning.model.problem_base import Problem as Problem
from planning.model.problem_base import is_filled as is_filled
from planning.model.rules.dates import Dates
from planning.model.rules.factors import FactorLists
from planning.model.rules.history import History, Plays
from planning.model.rules.quotas import Quotas

#: A list, an array, a dict by name or position, a Series, a frame, a sparse matrix or a graph.
PerArm: TypeAlias = Any


class Resting(Problem):
    """A problem whose arms are blocked after a play. `delays` holds each arm's longest delay."""

    blocks = True
    delays: Ints

    def _set_delays(self, delays: Iterable[Any]) -> None:
        """Validate and set the delays."""
        longest, laws = read_delays(delays, self._arm_label)
        check_count(len(longest), self.size, "delays")
        self._set(delays=longest, _laws=laws)

    def _arms(self) -> tuple[Floats, Ints, Ints]:
        """The instance's `payoffs`, `min_age` and `max_age`. Under a set function, the payoffs are 0."""
        return np.zeros((self.size, 1)), self.delays, self.delays

    def _public(self) -> dict[str, Any]:
        return {**super()._public(), "laws": self._laws}


class Blocking(Resting):
    r"""Arms that pay a reward, and are then blocked for a delay.

    Played in round :math:`t`, arm :math:`i` pays :math:`\mu_i` and is free again in round :math:`t + d_i`.
    Rounds count from 1, and any round may stay idle. `Problem` lists the containers that may hold the values.

    Parameters
    ----------
    rewards : number for each arm
        What a play earns. It may be negative.
    delays : int, or int or dict for each arm
        In rounds, from 1. One number is every arm's delay. A dict `{delay: probability}` is a random delay,
        which is drawn at each play and seen only when it ends.
    constraint : constraint, optional
        Which sets of arms a round may play, such as a `Knapsack`. Give this or `k`, not both.
    k : int, default 1
        The most arms that a round may play.
    names : list of str, optional
        The arms' names. The default is the containers' keys, or else "a0", "a1", ...
    about : dict, optional
        Free-form notes, which are saved with the problem.
    history : dict, optional
        For some arms, by name or position, the rounds 0, −1, ... in which they were played before the plan.
    quotas : list of Quota, optional
        Limits on the plays over several rounds.
    factors : dict, optional
        For some arms, a list of numbers of at least 0. The reward in round t is multiplied by the t-th
        entry, and a short list repeats.

    Attributes
    ----------
    rewards, delays : ndarray
        By position. For a random delay, `delays` holds the longest value.

    Notes
    -----
    A history, quotas and factors need fixed delays. Factors need a horizon, and a cycle ignores the history.

    References
    ----------
    Basu, Sen, Sanghavi and Shakkottai (2019); for random delays, Atsidakou et al. (2021).

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking(rewards=[0.5, 1, 1], delays=[2, 4, 4])
    >>> planning.plan(problem).value
    0.75
    >>> planning.Blocking([3, 8], [2, {2: 0.25, 5: 0.75}], k=2)
    <2 blocking arms with random delays, at most 2 per round>
    """

    kind = "blocking"
    rewards: Floats

    def __init__(
        self,
        rewards: PerArm,
        delays: PerArm,
        constraint: Constraint | None = None,
        *,
        k: int | None = None,
        names: Iterable[str] | None = None,
        about: Mapping[str, Any] | None = None,
        history: Plays | History | None = None,
        quotas: Quotas | None = None,
        factors: FactorLists | None = None,
    ) -> None:
        given = column(rewards, "rewards", ("reward", "weight"))
        given_delays = delay_column(delays, len(given.values))
        alignment = self._set_arms(given, names, about, given_delays, constraint)
        rewards = alignment.take(given)
        if not _is_valid_array(rewards, dimensions=1):
            rewards = [
                self._checked_amount(reward, arm, "the reward")
                for arm, reward in enumerate(_as_python(rewards))
            ]
            self._set(_exact=exact_among(rewards))
        self._set(rewards=np.array(rewards, np.float64))
        self._set_delays(alignment.take(given_delays))
        self._set_constraint(alignment, constraint, k)
        self._set_history_and_quotas(history, quotas)
        self._set_factors(factors)

    def _arms(self) -> tuple[Floats, Ints, Ints]:
        return self.rewards.reshape(-1, 1), self.delays, self.delays


class Welfare(Resting):
    r"""Blocking arms whose rounds earn a monotone submodular function of the set played.

    Round :math:`t` earns :math:`f(A_t)`, and each arm :math:`i \in A_t` is free again in round
    :math:`t + d_i`.

    Parameters
    ----------
    function : set function
        A `Coverage`, `FacilityLocation`, `BudgetAdditive`, `WeightedRank` or `CustomFunction`.
    delays : int, or int or dict for each arm
        As for `Blocking`.
    constraint, k : optional
        As for `Blocking`, but without either a round may play any number of arms.
    names, about, history, quotas : optional
        As for `Blocking`.
    factors : None
        A welfare problem takes none.

    Attributes
    ----------
    delays : ndarray
        Each arm's delay, or the longest value of a random one.

    References
    ----------
    Papadigenopoulos and Caramanis (2021).

    Examples
    --------
    >>> import planning
    >>> reach = planning.Coverage({"radio": ["young", "old"], "web": ["young"], "press": ["old"]})
    >>> planning.plan(planning.Welfare(reach, delays=2)).value
    2.0
    """

    kind = "welfare"
    function: SetFunction

    def __init__(
        self,
        function: SetFunction,
        delays: PerArm,
        constraint: Constraint | None = None,
        *,
        k: int | None = None,
        names: Iterable[str] | None = None,
        about: Mapping[str, Any] | None = None,
        history: Plays | History | None = None,
        quotas: Quotas | None = None,
        factors: FactorLists | None = None,
    ) -> None:
        if not isinstance(function, SetFunction):
            raise InputError("the function is not a SetFunction; wrap a Python function in CustomFunction")
        given_delays = delay_column(delays, function.size)
        function_arms = ArmValues("arms", range(function.size), function._keys)
        alignment = self._set_arms(function_arms, names, about, given_delays, constraint)
        function = function._aligned_to(alignment)
        function.validate(self.names)
        self._set(function=function)
        self._set_delays(alignment.take(given_delays))
        self._set_constraint(alignment, constraint, k, default=self.size)
        self._set_history_and_quotas(history, quotas)
        self._set_factors(factors)


class Recharging(Problem):
    r"""Arms whose payoff depends on the time since their last play.

    Arm :math:`i` is never blocked, and pays :math:`p_i(\tau)` if it was last played :math:`\tau` rounds ago.

    Parameters
    ----------
    payoffs : list of numbers for each arm
        The payoffs after 1, 2, ... rounds. The last entry holds from then on. They need not rise.
    constraint, k : optional
        As for `Blocking`. The default is one arm per round.
    start : {"rested", "just_played"}, default "rested"
        Whether every arm has fully recovered by round 1, or was played in round 0. The history overrides
        this for the arms that it names.
    names, about, history, quotas, factors : optional
        As for `Blocking`.

    Attributes
    ----------
    payoffs : ndarray
        A row for each arm, in which a shorter list is padded with its last entry.
    lengths : ndarray
        The lists' own lengths.

    References
    ----------
    Papadigenopoulos, Caramanis and Shakkottai (2022).

    Examples
    --------
    >>> import planning
    >>> problem = planning.Recharging({"sale": [1, 4, 5], "banner": [2]})
    >>> problem.payoffs.tolist()
    [[1.0, 4.0, 5.0], [2.0, 2.0, 2.0]]
    >>> planning.plan(problem, horizon=4).schedule
    [['sale'], ['banner'], ['banner'], ['sale']]
    """

    kind = "recharging"
    blocks = False
    payoffs: Floats
    lengths: Ints
    start: str

    def __init__(
        self,
        payoffs: PerArm,
        constraint: Constraint | None = None,
        *,
        k: int | None = None,
        start: Literal["rested", "just_played"] | str = "rested",
        names: Iterable[str] | None = None,
        about: Mapping[str, Any] | None = None,
        history: Plays | History | None = None,
        quotas: Quotas | None = None,
        factors: FactorLists | None = None,
    ) -> None:
        given = payoff_lists(payoffs)
        alignment = self._set_arms(given, names, about, constraint)
        payoffs = alignment.take(given)
        starts_rested(start)  # This raises InputError for an unknown start.
        lengths = self._lengths(payoffs)
        width = int(lengths.max())
        if self.size * width > MAX_CELLS:
            raise InputError(
                f"{self.size:,} arms × {width:,} delays is over the limit of {MAX_CELLS:,}; shorten the lists"
            )
        if _is_valid_array(payoffs, dimensions=2):
            table = np.array(payoffs, np.float64, order="C")
        else:
            table, exact = self._padded_table(payoffs, width)
            self._set(_exact=exact)
        self._set(payoffs=table, lengths=lengths, start=start)
        self._set_constraint(alignment, constraint, k)
        self._set_history_and_quotas(history, quotas)
        self._set_factors(factors)

    def _padded_table(self, payoffs: Any, width: int) -> tuple[Floats, dict[tuple[int, ...], Exact]]:
        """Validate each payoff, and pad each list with its last entry. Also return the exact fractions."""
        table = np.empty((self.size, width))
        exact: dict[tuple[int, ...], Exact] = {}
        for arm, row in enumerate(_as_python(payoffs)):
            row = _as_python(row)
            padding = width - len(row)
            if not all(type(p) is float and abs(p) <= MAX_REWARD for p in row):
                row = [self._checked_amount(p, arm, f"payoff {t}") for t, p in enumerate(row, 1)]
                if Exact in map(type, row):
                    exact |= exact_among(row + [row[-1]] * padding, arm)
            table[arm] = list(row) + [row[-1]] * padding
        return table, exact

    def _lengths(self, payoffs: Any) -> Ints:
        """The length of each arm's list of payoffs. Raises InputError if one is empty, or is no list."""
        if isinstance(payoffs, np.ndarray) and payoffs.ndim == 2 and payoffs.shape[1]:
            return np.full(self.size, payoffs.shape[1])
        for arm, row in enumerate(payoffs):
            if isinstance(row, str | Mapping) or not hasattr(row, "__len__") or len(row) == 0:
                raise InputError(f"{self._arm_label(arm)}: the payoffs are {row!r}; give a list of numbers")
        return np.array([len(row) for row in payoffs], np.int64)

    @property
    def notes(self) -> tuple[str, ...]:
        falling = np.flatnonzero(np.any(self.payoffs[:, 1:] < self.payoffs[:, :-1], axis=1))
        if not len(falling) or self.quotas or self._history or self._factors:
            return super().notes
        others = f" and {len(falling) - 1:,} more" if len(falling) > 1 else ""
        return (
            *super().notes,
            f"payoffs do not always rise ({self._arm_label(falling[0])}{others}), so the guarantees of "
            "interleave, ladder and periodic lapse; the bound and the gap still hold",
        )

    def _arms(self) -> tuple[Floats, Ints, Ints]:
        """An arm's `max_age` is the rest after which its payoff stays the same, not the length of its list.

        Merging the ages that pay the same shrinks every state space.
        """
        payoffs = with_fractions(self, self.payoffs)
        differs = payoffs != payoffs[:, -1:]
        last_differing_age = differs.shape[1] - differs[:, ::-1].argmax(axis=1)
        max_age = np.where(differs.any(axis=1), last_differing_age + 1, 1)
        return self.payoffs, np.ones(self.size, np.int64), max_age


def checked_problem(problem: object) -> Problem:
    """Return the argument. Raises InputError if it is not a problem."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"a {type(problem).__name__} is not a problem; build one, or use planning.read(file)"
        )
    return problem


def instance_of(problem: Problem) -> Instance:
    """The problem in the form that solvers use, with the arms in the user's order. It is cached."""
    return checked_problem(problem)._instance


def stated_payoffs(problem: Problem) -> NDArray[Any]:
    """The instance's `payoffs` with fractions such as 1/3 restored. `fields.decimal` reads each exactly."""
    payoffs = problem.rewards if isinstance(problem, Blocking) else instance_of(problem).payoffs
    return with_fractions(problem, payoffs).reshape(problem.size, -1)


def problem_for_horizon(problem: Problem, horizon: int | None) -> Problem:
    """The problem to plan over this horizon, or as a cycle if the horizon is None.

    Over a horizon, quotas that are given by days list their rounds far enough. A cycle drops the history.
    Raises InputError if the problem does not fit.
    """
    if horizon and (dates := dates_of(problem)):
        dates.day(horizon + 1)  # This raises InputError if the horizon runs past the year 9999.
        last_day = problem._last_factor_day
        if last_day and dates.day(horizon) > last_day:
            raise InputError(
                f"the factors end on {last_day}, so {max(dates.first, last_day + datetime.timedelta(1))} has "
                "none; add columns up to the end of the plan, or shorten the horizon"
            )
        if 2 * horizon > problem._laid_out and any(quota.days for quota in problem.quotas):
            problem = copy.copy(problem)
            problem._set(_laid_out=min(2 * horizon, MAX_HORIZON))
            problem._set_dates(dates)
    instance = instance_of(problem)
    # `for_horizon` returns another instance only to drop a cycle's history.
    if instance.for_horizon(horizon) is instance:
        return problem
    return problem.replace(history=History())


def alignment_of(problem: Problem) -> ArmAlignment:
    """What puts a user's container in the order of the problem's arms."""
    return problem._alignment()


def dates_of(problem: Problem) -> Dates | None:
    return checked_problem(problem)._dates


def closed_rounds(problem: Problem, arm: int, last: int) -> list[int]:
    """The rounds up to `last` in which a quota allows the arm no play."""
    _, quota_positions = instance_of(problem).quotas.quotas_of_arms(np.array([arm]))
    closed: set[int] = set()
    for j in quota_positions:
        quota = problem.quotas[j]
        if quota.at_most == 0:
            rounds = range(1, last + 1) if quota.rounds is None else quota.rounds
            closed.update(t for t in rounds if t <= last)
    return sorted(closed)


def remarks(problem: Problem) -> tuple[str, ...]:
    """The notes for the user on how the problem's file was read."""
    return problem._remarks


def with_remarks(problem: Problem, *texts: str) -> Problem:
    """A copy of the problem with these notes on how its file was read."""
    other = copy.copy(problem)
    other._set(_remarks=tuple(map(with_python_names, texts)))
    return other


def with_last_factor_day(problem: Problem, day: datetime.date | None) -> Problem:
    """A copy of the problem that cannot be planned past this day, on which its factors end."""
    other = copy.copy(problem)
    other._set(_last_factor_day=day)
    return other


def _is_valid_array(values: Any, dimensions: int) -> bool:
    """Whether `values` is a numeric array whose entries are all in range, and lose nothing as floats."""
    if not isinstance(values, np.ndarray) or values.ndim != dimensions or values.dtype.kind not in "iuf":
        return False
    most = MAX_REWARD if values.dtype.kind == "f" else WHOLE_FLOATS - 1
    return float(values.min()) >= -most and float(values.max()) <= most


def _as_python(values: Any) -> Any:
    """An array as nested lists of Python numbers. Anything else stays as it is."""
    return values.tolist() if isinstance(values, np.ndarray) else values
