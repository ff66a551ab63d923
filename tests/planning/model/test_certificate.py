"""The typed certificate and its form in a file."""

import json
from dataclasses import fields, is_dataclass

import numpy as np
import pytest

import planning
from planning.engine.bounds.overlap.column_generation import GroupColumnGeneration
from planning.engine.bounds.overlap.step import Overlap
from planning.engine.bounds.round_prices import RoundPrices
from planning.engine.bounds.time_indexed_lp.lp import TimeIndexedProgram
from planning.engine.bounds.time_indexed_lp.step import TimeIndexedLp
from planning.engine.exact.pruned.step import ExactPruned
from planning.engine.exact.state_graph import ExactLongRun, ExactStateGraph
from planning.exact.ilp.round_model import initial_round_model
from planning.files.instances import from_dict
from planning.model.certificate import Certificate
from planning.proofs.hints import proved_bound
from planning.relaxation.solve import relaxation_bound, with_relaxation
from tests import cases
from tests.steps import in_turn, listed

COPRIME = planning.Blocking([7, 6, 4, 1], [2, 3, 5, 4])
STEPS = (ExactStateGraph, Overlap, ExactPruned, RoundPrices, TimeIndexedLp)


def plain(item):
    """Every field, without the help of `to_dict`."""
    if is_dataclass(item):
        own = {field.name: getattr(item, field.name) for field in fields(item)}
        return plain(own | ({"quotas": sorted(item.quotas)}))
    if isinstance(item, dict):
        return {key: plain(value) for key, value in item.items()}
    return list(map(plain, item)) if isinstance(item, list | tuple) else np.asarray(item).tolist()


def made():
    problems = [
        COPRIME,
        COPRIME.replace(quotas=[planning.Quota([3], window=5, at_least=1), planning.Quota([0], at_most=2)]),
        COPRIME.replace(constraint=planning.Knapsack([2, 2, 3, 1], 4)),
        planning.Welfare(planning.Coverage(["ab", "bc", "ca"]), [2, 3, 5]),
        *(from_dict(cases.instance(3, kind)) for kind in ("just_played", *cases.FUNCTIONS)),
    ]
    for problem in problems:
        task = with_relaxation(listed(problem, 7))
        yield problem, 7, relaxation_bound(task).certificate
        lp = TimeIndexedProgram(task, initial_round_model(task.instance))
        lp.solver.advance(200, task.clock)
        yield problem, 7, lp.bound(task)[0].certificate
        for step in STEPS:
            yield problem, 7, in_turn(listed(problem, 7), step, work=0.03).bound.certificate
    agreement = GroupColumnGeneration(task := with_relaxation(listed(COPRIME)), None)
    for arms in ([0, 1], [1, 2], [0, 2, 3]):
        agreement.try_add_group(task, np.array(arms))
    agreement.improve(task, 5, 0)
    yield COPRIME, None, agreement.certificate(None)
    yield COPRIME, 900, in_turn(listed(COPRIME, 900), ExactLongRun).bound.certificate


@pytest.mark.slow
def test_every_kind_that_the_solvers_make_survives_a_file():
    seen = set()
    for problem, horizon, certificate in made():
        written = json.loads(json.dumps(certificate.to_dict()))
        again = Certificate.from_dict(written)
        assert plain(again) == plain(certificate) and again.to_dict() == written
        for own in filter(None, (written, written.get("tighter"))):
            assert proved_bound(problem, horizon, own) <= own["bound"] + 1e-7
            seen |= {own["type"], *own}
            seen |= {f"{key}.{name}" for key in ("groups", "quotas") for x in own.get(key, ()) for name in x}
    assert seen >= {
        *("slot_price", "round_prices", "arm_prices", "arm_round_prices", "levels", "long_run", "tighter"),
        *("groups.fractions", "groups.shares", "groups.parts", "groups.pruned"),
        *("quotas.price", "quotas.windows"),
    }


def test_a_flag_that_is_written_as_false_stays_false():
    written = {"type": "slot_price", "bound": 3.0, "price": 1.0}
    assert Certificate.from_dict(written | {"long_run": False}).to_dict() == written
