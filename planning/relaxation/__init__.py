"""Upper bounds on a problem's reward from the papers' relaxations, with the dual prices that prove them.

The package `relaxations` holds the mathematics, on plain arrays. This package applies it to a problem and a
horizon, and adds quotas and general constraints. Start at `solve`, which picks the relaxation that fits.
"""
