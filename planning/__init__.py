"""Plan blocking, recharging and welfare problems, and prove how good the plan is."""

from planning.model.constraints import AtMost, Constraint
from planning.model.evaluate import InfeasibleError, evaluate
from planning.model.functions import SetFunction
from planning.model.problems import Blocking, Problem, Recharging, Welfare
from planning.model.result import Bound, Guarantee, Result
from relaxations.arrays import InputError

__all__ = [
    "AtMost",
    "Blocking",
    "Bound",
    "Constraint",
    "Guarantee",
    "InfeasibleError",
    "InputError",
    "Problem",
    "Recharging",
    "Result",
    "SetFunction",
    "Welfare",
    "evaluate",
]
