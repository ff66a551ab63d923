"""The checker's tolerances for floating-point error, each named for what it guards.

The checker shares no code with the solvers, so these are kept apart from `banditplan_base.tolerances`.
"""

from fractions import Fraction

#: A pruned search raises its target by this share of the claimed bound. Otherwise it would follow every path
#: that ties with the target and passes it only by rounding up. A higher target can only raise the bound.
PRUNED_SEARCH_TIE_MARGIN = 1e-10
#: A primal solution of the LP in floats counts as feasible if it passes no limit by more than this share.
PRIMAL_FEASIBILITY = 1e-9
#: A float differs from the exact number that it stands for by at most this share of it, unless it is tiny.
FLOAT_RELATIVE_ERROR = Fraction(1, 2**50)
#: A tiny (subnormal) float differs from the exact number that it stands for by at most this amount.
FLOAT_UNDERFLOW_ERROR = Fraction(1, 2**1070)
