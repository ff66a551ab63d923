r"""The same problems with unknown rewards: learners, and a simulator that measures them.

A *learner* reads a problem's arms, rules and history, but never its rewards. Its *full-information policy* is
the same rule with the true means, and its *regret* is what it earns less than that policy. To use one live,
call `choose` once a round, and `observe` whenever rewards come. It can be pickled between any two calls.

Try :class:`Thompson` first for blocking arms, and :class:`Replanning` for recharging ones. No learner keeps
quotas. In the formulas, :math:`t` is the round, and arm :math:`i` has had :math:`n_i` rewards with the mean
:math:`\hat\mu_i`.
"""

from planning.bandits.environments.rewards import Bernoulli, Gaussian, Resampled
from planning.bandits.learners.budgeted import Budgeted
from planning.bandits.learners.escb import ESCB, ESCBKL, ExactESCB
from planning.bandits.learners.explore_commit import ExploreThenCommit
from planning.bandits.learners.optimisation import greedy_basis, local_search, minimise_ratio
from planning.bandits.learners.regret_bounds import blocking_lower_bound
from planning.bandits.learners.replanning import Replanning
from planning.bandits.learners.ucb import CBBSDUCB, CUCB, KLUCB, InterleavedUCB, Thompson, UCBGreedy, Uniform
from planning.bandits.simulator.comparison import Simulations
from planning.bandits.simulator.curves import Simulation
from planning.bandits.simulator.simulation import simulate

__all__ = [
    "CBBSDUCB",
    "CUCB",
    "ESCB",
    "ESCBKL",
    "KLUCB",
    "Bernoulli",
    "Budgeted",
    "ExactESCB",
    "ExploreThenCommit",
    "Gaussian",
    "InterleavedUCB",
    "Replanning",
    "Resampled",
    "Simulation",
    "Simulations",
    "Thompson",
    "UCBGreedy",
    "Uniform",
    "blocking_lower_bound",
    "greedy_basis",
    "local_search",
    "minimise_ratio",
    "simulate",
]
