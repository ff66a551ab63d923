"""Checks the proof of a statement about every instance up to a size, which `prove` saves.

The checker in `trusted.statements` does the work. This module lends it the solvers' hints and the worker
processes, and turns its errors into a report.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from banditplan_base.errors import InputError
from planning.proofs.case_counts import count_cases, limit_passed
from planning.proofs.evidence import Proof
from planning.proofs.hints import state_values
from planning.proofs.trusted.certificate import CertificateError, require
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.statements.proof import verify
from planning.proofs.trusted.statements.statement import read_statement
from planning.runtime.clock import Progress
from planning.runtime.workers import map_in_order


@dataclass(frozen=True)
class ProofCheck:
    """`violation` is the first thing found wrong, or None. `trusted` is what the checker had to believe."""

    violation: str | None = None
    ratio: Fraction | None = None
    statement: str | None = None
    trusted: tuple[str, ...] = ()
    proof: Proof = "none"

    @property
    def ok(self) -> bool:
        return self.violation is None


def _check_size(given: Mapping[str, Any]) -> None:
    """Refuse a proof that is past the limits of `prove`, or that lacks records, before a case is listed."""
    statement = read_statement(given)
    if excess := limit_passed(statement):
        raise OutOfReachError(excess)
    if statement.case_kind == "instances":
        cases = count_cases(statement).cases
        require(sum(map(len, given["cases"])) == cases, f"a record for each of its {cases:,} cases")


def check_statement(given: Mapping[str, Any], progress: Progress | None) -> ProofCheck:
    """Verify a saved proof's JSON. Whatever is wrong with it is reported as a violation, and not raised."""
    started = time.monotonic()

    def map_with_progress(check_item: Callable[[Any], None], items: list[Any]) -> Iterator[None]:
        for done, _ in enumerate(map_in_order(check_item, items, since=started), 1):
            if progress:
                progress(f"checking {done:,} of {len(items):,}")
            yield

    try:
        _check_size(given)
        statement = verify(given, state_values, map_with_progress)
    except CertificateError as error:
        return ProofCheck(f"the proof does not hold: it needs {error.args[0]}")
    except (OutOfReachError, InputError) as error:
        reason = str(error) or "it rests on an optimum with too many states or digits"
        return ProofCheck(f"the proof is too large to verify: {reason}")
    except (LookupError, TypeError, ValueError, ZeroDivisionError, AttributeError, OverflowError) as error:
        return ProofCheck(f"the proof is incomplete or damaged ({type(error).__name__}: {error})")
    return ProofCheck(None, statement.ratio, statement.sentence(), tuple(statement.trusted()), "verified")
