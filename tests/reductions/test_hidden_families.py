"""The hidden families: that their optimum is true, and that nothing simple gives the planted answer away."""

import hashlib
import itertools
import json
import math
from collections import Counter, defaultdict
from fractions import Fraction

import networkx
import numpy as np
import pytest

import planning
import reductions
from benchmarks.by_hand import solve_on_highs
from benchmarks.hard_suite.models import MODELS
from planning.files.instances import from_dict, to_dict
from reductions.hardness.levels import LEVELS, Entry, plant
from reductions.hardness.planting import PLANTED
from reductions.hardness.target import RewardTarget

HIDDEN = ("hidden-pinwheels", "hidden-cover", "hidden-paths", "hidden-recharging")


def planted(name, size, decoys, seed=0):
    return plant(Entry(name, size, {"decoys": decoys}), seed)


def assert_verified(instance):
    claims = {"horizon": instance.horizon, "schedule": instance.schedule, "bound": instance.optimum}
    verdict = planning.check(instance.problem.replace(about={}), claims)
    assert (verdict.violation, verdict.proof) == (None, "verified")
    assert verdict.value == pytest.approx(instance.optimum)


# --- The optimum ---


@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.parametrize(("size", "decoys"), [(3, 0), (3, 2), (4, 0.1), (5, 1.5)])
def test_the_planted_schedule_earns_the_optimum(name, size, decoys):
    for seed in range(3):
        instance = planted(name, size, decoys, seed)
        assert len(instance.schedule) == instance.horizon
        assert planning.evaluate(instance.problem, instance.schedule) == instance.optimum


@pytest.mark.slow
@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.parametrize("decoys", [0, 0.5, 2])
def test_the_optimum_is_the_lp_and_the_checker_verifies_it(name, decoys):
    instance = planted(name, 6, decoys, seed=1)
    assert planning.upper_bound(instance.problem, instance.horizon, method="lp").value == pytest.approx(
        instance.optimum
    )
    assert_verified(instance)


@pytest.mark.slow
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("name", HIDDEN)
def test_the_checker_verifies_each_familys_first_instance_in_a_suite(level, name):
    assert_verified(plant(next(entry for entry in LEVELS[level] if entry.family == name), seed=2))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_hand_written_model_finds_the_same_optimum(name):
    instance = plant(next(entry for entry in LEVELS["easy"] if entry.family == name), seed=3)
    answer = solve_on_highs(MODELS[name](to_dict(instance.problem), instance.horizon), math.inf)
    assert answer.proved and answer.value == pytest.approx(instance.optimum)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_recharging_model_agrees_with_brute_force_where_some_round_cannot_pay(seed):
    payoffs = np.zeros((2, 8))
    payoffs[:, 2:] = np.random.default_rng(seed).random((2, 6)) < 0.3
    payoffs[:, -1] = 1
    problem = planning.Recharging(payoffs.tolist())
    best = max(planning.evaluate(problem, rounds) for rounds in itertools.product([[], [0], [1]], repeat=8))
    answer = solve_on_highs(MODELS["hidden-recharging"](to_dict(problem), 8), math.inf)
    assert answer.value == pytest.approx(best)


@pytest.mark.parametrize("decoys", [0, 1, 2])
def test_every_machine_and_worker_has_the_same_density(decoys):
    data = to_dict(planted("hidden-pinwheels", 9, decoys).problem)
    density = Counter()
    for arm in data["arms"]:
        assert arm["reward"] == 1
        for end in data["constraint"]["edges"][arm["name"]]:
            density[end] += Fraction(1, arm["delay"])
    assert len(density) == 18 and set(density.values()) == {1 + decoys}


@pytest.mark.parametrize(("size", "decoys"), [(2, 1), (2, 40), (3, 7), (12, 30)])
def test_every_set_has_the_same_size_and_every_element_the_same_degree(size, decoys):
    sets = planted("hidden-cover", size, decoys).problem.about["source"]["sets"]
    assert {len(set(members)) for members in sets} == {10}
    assert set(Counter(itertools.chain(*sets)).values()) == {1 + decoys}


@pytest.mark.parametrize(("size", "decoys"), [(3, 2), (6, 5), (9, 2)])
def test_every_gate_has_the_same_degree(size, decoys):
    edges = planted("hidden-paths", size, decoys).problem.about["source"]["edges"]
    graph = networkx.DiGraph(map(tuple, edges))
    assert graph.number_of_edges() == len(edges)
    degrees = {(graph.in_degree[vertex], graph.out_degree[vertex]) for vertex in graph}
    assert degrees == {(0, 1 + decoys), (1 + decoys, 1), (1, 1 + decoys), (1 + decoys, 0)}


# --- What does not give the answer away ---


def chance_of_ranking_higher(items, statistic):
    """How often a planted item has a greater statistic than a decoy. Ties count half, and ½ is a guess."""
    ours = np.array([item[statistic] for item in items if item["planted"]])
    decoys = np.sort([item[statistic] for item in items if not item["planted"]])
    below, not_above = np.searchsorted(decoys, ours, "left"), np.searchsorted(decoys, ours, "right")
    return (below + not_above).mean() / (2 * len(decoys))


def sets_of(reduction):
    about = reduction.problem.about
    sets = [set(members) for members in about["source"]["sets"]]
    degree = Counter(itertools.chain(*sets))
    for number, members in enumerate(sets, 1):
        yield {
            "planted": number in about["planted_sets"],
            "position": number,
            "distance from the middle": abs(number - len(sets) / 2),
            "size": len(members),
            "degree": sum(degree[element] for element in members),
            "least element": min(members),
            "range": max(members) - min(members),
            "sets met": sum(not members.isdisjoint(other) for other in sets),
        }


def links_of(reduction):
    about = reduction.problem.about
    played = set(itertools.chain(*about["planted_schedule"]))
    edges = about["source"]["edges"]
    graph = networkx.DiGraph(map(tuple, edges))
    for number, (tail, head) in enumerate(edges, 1):
        if graph.out_degree[tail] > 1:  # The other edges are gates, which are all planted.
            yield {
                "planted": f"edge {number}" in played,
                "position": number,
                "distance from the middle": abs(number - len(edges) / 2),
                "tail": tail,
                "difference": abs(head - tail),
                "degree": graph.degree[tail] + graph.degree[head],
                "links that share a head": len({u for v in graph[tail] if v != head for u in graph.pred[v]}),
            }


def tasks_of(reduction):
    played = set(itertools.chain(*reduction.problem.about["planted_schedule"]))
    data = to_dict(reduction.problem)
    edges = data["constraint"]["edges"]
    periods = defaultdict(list)
    for arm in data["arms"]:
        for end in edges[arm["name"]]:
            periods[end].append(arm["delay"])
    for number, arm in enumerate(data["arms"]):
        machine, worker = edges[arm["name"]]
        yield {
            "planted": arm["name"] in played,
            "position": number,
            "distance from the middle": abs(number - len(edges) / 2),
            "reward per delay": arm["reward"] / arm["delay"],
            "degree": len(periods[machine]) + len(periods[worker]),
            "equal periods": (periods[machine] + periods[worker]).count(arm["delay"]),
            "difference": abs(int(machine.split()[1]) - int(worker.split()[1])),
        }


def rests_of(reduction):
    problem = reduction.problem
    schedule = [name for (name,) in problem.about["planted_schedule"]]
    for name, payoffs in zip(problem.names, problem.payoffs, strict=True):
        used = set(np.diff([t for t, played in enumerate(schedule) if played == name]))
        for rest in np.flatnonzero(payoffs[:-1]) + 1:
            yield {
                "planted": rest in used,
                "rest": rest,
                "shift": abs(rest - problem.size),
                "payoff": payoffs[rest - 1],
            }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "decoys", "items_of", "seeds"),
    [
        ("hidden-cover", 20, 20, sets_of, 50),
        ("hidden-paths", 20, 2, links_of, 10),
        ("hidden-pinwheels", 20, 1, tasks_of, 10),
        ("hidden-recharging", 40, 1, rests_of, 50),
    ],
)
def test_no_simple_statistic_ranks_planted_items_above_or_below_decoys(name, size, decoys, items_of, seeds):
    instances = (reductions.planted(name, size, seed, decoys=decoys) for seed in range(seeds))
    items = [item for instance in instances for item in items_of(instance)]
    # There are at least 1,000 planted items, so the standard error is at most about 0.01.
    for statistic in items[0].keys() - {"planted"}:
        assert chance_of_ranking_higher(items, statistic) == pytest.approx(0.5, abs=0.03), statistic


def test_the_ranking_does_expose_a_family_that_gives_its_answer_away():
    assert chance_of_ranking_higher(list(sets_of(reductions.planted("cover", 8))), "size") > 0.7


@pytest.mark.parametrize("name", ["hidden-pinwheels", "hidden-recharging"])
def test_an_arms_position_does_not_tell_when_it_is_first_played(name):
    positions, first_rounds = [], []
    for seed in range(20):
        instance = planted(name, 5 if name == "hidden-pinwheels" else 50, 0, seed)
        first_round = {arm: t for t, arms in reversed(list(enumerate(instance.schedule))) for arm in arms}
        positions += range(instance.problem.size)
        first_rounds += [first_round[arm] for arm in instance.problem.names]
    # There are about 1,000 arms, so the standard error is about 0.03.
    assert abs(np.corrcoef(positions, first_rounds)[0, 1]) < 0.1


# --- The interface ---


@pytest.mark.parametrize("name", HIDDEN)
def test_a_seed_gives_one_instance_which_leads_back_to_its_source(name):
    reduction = reductions.planted(name, 4, seed=2**100, decoys=1)
    problem = reduction.problem
    assert problem == reductions.planted(name, 4, seed=2**100, decoys=1).problem
    assert problem != reductions.planted(name, 4, seed=1, decoys=1).problem
    rebuilt = reductions.from_problem(from_dict(json.loads(json.dumps(to_dict(problem)))))
    solution = rebuilt.from_schedule(problem.about["planted_schedule"])
    assert rebuilt.score(solution) == problem.about["optimum"] == rebuilt.threshold


@pytest.mark.slow
@pytest.mark.parametrize("name", HIDDEN)
def test_the_command_solves_a_small_instance(cli, name):
    printed = cli("generate", "planted", name, "-n", 3, "--decoys", 1, "--solve", "--json").json
    assert printed["answer"] == "yes"


def test_a_target_above_the_optimum_is_answered_with_no():
    problem = planning.Blocking([1, 1], [2, 3])
    assert [RewardTarget(problem, 6, target).solve().verdict for target in (5, 6)] == ["yes", "no"]
    with pytest.raises(planning.InputError, match="has 1 rounds; give one of 6"):
        RewardTarget(problem, 6, 5).score([["a0"]])


@pytest.mark.parametrize(
    ("name", "size", "decoys", "message"),
    [
        ("cover", 3, 1, "cover has no density of decoys; leave it out"),
        ("hidden-cover", 5, -1, "decoys is -1; use a number of at least 0"),
        ("hidden-cover", 5, math.nan, "decoys is nan"),
        ("hidden-cover", 5, "2", "decoys is '2'"),
        ("hidden-cover", 5, True, "decoys is True"),
        ("hidden-cover", 5, math.inf, "over the limit of 100"),
        ("hidden-cover", 1, 1, "at least 2"),
        ("hidden-paths", 4, 3.5, "over the limit of 3 .* or a larger size"),
        ("hidden-paths", 10**9, 1, "over the limit of 200"),
        ("hidden-pinwheels", 5, 10**400, "over the limit of 10"),
        ("hidden-recharging", 501, 0, "over the limit of 500"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_size_or_density_is_refused(name, size, decoys, message):
    with pytest.raises(planning.InputError, match=message):
        reductions.planted(name, size, decoys=decoys)


@pytest.mark.slow
@pytest.mark.parametrize("level", LEVELS)
def test_a_level_has_every_family_whose_answer_is_yes_at_several_sizes(level):
    sizes = defaultdict(set)
    for entry in LEVELS[level]:
        sizes[entry.family].add(entry.size)
        assert plant(entry, seed=0).problem.size <= 2000
    assert set(sizes) == {
        name for name in PLANTED if reductions.planted(name).problem.about["answer"] == "yes"
    }
    assert min(map(len, sizes.values())) >= 2


@pytest.mark.parametrize("name", HIDDEN)
def test_the_defaults_are_the_hard_suites_first_instance(name):
    entry = next(entry for entry in LEVELS["hard"] if entry.family == name)
    generate, default_size = PLANTED[name]
    assert (default_size, generate.__defaults__[-1]) == (entry.size, entry.options["decoys"])


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("pinwheel-split", "5bc1f7d6aba3"),
        ("pinwheel-unsplit", "1b4e5800d92c"),
        ("pinwheel-no", "c5ae5ec998ce"),
        ("cover", "a036fcc25592"),
        ("routable-grid", "7d843ac57dcf"),
        ("crossing-grid", "2526b0f2177a"),
    ],
)
def test_a_released_family_keeps_its_instances(name, digest):
    abouts = [reductions.planted(name, 14, seed).problem.about for seed in range(3)]
    assert hashlib.sha256(json.dumps(abouts, sort_keys=True).encode()).hexdigest()[:12] == digest
