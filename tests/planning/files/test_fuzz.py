"""Any input gives a problem or a clear error."""

import itertools
import json
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

import planning
from planning.files.results.reader import read_claims
from tests import cases
from tests.fuzzing import damaged_json, damaged_text, quick, survives

TABLES = [
    "name,reward,delay\na,0.5,2\nb,1,3\n",
    "name;delay;payoff\na;1;0,5\na;2;1\n",
    "name\t1\t2\na\t1\t2\nb\t3\t\n",
    'name,reward,delay,last played,min plays,max plays,max gap,away\na,1,2,3,1,2,4,"1, 3-5"\nb,1,1,,,,,2\n',
]
KINDS = itertools.cycle(["random", "rested", *cases.FUNCTIONS])
INSTANCES = [
    cases.instance(0, kind, tag, arms=2) for tag, kind in zip(cases.CONSTRAINTS, KINDS, strict=False)
] + [cases.dated(seed, "blocking", arms=2) for seed in (0, 1, 2)]
DATED = planning.Blocking(
    [1, 2], [2, 2], history={0: [0]}, quotas=[planning.Quota([0, 1], window=2, at_least=1)]
)
PROBLEM = planning.Blocking([1, 2], [2, 2])


def read_and_bound(path):
    return planning.upper_bound(planning.read(path), 3, "lp")


@pytest.mark.slow
@quick
@given(st.binary(max_size=40) | damaged_text([*TABLES, json.dumps(INSTANCES[0])]))
def test_tables_and_bytes(tmp_path, content):
    assert survives(planning.read, tmp_path, content)


@pytest.mark.slow
@quick
@given(damaged_json(INSTANCES))
def test_instances(tmp_path, content):
    assert survives(read_and_bound, tmp_path, content)


@pytest.mark.slow
@quick
@given(
    damaged_json([planning.plan(PROBLEM, 2).to_dict()])
    | damaged_text(["round,name,horizon,value\n1,a0,2,1\n2,,,\n"])
)
def test_results(tmp_path, content):
    assert survives(lambda path: planning.check(PROBLEM, read_claims(path)), tmp_path, content)


@pytest.mark.slow
@quick
@given(
    damaged_json(
        [
            planning.plan(DATED.replace(quotas=[q]), 3).to_dict()
            for q in (*DATED.quotas, planning.Quota([0], at_least=3))
        ]
    )
)
def test_results_under_a_calendar(tmp_path, content):
    planning.write(DATED, tmp_path / "dated.json")
    assert survives(lambda path: planning.read(tmp_path / "dated.json", after=path), tmp_path, content)
    assert survives(lambda path: planning.check(DATED, read_claims(path)), tmp_path, content)


@pytest.mark.slow
@quick
@given(damaged_text(["2,1,99,3\n1,99,99,2\n", "joke,rating,count\n1,0.5,3\n", "user,a,b\nx,1,2\n"]))
def test_ratings(tmp_path, content):
    assert survives(partial(planning.read_ratings, unrated=99), tmp_path, content)


@pytest.mark.slow
@quick
@given(st.lists(st.text(min_size=1).filter(str.strip), min_size=1, max_size=3, unique=True))
def test_any_names_read_back_from_a_table(tmp_path, names):
    problem = planning.Blocking([0.1] * len(names), [1] * len(names), names=names)
    planning.write(problem, tmp_path / "arms.csv")
    assert planning.read(tmp_path / "arms.csv") == problem
