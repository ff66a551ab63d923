"""The worst ratio of the optimum to the LP bound, over all rewards.

The LP's optimum is at one of finitely many *vertices*, which do not depend on the rewards. A vertex is a set
of *demands*: each plays one arm, at a given age (rounds since its last play) or later, at a given rate. A
*mix* is a weighted average of cycles. If a mix meets r times every demand of a vertex, then under any rewards
its best cycle earns at least r times what the vertex does. We call the greatest such r the mix's ratio. The
proof gives each vertex a mix with the statement's ratio or more, which is said to *cover* it. During the
search, the statement's ratio is the worst one found so far.

The best mix for a vertex solves a matrix game, in which the opponent chooses the rewards. It is found by
column generation. `survey` tries every vertex, with new cycles from a fast heuristic. `solve_hard_vertex`
repeats the few that fall short, with new cycles from an exact solver.

A cycle is text with k characters for each round: a letter plays an arm, and "-" plays none. An arm is a tuple
of steps (age, rise): a play earns the rise of every step whose age the arm has reached.
"""

import math
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.proofs.trusted.statements import vertices
from planning.proofs.trusted.statements.statement import Statement
from planning.proofs.trusted.statements.steps import (
    LETTERS,
    Arms,
    ages_at_plays,
    cycle_reward,
    instance_key,
    parse_instance_key,
)
from planning.proofs.trusted.statements.vertices import Part, Vertex
from planning.runtime.stream import Stream, new_stream
from reductions.proving.exact_cycles import optimal_cycle
from reductions.proving.jobs import JobRunner, check_deadline
from reductions.proving.rollouts import Demands, RolloutBuffers, best_rollout, find_covering_mix
from reductions.proving.search import Candidate, Finding, Search
from reductions.proving.simplex import solve_packing_lp

#: A rollout, which is one run of the heuristic, lasts this many times the vertex's greatest age.
_ROLLOUT_ROUNDS_PER_AGE = 5
#: These rounds are added to every rollout.
_ROLLOUT_EXTRA_ROUNDS = 20
#: The fewest and the most rollouts in the search for one cycle that covers a vertex by itself.
_SINGLE_CYCLE_ATTEMPTS = (24, 120)
#: The fewest and the most rollouts in the search for a cycle to add to a mix.
_NEW_COLUMN_ATTEMPTS = (16, 600)
#: Between this many and twice as many of the latest mixes are tried on a vertex before a new one is made.
_KEPT_MIXES = 4096
#: The character code for each arm. The index −1, which means no play, gives "-".
_ARM_CHARACTERS = np.frombuffer(f"{LETTERS}-".encode(), np.uint8)

#: How many times a mix plays each of its cycles.
Mix: TypeAlias = dict[str, int]


class _GameSolution(NamedTuple):
    """The best mix of some cycles for one vertex."""

    mix: Mix
    #: The vertex's arms, with the rewards under which the mix does worst against the vertex.
    worst_arms: Arms
    #: What the mix earns per round on those arms.
    mix_value: Fraction
    #: That value divided by what the vertex earns.
    ratio: Fraction


class _VertexGame:
    """The matrix game of one vertex.

    The vertex lists, for each arm, its demands as pairs (age, plays in `period` rounds).
    """

    def __init__(self, statement: Statement, period: int, vertex: Vertex) -> None:
        self.statement = statement
        self.period = period
        self.vertex = vertex
        arms_and_ages = np.array([(j, age) for j, arm in enumerate(vertex) for age, _ in arm])
        # The copy makes both rows contiguous, which is what the kernels are compiled for.
        self.arms, self.ages = arms_and_ages.T.copy()
        self.rates = np.array([plays / period for arm in vertex for _, plays in arm])

    def _heuristic_cycle(
        self, rewards: Floats, goal: float, attempts: tuple[int, int], stream: Stream
    ) -> tuple[float, str]:
        """The best score and cycle that `best_rollout` finds for these rewards, one for each demand."""
        rounds = _ROLLOUT_ROUNDS_PER_AGE * int(self.ages.max()) + _ROLLOUT_EXTRA_ROUNDS
        buffers = RolloutBuffers.allocate(len(self.arms), rounds, self.statement.k)
        demands = Demands(self.arms, self.ages, self.rates)
        score, length = best_rollout(demands, rewards, goal, attempts, stream, buffers)
        return score, _ARM_CHARACTERS[buffers.best_cycle[:length]].tobytes().decode()

    def _lp_row(self, cycle: str) -> list[int]:
        """For each demand, how many of the cycle's plays meet its age; and last, the cycle's rounds."""
        ages_by_arm = ages_at_plays(cycle, len(self.vertex), self.statement.k)
        plays = [
            sum(played_age >= age for played_age in played_ages)
            for arm, played_ages in zip(self.vertex, ages_by_arm, strict=True)
            for age, _ in arm
        ]
        return [*plays, len(cycle) // self.statement.k]

    def _single_arm_cycles(self) -> list[str]:
        """For each demand, the cycle that plays only its arm, at its age. These keep the LP bounded."""
        demands = zip(self.arms.tolist(), self.ages.tolist(), strict=True)
        return [LETTERS[arm].ljust(age * self.statement.k, "-") for arm, age in demands]

    def _solve_restricted(self, rows: dict[str, list[int]]) -> _GameSolution:
        """Solve the game exactly for these cycles alone, each of which is given with its `_lp_row`.

        The LP chooses a reward for each demand. It maximises what the vertex earns, while no cycle earns more
        than 1 per round. Its duals are the cycles' weights in the best mix.
        """
        demanded_plays = [plays for arm in self.vertex for _, plays in arm]
        rewards, weights = solve_packing_lp(list(rows.values()), demanded_plays)
        weight_divisor = math.gcd(*weights)
        mix = {cycle: weight // weight_divisor for cycle, weight in zip(rows, weights, strict=True) if weight}
        reward_divisor = math.gcd(*rewards)
        rewards = [reward // reward_divisor for reward in rewards]
        unassigned = iter(rewards)
        worst_arms = tuple(tuple((age, next(unassigned)) for age, _ in arm) for arm in self.vertex)
        vertex_value = Fraction(sum(map(operator.mul, rewards, demanded_plays)), self.period)
        # Under these rewards all the cycles of the mix earn the same, so any one of them gives its value.
        mix_value = cycle_reward(next(iter(mix)), worst_arms, self.statement.k)
        return _GameSolution(mix, worst_arms, mix_value, mix_value / vertex_value)

    def solve(self, cycles: list[str], best_response: Callable[[Arms], str]) -> _GameSolution:
        """Improve a mix of these cycles by column generation, until it has the statement's ratio.

        `best_response` gives a good cycle for the rewards under which the current mix does worst. The search
        also ends if that cycle earns no more than the mix.
        """
        rows = {cycle: self._lp_row(cycle) for cycle in (*self._single_arm_cycles(), *cycles)}
        while True:
            solution = self._solve_restricted(rows)
            if solution.ratio >= self.statement.ratio:
                return solution
            cycle = best_response(solution.worst_arms)
            if cycle_reward(cycle, solution.worst_arms, self.statement.k) <= solution.mix_value:
                return solution
            rows[cycle] = self._lp_row(cycle)

    def heuristic_mix(self, known_cycles: Iterable[str], stream: Stream) -> tuple[Mix, Fraction | None]:
        """A mix of rollouts and known cycles; and its ratio, or None if the mix covers the vertex."""
        goal = float(self.statement.ratio) * tolerances.SURELY_ABOVE
        # Without rewards, a cycle's score is its ratio as a mix of one.
        ratio, cycle = self._heuristic_cycle(np.zeros(len(self.arms)), goal, _SINGLE_CYCLE_ATTEMPTS, stream)
        if ratio > goal:
            return {cycle: 1}, None

        def heuristic_response(arms: Arms) -> str:
            rewards = np.array([float(rise) for arm in arms for _, rise in arm])
            vertex_value = float(self.rates @ rewards)
            return self._heuristic_cycle(rewards, goal * vertex_value, _NEW_COLUMN_ATTEMPTS, stream)[1]

        solution = self.solve([cycle, *known_cycles], heuristic_response)
        if solution.ratio >= self.statement.ratio:
            return solution.mix, None
        return solution.mix, solution.ratio


class _RecentMixes:
    """The latest mixes that covered their vertices. Most vertices are covered by one of these too."""

    def __init__(self, statement: Statement, arm_count: int) -> None:
        self._statement = statement
        self._arm_count = arm_count
        #: `_rates[row, arm, age]` is the rate at which a mix plays the arm at that age or later.
        self._rates = np.zeros((2 * _KEPT_MIXES, arm_count, statement.max_delay + 1))
        #: For each row in use, the mix's index in the caller's list.
        self._mix_indices: list[int] = []
        self._goal = float(statement.ratio) * tolerances.SURELY_ABOVE

    def add(self, mix: Mix, mix_index: int) -> None:
        if len(self._mix_indices) == len(self._rates):  # The table is full, so drop its older half.
            self._rates[:_KEPT_MIXES] = self._rates[_KEPT_MIXES:]
            del self._mix_indices[:_KEPT_MIXES]
        plays, rounds = vertices.plays_of_mix(self._statement, self._arm_count, mix)
        self._rates[len(self._mix_indices)] = np.array(plays, np.float64) / float(rounds)
        self._mix_indices.append(mix_index)

    def find_cover(self, game: _VertexGame) -> int | None:
        """The index of the latest mix that covers the game's vertex, or None."""
        wanted_rates = game.rates * self._goal
        row = find_covering_mix(self._rates, len(self._mix_indices), game.arms, game.ages, wanted_rates)
        return self._mix_indices[row] if row >= 0 else None


def survey(statement: Statement, deadline: float | None, part: Part) -> dict[str, Any]:
    """Find a mix for each vertex of one part, which is a subset of the vertices that makes one job.

    The keys of the result are written to saved files:

    - "mixes" lists the mixes.
    - "covers" holds, for each vertex in turn, the index of its mix.
    - "doubts" holds (the mix's ratio, its index, the vertex) for each vertex whose mix falls short.
    """
    period = vertices.common_rounds(statement)  # In so many rounds, every vertex has whole numbers of plays.
    # `full` counts the arms that are played at their full rate. `other` says whether there is one more arm.
    arm_count = part.full + part.other
    stream = new_stream(0)
    recent = _RecentMixes(statement, arm_count)
    mixes: list[Mix] = []
    mix_index_by_vertex = []
    uncovered = []
    for vertex in vertices.vertices(statement, part):
        game = _VertexGame(statement, period, vertex)
        mix_index = recent.find_cover(game)
        if mix_index is None:
            check_deadline(deadline)
            # Consecutive vertices are alike, so the cycles of the previous mix are a good start.
            mix, short_ratio = game.heuristic_mix(mixes[-1] if mixes else (), stream)
            mix_index = len(mixes)
            mixes.append(mix)
            if short_ratio is None:
                recent.add(mix, mix_index)
            else:
                uncovered.append((short_ratio, mix_index, vertex))
        mix_index_by_vertex.append(mix_index)
    return {"mixes": mixes, "covers": mix_index_by_vertex, "doubts": uncovered}


def _without_zero_steps(arms: Arms) -> Arms:
    return tuple(tuple((age, rise) for age, rise in arm if rise) for arm in arms)


def solve_hard_vertex(
    statement: Statement, deadline: float | None, vertex_and_mix: tuple[Vertex, Mix]
) -> tuple[Fraction, Mix, str]:
    """Improve a mix with optimal cycles, until it covers its vertex or is the best mix of all.

    Returns the mix's ratio, the mix, and the `instance_key` of the instance on which it does worst.
    """
    vertex, mix = vertex_and_mix

    def exact_response(arms: Arms) -> str:
        return optimal_cycle(statement, deadline, _without_zero_steps(arms))

    solution = _VertexGame(statement, vertices.common_rounds(statement), vertex).solve(
        list(mix), exact_response
    )
    paying_arms = tuple(arm for arm in _without_zero_steps(solution.worst_arms) if arm)
    return solution.ratio, solution.mix, instance_key(paying_arms)


class _HardVertex(NamedTuple):
    """A vertex that the survey did not cover. Its mix is `part_mixes[mix_index]`."""

    vertex: Vertex
    part_mixes: list[Mix]
    mix_index: int


class VertexSearch(Search):
    """The search for the vertex whose best mix has the lowest ratio."""

    def __init__(self, statement: Statement, runner: JobRunner) -> None:
        super().__init__(statement, runner)
        #: The "mixes" and "covers" of each part that is done.
        self._finished_parts: list[dict[str, Any]] = []
        # Start from one arm with delay 1 and reward 1, on which the optimum equals the LP.
        only_arm = ((1, 1),)
        self.update_worst(Finding(Fraction(1), approached=False, witness=(only_arm,)))

    def _search_current_size(self) -> None:
        # The parts are listed by their number of arms, so the finished ones come first.
        new_parts = vertices.parts(self.statement)[len(self._finished_parts) :]
        job = partial(survey, self.statement, self.runner.deadline)
        surveys = self.runner.run_cached("part", self.statement, job, new_parts)
        candidates = []
        for part in surveys:
            for ratio, mix_index, vertex in part.pop("doubts"):
                hard_vertex = _HardVertex(vertex, part["mixes"], mix_index)
                candidates.append(Candidate(Fraction(ratio), approached=False, case=hard_vertex))
        # A candidate that the batches skip is covered by its mix after all, as the worst ratio has fallen.
        for batch in self.batches(candidates):
            self._solve_hard_vertices([candidate.case for candidate in batch])
        self._finished_parts += surveys

    def _solve_hard_vertices(self, batch: list[_HardVertex]) -> None:
        """Replace each vertex's mix by an improved one, and update the worst ratio."""
        statement = self.statement
        job = partial(solve_hard_vertex, statement, self.runner.deadline)
        items = [(hard.vertex, hard.part_mixes[hard.mix_index]) for hard in batch]
        solutions = self.runner.run_cached("hard case", statement, job, items)
        for hard, (ratio, mix, worst_instance) in zip(batch, solutions, strict=True):
            hard.part_mixes[hard.mix_index] = mix
            # A job stops once it reaches its statement's ratio, so only a lower ratio is known to be exact.
            if Fraction(ratio) < statement.ratio:
                witness = tuple(sorted(parse_instance_key(worst_instance)))
                self.update_worst(Finding(Fraction(ratio), approached=False, witness=witness))

    def evidence(self) -> dict[str, Any]:
        return {"cases": list(self._finished_parts), "optima": {}}
