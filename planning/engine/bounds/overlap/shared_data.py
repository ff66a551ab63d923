"""What all the groups of one task share. A group is a few competing arms that are solved together exactly.

Groups may overlap, so a master LP makes them agree on some averages per round: each arm's plays, each arm's
earnings, and the value of each *part* of a set function. A part is one term of the function's sum, such as
one item of a coverage function. There are two ways to charge the arms for their places in the rounds:

- With *fixed prices*, another step has given a price for each arm and round. Earnings are net of those
  prices, and the groups agree on earnings alone.
- Without them, the master LP holds the constraint's rows itself, and finds one price for each arm.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.canonical_order import is_built_in
from planning.model.functions.parts import Parts
from planning.model.instance import Instance
from planning.model.solver_protocol import Charges, Task
from planning.relaxation.solve import solve_relaxation

#: The most arms for which groups are tried. The master LP has a few rows for each arm.
_MAX_ARMS = 3000
#: The most entries in the table of arms × parts that says what each arm is worth to each part.
_MAX_SCORES = 2_000_000


class SharedData(NamedTuple):
    """The prices under which the groups are solved, and the averages on which they must agree."""

    #: The fixed prices, if any. They broadcast to arms × rounds.
    fixed_prices: Floats | None
    #: What the quotas charge for a play on top of the fixed prices. It is not used without those.
    quota_charges: Charges
    parts: Parts
    #: What a play earns on average. The master LP counts all values in this unit.
    typical_payoff: float
    agree_on_plays: bool
    agree_on_earnings: bool

    @property
    def full_prices(self) -> Floats | None:
        """The fixed prices plus the quotas' charges, or None if there are no fixed prices."""
        if self.fixed_prices is None or not self.quota_charges.multipliers:
            return self.fixed_prices
        return self.fixed_prices + self.quota_charges.per_play


def _parts_of(instance: Instance) -> Parts | None:
    """Return the set function's parts (none, if rewards add up), or None if groups cannot be used."""
    constraint = instance.constraint
    function = instance.function
    # The bound needs the constraint to find its best set at given prices, both quickly and exactly.
    if instance.size > _MAX_ARMS or not (constraint.priceable and constraint.exact):
        return None
    if function is None:
        return Parts([], np.zeros((instance.size, 0)))
    if instance.size * function.state_size > _MAX_SCORES or not is_built_in(instance):
        return None
    return function.parts()


def supports_groups(instance: Instance) -> bool:
    """Whether a bound from groups can be computed and certified for this instance."""
    return _parts_of(instance) is not None


def shared_data_for(task: Task, fixed_prices: Floats | None, quota_charges: Charges) -> SharedData:
    parts = _parts_of(task.instance)
    assert parts
    return SharedData(
        fixed_prices,
        quota_charges,
        parts,
        solve_relaxation(task).typical_payoff,
        agree_on_plays=fixed_prices is None,
        # A blocking arm earns the same for every play. So unless prices vary by round, its earnings follow
        # from its plays.
        agree_on_earnings=fixed_prices is not None or not task.instance.blocks,
    )
