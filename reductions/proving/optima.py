"""The exact optima that a proof about a scheduler needs. Each is costly to check, so few and small is best.

The proof must bound the optimum from above on each *candidate*, an instance on which the scheduler earns too
little against the LP bound. Sort the instance's arms by delay. Its optimum is at most the optimum of any
*prefix* of those arms plus the LP of the rest. So short prefixes are solved first, and a whole instance only
if no prefix rules it out as the worst case.

Instances are keyed by their canonical form, which sorts the arms and drops those that pay nothing. A *layer*
of an instance pays 1 on the arms whose reward reaches some level, and 0 on the others. An instance is a
weighted sum of its layers.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from planning.proofs.trusted.statements.cases import layers_of
from planning.proofs.trusted.statements.steps import (
    Arms,
    canonical_instance,
    cycle_reward,
    instance_key,
    optimum_upper_bound,
)
from reductions.proving.exact_cycles import optimal_cycle
from reductions.proving.search import Candidate, Search


class Earnings(NamedTuple):
    """What the scheduler earns per round on a candidate, and on the case that the candidate comes from."""

    #: The candidate's instance, which is either `case_arms` or one of its layers.
    arms: Arms
    earned: Fraction
    case_arms: Arms
    case_earned: Fraction


class Optima:
    """The optima that have been found during one search."""

    def __init__(self, search: Search) -> None:
        self._search = search
        #: An optimal cycle for each canonical instance that has been solved.
        self.cycles: dict[Arms, str] = {}
        #: What each of those cycles earns per round.
        self._values: dict[Arms, Fraction] = {}
        #: The candidates so far, whose optima the proof may have to bound.
        self._candidates: list[Candidate[Earnings]] = []

    def _is_ruled_out(self, candidate: Candidate[Earnings], optima: dict[Arms, Fraction]) -> bool:
        """Whether these optima show that the candidate is no worse than the worst case so far."""
        statement = self._search.statement
        arms = candidate.case.arms

        def upper_bound(instance: Arms) -> Fraction:
            return optimum_upper_bound(canonical_instance(instance), statement.k, optima)

        # The optimum is convex in the rewards, so it is also at most the weighted sum of the layers' optima.
        by_layers = sum(
            (weight * upper_bound(layer) for weight, layer in layers_of(statement, arms)), Fraction()
        )
        lower_bound = candidate.case.earned / min(upper_bound(arms), by_layers)
        return not self._search.may_be_worst(candidate._replace(lower_bound=lower_bound))

    def solve(self, batch: list[Candidate[Earnings]]) -> Iterator[Candidate[Earnings]]:
        """Solve ever longer prefixes of the candidates, and yield those that no prefix rules out.

        The optimal cycle of a candidate is in `cycles` by the time that it is yielded.
        """
        self._candidates += batch
        remaining = batch
        for length in range(1, self._search.statement.arms + 1):
            remaining = [
                candidate for candidate in remaining if not self._is_ruled_out(candidate, self._values)
            ]
            instances = [canonical_instance(candidate.case.arms) for candidate in remaining]
            self._solve_prefixes(instances, length)
            unsolved = []
            for candidate, instance in zip(remaining, instances, strict=True):
                if instance in self.cycles:
                    yield candidate
                else:
                    unsolved.append(candidate)
            remaining = unsolved

    def _solve_prefixes(self, instances: list[Arms], length: int) -> None:
        """Find the optimum of the first `length` arms of each instance, unless it is known or of no use."""
        statement = self._search.statement
        runner = self._search.runner
        prefixes = []
        for prefix in dict.fromkeys(instance[:length] for instance in instances):
            # Identical arms can take turns and so earn their LP. As a mere prefix they would tighten nothing.
            is_useful = prefix in instances or len(set(prefix)) > 1
            if is_useful and prefix not in self.cycles:
                prefixes.append(prefix)
        job = partial(optimal_cycle, statement, runner.deadline)
        # Beyond its prefix, a cycle depends only on the kind and k, which are fixed for the whole proof.
        cycles = runner.run_cached("optimum", context="", function=job, items=prefixes)
        for prefix, cycle in zip(prefixes, cycles, strict=True):
            self.cycles[prefix] = cycle
            self._values[prefix] = cycle_reward(cycle, prefix, statement.k)

    def _candidates_by_prefix(self) -> dict[Arms, list[Candidate[Earnings]]]:
        """For each prefix of a candidate or of one of its layers, the candidates that its optimum bounds."""
        by_prefix: dict[Arms, list[Candidate[Earnings]]] = {}
        for candidate in self._candidates:
            layers = [layer for _, layer in layers_of(self._search.statement, candidate.case.arms)]
            for instance in map(canonical_instance, [candidate.case.arms, *layers]):
                for length in range(1, len(instance) + 1):
                    by_prefix.setdefault(instance[:length], []).append(candidate)
        return by_prefix

    def needed_for_proof(self) -> dict[str, str]:
        """The optima that the proof of the current worst ratio needs, as text for the proof file."""
        # As the worst ratio has fallen, the LP alone has come to suffice for some earlier candidates.
        self._candidates = list(filter(self._search.may_be_worst, self._candidates))
        by_prefix = self._candidates_by_prefix()
        needed = {prefix: optimum for prefix, optimum in self._values.items() if prefix in by_prefix}
        # Try to do without each optimum in turn. Those with the most arms cost most to check, and go first.
        for prefix in sorted(needed, key=len, reverse=True):
            optimum = needed.pop(prefix)
            if not all(self._is_ruled_out(candidate, needed) for candidate in by_prefix[prefix]):
                needed[prefix] = optimum
        return {instance_key(prefix): str(needed[prefix]) for prefix in sorted(needed)}
