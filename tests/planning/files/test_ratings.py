"""Ratings and logs, in the layouts that people keep them in."""

from pathlib import Path

import pytest

import planning
from planning import InputError

RATED = [(1, 7, 5), (1, 8, 1), (2, 7, 4), (3, 8, 2)]
MEANS = {"7": 4.5, "8": 1.5}


def rows(form):
    return "".join(form.format(*row) + "\n" for row in RATED)


@pytest.mark.parametrize(
    "text",
    [
        "user_id,item_id,rating\n" + rows("{},{},{}"),
        "Stars,ISBN,Customer,Review\n" + rows("{2},{1},{0},fine"),
        "userId,movieId,rating,timestamp\n" + rows("{},{},{},88125") + "4,7,NA,88126",
        "dish,rating\n" + rows("{1},{2}"),
        '"","user","item","score"\n' + rows('"{0}{1}",{0},{1},{2}'),
        rows("{},{},{}"),
        rows("{}\t{}\t{}\t881250949"),
        rows("{}::{}::{}::881250949"),
        "Exported in May\nShop: north\n" + rows("{}.0,{}.0,{}.0"),
        rows("u{},{},{}"),
        '"","7","8"\n"1",5,1\n"2",4,NA\n"3",NaN,2',
        "user,7,8\nann,5,1\nbo,4,-\ncy,n/a,2",
        "Person,7,8\nann,5,1\nbo,4,\ncy,,2",
    ],
)
def test_the_same_ratings_in_any_layout(saved, text):
    assert planning.read_ratings(saved(text)).means == MEANS


@pytest.mark.parametrize(
    "text",
    [
        "ann,tea,4\nann,cocoa,1\nbo,tea,2",
        "tea,4\ncocoa,1\ntea,2",
        "Gast,Sorte,Punkte\nann,tea,4\nann,cocoa,1\nbo,tea,2",
        '"tea","cocoa"\n"1",4,1\n"2",2,NA',
        "Timestamp,tea,cocoa\n2026-01-01 10:00,4,1\n2026-01-02 11:00,2,",
        "name,tea,cocoa,remark\nann,4,1,too hot\nbo,2,,",
    ],
)
def test_ratings_of_named_arms(saved, text):
    assert planning.read_ratings(saved(text)).means == {"tea": 3, "cocoa": 1}


def test_an_arm_may_be_called_value(saved):
    assert planning.read_ratings(saved("user,value,premium\n1,2,4\n2,3,5")).means == {
        "value": 2.5,
        "premium": 4.5,
    }


def test_a_doubtful_layout_is_noted_and_can_be_overruled(cli, saved):
    path = saved("3,1,4\n1,2,2\n2,1,5")
    assert "--data-layout long" in planning.read_ratings(path).notes[0]
    assert planning.read_ratings(path, layout="long").means == {"1": 4.5, "2": 2}
    assert not planning.read_ratings(path, layout="wide").notes
    Path("arms.csv").write_text("name,reward,delay\n1,0,1\n2,0,1")
    command = ("simulate", "arms.csv", "--data", path, "-T", 5, "--runs", 1)
    assert cli(*command).err.count("--data-layout") == 1
    assert "rating in column 3" in cli(*command, "--data-layout", "long").err


@pytest.mark.parametrize(
    "text",
    [
        "name,rating,count\nthé\u00a0noir,0,3\nthe\u0301  noir\u200b,1,1",
        "thé\u202fnoir,thé noir\n0,1\n0,\n0,",
    ],
)
def test_spellings_that_look_alike_are_one_arm(saved, text):
    ratings = planning.read_ratings(saved(text))
    assert ratings.counts == {"thé noir": 4}
    assert ratings.fit(planning.Blocking([1], [1], names=["thé\u00a0noir"]))[0].rewards.tolist() == [0.25]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("user,tea,cocoa\nann,4,1\nbo,2,2\nAverage,3,1.5", "row 4: 'Average'"),
        ("user,tea,cocoa,Total\nann,4,1,5\nbo,2,2,4", "column 4: 'Total'"),
        ("name,rating,count\ntea,1,3\ntea,2,4\nTotal,,7", "row 4: 'Total'"),
        ("user,rating,a,b\n1,1,1,1", "no column is known to name the arms"),
        ([["tea", "cocoa"], [1, "=A2"]], "cell B2"),
    ],
)
def test_what_is_no_rating_is_refused(saved, content, words):
    with pytest.raises(InputError, match=words):
        planning.read_ratings(saved(content))


def test_a_log_is_read_like_any_table(saved):
    log = planning.read_log(saved("day,name,reward,shop\n1,Čaj,NA,x".encode("cp1250")), encoding="cp1250")
    assert log == [(1, "Čaj", None, None)] and log.notes == ("read 'day' as the round; not used: 'shop'",)
    with pytest.raises(InputError, match="'Total' adds up"):
        planning.read_log(saved("name,reward\na,1\na,2\nTotal,3"))
