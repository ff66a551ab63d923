"""Implements `--fractions`, which adds a result's value and bound as exact fractions to the output."""

from collections.abc import Mapping
from typing import Any

from planning.cli.console import note, show_progress
from planning.model.problems import Problem


def fraction_fields(problem: Problem, claims: Mapping[str, Any]) -> dict[str, str | None]:
    """The JSON fields "value_fraction" and "bound_fraction" for a result, which `claims` gives as JSON.

    A field is None if it is not known exactly, and a note on standard error says why.
    """
    # This is imported here, so that the checker is loaded only when the option is given.
    from planning.proofs.in_fractions import in_fractions

    with show_progress() as progress:
        found = in_fractions(problem, claims, progress=progress)
    for message in found.notes:
        note(message)
    return found.to_dict()


def fraction_facts(fields: Mapping[str, str | None]) -> dict[str, str]:
    """The fields that are known, labelled "exact value" and "exact bound" for the screen."""
    return {f"exact {key.removesuffix('_fraction')}": text for key, text in fields.items() if text}
