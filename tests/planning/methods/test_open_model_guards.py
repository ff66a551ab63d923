"""An open model is solved as it was written or is refused, and it says all that is known of its answer."""

import itertools
import json
import math
import random
from fractions import Fraction

import numpy as np
import pulp
import pytest

import planning
from planning.exact.ilp import user_model
from planning.exact.ilp.scaling import Solution

pytestmark = pytest.mark.pulp

REWARDS, DELAYS, LENGTH = (7, 4, 1), (3, 2, 1), 4
PROBLEM = planning.Blocking(REWARDS, DELAYS)
CELLS = list(itertools.product(range(3), range(1, LENGTH + 1)))
#: Every feasible schedule, as the set of its (arm, round).
SCHEDULES = [
    plays
    for arms in itertools.product((None, 0, 1, 2), repeat=LENGTH)
    for plays in [{(arm, t) for t, arm in enumerate(arms, 1) if arm is not None}]
    if not any((arm, t + gap) in plays for arm, t in plays for gap in range(1, DELAYS[arm]))
]
SOLVERS = [
    name for name in pulp.listSolvers(onlyAvailable=True) if name in ("HiGHS", "PULP_CBC_CMD", "COIN_CMD")
]


def reward(plays):
    return sum(REWARDS[arm] for arm, _ in plays)


def plays_of(result):
    return {(arm, t) for t, arms in enumerate(result.rounds, 1) for arm in arms}


def right_or_refused(seed, solver):
    """Add rows of wild numbers that share a variable y, and compare with a search in exact arithmetic."""
    rng = random.Random(seed)
    model = planning.OpenModel(PROBLEM, LENGTH)

    def wild():
        return rng.choice([1, 2, 3]) * 2.0 ** rng.choice([0, 0, 0, 0, -40, -30, -20, -10, 10, 20, 23, 30])

    is_integer = rng.random() < 0.4
    top = rng.choice([1, 5]) if is_integer else rng.choice([wild(), wild(), 1e20])
    y = model.pulp.add_variable("y", 0, top, "Integer" if is_integer else "Continuous")
    rows = []
    for _ in range(rng.randint(1, 2)):
        scale = rng.choice([1, wild()])
        terms = {cell: scale * rng.choice([1, 1, -1, wild()]) for cell in rng.sample(CELLS, 4)}
        slope, limit = rng.choice([0, -1, -1, 1]) * wild(), rng.choice([0, 0, scale, wild(), -scale, 1e20])
        model += pulp.lpSum(entry * model.x[cell] for cell, entry in terms.items()) + slope * y <= limit
        rows.append((terms, Fraction(slope), Fraction(limit)))
    cost = rng.choice([0, 0, 1, wild()])
    model.pulp.setObjective(model.pulp.objective - cost * y)

    def objective(plays, slack):
        least, most = Fraction(0), Fraction(top)
        for terms, slope, limit in rows:
            used = [Fraction(entry) for cell, entry in terms.items() if cell in plays]
            room = limit - sum(used) + slack * (sum(map(abs, used)) + abs(slope) * 10**7 * (not is_integer))
            if slope == 0 and room < 0:
                return -math.inf
            least = max(least, room / slope) if slope < 0 else least
            most = min(most, room / slope) if slope > 0 else most
        least = math.ceil(least) if is_integer else least
        return float(reward(plays) - Fraction(cost) * least) if least <= most else -math.inf

    best = max(objective(plays, 0) for plays in SCHEDULES)
    try:
        result = model.solve(solver=solver)
    except planning.InputError:
        return False
    if result.rounds is None:
        assert result.status == "infeasible" and best == -math.inf, seed
        return True
    value, bound = (result.objective, result.objective_bound) if cost else (result.value, result.bound)
    assert bound >= best - 1e-6 * max(1, abs(best)), seed
    assert value <= objective(plays_of(result), Fraction(1, 10**14)) + 1e-6 * max(1, abs(value)), seed
    return True


@pytest.mark.parametrize("count", [25, pytest.param(1000, marks=pytest.mark.slow)])
def test_rows_of_wild_numbers_are_held_or_refused(count):
    assert sum(right_or_refused(seed, "HiGHS") for seed in range(count)) > count / 3


@pytest.mark.parametrize("big", [1e5, 1e9, 1e14])
def test_a_big_m_on_a_binary_variable_is_held(big):
    model = planning.OpenModel(PROBLEM, LENGTH)
    first = model.pulp.add_variable("first", 0, 1, "Integer")
    model += pulp.lpSum(model.x[0, t] for t in model.rounds) <= big * first
    model += pulp.lpSum(model.x[1, t] for t in model.rounds) <= big * (1 - first)
    best = max(reward(plays) for plays in SCHEDULES if not {0, 1} <= {arm for arm, _ in plays})
    result = model.solve()
    assert (result.status, result.value) == ("optimal", best)


def test_a_huge_penalty_does_not_hide_the_rewards():
    model = planning.OpenModel(PROBLEM, LENGTH)
    short = model.pulp.add_variable("short", 0, 1e30)
    model += pulp.lpSum(model.x[2, t] for t in model.rounds) + short >= 3
    model.pulp.setObjective(model.pulp.objective - 1e7 * short)
    result = model.solve()
    assert (result.objective_status, result.objective) == ("optimal", 10)


def tiny_coefficient(model, y):
    model += model.x[0, 1] <= 2e-10 * y, "fuel"


def huge_minimum(model, y):
    model += y >= 3e20


def huge_maximum(model, y):
    model += y <= 3e20
    model.pulp.setObjective(model.pulp.objective + y)


def tiny_limit(model, y):
    model += y >= 1e-10


def fine_row(model, y):
    model += model.x[0, 1] + model.x[0, 4] <= 2 - 1e-11


def borrowed(model, y):
    model.other = planning.OpenModel(PROBLEM, 2)  # PuLP 4 needs a variable's model to stay alive.
    model.pulp.setObjective(2 * model.other.x[1, 1])


def sos(model, y):
    weights = {model.x[0, 1]: 1, model.x[0, 4]: 2}
    if hasattr(model.pulp, "add_sos_group"):
        model.pulp.add_sos_group(pulp._rustcore.SosKind.Sos1, "s", weights)
    else:
        model.pulp.sos2["s"] = weights


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (tiny_coefficient, "'fuel'.* coefficient 2e-10 for y"),
        (huge_minimum, "3e.20"),
        (huge_maximum, "bounds and limits below"),
        (tiny_limit, "1e-10"),
        (fine_row, "breaks the constraint"),
        (sos, "SOS set"),
        (borrowed, "x_2_1 belongs to another model"),
    ],
)
def test_what_a_solver_would_drop_is_named(change, words, solver):
    model = planning.OpenModel(PROBLEM, LENGTH)
    change(model, model.pulp.add_variable("y", 0, None))
    with pytest.raises(planning.InputError, match=words):
        model.solve(solver=solver)


def test_a_solver_object_is_refused_with_its_name():
    for solve in (
        planning.OpenModel(PROBLEM, 3).solve,
        lambda **options: planning.plan(PROBLEM, 3, "ilp", **options),
    ):
        with pytest.raises(planning.InputError, match="solver='HiGHS'"):
            solve(solver=pulp.HiGHS(mip=False))


def with_bonus(sign):
    model = planning.OpenModel(PROBLEM, LENGTH)
    model.pulp.setObjective(sign * (model.pulp.objective + 30 * model.x[2, 1] + 5))
    model.pulp.sense = pulp.LpMaximize if sign > 0 else pulp.LpMinimize
    return model, sign * max(reward(plays) + 30 * ((2, 1) in plays) + 5 for plays in SCHEDULES)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_changed_objective_has_its_own_status_and_bound(sign):
    model, best = with_bonus(sign)
    result = model.solve()
    saved, facts = json.loads(json.dumps(result.to_dict(), allow_nan=False)), result.summary()
    assert (saved["objective_status"], saved["objective"], saved["objective_bound"]) == (
        "optimal",
        best,
        best,
    )
    assert facts["status"] == "optimal for the objective" and facts["objective bound"].startswith(str(best))
    assert saved["status"] == "feasible" and planning.check(PROBLEM, saved).ok

    stopped = model.solve(time_limit=1e-9, start=[[0], [], [], []])
    assert (stopped.objective_status, stopped.objective) == ("time_limit", sign * 12)
    assert sign * best <= sign * stopped.objective_bound < math.inf
    empty = model.solve(time_limit=1e-9)
    assert empty.objective_status == "unknown" and "objective bound" in empty.summary()


@pytest.mark.parametrize("horizon", [6, None])
@pytest.mark.parametrize("name", ["playlist", "promotions", "adverts"])
@pytest.mark.sampled(every=3)
def test_the_answer_is_never_worse_than_the_start(name, horizon):
    problem, period = planning.example(name), None if horizon else 6
    model = planning.OpenModel(problem, horizon, period=period)
    start = model.solve()
    for given in (start, start.schedule):
        assert model.solve(time_limit=1e-9, start=given).value == pytest.approx(start.value)


@pytest.mark.parametrize("answer", [Solution(None, -math.inf, True), Solution([0.0] * 12, 0.0, True)])
def test_a_start_refutes_a_wrong_solver(monkeypatch, answer):
    monkeypatch.setattr(
        user_model.UserModel, "solve", lambda *_: answer._replace(values=as_array(answer.values))
    )
    result = planning.OpenModel(PROBLEM, LENGTH).solve(start=[[1], [], [], []])
    assert (result.value, result.status) == (4, "feasible")


def as_array(values):
    return values and np.array(values)


def test_a_start_that_cannot_be_used_is_named():
    model = planning.OpenModel(PROBLEM, LENGTH)
    switch = model.pulp.add_variable("switch", 0, 1, "Integer")
    model.add((model.x[0, 1] == 0, "late"), model.x[1, 1] <= switch, model.x[2, 2] <= 1 - switch)
    best = model.solve().value
    for start, words in (
        ([[0], [], [], []], "constraint 'late'"),
        ([[], [0], [0], []], "round 3"),
        ([[1], [2], [], []], "no values of your own variables"),
    ):
        result = model.solve(start=start)
        assert result.value == best and any("start is not used" in n and words in n for n in result.notes)
    assert model.solve(start=[[1], [0], [], []], time_limit=1e-9).value == 11 and switch.varValue == 1
    for start, words in (([[0]], "start has 1 round, but the model has 4"), (5, "give a Result")):
        with pytest.raises(planning.InputError, match=words):
            model.solve(start=start)
