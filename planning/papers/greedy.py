"""The greedy rules of Basu et al. (2019) and Atsidakou et al. (2021), as policies for blocking arms."""

from typing import Any

import planning


def oracle_greedy(problem: planning.Blocking, state: Any) -> list[int]:
    """Oracle Greedy: play the feasible set of free arms with the greatest total reward.

    With one play a round and fixed delays, it earns at least (1 − 1/e) OPT (Basu et al., 2019, Theorem 3.3).
    Under any hereditary constraint, and with fixed or random delays, an (α, β) oracle makes it earn at least
    αβ/(1 + αβ) OPT (Atsidakou et al., 2021, Theorem 6). The built-in method is "greedy".
    """
    if problem.kind != "blocking":
        raise planning.InputError("Oracle Greedy is for blocking arms; use the method 'greedy'")
    # Of arms with equal rewards, the oracle takes the first, so the shorter delays are listed first.
    delays = problem.mean_delays
    free = sorted(state.free, key=lambda arm: delays[arm])
    return problem.constraint.best(problem.rewards, available=free)


def greedy_per_round(problem: planning.Blocking, state: Any) -> list[int]:
    """Greedy per round: play the free arms with the greatest reward for each round of their delay.

    It can earn an arbitrarily small share of OPT (Basu et al., 2019, Proposition 3.5). The built-in method is
    "greedy-per-round".
    """
    if problem.kind != "blocking":
        raise planning.InputError("greedy per round is for blocking arms; use the method 'greedy'")
    free = sorted(state.free, key=lambda arm: -problem.rewards[arm])
    return problem.constraint.best(problem.rewards / problem.mean_delays, available=free)


# These marks say that the functions are policies, and that the first sees only the order of the rewards.
oracle_greedy.policy = True  # type: ignore[attr-defined]
oracle_greedy.ordinal = True  # type: ignore[attr-defined]
greedy_per_round.policy = True  # type: ignore[attr-defined]
