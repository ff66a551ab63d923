"""Pickles one object of each kind that a user may have saved. Run it with a release installed.

python -m tests.saved.save_objects tests/saved/COMMIT.pickle.gz
"""

import gzip
import pickle
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import planning
import reductions
from planning import bandits
from planning.files.instances import from_dict
from tests import cases

LEARNERS = "UCBGreedy InterleavedUCB CBBSDUCB CUCB ESCB ESCBKL ExactESCB KLUCB Thompson Replanning Uniform"


def play(learner, rounds):
    """The arms that the learner chooses, when each arm always pays the same."""
    chosen = []
    for _ in range(rounds):
        chosen.append(learner.choose())
        rewards = {name: int(name[1:]) % 3 / 2 for name in chosen[-1]}
        if isinstance(learner, bandits.Budgeted):
            learner.observe(rewards, dict.fromkeys(rewards, 0.5))
        else:
            learner.observe(rewards)
    return chosen


def plans():
    problems = [from_dict(cases.instance(0, "blocking", tag)) for tag in cases.CONSTRAINTS]
    problems += [from_dict(cases.instance(0, kind)) for kind in ("rested", *cases.FUNCTIONS)]
    problems += [from_dict(cases.dated(seed, "blocking")) for seed in range(4)]
    dated = {"factors": {0: [1, 2]}, "first_day": "2027-01-04"}
    problems.append(planning.Blocking([Fraction(1, 3), 1], [2, 3]).replace(**dated))
    return [planning.plan(problem, 5, "greedy") for problem in problems]


def policies():
    problem = planning.Blocking([1, 2, 3], [{1: 0.5, 3: 0.5}, 2, 3])
    methods = ("exact", "greedy", "priced")
    results = [planning.plan(problem, horizon, method) for method in methods for horizon in (None, 5)]
    return [result.policy for result in results]


def learners():
    blocking = planning.Blocking([0.2, 0.5, 0.9], [2, 3, 1])
    without_delays = planning.Blocking([0.2, 0.5, 0.9], 1, k=2)
    made = []
    for name in LEARNERS.split():
        made.append(getattr(bandits, name)(without_delays if "ESCB" in name else blocking, 50))
    made.append(bandits.ExploreThenCommit(planning.Recharging([[0.1, 0.5], [0.2, 0.3], [0.4]]), 50))
    made.append(bandits.Budgeted(without_delays, 50, budget=100))
    for learner in made:
        play(learner, 7)
    return made


def reports(folder):
    problem = planning.Blocking([0.2, 0.5, 0.9], [2, 3, 1])
    result, pinwheel = planning.plan(problem), reductions.Pinwheel([2, 4, 4])
    theorem = reductions.prove(bound="lp", arms=2, max_delay=3, jobs=1, output=folder / "proof.json")
    (folder / "ratings.csv").write_text("name,rating\na0,1\na1,2\na2,5\n")
    (folder / "log.csv").write_text("round,name,reward\n1,a0,1\n2,a1,0\n")
    return [
        result,
        planning.check(problem, result),
        planning.in_fractions(problem, result),
        planning.upper_bound(problem, method="lp"),
        planning.compare(problem),
        planning.ratios("blocking", ["greedy"], instances=2, jobs=1),
        planning.simulate(problem, "ucb-greedy", 5, 2, jobs=1),
        planning.simulate(problem, ["ucb-greedy", "thompson"], 5, 2, jobs=1),
        planning.read_ratings(folder / "ratings.csv"),
        planning.read_log(folder / "log.csv"),
        planning.check_proof(folder / "proof.json"),
        theorem,
        pinwheel,
        pinwheel.solve(),
        reductions.PinwheelPacking([3, 4, 8]),
        *(reductions.planted(name, 3) for name in ("cover", "routable-grid")),
        reductions.SubmodularWelfare(planning.Coverage(["ab", "bc"]), 2),
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        saved = {"plans": plans(), "policies": policies(), "reports": reports(Path(scratch))}
    saved["learners"] = [(learner, play(pickle.loads(pickle.dumps(learner)), 9)) for learner in learners()]
    Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(saved), mtime=0))
