"""That no schedule meets some quotas, by trying every one."""

from planning.model.problems import Problem
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.quotas import Counts
from planning.proofs.trusted.rounds import feasible_sets

#: The most moves that are tried, times the arms and quotas that each concerns.
_MOST_STEPS = 4_000_000

#: Each arm's rounds until it is free; and for each quota, the rounds of the plays that it still counts.
State = tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]


def can_be_met(problem: Problem, horizon: int) -> bool:
    """Whether some schedule meets all of the problem's quotas."""
    constraint, history, curves = problem.constraint, problem.history, problem.curves()
    # Where plays can be dropped from a round, an arm that no quota wants is no help.
    wanted = {arm for quota in problem.quotas if quota.at_least for arm in quota.arms}
    arms = sorted(wanted) if constraint.hereditary else list(range(problem.size))
    sets, delays = feasible_sets(constraint, arms), curves.first[arms].tolist()
    counts = [Counts(problem, history, quota, horizon) for quota in problem.quotas]
    members = [set(quota.arms) for quota in problem.quotas]
    if len(sets) * len(counts) > _MOST_STEPS:
        raise OutOfReachError
    plays = [[sum(arms[j] in own for j in chosen) for own in members] for chosen in sets]
    waits = tuple(max(0, wait) for wait in (curves.first - curves.start)[arms].tolist())
    states: set[State] = {(waits, ((),) * len(counts))}
    steps, limits = 0, [count.ending(horizon) for count in counts]
    for t in range(1, horizon + 1):
        if (steps := steps + len(states) * len(sets) * (len(arms) + len(counts))) > _MOST_STEPS:
            raise OutOfReachError
        limits = [c.ending(t) if c.quota.window else old for c, old in zip(counts, limits, strict=True)]
        following: set[State] = set()
        for waits, memories in states:
            for chosen, added in zip(sets, plays, strict=True):
                if any(waits[j] for j in chosen):
                    continue
                kept = []
                for count, (rounds, least, most), memory, new in zip(
                    counts, limits, memories, added, strict=True
                ):
                    window = count.quota.window
                    memory = tuple(s for s in memory if not window or s in rounds)
                    memory += (t if window else 0,) * new * (t in rounds)
                    if len(memory) < least * bool(window or t == horizon) or (
                        most is not None and len(memory) > most
                    ):
                        break
                    # Without a most, only the latest few plays can matter.
                    kept.append(
                        memory if most is not None else memory[max(0, len(memory) - count.quota.at_least) :]
                    )
                else:
                    after = (delays[j] if j in chosen else wait for j, wait in enumerate(waits))
                    following.add((tuple(max(0, wait - 1) for wait in after), tuple(kept)))
        states = following
    return bool(states)
