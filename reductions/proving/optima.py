"""The optima that a scheduler's proof needs: as few as will do, and of as few arms."""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import NamedTuple

from planning.proofs.trusted.statements.cases import layers_of
from planning.proofs.trusted.statements.steps import (
    Arms,
    canonical_instance,
    instance_key,
    optimum_upper_bound,
    value,
)
from reductions.proving.instances import best_cycle
from reductions.proving.search import Doubt, Search


class Earning(NamedTuple):
    """What is `earned` on some `arms`, which are a `case` or one of its layers; and the case's `total`."""

    arms: Arms
    earned: Fraction
    case: Arms
    total: Fraction


class Optima:
    """Optimal `cycles`, by the essence of their arms. Doubts hold an `Earning`."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.cycles: dict[Arms, str] = {}
        self._values: dict[Arms, Fraction] = {}
        self._doubts: list[Doubt] = []

    def _is_cleared(self, doubt: Doubt, values: dict[Arms, Fraction]) -> bool:
        statement, arms = self._search.statement, doubt.case.arms
        layers = (
            weight * optimum_upper_bound(canonical_instance(own), statement.k, values)
            for weight, own in layers_of(statement, arms)
        )
        most = min(
            optimum_upper_bound(canonical_instance(arms), statement.k, values), sum(layers, Fraction())
        )
        return not self._search.is_open(doubt._replace(floor=doubt.case.earned / most))

    def solved(self, wave: list[Doubt]) -> Iterator[Doubt]:
        """Those that need their own optimum. That of the arms with the shortest delays mostly clears them."""
        self._doubts += wave
        statement, jobs = self._search.statement, self._search.jobs
        work = partial(best_cycle, statement, jobs.deadline)
        for size in range(1, statement.arms + 1):
            wave = [doubt for doubt in wave if not self._is_cleared(doubt, self._values)]
            first = dict.fromkeys(canonical_instance(doubt.case.arms)[:size] for doubt in wave)
            # Equal arms take turns, and so lose nothing against the LP.
            whole = {canonical_instance(doubt.case.arms) for doubt in wave}
            new = [
                arms for arms in first if arms not in self.cycles and (arms in whole or len(set(arms)) > 1)
            ]
            self.cycles.update(zip(new, jobs.saved("optimum", "", work, new), strict=True))
            self._values.update((arms, value(self.cycles[arms], arms, statement.k)) for arms in new)
            yield from (doubt for doubt in wave if canonical_instance(doubt.case.arms) in self.cycles)
            wave = [doubt for doubt in wave if canonical_instance(doubt.case.arms) not in self.cycles]

    def needed(self) -> dict[str, str]:
        """Those that the present ratio needs, as a proof holds them. Each takes time to check."""
        self._doubts, served = list(filter(self._search.is_open, self._doubts)), dict[Arms, list[Doubt]]()
        for doubt in self._doubts:
            for _, arms in [(1, doubt.case.arms), *layers_of(self._search.statement, doubt.case.arms)]:
                for first in accumulate((arm,) for arm in canonical_instance(arms)):
                    served.setdefault(first, []).append(doubt)
        kept = {arms: most for arms, most in self._values.items() if arms in served}
        for arms in sorted(kept, key=len, reverse=True):
            most = kept.pop(arms)
            if not all(self._is_cleared(doubt, kept) for doubt in served[arms]):
                kept[arms] = most
        return {instance_key(arms): str(kept[arms]) for arms in sorted(kept)}
