"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes. None calls `show`."""

from planning.plots.learning import regret_curves
from planning.plots.measurements import ratio_against_k, ratio_distributions
from planning.plots.schedules import payoff_curves, timeline

__all__ = ["payoff_curves", "ratio_against_k", "ratio_distributions", "regret_curves", "timeline"]
