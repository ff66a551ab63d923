"""The instances that a hunt may try: those of one family, within limits on the arms and the delays.

A *family* is a function, built in or the user's, from a random generator to a planning problem. The hunt
knows an instance by its *tape*, the record of the draws from which the family built it (see `tapes.py`).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from planning.experiments.families import Family, FamilySpec, check_parameters, find_family
from planning.files.instances import from_dict, to_dict
from planning.model.inputs.names import printable
from planning.model.problems import Problem, instance_of
from planning.runtime.user_code import UserCodeError
from reductions.hunting.scripts import Script, script_for
from reductions.hunting.tapes import Replay, Tape
from reductions.hunting.tight_starts import rewards_below_one, suits, tight_instances

#: The built-in family that each value of `hunt`'s parameter `kind` stands for.
KINDS = {"blocking": "blocking", "recharging": "rising", "matroid": "matroid"}
#: The built-in families round their rewards to multiples of 1 over this.
REWARD_DENOMINATOR = 10_000
#: An error message lists a family's draws in at most so many characters.
_MOST_CHARACTERS = 200


class Candidate(NamedTuple):
    """An instance, and the draws from which its family built it."""

    problem: Problem
    tape: Tape
    #: If the user gave this instance as a start, what messages call it. The draws then build a scaled copy.
    start_label: str = ""


@dataclass(frozen=True)
class SearchSpace:
    """A family with limits. A built-in family gets parameters that aim to keep within them.

    Whatever the family, an instance that breaks a limit is discarded.
    """

    #: The family's name or function, as the user gave it.
    family_spec: FamilySpec
    #: The parameters that the user set. The limits never override them.
    parameters: Mapping[str, Any]
    max_arms: int | None
    max_delay: int | None

    @cached_property
    def family(self) -> Family:
        return find_family(self.family_spec)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the cached family out of a pickle. A worker process looks it up again."""
        return {name: value for name, value in vars(self).items() if name != "family"}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The parameters to call the family with. Unless the user set `arms`, `replay` draws that one.

        Raises InputError if they are invalid.
        """
        settings = check_parameters(self.family_spec, self.parameters)
        if self.family.is_user_function:
            return settings
        max_arms = self.max_arms or 1
        for name, value in (self._graph_parameters(max_arms) | self._delay_parameters(settings)).items():
            if name in settings and name not in self.parameters:
                settings[name] = value

        largest = settings | {"arms": max_arms} if "arms" in settings else settings
        check_parameters(self.family_spec, largest)  # This refuses an instance that would be too large.
        if "arms" not in self.parameters:
            settings.pop("arms", None)
        return settings

    def _graph_parameters(self, max_arms: int) -> dict[str, int]:
        """For the families whose arms are a graph's edges, the sizes that give at most so many edges."""
        # A complete bipartite graph has left × right edges. Unless the user set a side, it is nearly square.
        left = self.parameters.get("left")
        if left is None:
            left = max_arms // self.parameters.get("right", max_arms // math.isqrt(max_arms))
        right = max(1, max_arms // max(1, left))
        # For a complete graph, this is the greatest n with n(n − 1)/2 ≤ max_arms.
        vertices = (1 + math.isqrt(1 + 8 * max_arms)) // 2
        return {"left": left, "right": right, "vertices": vertices}

    def _delay_parameters(self, settings: Mapping[str, Any]) -> dict[str, int]:
        """The parameters that keep a built-in family's delays within `max_delay`."""
        if self.max_delay is None:
            return {}
        longest = self.max_delay
        if settings.get("random"):  # The parameters are then means, and a delay of mean d reaches 2d − 1.
            longest = (longest + 1) // 2
        return {
            "delay": min(settings.get("delay", 1), longest),
            "min_delay": min(settings.get("min_delay", 1), longest),
            "max_delay": longest,
        }

    @cached_property
    def _draws_arm_count(self) -> bool:
        """Whether the family is built in, and has a parameter `arms` that the user left open."""
        if self.family.is_user_function:
            return False
        return "arms" in self.family.defaults and "arms" not in self.settings

    def _is_within_limits(self, problem: Problem) -> bool:
        if self.max_arms is not None and problem.size > self.max_arms:
            return False
        # An arm's `max_age` is its longest delay or, if it recharges, the age from which its payoff is flat.
        return self.max_delay is None or int(instance_of(problem).max_age.max()) <= self.max_delay

    def replay(self, tape: Tape, seconds: float | None, script: list[Any] | None = None) -> Candidate | None:
        """Run the family on a tape's draws. Returns None if the instance breaks a limit.

        A user's family may run for `seconds`. A `script` gives the values for calls that the tape lacks.
        """
        rng = Replay(tape, script or ())
        settings = self.settings
        if self._draws_arm_count and self.max_arms:
            # The number of arms is drawn through the tape, so that the search can change it.
            settings = settings | {"arms": int(rng.integers(self.max_arms)) + 1}
        try:
            problem = self.family.draw(rng, settings, seconds)
        except UserCodeError as error:
            recorded = rng.recorded_tape()
            values = [[round(draw.value, 6) for draw in recorded.draws(site)] for site in recorded.sites]
            raise UserCodeError(
                f"{error}; its draws, each counted from 0, were {printable(str(values), _MOST_CHARACTERS)}"
            ) from error.__cause__
        return Candidate(problem, rng.recorded_tape()) if self._is_within_limits(problem) else None

    def largest(self, seeds: list[int], seconds: float | None) -> Candidate | None:
        """Of these seeds' random instances, the first with most arms. None if they all break a limit."""
        # An empty tape gives a random instance, as the draws that a tape lacks come from its seed.
        tapes = [Tape({}, seed) for seed in seeds]
        max_arms = self.max_arms
        if self._draws_arm_count and max_arms:
            # The first draw is the number of arms, so the smaller instances need not be built.
            tapes.sort(key=lambda tape: -Replay(tape).pick(max_arms))
            return next(filter(None, (self.replay(tape, seconds) for tape in tapes)), None)
        drawn = filter(None, (self.replay(tape, seconds) for tape in tapes))
        return max(drawn, key=lambda candidate: candidate.problem.size, default=None)

    def scripted(self, script: Script) -> Candidate | None:
        """The instance that a built-in family builds from a script. Returns None if it breaks a limit."""
        arm_count = [[len(script.order) - 1]] if self._draws_arm_count else []
        return self.replay(Tape({}, seed=0), seconds=None, script=[*arm_count, *script.calls])

    def tight_candidates(self) -> Iterator[Candidate]:
        """The known worst cases that lie in this space.

        There are none unless the family is one of `KINDS` and the number of arms is free.
        """
        if self.family_spec not in KINDS.values() or "arms" in self.settings:
            return
        family = str(self.family_spec)
        for problem in filter(self._is_within_limits, tight_instances(self.settings.get("k", 1))):
            if not suits(family, problem):
                continue
            candidate = self.scripted(script_for(family, problem, rewards_below_one(problem), self.settings))
            if candidate:
                yield candidate

    def whole_number_versions(self, problem: Problem) -> list[Problem]:
        """Versions of the problem with its rewards scaled to the least whole numbers, the simplest first.

        One has all the arms. Before it may come one without the arms that pay nothing. A user's family gets
        none, as a scaled problem might not belong to it, and nor does a problem with a set function.
        """
        if self.family.is_user_function or not problem.additive:
            return []
        data = to_dict(problem)
        key = "reward" if problem.blocks else "payoffs"  # A recharging arm has a list of payoffs.
        numerators = [
            np.round(np.multiply(arm[key], REWARD_DENOMINATOR)).astype(np.int64) for arm in data["arms"]
        ]
        divisor = np.gcd.reduce(np.hstack(numerators)) or 1  # The gcd is 0 if all rewards are.
        for arm, numerator in zip(data["arms"], numerators, strict=True):
            arm[key] = (numerator // divisor).tolist()
        with_all_arms = from_dict(data)

        paying_arms = [arm for arm in data["arms"] if np.any(arm[key])]
        # A quota may require plays of an arm that pays nothing, so no arm is dropped under quotas.
        if len(paying_arms) in (0, problem.size) or problem.quotas:
            return [with_all_arms]
        data["arms"] = paying_arms
        constraint = data["constraint"]
        for field, value in constraint.items():
            if isinstance(value, dict):  # It has an entry for each arm, such as the arm's edge or weight.
                constraint[field] = {arm["name"]: value[arm["name"]] for arm in paying_arms}
        return [from_dict(data), with_all_arms]
