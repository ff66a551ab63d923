"""The result of `prove`: a worst-case ratio, the instance that shows it, and the proof."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from planning.files.instances import to_dict
from planning.model.problems import Problem

#: The keys of a proof file that only the checker reads. `Theorem.to_dict` leaves them out.
_EVIDENCE_KEYS = ("cycle", "optima", "cases")


@dataclass(frozen=True, eq=False, repr=False)
class Theorem:
    """The worst `ratio` over every instance with up to `arms` arms and delays up to `max_delay`.

    The `witness` attains it, or else comes within 0.001 of it. `statement` says this in one sentence, and
    `trusted` lists what the checker could not verify. If the size asked for is not `complete`,
    `arms` is the largest that is, and `worst_so_far` has the lowest ratio seen, and its instance.
    """

    ratio: Fraction
    attained: bool
    witness: Problem
    statement: str
    trusted: tuple[str, ...]
    arms: int
    max_delay: int
    #: The proof, as its file holds it.
    certificate: dict[str, Any] = field(repr=False)
    #: This is "verified" once the independent checker has accepted the certificate, and "none" until then.
    proof: str
    complete: bool = True
    worst_so_far: tuple[Fraction, Problem] | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan prove --json` prints."""
        summary = {key: entry for key, entry in self.certificate.items() if key not in _EVIDENCE_KEYS}
        summary |= {"proof": self.proof, "complete": self.complete, "notes": list(self.notes)}
        if self.worst_so_far:
            ratio, witness = self.worst_so_far
            summary["worst_so_far"] = {"ratio": str(ratio), "witness": to_dict(witness)}
        return summary

    def __str__(self) -> str:
        return self.statement

    def __repr__(self) -> str:
        return f"<Theorem: {self.ratio} for {self.arms} arms and delays up to {self.max_delay}>"
