"""The *cases* of a statement's proof: instances, each with the reward per round that is earned on it.

An arm is a tuple of steps (age, rise), and a blocking arm is the single step ((delay, reward),); see
`steps.py`. A statement that lists its `rewards` has a case for every instance made from them. A statement
about all rewards is for a scheduler that sees only their order, so one case stands for each order. Rewards
in that order are a weighted sum of *layers*, each of which pays 1 on the best few arms and 0 on the rest. The
scheduler's reward is linear in the weights and the optimum is convex, so some layer has the worst ratio.

The cases are cut into *parts*, which can be checked in parallel.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, combinations_with_replacement, pairwise, product
from typing import NamedTuple

from planning.model.inputs.fields import decimal
from planning.proofs.trusted.statements.rules import DelaySequence, delay_sequence
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    Arm,
    Arms,
    Number,
    canonical_instance,
    cycle_reward,
    exact_lp_value,
    steps_of,
)


class Case(NamedTuple):
    """An instance is the weighted sum of its layers, and so is what is earned on it."""

    arms: Arms
    #: Each layer's weight, and its arms.
    layers: list[tuple[Number, Arms]]
    #: What is earned on each layer.
    earned: list[Fraction]
    #: The value of the statement's bound on this instance, if that bound is not the LP.
    bound: Fraction | None = None

    @property
    def total(self) -> Fraction:
        """What is earned on the instance itself."""
        terms = (weight * earned for (weight, _), earned in zip(self.layers, self.earned, strict=True))
        return sum(terms, Fraction())

    def bound_on(self, statement: Statement, arms: Arms) -> Fraction:
        """The recorded bound, or else the LP of these arms, which are the instance or one of its layers."""
        return exact_lp_value(canonical_instance(arms), statement.k) if self.bound is None else self.bound


def layers_of(statement: Statement, arms: Arms) -> list[tuple[Number, Arms]]:
    """The layers with their weights. A layer pays 1 on the arms whose reward reaches one level.

    If the statement lists its rewards, the instance itself is the only layer.
    """
    if statement.rewards:
        return [(1, arms)]
    levels = sorted({0, *(reward for ((_, reward),) in arms)}, reverse=True)
    return [
        (level - lower, tuple(((delay, int(reward >= level)),) for ((delay, reward),) in arms))
        for level, lower in pairwise(levels)
    ]


def with_ranked_rewards(arms: Arms) -> Arms:
    """The same blocking arms, with the rewards 1, 2, ... in the same order."""
    levels = sorted({0, *(reward for ((_, reward),) in arms)})
    return tuple(((delay, levels.index(reward)),) for ((delay, reward),) in arms)


def built_in_case(statement: Statement, arms: Arms) -> Case:
    """The case of these blocking arms under a built-in scheduler, whose reward the checker works out."""
    delays = [delay for ((delay, _),) in arms]
    rewards = [reward for ((_, reward),) in arms]
    order = sorted(range(len(arms)), key=lambda j: (-rewards[j], delays[j]))
    prefix_rates = delay_sequence(statement, (delays[j] for j in order)).earned
    rates = {j: after - before for j, (before, after) in zip(order, pairwise(prefix_rates), strict=True)}
    layers = layers_of(statement, arms)
    earned = [
        sum((reward * rates[j] for j, ((_, reward),) in enumerate(layer)), Fraction()) for _, layer in layers
    ]
    return Case(arms, layers, earned)


def sequence_case(statement: Statement, ordered: DelaySequence) -> Case:
    """The case in which a built-in scheduler ranks arms with these delays in this order.

    Ties go to the shorter delay, so the reward must fall only where the delay does. The case has as many ties
    as that allows. If any rewards in this order attain the ratio, these do.
    """
    # Each run of delays that never fall ends a layer.
    run_ends = [
        j + 1 for j, (delay, following) in enumerate(pairwise((*ordered.delays, 0))) if delay > following
    ]
    arms = tuple(((delay, sum(j < end for end in run_ends)),) for j, delay in enumerate(ordered.delays))
    return Case(arms, layers_of(statement, arms), [ordered.earned[end] for end in run_ends])


def recorded_case(statement: Statement, arms: Arms, record: str) -> Case:
    """The case of these arms, from the proof's record of what the checker cannot work out.

    The record's words are the method's value on each layer or, if there is no method, a cycle. For a built-in
    scheduler there are none. If the statement has a bound other than the LP, a last word gives its value.
    """
    words = record.split()
    layers = layers_of(statement, arms)
    bound = None if statement.bound in (None, "lp") else decimal(words.pop())
    if statement.has_built_in_scheduler:
        return built_in_case(statement, arms)._replace(bound=bound)
    earned = [decimal(word) if statement.method else cycle_reward(word, arms, statement.k) for word in words]
    return Case(arms, layers, earned, bound)


def possible_arms(statement: Statement) -> list[Arm]:
    """Every arm that an instance may have. In a statement about all rewards, `instances` sets its reward."""
    rewards = sorted(statement.rewards or [Fraction(1)])
    max_delay = statement.max_delay
    if statement.kind == "blocking":
        return [((delay, reward),) for reward in reversed(rewards) for delay in range(1, max_delay + 1)]
    return [steps_of(list(payoffs)) for payoffs in combinations_with_replacement(rewards, max_delay)]


def parts(statement: Statement) -> list[tuple[int, tuple[int, ...]]]:
    """A part is a number of arms, and the first half of those arms as positions in `possible_arms`."""
    positions = range(len(possible_arms(statement)))
    order_matters = statement.any_order or not statement.rewards
    return [
        (size, prefix)
        for size in range(1, statement.arms + 1)
        for prefix in (
            product(positions, repeat=size // 2)
            if order_matters
            else combinations_with_replacement(positions, size // 2)
        )
    ]


def _rankings(size: int, any_order: bool) -> list[tuple[int, ...]]:
    """Every way to rank this many arms with ties, as rewards that use each of 1, 2, ..., m at least once.

    Unless `any_order`, the rewards never rise along the arms.
    """
    if not any_order:  # The last arm has the reward 1, and each arm before it has the same or 1 more.
        rises = product((0, 1), repeat=size - 1)
        return sorted((tuple(accumulate(rise, initial=1))[::-1] for rise in rises), reverse=True)
    candidates = product(range(size, 0, -1), repeat=size)
    return [rewards for rewards in candidates if len(set(rewards)) == max(rewards)]


def instances(statement: Statement, part: tuple[int, tuple[int, ...]]) -> Iterator[Arms]:
    """The instances of one part, in the order of the proof's records."""
    choices = possible_arms(statement)
    size, prefix = part
    suffixes: Iterator[tuple[int, ...]]
    if statement.rewards and not statement.any_order:
        later_positions = range(max(prefix, default=0), len(choices))
        suffixes = combinations_with_replacement(later_positions, size - len(prefix))
    else:
        suffixes = product(range(len(choices)), repeat=size - len(prefix))
    rankings = [] if statement.rewards else _rankings(size, statement.any_order)
    for suffix in suffixes:
        arms = tuple(choices[j] for j in prefix + suffix)
        if statement.rewards:
            yield arms
        for rewards in rankings:
            yield tuple(((delay, reward),) for ((delay, _),), reward in zip(arms, rewards, strict=True))
