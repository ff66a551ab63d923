"""Conversions between the proof checker's exact forms and the solvers' problems, schedules and floats.

The checker writes an arm as a tuple of *steps* (age, rise): a play earns the rise of every step whose age the
arm has reached. A blocking arm is the single step (delay, reward). It writes a cycle as text, with k
characters for each round: a letter plays an arm ("a" is arm 0), and "-" plays none.
"""

from fractions import Fraction
from numbers import Rational
from typing import Any

from banditplan_base import tolerances
from planning.model.inputs.fields import decimal
from planning.model.problems import Blocking, Problem, Recharging
from planning.model.schedule import Schedule
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import LETTERS, Arms, Number, canonical_instance, payoffs_of

#: The search for the fraction behind a float tries denominators of up to this many digits.
_MAX_DENOMINATOR_DIGITS = 19


def simplest_fraction(number: Any) -> Fraction:
    """An exact number as it is; for a float, a simple fraction that differs from it only by rounding error.

    >>> simplest_fraction(0.1 + 0.2), simplest_fraction(1 / 3 + 1 / 7)
    (Fraction(3, 10), Fraction(10, 21))
    """
    if isinstance(number, Rational):
        return decimal(number)  # This gives a Fraction, and not a Decimal.
    exact = Fraction(float(number))
    for digits in range(_MAX_DENOMINATOR_DIGITS + 1):
        approximation = exact.limit_denominator(10**digits)
        if abs(approximation - exact) <= tolerances.FLOAT_AS_FRACTION * abs(exact):
            return approximation
    return exact


def _int_if_whole(number: Number) -> Number:
    return int(number) if number.denominator == 1 else Fraction(number)


def to_problem(kind: str, k: int, arms: Arms, payoff_count: int | None = None) -> Problem:
    """The problem with these arms, of which k may be played in a round.

    A recharging arm's list of payoffs has `payoff_count` entries. By default it ends at the arm's last step.
    """
    if kind == "blocking":
        rewards = [_int_if_whole(reward) for ((_, reward),) in arms]
        delays = [delay for ((delay, _),) in arms]
        return Blocking(rewards, delays, k=k)
    payoff_lists = []
    for arm in arms:
        length = max((age for age, _ in arm), default=1) if payoff_count is None else payoff_count
        payoff_lists.append([_int_if_whole(payoff) for payoff in payoffs_of(arm, length)])
    return Recharging(payoff_lists, k=k)


def to_user_problem(statement: Statement, arms: Arms) -> Problem:
    """The problem as a user is shown it, and as their scheduler or bound receives it.

    If the statement lists the rewards to try, every recharging arm has `max_delay` payoffs.
    """
    payoff_count = statement.max_delay if statement.rewards else None
    return to_problem(statement.kind, statement.k, arms, payoff_count)


def cycle_text(schedule: Schedule, k: int) -> str:
    """The schedule in the checker's form, such as "aba-" for the rounds {0, 1} and {0} with k = 2."""
    return "".join("".join(LETTERS[arm] for arm in played).ljust(k, "-") for played in schedule)


def from_canonical_cycle(cycle: str, arms: Arms) -> str:
    """Rewrite a cycle of `canonical_instance(arms)` so that its letters refer to `arms` as they are listed.

    The canonical instance drops the arms that pay nothing, and sorts the others.
    """
    kept = [j for j, arm in enumerate(arms) if canonical_instance((arm,))]
    kept.sort(key=lambda j: arms[j])
    return cycle.translate({ord(letter): LETTERS[j] for letter, j in zip(LETTERS, kept, strict=False)})
