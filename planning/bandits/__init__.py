"""The same problems with unknown rewards: learners, live or on one simulator."""

from planning.bandits.budgeted import Budgeted
from planning.bandits.comparison import Simulations
from planning.bandits.curves import Simulation
from planning.bandits.escb import ESCB, ESCBKL, ExactESCB
from planning.bandits.explore_commit import ExploreThenCommit
from planning.bandits.optimisation import greedy_basis, local_search, minimise_ratio
from planning.bandits.regret_bounds import blocking_lower_bound
from planning.bandits.replanning import Replanning
from planning.bandits.rewards import Bernoulli, Gaussian, Resampled
from planning.bandits.simulation import simulate
from planning.bandits.ucb import CBBSDUCB, CUCB, KLUCB, InterleavedUCB, Thompson, UCBGreedy, Uniform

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
