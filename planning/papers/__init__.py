"""The papers' algorithms, each as a short function that uses only the public interface.

They are written to be read and changed. Copy one, edit a line, and give it to `plan`, `ratios` or
`reductions.hunt` as a method. The built-in methods run the same rules far faster, and state their guarantees.
Each theorem here is about the long run, in which OPT is the best reward per round. The routines of Perrault
et al. (2019) are :func:`planning.bandits.local_search`, :func:`planning.bandits.greedy_basis` and
:func:`planning.bandits.minimise_ratio`.
"""

from planning.papers.greedy import greedy_per_round, oracle_greedy
from planning.papers.ladder import ladder
from planning.papers.recharging import randomize_then_interleave
from planning.papers.sampling import independent_sampling, interleaved_greedy, interleaved_submodular

__all__ = [
    "greedy_per_round",
    "independent_sampling",
    "interleaved_greedy",
    "interleaved_submodular",
    "ladder",
    "oracle_greedy",
    "randomize_then_interleave",
]
