"""The three problems: immutable, and validated when they are built."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.checks import starts_rested
from banditplan_base.errors import InputError
from planning.model.constraints import Constraint
from planning.model.delays import delay_column, read_delays
from planning.model.functions import SetFunction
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

    def _rest(self, delays: Iterable[Any]) -> None:
        longest, laws = read_delays(delays, self._place)
        check_count(len(longest), self.size, "delays")
        self._set(delays=longest, _laws=laws)

    def _arms(self) -> tuple[Floats, Ints, Ints]:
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
        rests = delay_column(delays, len(given.values))
        lineup = self._begin(given, names, about, rests, constraint)
        rewards = lineup.take(given)
        if not _all_fine(rewards, 1):
            rewards = [self._number(reward, arm, "the reward") for arm, reward in enumerate(_listed(rewards))]
            self._set(_exact=exact_among(rewards))
        self._set(rewards=np.array(rewards, np.float64))
        self._rest(lineup.take(rests))
        self._constrain(lineup, constraint, k)
        self._date(history, quotas)
        self._vary(factors)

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
        rests = delay_column(delays, function.size)
        lineup = self._begin(
            ArmValues("arms", range(function.size), function._keys), names, about, rests, constraint
        )
        function = function._among(lineup)
        function.validate(self.names)
        self._set(function=function)
        self._rest(lineup.take(rests))
        self._constrain(lineup, constraint, k, default=self.size)
        self._date(history, quotas)
        self._vary(factors)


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
        lineup = self._begin(given, names, about, constraint)
        payoffs = lineup.take(given)
        starts_rested(start)
        lengths = self._lengths(payoffs)
        width = int(lengths.max())
        if self.size * width > MAX_CELLS:
            raise InputError(
                f"{self.size:,} arms × {width:,} delays is over the limit of {MAX_CELLS:,}; shorten the lists"
            )
        if _all_fine(payoffs, 2):
            table = np.array(payoffs, np.float64, order="C")
        else:
            table, exact = np.empty((self.size, width)), dict[tuple[int, ...], Exact]()
            for arm, row in enumerate(_listed(payoffs)):
                if not all(type(p) is float and abs(p) <= MAX_REWARD for p in row):
                    row = [self._number(p, arm, f"payoff {t}") for t, p in enumerate(row, 1)]
                    if Exact in map(type, row):
                        exact |= exact_among(row + row[-1:] * (width - len(row)), arm)
                table[arm] = list(row) + [row[-1]] * (width - len(row))
            self._set(_exact=exact)
        self._set(payoffs=table, lengths=lengths, start=start)
        self._constrain(lineup, constraint, k)
        self._date(history, quotas)
        self._vary(factors)

    def _lengths(self, payoffs: Any) -> Ints:
        if isinstance(payoffs, np.ndarray) and payoffs.ndim == 2 and payoffs.shape[1]:
            return np.full(self.size, payoffs.shape[1])
        for arm, row in enumerate(payoffs):
            if isinstance(row, str | Mapping) or not hasattr(row, "__len__") or len(row) == 0:
                raise InputError(f"{self._place(arm)}: the payoffs are {row!r}; give a list of numbers")
        return np.array([len(row) for row in payoffs], np.int64)

    @property
    def notes(self) -> tuple[str, ...]:
        falling = np.flatnonzero(np.any(self.payoffs[:, 1:] < self.payoffs[:, :-1], axis=1))
        if not len(falling) or self.quotas or self._history or self._factors:
            return super().notes
        others = f" and {len(falling) - 1:,} more" if len(falling) > 1 else ""
        return (
            *super().notes,
            f"payoffs do not always rise ({self._place(falling[0])}{others}), so the guarantees of "
            "interleave and periodic lapse; the bound and the gap still hold",
        )

    def _arms(self) -> tuple[Floats, Ints, Ints]:
        """Ages beyond the last change of payoff are alike, and merging them shrinks every state space."""
        payoffs = with_fractions(self, self.payoffs)
        changes = payoffs != payoffs[:, -1:]
        caps = np.where(changes.any(axis=1), changes.shape[1] + 1 - changes[:, ::-1].argmax(axis=1), 1)
        return self.payoffs, np.ones(self.size, np.int64), caps


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"a {type(problem).__name__} is not a problem; build one, or use planning.read(file)"
        )
    return problem


def instance_of(problem: Problem) -> Instance:
    """The problem's instance, with the arms as they were listed. It is made once."""
    return checked_problem(problem)._instance


def stated_payoffs(problem: Problem) -> NDArray[Any]:
    """Its instance's `payoffs`, in which `fields.decimal` finds the exact numbers."""
    own = problem.rewards if isinstance(problem, Blocking) else instance_of(problem).payoffs
    return with_fractions(problem, own).reshape(problem.size, -1)


def problem_for_horizon(problem: Problem, horizon: int | None) -> Problem:
    """The problem as a horizon, or else a cycle, sees it."""
    if horizon and (dates := dates_of(problem)):
        dates.day(horizon + 1)  # Refused if no calendar goes that far.
        if 2 * horizon > problem._laid_out and any(own.days for own in problem.quotas):
            problem = copy.copy(problem)
            problem._set(_laid_out=min(2 * horizon, MAX_HORIZON))
            problem._move(dates)
    return (
        problem
        if instance_of(problem).for_horizon(horizon) is instance_of(problem)
        else problem.replace(history=History())
    )


def dates_of(problem: Problem) -> Dates | None:
    return checked_problem(problem)._dates


def closed_rounds(problem: Problem, arm: int, last: int) -> list[int]:
    """The rounds up to `last` in which a quota allows the arm no play."""
    closed = (problem.quotas[j] for j in instance_of(problem).quotas.of_arms(np.array([arm]))[1])
    rounds = (range(1, last + 1) if q.rounds is None else q.rounds for q in closed if q.at_most == 0)
    return sorted({t for own in rounds for t in own if t <= last})


def remarks(problem: Problem) -> tuple[str, ...]:
    """How its file was read, where that needs saying."""
    return problem._remarks


def with_remarks(problem: Problem, *said: str) -> Problem:
    other = copy.copy(problem)
    other._set(_remarks=said)
    return other


def _all_fine(values: Any, dimensions: int) -> bool:
    """Whether `values` is an array that needs no check of single entries."""
    if not isinstance(values, np.ndarray) or values.ndim != dimensions or values.dtype.kind not in "iuf":
        return False
    most = MAX_REWARD if values.dtype.kind == "f" else WHOLE_FLOATS - 1
    return float(values.min()) >= -most and float(values.max()) <= most


def _listed(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) else values
