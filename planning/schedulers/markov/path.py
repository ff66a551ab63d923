"""The schedule of a policy under fixed delays, if it draws nothing.

Such a policy has a single *path* of states. In the long run some state repeats, and the rounds between its
two visits are the policy's cycle.
"""

from planning.model.limits import MAX_PERIOD, check_plays
from planning.model.schedule import Schedule
from planning.runtime.clock import Clock
from planning.schedulers.markov.choices import ChoiceTable
from planning.schedulers.markov.process import Ages, Play

#: The search for a cycle ends after this many rounds, which allow for the rounds before the cycle begins.
_MAX_ROUNDS = 2 * MAX_PERIOD
#: It also ends once the states that it has stored hold this many arms in all.
_MAX_STORED_ARMS = 10_000_000


def _only_play(table: ChoiceTable, ages: Ages, round_number: int) -> Play | None:
    """The policy's play at these ages, or None if it chooses at random."""
    choice = table.choice(table.process.surely_free(ages), ages, round_number)
    if choice is None or len(choice) > 1:
        return None
    ((play, _),) = choice
    return play


def path_over_horizon(table: ChoiceTable, horizon: int, clock: Clock) -> Schedule | None:
    """The policy's schedule, or None if it chooses at random. The rounds after a Ctrl-C are left idle."""
    ages = table.process.start_ages
    plays: list[Play] = []
    play_count = 0
    while len(plays) < horizon and not clock.interrupted:
        play = _only_play(table, ages, len(plays) + 1)
        if play is None:
            return None
        plays.append(play)
        play_count += len(play)
        check_plays(play_count)
        ages = table.process.ages_after(ages, play)
    return Schedule.of(plays + [()] * (horizon - len(plays)))


def cycle_of(table: ChoiceTable, clock: Clock) -> Schedule | None:
    """The cycle into which the policy falls, or None if it chooses at random or the cycle is out of reach."""
    process = table.process
    ages = process.start_ages
    plays: list[Play] = []
    first_visits: dict[Ages, int] = {}
    for time in range(min(_MAX_ROUNDS, _MAX_STORED_ARMS // len(ages))):
        # To a policy that does not read the ages, they make no difference past each arm's `max_age`.
        read_ages_before = table.reads_ages
        key = ages if read_ages_before else tuple(map(min, ages, process.max_age))
        if key in first_visits:
            cycle = Schedule.of(plays[first_visits[key] :]).shortest_period()
            return cycle if len(cycle) <= MAX_PERIOD else None
        first_visits[key] = time
        play = _only_play(table, ages, time + 1)
        if play is None or clock.overdue:
            return None
        if table.reads_ages != read_ages_before:  # The keys so far have merged states that may differ.
            first_visits = {ages: time}
        plays.append(play)
        ages = process.ages_after(ages, play)
    return None
