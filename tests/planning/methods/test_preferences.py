"""Plans that can be continued, that catch up, that change little, and that share the work."""

import random
import re
from collections import Counter
from pathlib import Path

import pytest

import planning
from planning import Blocking, InputError, Quota
from planning.files.instances import from_dict, to_dict
from tests import brute, cases


def chores(rewards, gaps, **more):
    quotas = [Quota([arm], window=gap, at_least=1) for arm, gap in enumerate(gaps) if gap]
    return Blocking(rewards, 1, quotas=quotas, **more)


def test_looking_ahead_costs_reward_and_leaves_the_bound_alone():
    problem = chores([9, 1, 1, 1], [None, 4, 4, 4])  # The three chores may all be left for round 4.
    greedy, careful = (planning.plan(problem, 3, look_ahead=flag) for flag in (False, True))
    assert (greedy.status, greedy.value) == ("optimal", 27) and "--look-ahead" in " ".join(greedy.notes)
    assert planning.plan(problem.after(greedy), 3).status == "infeasible"
    assert (careful.status, careful.value, careful.bound) == ("feasible", 11, pytest.approx(27))
    assert planning.plan(problem.after(careful), 12).value and planning.check(problem, careful).ok


def test_where_it_is_free_a_plan_looks_ahead_unasked():
    problem = chores([1, 1, 1, 1], [None, 4, 4, 4])
    result = planning.plan(problem, 3)
    assert result.status == "optimal" and "--look-ahead" not in " ".join(result.notes)
    assert planning.plan(problem.after(result), 12).value


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("seed", range(4))
def test_a_chain_that_looks_ahead_goes_through(seed):
    rng = random.Random(seed)
    gaps = [rng.randint(7, 12) for _ in range(5)]  # Their density is below 5/6, so a rota exists.
    problem = current = chores([9, *(rng.randint(1, 3) for _ in gaps)], [None, *gaps])
    whole = []
    for _ in range(4):
        result = planning.plan(current, 5, look_ahead=True)
        current, whole = current.after(result), whole + result.schedule
    assert brute.meets_quotas(to_dict(problem), whole)


def test_overdue_plays_are_named_and_caught_up_as_soon_as_can_be():
    problem = chores([9, 1, 1], [None, 5, 5], history={1: [-6], 2: [-9]})
    assert "2 are overdue, and --catch-up" in " ".join(planning.plan(problem, 7).notes)
    result = planning.plan(problem, 7, catch_up=True)
    assert result.schedule[:2] == [["a2"], ["a1"]] and result.status == "optimal"
    assert result.value == brute.longer_optimum(to_dict(result.problem), 7)
    assert planning.check(result.problem, result).ok and not planning.check(problem, result).ok


@pytest.mark.slow
@pytest.mark.parametrize(("arms", "horizon"), [(10, 200), (60, 100)])
def test_many_overdue_plays_are_caught_up(arms, horizon):
    problem = chores([1] * arms, [arms + 5] * arms, history=dict.fromkeys(range(arms), -3 * arms))
    result = planning.plan(problem, horizon, catch_up=True)
    assert len({name for names in result.schedule[:arms] for name in names}) == arms


@pytest.mark.parametrize("from_the_first", [False, True])
def test_a_quota_that_is_put_off_comes_due_in_a_chain(from_the_first):
    problem, whole = Blocking([5, 1], 1, quotas=[Quota([1], window=2, at_least=1, due=7)]), []
    current = problem
    for _ in range(4):
        whole += (result := planning.plan(current, 3)).schedule
        current = (problem if from_the_first else current).after(result)
    assert brute.meets_quotas(to_dict(problem), whole) and whole[:5] == [["a0"]] * 5


@pytest.mark.sampled(every=4)
@pytest.mark.parametrize("wish", [{}, {"look_ahead": True}, {"catch_up": True}, {"keep": [["a1"], [], []]}])
def test_no_bound_of_a_side_question_is_shown(wish):
    problem, shown = chores([9, 1, 1, 1], [None, 4, 4, 4], history={1: [0]}), []
    result = planning.plan(problem, 3, log=shown.append, progress=shown.append, **wish)
    bounds = [float(found[1]) for line in shown if (found := re.search(r"bound (\S+)", line))]
    assert min(bounds) >= brute.longer_optimum(to_dict(result.problem), 3) - 1e-6


def test_a_short_look_ahead_says_so():
    problem = Blocking([1], [2], quotas=[Quota([0], window=3, at_least=2)])
    assert "for 9 rounds; this one can for 1" in " ".join(planning.plan(problem, 2, look_ahead=True).notes)


def test_what_the_kept_plan_had_and_this_one_lacks_is_noted(cli):
    Path("songs.csv").write_text("name,artist,reward,delay\na,x,3,2\nb,x,2,2\nc,y,1,1\n")
    Path("factors.csv").write_text("name,1,2\na,1,2\n")
    cli("plan", "songs.csv", "-T", 4, "-o", "first.json")
    rules = "--separate", "artist=2", "--factors", "factors.csv", "--after", "first.json"
    cli("plan", "songs.csv", *rules, "-o", "second.json")
    said = cli("plan", "songs.csv", "--keep", "second.json").err
    assert all(flag in said for flag in rules[::2])
    assert "that again" not in cli("plan", "songs.csv", *rules, "--keep", "second.json").err


def test_catching_up_from_a_table(cli):
    Path("jobs.csv").write_text("name,reward,delay,longest gap,last played\noil,1,1,5,7\nbelt,1,1,5,10\n")
    assert "until round 2" in cli("plan", "jobs.csv", "-T", 7, "--catch-up", "-o", "week.json").err
    cli("check", "jobs.csv", "week.json", "--catch-up", "--strict")
    assert "--catch-up" in cli("check", "jobs.csv", "week.json", status=1).out
    cli("plan", "jobs.csv", "--after", "week.json")


def distance(one, other):
    return sum(len(set(a) ^ set(b)) for a, b in zip(one, other, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["blocking", "rested", "coverage"])
def test_the_plan_that_is_kept_is_the_nearest_of_the_best(kind):
    for seed in range(12):
        data = cases.dated(seed, kind, "at_most", 4, ["rounds", "window"] * (seed % 2))
        if not (values := brute.dated_schedules(data, 4)):
            continue
        rng, best = random.Random(seed), max(values.values())
        earlier = [list(rng.choice(brute.Game(data).sets)) for _ in range(4)]
        result = planning.plan(from_dict(data), 4, keep=earlier)
        nearest = min(distance(own, earlier) for own, value in values.items() if value > best - 1e-9)
        assert (result.value, distance(result.schedule, earlier)) == (pytest.approx(best), nearest)


@pytest.mark.parametrize("saved", ["first.json", "first.csv", "first.xlsx"])
def test_one_absence_changes_one_day(cli, saved):
    def rota(away):
        rows = [f"{name},1,2,{away.get(name, '')}" for name in "ABCDEF"]
        Path("rota.csv").write_text("\n".join(["name,reward,delay,away", *rows]))

    rota({})
    first = cli("plan", "rota.csv", "-T", 14, "-o", saved, "--json").json["schedule"]
    rota({first[4][0]: 5})
    second = cli("plan", "rota.csv", "--keep", saved, "--json").json["schedule"]
    assert [t for t in range(14) if first[t] != second[t]] == [4] and second[4]


@pytest.mark.slow
def test_a_large_plan_changes_little():
    problem = Blocking([1 + (arm % 9 == 0) for arm in range(60)], [9 + arm % 7 for arm in range(60)], k=2)
    first = planning.plan(problem.replace(quotas=[Quota([0], at_most=1)]), 400)
    absent = problem.replace(
        quotas=[Quota([0], at_most=1), Quota(first.schedule[99], rounds=[100], at_most=0)]
    )
    kept, afresh = planning.plan(absent, keep=first), planning.plan(absent, 400)
    assert kept.value >= afresh.value
    assert distance(kept.schedule, first.schedule) < min(100, distance(afresh.schedule, first.schedule))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep": [["a0"]]}, "give --horizon"),
        ({"horizon": 2, "keep": [["x"]]}, "none of these arms"),
        ({"horizon": 2, "keep": "plan.json"}, "no schedule to keep"),
        ({"horizon": 2, "look_ahead": True, "method": "greedy"}, "cannot take --look-ahead"),
        ({"catch_up": True}, "give a horizon"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        planning.plan(Blocking([1], [1]), **options)


@pytest.mark.parametrize(("delays", "horizon"), [([2] * 6, None), ([2, 2, 3, 4], 28)])
def test_arms_that_earn_the_same_share_the_plays(delays, horizon):
    result = planning.plan(Blocking([1] * len(delays), delays), horizon)
    counts = Counter(name for names in result.schedule for name in names)
    assert result.status == "optimal" and len(counts) == len(delays) and len(set(counts.values())) == 1
