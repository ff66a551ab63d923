"""Where pickles of format 1 look for the optimal policy."""

from planning.schedulers.policies import OptimalPolicy

__all__ = ["OptimalPolicy"]
