"""The integer programs that a researcher would write for each planted family, from an instance's JSON.

They share no code with the product. The time-indexed model of `by_hand.py` would handicap a solver here, as
it is far larger, and repeats one choice in rounds that are all alike. These model the source problems.
"""

from collections import defaultdict
from typing import Any

from benchmarks.by_hand import Program


def choose_sets(data: dict[str, Any], horizon: int) -> Program:
    """Max-k-cover: a variable for each set, and one for each element that needs a chosen set."""
    program = Program()
    sets = data["constraint"]["sets"]
    chosen = [program.new() for _ in sets]
    program.row(dict.fromkeys(chosen, 1), horizon)
    holders = defaultdict(dict)
    for variable, members in zip(chosen, sets, strict=True):
        for element in members:
            holders[element][variable] = -1
    for terms in holders.values():
        program.row({program.new(1): 1} | terms, 0)
    return program


def _reachable(start: Any, steps: dict[Any, list[Any]]) -> set[Any]:
    reached, unexplored = {start}, [start]
    while unexplored:
        found = set(steps[unexplored.pop()]) - reached
        reached |= found
        unexplored += found
    return reached


def route_flows(data: dict[str, Any], horizon: int) -> Program:
    """Disjoint paths: a unit of flow for each pair, on only those edges that lie between its two ends."""
    program = Program()
    edges = data["constraint"]["edges"]
    forward, backward = defaultdict(list), defaultdict(list)
    for tail, head in edges.values():
        forward[tail].append(head)
        backward[head].append(tail)
    users = defaultdict(dict)
    for source, target in data["constraint"]["pairs"].values():
        between = _reachable(source, forward) & _reachable(target, backward)
        joined = program.new(1)
        outflow = defaultdict(dict, {source: {joined: -1}, target: {joined: 1}})
        for edge, (tail, head) in edges.items():
            if tail in between and head in between:
                flow = program.new()
                users[edge][flow] = 1
                outflow[tail][flow] = 1
                outflow[head][flow] = -1
        for terms in outflow.values():
            program.row(terms, 0, equal=True)
    for terms in users.values():
        program.row(terms, 1)
    return program


def choose_residues(data: dict[str, Any], horizon: int) -> Program:
    """Pinwheels: each task is dropped, or runs exactly once per period, at a residue to be chosen.

    This leaves out most schedules, but keeps the planted one. It is the model of someone who knows that.
    """
    program = Program()
    ends = data["constraint"].get("edges")
    users = defaultdict(dict)
    for arm in data["arms"]:
        residues = []
        for residue in range(arm["delay"]):
            rounds = range(residue, horizon, arm["delay"])
            residues.append(program.new(arm["reward"] * len(rounds)))
            for resource in ends[arm["name"]] if ends else [0]:
                for t in rounds:
                    users[resource, t][residues[-1]] = 1
        program.row(dict.fromkeys(residues, 1), 1)
    # The rows of a machine repeat with the least common multiple of its tasks' periods.
    for variables in dict.fromkeys(map(tuple, users.values())):
        program.row(dict.fromkeys(variables, 1), data["constraint"].get("k", 1))
    return program


def chain_plays(data: dict[str, Any], horizon: int) -> Program:
    """Recharging arms: each arm's plays are a path through the rounds, with an arc for each rest that pays.

    All the rests that pay nothing share one chain of waiting nodes, which keeps the model linear in the
    horizon. An arm is played at most once on its list's last entry, as the list is as long as the horizon.
    """
    program = Program()
    rounds = [{} for _ in range(horizon)]
    for arm in data["arms"]:
        *payoffs, rested_payoff = arm["payoffs"]
        paying = {rest: payoff for rest, payoff in enumerate(payoffs, 1) if payoff}
        first_plays = [program.new(rested_payoff) for _ in range(horizon)]
        program.row(dict.fromkeys(first_plays, 1), 1)
        arriving = [[variable] for variable in first_plays]
        waiting = []
        for t in range(horizon):
            unpaid_play, keeps_waiting, starts_waiting = program.new(), program.new(), program.new()
            program.row({unpaid_play: 1, keeps_waiting: 1} | dict.fromkeys(waiting, -1), 0)
            waiting = [keeps_waiting, starts_waiting]
            arriving[t].append(unpaid_play)
            leaving = [starts_waiting]
            for rest, payoff in paying.items():
                if t + rest < horizon:
                    leaving.append(program.new(payoff))
                    arriving[t + rest].append(leaving[-1])
            program.row(dict.fromkeys(leaving, 1) | dict.fromkeys(arriving[t], -1), 0)
            rounds[t] |= dict.fromkeys(arriving[t], 1)
    for plays in rounds:
        program.row(plays, 1)
    return program


#: Each family's model. `packing-minimal` is planned for the long run, so it has none.
MODELS = {
    "pinwheel-split": choose_residues,
    "pinwheel-unsplit": choose_residues,
    "cover": choose_sets,
    "routable-grid": route_flows,
    "hidden-pinwheels": choose_residues,
    "hidden-cover": choose_sets,
    "hidden-paths": route_flows,
    "hidden-recharging": chain_plays,
}
