"""Validates the arguments of `prove`, and turns them into the `Statement` whose ratio is to be found.

A statement covers either all rewards or a finite list of them. All rewards are possible only if its bound,
if any, is the LP, and its method, if any, is *ordinal*: a scheduler of blocking arms that sees only the order
of the rewards.
"""

from collections.abc import Iterable
from fractions import Fraction
from itertools import islice
from typing import Any

from banditplan_base.checks import check_digits, whole_number
from banditplan_base.errors import InputError
from planning.methods.bounding import BoundSpec, check_bound
from planning.methods.ilp import ILP
from planning.methods.registry import METHODS, find_method
from planning.methods.user_methods import user_code_of
from planning.methods.user_policies import is_stepper
from planning.model.inputs.fields import decimal
from planning.model.inputs.names import look_up, printable
from planning.model.limits import MAX_REWARD
from planning.model.solver_protocol import Method
from planning.proofs.case_counts import count_cases, limit_passed, practical_arms
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import LETTERS
from planning.runtime.user_code import name_of
from planning.schedulers.ladder.method import LADDER
from reductions.proving.conversions import simplest_fraction
from reductions.proving.records import Recorder, Subject

#: The statement's ratio before any case has been seen. It is above every true ratio.
_INITIAL_RATIO = Fraction(2)
#: A listed reward may be at most this many times the rewards' greatest common divisor. With finer rewards,
#: the solvers' floats could not tell the best cycle from the second best.
_MAX_REWARD_MULTIPLE = 10**7
#: A listed reward other than 0 is at least this, as the solvers' floats lose their digits not far below it.
_LEAST_REWARD = 1e-300
#: The most rewards in a list. Far fewer already make too many cases for two arms.
_MAX_LISTED_REWARDS = 10_000
#: A user's ordinal scheduler is run on every order of the arms if that makes at most this many cases.
_FEW_RUNS = 3000


def _user_function_name(function: Any) -> str:
    """A name such as "module:function". The colon tells the checker that it is not a built-in."""
    name = printable(getattr(function, "name", None) or name_of(function))
    if ":" in name:
        return name
    return f"{getattr(function, '__module__', 'custom')}:{name}"


def _method_name(method: Method, as_given: Any) -> str:
    is_built_in = method is METHODS.get(method.name)
    return method.name if is_built_in else _user_function_name(as_given)


def _bound_name(bound: BoundSpec) -> str:
    is_user_function = check_bound(bound)  # This also refuses an unknown name.
    return _user_function_name(bound) if is_user_function else str(bound)


def _parse_rewards(given: Iterable[Any] | str) -> tuple[Fraction, ...]:
    """The distinct rewards as sorted fractions, from a list or from text such as "1/3,0.5,1"."""
    entries = list(islice(given.split(",") if isinstance(given, str) else given, _MAX_LISTED_REWARDS + 1))
    if len(entries) > _MAX_LISTED_REWARDS:
        raise InputError(f"the list of rewards is over the limit of {_MAX_LISTED_REWARDS:,}; list fewer")
    rewards = set()
    for entry in entries:
        check_digits(entry, "a reward")
        try:
            rewards.add(simplest_fraction(entry) if isinstance(entry, float) else decimal(entry))
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"the rewards hold {entry!r}; list numbers such as 1,2,3 or 1/3,0.5,1") from None
    if not rewards or min(rewards) < 0 or not 0 < max(rewards) <= MAX_REWARD:
        raise InputError(
            f"the rewards must lie from 0 to {MAX_REWARD:g}, and not all be 0; list some such as 1,2,3"
        )
    if any(0 < reward < _LEAST_REWARD for reward in rewards):
        raise InputError(f"a reward is under the limit of {_LEAST_REWARD:g}; scale the rewards up")
    # The step is the greatest common divisor so far. It is tested as it shrinks, so that it stays short.
    step = greatest = max(rewards)
    for reward in rewards:
        step /= (reward / step).denominator
        if greatest > _MAX_REWARD_MULTIPLE * step:
            raise InputError(
                f"the rewards are too fine to tell their optima apart; make them multiples of one step, at "
                f"most {_MAX_REWARD_MULTIPLE:,} times it, and write a third as 1/3"
            )
    return tuple(sorted(rewards))


def _check_size(statement: Statement) -> None:
    """Raise InputError if the statement has too many cases, too many arms or too long a delay."""
    if excess := limit_passed(statement):
        arms = practical_arms(statement)
        fewer_arms = f"use at most {arms} arms, or " if arms else ""
        raise InputError(f"{excess}; {fewer_arms}lower max_delay (--max-delay), or try `hunt`")


def _check_provable_over_all_rewards(statement: Statement, method: Method | None) -> None:
    """Raise InputError if the statement's method or bound needs a list of rewards."""
    advice = "cannot be proved over all rewards; list them, such as rewards=[1, 2, 3] (--rewards 1,2,3)"
    if method:
        user_function = user_code_of(method)
        # The built-in schedulers that the checker follows by itself are all ordinal.
        is_ordinal = statement.has_built_in_scheduler or getattr(user_function, "ordinal", False)
        if not is_ordinal or statement.kind != "blocking":
            if user_function and not is_ordinal:
                advice += ", or if it sees only their order, set ordinal = True on it"
            raise InputError(f"{statement.method!r} on {statement.kind} arms {advice}")
    if statement.bound not in (None, "lp"):
        raise InputError(f"the bound {statement.bound!r} {advice}")


def _needs_every_arm_order(statement: Statement, subject: Subject) -> bool:
    """Whether the cases should list the same arms in every order, which a user's function may tell apart.

    Over all rewards that takes many more runs. So a large statement is only about arms that are listed by
    falling reward, unless a random test shows that the order matters.
    """
    if not statement.has_user_function:
        return False
    if statement.rewards:
        return True
    _check_size(statement)  # A hopeless size is refused before the test runs the user's function.
    if count_cases(statement._replace(any_order=True)).cases <= _FEW_RUNS:
        return True
    return Recorder(statement, subject).depends_on_arm_order()


def initial_statement(
    subject: Subject, kind: str, k: int, arms: int, max_delay: int, rewards: Any
) -> Statement:
    """The statement that these arguments of `prove` ask for, with a placeholder for its ratio."""
    method = find_method(subject.method) if subject.method else None
    if method is ILP:
        raise InputError("the method 'ilp' needs a horizon, which statements lack; use 'exact'")
    if method and is_stepper(user_code_of(method)):
        raise InputError(
            f"{method.name!r} has step() and reset(), so it can only be simulated, which proves nothing; "
            "write it as a function of (problem, state), or use `hunt`"
        )
    statement = Statement(
        ratio=_INITIAL_RATIO,
        attained=True,
        method=_method_name(method, subject.method) if method else None,
        bound=_bound_name(subject.bound) if subject.bound else None,
        kind=look_up({name: name for name in ("blocking", "recharging")}, kind, "kind"),
        k=whole_number(k, "k", most=len(LETTERS)),  # A proof has at most one arm for each letter.
        arms=whole_number(arms, "the number of arms"),
        max_delay=whole_number(max_delay, "the longest delay"),
        rewards=None if rewards is None else _parse_rewards(rewards),
        any_order=False,
    )
    if method is LADDER and statement.k > 1:
        raise InputError(
            "for k above 1, 'ladder' draws its cycles with irrational chances, so its mean is no fraction; "
            "use `ratios` or `hunt`"
        )
    if rewards is None:
        _check_provable_over_all_rewards(statement, method)
    statement = statement._replace(any_order=_needs_every_arm_order(statement, subject))
    _check_size(statement)
    return statement
