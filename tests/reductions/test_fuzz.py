"""Any input gives a source problem or a clear error."""

from hypothesis import given

import reductions
from planning.files.source import naming
from reductions.sources.valuations import read_valuation
from tests import cases
from tests.fuzzing import damaged_json, damaged_text, quick, survives

NETWORK = {
    "graph": {"demands": {"0": {"1": 1}}},
    "nodes": [{"id": 0}, {"id": 1}],
    "edges": [{"source": 0, "target": 1}],
}


def read_network(path):
    graph = reductions.read_graph(path)
    with naming(path):
        return reductions.DisjointPaths(graph, reductions.pairs_of(graph))


@quick
@given(damaged_text(["2 2\n1 1\n1 1\n2 1 2\n", "3 1\n1 2 3\n"]) | damaged_json([[[1, 2], ["x"]]]))
def test_set_cover_files(tmp_path, content):
    assert survives(reductions.read_sets, tmp_path, content)


@quick
@given(
    damaged_text(["a b\nb c 3\n", "from,to\n1,2\n", "graph [ node [ id 0 ] edge [ source 0 target 0 ] ]"])
    | damaged_json([NETWORK])
)
def test_graph_files(tmp_path, content):
    assert survives(read_network, tmp_path, content)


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
