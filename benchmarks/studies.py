"""A ratio study on one core and on two, from the command line."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import COMMAND, table, timed

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        seconds, files = [], [Path(folder, f"{jobs}.csv") for jobs in (1, 2)]
        for jobs, path in enumerate(files, 1):
            arguments = [
                "ratios",
                "--family",
                "blocking",
                "--instances",
                "1000",
                "--jobs",
                str(jobs),
                "-o",
                str(path),
            ]
            seconds.append(
                timed(partial(subprocess.run, [*COMMAND, *arguments], capture_output=True, check=True))[0]
            )
        same = files[0].read_bytes() == files[1].read_bytes()
    header = ("study", "one core s", "two cores s", "ratio", "same rows")
    table(
        header,
        [
            (
                "1,000 six-arm instances, three methods",
                *seconds,
                seconds[0] / seconds[1],
                "yes" if same else "NO",
            )
        ],
    )
