"""Very large blocking problems, whose dominated arms are left out, and the quick ways to read them."""

import numpy as np
import pytest

import planning
from planning import Blocking, InputError
from planning.files.instances import to_dict
from planning.files.tables.cells import NumberReader
from planning.methods import dominance
from planning.model.canonical_order import arm_keys, canonical
from planning.model.problems import instance_of
from tests import brute


def kept_arms(problem):
    return dominance.without_dominated_arms(instance_of(problem)).order


def test_dominated_arms_change_neither_the_optimum_nor_the_lp(monkeypatch):
    monkeypatch.setattr(dominance, "_FEWEST_KEPT", 1)
    rng = np.random.default_rng(0)
    shrunk = 0
    for _ in range(30):
        rewards, delays, k = rng.integers(-1, 20, 7), rng.integers(1, 3, 7), int(rng.integers(1, 3))
        whole = Blocking(rewards, delays, k=k)
        kept = kept_arms(whole)
        part = Blocking(rewards[kept], delays[kept], k=k)
        shrunk += part.size < whole.size
        assert brute.optimum(to_dict(part), 4) == brute.optimum(to_dict(whole), 4)
        for horizon in (3, None):
            bounds = [planning.upper_bound(each, horizon, method="lp") for each in (part, whole)]
            assert bounds[0].certificate == pytest.approx(bounds[1].certificate)
    assert shrunk >= 10


def test_arms_that_pay_the_same_stay_together():
    assert len(kept_arms(Blocking(np.repeat([2, 1], 3000), 1))) == 3000


@pytest.mark.slow
@pytest.mark.parametrize(("k", "longest_delay"), [(3, 30), (150, 8)])
@pytest.mark.parametrize("law", ["uniform", "heavy", "ties"])
def test_a_plan_without_the_dominated_arms_checks_on_the_whole_problem(law, k, longest_delay):
    rng = np.random.default_rng(k)
    size = 250_000
    rewards = {"uniform": rng.random(size), "heavy": rng.pareto(1, size), "ties": rng.integers(-5, 500, size)}
    problem = Blocking(rewards[law], rng.integers(1, longest_delay + 1, size), k=k)
    assert dominance.has_many_arms(instance_of(problem), 1000)
    result = planning.plan(problem, 1000)
    report = planning.check(problem, result)
    assert report.violation is None and report.bound_confirmed
    assert result.value >= result.guarantee.ratio * result.bound - result.guarantee.additive
    for method in ("greedy", "interleave", "priced"):
        assert result.value >= planning.plan(problem, 1000, method).value * (1 - 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1000, 100_000])
def test_an_exact_bound_checks_though_a_dominated_arm_has_the_longest_delay(horizon):
    rewards, delays = np.linspace(1, 0, 250_000), np.ones(250_000, int)
    rewards[:3], delays[:3], delays[-1] = (9, 8, 7), (2, 3, 5), 30
    problem = Blocking(rewards, delays)
    result = planning.plan(problem, horizon)
    report = planning.check(problem, result)
    assert result.upper.method == "exact" and report.violation is None and report.bound_confirmed


def test_only_plain_blocking_problems_lose_arms():
    rewards = np.arange(250_000)
    assert not dominance.has_many_arms(instance_of(Blocking(rewards, 2)), None)
    assert not dominance.has_many_arms(instance_of(Blocking(rewards, 2, history={0: [0]})), 1000)


@pytest.mark.parametrize("distinct_rewards", [10, 10**12])
def test_many_arms_are_sorted_by_all_their_keys(distinct_rewards):
    rng = np.random.default_rng(0)
    instance = instance_of(Blocking(rng.integers(1, distinct_rewards, 2000), rng.integers(1, 9, 2000)))
    assert np.array_equal(canonical(instance).instance.order, np.lexsort(arm_keys(instance)[::-1]))


def test_a_column_is_read_at_once_only_as_its_cells_would_be():
    rng = np.random.default_rng(0)
    reader = NumberReader([], ",")
    cells = ["".join(rng.choice(list("0019.eE+-,_ "), rng.integers(8))) for _ in range(3000)]
    accepted = 0
    for cell in [*cells, "nan", "inf", "1e00001", "1e999", "١"]:
        if (column := reader.read_plain(["1", cell])) is not None:
            assert column[1] == reader.read(cell)
            accepted += 1
    assert accepted > 100


@pytest.mark.parametrize(
    ("row", "message"),
    [("a,2,3", "also in row 2"), (",2,3", "name is missing"), ("b,2,0", "row 3"), ("b,2,1.5", "row 3")],
)
def test_a_plain_table_still_names_the_row_at_fault(tmp_path, row, message):
    path = tmp_path / "arms.csv"
    path.write_text(f"name,reward,delay\na,1,2\n{row}\n")
    with pytest.raises(InputError, match=message):
        planning.read(path)
