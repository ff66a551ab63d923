"""This project's own scheduler, for one play a round. The manual's page on ladders proves its theorems."""

import math
from collections.abc import Iterator

import planning
import relaxations

#: The arms that are played in each round.
Rounds = list[list[int]]


def ladder(problem: planning.Blocking | planning.Recharging, horizon: int | None) -> Rounds:
    """Round the LP's periods up to a base times powers of two, and play the arms in bit-reversed order.

    It earns at least OPT / (2 ln 2) on blocking arms, and 0.7045 OPT on recharging arms whose payoffs never
    fall. No person has refereed these theorems. The built-in method is "ladder", which also takes k ≥ 2.
    """
    if problem.kind == "welfare" or problem.random or problem.k != 1:
        raise planning.InputError(
            "this is for one blocking or recharging arm a round; use 'ladder' or 'auto'"
        )
    if isinstance(problem, planning.Blocking):
        rates = relaxations.blocking_lp(problem.rewards, problem.delays).shares
        plays = [(arm, int(problem.delays[arm]), rates[arm]) for arm in rates.nonzero()[0].tolist()]
    else:
        x = relaxations.lp_k(problem.payoffs).x
        plays = [(int(arm), int(i) + 1, x[arm, i]) for arm, i in zip(*x.nonzero(), strict=True)]
    regular = {arm: age for arm, age, rate in plays if math.isclose(age * rate, 1)}
    irregular = [(arm, age, rate) for arm, age, rate in plays if arm not in regular]
    without = list(_ladders(regular, {}))
    cycles: list[Rounds] = [[[]], *without]
    for arm, age, rate in irregular:
        capped = min(round(1 / rate, 9), max(regular.values(), default=1))
        target = max(age, capped) if len(irregular) == 1 else age
        cycles += _ladders(regular | {arm: age}, {arm: target})
    if len(irregular) == 2 and irregular[0][1] == 1:  # The arm has the ages 1 and `late`.
        arm, late, _ = irregular[1]
        cycles.append([[arm]])
        for cycle in without:
            cycles.append([played or [arm] for played in cycle])
            others = iter(cycle * (late - 1))
            cycles.append([next(others) if t % late else [arm] for t in range(len(cycle) * late)])
    best = max(cycles, key=lambda cycle: planning.evaluate(problem, cycle, cyclic=True))
    if horizon is None:
        return best
    paths = ([best[(start + t) % len(best)] for t in range(horizon)] for start in range(len(best)))
    return max(paths, key=lambda path: planning.evaluate(problem, path))


def _ladders(ages: dict[int, int], own_targets: dict[int, float]) -> Iterator[Rounds]:
    """A cycle of these arms for each base. An arm's target is its age, unless it has one of its own."""
    targets = {arm: own_targets.get(arm, age) for arm, age in ages.items()}
    for base in sorted(set(targets.values())):
        # An arm's rung is base × 2^level, the least such number that reaches its target.
        levels = {arm: math.ceil(math.log2(target / base)) for arm, target in targets.items()}
        counts = {arm: 2 ** (max(levels.values()) - level) for arm, level in levels.items()}
        cells = [[arm] for arm in sorted(counts, key=lambda arm: -counts[arm]) for _ in range(counts[arm])]
        cells += [[] for _ in range(len(cells), max(ages[arm] * counts[arm] for arm in ages))]
        yield [cells[i] for i in sorted(range(len(cells)), key=lambda i: f"{i:064b}"[::-1])]
