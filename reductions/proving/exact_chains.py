"""The long-run reward, as a fraction, of a policy that draws at random under fixed delays.

An arm is a tuple of steps (age, rise): a play earns the rise of every step whose age the arm has reached. A
*layer* gives each of a case's arms such a tuple.
"""

from fractions import Fraction

import numpy as np

from planning.proofs.trusted.statements.steps import Arms
from planning.schedulers.markov.chain import Chain
from planning.schedulers.markov.chain_value import gains_by_elimination
from reductions.proving.conversions import simplest_fraction

#: The most states of a chain that is solved in fractions. So many take a few seconds.
MAX_CHAIN_STATES = 300


def chain_gains(chain: Chain, layers: list[Arms]) -> list[Fraction] | None:
    """The reward per round on each layer. None if the chain is too large, or a probability is unclear."""
    size = len(chain.visits)
    if size > MAX_CHAIN_STATES:
        return None
    matrix = np.full((size, size), Fraction())
    rewards = np.full((size, len(layers)), Fraction())
    # With fixed delays, each play has one transition, and the two are listed in the same order.
    targets = iter(chain.targets)
    for state, (visit, choice) in enumerate(zip(chain.visits, chain.choices, strict=True)):
        for play, rounded_probability in choice:
            probability = simplest_fraction(rounded_probability)
            matrix[state, next(targets)] += probability
            for column, layer in enumerate(layers):
                rises = (rise for arm in play for age, rise in layer[arm] if age <= visit.ages[arm])
                rewards[state, column] += probability * sum(rises)
        if matrix[state].sum() != 1:
            return None
    return [Fraction(gain) for gain in gains_by_elimination(matrix, rewards)]
