from .learning import regret_curves
from .measurements import ratio_against_k, ratio_distributions
from .schedules import payoff_curves, timeline

__all__ = ["payoff_curves", "ratio_against_k", "ratio_distributions", "regret_curves", "timeline"]
