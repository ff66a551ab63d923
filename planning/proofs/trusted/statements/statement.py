"""What is claimed, in numbers and in words."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from planning.model.inputs.fields import decimal
from planning.proofs.trusted.certificate import require
from planning.proofs.trusted.statements.steps import LETTERS

#: The schedulers of blocking arms that the checker can follow by itself.
RULES = {
    "greedy": "the reward of Oracle Greedy, which breaks ties by the shorter delay,",
    "interleaved-greedy": "the mean reward of Interleaved-Greedy",
    "interleave": "the mean reward of Randomize-Then-Interleave, whose LP breaks ties by the shorter delay,",
}


class Statement(NamedTuple):
    """The method, or else the optimum, earns at least `ratio` times the bound, or else the optimum.

    A user's function has a colon in its name. Without `rewards` to choose from, any will do.
    """

    ratio: Fraction
    attained: bool
    method: str | None
    bound: str | None
    kind: str
    k: int
    arms: int
    max_delay: int
    rewards: tuple[Fraction, ...] | None
    #: Whether the cases list the same arms in every order, which a user's function might tell apart.
    any_order: bool

    @property
    def ruled(self) -> bool:
        return self.method in RULES and self.kind == "blocking"

    @property
    def has_user_function(self) -> bool:
        return ":" in f"{self.method}{self.bound}"

    @property
    def listing(self) -> Literal["vertices", "sequences", "instances"]:
        """What the cases are."""
        if self.rewards or (self.method and not self.ruled):
            return "instances"
        return "sequences" if self.method else "vertices"

    def _given(self) -> list[str]:
        """What the checker cannot work out, and reads in the proof."""
        method = [f"the scheduler {self.method!r}"] * bool(self.method and not self.ruled)
        return method + [f"the bound {self.bound!r}"] * (self.bound not in (None, "lp"))

    def trusted(self) -> list[str]:
        order = " in any order of the arms" * bool(self.rewards and not self.any_order)
        taken = [f"{what} gives the values that the proof records{order}" for what in self._given()]
        if taken and not self.rewards:
            taken.append("it sees only the order of the rewards")
        return taken

    def sentence(self) -> str:
        listed, blocking = ", ".join(map(str, self.rewards or ())), self.kind == "blocking"
        sign = "positive" if self.trusted() else "non-negative"
        arms = (
            f"delays up to {self.max_delay} and "
            + (f"rewards from {listed}" if listed else f"any {sign} rewards")
            if blocking
            else (f"payoffs from {listed}" if listed else f"any {sign} payoffs")
            + f" that never fall and are constant from age {self.max_delay}"
        )
        order = ", listed by falling reward" * (self.has_user_function and not self.any_order)
        start = " from a rested start" * bool(self.method or self.trusted())
        part = RULES[str(self.method)] if self.ruled else f"the mean reward of {self.method!r}"
        wholes = {None: "the optimum", "lp": "the blocking LP" if blocking else "LP_k"}
        return (
            f"On every {self.kind} instance with at most {self.arms} arm{'s' * (self.arms > 1)}{order}, "
            f"{arms}, with up to {self.k} played per round and in the long run{start}, "
            f"{part if self.method else 'the optimum'} is at least {self.ratio} of "
            f"{wholes.get(self.bound, f'the bound {self.bound!r}')}, and this is "
            f"{'attained' if self.attained else 'approached but never attained'}"
            f"{', provided that ' * bool(self.trusted())}{' and '.join(self.trusted())}."
        )


def read_statement(given: Mapping[str, Any]) -> Statement:
    found = Statement(*(given[key] for key in Statement._fields))
    rewards = None if found.rewards is None else tuple(map(decimal, found.rewards))
    found = found._replace(ratio=decimal(found.ratio), rewards=rewards)
    sizes = found.k, found.arms, found.max_delay
    require(all(type(own) is int and own > 0 for own in sizes), "k, arms and max_delay of 1 or more")
    require(max(found.k, found.arms) <= len(LETTERS), f"at most {len(LETTERS)} arms")
    require(type(found.attained) is type(found.any_order) is bool, "attained and any_order true or false")
    require(found.kind in ("blocking", "recharging"), "the kind blocking or recharging")
    names = [name for name in (found.method, found.bound) if name is not None]
    require(names and all(name and type(name) is str for name in names), "a method or a bound, by name")
    require(found.ratio >= 0 and (rewards is None or min(rewards) >= 0), "no negative ratio or reward")
    require(
        found.any_order or not (rewards and found.has_user_function),
        "every order of the arms for a user's function",
    )
    if rewards is None:
        fits = found.bound in (None, "lp") and (found.kind == "blocking" or not found.method)
        fits &= not found.method or found.ruled or found.has_user_function
        require(fits, "a list of rewards for this method or bound")
    return found
