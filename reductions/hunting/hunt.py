"""`hunt`: a seeded search for the instance on which a method or a bound does worst.

The instances come from a *family*, a function from a random generator to a problem. A hunt has four stages:

1. Search for a low ratio, by simulated annealing over the family's random draws (`waves.py`). It begins at
   the known worst cases (`tight_starts.py`), and at any instances that the user gives (`given_starts.py`).
2. Choose among the best findings, and shrink that instance to a simpler one (`final_choice.py`).
3. Measure its ratio again, on fresh random numbers if the ratio is sampled (`final_choice.py`).
4. Have the independent checker prove its optimum or bound, and record the facts in the problem's `about`.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.experiments.families import FamilySpec
from planning.experiments.means import MAX_LISTED_OUTCOMES, Sampling
from planning.experiments.measure import ratio_of, verdict
from planning.experiments.study import RISK
from planning.methods.bounding import REFUTED, UNPROVED, BoundSpec, check_bound, find_bound
from planning.methods.request import Request
from planning.methods.user_methods import Scheduler
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from planning.model.solver_protocol import Method
from planning.proofs.evidence import bound_proof, optimum_proof
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import name_of
from planning.runtime.version import version
from planning.runtime.worker_code import UserCode
from planning.runtime.workers import worker_count
from reductions.hunting.annealing import seeding_user_code
from reductions.hunting.arguments import has_one_play, method_and_bound, search_space
from reductions.hunting.final_choice import choose_finalist, detect_randomness, measure_for_report, shrink
from reductions.hunting.given_starts import Starts, notes_on, read_starts, score_starts, start_candidates
from reductions.hunting.objectives import RESTATE_COSTS, Finding, Objective, Scorer
from reductions.hunting.search_space import Candidate, SearchSpace
from reductions.hunting.tapes import Tape
from reductions.hunting.waves import generous_work, search

#: The default number of instances to try when a method is hunted.
_DEFAULT_METHOD_TRIALS = 5000
#: The default number of instances to try when a bound is hunted.
_DEFAULT_BOUND_TRIALS = 1000
#: The default width of the confidence interval around a sampled ratio.
_DEFAULT_PRECISION = 0.015
#: The work allowed for one optimum when the search begins, in the clock's units of about a second.
_FIRST_OPTIMUM_WORK = 1 / 60
#: Beyond a horizon of so many rounds, that work grows in proportion to the horizon.
_SHORT_HORIZON = 200
#: So many outcomes of a randomised method are listed or sampled for one instance during the search.
_SEARCH_OUTCOMES = 16
#: However short the time limit, shrinking gets so many seconds.
_LEAST_SHRINKING_SECONDS = 1.0
#: The final measurement gets at least so many seconds, on top of twice what scoring the instance took.
_LEAST_MEASURING_SECONDS = 4.0
#: With a time limit of fewer seconds than this, starting worker processes costs more than it gains.
_LEAST_PARALLEL_SECONDS = 15.0
#: On first use, a hunt of fewer trials would spend longer compiling the screen for greedy than it saves.
_LEAST_SCREENED_TRIALS = 1000
#: Before the search, a user's method is tested for unmarked randomness on so many instances.
_PROBE_INSTANCES = 20
#: It is run so many times on each of them.
_PROBE_RUNS = 4

_QUOTA_CYCLES_NOTE = "few cycles under quotas can be proved optimal, so most were passed over; give a horizon"
_COMPILED_NOTE = "code had to be compiled, which took from the limit; run again to spend it all on the hunt"
_NEGATIVE_RATIO_NOTE = "the ratio is negative, as the method makes a loss; such a ratio has no floor"
_SMALL_SAMPLE_NOTE = "time ran out before the sample was as large as was asked"


class _TimeShares(NamedTuple):
    """The share of the time limit that each stage gets. The checker's proof has what is left."""

    search: float
    shrinking: float
    measuring: float


_DETERMINISTIC_SHARES = _TimeShares(0.86, 0.06, 0.06)
#: A randomised method's mean takes many runs, so the later stages need more of the time.
_RANDOMISED_SHARES = _TimeShares(0.6, 0.15, 0.2)


def hunt(
    method: str | Method | Scheduler = "greedy",
    arms: int | None = None,
    *,
    kind: str | None = None,
    family: FamilySpec | None = None,
    parameters: Mapping[str, Any] | None = None,
    starts: Starts | None = None,
    k: int | None = None,
    max_delay: int | None = None,
    horizon: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    trials: int | None = None,
    verify: bool = True,
    bound: BoundSpec | None = None,
    refute: bool = False,
    against: BoundSpec | None = None,
    draws: int | None = None,
    precision: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Problem:
    """Search for the instance on which a method or a bound does worst.

    The ratio is the method's value over the optimum, unless `against` or `bound` is given. The search anneals
    over the random draws from which a family builds its instances, and then shrinks the worst that it found.
    It passes over instances whose optimum cannot be proved quickly. Ctrl-C ends it early.

    Parameters
    ----------
    method : str or callable, default "greedy"
        A method of :func:`planning.plan`, or a scheduler of your own. A randomised one is judged on its mean.
    arms : int, optional
        The most arms. The default is 6 in a built-in family.
    kind : {"blocking", "recharging", "matroid"}, optional
        In place of `family`: the family "blocking", "rising" or "matroid". These start from tight instances.
        The default is "blocking".
    family : str or callable, optional
        A family of :func:`planning.random_problem`, or your own function from `rng` to a problem.
    parameters : dict, optional
        The family's parameters.
    starts : Problem, path or list, optional
        Instances to start from, such as an earlier hunt's result: problems, instance files, or folders of
        those. The family must be built in. It, its parameters, `arms`, `k` and `max_delay` follow the starts
        unless you give them. A start that does not fit is refused. The result is at least as bad as the worst
        start, up to the error of a sampled ratio.
    k : int, optional
        The most arms played in a round. The default is 1.
    max_delay : int, optional
        The longest delay, in rounds. By default a `family` keeps its own. A `kind` gets 4 or 5, or twice
        `arms` if it is blocking, k is 1, and the method is not randomised.
    horizon : int, optional
        The number of rounds. By default, the long run. Give one if the family has quotas.
    seed : int, default 0
        Without a time limit, a seed gives the same answer for any `jobs`.
    time_limit : float, optional
        In seconds. By default there is none.
    trials : int, optional
        The number of instances to try. The default is 5,000, or 1,000 for a `bound`, or until the time limit.
    verify : bool, default True
        Whether the independent checker proves the optimum again, or the bound under `against`.
    bound : str or callable, optional
        In place of a method, "lp" or your own `bound(problem, horizon)`. The ratio is the optimum over it.
    refute : bool, default False
        Whether to look for an optimum above `bound` instead, and stop at the first.
    against : str or callable, optional
        A bound to divide the method's value by. This needs no optimum, and so works on large instances.
    draws : int, optional
        The number of fresh runs for the reported mean, if the method's outcomes cannot all be listed.
    precision : float, optional
        In place of `draws`: run until the ratio's interval is this wide. The default is 0.015.
    jobs : int, optional
        The number of worker processes. The default is 1; or one per core, if the time limit is 15 s or more
        and the method, family and bound are given by name.
    progress : callable, optional
        Is called with a line of text as the work goes on.

    Returns
    -------
    Blocking, Recharging or Welfare
        The worst instance found. Its `about` holds those of these that apply.

        - `ratio`, and the two of `value`, `optimum` and `bound` that it divides.
        - `basis`, `draws`: whether the value is one run, an exact mean or a sample, and of how many runs.
        - `ratio_low`, `ratio_high`: a 95% interval on a sampled ratio.
        - `guarantee`, `verdict`: the ratio that the method claims, and what this instance says of it.
        - `proof`: how the checker's proof went. For a sampled ratio it is "sampled", and `optimum_proof` or
          `bound_proof` says the rest.
        - `refuted`: whether a bound of your own proved false.
        - `start_ratio`: the ratio of the worst start, if that is exact.

    Raises
    ------
    InputError
        If a function of yours raises, hangs or returns nonsense. The error has the instance as its `problem`.
        Also if no instance has a ratio, as when the rewards are costs and every optimum is negative.

    Notes
    -----
    Rewards such as 9999 and 9998 in the result mean that the ratio is approached as they become equal.

    Examples
    --------
    >>> import reductions
    >>> worst = reductions.hunt("greedy", arms=3, max_delay=4, trials=10, jobs=1)
    >>> round(worst.about["ratio"], 3), worst.about["proof"]
    (0.75, 'verified')
    >>> further = reductions.hunt("greedy", arms=4, starts=worst, trials=10, jobs=1)
    >>> further.about["ratio"] <= worst.about["ratio"]
    True
    """
    hunted_method, hunted_bound = method_and_bound(method, bound, against, refute)
    k = None if k is None else whole_number(k, "k")
    given_starts = read_starts(starts, k or (parameters or {}).get("k"))
    plays = k or max((start.problem.k or 1 for start in given_starts), default=1)
    if hunted_method and hunted_method.sure_with_one_play and has_one_play(family, parameters or {}, plays):
        hunted_method = replace(hunted_method, randomised=False)  # One run then scores an instance.
    horizon = checked_horizon(horizon)
    objective = Objective(
        hunted_method, hunted_bound, refute, horizon, whole_number(seed, "the seed", least=0)
    )
    if precision is None and draws is None:
        precision = _DEFAULT_PRECISION
    # `RISK` is the probability that the interval around a sampled ratio is wrong.
    sampling = Sampling(RISK, draws, precision)
    space, notes = search_space(
        objective, given_starts, kind, family, dict(parameters or {}), arms, k, max_delay
    )
    candidates = start_candidates(given_starts, space)
    notes += notes_on(given_starts, horizon)
    limit = Clock(time_limit).limit  # The clock rejects an invalid limit.
    if trials is not None:
        trials = whole_number(trials, "trials")
    elif limit is None:
        trials = _DEFAULT_METHOD_TRIALS if hunted_method else _DEFAULT_BOUND_TRIALS
    if jobs is None:
        all_named = all(isinstance(part, str | None) for part in (method, family, hunted_bound))
        if not all_named or limit is None or limit < _LEAST_PARALLEL_SECONDS:
            jobs = 1
    jobs = worker_count(jobs)  # None stands for one worker per core.

    optimum_work = _FIRST_OPTIMUM_WORK * max(1, (horizon or 0) / _SHORT_HORIZON)
    may_screen = trials is None or trials >= _LEAST_SCREENED_TRIALS
    scorer = Scorer(objective, Clock(limit, progress), optimum_work, _SEARCH_OUTCOMES, may_screen=may_screen)
    with seeding_user_code(space, scorer, stream=0):
        problem, about, stage_notes = _run_stages(space, scorer, candidates, sampling, trials, jobs, verify)
    about |= {"family": name_of(space.family_spec), "horizon": horizon, "seed": seed, "version": version()}
    if notes or stage_notes:
        about["notes"] = notes + stage_notes
    return problem.replace(about=about)


def _run_stages(
    space: SearchSpace,
    scorer: Scorer,
    candidates: list[Candidate],
    sampling: Sampling,
    trials: int | None,
    jobs: int,
    verify: bool,
) -> tuple[Problem, dict[str, Any], list[str]]:
    """The worst instance, the facts about it, and notes. The scorer's clock has the whole time limit."""
    limit, progress = scorer.clock.limit, scorer.clock.report
    objective = scorer.objective
    against = objective.method and objective.bound
    code = UserCode(space.family_spec, objective.method, objective.bound)
    with scorer.clock.running():
        _probe_for_randomness(space, scorer, candidates)

    def stage_clock(share: float, least_seconds: float = 0) -> Clock:
        return Clock(None if limit is None else max(least_seconds, share * limit), progress)

    # Stage 1: search.
    scorer.clock = stage_clock(_time_shares(scorer).search)
    with scorer.clock.running():
        starts = score_starts(candidates, scorer)
        finalists = search(space, scorer, trials, jobs, starts, code)
        lost_time_compiling = bool(scorer.clock.notes)  # That is the only note that a clock makes.
    if not finalists:
        raise _nothing_found_error(scorer, lost_time_compiling, needs_optimum=not against)

    # Stage 2: choose and shrink.
    optimum_work = max(scorer.optimum_work, generous_work(scorer.clock))
    scorer = replace(scorer, optimum_work=optimum_work, max_outcomes=MAX_LISTED_OUTCOMES, runs=0)
    scorer.clock = stage_clock(_time_shares(scorer).shrinking, _LEAST_SHRINKING_SECONDS)
    with scorer.clock.running():
        finalist = choose_finalist(finalists, scorer)
        # A sampled score is no firm limit. Such a start has had its chance as a finalist.
        worst_start = next(filter(scorer.is_exact, starts), None)
        finding = shrink(finalist, space, scorer, worst_start.score if worst_start else math.inf)

    # Stage 3: measure.
    scorer.final_sampling = sampling
    scorer.clock = stage_clock(_time_shares(scorer).measuring, _LEAST_MEASURING_SECONDS + 2 * finding.seconds)
    with scorer.clock.running():
        finding = measure_for_report(finding, space, scorer)
        if worst_start and scorer.is_exact(worst_start) and worst_start.score < finding.score:
            finding = measure_for_report(worst_start, space, scorer)
        measuring_timed_out = scorer.clock.expired

    # Stage 4: prove and describe.
    scorer.clock = Clock(None, progress)
    with scorer.clock.running():
        about = _facts(finding, scorer, verify)
    if worst_start and worst_start is starts[0] and scorer.is_exact(worst_start):
        about["start_ratio"] = worst_start.ratio
    problem = finding.candidate.problem
    notes = _notes_on_ratio(finding, scorer)
    if finding.reference.kind == "unproved bound":  # The denominator came from a user's function.
        notes.append(REFUTED if finding.refutes else UNPROVED)
    if lost_time_compiling:
        notes.append(_COMPILED_NOTE)
    if problem.quotas and not objective.horizon and not against:
        notes.append(_QUOTA_CYCLES_NOTE)
    if measuring_timed_out and not finding.earned.exact:
        notes.append(_SMALL_SAMPLE_NOTE)
    return problem, about, notes


def _notes_on_ratio(finding: Finding, scorer: Scorer) -> list[str]:
    """Notes for the user if the instance is one of their starts, or if negative rewards played a part."""
    notes = list(finding.earned.notes)
    if finding.candidate.start_label:
        notes.append(
            f"nothing worse was found than {finding.candidate.start_label}, so this is that instance"
        )
    if finding.ratio < 0:
        notes.append(_NEGATIVE_RATIO_NOTE)
    if scorer.sign_fault:
        notes.append(f"some instances were passed over, as {scorer.sign_fault}; {RESTATE_COSTS}")
    return notes


def _time_shares(scorer: Scorer) -> _TimeShares:
    """The stages' shares. They can change during a hunt, if a user's method proves to be randomised."""
    return _RANDOMISED_SHARES if scorer.objective.randomised else _DETERMINISTIC_SHARES


def _probe_for_randomness(space: SearchSpace, scorer: Scorer, starts: list[Candidate]) -> None:
    """Mark the scorer's method as randomised if it is a user's, and varies on one of a few instances."""
    if any(detect_randomness(scorer, start, _PROBE_RUNS) for start in starts[:_PROBE_INSTANCES]):
        return
    seed = scorer.objective.seed
    for offset in range(_PROBE_INSTANCES):
        # A tape holds recorded draws, so an empty one gives a random instance from its seed.
        candidate = space.replay(Tape({}, seed + offset), scorer.user_code_seconds)
        if candidate is None or scorer.clock.interrupted:
            continue
        if detect_randomness(scorer, candidate, _PROBE_RUNS):
            return


def _nothing_found_error(scorer: Scorer, lost_time_compiling: bool, needs_optimum: bool) -> InputError:
    """The error for a search that could not score any instance, with the likeliest cause or remedy."""
    if scorer.sign_fault:
        return InputError(f"no instance could be judged, as {scorer.sign_fault}; {RESTATE_COSTS}")
    if scorer.last_error:
        return InputError(f"no instance could be judged; {scorer.last_error}")
    failed_step = "solved exactly" if needs_optimum else "judged"
    remedy = _COMPILED_NOTE if lost_time_compiling else "use fewer arms, shorter delays or more time"
    return InputError(f"no instance could be {failed_step}; {remedy}")


def _facts(finding: Finding, scorer: Scorer, verify: bool) -> dict[str, Any]:
    """The entries of the result's `about` that describe the finding. `hunt`'s docstring explains them."""
    method, bound = scorer.objective.method, scorer.objective.bound
    earned, reference = finding.earned, finding.reference  # These are the ratio's numerator and denominator.
    task = scorer.task_for(finding.candidate.problem)
    proof = _proof_status(finding, scorer.objective, task) if verify else "none"

    facts: dict[str, Any] = {}
    if method:
        facts["method"] = method.name
    if bound:
        facts["bound_method"] = name_of(bound)
    facts["ratio"] = finding.ratio
    facts["value" if method else "optimum"] = earned.value
    facts["bound" if bound else "optimum"] = reference.value
    if method:
        facts |= {"basis": earned.basis, "draws": earned.draws}
        guarantee = method.guarantee(task.instance, scorer.objective.horizon)
        if guarantee:
            facts["guarantee"] = guarantee.ratio
            facts["verdict"] = verdict(task, earned, guarantee.ratio, reference)
    if not earned.exact:
        facts["ratio_low"] = ratio_of(earned.low, reference.value)
        facts["ratio_high"] = ratio_of(earned.high, reference.value)
        facts["confidence"] = 1 - RISK
        # The proof covers the denominator alone, so the ratio as a whole is only "sampled".
        facts["bound_proof" if bound else "optimum_proof"] = proof
    if reference.kind == "unproved bound":
        facts["refuted"] = finding.refutes
    facts["proof"] = proof if earned.exact else "sampled"
    return facts


def _proof_status(finding: Finding, objective: Objective, task: Request) -> str:
    """Have the checker prove the optimum in the ratio, or else the bound, and return how that went."""
    problem = finding.candidate.problem
    if objective.method is None:
        return optimum_proof(problem, objective.horizon, finding.earned.value)
    if not objective.bound:
        return optimum_proof(problem, objective.horizon, finding.reference.value)
    is_user_bound = check_bound(objective.bound)
    if is_user_bound:
        return "none"
    # The bound is computed again for its certificate, which must support the value that is reported.
    bound = replace(find_bound(task, objective.bound), value=finding.reference.value)
    return bound_proof(problem, bound)
