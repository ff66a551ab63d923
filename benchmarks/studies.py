"""The processor time of studies, hunts and proofs on one core, here and in the release, in one run.

Run it in a Git checkout. It also compares the two versions' answers, and runs a study on one core and on two.
"""

import argparse
import json
import math
import resource
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.measuring import COMMAND, RELEASE, THIS_TREE, output_of, release_tree, table

#: The number of instances of each family, at its default size.
STUDIES = {"blocking": 500, "recharging": 500, "matroid": 500, "coverage": 500, "random-delays": 100}
#: Each hunt is a method, a kind of arms, and the number of trials.
HUNTS = (
    ("interleave", "blocking", 1000),
    ("interleave", "recharging", 1000),
    ("interleave", "matroid", 1000),
    ("greedy", "blocking", 5000),
    ("greedy", "recharging", 5000),
    ("greedy", "matroid", 5000),
)
PROOFS = (
    {"bound": "lp", "arms": 5, "max_delay": 9},
    {"bound": "lp", "kind": "recharging", "arms": 5, "max_delay": 6},
    {"method": "greedy", "arms": 6, "max_delay": 12},
)
#: This program runs in either version. Its first call is not timed, as it loads or compiles the code.
PROGRAM = """
import json, sys, time
import planning, reductions

name, warm_up, arguments = json.loads(sys.argv[1])
function = getattr(planning if name == "ratios" else reductions, name)
function(**arguments | warm_up, jobs=1)
started = time.process_time()
result = function(**arguments, jobs=1)
seconds = time.process_time() - started
answer = result.rows if name == "ratios" else result.about["ratio"] if name == "hunt" else str(result.ratio)
print(json.dumps([seconds, answer]))
"""


def in_both(release: Path, name: str, warm_up: dict[str, Any], **arguments: Any) -> tuple[Any, ...]:
    """The seconds that a call takes in the release and here, their ratio, and then the two answers."""
    job = json.dumps([name, warm_up, arguments])
    (old_seconds, old), (new_seconds, new) = (
        json.loads(output_of(tree, sys.executable, "-c", PROGRAM, job)) for tree in (release, THIS_TREE)
    )
    return old_seconds, new_seconds, old_seconds / new_seconds, old, new


def rows_agree(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Whether the rows have one reference, verdict and value. An exact mean may replace an estimate."""
    if old["error"] or new["error"]:
        return bool(old["error"] and new["error"])
    if not math.isclose(old["reference"], new["reference"]):
        return False
    if old["basis"] == new["basis"] != "simulation":
        return old["verdict"] == new["verdict"] and math.isclose(old["value"], new["value"])
    is_inside = old["ratio_low"] <= new["ratio"] <= old["ratio_high"]
    is_inside = is_inside or math.isclose(old["ratio"], new["ratio"])
    return is_inside and old["verdict"] in (new["verdict"], "undecided")


def study_rows(release: Path, seed: int) -> Iterator[tuple[Any, ...]]:
    for family, instances in STUDIES.items():
        arguments = {"family": family, "methods": ["greedy", "interleave"], "instances": instances}
        *times, old, new = in_both(release, "ratios", {"instances": 20}, **arguments, seed=seed)
        differing = sum(not rows_agree(*pair) for pair in zip(old, new, strict=True))
        yield f"`{family}`", instances, *times, differing


def hunt_rows(release: Path, seed: int) -> Iterator[tuple[Any, ...]]:
    for method, kind, trials in HUNTS:
        arguments = {"method": method, "kind": kind, "trials": trials, "seed": seed}
        *times, old, new = in_both(release, "hunt", {"trials": 100}, **arguments)
        yield f"`{method}`, {kind}", trials, *times, f"{old:.4f}", f"{new:.4f}"


def proof_rows(release: Path) -> Iterator[tuple[Any, ...]]:
    for arguments in PROOFS:
        options = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in arguments.items())
        yield f"`{options}`", *in_both(release, "prove", {"arms": 4}, **arguments)


def row_by_jobs() -> tuple[Any, ...]:
    """The processor time of a command with the default methods, and whether two workers write its rows."""
    command = [*COMMAND, "ratios", "--family", "blocking", "--instances", 1000]
    with tempfile.TemporaryDirectory() as folder:
        alone, shared = Path(folder, "1.csv"), Path(folder, "2.csv")
        output_of(THIS_TREE, *command, "--jobs", 2, "-o", shared)
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        output_of(THIS_TREE, *command, "--jobs", 1, "-o", alone)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        same = alone.read_bytes() == shared.read_bytes()
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return "1,000 six-arm instances, three methods", seconds, "yes" if same else "NO"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help=f"a folder that holds commit {RELEASE} already")
    parser.add_argument("--seed", type=int, default=2027)
    options = parser.parse_args()
    times = ("release, s", "now, s", "times as fast")
    with release_tree(options.release) as release:
        table(("study", "instances", *times, "rows that differ"), study_rows(release, options.seed))
        table(("hunt", "trials", *times, "release's ratio", "ratio now"), hunt_rows(release, options.seed))
        table(("prove", *times, "release's ratio", "ratio now"), proof_rows(release))
    table(("study", "one core, s", "same rows on two"), [row_by_jobs()])


if __name__ == "__main__":
    main()
