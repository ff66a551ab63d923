import subprocess
import sys
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import planning
import reductions
import relaxations
from banditplan_base.errors import InputError
from planning import Blocking, Recharging, Welfare
from planning.files.instances import from_dict, to_dict

NAMES = ["van", "bus", "cab"]
ARMS = Blocking([3, 8, 1], [2, 5, 1], names=NAMES)
TABLE = pd.DataFrame({"reward": [3, 8, 1], "delay": [2, 5, 1]}, index=NAMES)
BACKWARDS = TABLE.iloc[::-1]
NUMBERED = TABLE.rename_axis("name").reset_index().set_axis([2, 0, 1])
MARKS = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])


@pytest.mark.parametrize(
    ("rewards", "delays", "names"),
    [
        (TABLE.reward, BACKWARDS.delay, None),
        (BACKWARDS.reward.to_dict(), BACKWARDS.delay, NAMES),
        (TABLE, BACKWARDS, None),
        (TABLE.rename_axis("name").reset_index(), [2, 5, 1], None),
        ([3, 8, 1], TABLE.delay.to_dict(), None),
        ({2: 1, 0: 3, 1: 8}, {1: 5, 2: 1, 0: 2}, NAMES),
        (TABLE.reward, {2: 1, 0: 2, 1: 5}, None),
        (pd.Series([3, 8, 1], [7, 2, 4]), pd.Series([1, 5, 2], [4, 2, 7]), pd.Series(NAMES[::-1], [4, 2, 7])),
        (pd.Series([3, 8, 1], [2, 0, 1]), np.array([2, 5, 1]), np.array(NAMES)),
        (sparse.csr_array([[3, 8, 1]]), np.array([[2], [5], [1]], np.float32), iter(NAMES)),
        (map(Decimal, "381"), pd.array([2, 5, 1], "Int64"), NAMES),
        (NUMBERED, NUMBERED.sort_index().delay, None),
        (NUMBERED.reward, NUMBERED.sort_index(), None),
        ([3, 8, 1], [2, 5, 1], dict.fromkeys(NAMES, 7)),
        (pd.Series([3, 8, 1], ["x", "x", "y"]), [2, 5, 1], NAMES),
        ([3, 8, 1], NUMBERED.sort_index().delay, NUMBERED.name),
    ],
    ids=range(16),
)
def test_every_container_gives_the_same_arms(rewards, delays, names):
    assert Blocking(rewards, delays, names=names) == ARMS


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Blocking(TABLE.reward, TABLE.delay[:2]), "delays have no entry for 'cab'"),
        (lambda: Blocking({"a": 1}, {"b": 1}), "delays name 'b'"),
        (lambda: Blocking(pd.Series([1, 2], [3, 4]), pd.Series([1, 2], [4, 5])), "delays name '5'"),
        (lambda: Blocking({"a": 1, "b": 2}, 1, names=["a", "c"]), "rewards name 'b'"),
        (lambda: Blocking([1, 2], 1, planning.Knapsack({"x": 1, "y": 1}, 1), names="ab"), "name 'x'"),
        (lambda: Blocking({1, 2}, 1), "of type set"),
        (lambda: Blocking(pd.Series([1, None]), 1), "'a1': the reward is nan"),
        (lambda: Blocking(np.ma.masked_equal([1, 2], 2), 1), "'a1': the reward is None"),
        (lambda: Recharging(pd.DataFrame([[1, 2]], columns=[1, 3])), "each delay from 1 up"),
        (lambda: Recharging(pd.DataFrame({"delay": [1], "payoff": [2]})), "planning.read"),
        (lambda: planning.Coverage(sparse.csr_array([[0, 2]])), "True and False"),
        (lambda: ARMS.replace(constraint=planning.Subsets([["van", "car"]])), "'car'"),
        (lambda: planning.Partition({"van": "road"}), "its arms and its k"),
        (lambda: Blocking(nx.path_graph(3), 1), "no attribute 'reward'"),
        (lambda: Recharging(pd.DataFrame({"id": [101], 1: [2]})), "'id', which is no delay"),
        (lambda: Blocking([1], pd.to_timedelta([1], "D")), "length of a round"),
        (lambda: Blocking({1: 5, 2: 6, 3: 7}, 2, history={1: [0]}), "a name or a position"),
        (lambda: planning.Coverage(np.array([[0.5, 0], [1, 1]])), "True and False"),
    ],
    ids=range(18),
)
def test_what_does_not_pair_up_is_refused_by_name(build, words):
    with pytest.raises(InputError, match=words):
        build()


@pytest.mark.parametrize(
    "payoffs",
    [
        pd.DataFrame([[4, 1], [None, 2]], index=["x", "y"], columns=["2", "1"]),
        pd.DataFrame({"name": ["x", "y"], "week 1": [1, 2], "week 2": [4, None]}),
        {"x": {2: 4, 1: 1}, "y": [2]},
        pd.Series({"x": [1, 4], "y": (2,)}),
    ],
    ids=range(4),
)
def test_payoffs_go_by_name_and_by_delay(payoffs):
    assert Recharging(payoffs) == Recharging([[1, 4], [2]], names="xy")


@pytest.mark.parametrize(
    ("by_name", "by_position"),
    [
        (planning.Knapsack({"cab": 1, "van": 2, "bus": 4}, 4), planning.Knapsack([2, 4, 1], 4)),
        (
            planning.Knapsack(np.array([0.1, 0.2, 0.3], np.float32), 0.3),
            planning.Knapsack([0.1, 0.2, 0.3], 0.3),
        ),
        (planning.Partition({"road": (["cab", 0], 1)}), planning.Partition([([2, 0], 1)])),
        (planning.Subsets([["van", "bus"], ["cab"]]), planning.Subsets([[0, 1], [2]])),
        (planning.Subsets(MARKS), planning.Subsets([[0, 1], [1], [2]])),
        (
            planning.Linear({"bus": {"x": 1}, "cab": {"y": 2}, "van": {}}),
            planning.Linear([[0, 0], [1, 0], [0, 2]]),
        ),
        (
            planning.Matching({"cab": (3, 4), "bus": (2, 3), "van": (1, 2)}),
            planning.Matching([(1, 2), (2, 3), (3, 4)]),
        ),
        (
            planning.Paths({"van": ("s", "t"), "bus": ("s", "t")}, {"cab": ("s", "t")}),
            planning.Paths({0: ("s", "t"), 1: ("s", "t")}, {2: ("s", "t")}),
        ),
    ],
    ids=range(8),
)
def test_constraints_take_names_as_well_as_positions(by_name, by_position):
    expected = to_dict(ARMS.replace(constraint=by_position))
    assert to_dict(ARMS.replace(constraint=by_name)) == expected
    assert to_dict(Blocking(TABLE, TABLE, by_name)) == expected


@pytest.mark.parametrize(
    "covers",
    [
        {"van": ["north", "east"], "bus": "east", "cab": {"west": True, "east": False}},
        MARKS,
        MARKS.astype(bool).tolist(),
        sparse.coo_matrix(MARKS),
        pd.DataFrame(MARKS, NAMES, ["north", "east", "west"]),
    ],
    ids=range(5),
)
def test_sets_are_read_from_dicts_and_incidence_matrices(covers):
    problem = Welfare(planning.Coverage(covers), 1)
    assert problem.solo_values().tolist() == [2, 1, 1] and problem.function([0, 1, 2]) == 3
    assert from_dict(to_dict(problem)).function([0, 1]) == 2
    assert reductions.MaxCover(covers, 2).score([0, 2]) == 3


@pytest.mark.parametrize(
    "function",
    [
        planning.BudgetAdditive(BACKWARDS.reward, 10),
        planning.FacilityLocation(BACKWARDS[["reward"]]),
        planning.Coverage({"cab": [2], "bus": [1], "van": [0]}, weights=np.array([3, 8, 1])),
        planning.WeightedRank(planning.AtMost(2), BACKWARDS.reward.to_dict()),
        planning.WeightedRank(planning.Partition([(["van", "bus"], 1)]), [3, 8, 1]),
        planning.WeightedRank(
            planning.Graphic({"van": (0, 1), "cab": (1, 2), "bus": (0, 1)}), BACKWARDS.reward
        ),
    ],
    ids=range(6),
)
def test_set_functions_follow_the_problems_order(function):
    problem = Welfare(function, BACKWARDS.delay, names=NAMES)
    assert (problem.solo_values().tolist(), problem.delays.tolist()) == ([3, 8, 1], [2, 5, 1])


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_a_graph_gives_its_edges_rewards_and_delays(kind):
    graph = kind([("a", "b", {"reward": 3, "delay": 2}), ("b", "c", {"reward": 8, "delay": 5})])
    graph.add_edge("c", "b", reward=1, delay=4)
    size, turned = graph.number_of_edges(), kind(reversed(list(graph.edges(data=True))))
    problem = Blocking(graph, graph, planning.Matching(graph))
    assert problem.names[0].startswith("a-b") and (problem.rewards[-1], problem.delays[-1]) == (1, 4)
    viewed = Blocking(graph.edges(data="reward"), graph.edges(data="delay"), planning.Matching(graph))
    assert (viewed.rewards.tolist(), viewed.constraint) == (problem.rewards.tolist(), problem.constraint)
    assert Blocking([1] * size, [1] * size, planning.Graphic(graph)).names[0] == "a0"
    if kind is nx.Graph:
        other = Blocking(graph, nx.get_edge_attributes(turned, "delay"), planning.Matching(turned))
        assert other.delays.tolist() == [2, 4] and set(other.constraint.edges[0]) == {"a", "b"}


def test_keys_still_pair_up_after_the_problem_is_built():
    edges = [("a", "b", {"reward": 1, "delay": 2}), ("c", "d", {"reward": 2, "delay": 2})]
    graph, turned = nx.Graph(edges), nx.Graph(edges[::-1])
    problem = Blocking(
        graph, graph, planning.Matching(graph), names=["c-d", "a-b"], history={("b", "a"): [0]}
    )
    assert (problem.rewards.tolist(), problem.history) == ([2, 1], {"a-b": [0]})
    for own in (problem, problem.replace(constraint=planning.Graphic(graph))):
        assert own.constraint.edges == tuple(turned.edges)
    rows = NUMBERED.sort_index()
    table = Blocking(NUMBERED, NUMBERED, history=-rows.delay).replace(
        constraint=planning.Knapsack(rows.delay, 9)
    )
    assert table.constraint.weights == (2, 5, 1) and table.history["bus"] == [-5]
    numbered = Blocking({1: 5, 2: 6, 3: 7}, 2, quotas=[planning.Quota([2, 3], window=2, at_most=1)])
    assert numbered.quotas[0].arms == numbered.replace(quotas=numbered.quotas).quotas[0].arms == (1, 2)


def test_pieces_of_a_column_and_short_lists_keep_their_plain_meaning():
    pieces = [own for _, own in pd.Series([1, 2, 3, 4]).groupby(list("aabb"))]
    assert planning.FacilityLocation(pieces)([0, 1]) == 7
    assert Recharging(pieces).payoffs.tolist() == [[1, 2], [3, 4]]
    assert planning.Coverage([[0, 1], [1, 1]]).covers == ((0, 1), (1,))


@pytest.mark.parametrize(
    "weights", [[5, 7], pd.Series([5, 7]), pd.DataFrame({"weight": [7, 5]}, ["y", "x"])], ids=range(3)
)
def test_weights_go_with_the_columns_of_an_incidence_frame(weights):
    assert planning.Coverage(pd.DataFrame({"x": [1, 0], "y": [0, 1]}), weights)([1]) == 7


def test_other_entry_points_take_them_too():
    assert relaxations.blocking_lp(TABLE.reward, BACKWARDS.delay).value == pytest.approx(3.4)
    assert reductions.PinwheelPacking({"oil": 2, "belt": 4}).periods == [2, 4]
    assert ARMS.replace(history=pd.Series({"bus": -1})).history == {"bus": [-1]}
    assert planning.Knapsack({"a": 2, "b": 1}, 1).best({"b": 1, "a": 5}) == [0]
    assert planning.Coverage({"news": ["x", "y"], "radio": ["y"]})(["radio"]) == 1
    ratings = pd.DataFrame({7: [1, None, 0]})
    assert planning.bandits.Resampled(ratings).means == {"7": 0.5}
    assert planning.bandits.Resampled({"a": pd.Series([5, 5, 5, 1]).value_counts()}).means == {"a": 4}
    assert relaxations.lp_k(pd.DataFrame({2: [0.0], 1: [1.0]})).value == 1
    assert planning.plan(ARMS, np.float32(4), time_limit=np.float32(5)).status == "optimal"


def test_results_become_frames():
    for horizon in (None, 9):
        result = planning.plan(planning.example("promotions"), horizon, "greedy")
        plays = result.to_frame()
        assert plays.groupby("round")["name"].agg(list).tolist() == result.schedule
        assert plays.reward.sum() == pytest.approx(result.value * (1 if horizon else len(result.schedule)))
    compared = planning.compare(ARMS)
    assert compared.to_frame().set_index("method").value.to_dict() == {
        k: r.value for k, r in compared.items()
    }
    assert planning.ratios("blocking", ["greedy"], instances=3, jobs=1).to_frame().ratio.between(0.6, 1).all()
    found = planning.simulate(planning.example("playlist"), ["kl-ucb", "uniform"], 100, 2)
    assert found.to_frame().groupby("policy").reward_mean.last()["uniform"] == found["uniform"].reward
    assert found["uniform"].to_frame()["round"].tolist() == list(range(1, 101))


@pytest.mark.slow
def test_pandas_is_optional():
    program = """
import sys
sys.modules.update(pandas=None, polars=None)
import planning
result = planning.plan(planning.Blocking({"a": 1}, 2), 2, "greedy")
result.to_frame()
"""
    assert (
        "pip install pandas"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    )
