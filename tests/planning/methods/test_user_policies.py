"""A user's policy: a function of the state, or an object with `step` and `reset`."""

import itertools
import json
import math
import pickle
import random
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest

import planning
import reductions
from planning.files.instances import from_dict
from planning.schedulers.markov import chain_value
from tests import brute, cases

FIXED = planning.Blocking([0.5, 1, 0.9], [2, 4, 4])
RANDOM = planning.Blocking([0.5, 1, 0.9], [2, {1: 0.5, 4: 0.5}, {2: 0.3, 3: 0.3, 5: 0.4}])
HERE = "tests.planning.methods.test_user_policies"


def best_free(problem, state):
    return sorted(state.free, key=lambda arm: -problem.rewards[arm])[: problem.k]


best_free.policy = best_free.ordinal = True


def oldest(problem, state):
    return sorted(state.free, key=lambda arm: -state.ages[arm])[:1]


def by_round(problem, state):
    free = state.free
    return [problem.names[free[(state.round or 0) % len(free)]]] if free else []


def late_reader(problem, state):
    """It reads the ages only once arm 0 is blocked, and the round only once arm 1 is too."""
    if 0 in state.free:
        return [0]
    return oldest(problem, state) if 1 in state.free else by_round(problem, state)


def any_free(problem, state, rng):
    return [rng.choice(state.free)] if state.free else []


any_free.ordinal = True


def globally_random(problem, state):
    return [random.choice(state.free)] if state.free else []


class InTurn:
    """Plays each arm in its turn, if it is free then."""

    def __init__(self, problem):
        self.names = problem.names

    def reset(self):
        self.turns = itertools.cycle(self.names)

    def step(self, available):
        return {next(self.turns)} & set(available)


class PlainState:
    def __init__(self, free, ages, round):
        self.free, self.ages, self.round = free, ages, round


def brute_value(problem, rule, horizon):
    """The value from the definitions. A state holds each arm's age and the delay drawn at its last play."""
    size = problem.size
    recharging = isinstance(problem, planning.Recharging)
    cap = problem.payoffs.shape[1] if recharging else int(problem.delays.max()) + size
    if rule is best_free:  # It ignores the ages, and a lower cap keeps the matrix small.
        cap -= size

    def moves(state, t):
        ages = [age for age, _ in state]
        free = [arm for arm, (age, delay) in enumerate(state) if age >= delay]
        if rule is any_free:
            plays = [[arm] for arm in free] or [[]]
        else:
            chosen = rule(problem, PlainState(free, ages, t))
            plays = [[problem.names.index(arm) if isinstance(arm, str) else arm for arm in chosen]]
        for play in plays:
            futures = [[((min(age + 1, cap), 1 if age >= delay else delay), 1)] for age, delay in state]
            for arm in play:
                law = ((1,), (1,)) if recharging else problem.law(arm)
                futures[arm] = [((1, delay), p) for delay, p in zip(*law, strict=True)]
            if recharging:
                reward = sum(problem.payoffs[arm, ages[arm] - 1] for arm in play)
            else:
                reward = problem.function.value(play) if problem.function else problem.rewards[play].sum()
            for mix in itertools.product(*futures):
                yield tuple(after for after, _ in mix), math.prod(p for _, p in mix) / len(plays), reward

    start = ((1 if problem.start == "just_played" else cap, 1),) * size
    if horizon:
        distribution, total = {start: 1.0}, 0.0
        for t in range(1, horizon + 1):
            following = defaultdict(float)
            for state, chance in distribution.items():
                for after, p, reward in moves(state, t):
                    following[after] += chance * p
                    total += chance * p * reward
            distribution = following
        return total
    states, numbers, entries = [start], {start: 0}, []
    for state in states:
        for after, p, reward in moves(state, None):
            if numbers.setdefault(after, len(states)) == len(states):
                states.append(after)
            entries.append((numbers[state], numbers[after], p, reward))
    # A chain that stays put half of the time has the same long run, and its powers converge.
    lazy, rewards = np.eye(len(states)) / 2, np.zeros(len(states))
    for source, target, p, reward in entries:
        lazy[source, target] += p / 2
        rewards[source] += p * reward
    for _ in range(20):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy[0] @ rewards


def random_delays(seed, arms=4, longest=4):
    rng = np.random.default_rng(seed)
    laws = []
    for _ in range(arms):
        delays = rng.choice(np.arange(1, longest + 1), rng.integers(2, 4), replace=False).tolist()
        laws.append(dict(zip(delays, rng.dirichlet(np.ones(len(delays))).tolist(), strict=True)))
    return planning.Blocking(rng.random(arms), laws, k=1 + seed % 2)


@pytest.mark.sampled(every=17)
@pytest.mark.parametrize("horizon", [None, 1, 7])
@pytest.mark.parametrize("seed", range(12))
def test_a_users_greedy_and_the_built_in_one_have_the_exact_value_of_a_brute_force(seed, horizon):
    problem = random_delays(seed, arms=4 - seed % 2)
    expected = brute_value(problem, best_free, horizon)
    for method in (best_free, "greedy"):
        result = planning.plan(problem, horizon, method)
        assert result.standard_error is None
        assert result.value == pytest.approx(expected, rel=1e-10)


@pytest.mark.sampled(every=29)
@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("rule", [oldest, by_round, late_reader, any_free])
@pytest.mark.parametrize("kind", ["blocking", "random", "rested", "just_played", "coverage"])
@pytest.mark.parametrize("seed", range(4))
def test_a_policy_has_the_value_of_a_brute_force(seed, kind, rule, horizon):
    problem = from_dict(cases.instance(seed, kind, arms=3))
    if not problem.constraint.feasible([0]):
        problem = problem.replace(k=1)
    result = planning.plan(problem, horizon, rule)
    assert result.standard_error is None
    assert result.value == pytest.approx(brute_value(problem, rule, horizon), rel=1e-9, abs=1e-12)
    if not problem.random and rule is not any_free:
        assert result.schedule is not None


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, 9, 100_000])
@pytest.mark.parametrize("seed", range(6))
def test_sweeps_agree_with_a_dense_matrix(seed, horizon, monkeypatch):
    problem = random_delays(seed)
    monkeypatch.setattr(chain_value, "_FEW_STATES", 1000)
    dense = planning.plan(problem, horizon, best_free).value
    monkeypatch.setattr(chain_value, "_FEW_STATES", 0)
    monkeypatch.setattr(chain_value, "_MAX_DENSE_STATES", 0)
    swept = planning.plan(problem, horizon, best_free)
    assert (swept.value, swept.standard_error) == (pytest.approx(dense, rel=1e-10), None)


@pytest.mark.parametrize("few_states", [0, 250])
def test_a_chain_with_two_periodic_classes_is_valued_from_its_start(few_states, monkeypatch):
    def loyal(problem, state, rng):
        if min(state.ages) > 3:  # Nothing has been played yet.
            return [rng.choice(2, p=[0.25, 0.75])]
        favourite = int(np.argmin(state.ages))
        return [favourite] if favourite in state.free else []

    monkeypatch.setattr(chain_value, "_FEW_STATES", few_states)
    monkeypatch.setattr("planning.methods.user_policies._CHAIN_NS", 1e7)
    result = planning.plan(planning.Blocking([4, 9], [2, 3]), method=loyal)
    assert (result.value, result.standard_error) == (pytest.approx(0.25 * 2 + 0.75 * 3), None)


def test_a_rare_long_delay_counts_in_full():
    problem = planning.Blocking([1], [{1: 1 - 1e-9, 200: 1e-9}])
    assert 1 - planning.plan(problem, method="greedy").value == pytest.approx(199e-9, rel=1e-5)


def test_the_state_follows_the_history_and_the_cap():
    seen = {}

    def watching(problem, state):
        seen[state.round] = state.free, state.ages
        return state.free[:1]

    problem = planning.Blocking([1, 2], [3, 2], history={"a0": [0]})
    assert planning.plan(problem, 3, watching).schedule == [["a1"], [], ["a0"]]
    assert seen == {1: ([1], [1, 5]), 2: ([], [2, 1]), 3: ([0, 1], [3, 2])}
    watching.max_age = 50
    planning.plan(problem, 1, watching)
    assert seen[1] == ([1], [1, 50])


def test_the_oldest_arm_is_told_apart_though_all_are_free():
    assert len(planning.plan(planning.Blocking([1] * 5, 1), method=oldest).schedule) == 5


def test_factors_count_in_a_chain():
    problem = planning.Blocking([1, 10], [1, 1], factors={"a0": [1, 0, 5]})
    assert planning.plan(problem, 4, any_free).value == pytest.approx((1 + 0 + 5 + 1 + 40) / 2)


def test_an_arm_that_can_never_be_played_is_still_shown():
    problem = planning.Blocking([5, 1], [1, {1: 0.5, 2: 0.5}], planning.Knapsack([9, 1], 2))
    result = planning.plan(problem, 3, lambda problem, state: state.free[1:])
    assert result.policy.step(["a0", "a1"]) == ["a1"]


@pytest.mark.parametrize("horizon", [None, 8])
def test_quotas_are_kept_or_refused(horizon):
    problem = planning.Blocking([2, 1], [1, 1], quotas=[planning.Quota(["a1"], at_least=1, window=4)])
    with pytest.raises(planning.InfeasibleError, match="a1"):
        planning.plan(problem, horizon, best_free)
    with pytest.raises(planning.InputError, match="quotas"):
        planning.plan(problem, horizon, any_free)
    dutiful = planning.plan(problem, horizon, lambda problem, state: [int(state.ages[1] >= 4)])
    assert dutiful.value == 1.75 * (horizon or 1)


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ([0], r"State\(free=\[1, 2\], ages=\[1, \d, \d\], round=2\), the policy plays 'a0' .*blocked"),
        ([1, "a1"], "twice"),
        ([0, 1], "at most 1"),
        ([3], "not an arm"),
        ([True], "not an arm"),
        (None, "returns None"),
    ],
)
@pytest.mark.parametrize("problem", [FIXED, RANDOM])
def test_an_infeasible_play_shows_the_state(problem, choice, words):
    with pytest.raises(planning.InfeasibleError, match=words):
        planning.plan(problem, 5, lambda problem, state: choice)


def test_a_policy_with_other_parameters_is_refused():
    with pytest.raises(planning.InputError, match=r"let it take \(problem, state\)"):
        planning.plan(FIXED, method=lambda problem, state, seed: [])


def with_memory(kind):
    calls, counter, streak = [0], itertools.count(), [None, 0]

    def tiring(problem, state):
        calls[0] += 1
        return state.free[:1] if calls[0] < 500 else []

    def counting(problem, state):
        return state.free[:1] if next(counter) % 300 < 299 else []

    def restless(problem, state):
        play = state.free[:1]
        streak[:] = play, streak[1] + 1 if play == streak[0] else 0
        return play if streak[1] < 20 else []

    def unseeded(problem, state):
        return state.free[:1] if np.random.default_rng().random() < 0.99 else []

    return {rule.__name__: rule for rule in (tiring, counting, restless, unseeded)}[kind]


@pytest.mark.parametrize("kind", ["tiring", "counting", "restless", "unseeded"])
def test_a_hidden_memory_is_refused(kind):
    with pytest.raises(planning.InputError, match="not a function of the state"):
        planning.plan(planning.Blocking([1, 1], [1, 2]), method=with_memory(kind))


def test_a_log_or_a_cache_is_no_memory():
    log, cache = [], {}

    def logging(problem, state):
        log.append(state.free)
        return best_free(problem, state)

    def caching(problem, state):
        return cache.setdefault(tuple(state.free), best_free(problem, state))

    logged, cached = (planning.plan(RANDOM, method=rule) for rule in (logging, caching))
    assert logged.value == cached.value == planning.plan(RANDOM, method=best_free).value
    assert (len(logged.notes), cached.notes) == (1, ())


def holding_a_generator():
    rng = np.random.default_rng(0)
    return lambda problem, state: [min(state.free, key=lambda _: rng.random())] if state.free else []


def continuous(problem, state, rng):
    return [state.free[int(rng.random() * len(state.free))]] if state.free else []


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("problem", [FIXED, RANDOM])
@pytest.mark.parametrize("kind", ["global", "held", "continuous", "object"])
def test_what_cannot_be_listed_is_simulated(kind, problem, horizon):
    exact = planning.plan(problem, horizon, any_free)
    policies = {"global": globally_random, "held": holding_a_generator(), "continuous": continuous}
    method = policies.get(kind) or pickle.loads(pickle.dumps(exact.policy))
    result = planning.plan(problem, horizon, method)
    assert abs(result.value - exact.value) < 4 * result.standard_error < 0.03 * exact.value
    assert result.status == "feasible"
    assert planning.plan(problem, horizon, method).value == result.value
    assert planning.check(problem, json.loads(json.dumps(result.to_dict()))).ok


@pytest.mark.slow
def test_a_rare_draw_from_a_global_generator_is_not_given_an_exact_value():
    def mostly_best(problem, state):
        return best_free(problem, state) if np.random.random() > 1e-9 else []

    assert planning.plan(FIXED, method=mostly_best).standard_error > 0


@pytest.mark.slow
def test_too_many_states_or_too_long_a_cycle_are_simulated():
    crowd = random_delays(1, arms=30, longest=30)
    mine, built_in = (planning.plan(crowd, method=method) for method in (best_free, "greedy"))
    assert abs(mine.value - built_in.value) < 4 * math.hypot(mine.standard_error, built_in.standard_error)
    primes = [7, 11, 13, 17, 19, 23]
    result = planning.plan(planning.Blocking([1] * 6, primes, k=6), method=best_free)
    assert abs(result.value - sum(1 / delay for delay in primes)) < 2 * result.standard_error < 0.01


@pytest.mark.slow
def test_objects_and_their_classes_work_everywhere():
    problem = planning.Blocking([1, 2, 3], 3)
    assert planning.plan(problem, 6, InTurn).value == pytest.approx(12)
    optimal = planning.plan(RANDOM, 6)
    results = planning.compare(RANDOM, 6, methods=[optimal.policy, planning.plan(RANDOM, 6, "greedy").policy])
    assert abs(results["policy"].value - optimal.value) < 4 * results["policy"].standard_error
    assert "policy (2)" in results
    study = planning.ratios("blocking", InTurn, instances=2, horizon=6, jobs=1)
    assert {row["basis"] for row in study.rows} == {"simulation"}
    assert reductions.hunt(InTurn, arms=3, horizon=4, trials=20).about["proof"] == "sampled"
    assert planning.simulate(problem, InTurn(problem), 30, runs=2, jobs=1).reward == pytest.approx(60)
    with pytest.raises(planning.InputError, match="only be simulated"):
        reductions.prove(InTurn, arms=2, max_delay=2, rewards=[1])


@pytest.mark.slow
def test_ratios_judges_a_policys_claim_on_its_exact_mean():
    methods = [planning.custom_method(any_free, name=str(ratio), ratio=ratio) for ratio in (0.1, 0.999)]
    study = planning.ratios(lambda rng: RANDOM, methods, instances=1, jobs=1)
    assert [(row["basis"], row["verdict"]) for row in study.rows] == [
        ("exact mean", "holds"),
        ("exact mean", "violated"),
    ]
    assert study.rows[0]["value"] == pytest.approx(brute_value(RANDOM, any_free, None))


@pytest.mark.slow
def test_hunt_finds_a_policys_worst_case_and_blames_a_memory():
    assert reductions.hunt(best_free, arms=3, max_delay=4, trials=100).about["ratio"] < 0.76
    worst = reductions.hunt(best_free, family=lambda rng: random_delays(int(rng.integers(20)), 3), trials=10)
    assert worst.about["basis"] == "exact mean"
    assert worst.about["value"] == pytest.approx(brute_value(worst, best_free, None))
    with pytest.raises(planning.InputError, match="not a function of the state"):
        reductions.hunt(with_memory("counting"), arms=3, trials=10)


@pytest.mark.slow
def test_prove_takes_a_policy_in_fractions():
    assert reductions.prove(best_free, arms=3, max_delay=3).ratio == Fraction(8, 9)
    # Of two arms that are always free, a fair coin earns half of the better one, and of the other.
    assert reductions.prove(any_free, arms=2, max_delay=1).ratio == Fraction(1, 2)
    proved = reductions.prove(any_free, kind="recharging", arms=2, max_delay=2, rewards=[0, 1, 3])
    worst = 1
    curves = list(itertools.combinations_with_replacement([0, 1, 3], 2))
    for payoffs in itertools.chain(itertools.product(curves), itertools.product(curves, repeat=2)):
        data = {"arms": [{"name": str(j), "payoffs": list(curve)} for j, curve in enumerate(payoffs)]}
        if optimum := brute.optimum(data, None):
            worst = min(worst, brute_value(planning.Recharging(payoffs), any_free, None) / optimum)
    assert proved.ratio == pytest.approx(worst)
    for rule in (globally_random, continuous):
        with pytest.raises(planning.InputError, match="cannot be found exactly"):
            reductions.prove(rule, arms=2, max_delay=2, rewards=[1, 2])


def test_check_passes_an_estimate_of_a_value_that_is_now_exact():
    claims = planning.plan(RANDOM, 5, "greedy").to_dict() | {"gap": None}
    assert planning.check(RANDOM, claims).unconfirmed == ()
    assert planning.check(RANDOM, claims | {"value": claims["value"] - 0.002, "standard_error": 0.001}).ok
    assert not planning.check(RANDOM, claims | {"value": claims["value"] - 0.002}).ok
    assert not planning.check(RANDOM, claims | {"value": claims["value"] - 0.01, "standard_error": 0.001}).ok


def test_check_never_confirms_the_value_of_a_policy_that_is_not_saved():
    claims = planning.plan(FIXED, method=any_free).to_dict()
    assert planning.check(FIXED, claims).unconfirmed == ("the value",)
    assert not planning.check(FIXED, claims | {"method": "greedy"}).ok
    assert not planning.check(FIXED, claims | {"policy": None}).ok


@pytest.mark.slow
@pytest.mark.parametrize("problem", [FIXED, RANDOM, planning.Recharging([[0.1, 0.2, 0.9], [0.3, 0.5]])])
def test_simulate_measures_a_policy_against_the_optimal_one(problem):
    found = planning.simulate(problem, [oldest, "uniform"], 12, runs=1500, jobs=1, against="optimal")
    for simulation in found.values():
        optimal = (simulation.curves["reward"] + simulation.curves["regret"])[:, -1]
        margin = 4 * optimal.std() / math.sqrt(len(optimal)) + 1e-9
        assert abs(optimal.mean() - brute.optimum(planning.files.instances.to_dict(problem), 12)) < margin
    reward, error = found["oldest"].final("reward")
    assert abs(reward - brute_value(problem, oldest, 12)) < 4 * error + 1e-9
    assert "regret against the optimal policy" in found["oldest"].summary()


def test_simulate_refuses_an_optimum_that_is_out_of_reach():
    with pytest.raises(planning.InputError, match="out of reach"):
        planning.simulate(random_delays(0, arms=30), "uniform", 100, against="optimal")
    with pytest.raises(planning.InputError, match="correlation"):
        planning.simulate(RANDOM, "uniform", 100, against="optimal", correlation=0.5)


@pytest.mark.slow
def test_the_commands_take_a_policy(cli):
    planning.write(FIXED, "fixed.json")
    planning.write(RANDOM, "random.json")
    rule, coin = f"{HERE}:best_free", f"{HERE}:any_free"
    assert "no single schedule" in cli("plan", "fixed.json", "-m", coin, "-T", 5, "-o", "coin.json").out
    assert cli("check", "fixed.json", "coin.json", "--json").json["unconfirmed"] == ["the value"]
    assert "no single schedule" in cli("plan", "fixed.json", "-m", coin, "-o", "coin.csv", status=2).err
    assert "best_free" in cli("compare", "random.json", "-m", rule, "-T", 5).out
    cli("ratios", "--family", "blocking", "--instances", 2, "-m", f"{rule},{HERE}:InTurn", "-o", "rows.csv")
    cli("hunt", "-m", rule, "--arms", 3, "--trials", 10)
    assert cli("prove", "-m", rule, "--arms", 2, "--max-delay", 2, "--json").json["ratio"] == "1"
    shown = cli("simulate", "random.json", "--policy", rule, "-T", 50, "--against", "optimal", "--json")
    assert shown.json["against"] == "optimal"


def test_a_memory_that_cannot_be_watched_gets_a_note():
    calls = itertools.count()

    def explore_then_commit(problem, state):
        return [0] if next(calls) < 100_000 else [1]

    result = planning.plan(planning.Blocking([1, 0], [1, 1]), method=explore_then_commit)
    assert any("cannot be watched" in note for note in result.notes)


@pytest.mark.slow
def test_a_statement_on_a_recharging_policy_names_the_length_of_the_lists(tmp_path):
    def oldest(problem, state):
        return [max(state.free, key=state.ages.__getitem__)]

    assert "ages only up to 1" in planning.plan(planning.Recharging([[1], [2]]), method=oldest).notes[0]
    path = tmp_path / "proof.json"
    proved = reductions.prove(
        method=oldest, kind="recharging", arms=2, max_delay=2, rewards=[1, 2], output=path
    )
    assert "given as lists of 2" in proved.statement
    path.write_text(path.read_text().replace(", given as lists of 2", ""))  # Released proofs lack the words.
    assert planning.check_proof(path).statement == proved.statement


def test_a_policy_that_is_taken_for_a_scheduler_is_told_how_to_say_so():
    with pytest.raises(planning.InputError, match="policy = True"):
        planning.plan(planning.Blocking([1], [2]), 5, lambda problem, now: now.free[:1])
