"""The largest inputs accepted. Each is checked before anything of that size is allocated."""

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError

#: The bytes in a megabyte.
MEGABYTE = 2**20
#: The size of an input file.
MAX_FILE_BYTES = 512 * MEGABYTE
#: The depth to which the data in a file may be nested.
MAX_NESTING = 64
#: The entries of one table, such as the payoffs by arm and delay.
MAX_CELLS = 100_000_000
#: A delay, in rounds.
MAX_DELAY = 10**15
#: The absolute value of a reward, or of any other amount in a problem.
MAX_REWARD = 1e100
#: The rounds of a horizon.
MAX_HORIZON = 10_000_000
#: The plays in one schedule.
MAX_PLAYS = 100_000_000
#: The rounds of a cycle.
MAX_PERIOD = 100_000
#: The quotas of one problem.
MAX_QUOTAS = 200_000
#: A quota's window in rounds, and also its limits in plays.
MAX_WINDOW = 1_000_000_000
#: The arms and the rounds that all quotas list together.
MAX_QUOTA_ENTRIES = 10_000_000
#: The sets of arms, where a method has to list them all.
MAX_LISTED_SETS = 70_000
#: Possible values of random delays × rounds. Past this, bounds and their checker estimate an arm's expected
#: plays by Wald's identity, and not round by round.
MAX_RENEWALS = 200_000
#: The memory that a state space may take unless the user says otherwise, in MB.
DEFAULT_MEMORY_MB = 1500


def check_plays(plays: float) -> None:
    """Raise InputError if this many plays are too many for one schedule."""
    if plays > MAX_PLAYS:
        raise InputError(f"the schedule would hold over {MAX_PLAYS:,} plays; use a shorter horizon")


def checked_horizon(horizon: int | None) -> int | None:
    """The horizon as an int, or None for the long run."""
    return None if horizon is None else whole_number(horizon, "the horizon", most=MAX_HORIZON)
