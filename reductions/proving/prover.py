"""Finds the worst ratio for one size after another, and has the checker verify it."""

import inspect
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from banditplan_base.errors import InputError
from banditplan_base.jit import watching_compilation
from planning.experiments.driver import fingerprint
from planning.experiments.journal import Journal
from planning.files.instances import to_dict
from planning.files.saving import check_target, save_text
from planning.files.text.json_text import to_json
from planning.files.text.source import Location
from planning.methods.bounding import BoundSpec
from planning.methods.registry import Scheduler
from planning.model.result import stamp
from planning.model.solver_protocol import Method
from planning.proofs.hints import state_values
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.statements.proof import verify
from planning.proofs.trusted.statements.statement import Statement
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import user_function
from planning.runtime.workers import worker_count
from reductions.proving.instances import as_given
from reductions.proving.jobs import COLUMNS, Jobs, StoppedError
from reductions.proving.layers import LayerSearch
from reductions.proving.mixes import VertexSearch
from reductions.proving.question import asked
from reductions.proving.records import Subject
from reductions.proving.search import Search
from reductions.proving.theorem import Theorem


def _fields(statement: Statement) -> dict[str, Any]:
    rewards = statement.rewards and list(map(str, statement.rewards))
    return statement._asdict() | {"ratio": str(statement.ratio), "rewards": rewards}


def _code(given: Any) -> str:
    """Saved values would make a false theorem if the function, or a helper beside it, had changed since."""
    function = user_function(given)
    return fingerprint(given) + (fingerprint(inspect.getmodule(function)) if function else "")


def _draft(search: Search) -> Theorem:
    """What the search has found for its size, before the checker has seen it."""
    statement, worst = search.statement, search.worst
    if worst is None:
        raise InputError(f"the bound {statement.bound!r} is 0 on every case, so there is no ratio; mend it")
    witness, words, trusted = as_given(statement, worst.witness), statement.sentence(), statement.trusted()
    proof = {**stamp(), "statement": words, **_fields(statement), "trusted": trusted}
    proof |= {"witness": to_dict(witness), "cycle": worst.cycle, **search.evidence()}
    size = statement.arms, statement.max_delay
    return Theorem(statement.ratio, statement.attained, witness, words, tuple(trusted), *size, proof, "none")


def _verified(theorem: Theorem, jobs: Jobs) -> Theorem:
    try:
        if theorem.proof != "verified":
            verify(theorem.certificate, state_values, partial(jobs.each, "checking"))
    except OutOfReachError:
        raise StoppedError("an optimum has too many states or digits for the checker") from None
    except CertificateError as error:
        raise ArithmeticError(f"a proof failed its check, which is a bug: {error}") from None
    return replace(theorem, proof="verified")


def _largest(search: Search, arms: int, deadline: float | None) -> Theorem:
    """The theorem for so many arms, or else for the most that can be finished. One arm has no deadline."""
    done, jobs = list[Theorem](), search.jobs
    try:
        for size in range(1, arms + 1):
            search.grow()
            # With a deadline, any size may be the last, and there will be no time to check it then.
            done.append(_verified(_draft(search), jobs) if deadline or size == arms else _draft(search))
            jobs.deadline = deadline
        return done[-1]
    except StoppedError as reason:
        while done:
            with suppress(StoppedError):
                theorem, worst = _verified(done.pop(), jobs), search.worst
                assert worst
                note = f"{reason}, so nothing is claimed about more than {theorem.arms} of the {arms} arms"
                so_far = worst.ratio, as_given(search.statement, worst.witness)
                return replace(theorem, complete=False, worst_so_far=so_far, notes=(note,))
        raise InputError(f"{reason}; use a smaller --max-delay") from None


def prove(
    method: str | Method | Scheduler | None = None,
    arms: int = 4,
    max_delay: int = 8,
    *,
    bound: BoundSpec | None = None,
    against: BoundSpec | None = None,
    kind: str = "blocking",
    k: int = 1,
    rewards: Iterable[Any] | None = None,
    time_limit: float | None = None,
    output: Location | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Theorem:
    """Prove the worst long-run ratio over every instance up to a size.

    The ratio is a method's reward over the optimum, unless `against` or `bound` is given. It holds for all
    rewards if any bound is "lp", and any method is "greedy", "interleaved-greedy", "interleave" or a function
    with `ordinal = True`, on blocking arms. Anything else needs a list of `rewards`.

    Parameters
    ----------
    method : str or callable, optional
        A method of :func:`planning.plan`, or a scheduler of your own. A randomised one is judged on its
        exact mean. `ordinal = True` claims that it sees only the order of the rewards, ties included.
    arms : int, default 4
        The most arms, up to 52.
    max_delay : int, default 8
        The longest delay, up to 1,000 rounds. A recharging arm has this many payoffs, which never fall.
    bound : str or callable, optional
        In place of a method, "lp" or your own `bound(problem, horizon)`. The ratio is the optimum over it.
    against : str or callable, optional
        A bound to divide the method's reward by, in place of the optimum.
    kind : {"blocking", "recharging"}, default "blocking"
        The kind of arms.
    k : int, default 1
        The most arms played in a round.
    rewards : list of numbers, optional
        The only rewards or payoffs to try, such as `["1/3", 1, 2]`. They must be multiples of one step, and
        at most :math:`10^7` times it.
    time_limit : float, optional
        In seconds; by default there is none. At the limit, the theorem is about the most arms that are done.
    output : path, optional
        A JSON file for the proof. Work is then saved as it is done, and the same call resumes it.
    jobs : int, optional
        The number of worker processes. The default is one per core.
    cluster : str, optional
        The address of a Dask scheduler to run on.
    progress : callable, optional
        Is called with a line of text as the work goes on.

    Returns
    -------
    Theorem
        It has these fields, and `to_dict()` gives what `banditplan prove --json` prints.

        - `ratio`: the greatest `Fraction` that no instance falls below.
        - `attained`, `witness`: whether an instance has that ratio; and one that has, or is within 0.001.
        - `statement`, `trusted`: the theorem in one sentence, and what the checker could not verify.
        - `proof`: "verified", as the independent checker has accepted the proof on those conditions.
        - `certificate`: the proof itself, for :func:`planning.check_proof`.
        - `arms`, `max_delay`, `complete`: the size that is proved, and whether it is the one asked for.
        - `worst_so_far`: if it is not, the lowest ratio seen at any size, with its instance.
        - `notes`: remarks, such as why it stopped early.

    Raises
    ------
    InputError
        If the size has too many cases. Also if a function of yours fails, or your bound proves false; the
        error then has the instance as its `problem`.

    Examples
    --------
    >>> import reductions
    >>> theorem = reductions.prove(bound="lp", arms=3, max_delay=5, jobs=1)
    >>> theorem.ratio, theorem.witness.delays.tolist()
    (Fraction(5, 6), [2, 3, 5])
    """
    if (method is None) == (bound is None) or (bound and against):
        raise InputError("give a method (--method), perhaps --against a bound; or else a bound (--bound)")
    subject, started = Subject(method, bound or against, Clock(time_limit).limit), time.time()
    worker_count(jobs)
    if output:
        check_target(output, (".json",))
    statement = asked(subject, kind, k, arms, max_delay, rewards)
    settings = _fields(statement) | {"code": [_code(subject.method), _code(subject.bound)]}
    journal = Journal(Path(output).with_suffix(".work.csv"), COLUMNS, 1, settings) if output else None
    running = Jobs(jobs, cluster, progress, journal)
    by_vertices = statement.listing == "vertices"
    search = VertexSearch(statement, running) if by_vertices else LayerSearch(statement, running, subject)
    with watching_compilation(progress):
        theorem = _largest(search, statement.arms, subject.seconds and started + subject.seconds)
    if running.resumed:
        theorem = replace(theorem, notes=("this went on from the work that was saved", *theorem.notes))
    if output and journal:
        save_text(output, to_json(theorem.certificate | {"complete": theorem.complete}))
        if theorem.complete:
            journal.remove()
    return theorem
