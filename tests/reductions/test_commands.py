"""The reductions through files and the command line."""

import json
import re
from pathlib import Path

import networkx as nx
import pytest

import reductions
from planning.experiments.families import FAMILIES
from planning.files.instances import from_dict, to_dict
from reductions.hardness.planting import PLANTED
from reductions.tight_families import TIGHT

OR_LIBRARY = "4 3\n1 1 1\n1 1\n2 1 2\n2\n2 3\n1 3\n"
STEINER = "4 2\n1 2 3\n2 3 4\n"


def test_set_cover_formats_are_told_apart(tmp_path):
    for text, sets in (
        (OR_LIBRARY, [[1, 2], [2, 3], [3, 4]]),
        (STEINER, [[1], [1, 2], [1, 2], [2]]),
        ('[["x", 2], [2]]', [["x", 2], [2]]),
    ):
        (tmp_path / "sets").write_text(text)
        assert reductions.read_sets(tmp_path / "sets").sets == sets


@pytest.mark.parametrize(
    ("text", "words"), [("4 2\n1 2 9\n2 3 4", "names set 9"), ("4 2\n1 x", "line 2"), ("[[1.5]]", "sets")]
)
def test_a_bad_set_cover_file_is_named(cli, text, words):
    Path("sets.txt").write_text(text)
    assert re.search(
        f"sets.txt.*{words}", cli("generate", "max-cover", "sets.txt", "--choose", 1, status=2).err
    )


@pytest.mark.parametrize(
    "write",
    [
        nx.write_edgelist,
        nx.write_graphml,
        nx.write_gml,
        lambda graph, path: Path(path).write_text(json.dumps(nx.node_link_data(graph, edges="links"))),
        lambda graph, path: Path(path).write_text(
            "source,target\n" + "\n".join(f"{u},{v}" for u, v in graph.edges)
        ),
    ],
)
def test_graph_formats_give_the_same_answer(cli, write):
    write(nx.cycle_graph(4), "graph")
    found = cli("generate", "edp", "graph", "--pairs", "0:2,1:3", "--solve", "--json").json
    assert (found["answer"], found["joined"]) == ("no", 1)
    assert "no vertex '9'" in cli("generate", "edp", "graph", "--pairs", "0:9", status=2).err


def test_demands_with_text_keys_find_numbered_vertices(cli):
    graph = nx.cycle_graph(4)
    graph.graph["demands"] = {"0": {"2": 5.0, "1": 1.0}, "1": {"3": 2.0}}
    Path("net.json").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    found = cli("generate", "edp", "net.json", "--pairs", 2, "--solve", "--json").json
    assert found["paths"] == {"pair 1": [0, 3, 2], "pair 2": [0, 1]}


@pytest.mark.sampled(every=5)
@pytest.mark.parametrize(
    ("arguments", "key", "expected"),
    [
        (("pinwheel", 2, 3, 6), "rota", None),
        (("pinwheel", 1), "rota", ["task 1"]),
        (("max-cover", "sets.txt", "--choose", 2), "sets", [1, 3]),
        (("max-cover", "sets.txt", "--choose", 1), "covered", 2),
        (("edp", "edges.txt", "--directed", "--pairs", "a:c,c:a"), "paths", {"pair 1": ["a", "b", "c"]}),
        (("welfare", "function.json", "--agents", 2), "welfare", 6),
    ],
)
def test_a_saved_instance_and_result_map_back(cli, arguments, key, expected):
    Path("sets.txt").write_text(OR_LIBRARY)
    Path("edges.txt").write_text("a b\nb c\n")
    Path("function.json").write_text(
        '{"type": "budget_additive", "budget": 3, "values": {"x": 3, "y": 2, "z": 1}}'
    )
    instance = cli("generate", *arguments)
    Path("instance.json").write_text(instance.out)
    cli(
        "plan",
        "instance.json",
        "--horizon",
        instance.json["about"]["horizon"],
        "--method",
        "exact",
        "-o",
        "result.json",
    )
    assert cli("generate", "answer", "instance.json", "result.json", "--json").json[key] == expected
    assert cli("generate", *arguments, "--solve", "--json").json[key] == expected
    assert "answer" in cli("generate", *arguments, "--solve").out


def test_a_sparse_pinwheel_is_told_what_can_be_decided(cli):
    note = cli("generate", "pinwheel", 3, 4, "--question", "covering").err
    assert "says nothing about whether these tasks can be packed" in note


@pytest.mark.slow
def test_every_named_family_prints_an_instance_that_reads_back(cli):
    for command, names in (("tight", TIGHT), ("planted", PLANTED), ("random", FAMILIES)):
        for name in names:
            printed = cli("generate", command, name).json
            assert to_dict(from_dict(printed)) == printed


@pytest.mark.slow
def test_hunt_prints_an_instance_with_its_ratio(cli):
    found = cli("hunt", "--method", "greedy-per-round", "--arms", 3, "--trials", 100).json
    assert 0 < found["about"]["ratio"] < 0.9
