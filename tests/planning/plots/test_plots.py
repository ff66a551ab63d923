from pathlib import Path

import pytest
from matplotlib.figure import Figure

import planning
import relaxations
from planning import plots


def test_the_timeline_draws_each_play_and_the_curves_mark_the_critical_delays():
    problem = planning.example("promotions")
    result, (top, bottom) = planning.plan(problem, 20), Figure().subplots(2)
    assert plots.timeline(result, top) is top
    assert sum(len(bars.get_paths()) for bars in top.collections[3::4]) == len(result.rounds.arms)
    marked = next(
        line for line in plots.payoff_curves(problem, bottom).lines if line.get_label() == "critical delay"
    )
    assert sorted(marked.get_xdata()) == sorted(
        filter(None, relaxations.lp_k(problem.payoffs).critical_delays)
    )


def test_the_timeline_shows_the_history_and_the_rounds_away():
    problem = planning.example("rota").replace(history={"crew B": [0, -3, -900]})
    ax = plots.timeline(planning.plan(problem, 14))
    away, past = ([len(bars.get_paths()) for bars in ax.collections[j::4]] for j in (0, 2))
    assert (away, past) == ([6, 0, 4, 2, 0], [0, 2, 0, 0, 0]) and ax.get_xlim()[0] == -6.5


def test_ratio_figures_show_the_guarantees():
    study = planning.ratios("ragged", ["interleave", "priced"], instances=2, grid={"k": [1, 2]}, jobs=1)
    assert list(plots.ratio_against_k(study).lines[-1].get_ydata()) == [
        relaxations.gamma(1),
        relaxations.gamma(2),
    ]
    assert plots.ratio_distributions(study).get_legend().get_texts()[0].get_text() == "guarantee"
    assert "<td" in study._repr_html_()


@pytest.mark.sampled(every=3)
@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_each_format_is_written(cli, ending, start):
    planning.write(planning.Recharging([[1, 2], [1, 3]], names=["$\\bad{$", "_hidden"]), "arms.json")
    cli("plan", "arms.json", "--plot", f"plan.{ending}")
    assert Path(f"plan.{ending}").read_bytes().startswith(start)
