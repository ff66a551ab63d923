"""The time-indexed model that a user would write, from an instance's JSON, on HiGHS and on CP-SAT.

It shares no code with the product. Run each solver in a process of its own: OR-Tools and highspy may clash.
"""

import itertools
import math
import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

#: CP-SAT needs whole gains, and a reward times its factor has up to six decimals.
_SCALE = 1_000_000


class Answer(NamedTuple):
    value: float
    bound: float
    seconds: float
    proved: bool


class Program:
    """Whole variables from 0 to their `upper`, and rows ≤ or = a limit."""

    def __init__(self) -> None:
        self.gains, self.upper, self.rows = [], [], []

    def new(self, gain: float = 0, upper: int = 1) -> int:
        self.gains.append(gain)
        self.upper.append(upper)
        return len(self.gains) - 1

    def row(self, terms: dict[int, int], limit: int, equal: bool = False) -> None:
        self.rows.append((terms, limit, equal))


class Model(Program):
    """The program with a variable for each arm and round."""

    def __init__(self, data: dict[str, Any], horizon: int) -> None:
        super().__init__()
        arms = {arm["name"]: arm for arm in data["arms"]}
        factors = {a: np.resize(data.get("factors", {}).get(a, [1]), horizon).tolist() for a in arms}
        rounds = [
            {a: self.new(arm.get("reward", 0) * factors[a][t]) for a, arm in arms.items()}
            for t in range(horizon)
        ]
        limits = _constraint_rows(data.get("constraint"), list(arms))
        for x in rounds:
            if "sets" in data.get("constraint", {}):
                self._subsets(data["constraint"]["sets"], x)
            for row, limit in limits:
                self.row({x[a]: c for a, c in row.items()}, limit)
            if "function" in data:
                self._function(data["function"], x)
        for name, arm in arms.items():
            plays = [x[name] for x in rounds]
            before = [0] if data.get("start") == "just_played" else [-math.inf]
            age = 1 - max(data.get("history", {}).get(name) or before)
            if "payoffs" in arm:
                self._ages(plays, arm["payoffs"], age, factors[name])
            else:
                self.row(dict.fromkeys(plays[: max(0, arm["delay"] - age)], 1), 0)
                for start in range(max(1, horizon - arm["delay"] + 1)):
                    self.row(dict.fromkeys(plays[start : start + arm["delay"]], 1), 1)
        for quota in data.get("quotas", []):
            self._quota(quota, rounds, [t for a in quota["arms"] for t in data.get("history", {}).get(a, [])])

    def _quota(self, quota: dict[str, Any], rounds: list[dict[str, int]], past: list[int]) -> None:
        every = range(1, len(rounds) + 1)
        spans = [quota.get("rounds", every)]
        if width := quota.get("window"):
            spans = [range(t - width + 1, t + 1) for t in every]
        for span in spans:
            plays = [rounds[t - 1][a] for t in span if t in every for a in quota["arms"]]
            used = sum(t in span for t in past)
            if "at_most" in quota:
                self.row(dict.fromkeys(plays, 1), max(0, quota["at_most"] - used))
            if "at_least" in quota and span[0] >= min(past, default=1):
                self.row(dict.fromkeys(plays, -1), used - quota["at_least"])

    def _subsets(self, sets: list[list[str]], x: dict[str, int]) -> None:
        picks = [self.new() for _ in sets]
        self.row(dict.fromkeys(picks, 1), 1)
        for arm, variable in x.items():
            self.row({variable: 1} | {p: -1 for p, s in zip(picks, sets, strict=True) if arm in s}, 0)

    def _function(self, function: dict[str, Any], x: dict[str, int]) -> None:
        if "covers" in function:
            for item in sorted({item for items in function["covers"].values() for item in items}):
                covering = {x[a]: -1 for a, items in function["covers"].items() if item in items}
                self.row({self.new(function.get("weights", {}).get(str(item), 1)): 1} | covering, 0)
        elif "scores" in function:
            for scores in zip(*function["scores"].values(), strict=True):
                served = {self.new(s): x[a] for a, s in zip(function["scores"], scores, strict=True) if s}
                self.row(dict.fromkeys(served, 1), 1)
                for variable, play in served.items():
                    self.row({variable: 1, play: -1}, 0)
        else:
            spent = self.new(1, int(function["budget"]))
            self.row({spent: 1} | {x[a]: -int(v) for a, v in function["values"].items()}, 0)

    def _ages(self, plays: list[int], payoffs: list[float], age: float, factors: list[float]) -> None:
        """A path through (round, age)."""
        cap = len(payoffs)
        entering: dict[int, list[int]] = {int(min(age, cap)): []}
        for t, play in enumerate(plays):
            following, link = defaultdict(list), {play: -1}
            for now, arcs in entering.items():
                played, waited = self.new(payoffs[now - 1] * factors[t]), self.new()
                self.row({played: 1, waited: 1} | dict.fromkeys(arcs, -1), int(t == 0), equal=True)
                link[played] = 1
                following[1].append(played)
                following[min(now + 1, cap)].append(waited)
            self.row(link, 0, equal=True)
            entering = following


def _constraint_rows(rule: dict[str, Any] | None, names: list[str]) -> list[tuple[dict[str, int], int]]:
    def at_most(arms: Any, k: int) -> list[tuple[dict[str, int], int]]:
        return [(dict.fromkeys(arms, 1), k)] if len(arms) > k else []

    edges = (rule or {}).get("edges", {})
    vertices = sorted({end for ends in edges.values() for end in ends})
    match rule and rule["type"]:
        case "at_most":
            return at_most(names, rule["k"])
        case "partition":
            return [row for group in rule["groups"] for row in at_most(group["arms"], group["k"])]
        case "knapsack":
            return [(rule["weights"], rule["capacity"])]
        case "matching":
            return [row for v in vertices for row in at_most([a for a in names if v in edges[a]], 1)]
        case "graphic":
            parts = (set(s) for n in range(2, len(vertices) + 1) for s in itertools.combinations(vertices, n))
            return [row for s in parts for row in at_most([a for a in names if {*edges[a]} <= s], len(s) - 1)]
        case "linear":

            def rank(arms: Any) -> int:
                return int(np.linalg.matrix_rank([rule["vectors"][a] for a in arms]))

            spanning = (s for n in range(1, rank(names) + 1) for s in itertools.combinations(names, n))
            flats = {tuple(a for a in names if rank([*s, a]) == rank(s)) for s in spanning}
            return [row for flat in sorted(flats) for row in at_most(flat, rank(flat))]
    return []


def on_highs(data: dict[str, Any], horizon: int, cap: float) -> Answer:
    return solve_on_highs(Model(data, horizon), cap)


def on_cp_sat(data: dict[str, Any], horizon: int, cap: float) -> Answer:
    return solve_on_cp_sat(Model(data, horizon), cap)


def solve_on_highs(model: Program, cap: float) -> Answer:
    import highspy

    highs = highspy.Highs()
    for option, value in {"output_flag": False, "time_limit": float(cap), "mip_rel_gap": 1e-7}.items():
        highs.setOptionValue(option, value)
    size = len(model.gains)
    highs.addCols(size, -np.array(model.gains, float), np.zeros(size), model.upper, 0, [], [], [])
    highs.changeColsIntegrality(size, np.arange(size), np.ones(size, np.uint8))
    for terms, limit, equal in model.rows:
        highs.addRow(limit if equal else -np.inf, limit, len(terms), list(terms), list(terms.values()))
    started = time.perf_counter()
    highs.run()
    info, proved = highs.getInfo(), highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return Answer(-math.inf, -math.inf, time.perf_counter() - started, True)
    return Answer(
        max(0, -info.objective_function_value), -info.mip_dual_bound, time.perf_counter() - started, proved
    )


def solve_on_cp_sat(model: Program, cap: float) -> Answer:
    from ortools.sat.python import cp_model

    sat, total = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    variables = [sat.new_int_var(0, upper, "") for upper in model.upper]
    for terms, limit, equal in model.rows:
        left = total([variables[j] for j in terms], list(terms.values()))
        sat.add(left == limit if equal else left <= limit)
    sat.maximize(total(variables, [round(_SCALE * gain) for gain in model.gains]))
    solver, started = cp_model.CpSolver(), time.perf_counter()
    solver.parameters.max_time_in_seconds = cap
    status = solver.solve(sat)
    found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    value, bound = (solver.objective_value, solver.best_objective_bound) if found else (0, math.inf)
    return Answer(value / _SCALE, bound / _SCALE, time.perf_counter() - started, status == cp_model.OPTIMAL)
