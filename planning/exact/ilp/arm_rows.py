"""The rows of the time-indexed ILP that link one arm's plays over time.

The ILP has a binary *play variable* for each arm and round. An arm that is blocked after a play needs only
rows that keep its plays apart. An arm whose payoff depends on its *age*, the number of rounds since its last
play, needs a network flow that tells each play how long ago the previous one was.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Ints
from planning.exact.ilp.program import ProgramBuilder
from planning.model.payoffs import Curves


class Boundary(NamedTuple):
    """Where an arm's fixed plays lie, before and after the rounds that are being planned."""

    #: The arm's age in the first round.
    start_age: int
    #: The rounds that lie between the last round and the arm's next play. It is negative if there is none.
    wait: int


def add_delay_rows(builder: ProgramBuilder, plays: Ints, delay: int, cyclic: bool) -> None:
    """Allow each arm at most one play in any window of `delay` consecutive rounds.

    `plays` holds the play variables of the arms that have this delay, as arms × rounds.
    """
    length = plays.shape[1]
    if delay >= length:
        window_count = 1
    elif cyclic:
        window_count = length
    else:
        window_count = length - delay + 1
    windows = (np.arange(window_count)[:, None] + np.arange(min(delay, length))) % length
    rows = builder.add_rows(np.ones((len(plays), window_count, 1)))
    builder.add_entries(rows, plays[:, windows])


def add_age_flow(
    builder: ProgramBuilder,
    plays: Ints,
    playable: Bools,
    curves: Curves,
    arm: int,
    boundary: Boundary | None,
    min_gap: int,
) -> None:
    """Send a unit of flow through the arm's plays in order, on arcs that earn each play's payoff.

    Each play thus earns the payoff of its true age, even if payoffs fall with age. Two plays that are less
    than `max_age` apart are joined by one arc. From `max_age` on the arm is *rested*, and its payoff no
    longer changes. So all longer gaps share one chain of "rested" nodes, with a node for each round: the flow
    enters the chain `max_age` rounds after a play, moves along it, and leaves it at the next play.

    `arm` is the arm's position in `curves`. `plays` holds its play variable for each round, and `playable`
    marks those that can be 1. `boundary` is None for a cycle. Other rows keep plays at least `min_gap` rounds
    apart, so shorter arcs are left out, which also tightens the LP.
    """
    length = len(plays)
    play_times = np.flatnonzero(playable)
    max_age = int(curves.max_age[arm])
    if boundary is None:
        max_age = min(max_age, length)  # No gap in a cycle is longer than the cycle.

    # Each round has three equations. The flow into its play, and the flow out of it, both equal the play
    # variable. The flow into its rested node equals the flow out of that node.
    inflow_rows, outflow_rows, rested_rows = builder.add_rows(np.zeros((3, length)), equal=True)
    builder.add_entries(inflow_rows, plays, -1.0)
    builder.add_entries(outflow_rows, plays, -1.0)
    # Over a horizon, this row sends exactly one unit out of the last play before it, whose time is negative.
    # In a cycle, it lets at most one unit wrap around from the end to the start.
    supply_row = builder.add_rows(1.0, equal=boundary is not None)
    source_times = play_times if boundary is None else np.append(play_times, -boundary.start_age)
    source_rows = np.where(source_times < 0, supply_row, outflow_rows[np.maximum(source_times, 0)])

    # An arc leads from each play to each later play within reach, and one leads into the rested chain.
    gaps = np.arange(1, max_age + 1)
    target_times = source_times[:, None] + gaps  # This array and the masks below are sources × gaps.
    far_enough = (gaps >= min_gap) | (source_times[:, None] < 0)  # `min_gap` is only between new plays.
    has_arc = ((gaps == max_age) | (playable[target_times % length] & far_enough)) & (target_times >= 0)
    if boundary is not None:
        has_arc &= target_times < length
    source_indices, gap_indices = np.nonzero(has_arc)
    arc_gaps = gaps[gap_indices]
    arc_targets = target_times[source_indices, gap_indices]
    arc_rounds = arc_targets % length
    enters_chain = arc_gaps == max_age
    arcs = builder.add_variables(np.where(enters_chain, 0.0, curves.payoffs(arm, arc_gaps, arc_rounds)))
    builder.add_entries(source_rows[source_indices], arcs)
    builder.add_entries(np.where(enters_chain, rested_rows[arc_rounds], inflow_rows[arc_rounds]), arcs)

    # An arc leads from each rested node to the play of the same round.
    rested_payoffs = np.broadcast_to(curves.payoffs(arm, max_age, play_times), play_times.shape)
    exit_arcs = builder.add_variables(rested_payoffs)
    builder.add_entries(rested_rows[play_times], exit_arcs, -1.0)
    builder.add_entries(inflow_rows[play_times], exit_arcs)

    # An arc leads from each rested node to the next. In a cycle, the last node leads back to the first.
    chain_wraps = boundary is None and length > 1
    chain_times = np.arange(length if chain_wraps else length - 1)
    chain_arcs = builder.add_variables(np.zeros(len(chain_times)))
    builder.add_entries(rested_rows[chain_times], chain_arcs, -1.0)
    builder.add_entries(rested_rows[(chain_times + 1) % length], chain_arcs)

    if boundary is None:
        wrapping_arcs = np.append(arcs[arc_targets >= length], chain_arcs[length - 1 :])
        builder.add_entries(supply_row, wrapping_arcs)
        return
    # Any play can be the horizon's last. Its final arc earns the payoff of the fixed play that follows.
    if boundary.wait >= 0:
        next_play_time = length + boundary.wait
        final_payoffs = curves.payoffs(arm, next_play_time - source_times, next_play_time)
    else:
        final_payoffs = np.zeros(len(source_times))
    builder.add_entries(source_rows, builder.add_variables(final_payoffs))
