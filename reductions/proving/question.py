"""From what a user asks to the statement that is sought, unless its size is hopeless."""

import itertools
import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.methods.bounding import check_bound
from planning.methods.ilp import ILP
from planning.methods.registry import METHODS, UserScheduler, find_method
from planning.model.inputs.fields import decimal
from planning.model.inputs.names import look_up, printable
from planning.model.limits import MAX_REWARD
from planning.model.solver_protocol import Method
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import LETTERS
from planning.runtime.user_code import name_of
from reductions.proving.records import Recorder, Subject, simplest

#: A ratio that the first case beats.
_NO_RECORD = Fraction(2)
#: Past this, the fractions of a single case are slow.
_LONGEST_DELAY = 1000
#: Past so many cases, a proof would take days or be too large to read back. Sequences of delays are nearly
#: all pruned if one arm is played per round, and few are otherwise.
_MOST_VERTICES, _MOST_PRUNED, _MOST_SEQUENCES, _MOST_RUNS = 10**8, 10**13, 10**10, 3 * 10**7
#: The solvers' floats tell apart the cycles of rewards that are whole numbers up to this.
_MOST_STEPS = 10**7
#: To count vertices, a slot is divided into so many parts.
_GRID = 2520
#: A function that is marked ordinal is run on every listing of the arms if that makes so few cases.
_FEW_RUNS = 3000


def _own_name(given: Any) -> str:
    """It has a colon, so that it is never taken for a built-in."""
    name = printable(getattr(given, "name", None) or name_of(given))
    return name if ":" in name else f"{getattr(given, '__module__', 'custom')}:{name}"


def _rewards(given: Iterable[Any] | str) -> tuple[Fraction, ...]:
    found = set()
    for reward in given.split(",") if isinstance(given, str) else given:
        try:
            found.add(simplest(reward) if isinstance(reward, float) else decimal(reward))
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(
                f"the rewards hold {reward!r}; list numbers such as 1,2,3 or 1/3,0.5,1"
            ) from None
    if not found or min(found) < 0 or not 0 < max(found) <= MAX_REWARD:
        raise InputError(
            f"the rewards must lie from 0 to {MAX_REWARD:g}, and not all be 0; list some such as 1,2,3"
        )
    step = Fraction(
        math.gcd(*(own.numerator for own in found)), math.lcm(*(own.denominator for own in found))
    )
    if max(found) > _MOST_STEPS * step:
        raise InputError(
            f"the rewards are too fine to tell their optima apart; make them multiples of one step, at most "
            f"{_MOST_STEPS:,} times it, and write a third as 1/3"
        )
    return tuple(sorted(found))


def _lists(kinds: int, most: int, *, ordered: bool) -> int:
    return sum(kinds**size for size in range(1, most + 1)) if ordered else math.comb(kinds + most, most) - 1


def _weak_orders(size: int) -> int:
    return sum((-1) ** (m - j) * math.comb(m, j) * j**size for m in range(size + 1) for j in range(m + 1))


def _count_vertices(statement: Statement) -> int:
    """About. `ways[n, s]` counts the sets of n delays whose plays fill s parts of a grid."""
    longest, top = statement.max_delay, _GRID * statement.k
    ways, room = np.zeros((statement.arms + 1, top + 1)), (top - np.arange(top + 1)) / _GRID
    ways[0, 0] = 1
    for delay, count in itertools.product(range(1, longest + 1), range(statement.arms)):
        width = round(_GRID / delay)
        ways[count + 1, width:] += ways[count, : top + 1 - width]
    early = np.floor(1 / np.maximum(room, 1 / longest))
    others = (room < 1) * (1 + early * (longest - early) * (statement.kind == "recharging"))
    return int(ways[1:].sum() + (ways[:-1] @ others).sum())


def count_cases(statement: Statement) -> tuple[int, int]:
    """Before any pruning; and the most that there is hope for."""
    arms, longest, sizes = statement.arms, statement.max_delay, range(1, statement.arms + 1)
    if statement.listing == "vertices":
        return _count_vertices(statement), _MOST_VERTICES
    if statement.listing == "sequences":
        most = _MOST_PRUNED if statement.k == 1 else _MOST_SEQUENCES
        if statement.method != "greedy" and statement.k == 1 and longest >= arms:
            return arms, most  # Equal delays meet the guarantee, which settles all others.
        return _lists(longest, arms, ordered=statement.method != "interleaved-greedy"), most
    if not statement.rewards:
        orders = (_weak_orders(size) if statement.any_order else 2 ** (size - 1) for size in sizes)
        return sum(own * longest**size for size, own in zip(sizes, orders, strict=True)), _MOST_RUNS
    values = len(statement.rewards)
    kinds = values * longest if statement.kind == "blocking" else math.comb(values + longest - 1, longest)
    return _lists(kinds, arms, ordered=statement.any_order), _MOST_RUNS


def _check_hope(statement: Statement) -> None:
    """A size past the limits is counted at the limits."""
    counted = statement._replace(
        arms=min(statement.arms, len(LETTERS)), max_delay=min(statement.max_delay, _LONGEST_DELAY)
    )
    count, most = count_cases(counted)
    if count > most:
        arms = next(own for own in itertools.count() if count_cases(counted._replace(arms=own + 1))[0] > most)
        shown = f"{count:,}" if count < 10**21 else f"{Decimal(count):.1e}"
        raise InputError(
            f"{statement.arms} arms with delays up to {statement.max_delay} make "
            f"{'about' if counted == statement else 'over'} {shown} cases, which is hopeless; "
            f"{f'use at most {arms} arms, or ' * bool(arms)}lower --max-delay, or try `hunt`"
        )
    whole_number(statement.arms, "the number of arms", most=len(LETTERS))
    whole_number(statement.max_delay, "the longest delay", most=_LONGEST_DELAY)


def _check_all_rewards(statement: Statement, method: Method | None) -> None:
    """Ask for a list of rewards, unless the statement can do without."""
    function = method.run.signature.function if method and isinstance(method.run, UserScheduler) else None
    ordinal = statement.ruled or getattr(function, "ordinal", False)
    advice = "cannot be proved over all rewards; list them, such as --rewards 1,2,3"
    if method and not (ordinal and statement.kind == "blocking"):
        mark = (
            ", or if it sees only their order, set ordinal = True on it" if function and not ordinal else ""
        )
        raise InputError(f"{statement.method!r} on {statement.kind} arms {advice}{mark}")
    if statement.bound not in (None, "lp"):
        raise InputError(f"the bound {statement.bound!r} {advice}")


def asked(subject: Subject, kind: str, k: int, arms: int, max_delay: int, rewards: Any) -> Statement:
    """The statement, with a ratio that is still to be found."""
    method, bound = find_method(subject.method) if subject.method else None, subject.bound
    if method is ILP:
        raise InputError("the method 'ilp' needs a horizon, which statements lack; use 'exact'")
    statement = Statement(
        _NO_RECORD,
        True,
        (method.name if method is METHODS.get(method.name) else _own_name(subject.method))
        if method
        else None,
        (_own_name(bound) if check_bound(bound) else str(bound)) if bound else None,
        look_up({name: name for name in ("blocking", "recharging")}, kind, "kind"),
        whole_number(k, "k", most=len(LETTERS)),
        whole_number(arms, "the number of arms"),
        whole_number(max_delay, "the longest delay"),
        None if rewards is None else _rewards(rewards),
        False,
    )
    if rewards is None:
        _check_all_rewards(statement, method)
    every = statement._replace(any_order=statement.has_user_function)
    _check_hope(every if statement.rewards else statement)
    few = statement.rewards or not statement.has_user_function or count_cases(every)[0] <= _FEW_RUNS
    if few or Recorder(statement, subject).minds_listing():
        _check_hope(statement := every)
    return statement
