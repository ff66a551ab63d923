"""A row of headings has one reading: each day gets the factor under its heading, or the reader stops."""

import random
from datetime import date, timedelta

import pytest

import planning
from planning import InputError

ARM = {"name": ["oven"], "reward": [1], "delay": [1]}
WEEK = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
MONDAY = date(2028, 3, 6)


@pytest.fixture
def read(tmp_path):
    def with_columns(headings, cells, first_day=MONDAY, **options):
        lines = (["name", *headings], ["oven", *cells])
        (tmp_path / "factors.csv").write_text("".join(";".join(map(str, line)) + "\n" for line in lines))
        return planning.read(ARM, factors=tmp_path / "factors.csv", first_day=first_day, **options)

    return with_columns


def factors_by_round(problem, horizon):
    """What each round pays, as the evaluator finds it."""
    schedules = ([["oven"] if t == played else [] for t in range(horizon)] for played in range(horizon))
    return [planning.evaluate(problem, schedule, cyclic=False) for schedule in schedules]


def day(offset):
    return MONDAY + timedelta(offset)


#: Each layout's headings, each with the days that it covers, counted from Monday.
LAYOUTS = {
    "a week": [(name, [j, j + 7]) for j, name in enumerate(WEEK)],
    "two weeks": [(name, [j]) for j, name in enumerate(WEEK * 2)],
    "ranges of weekdays": [
        ("Mon-Thu", [0, 1, 2, 3, 7, 8, 9, 10]),
        ("Friday", [4, 11]),
        ("weekend", [5, 6, 12, 13]),
    ],
    "dates": [(str(day(j)), [j]) for j in range(14)],
    "days first": [(day(j).strftime("%d/%m/%Y"), [j]) for j in range(14)],
    "ranges of dates": [
        (str(day(0)), [0]),
        ("7-15 Mar 2028", [*range(1, 10)]),
        ("16-19 Mar 2028", [10, 11, 12, 13]),
    ],
}
ODD_HEADINGS = ["notes", "Total", "id", "Mo", "Tusday", "holiday", "8", "x1", "Mon.1", "2028-13-01", "?"]


def damaged(heading, rng):
    at = rng.randrange(len(heading))
    return rng.choice([heading[:at] + "q" + heading[at:], heading + " (new)", *ODD_HEADINGS])


@pytest.mark.parametrize("change", ["damaged", "added", "repeated", "moved"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_changed_heading_is_named_or_does_no_harm(read, layout, change):
    rng = random.Random(layout + change)
    for _ in range(15):
        # A column is its heading, the days that it covers, and its factor.
        columns = [(heading, days, 10 + j) for j, (heading, days) in enumerate(LAYOUTS[layout])]
        index = rng.randrange(len(columns))
        heading, days, factor = columns[index]
        names = [heading]
        if change == "damaged":
            names.append(damaged(heading, rng))
            columns[index] = (names[-1], [], factor)
        elif change == "added":
            names = [rng.choice(ODD_HEADINGS)]
            columns.insert(rng.randrange(len(columns) + 1), (names[0], [], 99))
        elif change == "repeated":
            columns.insert(rng.randrange(len(columns) + 1), (heading, days, 99))
        else:
            columns.insert(rng.randrange(len(columns)), columns.pop(index))
        if layout == "two weeks" and change == "moved":  # Its weeks are told apart by their order alone.
            columns = [(name, [WEEK.index(name) + 7 * (j >= 7)], x) for j, (name, _, x) in enumerate(columns)]
            if columns[0][0] != "Mon":
                continue
        start = rng.randrange(7) if change != "damaged" else 0
        headings, _, cells = zip(*columns, strict=True)
        notes = ()
        try:
            problem = read(headings, cells, day(start))
            notes = problem.notes
            found = factors_by_round(problem, 14 - start)
        except InputError as error:
            assert any(name in f"{error} {notes}" for name in names), (headings, error)
            continue
        assert found == [next(x for _, days, x in columns if t in days) for t in range(start, 14)], headings
        assert change in ("moved",) or names[-1] in str(notes)


def test_weeks_follow_one_another_from_the_first_day(read):
    problem = read(WEEK * 2, range(1, 15), day(4))
    assert factors_by_round(problem, 12) == [5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 1, 2]
    assert "first of its 2 weeks" in problem.notes[0]


def test_a_column_of_words_is_no_factor(read):
    problem = read(["kitchen", *WEEK], ["north", *range(7)], day(6))
    assert factors_by_round(problem, 2) == [6, 0] and "not used: 'kitchen'" in problem.notes[0]


def test_dated_columns_do_not_repeat(read):
    problem = read([day(0), day(1), day(2)], [1, 2, 3], day(1))
    first = planning.plan(problem, 2)
    assert first.value == 5
    with pytest.raises(InputError, match=f"{day(3)} has none"):
        planning.plan(problem, 3)
    with pytest.raises(InputError, match=f"{day(3)} has none"):
        planning.plan(problem.after(first), 1)
    assert planning.plan(problem.replace(factors={"oven": [2]}), 5).value == 10


def test_longer_rounds_take_their_first_days_or_their_whole_ranges(read):
    headings = [day(0), f"{day(7)} to {day(20)}"]
    assert read(headings, [2, 3], round_days=7).factors == {"oven": [2, 3, 3]}
    assert read(["week 2", "week 1"], [2, 3], round_days=7).factors == {"oven": [3, 2]}


@pytest.mark.parametrize(
    ("headings", "options", "words"),
    [
        (["Mo", "Di", "Mi", "Do", "Fr", "Sa", "So"], {}, "'Mo'.*is not a round"),
        (WEEK[:5], {}, "Sat stands under none"),
        (WEEK, {"round_days": 7}, "a round lasts 7 days"),
        ([*WEEK, day(2)], {}, "mix a weekday, 'Mon', with a date"),
        ([day(0), f"{day(7)} to {day(9)}"], {"round_days": 7}, "only a part of a round"),
        (["week 1", "week 2"], {}, "'week 1'"),
        (["1 (Sat)", "2 (Sun)"], {}, "is not a round"),
        (["1", "-2"], {"first_day": None}, "'-2'"),
        ([day(0), f"{day(1)} to {day(5)}"], {"first_day": None}, "differ in length"),
        (["01/02/2028", "02/01/2028"], {"first_day": None}, "the day or the month"),
    ],
)
def test_what_has_no_one_reading_is_refused(read, headings, options, words):
    with pytest.raises(InputError, match=words):
        read(headings, [1] * len(headings), **options)


def test_without_dates_days_keep_their_own_order_and_a_note_says_so(read):
    problem = read(["Sat-Sun", "Tue", "Mon", "sum"], [5, 2, 1, 13], None)
    assert problem.factors == {"oven": [5, 5, 1, 2]} and "round 1 is taken to be Sat" in problem.notes[0]
    assert read(["Feb 2028", "Jan 2028"], [2, 1], None).factors == {"oven": [1, 2]}
    assert read(["early", "late", "Total"], [1, 2, 3], None).factors == {"oven": [1, 2]}


def test_a_week_with_an_empty_day_is_refused(read):
    with pytest.raises(InputError, match="for 'Sat' is missing"):
        read(WEEK, [1, 1, 1, 1, 1, "", ""], None)


def test_dates_without_years_may_cross_a_new_year_or_begin_before_the_plan(read):
    headings = ["30 Dec", "31 Dec", "1 Jan", "2 Jan"]
    assert read(headings, [1, 2, 3, 4], None).factors == {"oven": [1, 2, 3, 4]}
    assert read(headings, [1, 2, 3, 4], "2029-01-01").factors == {"oven": [3, 4]}
    assert read(["Mon 6 Mar", "Tue 7 Mar"], [1, 2], day(1)).factors == {"oven": [2]}
    with pytest.raises(InputError, match="'priority'"):
        read(["Mon 4 Jan", "Tue 5 Jan", "priority"], [1, 2, 50], None)


def test_parts_of_a_day_count_in_their_order_with_a_note(read):
    problem = read(["2028-03-06 08:00", "2028-03-06 14:00"], [1, 2], None)
    assert problem.factors == {"oven": [1, 2]} and "count in their order" in problem.notes[0]


def test_dates_above_the_weekdays_are_not_dropped(tmp_path):
    lines = (["", *map(day, range(7))], ["name", *WEEK], ["oven", *range(7)])
    (tmp_path / "factors.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    with pytest.raises(InputError, match="stands above the headings"):
        planning.read(ARM, factors=tmp_path / "factors.csv", first_day=day(7))
