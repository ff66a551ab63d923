"""What may be played in one round. A new constraint is one module, listed here."""

from planning.model.constraints.at_most import AtMost
from planning.model.constraints.base import Constraint
from planning.model.constraints.custom import ApproximateOracle, IndependenceOracle
from planning.model.constraints.graphic import Graphic
from planning.model.constraints.knapsack import Knapsack
from planning.model.constraints.linear import Linear
from planning.model.constraints.matching import Matching
from planning.model.constraints.partition import Partition
from planning.model.constraints.paths import Paths
from planning.model.constraints.subsets import Subsets

#: The constraints that instance files can name.
CONSTRAINTS: dict[str, type[Constraint]] = {
    kind.tag: kind for kind in (AtMost, Partition, Graphic, Linear, Matching, Knapsack, Subsets, Paths)
}

__all__ = [
    "CONSTRAINTS",
    "ApproximateOracle",
    "AtMost",
    "Constraint",
    "Graphic",
    "IndependenceOracle",
    "Knapsack",
    "Linear",
    "Matching",
    "Partition",
    "Paths",
    "Subsets",
]
