"""Any input gives a source problem or a clear error."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import reductions
from planning.files.text.source import prefix_errors_with
from reductions.sources.valuations import read_valuation
from tests import cases
from tests.fuzzing import damaged_json, damaged_text, quick, survives
from tests.reductions.test_sources import MARKET, NATIVE, SNDLIB, gml, graphml

pytestmark = pytest.mark.filterwarnings("ignore:.*(both|twice)")

NETWORK = {
    "graph": {"demands": {"0": {"1": 1}}},
    "nodes": [{"id": 0}, {"id": 1}],
    "edges": [{"source": 0, "target": 1}],
}


def read_network(path):
    graph = reductions.read_graph(path)
    with prefix_errors_with(path):
        return reductions.DisjointPaths(graph, reductions.pairs_of(graph))


@pytest.mark.slow
@quick
@given(
    damaged_text(["2 2\n1 1\n1 1\n2 1 2\n", "3 1\n1 2 3\n", "3 2\n1 2 1 2\n2 1 3\n"])
    | damaged_json([[[1, 2], ["x"]]])
)
def test_set_cover_files(tmp_path, content):
    assert survives(reductions.read_sets, tmp_path, content)


@pytest.mark.slow
@quick
@given(
    damaged_text(["a b\nb c 3\n", "from,to\n1,2\n", "graph [ node [ id 0 ] edge [ source 0 target 0 ] ]"])
    | damaged_json([NETWORK])
)
def test_graph_files(tmp_path, content):
    assert survives(read_network, tmp_path, content)


@pytest.mark.slow
@pytest.mark.parametrize(
    "samples",
    [
        [",source,target\n0,1,2\n1,3,4\n", "# from to\n1\t2\n2\t1\n", "id;u;v\n1;2;3\n"],
        ["4 2\n1 2 5\n3 4 5\n", "(0, 0) (0, 1) {}\n", "0 1 0\n1 0 1\n0 1 0\n", "1 2 3\n2 3\n#\n1 2\n"],
        ["c x\np edge 3 2\ne 1 2\ne 2 3\n", "p sp 2 1\na 1 2 7\n"],
        [
            MARKET + "coordinate real general\n3 3 2\n1 2 .5\n2 3 1\n",
            MARKET + "array real symmetric\n2 2\n0\n1\n0\n",
        ],
        [gml([(0, 1), (0, 1)]), graphml([(0, 1), (0, 1)])],
        [NATIVE, SNDLIB],
    ],
    ids=["tables", "lists", "dimacs", "matrix-market", "gml-graphml", "sndlib"],
)
@quick
@given(data=st.data())
def test_each_graph_format(tmp_path, samples, data):
    def read_with_a_pair(path):
        graph = reductions.read_graph(path)
        with prefix_errors_with(path):
            return reductions.DisjointPaths(graph, reductions.pairs_of(graph, list(graph.edges())[:1]))

    assert survives(read_with_a_pair, tmp_path, data.draw(damaged_text(samples)))


@pytest.mark.slow
@quick
@given(
    damaged_json(
        [
            {"type": "coverage", "covers": {"a": ["u"]}},
            cases.instance(0, "budget_additive") | {"constraint": None},
        ]
    )
)
def test_function_files(tmp_path, content):
    assert survives(read_valuation, tmp_path, content)
