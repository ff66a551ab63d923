"""A scheduler, or anything over a list of rewards: the LP settles most cases, and an optimum the rest."""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

from banditplan_base.errors import InputError
from planning.proofs.trusted.statements import cases, rules
from planning.proofs.trusted.statements.cases import Case
from planning.proofs.trusted.statements.proof import NEAR
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    Arms,
    canonical_instance,
    instance_key,
    lp,
    parse_instance_key,
    value,
)
from reductions.proving.instances import relettered
from reductions.proving.jobs import Jobs, seconds_left
from reductions.proving.optima import Earning, Optima
from reductions.proving.records import Recorder, Subject
from reductions.proving.search import Doubt, Finding, Search

#: On resuming, about so many cases of each part are run again.
_REPEATED = 8


def _doubts(statement: Statement, found: Iterable[Case]) -> list[tuple[Any, ...]]:
    """Of each instance that might make a record, the least that is earned on it, and the case it is from.

    A layer's ratio is approached. A case's own is attained, but ties with the record only if all layers do.
    """
    lowest: dict[Arms, tuple[Any, ...]] = {}
    for case in found:
        tried = [(arms, earned) for (_, arms), earned in zip(case.layers, case.earned, strict=True)]
        low = [
            (arms, earned)
            for arms, earned in tried
            if earned <= statement.ratio * case.bound_on(statement, arms)
        ]
        for arms, earned in low + [(case.arms, case.total)] * (len(low) == len(tried) > 1):
            if (whole := case.bound_on(statement, arms)) > 0:
                own = (
                    earned / whole,
                    arms != case.arms,
                    instance_key(arms),
                    earned,
                    instance_key(case.arms),
                    case.total,
                )
                lowest[canonical_instance(arms)] = min(
                    own, lowest.get(canonical_instance(arms), own), key=lambda doubt: doubt[:2]
                )
    return [own for own in lowest.values() if own[:2] < (statement.ratio, not statement.attained)]


def _ruled(statement: Statement, deadline: float | None, part: tuple[int, ...]) -> Iterator[Case]:
    for own in rules.unsettled(statement, part):
        seconds_left(deadline)
        if rules.is_doubtful(statement, own):
            yield cases.case_of(statement, own)


def survey(statement: Statement, subject: Subject, deadline: float | None, part: Any) -> dict[str, Any]:
    if statement.listing == "sequences":
        return {"doubts": _doubts(statement, _ruled(statement, deadline, part))}
    recorder, listed = Recorder(statement, subject, deadline), list(cases.instances(statement, part))
    records = [recorder.record(arms, number) for number, arms in enumerate(listed)]
    found = (cases.recorded_case(statement, *own) for own in zip(listed, records, strict=True))
    return {"records": records, "doubts": _doubts(statement, found)}


def _likely(statement: Statement) -> Iterator[Case]:
    """Equal delays and falling ones are the worst that are known. An early record prunes the rest."""
    size = statement.arms
    for longest, step in itertools.product(range(1, min(statement.max_delay, 2 * size) + 1), (0, 1)):
        if longest > step * (size - 1):
            found = rules.sequence(statement, (longest - step * j for j in range(size)))
            if rules.is_doubtful(statement, found):
                yield cases.case_of(statement, found)


class LayerSearch(Search):
    def __init__(self, statement: Statement, jobs: Jobs, subject: Subject) -> None:
        super().__init__(statement, jobs)
        self._subject = subject
        self._records: list[list[str]] = []
        self._optima = Optima(self)

    def _finding(self, doubt: Doubt) -> Finding:
        """A ratio that is only approached gets a witness whose rewards are mostly those of its layer."""
        (arms, earned, case, total), k = doubt.case, self.statement.k
        cycle = (
            "" if self.statement.bound else relettered(self._optima.cycles[canonical_instance(arms)], arms)
        )
        whole = partial(value, cycle, k=k) if cycle else partial(lp, k=k)
        ratio, times, witness = earned / whole(arms) if cycle else doubt.floor, 0, case
        while doubt.approached and times * earned + total > (ratio + NEAR) * whole(witness):
            times = max(1, 10 * times)
            witness = tuple(((d, times * a + b),) for ((d, a),), ((_, b),) in zip(arms, case, strict=True))
        return Finding(ratio, doubt.approached, witness, cycle)

    def _settle(self, found: Iterable[Any]) -> None:
        doubts = [
            Doubt(
                Fraction(floor),
                approached,
                Earning(
                    parse_instance_key(arms), Fraction(earned), parse_instance_key(case), Fraction(total)
                ),
            )
            for floor, approached, arms, earned, case, total in found
        ]
        for wave in self.waves(doubts):
            for doubt in wave if self.statement.bound else self._optima.solved(wave):
                self.note(self._finding(doubt))

    def _repeat(self, parts: list[Any], found: list[Any]) -> None:
        """A function may have changed since its values were saved, through code that lies elsewhere."""
        recorder = Recorder(self.statement, self._subject, self.jobs.deadline)
        for part, saved in zip(parts, found, strict=True):
            listed = list(zip(cases.instances(self.statement, part), saved["records"], strict=True))
            for arms, record in listed[:: -1 - len(listed) // _REPEATED]:
                if recorder.record(arms, 1) != record:
                    raise InputError(
                        "the saved work has other values than your code gives; choose another -o"
                    )

    def _search(self) -> None:
        parts: list[Any]
        if self.statement.listing == "sequences":
            self._settle(_doubts(self.statement, _likely(self.statement)))
            parts = rules.parts(self.statement)
        else:
            parts = cases.parts(self.statement)[len(self._records) :]
        work = partial(survey, self.statement, self._subject, self.jobs.deadline)
        found = self.jobs.saved("part", self.statement, work, parts)
        if self.jobs.resumed and self.statement.listing == "instances":
            self._repeat(parts, found)
        self._settle(doubt for part in found for doubt in part["doubts"])
        self._records += [part["records"] for part in found if "records" in part]
        if self.worst and self.worst.approached and not self.statement.ruled:
            # The witness has rewards that the function has not yet seen.
            recorder, witness = Recorder(self.statement, self._subject), self.worst.witness
            recorder.test_mark(ranked := cases.ranked(witness), recorder.earned(ranked), witness)

    def evidence(self) -> dict[str, Any]:
        return {"cases": list(self._records), "optima": self._optima.needed()}
