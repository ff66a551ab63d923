"""Between the checker's arms and cycles, and the solvers' problems and schedules."""

from fractions import Fraction
from functools import lru_cache

from planning.engine.recipes import EXACT, run_method
from planning.exact.states.optimum import graph_optimum
from planning.methods.planner import to_result
from planning.methods.request import Request
from planning.model.problems import Blocking, Problem, Recharging
from planning.model.schedule import Schedule
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    LETTERS,
    Arms,
    Number,
    canonical_instance,
    instance_key,
    payoffs_of,
)
from planning.runtime.clock import Clock
from reductions.proving.jobs import StoppedError, seconds_left

#: A graph that takes no more work than this is solved at once, without the engine's other steps.
_SMALL_WORK = 0.05
#: The seconds for one optimum, past which the checker could not follow its proof either.
_OPTIMUM_SECONDS = 240.0


def _plain(number: Number) -> Number:
    return int(number) if number.denominator == 1 else Fraction(number)


def problem_of(kind: str, k: int, arms: Arms, width: int = 0) -> Problem:
    """Each list of payoffs ends at its last rise, or has `width` entries."""
    if kind == "blocking":
        return Blocking([_plain(reward) for ((_, reward),) in arms], [delay for ((delay, _),) in arms], k=k)
    curves = (payoffs_of(arm, width or max(dict(arm), default=1)) for arm in arms)
    return Recharging([list(map(_plain, curve)) for curve in curves], k=k)


def as_given(statement: Statement, arms: Arms) -> Problem:
    """The instance that a user is shown, and that their function gets."""
    return problem_of(statement.kind, statement.k, arms, statement.max_delay if statement.rewards else 0)


def cycle_text(schedule: Schedule, k: int) -> str:
    return "".join("".join(LETTERS[arm] for arm in played).ljust(k, "-") for played in schedule)


@lru_cache(1 << 16)
def _solved(kind: str, k: int, arms: Arms, deadline: float | None) -> str:
    clock = Clock(min(seconds_left(deadline) or _OPTIMUM_SECONDS, _OPTIMUM_SECONDS))
    task = Request.of(problem_of(kind, k, arms), None, 0, clock)
    if (found := graph_optimum(task, _SMALL_WORK)) and found.schedule and not clock.expired:
        return cycle_text(task.user_schedule(found.schedule), k)
    with clock.running():
        result = to_result(task, EXACT, run_method(task, EXACT))
    if result.interrupted:
        raise KeyboardInterrupt
    seconds_left(deadline)
    if result.status != "optimal" or not result.rounds:
        raise StoppedError(f"the optimum of {instance_key(arms)} (age:reward) is out of reach")
    return cycle_text(result.rounds, k)


def best_cycle(statement: Statement, deadline: float | None, arms: Arms) -> str:
    """An optimal cycle, on the solvers' word."""
    if not (paying := canonical_instance(arms)):
        return "-" * statement.k
    return relettered(_solved(statement.kind, statement.k, paying, deadline), arms)


def relettered(cycle: str, arms: Arms) -> str:
    """A cycle of these arms' essence, as one of the arms as they are listed."""
    places = sorted((j for j, arm in enumerate(arms) if canonical_instance((arm,))), key=arms.__getitem__)
    return cycle.translate({ord(letter): LETTERS[j] for letter, j in zip(LETTERS, places, strict=False)})
