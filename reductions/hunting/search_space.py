"""Where a hunt looks: a family within limits, and the tight instances that it holds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from planning.experiments.families import Family, FamilySpec, check_parameters, find_family, vertex_pairs
from planning.files.instances import from_dict, to_dict
from planning.model.constraints import Graphic
from planning.model.inputs.names import printable
from planning.model.problems import Blocking, Problem, Recharging, instance_of
from planning.runtime.user_code import UserCodeError
from reductions.hunting.mutations import STEP
from reductions.hunting.tapes import Replay, Tape
from reductions.tight_families import TIGHT, tight

#: The family that each kind stands for.
KINDS = {"blocking": "blocking", "recharging": "rising", "matroid": "matroid"}
#: No tight instance above this size is tried, as its optimum would be out of reach.
_LARGEST_TIGHT = 8
#: The built-in families round their rewards to multiples of 1 over this.
_UNITS = 10_000


class Specimen(NamedTuple):
    problem: Problem
    tape: Tape


@dataclass(frozen=True)
class SearchSpace:
    """A built-in family is asked for instances within the limits, and those of any family must keep them."""

    given: FamilySpec
    parameters: Mapping[str, Any]
    arms: int | None
    max_delay: int | None

    @cached_property
    def family(self) -> Family:
        return find_family(self.given)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The family's parameters, but for `arms`, which the search draws."""
        merged = check_parameters(self.given, self.parameters)
        if self.family.is_user_function:
            return merged
        most = self.arms or 1
        side = self.parameters.get("left") or most // self.parameters.get("right", most // math.isqrt(most))
        limits = {
            "left": side,
            "right": max(1, most // max(1, side)),
            "vertices": (1 + math.isqrt(1 + 8 * most)) // 2,
        }
        if longest := self.max_delay:  # A random delay reaches twice its mean.
            longest = (longest + 1) // 2 if merged.get("random") else longest
            limits |= {key: min(merged.get(key, 1), longest) for key in ("delay", "min_delay")} | {
                "max_delay": longest
            }
        merged |= {key: value for key, value in limits.items() if key in merged.keys() - self.parameters}
        check_parameters(self.given, merged | ({"arms": most} if "arms" in merged else {}))
        return {key: value for key, value in merged.items() if key != "arms" or key in self.parameters}

    @cached_property
    def _draws_arms(self) -> bool:
        return not self.family.is_user_function and "arms" in self.family.defaults.keys() - self.settings

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "family"}

    def _fits(self, problem: Problem) -> bool:
        longest = int(instance_of(problem).max_age.max())
        return problem.size <= (self.arms or problem.size) and longest <= (self.max_delay or longest)

    def played(self, tape: Tape, seconds: float | None, script: list[Any] | None = None) -> Specimen | None:
        """The instance that a tape gives, if it is within the limits. A user's family may take `seconds`."""
        rng = Replay(tape, script or ())
        sizes = {"arms": int(rng.integers(self.arms)) + 1} if self._draws_arms and self.arms else {}
        try:
            problem = self.family.draw(rng, self.settings | sizes, seconds)
        except UserCodeError as error:
            drawn = (recorded := rng.recorded()).places
            values = [[round(own.value, 6) for own in recorded.draws(place)] for place in drawn]
            raise UserCodeError(
                f"{error}; its draws, each counted from 0, were {printable(str(values), 200)}"
            ) from error.__cause__
        return Specimen(problem, rng.recorded()) if self._fits(problem) else None

    def starts(self) -> Iterator[Specimen]:
        """The tight instances that fit, as the family would have drawn them."""
        if self.given not in KINDS.values() or "arms" in self.settings:
            return
        for problem in filter(self._fits, _tight_instances(self.settings.get("k", 1))):
            script = _script(str(self.given), problem, self.settings)
            if script and (found := self.played(Tape({}, 0), None, script)):
                yield found

    def in_whole_numbers(self, problem: Problem) -> list[Problem]:
        """With the least whole rewards; first without arms that pay 0. A user's would leave their family."""
        if self.family.is_user_function or not problem.additive:
            return []
        data, key = to_dict(problem), "reward" if problem.blocks else "payoffs"
        scaled = [np.round(np.multiply(arm[key], _UNITS)).astype(np.int64) for arm in data["arms"]]
        divisor = np.gcd.reduce(np.hstack(scaled)) or 1
        for arm, own in zip(data["arms"], scaled, strict=True):
            arm[key] = (own // divisor).tolist()
        every, paying = from_dict(data), [arm for arm in data["arms"] if np.any(arm[key])]
        if 0 < len(paying) < problem.size and not problem.quotas:
            data["arms"], rule = paying, data["constraint"]
            for field in (field for field, own in rule.items() if isinstance(own, dict)):
                rule[field] = {arm["name"]: rule[field][arm["name"]] for arm in paying}
            return [from_dict(data), every]
        return [every]


def _tight_instances(k: int) -> Iterator[Problem]:
    # The staircases that are too small for their tight family. Greedy fills 2 rounds in 3, or nearly so.
    for arms in range(3, _LARGEST_TIGHT):
        for longest in {3 * arms // 2, (3 * arms + 1) // 2}:
            yield Blocking(1 - STEP * np.arange(arms), longest - np.arange(arms))
    for name, family in TIGHT.items():
        least, usual, _ = family.sizes
        for size in range(least, _LARGEST_TIGHT + 1) if usual <= 10 else [usual]:
            problem = tight(name, size, k=min(k, 100) if name == "interleave-k" else None)
            paying = problem.solo_values() > 0
            yield (
                problem
                if paying.all()
                else Blocking(problem.solo_values()[paying], instance_of(problem).max_age[paying])
            )


def _script(family: str, problem: Problem, settings: Mapping[str, Any]) -> list[Any] | None:
    """The draws, call by call, from which one of the kinds' families makes this instance or its like."""
    linked, width = isinstance(problem.constraint, Graphic), settings["max_delay"]
    if problem.random or not problem.additive or (linked and family != "matroid"):
        return None
    values, delays = problem.solo_values() / problem.solo_values().max(), instance_of(problem).max_age
    ranks = np.unique(-values, return_inverse=True)[1]
    rewards, size = (
        (0.6 * values).round(4) if np.ptp(values) > 0.01 else 1 - STEP * (1 + ranks),
        [problem.size - 1],
    )
    if family == "rising":
        paid = np.zeros((problem.size, width))
        paid[:, 0] = rewards
        if isinstance(problem, Recharging):
            paid[:, : problem.payoffs.shape[1]] = (
                problem.payoffs * (rewards / problem.payoffs[:, -1])[:, None]
            )
        return [size, delays - 1, paid.ravel()]
    if not isinstance(problem, Blocking):
        return None
    if family == "blocking":
        return [size, rewards, delays - settings["min_delay"]]
    pairs = vertex_pairs(problem.size)
    edges = problem.constraint.edges if isinstance(problem.constraint, Graphic) else [(0, 1)] * problem.size
    return [size, [pairs.index(cast(tuple[int, int], edge)) for edge in edges], rewards, delays - 1]
