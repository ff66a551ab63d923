"""The interface of a step: one technique that the engine can run to raise the value or lower the bound.

The engine runs a step in *slices*. A slice is one call of `run` with a limited amount of *work*. Work is
counted from a loop's operations and is never timed, so that runs are repeatable. One unit of work takes about
a second.

A *recipe* (see `recipes.py`) lists the steps of a method. The engine's *loop* runs the recipe's *opening*
steps once each, and then divides a budget of work among the steps of its *main phase*. Its *closing* steps
also run once each, but only the final answer sees what they find.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from planning.engine.best import BestKnown, Findings
from planning.model.features import Features, Need, refusal_reason
from planning.model.solver_protocol import Task

#: A step that starts afresh asks for this many times its last slice, so that cheap attempts come first.
SLICE_GROWTH = 4.0
#: Starting afresh is pointless with less than this many times the last slice.
_LEAST_GROWTH = 1.5


class Slice(NamedTuple):
    """A step's request: the `least` work with which it is worth starting, and the `most` that it wants."""

    least: float
    most: float
    #: The work in which the slice may well end, if that is less than `least`. Its turn then comes sooner.
    hoped: float = math.inf

    def capped(self, work: float) -> "Slice":
        """The same request, with `least` and `most` cut down to `work`."""
        return self._replace(least=min(self.least, work), most=min(self.most, work))


class Step(ABC):
    """One object serves one run of the engine, and may keep its state from one slice to the next."""

    #: The technique's name. A result shows it as the method of a schedule or a bound that the step found.
    name: str
    #: Tells apart the steps that share a name.
    variant: str = ""
    #: The step runs only on instances all of whose features are in this set.
    supports: Features = frozenset()
    #: The step runs only where all of these hold, such as that there is a horizon.
    needs: tuple[Need, ...] = ()
    #: The work of the first slice. The loop scales it down in a run whose whole budget is under one unit.
    first_work: float = 0.03
    #: Given enough work and memory, the step proves the optimum.
    can_prove: ClassVar[bool] = False
    #: The step may fill the memory limit, so two such steps never run at once.
    memory_intensive: ClassVar[bool] = False
    #: An interrupted slice does the first part of what a whole one would. Only then are its schedules kept,
    #: since a longer time limit must never give a worse answer.
    anytime: ClassVar[bool] = False
    #: The number of slices that have ended. The loop updates it.
    slices_run = 0
    #: The work that was allowed to the last slice. The loop updates it.
    last_work = 0.0

    @property
    def label(self) -> str:
        """The name with its variant, as the manual lists the step."""
        return f"{self.name} ({self.variant})" if self.variant else self.name

    def applies(self, task: Task) -> bool:
        """Whether the step takes part in a run on this task."""
        return not refusal_reason(task.instance, task.horizon, self.supports, self.needs)

    def next_slice(self, best: BestKnown) -> Slice | None:
        """Ask for work, or return None while there is nothing to do.

        This default suits a step that starts afresh in each slice.
        """
        return self.growing_slice(self.first_work)

    def growing_slice(self, least: float) -> Slice:
        """Ask for more work than the last slice had, and for no less than `least`."""
        return Slice(
            least=max(least, _LEAST_GROWTH * self.last_work),
            most=max(least, self.first_work, SLICE_GROWTH * self.last_work),
        )

    @abstractmethod
    def run(self, task: Task, best: BestKnown, work: float) -> Findings:
        """Do about this much work, counting it on `task.clock`, and stop early if that clock expires.

        In a recipe's main phase each slice has a new clock, whose count starts at 0. In its opening, the
        steps share one clock, and each gets the work that the recipe gives it, whatever `most` it asked for.
        """
