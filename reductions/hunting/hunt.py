"""A seeded search for the instance on which a method or a bound does worst."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.exact.states.sizing import MAX_ARMS
from planning.experiments.families import FAMILIES, FamilySpec, find_family
from planning.experiments.means import MANY_OUTCOMES, Sampling
from planning.experiments.measure import ratio_of, verdict
from planning.experiments.study import RISK
from planning.methods.bounding import REFUTED, UNPROVED, BoundSpec, check_bound, find_bound
from planning.methods.registry import Scheduler, find_method
from planning.model.inputs.names import look_up
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from planning.model.solver_protocol import Method
from planning.proofs.evidence import bound_proof, optimum_proof
from planning.runtime.clock import Clock, Progress
from planning.runtime.user_code import name_of
from planning.runtime.version import version
from planning.runtime.workers import worker_count
from reductions.hunting.annealing import search, start_work
from reductions.hunting.final_choice import proves_random, reported, shrunk, worst_of
from reductions.hunting.objectives import Contest, Judge, Record
from reductions.hunting.search_space import KINDS, SearchSpace
from reductions.hunting.tapes import Tape

#: The arms of a built-in family, and the instances that are tried for a method and for a bound, by default.
_ARMS, _TRIALS, _BOUND_TRIALS = 6, 5000, 1000
#: The most arms against a bound, and the longest delay, that may be asked for.
_MOST_ARMS, _MOST_DELAY = 10_000, 1000
#: The work allowed for one optimum at first. It is in proportion to a horizon longer than this.
_FIRST_WORK, _SHORT_HORIZON = 1 / 60, 200
#: The outcomes of a randomised method that are listed or drawn for one instance, in the search.
_SEARCH_OUTCOMES = 16
#: The shares of a time limit for the search, the shrinking and the last measure: for a method with one
#: outcome, and for one with many. The proof has what is left.
_SHARES, _SHARES_OF_MEANS = (0.86, 0.06, 0.06), (0.6, 0.15, 0.2)
#: However short the limit, shrinking gets so many seconds, and the last measure so many.
_SHRINK_SECONDS, _MEASURE_SECONDS = 1.0, 4.0
_CYCLES = "few cycles under quotas can be proved optimal, so most were passed over; give a horizon"
_COMPILED = "code had to be compiled, which took from the limit; run again to spend it all on the hunt"
#: Below this many seconds, starting other processes costs more than they gain.
_WORTH_PROCESSES = 15.0
#: The width of a sampled ratio's interval, by default.
_PRECISION = 0.015
#: A function that is not marked as randomised is run so many times on so many instances, to see.
_PROBE_RUNS, _PROBE_INSTANCES = 4, 20


def _facts(found: Record, judge: Judge, verify: bool) -> dict[str, Any]:
    """What the instance's notes say of a record."""
    (method, bound, _, horizon, _), (specimen, earned, reference, *_) = judge.contest, found
    task, problem = judge.task(specimen.problem), specimen.problem
    facts: dict[str, Any] = {"method": method.name} if method else {}
    facts |= {"bound_method": name_of(bound)} if bound else {}
    facts |= {"ratio": found.ratio, "value" if method else "optimum": earned.value}
    facts["bound" if bound else "optimum"] = reference.value
    if not verify:
        proof = "none"
    elif method and bound:
        again = None if check_bound(bound) else replace(find_bound(task, bound), value=reference.value)
        proof = bound_proof(problem, again) if again else "none"
    else:
        proof = optimum_proof(problem, horizon, facts["optimum"])
    if method:
        facts |= {"basis": earned.basis, "draws": earned.draws}
        if claim := method.guarantee(task.instance, horizon):
            facts |= {"guarantee": claim.ratio, "verdict": verdict(task, earned, claim.ratio, reference)}
    if not earned.exact:
        low, high = (ratio_of(end, reference.value) for end in (earned.low, earned.high))
        facts |= {"ratio_low": low, "ratio_high": high, "confidence": 1 - RISK}
        facts["bound_proof" if bound else "optimum_proof"], proof = proof, "sampled"
    if reference.kind == "unproved bound":
        facts |= {"refuted": found.refutes, "notes": [REFUTED if found.refutes else UNPROVED]}
    return facts | {"proof": proof}


def _contest(
    method: str | Method | Scheduler, bound: BoundSpec | None, against: BoundSpec | None, refute: bool
) -> tuple[Method | None, BoundSpec | None]:
    chosen = find_method(method)
    if bound is not None and (method != "greedy" or against is not None):
        raise InputError("both a method and a bound are given; hunt one at a time, or use --against")
    if refute and bound is None:
        raise InputError("--refute looks for an optimum above a bound; give that with --bound")
    if chosen.exhaustive:
        raise InputError(
            f"the method {chosen.name!r} is the optimum itself; hunt a heuristic, such as greedy"
        )
    if given := bound or against:
        check_bound(given)
    return None if bound else chosen, given


def hunt(
    method: str | Method | Scheduler = "greedy",
    arms: int | None = None,
    *,
    kind: str = "blocking",
    family: FamilySpec | None = None,
    parameters: Mapping[str, Any] | None = None,
    k: int = 1,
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
    kind : {"blocking", "recharging", "matroid"}, default "blocking"
        In place of `family`: the family "blocking", "rising" or "matroid". These start from tight instances.
    family : str or callable, optional
        A family of :func:`planning.random_problem`, or your own function from `rng` to a problem.
    parameters : dict, optional
        The family's parameters.
    k : int, default 1
        The most arms played in a round.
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

    Raises
    ------
    InputError
        If a function of yours raises, hangs or returns nonsense. The error has the instance as its `problem`.

    Notes
    -----
    Rewards such as 9999 and 9998 in the result mean that the ratio is approached as they become equal.

    Examples
    --------
    >>> import reductions
    >>> worst = reductions.hunt("greedy", arms=3, max_delay=4, trials=10, jobs=1)
    >>> round(worst.about["ratio"], 3), worst.about["proof"]
    (0.75, 'verified')
    """
    chosen, given = _contest(method, bound, against, refute)
    contest = Contest(
        chosen, given, refute, checked_horizon(horizon), whole_number(seed, "the seed", least=0)
    )
    sampling = Sampling(RISK, draws, _PRECISION if precision is None and draws is None else precision)
    space, notes = _space(
        contest, kind, family, dict(parameters or {}), arms, whole_number(k, "k"), max_delay
    )
    limit = Clock(time_limit).limit
    if trials is not None or not limit:
        trials = whole_number((_TRIALS if chosen else _BOUND_TRIALS) if trials is None else trials, "trials")
    named = all(isinstance(part, str | None) for part in (method, family, given))
    jobs = worker_count(1 if jobs is None and not (named and (limit or 0) >= _WORTH_PROCESSES) else jobs)

    work = _FIRST_WORK * max(1, (contest.horizon or 0) / _SHORT_HORIZON)
    judge = Judge(contest, Clock(limit, progress), work, _SEARCH_OUTCOMES)

    def stage_clock(stage: int, seconds: float) -> Clock:
        shares = _SHARES_OF_MEANS if judge.contest.method and judge.contest.method.randomised else _SHARES
        return Clock(limit and max(seconds, shares[stage] * limit), progress)

    with judge.clock.running() as clock:
        probes = (space.played(Tape({}, seed + at), judge.allowance) for at in range(_PROBE_INSTANCES))
        any(proves_random(judge, probe, _PROBE_RUNS) for probe in probes if not clock.interrupted)
    with stage_clock(0, 0).running() as judge.clock:
        records, late = search(space, judge, trials, jobs), [_COMPILED] * len(judge.clock.notes)
    if not records:
        mend = judge.reason or (*late, "use fewer arms, shorter delays or more time")[0]
        wanted = "judged" if judge.reason or against else "solved exactly"
        raise InputError(f"no instance could be {wanted}; {mend}")

    judge = replace(judge, work=max(judge.work, start_work(judge.clock)), outcomes=MANY_OUTCOMES, runs=0)
    with stage_clock(1, _SHRINK_SECONDS).running() as judge.clock:
        best = shrunk(worst_of(records, judge), space, judge)
    judge.sampling = sampling
    with stage_clock(2, _MEASURE_SECONDS + 2 * best.seconds).running() as judge.clock:
        best, cut = reported(best, space, judge), judge.clock.expired
    with Clock(None, progress).running() as judge.clock:
        facts = _facts(best, judge, verify)
    notes += [*facts.pop("notes", ()), *late]
    notes += [_CYCLES] * bool(best.specimen.problem.quotas and not (contest.horizon or against))
    notes += ["time ran out before the sample was as large as was asked"] * (cut and not best.earned.exact)
    about = {**facts, "family": name_of(space.given), "horizon": contest.horizon, "seed": seed}
    about["version"] = version()
    return best.specimen.problem.replace(about=about | ({"notes": notes} if notes else {}))


def _space(
    contest: Contest,
    kind: str,
    family: FamilySpec | None,
    parameters: dict[str, Any],
    arms: int | None,
    k: int,
    max_delay: int | None,
) -> tuple[SearchSpace, list[str]]:
    """Where to look, and what a user should know about that."""
    if family is not None and kind != "blocking":
        raise InputError("both a kind and a family are given; drop one of them")
    if family is None:
        family = KINDS.get(kind) or (kind if kind in FAMILIES else look_up(KINDS, kind, "kind"))
        averages = contest.method and contest.method.randomised
        size = whole_number(_ARMS if arms is None else arms, "the number of arms")
        usual = (
            2 * size
            if kind == "blocking" and k == 1 and not averages
            else max(4, min(size, 5) * bool(averages))
        )
        max_delay = min(usual, _MOST_DELAY) if max_delay is None and kind in KINDS else max_delay
    if arms is not None or not find_family(family).is_user_function:
        most = _MOST_ARMS if contest.method and contest.bound else MAX_ARMS
        arms = whole_number(
            parameters.get("arms", _ARMS) if arms is None else arms, "the number of arms", most=most
        )
    if max_delay is not None:
        max_delay = whole_number(max_delay, "the longest delay", most=_MOST_DELAY)
    idle = k != 1 and kind == "matroid"
    space = SearchSpace(family, parameters | ({} if k == 1 or idle else {"k": k}), arms, max_delay)
    assert space.settings is not None  # Bad parameters are refused before any work.
    return space, ["k has no effect on a matroid"] * idle
