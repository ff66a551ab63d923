"""One arm's best rounds, given what a play is worth in each: the step of the one-arm-at-a-time searches."""

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined, int64
from planning.exact.states.values import best_plays, fill_arm_values
from planning.model.payoffs import Curves
from planning.runtime.stream import Stream, uniform


@inlined
def best_rounds(
    curves: Curves,
    arm: int,
    apart: int,
    bonus: Floats,
    cyclic: bool,
    stream: Stream,
    worth: Floats,
    out: Ints,
) -> int:
    """Write the rounds of greatest payoff + bonus to `out`, in order, and return how many.

    They are at least `apart` rounds apart, which is no less than the arm's delay. It is exact over a
    horizon. A cycle is pinned at a play from the middle of a longer open path, which is nearly always on
    a best cycle. `worth` and `out` have room for that path: half as many rounds again, and one more.
    """
    rounds, first, cap = len(bonus), curves.min_age[arm], curves.max_age[arm]
    begin = int(uniform(stream, 0) * rounds) if cyclic else 0
    length, age = rounds + cyclic * (rounds // 2), cap if cyclic else curves.start_age[arm]
    fill_arm_values(curves, arm, apart, bonus, begin, length, int64(-1), 0.0, worth)
    count = best_plays(curves, arm, apart, max(0, first - age), max(0, age - first), length, worth, out)
    if not (cyclic and count):
        return count
    while count > 1 and 2 * out[count - 1] > length + cap:
        count -= 1
    pinned, slot = (begin + out[count - 1]) % rounds, min(apart, cap) - first
    fill_arm_values(curves, arm, apart, bonus, pinned + 1, rounds - 1, int64(0), 0.0, worth)
    if apart > rounds or worth[apart - 1, slot] + bonus[pinned] <= 0:
        return 0
    count = best_plays(curves, arm, apart, apart - 1, slot, rounds - 1, worth, out)
    for j in range(count):
        out[j] = (pinned + 1 + out[j]) % rounds
    out[count] = pinned
    return count + 1
