"""Tight families: instances on which a method, or an LP bound, does as badly as is known.

Each builder takes a size, and returns a problem with its predicted long-run ratio. That is a method's value
over the optimum or over a bound, or the optimum over a bound. Unless a builder says otherwise, one arm is
played per round, and an arm of delay d can be played once in any d rounds. *Greedy* plays the available arm
of highest reward. *LP_k* is the relaxation for recharging arms, whose payoff grows with the rounds since
their last play.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.constraints import Graphic
from planning.model.functions import Coverage
from planning.model.inputs.names import look_up
from planning.model.problems import Blocking, Problem, Recharging, Welfare

_ProblemAndRatio = tuple[Problem, float]

#: The delays of the worst instance for greedy that `hunt` has found, in order of falling reward.
_GREEDY_WORST_DELAYS = [12, 11, 10, 9, 8, 7, 6, 5]
#: On that instance greedy fills 8 rounds in 12, and the optimum fills 49 in 51.
_GREEDY_WORST_RATIO = (8 / 12) / (49 / 51)
#: The greatest k of the family "interleave-k".
MAX_INTERLEAVE_K = 100


def _greedy(size: int) -> _ProblemAndRatio:
    """Greedy plays the third arm once in four rounds, and wastes a round. The optimum plays it twice."""
    epsilon = 1 / size
    return Blocking([1, 1, 1 - epsilon, 0], [4, 4, 2, 1]), (3 - epsilon) / (4 - 2 * epsilon)


def _greedy_worst(size: int) -> _ProblemAndRatio:
    """The rewards are within 1/size of 1, so a value is about the share of rounds that are filled."""
    arms = len(_GREEDY_WORST_DELAYS)
    rewards = 1 - np.arange(arms) / size / arms
    return Blocking(rewards, _GREEDY_WORST_DELAYS), _GREEDY_WORST_RATIO


def _greedy_staircase(size: int) -> _ProblemAndRatio:
    """The delays are D, D − 1, ..., in order of falling reward, and the rewards are all nearly 1.

    Greedy plays the arms in that order, so they all become available again in the same round, and each is
    played once in D rounds. Yet every round can be filled. Each residue class of the rounds modulo `size` is
    given to the next ⌈d / size⌉ arms, which take turns in it, where d is the longest of their delays.
    """
    longest_delay = 4 * size**2
    next_delay = longest_delay  # The delay of the first arm that has no residue class yet.
    for _ in range(size):
        next_delay -= math.ceil(next_delay / size)
    arms = longest_delay - next_delay
    rewards = 1 - 1e-7 * np.arange(arms) / arms
    return Blocking(rewards, np.arange(longest_delay, next_delay, -1)), arms / longest_delay


def _greedy_per_round(size: int) -> _ProblemAndRatio:
    """The method ranks arms by reward / delay, so it always plays a decoy of delay 1 that just wins on that.

    The other arms could earn 1 in every round.
    """
    epsilon = 1e-6
    decoy_reward = (1 + epsilon) / (size - 1)
    return Blocking([1] * size + [decoy_reward], [size - 1] * size + [1]), decoy_reward


def _matroid_greedy(size: int) -> _ProblemAndRatio:
    """The arms are the edges of a complete graph on the vertices 0 to `size`, and a round plays a forest.

    The j edges from vertex j to lower vertices have delay j. The optimum plays one of them in each round, for
    every j, which makes a spanning tree. Slightly higher rewards lead greedy to use up the high j first.
    """
    edges = [(i, j) for j in range(1, size + 1) for i in range(j)]
    rewards = [1 - 1e-6 * (size - j) / size for _, j in edges]
    problem = Blocking(rewards, [j for _, j in edges], Graphic(edges), names=[f"{i}-{j}" for i, j in edges])
    return problem, (size + 1) / (2 * size)


def _interleave(size: int, k: int = 1) -> _ProblemAndRatio:
    """k·size equal arms of delay `size` can fill all k places of every round.

    Interleaving gives each arm a random offset, so the number of arms that are due in a round is
    X ~ Binomial(k·size, 1/size). The ratio is E[min(k, X)] / k. Since E[X] = k, de Moivre's formula for the
    mean absolute deviation turns that into 1 − (1 − 1/size)·P(X = k).
    """
    arms = k * size
    chance_due = 1 / size
    log_binomial = math.lgamma(arms + 1) - math.lgamma(k + 1) - math.lgamma(arms - k + 1)
    chance_k_due = math.exp(log_binomial + k * math.log(chance_due) + (arms - k) * math.log1p(-chance_due))
    return Blocking([1] * arms, [size] * arms, k=k), 1 - (1 - chance_due) * chance_k_due


def _ladder(size: int) -> _ProblemAndRatio:
    """Equal rewards, and the delays size + 1 to 2·size. Every ladder on them fills exactly half the rounds.

    The ratio is to the LP, which plays each arm at the rate 1/delay. The optimum has no known formula, but
    it tends to ln 2 as the LP does.
    """
    delays = range(size + 1, 2 * size + 1)
    return Blocking([1] * size, list(delays)), 0.5 / math.fsum(1 / delay for delay in delays)


def _independent(size: int) -> _ProblemAndRatio:
    """`size` arms of delay `size` all cover the same item, so taking turns earns 1 in every round.

    Independent sampling plays each available arm with probability 1/size, which comes to one round in
    2·size − 1. It earns 1 in the rounds in which some arm is played.
    """
    return Welfare(Coverage([["all"]] * size), [size] * size), 1 - (1 - 1 / (2 * size - 1)) ** size


def _clairvoyance(size: int) -> _ProblemAndRatio:
    """One arm's delay is 1 or `size`, with equal chances. A player who foresees it avoids long delays.

    The ratio is the online optimum over that player's optimum, which is 1 / (2·(1 − 2^−size)).
    """
    online_optimum = 2 / (size + 1)
    ratio = online_optimum * 2 * (1 - 2.0**-size)
    return Blocking([1], [{1: 0.5, size: 0.5}]), ratio


def _gap_delays(size: int) -> list[int]:
    """The delays 2, 3, 5, 9, ..., 2^(size − 1) + 1. Such arms fill at most 1 − 2^−size of the rounds."""
    return [2**i + 1 for i in range(size)]


def _lp_gap(size: int) -> _ProblemAndRatio:
    """All rewards are 1. The LP plays each arm at the rate 1/delay, until the rounds are full."""
    delays = _gap_delays(size)
    optimum = 1 - 2.0**-size
    lp_value = min(1, sum(1 / delay for delay in delays))
    return Blocking([1] * size, delays), optimum / lp_value


def _lp_gap_weighted(size: int) -> _ProblemAndRatio:
    """As `_lp_gap`, but the last arm pays 2. This family was found by `hunt`.

    The other arms cannot fill all the rounds in which the last is blocked. So each of its plays costs an idle
    round, and the optimum is 1.
    """
    delays = _gap_delays(size)
    *other_delays, last_delay = delays
    lp_value = 2 / last_delay + min(1 - 1 / last_delay, sum(1 / delay for delay in other_delays))
    return Blocking([1] * len(other_delays) + [2], delays), 1 / lp_value


def _step_payoffs(delay: int) -> list[int]:
    """The payoffs of a recharging arm that acts like a blocking one: 0 before this delay, and then 1."""
    return [0] * (delay - 1) + [1]


def _lp_k_gap(size: int) -> _ProblemAndRatio:
    """The recharging form of `_lp_gap_weighted`, whose optimum is also 1. This family was found by `hunt`.

    The last arm pays 2 after its full delay, and 1 before. So the LP can fill its spare rounds with that arm.
    """
    *other_delays, last_delay = _gap_delays(size)
    last_payoffs = [1] * (last_delay - 1) + [2]
    lp_value = 1 + min(1 / last_delay, sum(1 / delay for delay in other_delays) / (last_delay - 1))
    return Recharging([*map(_step_payoffs, other_delays), last_payoffs]), 1 / lp_value


def _lp_k_worst(size: int) -> _ProblemAndRatio:
    """Three recharging arms whose optimum is 1. This family was found by `prove`.

    With n = size, the last arm pays 1, or (n − 1)² + 1 after it has been left alone for n² rounds. The other
    two, of delays n and n + 1, fill at most 2n − 1 of those rounds, so the wait loses all that it gains.
    """
    last_payoffs = [1] * size**2 + [(size - 1) ** 2 + 1]
    lp_value = 1 + (1 / size + 1 / (size + 1)) * (1 - 1 / size) ** 2
    return Recharging([_step_payoffs(size), _step_payoffs(size + 1), last_payoffs]), 1 / lp_value


class Sizes(NamedTuple):
    """The range of sizes that a family accepts, and its default."""

    least: int
    default: int
    most: int


class TightFamily(NamedTuple):
    build: Callable[..., _ProblemAndRatio]
    #: The method that does badly, or None if the ratio concerns no method.
    method: str | None
    #: The ratio, as the command's help shows it.
    formula: str
    sizes: Sizes


TIGHT = {
    "greedy": TightFamily(
        _greedy, "greedy", "(3 − ε)/(4 − 2ε) with ε = 1/size, tending to 3/4", Sizes(2, 1000, 10**9)
    ),
    "greedy-worst": TightFamily(
        _greedy_worst, "greedy", "the worst that the hunt has found, within 1/size", Sizes(10, 10**6, 10**9)
    ),
    "greedy-staircase": TightFamily(
        _greedy_staircase,
        "greedy",
        "arms / (4·size²), about 1 − (1 − 1/size)^size, tending to 1 − 1/e",
        Sizes(2, 4, 300),
    ),
    "greedy-per-round": TightFamily(
        _greedy_per_round, "greedy-per-round", "(1 + ε)/(size − 1) with ε = 1e-6", Sizes(3, 6, 10**5)
    ),
    "matroid-greedy": TightFamily(
        _matroid_greedy, "greedy", "(size + 1)/(2·size), tending to 1/2", Sizes(1, 4, 500)
    ),
    "interleave": TightFamily(
        _interleave, "interleave", "1 − (1 − 1/size)^size, tending to 1 − 1/e", Sizes(2, 10, 10**5)
    ),
    "interleave-k": TightFamily(
        _interleave, "interleave", "E min(k, Binomial(k·size, 1/size))/k, tending to γ_k", Sizes(2, 10, 10**4)
    ),
    "ladder": TightFamily(
        _ladder,
        "ladder",
        "ladder / LP = 1/(2·Σ 1/d), for delays size + 1 to 2·size, tending to 1/(2 ln 2)",
        Sizes(1, 9, 10**5),
    ),
    "independent": TightFamily(
        _independent,
        "independent",
        "1 − (1 − 1/(2·size − 1))^size, tending to 1 − e^(−1/2)",
        Sizes(1, 10, 10**5),
    ),
    "clairvoyance": TightFamily(
        _clairvoyance, None, "online / clairvoyant optimum = 4(1 − 2^−size)/(size + 1)", Sizes(2, 10, 10**6)
    ),
    "lp-gap": TightFamily(
        _lp_gap,
        None,
        "optimum / LP = (1 − 2^−size)/min(1, Σ 1/d), for delays 2, 3, 5, 9, ...",
        Sizes(1, 3, 40),
    ),
    "lp-gap-weighted": TightFamily(
        _lp_gap_weighted,
        None,
        "optimum / LP with the last reward doubled: 6/7, 5/6, 9/10, ...",
        Sizes(2, 3, 40),
    ),
    "lp-k-gap": TightFamily(
        _lp_k_gap, None, "optimum / LP_k on recharging arms: 4/5, 5/6, 9/10, ...", Sizes(2, 2, 20)
    ),
    "lp-k-worst": TightFamily(
        _lp_k_worst,
        None,
        "optimum / LP_k on three recharging arms: 27/34, 320/401, 375/463, ...",
        Sizes(3, 3, 1000),
    ),
}


def tight(name: str, size: int | None = None, *, k: int | None = None) -> Problem:
    """Make an instance on which a method or a bound does as badly as is known.

    Parameters
    ----------
    name : str
        The family. `banditplan generate tight --help` gives the ratio of each as a formula.

        - Greedy over the optimum: "greedy", "greedy-worst", "greedy-staircase" and "matroid-greedy".
        - Other methods over the optimum: "greedy-per-round", "interleave", "interleave-k" and "independent".
        - The method "ladder" over the blocking LP: "ladder".
        - The optimum over the blocking LP: "lp-gap" and "lp-gap-weighted".
        - The optimum over LP_k: "lp-k-gap" and "lp-k-worst".
        - The online optimum over that of a player who knows the random delays in advance: "clairvoyance".
    size : int, optional
        The parameter of that formula. Each family has a default of its own.
    k : int, optional
        The arms per round, for "interleave-k" only; 2 by default.

    Returns
    -------
    Blocking, Recharging or Welfare
        Its `about` holds the predicted long-run `ratio`, its `formula`, the `family` and the `size`. `method`
        there names the method that does badly, or is None.

    Examples
    --------
    >>> import reductions
    >>> reductions.tight("matroid-greedy", 4).about["ratio"]
    0.625
    """
    family = look_up(TIGHT, name, "tight family")
    least, default, most = family.sizes
    size = whole_number(default if size is None else size, f"the size of {name!r}", least, most)
    if name == "interleave-k":
        problem, ratio = family.build(size, whole_number(2 if k is None else k, "k", most=MAX_INTERLEAVE_K))
    elif k is None:
        problem, ratio = family.build(size)
    else:
        raise InputError(f"the family {name!r} has no k; drop it, or use 'interleave-k'")
    return problem.replace(
        about={
            "family": name,
            "size": size,
            "method": family.method,
            "ratio": ratio,
            "formula": family.formula,
        }
    )
