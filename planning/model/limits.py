"""The largest inputs accepted. Each is checked before anything of that size is allocated."""

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError

MEGABYTE = 2**20  # in bytes
MAX_FILE_BYTES = 512 * MEGABYTE
MAX_NESTING = 64
MAX_CELLS = 100_000_000  # arms × delays
MAX_DELAY = 10**15
MAX_REWARD = 1e100
MAX_HORIZON = 10_000_000
MAX_PLAYS = 100_000_000  # in one schedule
MAX_PERIOD = 100_000
MAX_QUOTAS = 200_000
MAX_WINDOW = 1_000_000_000  # a quota's window, and its counts
MAX_QUOTA_ENTRIES = 10_000_000  # the arms and the rounds that all quotas list
MAX_LISTED_SETS = 70_000  # where a method has to list the feasible sets
MAX_RENEWALS = 200_000  # possible delays × rounds; past it, bounds and their checker use Wald's identity
DEFAULT_MEMORY_MB = 1500  # for state spaces


def check_plays(plays: float) -> None:
    """Refuse a schedule that would hold this many plays, if they are too many."""
    if plays > MAX_PLAYS:
        raise InputError(f"the schedule would hold over {MAX_PLAYS:,} plays; use a shorter horizon")


def checked_horizon(horizon: int | None) -> int | None:
    """The horizon as an int, or None for the long run."""
    return None if horizon is None else whole_number(horizon, "the horizon", most=MAX_HORIZON)
