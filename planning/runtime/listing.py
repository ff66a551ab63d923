"""Lists every outcome of a random function with its probability, and tests the list before it is believed.

A function that only makes finite choices has a tree of possible runs, with a node for each choice. A *path*
is the list of choices made in one run. `outcomes` runs the function once for each path, in depth-first order,
on a stand-in for NumPy's generator that steers its choices.

The list is false if the function has any randomness that the stand-in does not steer. So it is given up if
the function touches the random bits underneath, as any copy of the generator must. It is then tested against
runs on NumPy's own generator. That test needs no knowledge of the cause, but finds only a large error.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from banditplan_base import tolerances
from planning.runtime.draws import Draws
from planning.runtime.user_code import NotListedError, draws_globally, global_randomness

R = TypeVar("R", bound=Hashable)
#: A list is tested against at least this many runs on NumPy's generator, unless the caller asks for fewer.
TEST_RUNS = 32
#: The test goes on while the runs speak against the list, up to this many.
_MAX_TEST_RUNS = 2000
#: The test rejects a true list with at most this probability.
_FALSE_ALARM_RISK = 1e-9
#: This many paths are run a second time, to catch randomness that does not come from the generator.
_REPLAYED_PATHS = 3
#: A path whose probability would be below this, if all its choices were uniform, is taken to be endless.
_MIN_UNIFORM_PROBABILITY = 2.0**-64
_UNSTEERED_DRAW = "it makes a draw that is continuous, or is not one of those that can be listed"


class _GivenUp(BaseException):
    """Ends a run that is of no more use. It is no `Exception`, so that it passes a user's own handlers."""


class _WatchedBits(np.random.PCG64):
    """A bit generator that notices when Python code reads any of its attributes."""

    was_touched = False

    def __getattribute__(self, name: str) -> Any:
        if name != "was_touched":
            self.was_touched = True
        return super().__getattribute__(name)


class _PathFollower(Draws):
    """A generator that makes the choices in `prefix`, and after those always takes the first option.

    A choice is an index among the options of positive probability. If `prefix` is None, the options are drawn
    at random instead. `most` is the number of outcomes beyond which the listing is given up.
    """

    def __init__(self, prefix: list[int] | None, most: int) -> None:
        self._bits = _WatchedBits(0)
        super().__init__(self._bits)
        self._initial_state = self._bits.state
        self._bits.was_touched = False
        self._prefix = prefix or []
        self._most = most
        # A random path is drawn from a second generator, so that this one's state stays as it began.
        self._sampler = Draws(0) if prefix is None else None
        #: The path's probability if all its choices were uniform.
        self._uniform_probability = 1.0
        #: Why the run was given up, if it was.
        self._obstacle = ""
        #: The probability of the path so far.
        self.probability = 1.0
        #: For each draw so far, the choice made and the number of options.
        self.choices: list[tuple[int, int]] = []

    def _give_up(self, obstacle: str) -> None:
        """End the run. If the function goes on all the same, it gets random draws, so that it can finish."""
        if not self._obstacle:
            self._obstacle = obstacle
            raise _GivenUp

    def unit(self) -> float:
        self._give_up(_UNSTEERED_DRAW)
        return super().unit()

    def pick(self, count: int, chances: Sequence[float] | None = None) -> int:
        options = range(count) if chances is None else [j for j in range(count) if chances[j] > 0]
        option_count = count if chances is None else len(options)  # A range can be too long for `len`.
        self._uniform_probability /= option_count
        depth = len(self.choices)
        choice = self._prefix[depth] if depth < len(self._prefix) else 0
        if choice >= option_count:
            self._give_up("its options change from run to run, so it has randomness that is not from rng")
        if self._uniform_probability < _MIN_UNIFORM_PROBABILITY:
            self._give_up(_too_many(self._most))
        if self._obstacle:
            return super().pick(count, chances)

        self.choices.append((choice, option_count))
        picked = self._sampler.pick(count, chances) if self._sampler else options[choice]
        self.probability *= 1 / count if chances is None else chances[picked] / math.fsum(chances)
        # One over the probability of a random path estimates the number of paths (Knuth, 1975).
        if self._sampler and self.probability * self._most < 1 - tolerances.OUTCOME_COUNT_ESTIMATE:
            self._give_up(_too_many(self._most))
        return picked

    def _check_all_draws_recorded(self) -> None:
        """Raise NotListedError unless `choices` has every draw of the run."""
        if self._obstacle:
            raise NotListedError(self._obstacle)
        if self._bits.was_touched:
            raise NotListedError("it copies or spawns rng, or reaches into its bit generator")
        if self._bits.state != self._initial_state:
            raise NotListedError(_UNSTEERED_DRAW)

    def run(self, function: Callable[[np.random.Generator], R]) -> R:
        """The function's result on this path. Raises NotListedError if the path does not determine it."""
        try:
            result = function(self)
        except (_GivenUp, Exception):
            # If the stand-in could not follow the run, then it may itself be the cause of an error.
            self._check_all_draws_recorded()
            raise
        self._check_all_draws_recorded()
        return result


def _too_many(most: int) -> str:
    return f"its draws have over {most:,} outcomes"


def _next_prefix(choices: list[tuple[int, int]]) -> list[int] | None:
    """The start of the path that follows this one in depth-first order, or None if this is the last."""
    for depth in reversed(range(len(choices))):
        choice, option_count = choices[depth]
        if choice + 1 < option_count:
            return [earlier for earlier, _ in choices[:depth]] + [choice + 1]
    return None


def _test_against_numpy(
    function: Callable[[np.random.Generator], R], listed: list[tuple[float, R]], least_runs: int
) -> None:
    """Raise NotListedError unless runs on NumPy's own generator fit the listed results and probabilities.

    This is a sequential likelihood-ratio test. Its rival to the list is a forecast that learns from the runs:
    after n runs, of which c gave a result of listed probability p, it gives that result (c + mp) / (n + m),
    where m is the number of results. If the list is true, the ratio of the two likelihoods is a martingale.
    By Ville's inequality, it then ever reaches 1 / risk with a probability of at most that risk.
    """
    probabilities: dict[R, float] = defaultdict(float)
    for probability, result in listed:
        probabilities[result] += probability
    counts: Counter[R] = Counter()
    log_ratio = 0.0
    for runs in range(_MAX_TEST_RUNS):
        if runs >= least_runs and log_ratio <= 0:
            return
        result = function(np.random.default_rng(runs))
        probability = probabilities[result]
        if not probability:
            raise NotListedError("a run on NumPy's own generator gave a result that was not listed")
        forecast = (counts[result] + len(probabilities) * probability) / (runs + len(probabilities))
        log_ratio += math.log(forecast / probability)
        counts[result] += 1
        if log_ratio >= -math.log(_FALSE_ALARM_RISK):
            raise NotListedError("runs on NumPy's own generator do not fit the chances that were listed")


def outcomes(
    function: Callable[[np.random.Generator], R], most: int, test_runs: int = TEST_RUNS
) -> list[tuple[float, R]]:
    """List the probability and the result of every possible run of `function(rng)`.

    Raises NotListedError, with the reason, if there are over `most` runs, if a draw is continuous, or if the
    function has another source of randomness.

    >>> outcomes(lambda rng: int(rng.choice([5, 7], p=[0.25, 0.75])), 10)
    [(0.25, 5), (0.75, 7)]
    """

    def run(prefix: list[int] | None) -> R:
        return _PathFollower(prefix, most).run(function)

    global_state_before = global_randomness()
    run(None)  # A random path shows at once if there are far too many.

    listed: list[tuple[float, R]] = []
    prefixes: list[list[int]] = []
    prefix: list[int] | None = []
    while prefix is not None:
        if len(listed) == most:
            raise NotListedError(_too_many(most))
        follower = _PathFollower(prefix, most)
        result = follower.run(function)
        listed.append((follower.probability, result))
        prefixes.append(prefix)
        prefix = _next_prefix(follower.choices)

    global_state_changed = global_randomness() != global_state_before
    if global_state_changed and any(draws_globally(partial(run, prefix)) for prefix in prefixes):
        raise NotListedError("it draws from a global generator")
    for j in range(_REPLAYED_PATHS):
        index = len(listed) * j // _REPLAYED_PATHS
        _, result = listed[index]
        if run(prefixes[index]) != result:
            raise NotListedError("the same draws from rng give it different results")
    _test_against_numpy(function, listed, test_runs)
    return listed
