"""A no needs a proof that holds without conditions."""

import pytest

import planning
import reductions
from planning.engine.searches.perfect_rota import pack_periods
from planning.runtime.clock import Clock


@pytest.mark.pulp
@pytest.mark.parametrize(
    "reduction", [reductions.MaxCover(["ab", "cd", "bc", "e"], 3), reductions.Pinwheel([2, 4, 4])]
)
def test_a_conditional_result_is_never_a_no_or_optimal(reduction):
    model = planning.OpenModel(reduction.problem, reduction.horizon)
    free = reduction.answer(model.solve())
    assert (free.verdict, free.optimal) == ("yes", False)
    model.add(*(model.x[reduction.problem.names[0], t] == 0 for t in model.rounds))
    result = model.solve()
    assert result.status == "optimal" and result.bound < reduction.threshold
    answer = reduction.answer(result)
    assert (answer.verdict, answer.optimal) == ("undecided", False)


def test_a_pinwheel_that_runs_out_of_time_is_undecided(monkeypatch):
    pinwheel = reductions.Pinwheel([6, 6, 6, 10, 10, 10, 15, 15, 30, 30])
    assert pinwheel.density == 1 and pinwheel.solve().verdict != "undecided"
    monkeypatch.setattr(
        "reductions.hardness.pinwheel.pack_periods", lambda periods, _: pack_periods(periods, Clock(1e-9))
    )
    answer = pinwheel.solve()
    assert (answer.verdict, answer.optimal) == ("undecided", False)


def test_a_covering_that_runs_out_of_time_is_undecided():
    pinwheel = reductions.Pinwheel([3, 4, 5, 7, 9, 11, 13])
    assert pinwheel.density > 1 and pinwheel.solve().verdict == "yes"
    answer = pinwheel.solve(time_limit=1e-9)
    assert (answer.verdict, answer.optimal) == ("undecided", False)
