"""What a method and a bound give on one case, in fractions; and the test of the mark `ordinal`."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from numbers import Rational
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from planning.engine.recipes import run_method
from planning.experiments.means import MANY_OUTCOMES, varies_between_runs
from planning.methods.bounding import BoundSpec, bound_of, refutes, user_bound_value
from planning.methods.planner import check_applies
from planning.methods.registry import UserScheduler, blaming_user_code, find_method
from planning.methods.request import Request
from planning.model.inputs.fields import decimal
from planning.proofs.trusted.statements.cases import layers_of, recorded_case
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import Arms, value
from planning.runtime.user_code import PATIENCE, RefutedError, UserCodeError
from reductions.proving.instances import as_given, best_cycle, cycle_text
from reductions.proving.jobs import seconds_left

#: The mark is tested on each case without ties, and on one in so many others, which is also run again.
_SAMPLED = 16
#: Cases of up to so many arms are few, and get every kind of rewards in the test.
_FEW_ARMS = 2
#: The runs in which a function that takes a seed may show that it is random.
_SEEDS = 4
#: The random cases on which a function may show that it minds how the arms are listed.
_SHUFFLES = 100
#: Ways to draw so many rewards for the test: any; near, and nearer; far, and further; small; large.
_REWARDS: tuple[Callable[["np.random.Generator", int], Any], ...] = (
    lambda rng, size: rng.random(size),
    lambda rng, size: 1 + 1e-4 * rng.random(size),
    lambda rng, size: 1 + 1e-13 * np.arange(size),
    lambda rng, size: 10 ** rng.uniform(-4, 4, size),
    lambda rng, size: 1e12 ** np.linspace(-1, 1, size),
    lambda rng, size: 1e-3 * rng.random(size),
    lambda rng, size: 1e3 * rng.random(size),
)


def simplest(number: Any) -> Fraction:
    """A fraction as it is; for a float, the fraction that it was rounded from.

    >>> simplest(0.1 + 0.2), simplest(1 / 3 + 1 / 7)
    (Fraction(3, 10), Fraction(10, 21))
    """
    if isinstance(number, Rational):
        return decimal(number)
    exact = Fraction(float(number))
    near = (exact.limit_denominator(10**digits) for digits in range(20))
    return next((own for own in near if abs(own - exact) <= tolerances.FLOAT_AS_FRACTION * abs(exact)), exact)


def _in_words(arms: Arms) -> str:
    return ", ".join(f"{float(reward):.12g}" for ((_, reward),) in arms)


class Subject(NamedTuple):
    """The method and the bound as they were given, so that a worker can load them; and the time limit."""

    method: Any
    bound: BoundSpec | None
    seconds: float | None


class Recorder:
    """Runs what the checker cannot work out by itself."""

    def __init__(self, statement: Statement, subject: Subject, deadline: float | None = None) -> None:
        self.statement, self.seconds, self.deadline = statement, subject.seconds, deadline
        self.method = find_method(subject.method) if subject.method and not statement.ruled else None
        self.bound = None if statement.bound == "lp" else subject.bound
        self._rng = np.random.default_rng(0)

    def _task(self, arms: Arms) -> Request:
        left = seconds_left(self.deadline) or self.seconds
        return Request.of(as_given(self.statement, arms), allowance=left and left + PATIENCE)

    def _cycles(self, task: Request) -> list[tuple[Fraction, str]]:
        """Everything that the method may play, with its chance."""
        method = self.method
        assert method
        check_applies(method, task)
        with blaming_user_code(method, task):
            found = (
                method.draws(task, MANY_OUTCOMES) if method.randomised else [(1.0, run_method(task, method))]
            )
            outcomes = [(simplest(chance), outcome) for chance, outcome in found or ()]
        if sum(chance for chance, _ in outcomes) != 1 or any(own.cut_at for _, own in outcomes):
            raise UserCodeError(
                f"the mean of {self.statement.method!r} cannot be found exactly; use `hunt`, or a "
                f"function that draws from rng among at most {MANY_OUTCOMES:,} outcomes",
                task.problem,
            )
        k = self.statement.k
        return [
            (chance, cycle_text(task.user_schedule(own.schedule), k))
            for chance, own in outcomes
            if own.schedule
        ]

    def earned(self, arms: Arms, task: Request | None = None) -> list[Fraction]:
        """The method's mean on each layer."""
        cycles, k = self._cycles(task or self._task(arms)), self.statement.k
        return [
            sum((chance * value(cycle, layer, k) for chance, cycle in cycles), Fraction())
            for _, layer in layers_of(self.statement, arms)
        ]

    def test_mark(self, arms: Arms, earned: list[Fraction], other: Arms) -> None:
        """`other` has rewards in the same order."""
        if self.earned(other) != earned:
            delays = ", ".join(str(delay) for ((delay, _),) in arms)
            raise UserCodeError(
                f"{self.statement.method!r} is marked ordinal, but with the delays {delays} it plays "
                f"differently for the rewards {_in_words(arms)} and for {_in_words(other)}, which are in the "
                "same order; drop the mark, and give --rewards",
                as_given(self.statement, other),
            )

    def _redrawn(self, arms: Arms, number: int) -> Iterator[Arms]:
        """Other rewards in the order of these, which are 1, 2, ..."""
        levels = int(max(reward for ((_, reward),) in arms))
        if len(arms) <= _FEW_ARMS or levels == len(arms) or number % _SAMPLED == 0:
            for draw in _REWARDS if len(arms) <= _FEW_ARMS else [_REWARDS[self._rng.integers(len(_REWARDS))]]:
                drawn = sorted(map(Fraction, draw(self._rng, levels)))
                yield tuple(((delay, drawn[int(level) - 1]),) for ((delay, level),) in arms)

    def minds_listing(self) -> bool:
        """Whether the method is seen to earn another amount when the arms are listed in another order."""
        for size in self._rng.integers(1, self.statement.arms + 1, _SHUFFLES).tolist():
            delays = self._rng.integers(1, self.statement.max_delay + 1, size).tolist()
            arms = tuple(((delay, size - j),) for j, delay in enumerate(delays))
            if self.earned(arms) != self.earned(tuple(arms[j] for j in self._rng.permutation(size))):
                return True
        return False

    def _method_words(self, arms: Arms, task: Request, number: int) -> list[Fraction]:
        method, earned = self.method, self.earned(arms, task)
        assert method
        seeded = isinstance(method.run, UserScheduler) and method.run.signature.seeded
        if (seeded or number % _SAMPLED == 0) and varies_between_runs(task, method, _SEEDS if seeded else 2):
            message = f"{self.statement.method!r} is random; let it take rng, so that its draws can be listed"
            raise UserCodeError(message, task.problem)
        for other in () if self.statement.rewards else self._redrawn(arms, number):
            self.test_mark(arms, earned, other)
        return earned

    def record(self, arms: Arms, number: int) -> str:
        """What the checker cannot work out about a case, which has this number in its part."""
        statement, words = self.statement, list[Any]()
        task = self._task(arms) if self.method or self.bound else None
        if not statement.method:
            words.append(best_cycle(statement, self.deadline, arms))
        elif task and self.method:
            words += self._method_words(arms, task, number)
        if task and self.bound:
            own = ":" in str(statement.bound)
            given = user_bound_value(task, self.bound) if own else bound_of(task, str(self.bound)).value
            words.append(bound := simplest(given))
            earned = recorded_case(statement, arms, " ".join(map(str, words))).total
            if earned > bound if isinstance(given, Rational) else refutes(float(earned), float(bound)):
                message = (
                    f"the bound {statement.bound!r} is false: it is {bound}, where {earned} can be earned"
                )
                raise RefutedError(message, task.problem)
        return " ".join(map(str, words))
