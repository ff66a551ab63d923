"""Runs a method and a bound on one case of a proof, and writes their exact values as a *record*.

The checker cannot run a user's code, or most of the built-in methods and bounds, so it reads their values
from the records. A record is a line of words. It starts with the method's mean reward on each layer of the
case, or with an optimal cycle if the statement has no method. It ends with the value of any bound but the LP.

A proof over all rewards needs a scheduler that is *ordinal*: it sees only the order of the rewards. A case
then has the ranks 1, 2, ... as its rewards, and each of its *layers* pays 1 on the arms that reach one rank.
A user only claims that a function is ordinal and deterministic, so both claims are spot-checked here. If the
statement lists the rewards instead, a case is its own only layer.

An arm is a tuple of steps (age, rise), so a blocking arm is ((delay, reward),).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from numbers import Rational
from typing import Any, NamedTuple

import numpy as np

from planning.engine.recipes import run_method
from planning.experiments.means import MAX_LISTED_OUTCOMES, varies_between_runs
from planning.methods.bounding import BoundSpec, built_in_bound, refutes, user_bound_value
from planning.methods.planner import check_applies
from planning.methods.registry import find_method
from planning.methods.request import Request
from planning.methods.user_methods import UserScheduler, blaming_user_code, user_code_of
from planning.methods.user_policies import UserPolicy
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Method
from planning.proofs.trusted.statements.cases import layers_of, recorded_case
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import Arms, cycle_reward
from planning.runtime.fingerprints import fingerprint
from planning.runtime.user_code import (
    USER_CODE_GRACE_SECONDS,
    NotListedError,
    RefutedError,
    Signature,
    UserCodeError,
    draws_globally,
    global_randomness,
    no_exact_mean_note,
    user_function,
)
from reductions.proving.conversions import cycle_text, simplest_fraction, to_user_problem
from reductions.proving.exact_chains import MAX_CHAIN_STATES, chain_gains
from reductions.proving.exact_cycles import optimal_cycle
from reductions.proving.jobs import seconds_left

#: One case in this many is spot-checked even if nothing else calls for it.
_SPOT_CHECK_INTERVAL = 16
#: Cases of up to this many arms are few, so each is tested with all the `_REWARD_SAMPLERS`.
_FULLY_TESTED_ARMS = 2
#: The runs that are compared to see whether a bound, or a scheduler that takes a seed, is random.
_SEEDED_RUNS = 4
#: The runs that are compared for a scheduler that takes no seed.
_UNSEEDED_RUNS = 2
#: Any library's generator accepts a seed below this.
_MAX_SEED = 2**31
#: The random cases that are shuffled to see whether a function depends on the order of the arms.
_SHUFFLED_CASES = 100
#: Ways to draw `size` rewards that may expose a scheduler which looks at more than their order.
_REWARD_SAMPLERS: tuple[Callable[["np.random.Generator", int], Any], ...] = (
    lambda rng, size: rng.random(size),  # Uniform
    lambda rng, size: 1 + 1e-4 * rng.random(size),  # Close together
    lambda rng, size: 1 + 1e-13 * np.arange(size),  # Almost equal
    lambda rng, size: 10 ** rng.uniform(-4, 4, size),  # Far apart
    lambda rng, size: 1e12 ** np.linspace(-1, 1, size),  # Extremely far apart
    lambda rng, size: 1e-3 * rng.random(size),  # All small
    lambda rng, size: 1e3 * rng.random(size),  # All large
)


def _rewards_text(arms: Arms) -> str:
    return ", ".join(f"{float(reward):.12g}" for ((_, reward),) in arms)


def _listed_cycles(task: Request, method: Method) -> list[tuple[Fraction, Schedule]]:
    """Each cycle that the method may play, with its probability. Raises NotListedError if that is unknown."""
    draws = method.draws(task, MAX_LISTED_OUTCOMES) if method.randomised else [(1, run_method(task, method))]
    if draws is None:
        raise NotListedError("its outcomes cannot be listed")
    cycles = []
    for probability, outcome in draws:
        if outcome.schedule is None:
            raise NotListedError("it returns a result without a schedule")
        if outcome.cut_at:
            raise NotListedError("its cycle is too long")
        cycles.append((simplest_fraction(probability), outcome.schedule))
    if sum(probability for probability, _ in cycles) != 1:
        raise NotListedError("its probabilities are not simple fractions")
    return cycles


class Subject(NamedTuple):
    """What a proof is about: the method and the bound as the user gave them, so a worker can load them."""

    method: Any
    bound: BoundSpec | None
    #: The seconds for the whole proof, or None for no limit.
    time_limit: float | None

    def fingerprint(self) -> str:
        """A hash of the user's code and its values, or "" if the method and the bound are built in."""
        method = user_code_of(find_method(self.method)) if self.method else None
        bound = user_function(self.bound)
        return "" if method is None and bound is None else fingerprint([method, bound])


class Recorder:
    """Makes the records for one statement."""

    def __init__(self, statement: Statement, subject: Subject, deadline: float | None = None) -> None:
        self.statement = statement
        self.time_limit = subject.time_limit
        self.deadline = deadline
        # The checker computes the LP and a few built-in schedulers by itself. These need no run, so they are
        # None here, and add no word to a record.
        self.method = (
            find_method(subject.method) if subject.method and not statement.has_built_in_scheduler else None
        )
        self.bound = None if statement.bound == "lp" else subject.bound
        self._rng = np.random.default_rng(0)

    def record(self, arms: Arms, case_index: int) -> str:
        """The record of one case. Its index among the cases of its job decides whether it is spot-checked."""
        words: list[str] = []
        task = self._task(arms) if self.method or self.bound else None
        if not self.statement.method:
            words.append(optimal_cycle(self.statement, self.deadline, arms))
        elif task and self.method:
            earned = self.earned_by_layer(arms, task)
            self._spot_check(arms, task, earned, case_index)
            words += map(str, earned)
        if task and self.bound:
            is_user_function = ":" in str(self.statement.bound)  # No built-in name has a colon.
            if is_user_function:
                bound = self._user_bound(task, self.bound, case_index)
            else:
                bound = built_in_bound(task, str(self.bound)).value
            words.append(str(simplest_fraction(bound)))
            earned_in_all = recorded_case(self.statement, arms, " ".join(words)).total
            self._check_bound_holds(task, bound, earned_in_all)
        return " ".join(words)

    def _user_bound(self, task: Request, bound: BoundSpec, case_index: int) -> Any:
        """The value of a user's bound. Raises UserCodeError if further calls show it to be random."""
        global_state = global_randomness()
        value = user_bound_value(task, bound)
        # Another thread may have moved a global generator, so `draws_globally` confirms that the bound does.
        call = partial(user_bound_value, task, bound)
        is_random = global_randomness() != global_state and draws_globally(call)
        function = user_function(bound)
        assert function
        if case_index % _SPOT_CHECK_INTERVAL == 0 or Signature(function).seeded:
            for seed in self._rng.integers(_MAX_SEED, size=_SEEDED_RUNS - 1).tolist():
                repeated = user_bound_value(replace(task, seed=seed), bound)
                is_random |= simplest_fraction(repeated) != simplest_fraction(value)
        if is_random:
            raise UserCodeError(
                f"the bound {self.statement.bound!r} is random, so it has no one ratio; make it a function "
                "of (problem, horizon) alone",
                task.problem,
            )
        return value

    def _task(self, arms: Arms) -> Request:
        """The long-run task on these arms. A user's function may run on it until just past the time limit."""
        seconds = self.time_limit if self.deadline is None else seconds_left(self.deadline)
        allowance = None if seconds is None else seconds + USER_CODE_GRACE_SECONDS
        return Request.of(to_user_problem(self.statement, arms), user_call_seconds=allowance)

    def _cycle_distribution(self, task: Request) -> list[tuple[Fraction, str]]:
        """Each cycle that the method may play, as (probability, cycle in the checker's text form)."""
        method = self.method
        assert method
        check_applies(method, task)
        try:
            with blaming_user_code(method, task):
                cycles = _listed_cycles(task, method)
        except NotListedError as obstacle:
            raise UserCodeError(
                f"{no_exact_mean_note(repr(self.statement.method), obstacle)}; use `hunt`, or a "
                f"function that draws from rng among at most {MAX_LISTED_OUTCOMES:,} outcomes",
                task.problem,
            ) from None
        # The solvers reorder the arms, and `user_schedule` restores the case's order.
        return [
            (probability, cycle_text(task.user_schedule(cycle), self.statement.k))
            for probability, cycle in cycles
        ]

    def earned_by_layer(self, arms: Arms, task: Request | None = None) -> list[Fraction]:
        """Run the method on these arms, and return the mean reward per round of its cycles on each layer."""
        task = task or self._task(arms)
        assert self.method
        if isinstance(self.method.run, UserPolicy):
            return self._policy_by_layer(arms, task, self.method.run)
        cycles = self._cycle_distribution(task)
        k = self.statement.k
        return [
            sum((probability * cycle_reward(cycle, layer, k) for probability, cycle in cycles), Fraction())
            for _, layer in layers_of(self.statement, arms)
        ]

    def _policy_by_layer(self, arms: Arms, task: Request, policy: UserPolicy) -> list[Fraction]:
        """The long-run reward per round of a user's policy on each layer, from its cycle or its chain."""
        assert self.method
        with blaming_user_code(self.method, task):
            found, notes = policy.cycle_or_chain(task)
        layers = [layer for _, layer in layers_of(self.statement, arms)]
        if isinstance(found, Schedule):
            cycle = cycle_text(found, self.statement.k)
            return [cycle_reward(cycle, layer, self.statement.k) for layer in layers]
        gains = chain_gains(found, layers) if found else None
        if gains is None:
            refusal = f"the value of {self.statement.method!r} cannot be found exactly"
            raise UserCodeError(
                f"{'; '.join([refusal, *notes])}; use `hunt`, or a function of the state that takes any "
                "draws from rng, with simple probabilities, and that then reaches at most "
                f"{MAX_CHAIN_STATES} states",
                task.problem,
            )
        return gains

    def _check_bound_holds(self, task: Request, bound: Any, earned: Fraction) -> None:
        """Raise RefutedError if more is earned than the bound. A float bound is allowed a solver's error."""
        fraction = simplest_fraction(bound)
        is_exact = isinstance(bound, Rational)
        is_refuted = earned > fraction if is_exact else refutes(float(earned), float(fraction))
        if is_refuted:
            raise RefutedError(
                f"the bound {self.statement.bound!r} is false: "
                f"it is {fraction}, where {earned} can be earned",
                task.problem,
            )

    def _spot_check(self, arms: Arms, task: Request, earned: list[Fraction], case_index: int) -> None:
        """Raise UserCodeError if the method turns out to be secretly random, or wrongly marked as ordinal."""
        method = self.method
        assert method
        is_sampled = case_index % _SPOT_CHECK_INTERVAL == 0
        takes_seed = isinstance(method.run, UserScheduler) and method.run.signature.seeded
        runs = _SEEDED_RUNS if takes_seed else _UNSEEDED_RUNS
        if (takes_seed or is_sampled) and varies_between_runs(task, method, runs):
            message = f"{self.statement.method!r} is random; let it take rng, so that its draws can be listed"
            raise UserCodeError(message, task.problem)
        if not self.statement.rewards:
            for redrawn in self._redraw_rewards(arms, is_sampled):
                self.check_ordinal(arms, earned, redrawn)

    def _redraw_rewards(self, arms: Arms, is_sampled: bool) -> Iterator[Arms]:
        """Yield these arms, whose rewards are the ranks 1, 2, ..., with other rewards in the same order.

        A small case gets every sampler. A larger one gets a random sampler if it has no ties or is sampled.
        """
        rank_count = int(max(rank for ((_, rank),) in arms))
        if len(arms) <= _FULLY_TESTED_ARMS:
            samplers = _REWARD_SAMPLERS
        elif rank_count == len(arms) or is_sampled:
            samplers = (_REWARD_SAMPLERS[self._rng.integers(len(_REWARD_SAMPLERS))],)
        else:
            return
        for sampler in samplers:
            rewards = sorted(map(Fraction, sampler(self._rng, rank_count)))
            yield tuple(((delay, rewards[int(rank) - 1]),) for ((delay, rank),) in arms)

    def check_ordinal(self, arms: Arms, earned: list[Fraction], redrawn: Arms) -> None:
        """Raise UserCodeError unless the method earns the same on the layers of `redrawn` as of `arms`.

        The two have the same delays, and rewards in the same order. `earned` is `earned_by_layer(arms)`.
        """
        if self.earned_by_layer(redrawn) != earned:
            delays = ", ".join(str(delay) for ((delay, _),) in arms)
            raise UserCodeError(
                f"{self.statement.method!r} is marked ordinal, but with the delays {delays} it plays "
                f"differently for the rewards {_rewards_text(arms)} and for {_rewards_text(redrawn)}, which "
                "are in the same order; drop the mark, and give --rewards",
                to_user_problem(self.statement, redrawn),
            )

    def depends_on_arm_order(self) -> bool:
        """Whether, on some random case, the method earns another amount when the arms are shuffled."""
        for size in self._rng.integers(1, self.statement.arms + 1, _SHUFFLED_CASES).tolist():
            delays = self._rng.integers(1, self.statement.max_delay + 1, size).tolist()
            arms = tuple(((delay, size - j),) for j, delay in enumerate(delays))  # The rewards fall to 1.
            shuffled = tuple(arms[j] for j in self._rng.permutation(size))
            if self.earned_by_layer(arms) != self.earned_by_layer(shuffled):
                return True
        return False
