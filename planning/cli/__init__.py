"""The `banditplan` command. Other packages add commands through the entry point `banditplan.commands`."""

import gc
import os
import sys

__all__ = ["main"]

#: New objects, and then younger collections, before each generation is collected.
_COLLECT_AFTER = 1_000_000, 20, 100


def main() -> None:
    # Importing Numba makes many objects that never die; collecting among them is a tenth of a short run.
    gc.set_threshold(*_COLLECT_AFTER)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from planning.cli.app import run

    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
