"""The papers' relaxations: upper bounds on the reward, with the prices that prove them.

These functions take arrays and set functions, and number the arms from 0. For a bound on a problem, use
:func:`planning.upper_bound`, and for a problem's open model :func:`planning.relax`.
"""

from banditplan_base.errors import InputError
from relaxations.blocking import blocking_lp, blocking_lp_model, rate_caps
from relaxations.closure import concave_closure, cp_model
from relaxations.extension import correlation_gap, gamma, multilinear
from relaxations.hull import Column
from relaxations.recharging import lp_k, lp_k_model
from relaxations.renewal import expected_plays

__all__ = [
    "Column",
    "InputError",
    "blocking_lp",
    "blocking_lp_model",
    "concave_closure",
    "correlation_gap",
    "cp_model",
    "expected_plays",
    "gamma",
    "lp_k",
    "lp_k_model",
    "multilinear",
    "rate_caps",
]
