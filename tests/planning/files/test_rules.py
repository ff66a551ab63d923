"""A rule in a table is honoured or refused, and never dropped."""

import csv
import io
import itertools
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planning
from planning import InputError

HEADER = "name,reward,delay,"
MONDAY = "2027-01-04"


def limits(problem):
    return [
        {key: value for key, value in quota.to_file(problem.names).items() if key not in ("name", "arms")}
        for quota in problem.quotas
    ]


@pytest.mark.parametrize("header", ["away", "last played", "most plays", "least plays in 7", "longest gap"])
def test_words_for_nothing_are_empty_and_a_decimal_may_be_whole(saved, header):
    words = ["-", "n/a", "NA", "none", "never", "Never", "–", " "]
    rows = "".join(f"a{j},1,2,{word}\n" for j, word in enumerate(words))
    plain = planning.read(saved(f"{HEADER}{header}\nx,1,2,2\n" + "".join(f"a{j},1,2\n" for j in range(8))))
    assert planning.read(saved(f"{HEADER}{header}\nx,1,2,2.0\n{rows}")) == plain
    assert plain.quotas or plain.history


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(
            ("away", cell)
            for cell in ("9-3", "0", "2.5", "week 3", "yes", "1-4?", "Sat", "2027-01-04", "4 Jan")
        ),
        *(("last played", cell) for cell in ("0", "-1", "yesterday", "3 days ago", "1.5")),
        *(("max plays", cell) for cell in ("2.5", "twice", "2-3", "50%", "2027-01-04")),
        ("longest gap", "0"),
    ],
)
@pytest.mark.parametrize("other", ["", "3"])
def test_a_misfit_is_an_error_that_names_its_cell_and_the_way_out(saved, header, cell, other):
    path = saved(f"{HEADER}{header}\nx,1,2,{other}\ny,1,2,{cell}\n")
    with pytest.raises(InputError, match=f"row 3, column '{header}' holds .*ignore={header}"):
        planning.read(path)
    assert planning.read(path, columns={"ignore": header}) == planning.Blocking([1, 1], [2, 2], names="xy")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("away", "5-8 Jan (skiing)"),
        ("away", "2027-01-05 holiday"),
        ("away", "Mondays mostly"),
        ("max shifts", "2 shifts"),
    ],
)
def test_one_cell_that_looks_like_a_rule_is_enough(saved, header, cell):
    with pytest.raises(InputError, match="row 2"):
        planning.read(saved(f"{HEADER}{header}\nx,1,2,{cell}\ny,1,2,ask\nz,1,2,ask"), first_day=MONDAY)


def test_a_workbook_names_the_cell_as_a_spreadsheet_does(saved):
    rows = [["Rota"], ["name", "reward", "delay", "away"], ["x", 1, 2, 3], ["y", 1, 2, "ask"]]
    with pytest.raises(InputError, match="cell D4 of sheet"):
        planning.read(saved(rows))


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("away", ("Arsenal", "Schalke 04", "Sheffield Wed", "Lyon"), "nothing in it looks like a rule"),
        ("last played", ("2026-12-01", "03/04/2026", "", "4 Dec"), "--from"),
    ],
)
def test_only_two_kinds_of_column_are_passed_over(saved, header, cells, words):
    rows = "".join(f"a{j},1,2,{cell}\n" for j, cell in enumerate(cells))
    problem = planning.read(saved(f"{HEADER}{header}\n{rows}"))
    assert problem == planning.Blocking([1] * 4, [2] * 4) and words in problem.notes[0]


def test_every_column_of_a_kind_holds(saved):
    text = f"{HEADER}leave,unavailable,away 2,most plays,max plays in 3,min plays (in 3 rounds)\n"
    text += "x,1,1,1,2,3,5,2,1"
    assert limits(planning.read(saved(text))) == [
        {"window": 3, "at_least": 1, "at_most": 2},
        {"at_most": 5},
        *({"rounds": [t], "at_most": 0} for t in (1, 2, 3)),
    ]


@pytest.mark.parametrize(
    ("header", "days", "window"),
    [
        ("most plays in 7", None, 7),
        ("Max shifts in any 10 rounds", None, 10),
        ("max plays (total)", None, None),
        ("max plays (per week)", 1, 7),
        ("max plays/week", 1, 7),
        ("Weekly max", 1, 7),
        ("Max weekly shifts", 1, 7),
        ("Max days per week", 1, 7),
        ("max plays (fortnight)", 1, 14),
        ("max per fortnight", 7, 2),
        ("at most in 4 weeks", 2, 14),
        ("most plays in 10 days", 1, 10),
        ("most plays in 7", 7, 7),
    ],
)
def test_a_header_gives_the_window(saved, header, days, window):
    problem = planning.read(saved(f"{HEADER}{header}\nx,1,1,2"), first_day=days and MONDAY, round_days=days)
    assert [(quota.window, quota.at_most) for quota in problem.quotas] == [(window, 2)]


@pytest.mark.parametrize(
    ("header", "days", "words"),
    [
        ("max plays (per week)", None, "give --from.*most-plays-in-7="),
        ("max plays (annual)", 1, "no fixed, whole number.*most-plays-in-365="),
        ("max plays per month", 1, "no fixed, whole number.*most-plays-in-30="),
        ("max plays (pro Woche)", 1, "no fixed, whole number.*most-plays-in-7="),
        ("max plays per week", 2, "no fixed, whole number.*most-plays-in-4="),
    ],
)
def test_a_period_that_is_no_window_is_refused(saved, header, days, words):
    path, dates = saved(f"{HEADER}{header}\nx,1,1,2"), {"first_day": days and MONDAY, "round_days": days}
    with pytest.raises(InputError, match=words):
        planning.read(path, **dates)
    assert planning.read(path, columns={"most plays in 7": header}, **dates).quotas[0].window == 7


@pytest.mark.parametrize(
    ("header", "cell", "doubt", "plain"),
    [
        ("away", "46391", "the date 2027-01-04", "rounds 46391"),
        ("away", "01-05", "a day and a month", "rounds 01-05"),
        ("away", "2027", "a year", "rounds 2027"),
        ("last played", "2026", "a year", "2026 rounds ago"),
        ("last played", "46387", "the date 2026-12-31", "46387 rounds ago"),
    ],
)
def test_a_count_that_may_be_a_date_is_doubted(saved, header, cell, doubt, plain):
    path = saved(f"{HEADER}{header}\nx,1,2,{cell}\ny,1,2,2")
    with pytest.raises(InputError, match=f"row 2.*{doubt}.*{plain}"):
        planning.read(path, first_day=MONDAY)
    if header == "away" and doubt != "a year":
        with pytest.raises(InputError, match=doubt):
            planning.read(path)
    else:
        assert doubt in planning.read(path).notes[0]
    assert "may be" not in planning.read(saved(f"{HEADER}{header}\nx,1,2,{plain}")).notes[0]


def test_a_year_is_not_doubted_among_counts_of_its_size(saved):
    assert len(planning.read(saved(f"{HEADER}last played\nx,1,2,2026\ny,1,2,1500")).notes) == 1


def test_units_are_converted_once_rounds_have_dates(saved):
    path = saved("name,reward,rest (weeks),max gap (days),last played (days)\nx,1,1,9,3")
    problem = planning.read(path, first_day=MONDAY, round_days=2)
    assert (problem.delays[0], problem.quotas[0].window, problem.history) == (4, 4, {"x": [-1]})


def test_a_cell_may_list_several_groups(saved):
    text = "name,artist,reward,delay\nOne,Kite,5,6\nTwo,{},4,6\nThree,Moth,3,6\nFour,AC/DC,1,1\nFive,-,1,1\n"
    hidden = planning.read(saved(text.format("Kite feat. Moth")), separate={"artist": 3})
    assert "'Kite feat. Moth' in row 3" in hidden.notes[0] and "; or |" in hidden.notes[0]
    for cell in ("Kite; Moth", "kite|MOTH"):
        problem = planning.read(saved(text.format(cell)), separate={"artist": 3})
        assert [quota.arms for quota in problem.quotas] == [(0, 1), (1, 2), (3,)] and len(problem.notes) == 1


def test_a_missing_column_is_named_and_may_be_a_constant(cli):
    Path("rota.csv").write_text("Rota\nname,away\nx,1\ny,\n")
    assert "--columns reward=1,delay=1" in cli("plan", "rota.csv", status=2).err
    options = ("--columns", "reward=1", "--columns", "delay=2,most-plays=1", "--json")
    assert cli("plan", "rota.csv", "-T", 2, *options).json["schedule"] == [["y"], ["x"]]
    assert "two columns" in cli("plan", "rota.csv", "--columns", "away=a,away=b", status=2).err


def best_by_trial(rewards, delays, horizon, choices):
    def fits(plays):
        return all(
            a != b or a is None or t - s >= delays[a]
            for (s, a), (t, b) in itertools.combinations(enumerate(plays), 2)
        )

    plans = filter(fits, itertools.product(choices, repeat=horizon))
    return max(sum(rewards[arm] for arm in plays if arm is not None) for plays in plans)


@pytest.mark.slow
def test_empty_rounds_are_counted_and_fill_is_named_only_where_it_works(cli):
    Path("a.csv").write_text("name,reward,delay\na,1,3\nb,1,4\nc,8,5\nd,8,5\n")
    loose, full = (
        cli("plan", "a.csv", "-T", 7),
        cli("plan", "a.csv", "-T", 7, "--fill", "--json", "-o", "r.csv"),
    )
    assert "1 of 7 rounds" in loose.out and "--fill" in loose.err and "--fill" not in full.err
    assert full.json["value"] == best_by_trial([1, 1, 8, 8], [3, 4, 5, 5], 7, range(4)) and all(
        full.json["schedule"]
    )
    assert "--fill is taken" in cli("check", "a.csv", "r.csv", "--strict").out
    cli("check", "a.csv", "r.csv", "--no-fill", status=1)
    Path("b.csv").write_text("name,reward,delay,away\na,1,1,2\nb,1,1,2\n")
    assert "--fill" not in cli("plan", "b.csv", "-T", 3).err
    assert cli("plan", "b.csv", "-T", 3, "--fill", "--json", status=1).json["status"] == "infeasible"
    Path("c.csv").write_text("name,reward,delay\na,2,2\nb,1,2\nc,0,1\nd,0,1\n")
    cli("plan", "c.csv", "-T", 3, "-k", 2, "--fill", "-o", "c.json")
    assert {len(arms) for arms in cli("plan", "c.csv", "--after", "c.json", "--json").json["schedule"]} == {2}
    assert json.loads(Path("c.json").read_text())["fill"] is True
    with pytest.raises(InputError, match="--fill needs a limit of k"):
        planning.plan(planning.Blocking([1, 1], [1, 1], planning.Knapsack([1, 2], 2)), 3, fill=True)


RULES = {
    "away": ["1-4", "3, 8-12", "2.0", "-"],
    "leave": ["2027-01-05 to 2027-01-07", "Sat, Sun", "9 Jan 2027", "n/a"],
    "unavailable": ["14/01/2027", "05/01/2027", "20/01/2027 - 22/01/2027", ""],
    "last played": ["2026-12-31", "3", "never", "1 Jan 2027"],
    "least plays": ["1", "0", "2", ""],
    "max plays (per week)": ["2", "3", "none", "1"],
    "longest gap": ["9", "", "12", "7"],
}
DAMAGE = st.one_of(
    st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), max_size=8),
    st.text("0123456789-/.,; toJanSt", max_size=12),
    st.sampled_from(["01/14/2027", "46391", "2026", "#REF!", "?", "31/02/2027", "1e3", "TRUE", "1900-01-03"]),
)


def rules_of(problem, arm):
    own = [
        limit for limit, quota in zip(limits(problem), problem.quotas, strict=True) if quota.arms == (arm,)
    ]
    return own, problem.history.get(f"a{arm}")


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(list(RULES)), st.integers(0, 3), DAMAGE, st.integers(0, 12), st.booleans(), st.booleans()
)
def test_a_damaged_cell_is_named_or_all_the_others_are_honoured(
    tmp_path_factory, header, row, damage, at, replaces, dated
):
    header = header if dated or header in ("away", "least plays", "longest gap") else "away"

    def read(cells):
        text, path = io.StringIO(), tmp_path_factory.getbasetemp() / "damaged.csv"
        rows = [[f"a{j}", 1, 2, cell] for j, cell in enumerate(cells)]
        csv.writer(text).writerows([["name", "reward", "delay", header], *rows])
        path.write_bytes(text.getvalue().encode())
        return planning.read(path, first_day=MONDAY if dated else None)

    cells = list(RULES[header])
    whole = read(cells)
    cells[row] = damage if replaces else cells[row][:at] + damage + cells[row][at:]
    try:
        damaged = read(cells)
    except InputError as error:
        assert f"row {row + 2}" in str(error) and repr(header) in str(error)
    else:
        assert all(rules_of(damaged, arm) == rules_of(whole, arm) for arm in range(4) if arm != row)
