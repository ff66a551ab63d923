"""The instances that a user gives a hunt to start from: reading them, making room for them, and scoring them.

A start is scored exactly as it was given, and stays in the running to the end. The search continues from the
family's own version of it, whose rewards are scaled and rounded (see `fitting.py`).
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.experiments.cases import instance_files
from planning.experiments.means import MAX_LISTED_OUTCOMES
from planning.files.access import parse_problem
from planning.files.text.source import Location, prefix_errors_with, read_bytes
from planning.model.problems import Problem, instance_of, remarks
from planning.runtime.user_code import name_of
from reductions.hunting.fitting import SIZE_PARAMETERS, arms_needed, parameters_for, tape_for
from reductions.hunting.objectives import Finding, Scorer
from reductions.hunting.search_space import Candidate, SearchSpace
from reductions.hunting.waves import MAX_WORK

#: A problem, an instance file or a folder of them, or a list of any of those.
Starts: TypeAlias = Problem | Location | Iterable[Problem | Location]


class Start(NamedTuple):
    #: What messages call it: its file's path, or its place in the user's list.
    label: str
    problem: Problem


def files_at(path: Location) -> Sequence[Location]:
    """The instance files in a folder, or else the path itself."""
    return instance_files(path) if Path(path).is_dir() else [path]


def read_starts(given: Starts | None, k: int | None) -> list[Start]:
    """The starts that the user gave. A table cannot state its plays per round, so it gets `k`."""
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    starts = []
    for number, item in enumerate(given if is_several else [given], 1):  # type: ignore[arg-type]
        if isinstance(item, Problem):
            starts.append(Start(f"start {number}", item))
        elif isinstance(item, str | os.PathLike):
            for path in files_at(item):
                with prefix_errors_with(path):
                    problem, is_table = parse_problem(path, read_bytes(path))
                starts.append(Start(os.fspath(path), problem.replace(k=k) if is_table else problem))
        else:
            raise InputError(
                f"start {number} is a {type(item).__name__}; give a problem, an instance file or a folder"
            )
    return starts


def notes_on(starts: Sequence[Start], horizon: int | None) -> list[str]:
    """How the starts' files were read, and a note if one records a horizon that is not the hunt's."""
    notes = [f"{start.label}: {remark}" for start in starts for remark in remarks(start.problem)]
    for label, problem in starts:
        recorded = problem.about.get("horizon", horizon)
        if recorded != horizon:
            advice = with_python_names(f"give --horizon {recorded}" if recorded else "drop --horizon")
            length = f"a horizon of {recorded}" if recorded else "the long run"
            return [*notes, f"{label} records {length}, which is not the one used here; to use it, {advice}"]
    return notes


@contextmanager
def _naming_misfit(start: Start, space: SearchSpace) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{start.label} does not fit the family {space.family_spec!r}: {error}") from None


def with_room_for(
    starts: Sequence[Start], space: SearchSpace, *, arms_stated: bool, delay_stated: bool
) -> SearchSpace:
    """The space in which the limits and parameters that the user has left open suit the starts."""
    if space.family.is_user_function or not space.family.is_random:
        fault = "is your own, so the draws behind a start are unknown"
        if not space.family.is_random:
            fault = "has only one instance"
        raise InputError(
            f"the family {name_of(space.family_spec)!r} {fault}; drop --starts, or use a built-in family "
            "that is random"
        )
    needed: dict[str, Any] = {}
    for start in starts:
        with _naming_misfit(start, space):
            for name, value in parameters_for(start.problem).items():
                needed[name] = max(value, needed.get(name, value))
    open_names = (needed.keys() & space.family.defaults.keys()) - space.parameters.keys()
    if space.max_delay is not None:
        open_names.discard("max_delay")  # The limit sets this parameter.
        if not delay_stated:
            longest = max(int(instance_of(start.problem).max_age.max()) for start in starts)
            space = replace(space, max_delay=max(space.max_delay, longest))

    sizes = open_names.intersection(SIZE_PARAMETERS)
    adopted = open_names - {name for name in sizes if needed[name] <= space.settings[name]}
    if adopted & {"left", "right"}:  # Either side is otherwise fitted to the other, and could shrink.
        adopted |= open_names & {"left", "right"}
    space = replace(
        space, parameters={**space.parameters, **{name: needed[name] for name in sorted(adopted)}}
    )

    if arms_stated:
        return space
    most_arms = space.max_arms or 1
    for start in starts:
        with _naming_misfit(start, space):
            most_arms = max(most_arms, arms_needed(start.problem, space))
    return replace(space, max_arms=most_arms)


def start_candidates(starts: Sequence[Start], space: SearchSpace) -> list[Candidate]:
    """Each start as it was given, with the draws of the family's version. A misfit is refused."""
    candidates = []
    for start in starts:
        with _naming_misfit(start, space):
            candidates.append(Candidate(start.problem, tape_for(start.problem, space), start.label))
    return candidates


def score_starts(candidates: Sequence[Candidate], scorer: Scorer) -> list[Finding]:
    """The starts' findings, sorted by score. A start that cannot be scored is refused, not passed over."""
    findings = []
    for candidate in candidates:
        scorer.clock.report(f"judging {candidate.start_label}")
        thorough = replace(scorer, optimum_work=MAX_WORK, max_outcomes=MAX_LISTED_OUTCOMES)
        result = thorough.score(candidate)
        if not isinstance(result, Finding):
            raise InputError(f"{candidate.start_label} cannot be judged: {_cause(candidate, thorough)}")
        findings.append(result)
    return sorted(findings, key=lambda finding: finding.score)


def _cause(candidate: Candidate, scorer: Scorer) -> str:
    """Why the scorer has just failed to score this start."""
    if scorer.clock.expired:
        return "time ran out first; give more time, or fewer starts"
    if scorer.last_error:
        return scorer.last_error
    if not candidate.problem.solo_values().any():
        return "no arm pays anything, so it has no ratio; drop it"
    return "its optimum is out of reach; give a smaller one, or a bound to measure against (--against)"
