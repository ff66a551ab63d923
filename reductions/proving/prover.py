"""`prove`: finds the worst long-run ratio over all instances up to a size, and has the proof checked.

The arguments become a `Statement`, such as "greedy earns at least r times the optimum on up to 4 arms with
delays up to 8". A search finds the greatest true r for one arm, then for two, and so on, along with a
*witness*, an instance that attains or approaches r. Its evidence makes a *certificate*, which the independent
checker in `planning.proofs.trusted` verifies. See docs/mathematics/statements.md for why the proofs hold.
"""

import inspect
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from banditplan_base.errors import InputError
from banditplan_base.jit import watching_compilation
from planning.experiments.journal import Journal
from planning.experiments.resuming import source_hash
from planning.files.instances import to_dict
from planning.files.saving import check_target, save_text, sole_writer
from planning.files.text.json_text import to_json
from planning.files.text.source import Location
from planning.methods.bounding import BoundSpec
from planning.methods.user_methods import Scheduler
from planning.model.result import stamp
from planning.model.solver_protocol import Method
from planning.proofs.hints import state_values
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.statements.proof import verify
from planning.proofs.trusted.statements.statement import Statement
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import user_function
from planning.runtime.worker_code import UserCode
from planning.runtime.workers import worker_count
from reductions.proving.conversions import to_user_problem
from reductions.proving.jobs import JOURNAL_COLUMNS, JobRunner, StoppedError
from reductions.proving.layers import LayerSearch
from reductions.proving.mixes import VertexSearch
from reductions.proving.question import initial_statement
from reductions.proving.records import Subject
from reductions.proving.search import Search
from reductions.proving.theorem import Theorem


def _json_fields(statement: Statement) -> dict[str, Any]:
    """The statement's fields, with fractions as text."""
    rewards = None if statement.rewards is None else list(map(str, statement.rewards))
    return statement._asdict() | {"ratio": str(statement.ratio), "rewards": rewards}


def _source_hashes(method_or_bound: Any) -> str:
    """A hash of the source of a user's function, and one of its whole module."""
    function = user_function(method_or_bound)
    module_hash = source_hash(inspect.getmodule(function)) if function else ""
    return source_hash(method_or_bound) + module_hash


def _open_journal(output: Location, statement: Statement, subject: Subject) -> Journal:
    """The file beside `output` in which finished jobs are saved.

    It refuses to resume under other settings, which include the source of the user's code.
    """
    settings = _json_fields(statement) | {"code": [*map(_source_hashes, (subject.method, subject.bound))]}
    # Each job writes one row, so the journal's groups of rows have size 1.
    return Journal(Path(output).with_suffix(".work.csv"), JOURNAL_COLUMNS, group_size=1, settings=settings)


def _unverified_theorem(search: Search) -> Theorem:
    """The theorem that the search has found for its current number of arms."""
    statement = search.statement
    if search.worst is None:
        raise InputError(f"the bound {statement.bound!r} is 0 on every case, so there is no ratio; mend it")
    witness = to_user_problem(statement, search.worst.witness)
    certificate = {
        **stamp(),
        "statement": statement.sentence(),
        **_json_fields(statement),
        "trusted": statement.trusted(),
        "witness": to_dict(witness),
        "cycle": search.worst.cycle,
        **search.evidence(),
    }
    return Theorem(
        ratio=statement.ratio,
        attained=statement.attained,
        witness=witness,
        statement=statement.sentence(),
        trusted=tuple(statement.trusted()),
        arms=statement.arms,
        max_delay=statement.max_delay,
        certificate=certificate,
        proof="none",
    )


def _verify_theorem(theorem: Theorem, runner: JobRunner) -> Theorem:
    """Run the checker unless it has run already, and return the theorem marked as verified.

    Raises StoppedError if the deadline passes, or if the proof is too large for the checker.
    """
    if theorem.proof == "verified":
        return theorem
    try:
        # `state_values` suggests the dual values that bound each optimum. The checker does not trust them.
        verify(theorem.certificate, state_values, partial(runner.run, "checking"))
    except OutOfReachError:
        raise StoppedError("an optimum has too many states or digits for the checker") from None
    except CertificateError as error:
        raise ArithmeticError(f"a proof failed its check, which is a bug: {error}") from None
    return replace(theorem, proof="verified")


def _incomplete_theorem(search: Search, theorems: list[Theorem], arms: int, reason: str) -> Theorem:
    """The last of the theorems that can be verified, with a note on why it has fewer arms than `arms`."""
    for theorem in reversed(theorems):
        try:
            verified = _verify_theorem(theorem, search.runner)
        except StoppedError:
            continue
        assert search.worst
        worst_so_far = search.worst.ratio, to_user_problem(search.statement, search.worst.witness)
        note = f"{reason}, so nothing is claimed about more than {verified.arms} of the {arms} arms"
        return replace(verified, complete=False, worst_so_far=worst_so_far, notes=(note,))
    raise InputError(f"{reason}; use a smaller --max-delay") from None


def _largest_theorem(search: Search, arms: int, deadline: float | None) -> Theorem:
    """The verified theorem for this many arms, or else for the most arms that can be finished."""
    theorems: list[Theorem] = []
    try:
        for size in range(1, arms + 1):
            search.search_next_size()
            theorem = _unverified_theorem(search)
            # With a deadline, any size may be the last, and there will be no time to check it then.
            if deadline is not None or size == arms:
                theorem = _verify_theorem(theorem, search.runner)
            theorems.append(theorem)
            # The deadline applies only after the first size, so that there is always a theorem to return.
            search.runner.deadline = deadline
    except (StoppedError, OutOfReachError) as error:
        return _incomplete_theorem(search, theorems, arms, reason=str(error))
    return theorems[-1]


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
    time_limit = Clock(time_limit).limit  # The clock refuses an invalid limit.
    deadline = None if time_limit is None else time.time() + time_limit
    worker_count(jobs)  # This refuses an invalid number of jobs before any work is done.
    if output:
        check_target(output, (".json",))
    subject = Subject(method, bound or against, time_limit)
    # These two are taken before any function has run, and perhaps filled a cache.
    code = UserCode(subject.method, subject.bound)
    user_fingerprint = subject.fingerprint() if output else ""
    statement = initial_statement(subject, kind, k, arms, max_delay, rewards)

    with sole_writer(output), watching_compilation(progress):
        journal = _open_journal(output, statement, subject) if output else None
        runner = JobRunner(jobs, cluster, progress, journal, code)
        if statement.case_kind == "vertices":  # It compares the optimum with the LP, over all rewards.
            search: Search = VertexSearch(statement, runner)
        else:
            search = LayerSearch(statement, runner, subject, user_fingerprint)
        theorem = _largest_theorem(search, statement.arms, deadline)

        if runner.resumed:
            theorem = replace(theorem, notes=("this went on from the work that was saved", *theorem.notes))
        if output and journal:
            save_text(output, to_json(theorem.certificate | {"complete": theorem.complete}))
            if theorem.complete:
                journal.remove()
    return theorem
