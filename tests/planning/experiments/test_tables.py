"""A study's table never pools settings, turns a ratio over, or ignores what a file records."""

import json

import pytest

import planning


def test_a_table_has_a_line_for_each_setting_with_its_guarantee():
    grid = {"k": [2, 3], "arms": 4}
    study = planning.ratios("recharging", ["interleave"], instances=2, grid=grid, against="lp", jobs=1)
    lines = study.to_latex().splitlines()
    assert lines[2].startswith("method & k & instances") and len(lines) == 8
    for k, line, text, figures in zip(
        (2, 3), lines[4:6], study.table(), study.to_dict()["settings"], strict=True
    ):
        rows = [row for row in study.rows if row["k"] == k]
        worst = min(row["ratio"] for row in rows)
        assert line.startswith(f"interleave & {k} & 2 & {worst:.4f} &")
        assert f"& {rows[0]['guarantee']:.4f} &" in line
        assert text[0] == f"interleave, k={k}" and len(text) == 8
        assert (figures["parameters"], figures["worst"]) == ({"k": k}, worst)
    assert study.rows[0]["guarantee"] != study.rows[-1]["guarantee"]


def test_a_folder_has_a_line_for_each_guarantee(tmp_path):
    for k in (1, 2):
        planning.write(planning.Blocking([5, 4, 3], [2, 3, 2], k=k), tmp_path / f"k{k}.json")
    study = planning.ratios(folder=tmp_path, methods=["greedy"], jobs=1)
    expected = [(f"{row['ratio']:.4f}", f"{row['guarantee']:.4f}") for row in study.rows]
    assert [(line[2], line[5]) for line in study.table()] == expected
    assert expected[0][1] != expected[1][1]


def write_recorded(folder):
    arms = planning.Blocking([5, 4], [3, 3])
    planning.write(arms.replace(about={"horizon": 4, "optimum": 14}), folder / "recorded.json")
    planning.write(arms, folder / "plain.json")


def test_a_folder_is_measured_over_the_horizons_that_its_files_record(tmp_path):
    write_recorded(tmp_path)
    study = planning.ratios(folder=tmp_path, methods=["greedy"], jobs=1, output=tmp_path / "rows.csv")
    cells = [(row["horizon"], row["recorded_optimum"], row["reference"]) for row in study.rows]
    assert cells == [(None, None, 3), (4, 14, 14)] and "records" in study.notes[0]
    assert (
        planning.ratios(folder=tmp_path, methods=["greedy"], jobs=1, output=tmp_path / "rows.csv").rows
        == study.rows
    )

    (tmp_path / "rows.csv").unlink()
    study = planning.ratios(folder=tmp_path, methods=["greedy"], horizon=2, jobs=1)
    assert [(row["recorded_optimum"], row["reference"]) for row in study.rows] == [(None, 9), (None, 9)]
    assert "such as 4" in study.notes[0]


def test_a_study_that_was_begun_without_recorded_horizons_goes_on_without_them(tmp_path, monkeypatch):
    write_recorded(tmp_path)
    output = tmp_path / "rows.csv"
    with monkeypatch.context() as patch:
        patch.setattr("planning.experiments.driver.with_recorded_cells", lambda cases, horizon: (cases, ()))
        whole = planning.ratios(folder=tmp_path, methods=["greedy"], jobs=1, output=output).rows
    assert "horizon" not in json.loads(output.with_suffix(".settings.json").read_text())["columns"]
    output.write_bytes(b"".join(output.read_bytes().splitlines(keepends=True)[:2]))
    assert planning.ratios(folder=tmp_path, methods=["greedy"], jobs=1, output=output).rows == whole


@pytest.mark.parametrize("options", [{"methods": ["greedy"]}, {"bound": "lp"}])
def test_costs_have_no_ratio(options):
    costs = planning.Blocking([-1, -7], [2, 1], quotas=[planning.Quota([0, 1], window=1, at_least=1)])
    study = planning.ratios(lambda rng: costs, **options, instances=1, horizon=4, jobs=1)
    (row,) = study.rows
    assert row["ratio"] is None and "negative sign" in row["error"] and row["reference"] == -16
    assert set(study.verdicts.values()) == {"undecided"}
