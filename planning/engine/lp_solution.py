"""What other steps read from the time-indexed LP, which has a variable for each arm and round."""

from typing import NamedTuple

from banditplan_base.arrays import Floats
from planning.model.solver_protocol import Charges


class TimeIndexedSolution(NamedTuple):
    """A primal and a dual solution of the time-indexed LP. They may be short of optimal."""

    #: The fractional plays, as arms × rounds.
    plays: Floats
    #: By arm and round, an upper bound on any schedule that makes this play, from the play's reduced cost.
    bounds_if_played: Floats
    #: The duals of the quotas' rows.
    quota_duals: Floats
    #: The same duals, summed into a charge for each play.
    charges: Charges
    #: The duals of the constraints on a single round, as rounds × rows.
    round_duals: Floats
