"""Runs a user's policy round by round, as `result.policy` and in simulations."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from banditplan_base.errors import InputError
from planning.model.inputs.fields import position
from planning.model.instance import Instance
from planning.schedulers.markov.process import Play, Process, State


class Chooser(Protocol):
    """A user's policy, bound to a problem."""

    def __call__(self, state: State) -> Any:
        """The arms to play, by position or name. They have not been checked."""

    def reset(self) -> None:
        """Forget the rounds so far."""


def free_positions(instance: Instance, available: Iterable[str]) -> list[int]:
    """The positions of arms that a user names, in rising order."""
    names = [available] if isinstance(available, str) else available
    return sorted({position(name, instance.positions, "the list of free arms") for name in names})


class LivePolicy:
    """Keeps the state for a policy, and checks its plays. Call `step` once in every round."""

    def __init__(self, process: Process, chooser: Chooser) -> None:
        self.process = process
        self._chooser = chooser
        self.ages = process.start_ages
        #: The next round, counted from 1.
        self.next_round = 1

    @property
    def chooser(self) -> Chooser:
        return self._chooser

    def reset(self) -> None:
        """Go back to round 1. A policy that draws at random goes on to new draws."""
        self.ages = self.process.start_ages
        self.next_round = 1
        self._chooser.reset()

    def play(self, free: Sequence[int]) -> Play:
        """`step`, with the arms by position."""
        process = self.process
        if process.horizon and self.next_round > process.horizon:
            raise InputError(
                f"all {process.horizon} rounds have been played; call reset() to start again, "
                "or plan a policy for a longer horizon"
            )
        state = process.state(free, self.ages, self.next_round)
        play = process.checked_play(self._chooser(state), state)
        self.ages = process.ages_after(self.ages, play)
        self.next_round += 1
        return play

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        instance = self.process.instance
        return [instance.names[arm] for arm in self.play(free_positions(instance, available))]
