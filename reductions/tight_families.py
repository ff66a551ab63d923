"""The instances on which a method, or the LP, does as badly as it can, each with its predicted ratio."""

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

_Built = tuple[Problem, float]


def _greedy(size: int) -> _Built:
    epsilon = 1 / size
    return Blocking([1, 1, 1 - epsilon, 0], [4, 4, 2, 1]), (3 - epsilon) / (4 - 2 * epsilon)


def _greedy_worst(size: int) -> _Built:
    """Found by the hunt. With rewards near 1, each value is the share of rounds that are filled."""
    return Blocking(
        1 - np.arange(len(_WORST_DELAYS)) / size / len(_WORST_DELAYS), _WORST_DELAYS
    ), _WORST_RATIO


_WORST_DELAYS, _WORST_RATIO = [12, 11, 10, 9, 8, 7, 6, 5], (8 / 12) / (49 / 51)


def _greedy_staircase(size: int) -> _Built:
    """Delays D, D − 1, ... by falling reward all end in the same round, so greedy plays each arm once in D.

    Yet every round can be filled: each residue class modulo `size` goes in turn to the next
    ⌈d / size⌉ arms, where d is the longest of their delays.
    """
    longest = left = 4 * size**2
    for _ in range(size):
        left -= math.ceil(left / size)
    arms = longest - left
    return Blocking(1 - 1e-7 * np.arange(arms) / arms, np.arange(longest, left, -1)), arms / longest


def _greedy_per_round(size: int) -> _Built:
    epsilon = 1e-6
    decoy = (1 + epsilon) / (size - 1)
    return Blocking([1] * size + [decoy], [size - 1] * size + [1]), decoy


def _matroid_greedy(size: int) -> _Built:
    edges = [(i, j) for j in range(1, size + 1) for i in range(j)]
    rewards = [1 - 1e-6 * (size - j) / size for _, j in edges]
    problem = Blocking(rewards, [j for _, j in edges], Graphic(edges), names=[f"{i}-{j}" for i, j in edges])
    return problem, (size + 1) / (2 * size)


def _interleave(size: int, k: int = 1) -> _Built:
    """The mean of min(k, a binomial count) / k."""
    arms, chance = k * size, 1 / size
    log_ways = math.lgamma(arms + 1) - math.lgamma(k + 1) - math.lgamma(arms - k + 1)
    at_k = math.exp(log_ways + k * math.log(chance) + (arms - k) * math.log1p(-chance))
    return Blocking([1] * arms, [size] * arms, k=k), 1 - (1 - chance) * at_k


def _independent(size: int) -> _Built:
    return Welfare(Coverage([["all"]] * size), [size] * size), 1 - (1 - 1 / (2 * size - 1)) ** size


def _clairvoyance(size: int) -> _Built:
    return Blocking([1], [{1: 0.5, size: 0.5}]), 2 / (size + 1) * 2 * (1 - 2.0**-size)


def _lp_gap(size: int) -> _Built:
    delays = [2**i + 1 for i in range(size)]
    return Blocking([1] * size, delays), (1 - 2.0**-size) / min(1, sum(1 / delay for delay in delays))


def _lp_gap_weighted(size: int) -> _Built:
    """Found by the hunt. The others cannot fill the last arm's rest, so each of its plays idles a round."""
    *others, last = delays = [2**i + 1 for i in range(size)]
    lp = 2 / last + min(1 - 1 / last, sum(1 / delay for delay in others))
    return Blocking([1] * len(others) + [2], delays), 1 / lp


def _lp_k_gap(size: int) -> _Built:
    """Found by the hunt. As before, but the last arm pays 1 at any age, and so can be its own stand-in."""
    *others, last = [2**i + 1 for i in range(size)]
    lp = 1 + min(1 / last, sum(1 / delay for delay in others) / (last - 1))
    return Recharging([*([0] * (delay - 1) + [1] for delay in others), [1] * (last - 1) + [2]]), 1 / lp


def _lp_k_worst(size: int) -> _Built:
    """Found by `prove`. Arms of delays n and n + 1 fill at most 2n − 1 rounds while the last rests n²."""
    steps = [[0] * (delay - 1) + [1] for delay in (size, size + 1)]
    lp = 1 + (1 / size + 1 / (size + 1)) * (1 - 1 / size) ** 2
    return Recharging([*steps, [1] * size**2 + [(size - 1) ** 2 + 1]]), 1 / lp


class TightFamily(NamedTuple):
    """`sizes` are the least, the default and the greatest. `method` is None where no method is at fault."""

    build: Callable[..., _Built]
    method: str | None
    formula: str
    sizes: tuple[int, int, int]


TIGHT = {
    "greedy": TightFamily(
        _greedy, "greedy", "(3 − ε)/(4 − 2ε) with ε = 1/size, tending to 3/4", (2, 1000, 10**9)
    ),
    "greedy-worst": TightFamily(
        _greedy_worst, "greedy", "the worst that the hunt has found, within 1/size", (10, 10**6, 10**9)
    ),
    "greedy-staircase": TightFamily(
        _greedy_staircase,
        "greedy",
        "arms / (4·size²), about 1 − (1 − 1/size)^size, tending to 1 − 1/e",
        (2, 4, 300),
    ),
    "greedy-per-round": TightFamily(
        _greedy_per_round, "greedy-per-round", "(1 + ε)/(size − 1) with ε = 1e-6", (3, 6, 10**5)
    ),
    "matroid-greedy": TightFamily(
        _matroid_greedy, "greedy", "(size + 1)/(2·size), tending to 1/2", (1, 4, 500)
    ),
    "interleave": TightFamily(
        _interleave, "interleave", "1 − (1 − 1/size)^size, tending to 1 − 1/e", (2, 10, 10**5)
    ),
    "interleave-k": TightFamily(
        _interleave, "interleave", "E min(k, Binomial(k·size, 1/size))/k, tending to γ_k", (2, 10, 10**4)
    ),
    "independent": TightFamily(
        _independent, "independent", "1 − (1 − 1/(2·size − 1))^size, tending to 1 − e^(−1/2)", (1, 10, 10**5)
    ),
    "clairvoyance": TightFamily(
        _clairvoyance, None, "online / clairvoyant optimum = 4(1 − 2^−size)/(size + 1)", (2, 10, 10**6)
    ),
    "lp-gap": TightFamily(
        _lp_gap, None, "optimum / LP = (1 − 2^−size)/min(1, Σ 1/d), for delays 2, 3, 5, 9, ...", (1, 3, 40)
    ),
    "lp-gap-weighted": TightFamily(
        _lp_gap_weighted, None, "optimum / LP with the last reward doubled: 6/7, 5/6, 9/10, ...", (2, 3, 40)
    ),
    "lp-k-gap": TightFamily(
        _lp_k_gap, None, "optimum / LP_k on recharging arms: 4/5, 5/6, 9/10, ...", (2, 2, 20)
    ),
    "lp-k-worst": TightFamily(
        _lp_k_worst,
        None,
        "optimum / LP_k on three recharging arms: 27/34, 320/401, 375/463, ...",
        (3, 3, 1000),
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
    if k is not None and name != "interleave-k":
        raise InputError(f"the family {name!r} has no k; drop it, or use 'interleave-k'")
    slots = [whole_number(2 if k is None else k, "k", most=100)] * (name == "interleave-k")
    problem, ratio = family.build(size, *slots)
    return problem.replace(
        about={
            "family": name,
            "size": size,
            "method": family.method,
            "ratio": ratio,
            "formula": family.formula,
        }
    )
