"""Seeded random instances: the papers' experimental families, and payoffs of several shapes.

A *family* is a function from a NumPy generator, and some parameters with defaults, to a problem. The names of
those parameters are what users give. `k` is the number of arms per round, and `random` makes the delays
random. A seed must keep giving the same instance, so the order of the draws matters.
"""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.constraints import Constraint, Graphic, Knapsack, Matching
from planning.model.functions import BudgetAdditive, Coverage, FacilityLocation
from planning.model.inputs.fields import number
from planning.model.inputs.names import look_up, printable
from planning.model.problems import Blocking, Problem, Recharging, Welfare
from planning.model.rules.quotas import Quota
from planning.runtime.user_code import UserCodeError, guarded, name_of, user_function

Generator: TypeAlias = "np.random.Generator"
#: The most numbers in an instance that is drawn.
_MAX_ENTRIES = 20_000_000
#: The greatest value of a parameter that is an integer.
_MAX_PARAMETER = 10**7


def _delays(rng: Generator, arms: int, min_delay: int, max_delay: int, random: bool = False) -> list[Any]:
    """Delays drawn uniformly from the range. If they are `random`, one of mean d is uniform on 1..2d − 1."""
    if min_delay > max_delay:
        raise InputError(f"min_delay is {min_delay}, above max_delay, {max_delay}; swap them")
    means = rng.integers(min_delay, max_delay + 1, arms).tolist()
    return [dict.fromkeys(range(1, 2 * d), 1 / (2 * d - 1)) for d in means] if random else means


def _uniform_blocking(
    rng: Generator, arms: int, max_delay: int, constraint: Constraint, random: bool
) -> Problem:
    """Blocking arms with uniform rewards and delays, under this constraint."""
    return Blocking(rng.random(arms).round(4), _delays(rng, arms, 1, max_delay, random), constraint)


def _blocking(
    rng: Generator, arms: int = 6, k: int = 1, min_delay: int = 1, max_delay: int = 10, random: bool = False
) -> Problem:
    return Blocking(rng.random(arms).round(4), _delays(rng, arms, min_delay, max_delay, random), k=k)


def _ladder(rng: Generator, arms: int = 20, k: int = 1, min_delay: int = 1, max_delay: int = 10) -> Problem:
    """Means fall to 0 in steps of 0.01 to 0.05, which are made smaller if there are over 20 arms."""
    steps = rng.uniform(0.01, 0.05, arms - 1) * min(1, 20 / arms)
    means = np.append(0, np.cumsum(steps))[::-1].round(4)
    return Blocking(means, _delays(rng, arms, min_delay, max_delay), k=k)


def _equal_delays(rng: Generator, arms: int = 20, k: int = 1, delay: int = 7) -> Problem:
    return _ladder(rng, arms, k, delay, delay)


def _lucky(rng: Generator) -> Problem:
    """Greedy idles one round in five. A learner that ranks the last arm too high can fill it."""
    return Blocking([0.94, 0.31, 0.25, 0.22], [5, 5, 5, 2])


def _complete_graph(bases: bool, rng: Generator, vertices: int = 5, gap: float = 0.1) -> Problem:
    """Arms that never block, on the edges of a complete graph, of which any forest may be played.

    The edges at vertex 0 come first, and span the graph. With `bases`, they have the mean 1 + gap and the
    others have 1, so the best set is a spanning tree. Otherwise all but the last of them have the mean gap,
    and the others have −gap.
    """
    edges = list(combinations(range(vertices), 2))
    good_edges = vertices - 1 if bases else vertices - 2
    is_good = np.arange(len(edges)) < good_edges
    gap = number(gap, "gap")
    means = 1 + gap * is_good if bases else gap * np.where(is_good, 1, -1)
    return Blocking(means, [1] * len(edges), Graphic(edges))


def _recharging(
    shape: str, rng: Generator, arms: int = 4, k: int = 1, max_delay: int = 5, start: str = "rested"
) -> Problem:
    """Payoffs that rise with the rounds since the last play, in one shape or, if "mixed", in several."""
    ages = np.arange(1, max_delay + 1)
    recovery_ages = rng.integers(min(2, max_delay), max_delay + 1, (arms, 1))
    curves = {
        "concave": 1 - np.exp(-ages / rng.uniform(0.04, 0.4, (arms, 1)) / max_delay),
        "convex": np.minimum(ages / recovery_ages, 1) ** 3,
        "step": (ages >= recovery_ages).astype(float),
        "ragged": np.sort(rng.random((arms, max_delay)), axis=1),
    }
    if shape == "mixed":
        shape_of_arm = rng.integers(len(curves), size=arms)
        table = np.array(list(curves.values()))[shape_of_arm, np.arange(arms)]
    else:
        table = curves[shape]
    return Recharging((table * rng.uniform(0.1, 1, (arms, 1))).round(4), k=k, start=start)


def _graphic(rng: Generator, vertices: int = 4, max_delay: int = 4, random: bool = False) -> Problem:
    edges = list(combinations(range(vertices), 2))
    return _uniform_blocking(rng, len(edges), max_delay, Graphic(edges), random)


def _matching(
    rng: Generator, left: int = 2, right: int = 3, max_delay: int = 4, random: bool = False
) -> Problem:
    edges = [(f"l{u}", f"r{v}") for u in range(left) for v in range(right)]
    return _uniform_blocking(rng, len(edges), max_delay, Matching(edges), random)


def _knapsack(
    rng: Generator, arms: int = 6, capacity: int = 12, max_delay: int = 4, random: bool = False
) -> Problem:
    return _uniform_blocking(
        rng, arms, max_delay, Knapsack(rng.integers(1, 11, arms).tolist(), capacity), random
    )


def _coverage(rng: Generator, arms: int = 5, items: int = 8, covers: int = 3, max_delay: int = 5) -> Problem:
    sets = [
        [f"u{item}" for item in rng.choice(items, min(covers, items), replace=False)] for _ in range(arms)
    ]
    weights = {f"u{item}": weight for item, weight in enumerate(rng.integers(1, 6, items).tolist())}
    return Welfare(Coverage(sets, weights), _delays(rng, arms, min(2, max_delay), max_delay))


def _rising(rng: Generator, arms: int = 4, k: int = 1, max_delay: int = 5) -> Problem:
    delays = _delays(rng, arms, 1, max_delay)
    payoffs = rng.random((arms, max_delay)).round(4)
    return Recharging([np.sort(row[:delay]) for row, delay in zip(payoffs, delays, strict=True)], k=k)


def vertex_pairs(edges: int) -> list[tuple[int, int]]:
    """The edges of a complete graph with more than this many, ordered by their greater vertex."""
    return sorted(combinations(range(2 + math.isqrt(2 * edges)), 2), key=max)


def _multigraph(rng: Generator, arms: int = 6, max_delay: int = 4, random: bool = False) -> Problem:
    pairs = vertex_pairs(arms)
    edges = [pairs[index] for index in rng.integers(len(pairs), size=arms)]
    return _uniform_blocking(rng, arms, max_delay, Graphic(edges), random)


def _budget_additive(rng: Generator, arms: int = 5, budget: int = 10, max_delay: int = 5) -> Problem:
    values = rng.integers(1, budget + 1, arms).tolist()
    return Welfare(BudgetAdditive(values, budget), _delays(rng, arms, 1, max_delay))


def _facility_location(rng: Generator, arms: int = 5, clients: int = 4, max_delay: int = 5) -> Problem:
    scores = rng.integers(10, size=(arms, clients)).tolist()
    return Welfare(FacilityLocation(scores), _delays(rng, arms, 1, max_delay))


def _quotas(rng: Generator, arms: int = 4, k: int = 1, max_delay: int = 4) -> Problem:
    """Blocking arms with two groups, each of which may have one play in any window of its own length.

    The last arm must be played at least once in any window of a third length, which exceeds every delay. It
    is in neither group, so a schedule exists.
    """
    problem = _blocking(rng, arms, k, 1, max_delay)
    group_of_arm = rng.integers(3, size=arms)[:-1]  # An arm with 0 is in no group.
    *windows, slack = rng.integers(1, max_delay + 1, 3).tolist()
    quotas = []
    for group, window in enumerate(windows, 1):
        members = np.flatnonzero(group_of_arm == group).tolist()
        if members:
            quotas.append(Quota(members, window=window, at_most=1))
    quotas.append(Quota([arms - 1], window=max_delay + slack, at_least=1))
    return problem.replace(quotas=quotas)


#: A built-in family's name, or a user's function from a generator to a problem, perhaps as module:name.
FamilySpec = str | Callable[..., Problem]


class Family(NamedTuple):
    """`build` takes a generator, and its further parameters have defaults."""

    summary: str
    build: Callable[..., Problem]
    #: Whether its instances differ from seed to seed.
    is_random: bool = True
    is_user_function: bool = False

    @property
    def defaults(self) -> dict[str, Any]:
        _rng, *parameters = inspect.signature(self.build).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty}

    def draw(self, rng: Generator, parameters: Mapping[str, Any], seconds: float | None = None) -> Problem:
        """One instance. A user's function gets `seconds` to run, and what it returns is checked."""
        if not self.is_user_function:
            return self.build(rng, **parameters)
        name = f"the family {name_of(self.build)!r}"
        problem = guarded(partial(self.build, rng, **parameters), name, seconds)
        if not isinstance(problem, Problem):
            raise UserCodeError(
                f"{name} returned {printable(repr(problem), 60)}; return a problem, such as Blocking"
            )
        return problem


FAMILIES = {
    "blocking": Family("uniform rewards and delays", _blocking),
    "blocking-short": Family("the short delays of Basu et al. (2019)", _ladder),
    "blocking-long": Family(
        "the long delays of Basu et al. (2019)", partial(_ladder, min_delay=11, max_delay=20)
    ),
    "blocking-equal": Family("the equal delays of Basu et al. (2019)", _equal_delays),
    "blocking-lucky": Family("a learner's mistakes can beat greedy", _lucky, is_random=False),
    "random-delays": Family(
        "a delay of mean d is uniform on 1..2d − 1", partial(_blocking, arms=4, max_delay=4, random=True)
    ),
    "recharging": Family("a mix of the next four shapes", partial(_recharging, "mixed")),
    **{
        shape: Family(f"{shape} payoffs", partial(_recharging, shape))
        for shape in ("concave", "convex", "step", "ragged")
    },
    "rising": Family("any payoffs that never fall, each arm with a delay of its own", _rising),
    "matroid": Family("forests of a random multigraph", _multigraph),
    "graphic": Family("forests of a complete graph", _graphic),
    "graphic-bases": Family(
        "the first experiment of Perrault et al. (2019)", partial(_complete_graph, True), is_random=False
    ),
    "graphic-sets": Family(
        "their second, where most means are negative", partial(_complete_graph, False), is_random=False
    ),
    "matching": Family("matchings of a complete bipartite graph", _matching),
    "knapsack": Family("weights from 1 to 10 under a capacity", _knapsack),
    "coverage": Family("welfare: each arm covers a few weighted items", _coverage),
    "budget-additive": Family("welfare: a sum of values, capped at a budget", _budget_additive),
    "facility-location": Family("welfare: each client's best score, from 0 to 9", _facility_location),
    "quotas": Family("blocking arms with shared rests, and one that must be played", _quotas),
}


def find_family(family: FamilySpec) -> Family:
    """A user's family, or a built-in one. A name may have its kind in front, as in "recharging-convex"."""
    function = user_function(family)
    if function:
        return Family("a user's family", function, is_user_function=True)
    name = str(family)
    if name not in FAMILIES:
        name = re.sub("^(recharging|welfare)-", "", name)
    return look_up(FAMILIES, name, "family")


def _estimated_entries(family: Family, parameters: Mapping[str, Any]) -> int:
    """About how many numbers an instance of a built-in family holds: its arms, times the numbers for each."""
    if "vertices" in parameters:
        arms = parameters["vertices"] ** 2 // 2
    elif "left" in parameters:
        arms = parameters["left"] * parameters["right"]
    else:
        arms = parameters.get("arms", 0)
    # Recharging arms have a payoff for each age, and a random delay has a probability for each value. The
    # families with recharging arms are `_rising` and those with the parameter "start".
    if "start" in parameters or family.build is _rising or parameters.get("random"):
        return int(arms * parameters["max_delay"])
    return int(arms * max(parameters.get("covers", 1), parameters.get("clients", 1)))


def check_parameters(family: FamilySpec, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The checked parameters, merged with the family's defaults if it is built in."""
    definition = find_family(family)
    merged = definition.defaults
    for name in parameters:
        if not merged:
            raise InputError(f"the family {name_of(family)!r} has no parameters; drop {name}")
        look_up(merged, name, f"{name_of(family)} parameter")  # This refuses an unknown name.
    if definition.is_user_function:
        return dict(parameters)
    for name, value in parameters.items():
        default = merged[name]
        if isinstance(default, bool) and not isinstance(value, bool):
            raise InputError(f"{name} is {value!r}; use true or false")
        if type(default) is int:
            least = 2 if name == "vertices" else 1
            merged[name] = whole_number(value, name, least=least, most=_MAX_PARAMETER)
        else:
            merged[name] = value
    if _estimated_entries(definition, merged) > _MAX_ENTRIES:
        raise InputError(f"that instance would hold over {_MAX_ENTRIES:,} numbers; ask for a smaller one")
    return merged


def draw_problem(
    family: FamilySpec, seed: int, parameters: Mapping[str, Any], seconds: float | None = None
) -> Problem:
    """The family's instance for this seed, whose `about` says how it was drawn."""
    merged = check_parameters(family, parameters)
    rng = np.random.default_rng(whole_number(seed, "the seed", least=0))
    problem = find_family(family).draw(rng, merged, seconds)
    return problem.replace(about={**problem.about, "family": name_of(family), "seed": seed, **merged})


def random_problem(family: FamilySpec, seed: int = 0, **parameters: Any) -> Problem:
    """Draw an instance from a family of random problems.

    Parameters
    ----------
    family : str or callable
        A name that `banditplan generate random --help` lists, such as "blocking" or "coverage"; or your own
        `family(rng)`, from a NumPy generator to a problem, perhaps named as "module:function".
    seed : int, default 0
        The same seed gives the same instance.
    **parameters
        The family's parameters, such as `arms`, `k` and `max_delay`.

    Returns
    -------
    Problem
        Its `about` holds the family, the seed and the parameters.

    Examples
    --------
    >>> import planning
    >>> planning.random_problem("convex", seed=1, arms=10, k=2)
    <10 recharging arms, at most 2 per round>
    """
    return draw_problem(family, seed, parameters)
