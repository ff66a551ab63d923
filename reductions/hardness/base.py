"""The base class of the reductions from hard problems to planning problems.

A reduction turns an instance of another problem, its *source*, into a planning problem with a horizon and a
*threshold*. The source's answer is yes exactly when the optimum at that horizon reaches the threshold. A
subclass builds the planning problem, and translates between the source's solutions and schedules.

Several reductions give every arm a delay equal to the horizon. No arm is then played twice in a *block* of
`horizon` consecutive rounds, so each block of a longer schedule is a solution of the source.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.engine.recipes import DECIDE
from planning.methods.planner import DEFAULT_TIME_LIMIT, plan, to_result
from planning.methods.request import Request
from planning.model.evaluate import Rounds, as_schedule, evaluate
from planning.model.problems import Problem
from planning.model.result import Result
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock, Progress

#: The type of a solution of the source.
S = TypeVar("S")
Verdict = Literal["yes", "no", "undecided"]


@dataclass(frozen=True)
class Answer(Generic[S]):
    """A source problem's answer. `verdict` says whether the threshold can be reached.

    `score` is what `solution` achieves in the source's terms, and `optimal` that none achieves more.
    """

    verdict: Verdict
    solution: S
    score: float
    optimal: bool
    result: Result


class Reduction(ABC, Generic[S]):
    """A source problem as a planning problem, with a way there and a way back.

    The source's answer is yes exactly when the optimum at `horizon` (None: the long run) reaches `threshold`.
    """

    # The name under which `problem.about` and the registry know the reduction.
    name: ClassVar[str]
    # The exact planning method that `solve` uses.
    method: ClassVar[str] = "exact"
    #: The source's data, which `problem.about` also holds.
    source: dict[str, Any]
    #: The planning problem.
    problem: Problem
    #: The number of rounds to plan, or None for the long run.
    horizon: int | None
    #: The value that the optimum reaches exactly when the answer is yes.
    threshold: float
    #: The question that a yes answers, in the source's terms.
    question: str
    #: Remarks on what the answer does and does not say.
    notes: tuple[str, ...] = ()

    def _set_problem(self, problem: Problem) -> None:
        """Store the problem, with all that is needed to rebuild the reduction from a file in its `about`.

        A subclass calls this last in its constructor, once it has set the other attributes.
        """
        facts = {"horizon": self.horizon, "threshold": self.threshold, "question": self.question}
        self.problem = problem.replace(about={"reduction": self.name, **facts, "source": self.source})

    @classmethod
    def rebuild(cls, source: dict[str, Any], problem: Problem) -> Self:
        """The reduction whose `source` this is. A subclass may read what `source` omits from `problem`."""
        # By default, `source` holds the constructor's arguments, which differ from class to class.
        constructor: Callable[..., Self] = cls
        return constructor(**source)

    def noting(self, **facts: Any) -> Self:
        """A copy whose instance holds further notes, such as a planted optimum."""
        other = copy.copy(self)
        other.problem = self.problem.replace(about=self.problem.about | facts)
        return other

    @abstractmethod
    def to_schedule(self, solution: S) -> list[list[str]]:
        """Turn a solution of the source into a schedule that earns its score.

        Parameters
        ----------
        solution
            A solution, in the form that the class describes.

        Returns
        -------
        list of list of str
            The arms of each round, for `horizon` rounds, or as a cycle if that is None.
        """

    @abstractmethod
    def _read_solution(self, schedule: Schedule) -> S:
        """The solution of the source that a schedule stands for. The schedule is known to be feasible."""

    @abstractmethod
    def score(self, solution: S) -> float:
        """What a solution of the source achieves.

        Parameters
        ----------
        solution
            A solution, in the form that the class describes.

        Returns
        -------
        float
            Its score, which answers the question with yes if it reaches `threshold`.

        Raises
        ------
        InputError
            If it is not a solution.
        """

    @abstractmethod
    def describe(self, solution: S) -> dict[str, Any]:
        """Put a solution in the source's own terms, as `banditplan generate --solve` prints it.

        Parameters
        ----------
        solution
            A solution, in the form that the class describes.

        Returns
        -------
        dict
            Ready for JSON. Tasks, sets, pairs and agents are numbered from 1 here.
        """

    def from_schedule(self, schedule: Rounds) -> S:
        """Turn any feasible schedule into a solution of the source.

        Parameters
        ----------
        schedule : list of list
            The arms of each round, by name or position. It is read as a cycle if `horizon` is None.

        Returns
        -------
        solution
            It scores at least the mean reward of the schedule's blocks of `horizon` rounds. For a pinwheel it
            is a rota, or None if the schedule holds none.

        Raises
        ------
        InfeasibleError
            If the schedule breaks the rules of `problem`.
        """
        rounds = as_schedule(self.problem, schedule)
        evaluate(self.problem, rounds, cyclic=self.horizon is None)  # This raises an error if infeasible.
        return self._read_solution(rounds)

    def answer(self, result: Result) -> Answer[S]:
        """What a plan of your own says about the source.

        Parameters
        ----------
        result : Result
            A plan for `problem`. It cannot give a no if it is for another horizon, or is `conditional`.

        Returns
        -------
        Answer
            As from :meth:`solve`.
        """
        if result.rounds is None or result.problem.replace(about=self.problem.about) != self.problem:
            raise InputError("the result is not a schedule for this reduction; plan its own `problem`")
        if result.horizon and not self.horizon:
            raise InputError("this reduction is answered by a cycle; plan it without a horizon")
        rounds = result.rounds
        if self.horizon and not result.horizon:  # A cycle is repeated until it holds a whole block.
            rounds = rounds.repeated(max(len(rounds), self.horizon))
        solution = self.from_schedule(rounds)
        score = self.score(solution)

        # A conditional bound holds only under constraints that the user added, so it rules out nothing here.
        bound_applies = result.horizon == self.horizon and not result.conditional
        verdict: Verdict
        if score >= self.threshold * (1 - tolerances.THRESHOLD_REACHED):
            verdict = "yes"
        elif bound_applies and result.bound < self.threshold * (1 - tolerances.THRESHOLD_RULED_OUT):
            verdict = "no"
        else:
            verdict = "undecided"
        optimal = bound_applies and result.status == "optimal"
        return Answer(verdict, solution, score, optimal, result)

    def solve(self, time_limit: float | None = None, progress: Progress | None = None) -> Answer[S]:
        """Solve the planning problem, and map its schedule back to the source.

        Parameters
        ----------
        time_limit : float, optional
            In seconds; 240 by default. If time or memory runs out, the verdict may be "undecided".
        progress : callable, optional
            Is called with a line of text as the work goes on.

        Returns
        -------
        Answer
            `verdict` is "yes", "no" or "undecided". `solution` is the best that was found, `score` is what it
            achieves, and `optimal` says that none achieves more. `result` is the plan behind it.
        """
        return self.answer(
            plan(self.problem, self.horizon, self.method, time_limit=time_limit, progress=progress)
        )

    def _decide_threshold(self, time_limit: float | None, progress: Progress | None) -> Answer[S]:
        """Like `solve`, for a long-run problem whose threshold is also an upper bound on its optimum.

        The search asks only whether some cycle reaches the threshold, so it can say no without finding the
        optimum. Every solution of the source scores the threshold or 0, so a no is also optimal.
        """
        clock = Clock(DEFAULT_TIME_LIMIT if time_limit is None else time_limit, progress)
        task = Request.of(self.problem, clock=clock, goal=self.threshold)
        with clock.running():
            outcome = DECIDE.run(task)
            answer = self.answer(to_result(task, DECIDE, outcome))
        return replace(answer, verdict="no", optimal=True) if outcome.ruled_out else answer

    def _best_block(self, schedule: Schedule) -> list[tuple[int, ...]]:
        """Cut the schedule into blocks of `horizon` rounds, and return the block that earns most."""
        length = self.horizon
        assert length is not None
        starts = range(0, len(schedule), length)
        blocks = (schedule.window(start, min(start + length, len(schedule))) for start in starts)
        return list(max(blocks, key=partial(evaluate, self.problem)))

    def _padded_schedule(self, rounds: Sequence[Iterable[int]]) -> list[list[str]]:
        """These rounds with their arms by name, followed by idle rounds up to the horizon if there is one."""
        idle_rounds = [] if self.horizon is None else [() for _ in range(len(rounds), self.horizon)]
        return Schedule.of([*rounds, *idle_rounds]).named(self.problem.names)
