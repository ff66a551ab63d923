"""Hunts that start from the user's instances."""

from fractions import Fraction
from pathlib import Path

import pytest

import planning
import reductions
from planning import Blocking, Quota, Recharging
from planning.experiments.families import FAMILIES
from planning.files.instances import to_dict
from reductions.hunting.arguments import search_space
from reductions.hunting.given_starts import read_starts, start_candidates
from reductions.hunting.objectives import Objective
from tests import brute, own

RANDOM_FAMILIES = [name for name, family in FAMILIES.items() if family.is_random]
PLAIN = Blocking([3, 2, 1], [4, 3, 2])
#: The rewards are no multiples of 1/10,000, and the delays are above the default limit.
ODD = Blocking([Fraction(22, 7), 1e-7, 3.14159], [17, 1, 15], names=["pie", "crumb", "tart"])


def rebuilt(start, family=None):
    """The family's version of a start, from which the search continues."""
    starts = read_starts(start, None)
    objective = Objective(None, "lp", False, None, 0)
    space, _ = search_space(objective, starts, None, family, {}, None, None, None)
    (candidate,) = start_candidates(starts, space)
    assert candidate.problem is start
    return space.replay(candidate.tape, None).problem


def greedy_ratio(problem, horizon):
    optimum = brute.dated_optimum if problem.quotas else brute.optimum
    return planning.plan(problem, horizon, "greedy").value / optimum(to_dict(problem), horizon)


def dislikes_crumbs(problem, horizon):
    """It is greedy, but all but idle on one instance that no search would find."""
    if "crumb" in problem.names:
        return [["crumb"]] * horizon
    return planning.plan(problem, horizon, "greedy")


@pytest.mark.parametrize("family", RANDOM_FAMILIES)
def test_every_family_takes_back_its_own_instances(family):
    for seed in range(5):
        start = planning.random_problem(family, seed)
        for copy in (rebuilt(start, family), rebuilt(start)):
            ours, theirs = (sorted(one.solo_values())[-start.size :] for one in (copy, start))
            assert [x / ours[-1] for x in ours] == pytest.approx([x / theirs[-1] for x in theirs], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", RANDOM_FAMILIES)
def test_a_hunt_goes_on_from_an_earlier_one_in_any_family(family):
    asked = {"family": family, "max_delay": 3, "horizon": 5, "verify": False}
    first = reductions.hunt("greedy", 4, trials=40, **asked)
    second = reductions.hunt("greedy", 4, trials=2, seed=1, starts=first, **asked)
    assert second.about["start_ratio"] == pytest.approx(first.about["ratio"])
    assert second.about["ratio"] <= second.about["start_ratio"]
    if not second.random:
        assert second.about["ratio"] == pytest.approx(greedy_ratio(second, 5))


@pytest.mark.parametrize(
    "constraint",
    [
        planning.Graphic([("a", "b"), ("c", "d"), ("e", "f"), ("b", "a")]),
        planning.Matching([("ann", "cook"), ("wash", "ann"), ("bob", "wash"), ("cy", "dry")]),
        planning.Knapsack([10, 1, 7, 7], 14),
        planning.AtMost(3),
    ],
)
def test_the_copy_of_a_start_with_other_labels_has_the_same_optimum(constraint):
    start = Blocking([40, 30, 20, 10], [3, 2, 1, 2], constraint)
    copy = rebuilt(start)
    scale = 40 / copy.rewards.max()
    assert scale * brute.optimum(to_dict(copy), 3) == pytest.approx(brute.optimum(to_dict(start), 3))


@pytest.mark.slow
def test_a_start_that_is_worst_comes_back_unchanged():
    worst = reductions.hunt(dislikes_crumbs, starts=[PLAIN, ODD], horizon=4, trials=8)
    assert worst.replace(about={}) == ODD
    assert worst.about["ratio"] == worst.about["start_ratio"] < 1e-7
    assert "nothing worse was found than start 2" in worst.about["notes"][0]


@pytest.mark.slow
def test_the_search_continues_from_a_start():
    def weak_at_37(problem, horizon):
        return [[] if 37 in problem.delays else [0]] * horizon if problem.rewards.max() < 1 else [[0]]

    start = Blocking([2, 2], [37, 900])
    assert (
        reductions.hunt(weak_at_37, family="blocking", starts=start, horizon=1, trials=1).about["ratio"] == 0
    )


@pytest.mark.slow
def test_shrinking_gives_up_nothing_of_a_starts_ratio():
    start = Blocking([1, 1, 1 - 1e-9], [4, 4, 2])
    assert reductions.hunt(arms=3, max_delay=4, starts=start, trials=4).about["ratio"] <= greedy_ratio(
        start, None
    )


@pytest.mark.slow
@pytest.mark.parametrize("asked", [{"method": "interleave"}, {"against": "lp"}, {"bound": "lp"}])
def test_every_objective_takes_starts(asked):
    about = reductions.hunt(starts=Blocking([1, 1, 2], [2, 3, 5]), arms=3, trials=2, **asked).about
    assert about["ratio"] <= about["start_ratio"] < 1


@pytest.mark.slow
def test_the_command_reads_files_and_folders_and_spares_them(cli):
    Path("mine").mkdir()
    Path("mine/arms.csv").write_text("name,reward,delay\na,5,3\nb,5,3\nc,4,2\nd,1,2\n")
    planning.write(PLAIN.replace(k=2, about={"horizon": 9}), "other.json")
    hunt = ("hunt", "--starts", "mine", "--starts", "other.json", "--trials", 4)
    done = cli(*hunt, "-k", 2)
    assert done.json["constraint"]["k"] == 2 and "other.json records a horizon of 9" in done.err
    assert "arms.csv does not fit" in cli(*hunt, status=2).err
    assert "also the input" in cli(*hunt, "-o", "other.json", status=2).err


@pytest.mark.parametrize(
    ("start", "asked", "words"),
    [
        (PLAIN, {"arms": 2}, "3 arms, over the limit of 2"),
        (PLAIN, {"parameters": {"arms": 5}}, "the parameter arms is 5"),
        (PLAIN, {"max_delay": 3}, "delay of 4, over the limit of 3"),
        (PLAIN, {"family": "blocking", "parameters": {"max_delay": 3}}, "needs max_delay=4"),
        (PLAIN, {"k": 2}, "plays per round is 1"),
        (PLAIN.replace(k=2), {"k": 1}, "plays per round is 2"),
        (PLAIN, {"kind": "recharging"}, "the kind is blocking.*try the family 'blocking'"),
        (PLAIN, {"family": "knapsack"}, "the constraint is at_most"),
        (PLAIN, {"family": "blocking-long"}, "arm 'a0': the delay is 4"),
        (PLAIN, {"family": "random-delays"}, "arm 'a0': the delay is 4"),
        (PLAIN, {"family": "blocking-lucky"}, "only one instance"),
        (PLAIN, {"family": own.small}, "your own"),
        ([PLAIN, Recharging([[1, 2]])], {}, "start 2 does not fit.*the kind is recharging"),
        (
            PLAIN.replace(quotas=[Quota([0], at_most=1)]),
            {"kind": "blocking"},
            "quotas, which the search would",
        ),
        (PLAIN.replace(quotas=[Quota([0], window=5, at_most=2)]), {}, "its quotas are not the family's"),
        (PLAIN.replace(history={"a0": [0]}), {}, "a history"),
        (PLAIN.replace(factors={"a0": [0, 1]}), {}, "factors"),
        (PLAIN.replace(constraint=planning.Knapsack([1, 2, 30], 31)), {}, "the weight is 30"),
        (PLAIN.replace(constraint=planning.Knapsack([1, 2, 3], 3.5)), {}, "the capacity is 3.5"),
        (PLAIN.replace(constraint=planning.Matching([(0, 1), (1, 2), (2, 0)])), {}, "not bipartite"),
        (PLAIN.replace(constraint=planning.Matching([(0, 1), (0, 1), (2, 1)])), {}, "parallel"),
        (PLAIN.replace(constraint=planning.Graphic([(0, 1), (1, 1), (2, 1)])), {}, "loop"),
        (PLAIN.replace(constraint=planning.Subsets([[0, 1], [2]])), {}, "the constraint is subsets"),
        (Blocking([1, 1], [{1: 0.9, 3: 0.1}, 1]), {}, "arm 'a0': the delay is"),
        (Blocking([1, -1e-6], [2, 2]), {}, "negative reward"),
        (Blocking([0, 0], [2, 2]), {}, "no arm pays"),
        (Recharging([[2, 1]]), {}, "falls"),
        (Recharging([[1, 2]], start="just_played"), {"kind": "recharging"}, "the start is just_played"),
        (Recharging([[1, 2, 9]]), {"family": "concave"}, "pattern.*try the family 'rising'"),
        (planning.Welfare(planning.Coverage([["x", "y"], ["x"]]), 2), {}, "arm 'a1'.*items"),
        ({"kind": "blocking"}, {}, "start 1 is a dict"),
        ("absent.json", {}, "absent.json"),
    ],
)
def test_a_start_that_does_not_fit_is_refused_with_the_cause(start, asked, words):
    with pytest.raises(planning.InputError, match=words):
        reductions.hunt(starts=start, trials=1, **asked)
