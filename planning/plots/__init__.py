"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes. None calls `show`."""

from planning.plots.schedules import payoff_curves, timeline

__all__ = ["payoff_curves", "timeline"]
