from . import bandits, papers, plots
from .experiments.driver import ratios
from .experiments.families import random_problem
from .experiments.learning import simulate
from .files.access import example, read, write
from .files.checking import check, check_proof
from .files.ilp_export import export_ilp
from .files.reward_data.logs import read_log
from .files.reward_data.ratings import read_ratings
from .methods.bounding import upper_bound
from .methods.comparison import compare
from .methods.open_model import OpenModel
from .methods.planner import plan
from .methods.relaxed_model import RelaxedModel, relax
from .methods.relaxed_solution import RelaxedSolution
from .methods.user_methods import custom_method
from .methods.user_relaxations import rounded
from .model.axioms import check_matroid, check_submodular
from .model.constraints import (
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
from .model.evaluate import InfeasibleError, InputError, evaluate
from .model.functions import BudgetAdditive, Coverage, CustomFunction, FacilityLocation, WeightedRank
from .model.problems import Blocking, Problem, Recharging, Welfare
from .model.result import Bound, Guarantee, Result
from .model.rules.quotas import Quota
from .proofs.in_fractions import in_fractions

__version__: str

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
    "OpenModel",
    "Partition",
    "Paths",
    "Problem",
    "Quota",
    "Recharging",
    "RelaxedModel",
    "RelaxedSolution",
    "Result",
    "Subsets",
    "WeightedRank",
    "Welfare",
    "bandits",
    "check",
    "check_matroid",
    "check_proof",
    "check_submodular",
    "compare",
    "custom_method",
    "evaluate",
    "example",
    "export_ilp",
    "in_fractions",
    "papers",
    "plan",
    "plots",
    "random_problem",
    "ratios",
    "read",
    "read_log",
    "read_ratings",
    "relax",
    "rounded",
    "simulate",
    "upper_bound",
    "write",
]
