"""The base class of the searches for a statement's worst ratio.

A statement claims that a ratio, such as greedy's reward over the optimum, is at least some number on every
instance up to a size. A search works like branch and bound. It first gets a cheap lower bound on the ratio
of every case. A case whose lower bound is below the worst ratio so far is a *candidate*. Only candidates get
the costly exact treatment, in order of their lower bounds.

A ratio is *attained* if some instance has it, and *approached* if instances only come arbitrarily close.
Of two equal ratios the attained one counts as worse, so ratios are compared as pairs (ratio, approached).
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import Arms
from reductions.proving.jobs import JobRunner

T = TypeVar("T")

#: The most candidates that are solved in one parallel batch.
_MAX_BATCH_SIZE = 64


class Finding(NamedTuple):
    """An exact ratio, and an instance that attains or approaches it."""

    ratio: Fraction
    approached: bool
    #: The instance. Each arm is a tuple of steps (age, rise), where its payoff rises by that much.
    witness: Arms
    #: Where a method is compared with the optimum, an optimal cycle of the witness. If the ratio is only
    #: approached, the cycle is optimal in the limit.
    cycle: str = ""

    @property
    def sort_key(self) -> tuple[Any, ...]:
        """The worst ratio sorts first. Ties go to the simpler witness: fewer arms, then smaller payoffs."""
        steps = [step for arm in self.witness for step in arm]
        return self.ratio, self.approached, len(self.witness), sum(rise for _, rise in steps), steps


class Candidate(NamedTuple, Generic[T]):
    """A case whose ratio is known only to be at least `lower_bound`."""

    lower_bound: Fraction
    #: Whether the case's ratio, whatever it turns out to be, is only approached.
    approached: bool
    #: What the search needs in order to find the exact ratio.
    case: T


class Search:
    """A search that adds one arm at a time, so that a run that is cut short still has a theorem.

    `statement` always holds the current number of arms, and the ratio of `worst`, the worst finding so far.
    """

    def __init__(self, statement: Statement, runner: JobRunner) -> None:
        self.statement = statement._replace(arms=0)
        self.runner = runner
        self.worst: Finding | None = None

    def search_next_size(self) -> None:
        """Allow one more arm, and find the worst case."""
        self.statement = self.statement._replace(arms=self.statement.arms + 1)
        self._update_status()
        self._search_current_size()

    def _search_current_size(self) -> None:
        """Bring `worst` up to date for `statement.arms` arms, given that all smaller sizes are done."""
        raise NotImplementedError

    def evidence(self) -> dict[str, Any]:
        """The entries `cases` and `optima` of the proof file, for the current size."""
        raise NotImplementedError

    def update_worst(self, finding: Finding) -> None:
        """Keep this finding if it is the worst so far."""
        if self.worst is None or finding.sort_key < self.worst.sort_key:
            self.worst = finding
            self.statement = self.statement._replace(ratio=finding.ratio, attained=not finding.approached)
        self._update_status()

    def _update_status(self) -> None:
        if self.worst:
            self.runner.status = f"{self.statement.arms} arms, worst ratio {float(self.worst.ratio):.6f}: "

    def may_be_worst(self, candidate: Candidate[T]) -> bool:
        """Whether the candidate's lower bound leaves it a chance to be worse than the worst so far."""
        if self.worst is None:
            return True
        return (candidate.lower_bound, candidate.approached) < (self.worst.ratio, self.worst.approached)

    def batches(self, candidates: Sequence[Candidate[T]]) -> Iterator[list[Candidate[T]]]:
        """Yield the candidates that may still be the worst, in batches, with the least lower bounds first.

        The caller updates `worst` between batches, which rules out later candidates. The first ones are the
        likeliest to do so. The batches therefore start with one candidate, and double in size.
        """
        ordered = sorted(candidates, key=lambda candidate: (candidate.lower_bound, candidate.approached))
        start = 0
        size = 1
        while batch := list(filter(self.may_be_worst, ordered[start : start + size])):
            yield batch
            start += size
            size = min(2 * size, _MAX_BATCH_SIZE)
