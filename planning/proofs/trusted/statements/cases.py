"""The cases of a scheduler, or of a list of rewards: instances, each with what is earned on it."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple

from planning.model.inputs.fields import decimal
from planning.proofs.trusted.statements.rules import Sequence, sequence
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    Arm,
    Arms,
    Number,
    canonical_instance,
    lp,
    steps_of,
    value,
)


class Case(NamedTuple):
    """An instance is the sum of its `layers`, each times its weight, and so is what is earned on it."""

    arms: Arms
    layers: list[tuple[Number, Arms]]
    earned: list[Fraction]
    #: The value of a bound other than the LP.
    bound: Fraction | None = None

    @property
    def total(self) -> Fraction:
        return sum(
            (weight * own for (weight, _), own in zip(self.layers, self.earned, strict=True)), Fraction()
        )

    def bound_on(self, statement: Statement, arms: Arms) -> Fraction:
        return lp(canonical_instance(arms), statement.k) if self.bound is None else self.bound


def layers_of(statement: Statement, arms: Arms) -> list[tuple[Number, Arms]]:
    """Over all rewards, a layer has a reward of 1 on the arms that reach one level. Else it is the whole."""
    if statement.rewards:
        return [(1, arms)]
    levels = sorted({0, *(reward for ((_, reward),) in arms)}, reverse=True)
    return [
        (level - lower, tuple(((delay, int(reward >= level)),) for ((delay, reward),) in arms))
        for level, lower in pairwise(levels)
    ]


def ranked(arms: Arms) -> Arms:
    """The same blocking arms, with the rewards 1, 2, ... in the same order."""
    levels = sorted({0, *(reward for ((_, reward),) in arms)})
    return tuple(((delay, levels.index(reward)),) for ((delay, reward),) in arms)


def ruled_case(statement: Statement, arms: Arms) -> Case:
    order = sorted(range(len(arms)), key=lambda j: (-arms[j][0][1], arms[j][0][0]))
    earned, layers = sequence(statement, (arms[j][0][0] for j in order)).earned, layers_of(statement, arms)
    rates = {j: b - a for j, (a, b) in zip(order, pairwise(earned), strict=True)}
    return Case(
        arms, layers, [sum((own[j][0][1] * rates[j] for j in order), Fraction()) for _, own in layers]
    )


def case_of(statement: Statement, found: Sequence) -> Case:
    """With as many ties as keep the delays in this order. If any rewards attain the ratio, these do."""
    ends = [j + 1 for j, (a, b) in enumerate(pairwise((*found.delays, 0))) if a > b]
    arms = tuple(((delay, sum(j < end for end in ends)),) for j, delay in enumerate(found.delays))
    return Case(arms, layers_of(statement, arms), [found.earned[end] for end in ends])


def recorded_case(statement: Statement, arms: Arms, record: str) -> Case:
    """A record has the method's value on each layer, or else a cycle; and last, any bound but the LP."""
    words, layers = record.split(), layers_of(statement, arms)
    bound = None if statement.bound in (None, "lp") else decimal(words.pop())
    if statement.ruled:
        return ruled_case(statement, arms)._replace(bound=bound)
    earned = [decimal(word) if statement.method else value(word, arms, statement.k) for word in words]
    return Case(arms, layers, earned, bound)


def options(statement: Statement) -> list[Arm]:
    """Every arm. Over all rewards, its reward is set later."""
    rewards, longest = sorted(statement.rewards or [Fraction(1)]), statement.max_delay
    if statement.kind == "blocking":
        return [((delay, reward),) for reward in reversed(rewards) for delay in range(1, longest + 1)]
    return [steps_of(list(payoffs)) for payoffs in combinations_with_replacement(rewards, longest)]


def parts(statement: Statement) -> list[tuple[int, tuple[int, ...]]]:
    """A part is a number of arms, and the first of them as positions among the options."""
    every, ordered = range(len(options(statement))), statement.any_order or not statement.rewards
    return [
        (size, first)
        for size in range(1, statement.arms + 1)
        for first in (
            product(every, repeat=size // 2) if ordered else combinations_with_replacement(every, size // 2)
        )
    ]


def _rankings(size: int, any_order: bool) -> list[tuple[int, ...]]:
    """The rewards 1, 2, ... m, each at least once: they stand for every order, with its ties."""
    every = range(size, 0, -1)
    tried = product(every, repeat=size) if any_order else combinations_with_replacement(every, size)
    return [own for own in tried if len(set(own)) == max(own)]


def instances(statement: Statement, part: tuple[int, tuple[int, ...]]) -> Iterator[Arms]:
    every, (size, first) = options(statement), part
    rests: Iterator[tuple[int, ...]]
    if statement.rewards and not statement.any_order:
        rests = combinations_with_replacement(range(max(first, default=0), len(every)), size - len(first))
    else:
        rests = product(range(len(every)), repeat=size - len(first))
    rankings = [] if statement.rewards else _rankings(size, statement.any_order)
    for arms in (tuple(every[j] for j in first + rest) for rest in rests):
        if statement.rewards:
            yield arms
        for rewards in rankings:
            yield tuple(((arm[0][0], reward),) for arm, reward in zip(arms, rewards, strict=True))
