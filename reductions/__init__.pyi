from .hardness.disjoint_paths import DisjointPaths
from .hardness.max_cover import MaxCover
from .hardness.packing import PinwheelPacking
from .hardness.pinwheel import Pinwheel
from .hardness.planting import planted
from .hardness.registry import from_problem
from .hardness.welfare import SubmodularWelfare
from .hunting.hunt import hunt
from .proving.prover import prove
from .sources.graphs import pairs_of, read_graph
from .sources.set_cover import read_sets
from .suites.scoring import score
from .suites.writing import blind, write_suite
from .tight_families import tight

__all__ = [
    "DisjointPaths",
    "MaxCover",
    "Pinwheel",
    "PinwheelPacking",
    "SubmodularWelfare",
    "blind",
    "from_problem",
    "hunt",
    "pairs_of",
    "planted",
    "prove",
    "read_graph",
    "read_sets",
    "score",
    "tight",
    "write_suite",
]
