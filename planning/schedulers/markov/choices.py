"""A table of a policy's choices, which is filled as states are reached.

A *choice* lists the plays that the policy may make in a state, each with its probability. The policy is asked
once for all the states that agree in the parts that it reads.
"""

import itertools
import random
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from planning.schedulers.markov.process import Ages, Blocks, Play, Process, State

#: Each play with its probability, in the order of the plays.
Choice = tuple[tuple[Play, float], ...]

#: The table stops growing when its states hold this many arms in all, which take about 100 MB.
_MAX_STORED_ARMS = 4_000_000


class Entry(NamedTuple):
    """A state, and the policy's choice in it."""

    free: Play
    ages: Ages
    round: int
    choice: Choice


class ChoiceTable:
    """Remembers the answers of `ask`, which gives a state's choice, or None if that cannot be listed."""

    def __init__(self, process: Process, ask: Callable[[State], Choice | None]) -> None:
        self.process = process
        self._ask = ask
        #: Whether the policy has read the ages in some state.
        self.reads_ages = False
        #: Whether the policy has read the round in some state. In the long run there is no round to read.
        self.reads_round = False
        self._choices: dict[Hashable, Choice] = {}
        #: The states about which the policy was asked, in order.
        self.entries: list[Entry] = []

    def _key(self, free: Play, ages: Ages, round_number: int) -> Hashable:
        return free, ages if self.reads_ages else None, round_number if self.reads_round else None

    def choice(self, free: Play, ages: Ages, round_number: int) -> Choice | None:
        """The policy's choice in this state. Asking for it may set `reads_ages` and `reads_round`."""
        choice = self._choices.get(self._key(free, ages, round_number))
        if choice is not None:
            return choice
        state = self.process.state(free, ages, round_number)
        choice = self._ask(state)
        self.reads_ages |= state.ages_were_read
        self.reads_round |= state.round_was_read and bool(self.process.horizon)
        if choice is not None and len(self.entries) * len(ages) < _MAX_STORED_ARMS:
            self._choices[self._key(free, ages, round_number)] = choice
            self.entries.append(Entry(free, ages, round_number, choice))
        return choice

    def sampled_runs(self) -> Iterator[Entry]:
        """The states of random runs that follow the table, one run after another."""
        process = self.process
        rng = random.Random(0)
        while True:
            blocks = Blocks(process, rng)
            ages = process.start_ages
            for round_number in itertools.islice(itertools.count(1), process.horizon):
                free = blocks.free(round_number)
                choice = self.choice(free, ages, round_number)
                if choice is None:
                    return
                yield Entry(free, ages, round_number, choice)
                play, _ = choice[0] if len(choice) == 1 else rng.choices(choice, [p for _, p in choice])[0]
                blocks.add(play, round_number)
                ages = process.ages_after(ages, play)
