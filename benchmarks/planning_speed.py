"""The speed of bounding and planning: against HiGHS, and at scale."""

import subprocess
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import planning
import relaxations
from benchmarks.measuring import COMMAND, isolated, table, timed


def against_highs(arms: int = 2000, delays: int = 50, k: int = 20) -> Iterator[tuple[Any, ...]]:
    from scipy import sparse
    from scipy.optimize import linprog

    for shape in ("ragged", "concave"):
        payoffs = planning.random_problem(shape, arms=arms, max_delay=delays).payoffs
        rows = sparse.vstack(
            [np.ones((1, payoffs.size)), sparse.kron(sparse.eye(arms), [np.arange(1, delays + 1)])]
        )
        slow, found = timed(partial(linprog, -payoffs.ravel(), rows, [k] + [1] * arms))
        quick, ours = timed(partial(relaxations.lp_k, payoffs, k), 10)
        yield shape, slow, 1000 * quick, slow / quick, f"{abs(ours.value + found.fun):.0e}"


def a_million_arms() -> tuple[float, str]:
    payoffs = np.random.default_rng(0).random((1_000_000, 20))
    payoffs.sort()
    return timed(lambda: planning.upper_bound(planning.Recharging(payoffs, k=1000)))[0], ""


def large_problem(name: str) -> planning.Problem:
    import networkx

    if name in ("graphic", "matching"):
        rng, graph = np.random.default_rng(0), networkx.gnm_random_graph(100, 1000, seed=0)
        constraint = (planning.Graphic if name == "graphic" else planning.Matching)(graph)
        return planning.Blocking(rng.random(1000), rng.integers(1, 11, 1000), constraint)
    if name == "coverage":
        return planning.random_problem("coverage", arms=1000, items=1500, covers=6, max_delay=10)
    return planning.random_problem(name, arms=10_000, k=100, max_delay=20)


def planned(name: str, horizon: int) -> tuple[float, str]:
    seconds, result = timed(partial(planning.plan, large_problem(name), horizon))
    return seconds, f"{result.gap:.3%}"


def at_scale() -> Iterator[tuple[Any, ...]]:
    for label, *job in (
        ("bound 1,000,000 arms × 20 delays", a_million_arms),
        ("plan 10,000 recharging arms, k = 100, 1,000 rounds", planned, "ragged", 1000),
        ("plan 10,000 blocking arms, k = 100, 1,000 rounds", planned, "blocking", 1000),
        ("plan a graphic matroid of 1,000 edges, 500 rounds", planned, "graphic", 500),
        ("plan a matching of 1,000 edges, 500 rounds", planned, "matching", 500),
        ("plan a coverage function of 1,000 arms, 500 rounds", planned, "coverage", 500),
    ):
        (seconds, gap), megabytes = isolated(*job)
        yield label, seconds, megabytes, gap


def start_up() -> Iterator[tuple[Any, ...]]:
    for arguments in (
        "--help",
        "plan --help",
        "bound examples/playlist.csv --method lp",
        "plan examples/playlist.csv",
        "compare examples/playlist.csv",
    ):
        run = partial(subprocess.run, [*COMMAND, *arguments.split()], capture_output=True, check=True)
        yield f"`banditplan {arguments}`", timed(run, 5)[0]


if __name__ == "__main__":
    table(("command", "seconds"), start_up())
    table(("2,000 arms × 50 delays", "HiGHS s", "`lp_k` ms", "ratio", "difference"), against_highs())
    table(("job", "seconds", "MB", "proved gap"), at_scale())
