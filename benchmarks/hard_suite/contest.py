"""Runs each solver on one planted instance, and gives the share of the optimum that it earns."""

import argparse
from collections.abc import Iterable
from typing import Any

import planning
from benchmarks.by_hand import solve_on_cp_sat, solve_on_highs
from benchmarks.hard_suite.models import MODELS
from benchmarks.measuring import isolated
from planning.files.instances import to_dict
from reductions.hardness.levels import Entry, plant

METHODS = ("greedy", "auto")
RIVALS = {"HiGHS": solve_on_highs, "CP-SAT": solve_on_cp_sat}
SOLVERS = (*METHODS, *RIVALS)
#: A solver is 2% short if its share of the optimum is at most this.
SHORT = 0.98
#: The seconds for which `auto` runs before a family is measured, so that its code is compiled and loaded.
_WARM_UP_SECONDS = 2


def argument_parser(description: str | None, families: Iterable[str], seeds: int) -> argparse.ArgumentParser:
    """A parser with the flags that both commands take."""
    families = list(families)
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--families", nargs="+", choices=families, default=families)
    parser.add_argument("--seeds", type=int, default=seeds, help="the number of instances for each row")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=10, help="the seconds for each solver")
    return parser


def warm_up(entry: Entry) -> None:
    planted = plant(entry, seed=0)
    planning.plan(planted.problem, planted.horizon, time_limit=_WARM_UP_SECONDS)


def _rival_value(rival: str, family: str, data: dict[str, Any], horizon: int, seconds: float) -> float:
    """What a rival earns. The time to build its model is not counted."""
    return RIVALS[rival](MODELS[family](data, horizon), seconds).value


def shares(entry: Entry, seed: int, seconds: float) -> dict[str, float]:
    """Each solver's share of the optimum. They run one at a time, and none is shown the answer."""
    planted = plant(entry, seed)
    problem, horizon = planted.problem.replace(about={}), planted.horizon
    values = {method: planning.plan(problem, horizon, method, time_limit=seconds).value for method in METHODS}
    if entry.family in MODELS:
        for rival in RIVALS:
            values[rival], _ = isolated(_rival_value, rival, entry.family, to_dict(problem), horizon, seconds)
    found = {solver: round(value / planted.optimum, 6) for solver, value in values.items()}
    assert max(found.values()) <= 1, f"the optimum of {entry} for seed {seed} is false: {found}"
    return found
