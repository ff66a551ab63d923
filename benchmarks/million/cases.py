"""Draws a million blocking arms. As a script, it plans them with whichever `planning` is on the path.

It imports nothing from `benchmarks`, so that an earlier commit can run it too.
"""

import json
import sys
import time

import numpy as np

import planning

ARMS = 1_000_000
HORIZON = 1000


def draw_arms(law: str, longest_delay: int, size: int = ARMS) -> tuple[np.ndarray, np.ndarray]:
    """Rewards of this law, and delays that are uniform from 1 to the longest."""
    rng = np.random.default_rng(0)
    rewards = rng.random(size)
    if law == "five values":
        rewards = rng.integers(1, 6, size).astype(float)
    elif law == "lognormal":
        rewards = rng.lognormal(0, 1.5, size)
    delays = rng.integers(1, longest_delay + 1, size)
    if law == "near the delay":
        rewards = delays * (1 + rewards / 5)
    return rewards, delays


def main(law: str, longest_delay: int, k: int) -> None:
    """Print the processor seconds, the seconds on the clock and the gap of one plan from arrays."""
    # A small plan first loads the compiled code, which a program that plans repeatedly pays for only once.
    planning.plan(planning.Blocking(*draw_arms("uniform", 20, 100), k=2), 100, "priced")
    rewards, delays = draw_arms(law, longest_delay)
    processor, clock = time.process_time(), time.perf_counter()
    result = planning.plan(planning.Blocking(rewards, delays, k=k), HORIZON)
    print(json.dumps([time.process_time() - processor, time.perf_counter() - clock, result.gap]))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
