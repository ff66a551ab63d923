"""The rows that tie one arm's plays together over time."""

import numpy as np

from banditplan_base.arrays import Bools, Ints
from planning.exact.ilp.program import Builder
from planning.model.payoffs import Curves


def add_windows(model: Builder, plays: Ints, delay: int, cyclic: bool) -> None:
    """At most one play in any `delay` consecutive rounds. `plays` is arms × rounds, all of that delay."""
    length = plays.shape[1]
    count = 1 if delay >= length else length if cyclic else length - delay + 1
    windows = (np.arange(count)[:, None] + np.arange(min(delay, length))) % length
    model.put(model.rows(np.ones((len(plays), count, 1))), plays[:, windows])


def add_gaps(
    model: Builder,
    plays: Ints,
    possible: Bools,
    curves: Curves,
    arm: int,
    ends: tuple[int, int] | None,
    apart: int,
) -> None:
    """A unit of flow from play to play, so that each earns at its true gap even if payoffs fall.

    A gap under the cap is one arc. A longer one joins a chain of the rounds in which the arm is fully
    rested, and leaves it to be played. `ends` is the age in the first round and the wait after the last,
    or None for a cycle. Two plays are at least `apart` rounds apart, which spares arcs and tightens the LP.
    """
    length, times = len(plays), np.flatnonzero(possible)
    cap = int(curves.max_age[arm]) if ends else min(int(curves.max_age[arm]), length)
    arriving, leaving, resting = model.rows(np.zeros((3, length)), equal=True)
    model.put(arriving, plays, -1.0)
    model.put(leaving, plays, -1.0)
    unit = model.rows(1.0, equal=bool(ends))
    # A horizon's flow comes from the play before it.
    sources = np.append(times, -ends[0]) if ends else times
    origins = np.where(sources < 0, unit, leaving[np.maximum(sources, 0)])

    gaps = np.arange(1, cap + 1)
    targets = sources[:, None] + gaps
    spaced = (gaps >= apart) | (sources[:, None] < 0)
    allowed = ((gaps == cap) | (possible[targets % length] & spaced)) & (targets >= 0)
    source, slot = np.nonzero(allowed & (targets < length) if ends else allowed)
    targets, rests = targets[source, slot], slot == cap - 1
    arcs = model.variables(np.where(rests, 0.0, curves.payoffs(arm, gaps[slot], targets % length)))
    model.put(origins[source], arcs)
    model.put(np.where(rests, resting[targets % length], arriving[targets % length]), arcs)

    rested = model.variables(np.broadcast_to(curves.payoffs(arm, cap, times), times.shape))
    model.put(resting[times], rested, -1.0)
    model.put(arriving[times], rested)
    steps = np.arange(length - 1 if ends or length == 1 else length)
    waiting = model.variables(np.zeros(len(steps)))
    model.put(resting[steps], waiting, -1.0)
    model.put(resting[(steps + 1) % length], waiting)

    if ends:
        if ends[1] >= 0:
            next_play = length + ends[1]
            last = curves.payoffs(arm, next_play - sources, next_play)
        else:
            last = np.zeros(len(sources))
        model.put(origins, model.variables(last))
    else:  # At most the one unit crosses the wrap-around.
        model.put(unit, np.append(arcs[targets >= length], waiting[length - 1 :]))
