"""The worst ratio of a scheduler over all rewards, or of any method or bound over a finite list of rewards.

Take a scheduler that sees only the order of the rewards. Rewards in a given order are a weighted sum of
*layers*, each of which pays 1 on the best j arms and 0 on the others. The scheduler's reward is linear in the
weights and the optimum is convex, so some layer has the worst ratio. One *case* therefore stands for all the
rewards in one order. If the statement lists the rewards, a case is one instance, and is its own only layer.

The checker's modules list the cases, in *parts* that make one job each. `statement.case_kind` says how:

- "sequences": the checker can follow this built-in scheduler, and a case is a sequence of delays in order
  of falling reward. Most sequences are pruned.
- "instances": every case is run, and the proof holds a *record*, a line of text with the values found.

`survey` divides what is earned on each layer by the LP bound, or by the statement's bound if it has one. The
few layers that may be the worst are *candidates*. If the statement is about the optimum, they are then solved
exactly. During the search, `statement.ratio` is the worst ratio found so far.

An arm is a tuple of steps (age, rise), so a blocking arm is ((delay, reward),).
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.proofs.trusted.statements import cases, rules
from planning.proofs.trusted.statements.cases import Case
from planning.proofs.trusted.statements.proof import WITNESS_SLACK
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    Arms,
    canonical_instance,
    cycle_reward,
    exact_lp_value,
    instance_key,
    parse_instance_key,
)
from reductions.proving.conversions import from_canonical_cycle
from reductions.proving.jobs import JobRunner, check_deadline
from reductions.proving.optima import Earnings, Optima
from reductions.proving.records import Recorder, Subject
from reductions.proving.search import Candidate, Finding, Search

#: When a run resumes, up to this many cases of each part are run again, to test the saved records.
_RECHECKED_CASES = 8


class _SavedCandidate(NamedTuple):
    """A `Candidate` and its `Earnings` as one row for JSON. Saved work depends on the order of the fields."""

    lower_bound: Fraction
    approached: bool
    arms_key: str
    earned: Fraction
    case_arms_key: str
    case_earned: Fraction

    @property
    def sort_key(self) -> tuple[Fraction, bool]:
        """Lower is worse. A ratio that is attained is worse than an equal one that is only approached."""
        return self.lower_bound, self.approached


def _load_candidate(row: Sequence[Any]) -> Candidate[Earnings]:
    """The candidate in a `_SavedCandidate`, or in the list that JSON makes of one, with fractions as text."""
    lower_bound, approached, arms_key, earned, case_arms_key, case_earned = row
    earnings = Earnings(
        parse_instance_key(arms_key),
        Fraction(earned),
        parse_instance_key(case_arms_key),
        Fraction(case_earned),
    )
    return Candidate(Fraction(lower_bound), approached, earnings)


def _low_instances(statement: Statement, case: Case) -> list[tuple[Arms, Fraction]]:
    """The case's layers that earn at most the statement's ratio of their bound, with what each earns.

    Rewards in the case's order only approach the ratio of one of several layers. They can attain the worst
    ratio only if all the layers have it, so the case itself is added when all its layers are low.
    """
    low = [
        (layer, earned)
        for (_, layer), earned in zip(case.layers, case.earned, strict=True)
        if earned <= statement.ratio * case.bound_on(statement, layer)
    ]
    if len(case.layers) > 1 and len(low) == len(case.layers):
        low.append((case.arms, case.total))
    return low


def _find_candidates(statement: Statement, listed_cases: Iterable[Case]) -> list[_SavedCandidate]:
    """The instances among these cases and their layers that may be worse than the statement's ratio.

    Of instances that differ only in their order or in arms that pay nothing, only the worst is kept.
    """
    worst_by_instance: dict[Arms, _SavedCandidate] = {}
    for case in listed_cases:
        for arms, earned in _low_instances(statement, case):
            bound = case.bound_on(statement, arms)
            if bound <= 0:
                continue
            candidate = _SavedCandidate(
                lower_bound=earned / bound,
                approached=arms != case.arms,
                arms_key=instance_key(arms),
                earned=earned,
                case_arms_key=instance_key(case.arms),
                case_earned=case.total,
            )
            instance = canonical_instance(arms)
            previous = worst_by_instance.get(instance)
            if previous is None or candidate.sort_key <= previous.sort_key:
                worst_by_instance[instance] = candidate
    worst_so_far = (statement.ratio, not statement.attained)
    return [candidate for candidate in worst_by_instance.values() if candidate.sort_key < worst_so_far]


def _sequence_cases(statement: Statement, deadline: float | None, part: tuple[int, ...]) -> Iterator[Case]:
    """The part's sequences of delays on which the LP bound is too weak to prove the statement, as cases."""
    for sequence in rules.unsettled_sequences(statement, part):
        check_deadline(deadline)
        if rules.misses_ratio_against_lp(statement, sequence):
            yield cases.sequence_case(statement, sequence)


def survey(statement: Statement, subject: Subject, deadline: float | None, part: Any) -> dict[str, Any]:
    """Evaluate every case of one part.

    The keys of the result are written to saved files. "doubts" holds the candidates. If the cases are
    instances, "records" holds the record of each.
    """
    if statement.case_kind == "sequences":
        return {"doubts": _find_candidates(statement, _sequence_cases(statement, deadline, part))}
    recorder = Recorder(statement, subject, deadline)
    instances = list(cases.instances(statement, part))
    records = [recorder.record(arms, case_index) for case_index, arms in enumerate(instances)]
    recorded_cases = (
        cases.recorded_case(statement, arms, record) for arms, record in zip(instances, records, strict=True)
    )
    return {"records": records, "doubts": _find_candidates(statement, recorded_cases)}


def _likely_worst_cases(statement: Statement) -> Iterator[Case]:
    """The likely worst sequences on which the LP bound is too weak to prove the statement, as cases."""
    for sequence in rules.likely_worst_sequences(statement):
        if rules.misses_ratio_against_lp(statement, sequence):
            yield cases.sequence_case(statement, sequence)


def _add_layer(arms: Arms, layer: Arms, weight: int) -> Arms:
    """These blocking arms, with `weight` times the layer's rewards added to theirs."""
    return tuple(
        ((delay, weight * layer_reward + reward),)
        for ((delay, layer_reward),), ((_, reward),) in zip(layer, arms, strict=True)
    )


class LayerSearch(Search):
    """The search for the case or layer with the lowest ratio."""

    def __init__(
        self, statement: Statement, runner: JobRunner, subject: Subject, fingerprint: str = ""
    ) -> None:
        super().__init__(statement, runner)
        #: The fingerprint of the user's code, to which each saved part belongs.
        self._fingerprint = fingerprint
        self._subject = subject
        #: The records of each part that is done, if the cases are instances.
        self._records: list[list[str]] = []
        self._optima = Optima(self)

    def _search_current_size(self) -> None:
        if self.statement.case_kind == "sequences":
            self._search_sequences()
        else:
            self._search_instances()

    def _search_sequences(self) -> None:
        # A low ratio that is found early prunes far more of the sequences.
        self._resolve(_find_candidates(self.statement, _likely_worst_cases(self.statement)))
        surveys = self._survey_parts(rules.parts(self.statement))
        self._resolve(row for part in surveys for row in part["doubts"])

    def _search_instances(self) -> None:
        # The parts are listed by their number of arms, so the finished ones come first.
        new_parts = cases.parts(self.statement)[len(self._records) :]
        surveys = self._survey_parts(new_parts)
        records = [part["records"] for part in surveys]
        if self.runner.resumed:
            self._recheck_records(new_parts, records)
        self._resolve(row for part in surveys for row in part["doubts"])
        self._records += records
        if self.worst and self.worst.approached and not self.statement.has_built_in_scheduler:
            # The user's scheduler has not been run on the witness's rewards, only on their ranks 1, 2, ...
            recorder = Recorder(self.statement, self._subject)
            ranked = cases.with_ranked_rewards(self.worst.witness)
            recorder.check_ordinal(ranked, recorder.earned_by_layer(ranked), self.worst.witness)

    def _survey_parts(self, parts: Sequence[Any]) -> list[dict[str, Any]]:
        job = partial(survey, self.statement, self._subject, self.runner.deadline)
        return self.runner.run_cached("part", self.statement, job, parts, self._fingerprint)

    def _recheck_records(self, parts: Sequence[Any], records: list[list[str]]) -> None:
        """Run a sample of the cases again, and raise InputError if a saved record differs.

        A fingerprint does not cover what a function reads from a file, and older journals hold none.
        """
        recorder = Recorder(self.statement, self._subject, self.runner.deadline)
        for part, part_records in zip(parts, records, strict=True):
            saved = list(zip(cases.instances(self.statement, part), part_records, strict=True))
            stride = 1 + len(saved) // _RECHECKED_CASES
            for arms, record in saved[::-stride]:
                # The recorder runs extra tests on some indices, such as 0, but not on the index 1.
                if recorder.record(arms, case_index=1) != record:
                    raise InputError(
                        "the saved work has other values than your code gives; choose another output (-o)"
                    )

    def _resolve(self, rows: Iterable[Sequence[Any]]) -> None:
        """Find the exact ratio of each saved candidate that may be the worst, and update the worst."""
        for batch in self.batches([_load_candidate(row) for row in rows]):
            # Against a bound, a candidate's ratio is already exact. Otherwise it needs its optimum.
            solved = batch if self.statement.bound else self._optima.solve(batch)
            for candidate in solved:
                self.update_worst(self._to_finding(candidate))

    def _to_finding(self, candidate: Candidate[Earnings]) -> Finding:
        """The exact ratio of a solved candidate, with an instance that has it, to within `WITNESS_SLACK`."""
        arms, earned, case_arms, case_earned = candidate.case
        # `denominator` gives what the reward on an instance is divided by. A bound other than the LP needs a
        # list of rewards, under which no ratio is merely approached, so `denominator` is then never called.
        if self.statement.bound:
            cycle = ""
            denominator = partial(exact_lp_value, k=self.statement.k)
            ratio = candidate.lower_bound
        else:
            cycle = from_canonical_cycle(self._optima.cycles[canonical_instance(arms)], arms)
            denominator = partial(cycle_reward, cycle, k=self.statement.k)
            ratio = earned / denominator(arms)
        witness = case_arms
        if candidate.approached:
            # `arms` is a layer. Adding a multiple of it to the case keeps the order of the rewards, so the
            # scheduler plays as before, while the ratio tends to that of the layer.
            weight = 0
            while weight * earned + case_earned > (ratio + WITNESS_SLACK) * denominator(witness):
                weight = max(1, 10 * weight)
                witness = _add_layer(case_arms, arms, weight)
        return Finding(ratio, candidate.approached, witness, cycle)

    def evidence(self) -> dict[str, Any]:
        return {"cases": list(self._records), "optima": self._optima.needed_for_proof()}
