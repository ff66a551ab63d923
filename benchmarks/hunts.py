"""The worst ratio that a minute of hunting finds, from the command line, on each of some seeds."""

import json
import subprocess
from functools import partial

from benchmarks.measuring import COMMAND, table, timed

#: With the seeds for each. The last three are settled by the tight instances that they start from.
HUNTS = {
    "--family knapsack --max-delay 12": 5,
    "--family matching --max-delay 12": 3,
    "--family coverage --max-delay 12": 1,
    "--kind matroid": 1,
    "-m interleave --kind recharging --arms 5": 1,
    "--arms 8": 1,
}


def row(options, seeds):
    command = [*COMMAND, "hunt", *options.split(), "--time-limit", "60", "--seed"]
    runs = [
        timed(partial(subprocess.run, [*command, seed], capture_output=True, check=True)) for seed in seeds
    ]
    found = [json.loads(done.stdout)["about"] for _, done in runs]
    ratios, proofs = (
        ", ".join(f"{about['ratio']:.4f}" for about in found),
        {about["proof"] for about in found},
    )
    return f"`{options}`", ratios, ", ".join(sorted(proofs)), max(seconds for seconds, _ in runs)


if __name__ == "__main__":
    rows = [row(options, [str(21 + seed) for seed in range(count)]) for options, count in HUNTS.items()]
    table(("hunt", "ratio, by seed", "proof", "slowest s"), rows)
