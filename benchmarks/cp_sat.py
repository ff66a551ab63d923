"""The textbook ILP on CP-SAT. It has a module of its own, as OR-Tools and highspy may not share a process."""

import time


def solve(rewards: list[float], delays: list[int], horizon: int, cap: float) -> tuple[float, bool]:
    """The seconds taken, and whether the optimum was proved."""
    from ortools.sat.python import cp_model

    started, model = time.perf_counter(), cp_model.CpModel()
    plays = [[model.new_bool_var("") for _ in range(horizon)] for _ in rewards]
    for own, delay in zip(plays, delays, strict=True):
        for start in range(max(1, horizon - delay + 1)):
            model.add_at_most_one(own[start : start + delay])
    for one_round in zip(*plays, strict=True):
        model.add_at_most_one(one_round)
    model.maximize(sum(round(10_000 * reward) * sum(own) for reward, own in zip(rewards, plays, strict=True)))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = cap
    proved = solver.solve(model) == cp_model.OPTIMAL
    return time.perf_counter() - started, proved
