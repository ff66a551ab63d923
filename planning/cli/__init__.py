"""The `banditplan` command. Other packages add commands through the entry point `banditplan.commands`."""

import gc
import os
import sys

__all__ = ["main"]

#: The garbage collector's thresholds for its three generations. They are far above Python's defaults.
_GC_THRESHOLDS = 1_000_000, 20, 100


def main() -> None:
    # Importing Numba creates many long-lived objects. Scanning them for garbage takes a tenth of a short run.
    gc.set_threshold(*_GC_THRESHOLDS)
    # The solvers run threads and processes of their own, with which those of BLAS would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from planning.cli.app import run  # This loads NumPy, so it must come after the settings above.

    status = run(sys.argv[1:])
    gc.freeze()  # This spares the interpreter from scanning every object again as it exits.
    sys.exit(status)
