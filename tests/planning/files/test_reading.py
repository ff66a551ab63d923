import json

import openpyxl
import pytest

import planning
from banditplan_base.errors import InputError
from planning.files.instances import to_dict
from planning.model.limits import MAX_FILE_BYTES

ARMS = planning.Blocking([0.12, 1.5, -2, 3], [3, 1, 2, 10], names=["007", "NA", "1e3", "Café €"])
PLAIN = "name,reward,delay\n007,0.12,3\nNA,1.5,1\n1e3,-2,2\nCafé €,3,10\n"


@pytest.fixture
def read_back(tmp_path):
    def call(content, name="arms.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return planning.read(tmp_path / name, **options)

    return call


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace(",", ";").replace(".", ","),
        "My arms, as of May\n\n" + PLAIN,
        PLAIN.replace("0.12,3", "12%,3.0"),
        PLAIN.replace("name,reward,delay", "Song,Score,Cooldown (rounds)"),
        ",DELAY,note,Name,,Reward\n,3,x,007,,.12\n,1,,NA,,1.5\n,2,,1e3,,−2\n,10,,Café €,,3",
    ],
)
def test_the_same_arms_however_they_were_saved(read_back, content):
    assert read_back(content) == ARMS


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Some notes"])
    sheet = book.create_sheet()
    for row in [
        ["Title"],
        [],
        ["Name", "Reward", "Delay"],
        [7, 0.12, 3.0],
        ["NA", "1.5", 1],
        ["1e3", -2, 2],
        ["Café €", 3, 10],
    ]:
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "arms.xlsx")
    assert planning.read(tmp_path / "arms.xlsx") == ARMS


def test_columns_map_other_headers(read_back):
    content = PLAIN.replace("name,reward,delay", "Wer,Wert,Pause")
    assert read_back(content, columns={"name": "wer", "reward": "Wert", "delay": "Pause"}) == ARMS


def test_long_and_wide_recharging_tables(read_back):
    expected = planning.Recharging([[1, 2], [3]], names=["a", "b"], k=2)
    assert (
        read_back("name,delay,payoff\na,2,2\nb,1,3\na,1,1", k=2)
        == read_back("2,name,1\n2,a,1\n,b,3", k=2)
        == expected
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_with_a_mark(read_back, encoding):
    assert read_back(json.dumps(to_dict(ARMS), ensure_ascii=False).encode(encoding), "arms.json") == ARMS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("name,reward,delay", "no rows"),
        ("x,y,z\na,1,1", "'x', 'y', 'z'.*--columns"),
        ("name,reward,delay\na,,1", "row 2: the reward of 'a' is missing"),
        ("name,reward,delay\na,1", "row 2: the delay of 'a' is missing"),
        ("name,reward,delay\n,1,1", "row 2: the name is missing"),
        ("name,reward,delay\na,1,1\n\na,1,2", "row 4: the name 'a' is also in row 2"),
        ("name,reward,delay\na,1,0", "row 2: the delay of 'a' is 0"),
        ("name,reward,delay\na,1,2.5", "row 2: the delay of 'a' is 2.5"),
        ("name,reward,delay\na,NaN,1", "row 2.*'NaN', which is not a number"),
        ("name,reward,delay\na,0,5,3", "row 2: there are more cells"),
        ('name,reward,delay\na,"1,250",3', "row 2.*1250 or 1.250"),
        ("name;reward;delay\na;0,5;1\nb;0.5;1", "row 3.*one mark"),
        ("name,score,value,delay\na,1,1,1", "'score' and 'value' could both be the reward"),
        ("name,delay,payoff\na,1,1\na,3,1", "row 3: 'a' has delay 3, but no row for delay 2"),
        ("name,delay,payoff\na,1000000000,1", "no row for delay 1"),
        ("name,delay,payoff\na,1,1\na,1,2", "row 3.*already"),
        ("name,reward,delay\na,1,1\nb,2,1\nTotal,3,2", "row 4: 'Total' adds up"),
        ("name,reward,delay\nПесня,1,1".encode("cp1251"), "line 2 is not UTF-8"),
        ("name,reward,delay\né,1,1\n".encode() + b"\xe9b,1,1", "line 3 is not UTF-8"),
        ("name,1,3\na,1,1", "skips delay 2"),
        ("name,1,2,3\na,1,,1", "row 2: the payoff of 'a' at delay 2 is missing"),
        ('{"format": 2, "new": 1}', "newer.*upgrade"),
        (
            '{"kind": "blocking", "arms": [{"name": "a", "rewrd": 1, "delay": 1}]}',
            "arm 'a': unknown key 'rewrd'; did you mean 'reward'",
        ),
        (
            '{"kind": "blocking", "arms": [{"name": "a", "reward": 1, "delay": 1, "delay": 2}]}',
            "arm 'a', delay: the key is repeated",
        ),
        ('{"kind": "blocking", "arms": [{"name": "a", "reward": NaN, "delay": 1}]}', "arm 'a', reward: NaN"),
        (
            '{"kind": "blocking", "arms": [{"name": "a", "reward": "1", "delay": 1}]}',
            "arm 'a', reward is '1'; use a number",
        ),
        ('{"kind": "blocking",\n "arms": [}', "line 2, column 11"),
        ('{"about": ' + "[" * 100_000, "nested"),
        (
            json.dumps(to_dict(ARMS) | {"constraint": {"type": "subsets", "sets": [["z"]]}}),
            "set 1 names 'z', which is not an arm",
        ),
        (
            json.dumps(to_dict(ARMS) | {"constraint": {"type": "graphic", "edges": {"NA": [1, 2]}}}),
            "no entry for arm '007'",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_wrong_or_ambiguous_is_named(read_back, content, words):
    with pytest.raises(InputError, match=f"arms.csv: .*{words}"):
        read_back(content)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 512 MB"):
        planning.read(tmp_path / "huge.csv")


def test_groups_that_look_alike_are_joined_or_named(saved):
    path = saved("name,reward,delay,label\na,1,1,Sony\nb,1,1,Ｓｏｎｙ\nc,1,1,Sony.")
    problem = planning.read(path, separate={"label": 2})
    assert [len(quota.arms) for quota in problem.quotas] == [2, 1]
    assert "'Sony' in row 2 and 'Sony.' in row 4 were kept apart" in problem.notes[0]
