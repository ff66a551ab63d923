"""Seeded random instances: the papers' experimental families, and payoffs of several shapes."""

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
_MOST_CELLS = 20_000_000


def _delays(rng: Generator, arms: int, min_delay: int, max_delay: int, random: bool = False) -> list[Any]:
    """Uniform in the range. A random delay of mean d is uniform on 1..2d − 1."""
    if min_delay > max_delay:
        raise InputError(f"min_delay is {min_delay}, above max_delay, {max_delay}; swap them")
    means = rng.integers(min_delay, max_delay + 1, arms).tolist()
    return [dict.fromkeys(range(1, 2 * d), 1 / (2 * d - 1)) for d in means] if random else means


def _uniform(rng: Generator, arms: int, max_delay: int, constraint: Constraint, random: bool) -> Problem:
    return Blocking(rng.random(arms).round(4), _delays(rng, arms, 1, max_delay, random), constraint)


def _blocking(
    rng: Generator, arms: int = 6, k: int = 1, min_delay: int = 1, max_delay: int = 10, random: bool = False
) -> Problem:
    return Blocking(rng.random(arms).round(4), _delays(rng, arms, min_delay, max_delay, random), k=k)


def _ladder(rng: Generator, arms: int = 20, k: int = 1, min_delay: int = 1, max_delay: int = 10) -> Problem:
    """Means rise from 0 in steps of 0.01 to 0.05, made smaller if there are over 20 arms."""
    steps = rng.uniform(0.01, 0.05, arms - 1) * min(1, 20 / arms)
    return Blocking(
        np.append(0, np.cumsum(steps))[::-1].round(4), _delays(rng, arms, min_delay, max_delay), k=k
    )


def _equal_delays(rng: Generator, arms: int = 20, k: int = 1, delay: int = 7) -> Problem:
    return _ladder(rng, arms, k, delay, delay)


def _lucky(rng: Generator) -> Problem:
    """Greedy idles one round in five. A learner that ranks the last arm too high can fill it."""
    return Blocking([0.94, 0.31, 0.25, 0.22], [5, 5, 5, 2])


def _complete_graph(bases: bool, rng: Generator, vertices: int = 5, gap: float = 0.1) -> Problem:
    """The edges at vertex 0 come first, and span the graph."""
    edges = list(combinations(range(vertices), 2))
    good = np.arange(len(edges)) < vertices - 1 - (not bases)
    means = 1 + number(gap, "gap") * good if bases else number(gap, "gap") * (2 * good - 1)
    return Blocking(means, [1] * len(edges), Graphic(edges))


def _recharging(
    shape: str, rng: Generator, arms: int = 4, k: int = 1, max_delay: int = 5, start: str = "rested"
) -> Problem:
    ages, full = np.arange(1, max_delay + 1), rng.integers(min(2, max_delay), max_delay + 1, (arms, 1))
    curves = {
        "concave": 1 - np.exp(-ages / rng.uniform(0.04, 0.4, (arms, 1)) / max_delay),
        "convex": np.minimum(ages / full, 1) ** 3,
        "step": (ages >= full) * 1.0,
        "ragged": np.sort(rng.random((arms, max_delay)), axis=1),
    }
    table = (
        np.array(list(curves.values()))[rng.integers(4, size=arms), np.arange(arms)]
        if shape == "mixed"
        else curves[shape]
    )
    return Recharging((table * rng.uniform(0.1, 1, (arms, 1))).round(4), k=k, start=start)


def _graphic(rng: Generator, vertices: int = 4, max_delay: int = 4, random: bool = False) -> Problem:
    edges = list(combinations(range(vertices), 2))
    return _uniform(rng, len(edges), max_delay, Graphic(edges), random)


def _matching(
    rng: Generator, left: int = 2, right: int = 3, max_delay: int = 4, random: bool = False
) -> Problem:
    edges = [(f"l{u}", f"r{v}") for u in range(left) for v in range(right)]
    return _uniform(rng, len(edges), max_delay, Matching(edges), random)


def _knapsack(
    rng: Generator, arms: int = 6, capacity: int = 12, max_delay: int = 4, random: bool = False
) -> Problem:
    return _uniform(rng, arms, max_delay, Knapsack(rng.integers(1, 11, arms).tolist(), capacity), random)


def _coverage(rng: Generator, arms: int = 5, items: int = 8, covers: int = 3, max_delay: int = 5) -> Problem:
    sets = [
        [f"u{item}" for item in rng.choice(items, min(covers, items), replace=False)] for _ in range(arms)
    ]
    weights = {f"u{item}": weight for item, weight in enumerate(rng.integers(1, 6, items).tolist())}
    return Welfare(Coverage(sets, weights), _delays(rng, arms, min(2, max_delay), max_delay))


def _rising(rng: Generator, arms: int = 4, k: int = 1, max_delay: int = 5) -> Problem:
    delays, payoffs = _delays(rng, arms, 1, max_delay), rng.random((arms, max_delay)).round(4)
    return Recharging([np.sort(own[:delay]) for own, delay in zip(payoffs, delays, strict=True)], k=k)


def vertex_pairs(edges: int) -> list[tuple[int, int]]:
    """Those of a complete graph with more than so many edges, the smaller graphs' first."""
    return sorted(combinations(range(2 + math.isqrt(2 * edges)), 2), key=max)


def _multigraph(rng: Generator, arms: int = 6, max_delay: int = 4, random: bool = False) -> Problem:
    pairs = vertex_pairs(arms)
    edges = [pairs[at] for at in rng.integers(len(pairs), size=arms)]
    return _uniform(rng, arms, max_delay, Graphic(edges), random)


def _budget_additive(rng: Generator, arms: int = 5, budget: int = 10, max_delay: int = 5) -> Problem:
    values = rng.integers(1, budget + 1, arms).tolist()
    return Welfare(BudgetAdditive(values, budget), _delays(rng, arms, 1, max_delay))


def _facility_location(rng: Generator, arms: int = 5, clients: int = 4, max_delay: int = 5) -> Problem:
    scores = rng.integers(10, size=(arms, clients)).tolist()
    return Welfare(FacilityLocation(scores), _delays(rng, arms, 1, max_delay))


def _quotas(rng: Generator, arms: int = 4, k: int = 1, max_delay: int = 4) -> Problem:
    """Two groups share a rest. The last arm, which must be played, is in neither, so a schedule exists."""
    problem, groups = _blocking(rng, arms, k, 1, max_delay), rng.integers(3, size=arms)[:-1]
    *windows, slack = rng.integers(1, max_delay + 1, 3).tolist()
    members = (np.flatnonzero(groups == group).tolist() for group in (1, 2))
    rests = [Quota(own, window=size, at_most=1) for own, size in zip(members, windows, strict=True) if own]
    return problem.replace(quotas=[*rests, Quota([arms - 1], window=max_delay + slack, at_least=1)])


#: A built-in family's name, or a user's function from a generator to a problem, perhaps as module:name.
FamilySpec = str | Callable[..., Problem]


class Family(NamedTuple):
    """`build` takes a generator, and its further parameters have defaults."""

    summary: str
    build: Callable[..., Problem]
    #: Its instances differ from seed to seed.
    is_random: bool = True
    #: It is a user's function.
    is_user_function: bool = False

    @property
    def defaults(self) -> dict[str, Any]:
        _, *others = inspect.signature(self.build).parameters.values()
        return {p.name: p.default for p in others if p.default is not p.empty}

    def draw(self, rng: Generator, parameters: Mapping[str, Any], seconds: float | None = None) -> Problem:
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
    if function := user_function(family):
        return Family("a user's family", function, is_user_function=True)
    name = str(family)
    return look_up(
        FAMILIES, name if name in FAMILIES else re.sub("^(recharging|welfare)-", "", name), "family"
    )


def check_parameters(family: FamilySpec, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A built-in family's defaults, with these in their place. A user's family gets these alone."""
    found = find_family(family)
    merged = found.defaults
    for name in parameters:
        if not merged:
            raise InputError(f"the family {name_of(family)!r} has no parameters; drop {name}")
        look_up(merged, name, f"{name_of(family)} parameter")
    if found.is_user_function:
        return dict(parameters)
    for name, value in parameters.items():
        default = merged[name]
        if isinstance(default, bool) and not isinstance(value, bool):
            raise InputError(f"{name} is {value!r}; use true or false")
        merged[name] = (
            whole_number(value, name, least=1 + (name == "vertices"), most=10**7)
            if type(default) is int
            else value
        )
    arms = (
        merged.get("arms")
        or merged.get("vertices", 0) ** 2 // 2
        or merged.get("left", 0) * merged.get("right", 0)
    )
    width = merged["max_delay"] if "start" in merged or merged.get("random") else merged.get("covers", 1)
    width = max(width, merged.get("clients", 1), merged.get("max_delay", 1) * (found.build is _rising))
    if arms * width > _MOST_CELLS:
        raise InputError(f"that instance would hold over {_MOST_CELLS:,} numbers; ask for a smaller one")
    return merged


def drawn(
    family: FamilySpec, seed: int, parameters: Mapping[str, Any], seconds: float | None = None
) -> Problem:
    merged, rng = (
        check_parameters(family, parameters),
        np.random.default_rng(whole_number(seed, "the seed", least=0)),
    )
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
    return drawn(family, seed, parameters)
