"""The random numbers from which a planted instance is drawn."""

import numpy as np

from banditplan_base.checks import whole_number


def seeded_rng(seed: int) -> "np.random.Generator":
    """The generator for a user's seed, which is checked first."""
    return np.random.default_rng(whole_number(seed, "the seed", least=0))
