"""Asks a user's function for its choices, and tests that they depend on the state alone.

A value from a table of choices is false if the function has a memory, or draws from a generator of its own.
So the function is asked about every state again, in the opposite order, and then along sampled runs. Those
runs are long if the function is *suspect*: it changes data of its own, or holds what cannot be inspected.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from planning.model.solver_protocol import Task
from planning.runtime.clock import Clock
from planning.runtime.hidden_memory import Snapshot
from planning.runtime.listing import TEST_RUNS, outcomes
from planning.runtime.user_code import NotListedError
from planning.schedulers.markov.choices import Choice, ChoiceTable, Entry
from planning.schedulers.markov.process import HiddenMemoryError, Play, Process, State

#: The most outcomes of a function's draws that are listed in one state.
_MAX_OUTCOMES = 1000
#: The lists of this many states get the full test against NumPy's own generator.
_FULLY_TESTED_STATES = 8
#: Each later list is tested against this many runs, as there may be very many states.
_LATER_TEST_RUNS = 2
#: Any function is called this many times along sampled runs.
_USUAL_CALLS = 32
#: A suspect function is called this many times more, and once more for each round of a horizon.
_SUSPECT_CALLS = 5000
#: A function is taken to use a generator if that moves in so many tests in a row. Other threads may move one.
_GENERATOR_TESTS = 3
_CHANGED_DATA_NOTE = (
    "the policy changes data of its own; it played alike whenever it was asked again, so it is taken to be a "
    "function of the state"
)
_UNREADABLE_DATA_NOTE = (
    "the policy can reach an iterator, a new generator or much data, which cannot be watched for changes; it "
    "played alike whenever it was asked again, so it is taken to be a function of the state"
)


class Questioner:
    """Fills its `table` from `function(problem, state)`. Messages call the function by `name`."""

    def __init__(
        self, function: Callable[..., Any], problem: object, process: Process, name: str, *, takes_rng: bool
    ) -> None:
        self._function = function
        self._problem = problem
        self._process = process
        self._name = name
        self._takes_rng = takes_rng
        self._calls = 0
        self._lists_made = 0
        self._first_snapshot = Snapshot(function)
        #: A state in which the function has given two answers.
        self._contradiction: State | None = None
        self.table = ChoiceTable(process, self._ask)
        #: Why the function's draws cannot be listed, if they cannot.
        self.obstacle = ""
        #: What `confirm` has to tell the user.
        self.notes: tuple[str, ...] = ()

    def _play(self, state: State, **keywords: Any) -> Play:
        self._calls += 1
        return self._process.checked_play(self._function(self._problem, state, **keywords), state)

    def _ask(self, state: State) -> Choice | None:
        """The function's choice in this state, or None if its draws cannot be listed."""
        if not self._takes_rng:
            return ((self._play(state), 1.0),)
        test_runs = TEST_RUNS if self._lists_made < _FULLY_TESTED_STATES else _LATER_TEST_RUNS
        self._lists_made += 1
        try:
            listed = outcomes(lambda rng: self._play(state, rng=rng), _MAX_OUTCOMES, test_runs)
        except NotListedError as error:
            self.obstacle = str(error)
            return None
        probabilities = defaultdict(list)
        for probability, play in listed:
            probabilities[play].append(probability)
        return tuple((play, math.fsum(probabilities[play])) for play in sorted(probabilities))

    def _ask_again(self, entries: Iterable[Entry], clock: Clock | None, calls: float = math.inf) -> None:
        """Look for a contradiction of these entries, for so many calls and while any clock allows."""
        table = self.table
        last_call = self._calls + calls
        for free, ages, round_number, choice in entries:
            state = self._process.state(free, ages, round_number)
            answer = self._ask(state)
            # A function of the state alone does not start to read a part that it ignored in that state.
            reads_more = state.ages_were_read and not table.reads_ages
            reads_more |= state.round_was_read and bool(self._process.horizon) and not table.reads_round
            if answer != choice or reads_more:
                self._contradiction = state
                return
            if self._calls >= last_call or (clock and clock.overdue):
                return

    def confirm(self, task: Task, *, thorough: bool) -> bool:
        """Whether the table holds the function's choices. It does not if the function uses another generator.

        Raises HiddenMemoryError if the function changes an answer for any other reason. The test need not be
        `thorough` if the policy is going to be simulated anyway.
        """
        table = self.table
        after = Snapshot(self._function)
        is_suspect = not after.has_data_of(self._first_snapshot)
        for _ in range(_GENERATOR_TESTS):
            before = after
            if thorough:
                self._ask_again(table.entries[::-1], None)
                self._ask_again(table.sampled_runs(), None, _USUAL_CALLS)
            else:
                self._ask_again(table.entries[::-1], task.clock, _USUAL_CALLS)
            after = Snapshot(self._function)
            if after.generators == before.generators:
                break
        else:
            self.obstacle = "it draws from a generator other than rng"
            return False
        # A cache changes only when a state is first seen, so it gets no note.
        keeps_changing = not after.has_data_of(before)
        if keeps_changing:
            self.notes = (_CHANGED_DATA_NOTE,)
        elif not after.is_complete:
            self.notes = (_UNREADABLE_DATA_NOTE,)
        if thorough and not self._contradiction and (is_suspect or keeps_changing or not after.is_complete):
            calls = task.simulation * _SUSPECT_CALLS + (task.horizon or 0)
            self._ask_again(table.sampled_runs(), task.clock, calls)
        if self._contradiction:
            raise HiddenMemoryError(
                f"{self._name} is not a function of the state, as it gave two answers in "
                f"{self._contradiction}; take all randomness from a parameter rng, and keep any memory in an "
                "object with step() and reset()"
            )
        return True
