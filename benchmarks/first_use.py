"""The processor time of a command whose code is not compiled yet, and of the same command again."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from typing import Any

from benchmarks.measuring import COMMAND, table

REPEATS = 3


def processor_seconds(command: str, cache: str) -> float:
    before = os.times()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(
        [*COMMAND, command, "examples/playlist.csv"], capture_output=True, check=True, env=environment
    )
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def rows() -> Iterator[tuple[Any, ...]]:
    for command in ("plan", "simulate", "compare"):
        pairs = []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as cache:
                pairs.append([processor_seconds(command, cache) for _ in range(2)])
        yield f"`{command}`", *map(min, zip(*pairs, strict=True))


if __name__ == "__main__":
    table(("on the playlist", "first use, s", "afterwards, s"), rows())
