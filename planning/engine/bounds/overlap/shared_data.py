"""What the groups of one task share."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.canonical_order import is_built_in
from planning.model.functions.parts import Parts
from planning.model.instance import Instance
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.solve import solve_relaxation

#: The LP that joins the groups has a few rows for each arm, and a table of arms × parts.
_MOST_ARMS, _MOST_SCORES = 3000, 2_000_000


class Setting(NamedTuple):
    """Groups agree on each arm's plays, its earnings or both, and on each part of a set function."""

    #: Fixed prices by arm and round, net of which arms earn. Without them, the LP finds a price per arm.
    timed: Floats | None
    #: What the quotas charge beside those.
    charges: Charges
    parts: Parts
    #: The usual value of a play.
    scale: float
    plays: bool
    earnings: bool

    @property
    def paid(self) -> Floats | None:
        """The fixed prices with the charges."""
        return (
            self.timed
            if self.timed is None or not self.charges.multipliers
            else self.timed + self.charges.per_play
        )


def parts_of(instance: Instance) -> Parts | None:
    """None if groups cannot serve this problem."""
    constraint, function = instance.constraint, instance.function
    if instance.size > _MOST_ARMS or not (constraint.priceable and constraint.exact):
        return None
    if function is None:
        return Parts([], np.zeros((instance.size, 0)))
    small = instance.size * function.state_size <= _MOST_SCORES
    return function.parts() if small and is_built_in(instance) else None


def setting_of(task: Task, timed: Floats | None, charges: Charges) -> Setting:
    parts = parts_of(task.instance)
    assert parts
    # A blocking arm's earnings at a steady price follow from its plays.
    return Setting(
        timed,
        charges,
        parts,
        solve_relaxation(task).typical_payoff,
        timed is None,
        timed is not None or not task.instance.blocks,
    )
