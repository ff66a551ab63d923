"""Monotone submodular set functions. A new one is one module, listed here."""

from planning.model.functions.base import SetFunction
from planning.model.functions.budget_additive import BudgetAdditive
from planning.model.functions.coverage import Coverage
from planning.model.functions.custom import CustomFunction, WeightedRank
from planning.model.functions.facility_location import FacilityLocation

#: The functions that instance files can name.
FUNCTIONS: dict[str, type[SetFunction]] = {
    kind.tag: kind for kind in (Coverage, FacilityLocation, BudgetAdditive)
}

__all__ = [
    "FUNCTIONS",
    "BudgetAdditive",
    "Coverage",
    "CustomFunction",
    "FacilityLocation",
    "SetFunction",
    "WeightedRank",
]
