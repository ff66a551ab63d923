"""A claim about the worst long-run ratio over every instance up to a size, in numbers and in words.

For example: "on every blocking instance with at most 8 arms and delays up to 16, Oracle Greedy earns at least
34/49 of the optimum". `proof.py` verifies such a claim, and requires a saved proof to hold its exact words.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from planning.model.inputs.fields import decimal
from planning.proofs.trusted.certificate import require
from planning.proofs.trusted.statements.steps import LETTERS, check_denominators

#: The schedulers of blocking arms that the checker can simulate by itself, with the words for their rewards.
BUILT_IN_SCHEDULERS = {
    "greedy": "the reward of Oracle Greedy, which breaks ties by the shorter delay,",
    "interleaved-greedy": "the mean reward of Interleaved-Greedy",
    "interleave": "the mean reward of Randomize-Then-Interleave, whose LP breaks ties by the shorter delay,",
}


class Statement(NamedTuple):
    """The claim that `method` earns at least `ratio` times `bound`. The fields are keys in saved proofs."""

    ratio: Fraction
    #: Whether some instance has exactly this ratio. If not, instances only approach it.
    attained: bool
    #: The scheduler's name, or None for the optimum. A user's function is named "module:function".
    method: str | None
    #: The bound's name, in the same way, or None for the optimum.
    bound: str | None
    #: "blocking" or "recharging".
    kind: str
    #: The most arms that are played in one round.
    k: int
    #: The most arms in an instance.
    arms: int
    #: The longest delay, or the longest list of payoffs.
    max_delay: int
    #: The rewards from which instances are made, or None for all rewards.
    rewards: tuple[Fraction, ...] | None
    #: Whether the cases list the same arms in every order, which a user's function might tell apart.
    any_order: bool

    @property
    def has_built_in_scheduler(self) -> bool:
        """Whether the checker can simulate the method by itself."""
        return self.method in BUILT_IN_SCHEDULERS and self.kind == "blocking"

    @property
    def has_user_function(self) -> bool:
        return ":" in f"{self.method}{self.bound}"

    @property
    def case_kind(self) -> Literal["vertices", "sequences", "instances"]:
        """What the proof's cases are: vertices of the LP, sequences of delays, or whole instances."""
        if self.rewards or (self.method and not self.has_built_in_scheduler):
            return "instances"
        return "sequences" if self.method else "vertices"

    def _recorded(self) -> list[str]:
        """The scheduler and the bound, in words, if the checker must read their values in the proof."""
        recorded = []
        if self.method and not self.has_built_in_scheduler:
            recorded.append(f"the scheduler {self.method!r}")
        if self.bound not in (None, "lp"):
            recorded.append(f"the bound {self.bound!r}")
        return recorded

    def trusted(self) -> list[str]:
        """The assumptions that the checker cannot verify, in words."""
        order = " in any order of the arms" if self.rewards and not self.any_order else ""
        assumptions = [f"{what} gives the values that the proof records{order}" for what in self._recorded()]
        if assumptions and not self.rewards:
            assumptions.append("it sees only the order of the rewards")
        return assumptions

    def sentence(self, *, with_list_length: bool = True) -> str:
        """The whole claim in words. Saved proofs may leave out the length of the lists of payoffs."""
        assumptions = self.trusted()
        rewards = ", ".join(map(str, self.rewards or ()))
        # Recorded cases rank the rewards from 1 up, so they do not cover a reward of 0.
        sign = "positive" if assumptions else "non-negative"
        if self.kind == "blocking":
            amounts = f"rewards from {rewards}" if rewards else f"any {sign} rewards"
            arms = f"delays up to {self.max_delay} and {amounts}"
            lp_name = "the blocking LP"
        else:
            amounts = f"payoffs from {rewards}" if rewards else f"any {sign} payoffs"
            arms = f"{amounts} that never fall and are constant from age {self.max_delay}"
            if self.has_user_function and with_list_length:  # Such a function can see how a list is padded.
                arms += f", given as lists of {self.max_delay}"
            lp_name = "LP_k"
        if self.has_built_in_scheduler:
            numerator = BUILT_IN_SCHEDULERS[str(self.method)]
        elif self.method:
            numerator = f"the mean reward of {self.method!r}"
        else:
            numerator = "the optimum"
        denominator = {None: "the optimum", "lp": lp_name}.get(self.bound, f"the bound {self.bound!r}")
        plural = "s" if self.arms > 1 else ""
        order = ", listed by falling reward" if self.has_user_function and not self.any_order else ""
        start = " from a rested start" if self.method or assumptions else ""
        tightness = "attained" if self.attained else "approached but never attained"
        proviso = f", provided that {' and '.join(assumptions)}" if assumptions else ""
        return (
            f"On every {self.kind} instance with at most {self.arms} arm{plural}{order}, "
            f"{arms}, with up to {self.k} played per round and in the long run{start}, "
            f"{numerator} is at least {self.ratio} of {denominator}, and this is {tightness}{proviso}."
        )


def read_statement(given: Mapping[str, Any]) -> Statement:
    """The statement in a proof's JSON. Raises CertificateError if it is not one that can be checked."""
    statement = Statement(*(given[key] for key in Statement._fields))
    rewards = None if statement.rewards is None else tuple(map(decimal, statement.rewards))
    statement = statement._replace(ratio=decimal(statement.ratio), rewards=rewards)
    sizes = statement.k, statement.arms, statement.max_delay
    require(all(type(size) is int and size > 0 for size in sizes), "k, arms and max_delay of 1 or more")
    require(
        max(statement.k, statement.arms) <= len(LETTERS), f"k and arms within the limit of {len(LETTERS)}"
    )
    require(
        type(statement.attained) is bool and type(statement.any_order) is bool,
        "attained and any_order true or false",
    )
    require(statement.kind in ("blocking", "recharging"), "the kind blocking or recharging")
    names = [name for name in (statement.method, statement.bound) if name is not None]
    require(names and all(name and type(name) is str for name in names), "a method or a bound, by name")
    require(statement.ratio >= 0 and (rewards is None or min(rewards) >= 0), "no negative ratio or reward")
    check_denominators(rewards or ())
    require(
        statement.any_order or not (rewards and statement.has_user_function),
        "every order of the arms for a user's function",
    )
    if rewards is None:
        # A claim about all rewards needs a bound that the checker knows. Any method must be for blocking arms
        # and see only the order of the rewards, which a user's function is trusted to do.
        bound_fits = statement.bound in (None, "lp")
        method_fits = not statement.method or (
            statement.kind == "blocking" and (statement.has_built_in_scheduler or statement.has_user_function)
        )
        require(bound_fits and method_fits, "a list of rewards for this method or bound")
    return statement
