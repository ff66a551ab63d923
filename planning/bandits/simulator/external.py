"""Runs a user's own policy in the simulator, through its `choose` and `observe`."""

import copy
from collections.abc import Sequence
from typing import Any

from banditplan_base.errors import InputError
from planning.bandits.environments.world import World
from planning.bandits.learners.learner import Learner
from planning.runtime.reseeding import reseeded
from planning.runtime.user_code import Signature


def is_policy(thing: Any) -> bool:
    return hasattr(thing, "choose") and hasattr(thing, "observe") and not isinstance(thing, type)


def _built(policy: Any, model: Learner, seed: int) -> Any:
    if not is_policy(policy):
        built = Signature(policy).call(model.problem, model.horizon, seed)
        if not is_policy(built):
            raise InputError(
                f"the policy's function gave {built!r}; return an object with choose() and observe()"
            )
        return built
    try:
        return copy.deepcopy(policy)
    except TypeError as error:
        mend = "pass a function of (problem, horizon, seed) that builds it"
        raise InputError(f"the policy cannot be copied for each run ({error}); {mend}") from None


def run_external(policy: Any, model: Learner, world: World, seeds: Sequence[int]) -> None:
    """Play an object with `choose` and `observe`, copied for each run, or a function that builds one.

    The function takes (problem, horizon, seed), or a leading part of those. The policy is driven as the
    built-in learner `model` would be.
    """
    seeded = not is_policy(policy) and Signature(policy).seeded

    def restart(part: Any, seed: int) -> None:
        if isinstance(part, Learner) and not seeded:
            part.restart(model.problem, seed)

    for lane, seed in enumerate(seeds):
        with reseeded(None if is_policy(policy) else policy, seed):
            built = _built(policy, model, seed)
            with reseeded(built, seed + 1, restart):
                model.play_live(built, model.problem, world, lane, seed)
