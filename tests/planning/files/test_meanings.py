"""A table is read as it was meant, or a note or an error says how it was read."""

import re
import shlex
import zipfile
from pathlib import Path

import pytest

import planning
from planning import InputError

PLAIN = "name,reward,delay\n"


@pytest.mark.parametrize("header", ["name,reward,delay", "Names,REWARD,Delays", "name,reward,delay,"])
def test_a_plain_table_has_no_note(saved, header):
    assert planning.read(saved(f"{header}\nkiln,1,2")).notes == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,reward,wait\nkiln,1,2", "'wait' as the delay.*rounds-off=wait.*longest-gap=wait"),
        ("name,reward,delay [h]\nkiln,1,2", r"counted in rounds.*'delay=delay \[h\]/5'"),
        ("name,reward (k€),delay\nkiln,1,2", "as they stand"),
        ("name,reward,delay,site,\nkiln,1,2,north,", "^not used: 'site'$"),
        ("name,1,2,total\nkiln,1,2,3", "^not used: 'total'$"),
        ("name,tau,payoff,site\nkiln,1,2,north", "^read 'tau' as the delay; not used: 'site'$"),
        (PLAIN + "kiln,1,2\noven,2,2\nTotal,9,2", "'Total' was read as an arm"),
        (",reward,delay\nkiln,1,2", "column 1 as the name"),
        (
            "item,reward,delay,leave,max gap,site\nkiln,1,2,soon,4,x",
            "'max gap'.*not used: 'site'; .*'leave' is left",
        ),
    ],
)
def test_one_note_says_how_a_table_was_read(saved, text, words):
    (note,) = planning.read(saved(text))._remarks
    assert re.search(words, note)


def test_columns_that_separate_or_date_are_used(saved):
    path = saved("name,reward,delay,site,last played\nkiln,1,2,north,1")
    assert planning.read(path, separate={"site": 2})._remarks == ()


def test_a_column_can_be_given_another_meaning(saved):
    path = saved("name,reward,wait (min)\nkiln,2,30\noven,1,31")
    assert planning.read(path, columns={"rounds off": "wait"}).delays.tolist() == [31, 32]
    quarters = planning.read(path, columns={"delay": "wait (min)/15"})
    assert quarters.delays.tolist() == [2, 3] and not quarters.notes
    due = planning.read(path, columns={"longest-gap": "wait (min)"})
    assert due.delays.tolist() == [1, 1]
    assert [(quota.window, quota.at_least) for quota in due.quotas] == [(30, 1), (31, 1)]
    with pytest.raises(InputError, match="rounds-off=rest"):
        planning.read(saved("name,reward,rest\nkiln,1,0"))
    with pytest.raises(InputError, match=r"names 'rset'.*did you mean 'rest'"):
        planning.read(saved("name,reward,rest\nkiln,1,0"), columns={"delay": "rset"})


@pytest.mark.parametrize(
    "command",
    [
        "plan -T 2 -m greedy",
        "plan --export x.lp -T 2",
        "bound -m lp",
        "check mine.json",
        "simulate -T 5 --runs 1",
    ],
)
def test_each_command_shows_the_note_once_and_takes_an_encoding(cli, command):
    Path("arms.csv").write_text("name,reward,delay,město\nŘeka,1,2,x\n", encoding="cp1250")
    Path("mine.json").write_text('["Řeka", null]', encoding="utf-8")
    name, *options = command.split()
    assert cli(name, "arms.csv", *options, "--encoding", "cp1250").err.count("not used: 'město'") == 1


def test_a_guessed_code_page_is_noted(saved):
    path = saved((PLAIN + "Łódź,1,2").encode("iso8859-2"))
    assert "--encoding" in planning.read(path).notes[0]
    stated = planning.read(path, encoding="iso8859-2")
    assert stated.names == ("Łódź",) and not stated.notes
    with pytest.raises(InputError, match="no encoding 'polish'"):
        planning.read(path, encoding="polish")


@pytest.mark.parametrize(
    "text",
    [
        "name,year,reward,delay,the band\nRain,1,2,3,Owls\nRain,2,1,3,Larks",
        "name,delay,payoff,the band\nRain,1,2,Owls\nRain,1,1,Larks",
        "name,the band,1,2\nRain,Owls,1,2\nRain,Larks,1,3",
    ],
)
def test_the_offer_for_a_repeated_name_works(cli, saved, text):
    offer = re.search(r"(--columns .*?), or", cli("plan", path := saved(text), status=2).err)[1]
    found = cli("plan", path, *shlex.split(offer), "-T", 1, "-k", 2, "-m", "greedy", "--json")
    assert found.json["schedule"] == [["Rain - Owls", "Rain - Larks"]]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Grand Total,7,1\na,1,2\nb,2,3\nc,4,7",
        PLAIN + "a,1,2\nSUM:,7,\nb,2,3\nc,4,7",
        PLAIN + "a,1,2\nb,2,3\nc,4,7\nAvg.,2.33,4",
        PLAIN + "a,1,2\nb,2,3\nc,4,8\nMean,2.3,4.3",
        PLAIN + "a,1,2\nb,1,4\nAverage,1,3",
        PLAIN + "a,1,2\nb,2,3\nc,4,7\nMedian,2,3",
        PLAIN + "a,1,7\nb,2,3\nc,4,2\nMin,1,2\nMax,4,7",
        PLAIN + "a,1,2\nb,2,3\nSubtotal,3,5\nc,4,7\nd,1,1\nSubtotal,5,8",
        PLAIN + "a,1,2\nb,2,3\nNorth Total,3,5\nc,4,7\nd,1,1\nSouth Total,5,8",
        PLAIN + "Total Recall,1,2\nb,2,3\nTotal,3,1",
        "name,1,2\na,1,2\nb,3,4\nTotal,5,8",
        "name,1,2\nAverage,0,3\na,0,2\nb,0,4",
        "name,delay,payoff\na,1,1\na,2,2\nb,1,3\nb,2,5\nTotal,1,4\nTotal,2,7",
        "name,delay,payoff\na,1,1\na,2,2\nb,1,3\nTotal,,6",
    ],
)
def test_a_summary_row_is_refused(saved, text):
    with pytest.raises(InputError, match=r"row \d: .* other rows; remove it"):
        planning.read(saved(text))


@pytest.mark.parametrize(
    "rows",
    [
        "Anna,1,2\nBen,1,2\nMax,1,2",
        "Anna,2,2\nMax,2,2\nBen,1,2",
        "Anna,2,2\nBen,1,5\nMax,2,3",
        "Shell,1,2\nBP,2,2\nTotal,4,2",
        "Up,1,2\nJaws,2,2\nTotal Recall,3,2",
        "Up,1,2\nJaws,1,2\nMean Girls,1,2\nMad Max,1,2",
        "Total,0,1",
    ],
)
def test_an_arm_may_have_such_a_name(saved, rows):
    assert planning.read(saved(PLAIN + rows)).size == rows.count("\n") + 1


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([["name", 1, 2], ["a", 1, "=B2+1"]], "cell C2 .* no saved value"),
        ([["name", 1, "=B1+1"], ["a", 1, 2]], "cell C1 .* no saved value"),
        ([["name", "reward", "delay"], ["a", 1, 2], ["=A2", "=B2", "=C2"]], "cell B3 .* no saved value"),
        ([["name", "reward", "delay", "last played"], ["a", 1, 2, "=1+1"]], "cell D2 .* no saved value"),
        ([["name", "reward", "delay"], ["a", "#DIV/0!", 2]], "cell B2 .* error #DIV/0!"),
        ([["name", "reward", "delay"], ["#REF!", 1, 2]], "cell A2 .* error #REF!"),
    ],
)
def test_a_cell_without_a_value_is_named(saved, rows, words):
    with pytest.raises(InputError, match=words):
        planning.read(saved(rows))


def test_formulas_that_are_saved_or_not_needed_are_fine(saved):
    def with_values(*cells):
        path = saved([["name", 1, 2, 3, "memo"], ["a", 1, "=1+1", "=1+2", "#N/A"]])
        with zipfile.ZipFile(path) as book:
            parts = {name: book.read(name) for name in book.namelist()}
        new = iter(cells)
        sheet = "xl/worksheets/sheet1.xml"
        parts[sheet] = re.sub(rb"><f>.*?</c>", lambda _: next(new) + b"</c>", parts[sheet])
        with zipfile.ZipFile(path, "w") as book:
            for name, content in parts.items():
                book.writestr(name, content)
        return planning.read(path)

    assert with_values(b"><f>1+1</f><v>2</v>", b' t="str"><f>""</f><v></v>').payoffs.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="cell C2"):
        with_values(*[b"><f>1+1</f><v>0</v>"] * 2)


@pytest.mark.parametrize("ending", ["json", "csv", "xlsx"])
def test_check_takes_a_path(tmp_path, ending):
    problem = planning.Blocking([2, 1], [2, 2])
    planning.write(planning.plan(problem, 3, "greedy"), path := tmp_path / f"plan.{ending}")
    assert planning.check(problem, path).value == planning.check(problem, str(path)).value == 5
    with pytest.raises(InputError, match="cannot be read"):
        planning.check(problem, tmp_path / "absent.json")
