"""The solution of the time-indexed LP, in the form in which other steps read it."""

from typing import NamedTuple

from banditplan_base.arrays import Floats
from planning.model.solver_protocol import Charges


class TimeIndexedSolution(NamedTuple):
    """What the LP says of each arm and round."""

    #: How much of a play it makes there.
    plays: Floats
    #: No schedule that plays the arm there earns more.
    bounds_if_played: Floats
    #: The duals of the quotas' rows.
    quota_duals: Floats
    #: What they come to.
    charges: Charges
    #: The duals of each round's own rows.
    round_duals: Floats
