"""Source files are read as what they are, or refused by name."""

import json
import re
from pathlib import Path

import networkx as nx
import pytest
import scipy.io

from banditplan_base.errors import InputError
from reductions import pairs_of, read_graph, read_sets
from reductions.sources.graphs import read_graph_with_notes

MARKET = "%%MatrixMarket matrix "
NATIVE = """?SNDlib native format; type: network; version: 1.0
META (
  granularity = 5min
)
NODES (  # <node_id> [(<longitude>, <latitude>)]
  Ash ( 1.0 2.0 )
  Elm
  Oak ( 3.0 -4.0 )
)
LINKS (
  L1 ( Ash Elm ) 0.00 0.00 0.00 1.00 ( 40.00 2.00 )
  L2 ( Elm Oak ) 0.00 0.00 0.00 1.00 ( )
)
DEMANDS (
  D1 ( Oak Ash ) 1 5.00 UNLIMITED
  D2 ( Ash Elm ) 1 5.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L2 L1 )
  )
)
"""
SNDLIB = """<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="Ash"/><node id="Elm"/><node id="Oak"/></nodes>
<links><link id="L1"><source>Ash</source><target>Elm</target></link>
<link id="L2"><source>Elm</source><target>Oak</target></link></links></networkStructure>
<demands><demand id="D1"><source>Oak</source><target>Ash</target></demand>
<demand id="D2"><source>Ash</source><target>Elm</target></demand></demands></network>"""


def graphml(edges, labels=("Ash", "Elm", "Oak"), default="undirected"):
    nodes = "".join(f'<node id="{j}"><data key="d">{label}</data></node>' for j, label in enumerate(labels))
    links = "".join(f'<edge id="e" source="{u}" target="{v}"/>' for u, v in edges)
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        '<key id="d" for="node" attr.name="label" attr.type="string"/>'
        f'<graph edgedefault="{default}">{nodes}{links}</graph></graphml>'
    )


def gml(edges, labels=("Ash", "Elm", "Oak"), head=""):
    nodes = "".join(f'node [ id {j} label "{label}" ]\n' for j, label in enumerate(labels))
    links = "".join(f"edge [ source {u} target {v} key 0 ]\n" for u, v in edges)
    return f'Creator "graph [ directed 1"\ngraph [ {head}\n{nodes}{links}]'


def node_link(edges, **facts):
    links = [{"source": u, "target": v} for u, v in edges]
    return json.dumps({"nodes": [{"id": j} for j in range(3)], "links": links, **facts})


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text.encode(encoding))
        return tmp_path / "file"

    return write


def links_of(graph):
    ends = (map(str, edge) if graph.is_directed() else sorted(map(str, edge)) for edge in graph.edges())
    return " ".join(sorted(map((">" if graph.is_directed() else "-").join, ends)))


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("1 2\n2 3\n3 1\n", "1-2 1-3 2-3"),
        ("1 2\n1 2\n", "1-2 1-2"),
        ("1 2 5\n2 3 7\n3 1 2\n", "1-2 1-3 2-3"),
        ("1 2 1\n2 3 1\n3 4 1\n", "1-2 2-3 3-4"),
        ("a b\nb c 3\n", "a-b b-c"),
        ("a b red\nb c blue\n", "a-b b-c"),
        ("a b 1,5\nb c 2,5\n", "a-b b-c"),
        ("a b # first, too\nb c\n", "a-b b-c"),
        ("u v\nv w\n", "u-v v-w"),
        ("node1 node2\nnode2 node3\n", "node1-node2 node2-node3"),
        ("a,b,{'x': 1, 'y': 2}\nb,c,{}\n", "a-b b-c"),
        ('"New York" Boston\nBoston Salem\n', "Boston-New York Boston-Salem"),
        ("New York\tBoston\rBoston\tSalem\r", "Boston-New York Boston-Salem"),
        ("1|2|-1\n2|3|0\n", "1-2 2-3"),
        (",,a,b\n,,b,c\n", "a-b b-c"),
        (",source,target\n0,5,6\n1,7,8\n", "5-6 7-8"),
        ("\tfrom\tto\n0\t5\t6\n1\t7\t8\n", "5-6 7-8"),
        ('"","from","to"\n"1",5,6\n"2",7,8\n', "5-6 7-8"),
        ("id,u,v\n1,5,6\n2,7,8\n", "5-6 7-8"),
        ("#,source,target\n1,5,6\n2,7,8\n", "5-6 7-8"),
        ("# id from to\n1 5 6\n2 7 8\n", "5-6 7-8"),
        ("Edge;Node 1;Node 2\ne1;a;b\ne2;c;d\n", "a-b c-d"),
        ("Roads, 2020\n\nkm;To node;From node\n3;a;b\nkm;To node;From node\n4;c;d\n", "a-b c-d"),
        ("sep=;\nsource;target\na,b;c\n", "a,b-c"),
        ("left,right\n5,6\n7,8\n", "5-6 7-8"),
        ("4 2\n1 2 9\n3 4 9\n", "1-2 3-4"),
        ("c two\np edge 4 2\nn 1 7\ne 1 2\ne 3 4\n", "1-2 3-4"),
        ("p sp 3 3\na 1 2 9\na 2 1 9\na 2 3 1\n", "1>2 2>1 2>3"),
        (MARKET + "coordinate pattern symmetric\n% two\n4 4 2\n2 1\n4 3\n", "1-2 3-4"),
        (MARKET + "coordinate real general\n3 3 2\n1 2 0.5\n2 3 0\n", "1-2"),
        (MARKET + "array integer symmetric\n3 3\n0\n1\n0\n0\n2\n0\n", "1-2 2-3"),
        (gml([(0, 1), (0, 1), (1, 2)]), "Ash-Elm Ash-Elm Elm-Oak"),
        (gml([(0, 1), (1, 0)], "xxy"), "0-1 0-1"),
        (gml([(1, 0), (1, 0)], head="directed 1"), "Elm>Ash Elm>Ash"),
        (graphml([(0, 1), (0, 1), (1, 0)]), "0-1 0-1 0-1"),
        (graphml([(1, 0), (0, 1)], default="directed"), "0>1 1>0"),
        (graphml([(0, 1)]).replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', ""), "0-1"),
        (
            graphml([(0, 1)]).replace(
                "Oak</data>", 'Oak</data><graph><node id="in"/><edge source="in" target="0"/></graph>'
            ),
            "0-1 0-in",
        ),
        (node_link([(0, 1), (1, 0)], multigraph=True), "0-1 0-1"),
        (NATIVE, "Ash-Elm Elm-Oak"),
        (SNDLIB, "Ash-Elm Elm-Oak"),
    ],
)
def test_a_graph_is_read(file, text, links):
    assert links_of(read_graph_with_notes(file(text)).graph) == links


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5 2\n1 2\n4 5\n", "line 1.*counts.*--format counted"),
        ("3 5\n1 2\n2 3\n4 5\n", "counts"),
        ("4 4 2\n1 2\n3 4\n", "counts"),
        ("3 2\na b\nb c\n", "counts"),
        ("4 3\n1 2 9\n3 4 9\n", "counts"),
        ("4\n1 2\n3 4\n", "line 1.*a count"),
        ("4 3\n2\n1 3\n2 4\n3\n", "METIS"),
        ("1 2 3\n2 3\n3\n", "adjacency list"),
        ("1 2 3\n2 4\n", "adjacency list"),
        ("1 2 3\n2 1 3\n3 1 2\n", "adjacency"),
        ("a,b,c\nb,d\n", "adjacency list"),
        ("a: b\nb: c\n", "adjacency list"),
        ("a -> b\n", "arrows"),
        ("1\t2,3\n2\t4\n", "adjacency list"),
        ("0 2\n1 {}\n2 {}\n", "multiline adjacency list"),
        ("0 1 0\n1 0 1\n0 1 0\n", "matrix"),
        ("0 5 2\n3 0 4\n7 6 0\n", "matrix"),
        (",a,b\na,0,1\nb,1,0\n", "matrix"),
        (",0,1,2\n0,0,1,0\n1,1,0,1\n2,0,1,0\n", "matrix"),
        ("x,y,z\n0,2,0\n2,0,3\n0,3,0\n", "matrix"),
        ("New York Boston {}\n", "spaces"),
        ("New York Boston\nNew York Albany\n", "spaces"),
        ("0,5,6\n1,7,8\n", "id"),
        ("e1,a,b\ne2,c,d\n", "id"),
        ("e 1 2\ne 3 4\n", "tag"),
        ("1 pp 2\n1 pp 3\n", "tag"),
        ("0.5 1 2\n0.5 2 3\n", "weight"),
        ("caller,callee,start,end\na,b,1,2\n", "header"),
        ("src,dst,from,to\na,b,1,2\n", "'src' and 'dst' or 'from' and 'to'"),
        ("road,x,y\n1,5,6\n2,7,8\n", "header.*source and target"),
        ("from to\n1 a b\n2 c d\n", "line 2 has more cells"),
        ("source,target\n1,2.0\n2,3.0\n", "spell them alike"),
        ("source,target\n,2\n", "line 2"),
        ('source,target,note\n1,2,"x\n2,3,y\n', "quotation mark"),
        ("a,#b\n#b,c\n", "line 2.*comment"),
        ("1 Ash\n2 Elm\n#\n1 2\n", "Trivial Graph Format"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
        ("graph G {\na -- b\n}\n", "DOT"),
        ("NAME : x\nTYPE : HCP\nEDGE_DATA_SECTION\n1 2\n", "TSPLIB"),
        ("DQc\n", "graph6"),
        ("<gexf><graph/></gexf>", "GEXF"),
        ("[[1, 2], [2, 3]]", "not a node-link graph"),
        ("p cnf 2 1\n1 -2 0\n", "p cnf"),
        ("p edge 4 3\ne 1 2\ne 3 4\n", "announces 3 links.*has 2"),
        ("p edge 3 1\ne 1 4\n", "line 2.*1 to 3"),
        (MARKET + "coordinate pattern general\n2 3 1\n1 2\n", "square"),
        (MARKET + "coordinate pattern general\n2 2 999999999999\n1 2\n", "announces"),
        (MARKET + "array real general\n999999 999999\n1\n", "announces"),
        (NATIVE.replace("( Elm Oak )", "( Elm Yew )"), "line 12: 'Yew'"),
        (NATIVE[: NATIVE.index("  L2")], "LINKS is not closed"),
        (graphml([(0, 7)]), "edge 1 is '7'"),
        (graphml([(0, 1), (1, 2)]).replace('target="2"', 'target="2" directed="true"'), "directed"),
        (graphml([(0, 1)]).replace("</graphml>", "<graph/></graphml>"), "2 graphs"),
        ('<!DOCTYPE g [<!ENTITY x "Ash">]>' + graphml([(0, 1)], ["&x;", "Elm"]), "line 1.*entities"),
        (node_link([(0, "1")]), r"links\[0\] names '1'"),
        (node_link([(0, 1)], directed="false"), "true or false"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(file, text, words):
    path = file(text)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{words}"):
        read_graph(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("town,other\na,b\nb,c\n", "line 1 is read as a link"),
        ("0,1\n5,6\n", "line 1 is read as a link"),
        ("a b 2\nb c 2\n", "the rest is not used"),
        ("from,to,lanes\na,b,2\n", "not used: 'lanes'"),
        ("Ash Elm\nELM Oak\n", "'Elm' and 'ELM' are two vertices"),
        ("1 2\n02 3\n", "'2' and '02' are two vertices"),
        ("# Directed graph\na b\n", "--directed"),
        (graphml([(0, 1), (1, 2)], "120"), "pairs go by id"),
        (gml([(0, 1), (1, 2)], "120"), "pairs go by label"),
    ],
)
def test_a_doubt_gets_a_note(file, text, words):
    (note,) = read_graph_with_notes(file(text)).notes
    assert words in note


def test_a_format_settles_an_ambiguous_list(file):
    path = file("5 2\n1 2\n4 5\n")
    assert links_of(read_graph(path, format="counted")) == "1-2 4-5"
    assert links_of(read_graph(path, format="edges")) == "1-2 2-5 4-5"
    with pytest.raises(InputError, match="cut short"):
        read_graph(file("5 3\n1 2\n4 5\n"), format="counted")


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 0\n1 2\n2 1\n",
        "from,to\n0,1\n1,2\n1,0\n2,1\n",
        "p edge 3 4\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n",
        "p edge 3 2\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n",
        MARKET + "coordinate pattern general\n3 3 4\n1 2\n2 1\n2 3\n3 2\n",
        *(write([(0, 1), (1, 0), (1, 2), (2, 1)]) for write in (gml, graphml, node_link)),
    ],
)
def test_a_link_listed_from_both_ends_counts_once(file, text):
    with pytest.warns(UserWarning, match="both ends.*2 cases"):
        assert read_graph(file(text)).number_of_edges() == 2
    assert read_graph(file(text), keep_both=True).number_of_edges() == 4


def test_the_command_says_what_it_read_and_can_keep_both(cli):
    Path("path.txt").write_text("a b\nb a\nb c\nc b\n")
    ask = ("generate", "edp", "path.txt", "--pairs", "a:c,c:b", "--solve", "--json")
    once = cli(*ask)
    assert "read an edge list: 3 vertices, 2 links (undirected)" in once.err and "--keep-both" in once.err
    verdicts = [run.json["answer"] for run in (once, cli(*ask, "--keep-both"), cli(*ask, "--directed"))]
    assert verdicts == ["no", "yes", "yes"]


def test_sets_and_functions_say_what_was_read(cli):
    Path("sets.txt").write_text("4 2\n1 2 1 2\n2 3 2 3 4\n")
    assert "rail: 2 sets, 4 elements" in cli("generate", "max-cover", "sets.txt", "--choose", 1).err
    Path("f.json").write_text('{"type": "coverage", "covers": {"a": ["u"], "b": ["u"]}}')
    assert "coverage function of 2 elements" in cli("generate", "welfare", "f.json", "--agents", 2).err


def test_declared_vertices_are_kept_but_not_allocated(file):
    assert list(read_graph(file("p edge 3 1\ne 1 2\n"))) == [1, 2, 3]
    for text in ("p edge {0} 1\ne 1 2\n", MARKET + "coordinate pattern symmetric\n{0} {0} 1\n2 1\n"):
        reading = read_graph_with_notes(file(text.format(10**11)))
        assert (len(reading.graph), "left out" in reading.notes[0]) == (2, True)


@pytest.mark.parametrize("text", [NATIVE, SNDLIB])
def test_sndlib_gives_its_demands(file, text):
    assert pairs_of(read_graph(file(text))) == [("Oak", "Ash"), ("Ash", "Elm")]


@pytest.mark.parametrize("write", [gml, graphml])
def test_pairs_go_by_label_or_id(cli, write):
    Path("net").write_text(write([(0, 1), (1, 2)], ["Rome, NY", "Elm", "Bay: West"]))
    found = cli("generate", "edp", "net", "--pairs", "Rome, NY:Bay: West", "--solve", "--json").json
    assert found["paths"] == {"pair 1": ["Rome, NY", "Elm", "Bay: West"]}
    assert cli("generate", "edp", "net", "--pairs", "0:1,1:2", "--solve", "--json").json["answer"] == "yes"


@pytest.mark.parametrize("write", [gml, graphml])
def test_a_word_for_two_vertices_is_refused(file, write):
    graph = read_graph(file(write([(0, 1), (1, 2)], ["Ash", "Ash", "Oak"])))
    assert [tuple(map(str, pair)) for pair in pairs_of(graph, [(0, "Oak")])] == [("0", "2")]
    with pytest.raises(InputError, match="0 and 1 are all called 'Ash'"):
        pairs_of(graph, [("Ash", "Oak")])
    with pytest.raises(InputError, match="id of one vertex and the label of another"):
        pairs_of(read_graph(file(write([(0, 1), (1, 2)], "123"))), [(0, 1), (2, 3)])


def test_what_networkx_and_scipy_write_is_read_back(cli):
    grid = nx.grid_2d_graph(2, 3)
    for options in ({}, {"data": False}, {"delimiter": ","}):
        nx.write_edgelist(grid, "grid", **options)
        assert links_of(read_graph("grid")) == links_of(grid)
    found = cli("generate", "edp", "grid", "--pairs", "(0, 0):(1, 2),(1, 0):(0, 2)", "--solve", "--json")
    assert found.json["joined"] == 1
    arcs = nx.DiGraph([(1, 2), (2, 3), (3, 2)])
    scipy.io.mmwrite("arcs.mtx", nx.to_scipy_sparse_array(arcs))
    assert links_of(read_graph("arcs.mtx", directed=True)) == links_of(arcs)
    assert "--directed" in cli("generate", "edp", "arcs.mtx", "--pairs", "1:3").err


def test_a_workbook_and_a_declared_encoding_are_read(file, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["id", "from", "to"], [1, 5, 6]):
        book.active.append(row)
    book.save(tmp_path / "links.xlsx")
    assert links_of(read_graph(tmp_path / "links.xlsx")) == "5-6"
    text = '<?xml version="1.0" encoding="ISO-8859-2"?>' + graphml([(0, 1)], ["Łódź", "Elm"])
    assert pairs_of(read_graph(file(text, "iso-8859-2")), [("Łódź", "Elm")]) == [("0", "1")]


@pytest.mark.parametrize(
    ("text", "sets", "weighted"),
    [
        ("4 2\n1 2 1 2\n2 3 2 3 4\n", [[1, 2], [2, 3, 4]], True),
        ("2 2\n1 1 1\n1 1 2\n", [[1], [2]], False),  # The numbers fit all three formats.
        ("2 2\n1 1\n1 1\n1 2\n", [[1], [2]], False),
        ("2 2\n1 1 2\n1 2 1 2\n", [[2], [1, 2]], False),
        ("3 2\n1 2 3\n2 3 1\n", [[1, 2], [1, 2], [1, 2]], False),
    ],
)
def test_the_lines_tell_set_formats_apart(file, text, sets, weighted):
    system = read_sets(file(text))
    assert (system.sets, system.weighted) == (sets, weighted)


def test_numbers_that_fit_two_set_formats_need_a_format(file):
    path = file("3 3\n2 1 3\n3 1 2\n2 1 3\n")
    with pytest.raises(InputError, match="--format rail or --format steiner"):
        read_sets(path)
    assert read_sets(path, format="rail").sets == [[3], [2], [3]]
    assert read_sets(path, format="steiner").sets == [[1, 2, 3]] * 3
    with pytest.raises(InputError, match="as OR-Library rail, set 2 names element 9 of 4"):
        read_sets(file("4 2\n1 2 1 2\n2 3 2 3 9\n"))
