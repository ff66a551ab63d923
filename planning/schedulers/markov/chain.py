"""The Markov chain of a policy: the states that it reaches, found breadth first, and their transitions.

States that the policy cannot tell apart, and that earn the same from then on, are merged. Each merged state
is represented by the first of them that was reached, so the policy is only ever shown states that can occur.

A state's *key* is one integer. Its lowest bits say which arms are blocked. Above those lies a field for each
arm's age, and above those the round. A field that makes no difference is left at 0.

A blocked arm's *hazard rate* at an age is the probability that it comes free at that age, given that it has
not done so before. Arms come free independently.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from planning.model.delays import DelayLaw
from planning.runtime.clock import Clock
from planning.schedulers.markov.choices import Choice, ChoiceTable
from planning.schedulers.markov.process import Ages, Play

#: Estimated nanoseconds to work through one state, apart from its arms and its transitions.
_STATE_NS = 8000
#: Estimated nanoseconds for each arm of a state.
_ARM_NS = 500
#: Estimated nanoseconds to list one transition.
_TRANSITION_NS = 400
#: Estimated nanoseconds to list each further play of a policy that chooses at random.
_RANDOM_PLAY_NS = 100_000


class Visit(NamedTuple):
    """A state as it was first reached."""

    #: Bit i is set if arm i is blocked.
    blocked: int
    ages: Ages
    round: int


@dataclass
class Chain:
    """A Markov chain with rewards, which starts in state 0.

    Transition j leads from `sources[j]` to `targets[j]` with `probabilities[j]`. They are sorted by source.
    A state that is first reached in a horizon's last round leads only to itself.
    """

    #: Whether the states include the round. A transition then never leads to an earlier state.
    is_timed: bool
    visits: list[Visit]
    choices: list[Choice] = field(default_factory=list)
    #: Each state's expected reward in one round.
    rewards: list[float] = field(default_factory=list)
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)


def _hazard_rates(law: DelayLaw) -> dict[int, tuple[float, float]]:
    """For each possible delay but the longest, the hazard rate and its complement.

    The complement has its own sum, because 1 − rate would lose a rare long delay to rounding.
    """
    rates = {}
    longer = law.probabilities[-1]
    for delay, probability in zip(law.values[-2::-1], law.probabilities[-2::-1], strict=True):
        rates[delay] = (probability / (probability + longer), longer / (probability + longer))
        longer += probability
    return rates


class _Explorer:
    """Builds the chain, on the assumption that the policy reads no more than it has read so far."""

    def __init__(self, table: ChoiceTable, budget_ns: float, choice_ns: float) -> None:
        self._table = table
        self._process = process = table.process
        instance = process.instance
        self._budget_ns = budget_ns
        self._choice_ns = choice_ns
        self._state_ns = _STATE_NS + _ARM_NS * instance.size
        self._hazard_rates = {arm: _hazard_rates(law) for arm, law in instance.laws.items()}
        self._reads_ages = table.reads_ages
        self._age_bits = process.cap.bit_length()
        is_timed = table.reads_round or instance.payoffs_vary
        free = set(process.surely_free(process.start_ages))
        blocked = sum(1 << arm for arm in range(instance.size) if arm not in free)
        self.chain = Chain(is_timed, [Visit(blocked, process.start_ages, 1)])
        start = self._arrivals(blocked, process.start_ages, 1)
        assert start  # Only a history blocks an arm in round 1, and a history needs fixed delays.
        (start_key,), _ = start
        self._numbers = {start_key: 0}

    @property
    def is_outdated(self) -> bool:
        """Whether the policy has read a part of the state that the keys leave out."""
        table = self._table
        return table.reads_ages != self._reads_ages or (table.reads_round and not self.chain.is_timed)

    def _arrivals(self, resting: int, ages: Ages, round_number: int) -> tuple[list[int], list[float]] | None:
        """The keys of the states in which a round may begin, and their probabilities. None if too many.

        `resting` has a bit for each arm that was blocked or played in the round before.
        """
        process = self._process
        size = len(ages)
        ages_count_when_free = self._reads_ages or not process.instance.blocks
        key = round_number << size * (1 + self._age_bits) if self.chain.is_timed else 0
        # For each arm that may or may not come free: what that takes off the key, and the two probabilities.
        uncertain = []
        for arm, age in enumerate(ages):
            is_blocked = resting >> arm & 1 and age < process.min_age[arm]
            if not (is_blocked or ages_count_when_free):
                continue
            kept_age = age if self._reads_ages else min(age, process.max_age[arm])
            age_field = kept_age << size + arm * self._age_bits
            key += age_field
            if is_blocked:
                key += 1 << arm
                if arm in self._hazard_rates and age in self._hazard_rates[arm]:
                    freed = 1 << arm if ages_count_when_free else (1 << arm) + age_field
                    uncertain.append((freed, *self._hazard_rates[arm][age]))
        if 1 << len(uncertain) > self._budget_ns / self._state_ns + len(self.chain.visits):
            return None
        keys = [key]
        probabilities = [1.0]
        for freed, comes_free, stays_blocked in uncertain:
            keys += [other - freed for other in keys]
            if_blocked = [p * stays_blocked for p in probabilities]
            probabilities = if_blocked + [p * comes_free for p in probabilities]
        return keys, probabilities

    def _add_transitions(self, source: int, play: Play, play_probability: float) -> bool:
        """Add the transitions that follow one play, and any new states. Return False if they are too many."""
        chain, numbers = self.chain, self._numbers
        visit = chain.visits[source]
        ages = self._process.ages_after(visit.ages, play)
        arrivals = self._arrivals(visit.blocked + sum([1 << arm for arm in play]), ages, visit.round + 1)
        if arrivals is None:
            return False
        keys, probabilities = arrivals
        all_arms = (1 << len(ages)) - 1
        for key in keys:
            if key not in numbers:
                numbers[key] = len(chain.visits)
                chain.visits.append(Visit(key & all_arms, ages, visit.round + 1))
                # A state is paid for when it is found, so that a chain that grows fast is given up early.
                self._budget_ns -= self._state_ns
        chain.sources += [source] * len(keys)
        chain.targets += [numbers[key] for key in keys]
        chain.probabilities += [play_probability * p for p in probabilities]
        self._budget_ns -= _TRANSITION_NS * len(keys)
        return self._budget_ns >= 0

    def explore(self, clock: Clock) -> bool:
        """Fill in the chain, and return whether it is complete."""
        chain, process = self.chain, self._process
        # The list of visits grows during the loop, and so serves as the search's queue.
        for source, (blocked, ages, round_number) in enumerate(chain.visits):
            free = tuple([arm for arm in range(len(ages)) if not blocked >> arm & 1])
            asked_before = len(self._table.entries)
            choice = self._table.choice(free, ages, round_number)
            if choice is None or self.is_outdated or clock.expired:
                return False
            if len(self._table.entries) > asked_before:
                self._budget_ns -= self._choice_ns + _RANDOM_PLAY_NS * (len(choice) - 1)
            chain.choices.append(choice)
            rewards = [p * process.reward(ages, play, round_number) for play, p in choice]
            chain.rewards.append(math.fsum(rewards))
            if round_number == process.horizon:
                chain.sources.append(source)
                chain.targets.append(source)
                chain.probabilities.append(1.0)
            elif not all(self._add_transitions(source, play, p) for play, p in choice):
                return False
        return True


def reachable_chain(table: ChoiceTable, clock: Clock, budget_ns: float, choice_ns: float = 0) -> Chain | None:
    """The policy's chain, or None if some choice cannot be listed, or the budget or the time runs out.

    `choice_ns` is the estimated time that the policy takes to choose, where that is known.
    """
    while True:
        explorer = _Explorer(table, budget_ns, choice_ns)
        if explorer.explore(clock):
            return explorer.chain
        if not explorer.is_outdated:
            return None
