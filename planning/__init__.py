"""Plan blocking, recharging and welfare problems, and prove how good the plan is."""

from planning.bounds.tightest import upper_bound
from planning.files.access import example, read, write
from planning.files.models import export_ilp
from planning.methods.planner import compare, plan
from planning.methods.registry import custom_method
from planning.methods.verify import check
from planning.model.axioms import check_matroid, check_submodular
from planning.model.constraints import (
    ApproximateOracle,
    AtMost,
    Graphic,
    IndependenceOracle,
    Knapsack,
    Linear,
    Matching,
    Partition,
    Paths,
    Subsets,
)
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.functions import BudgetAdditive, Coverage, CustomFunction, FacilityLocation, WeightedRank
from planning.model.problems import Blocking, Problem, Recharging, Welfare
from planning.model.result import Bound, Guarantee, Result
from relaxations.arrays import InputError

__all__ = [
    "ApproximateOracle",
    "AtMost",
    "Blocking",
    "Bound",
    "BudgetAdditive",
    "Coverage",
    "CustomFunction",
    "FacilityLocation",
    "Graphic",
    "Guarantee",
    "IndependenceOracle",
    "InfeasibleError",
    "InputError",
    "Knapsack",
    "Linear",
    "Matching",
    "Partition",
    "Paths",
    "Problem",
    "Recharging",
    "Result",
    "Subsets",
    "WeightedRank",
    "Welfare",
    "check",
    "check_matroid",
    "check_submodular",
    "compare",
    "custom_method",
    "evaluate",
    "example",
    "export_ilp",
    "plan",
    "read",
    "upper_bound",
    "write",
]
