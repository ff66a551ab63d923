"""A suite is blind and repeatable, and `score` gives credit only for schedules that it has replayed."""

import csv
import json
import shutil
import subprocess
from pathlib import Path

import pulp
import pytest
from hypothesis import given

import planning
import reductions
from banditplan_base.errors import InputError
from reductions.hardness.levels import LEVELS, Entry
from reductions.suites import writing
from tests.fuzzing import damaged_json, quick

SMALL = (Entry("cover", 2), Entry("cover", 3), Entry("pinwheel-split", 4), Entry("packing-minimal", 4))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    place = tmp_path_factory.mktemp("suite")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "LEVELS", {"hard": SMALL})
        reductions.write_suite(place / "suite", place / "key.json", export="lp")
    return place


@pytest.fixture
def key(cli, original, monkeypatch):
    """The entries of a small suite's key. The working folder gets the suite, and best answers to it."""
    monkeypatch.setattr(writing, "LEVELS", {"hard": SMALL})
    shutil.copytree(original, ".", dirs_exist_ok=True)
    entries = json.loads(Path("key.json").read_text())["instances"]
    Path("answers").mkdir()
    for name, entry in entries.items():
        Path("answers", name).write_text(json.dumps(entry["schedule"]))
    return entries


def name_of(key, family, size):
    return next(name for name, entry in key.items() if (entry["family"], entry["size"]) == (family, size))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def edit_json(path, change):
    data = json.loads(Path(path).read_text())
    change(data)
    Path(path).write_text(json.dumps(data))


def score():
    return reductions.score("suite", "answers", "key.json")


def test_a_blind_instance_keeps_only_its_horizon(cli):
    plain = cli("generate", "planted", "cover").json
    assert cli("generate", "planted", "cover", "--blind").json == plain | {"about": {"horizon": 4}}


def test_a_suite_is_blind_and_the_same_for_a_seed(cli, key):
    cli("generate", "suite", "again", "--key", "again.json", "--export", "lp")
    assert contents("again") == contents("suite")
    assert json.loads(Path("again.json").read_text())["instances"] == key
    for name, entry in key.items():
        assert planning.read(f"suite/{name}").about == {"horizon": entry["horizon"]}
        assert Path("suite", name).with_suffix(".lp").exists() == (entry["horizon"] is not None)
    assert not any(b"cover" in name.encode() + content for name, content in contents("suite").items())
    cli("generate", "suite", "other", "--key", "other.json", "--seed", 2**127)
    other = json.loads(Path("other.json").read_text())["instances"]
    assert [entry["size"] for entry in other.values()] != [entry["size"] for entry in key.values()]
    assert "another suite" in cli("score", "suite", "answers", "--key", "other.json", status=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("suite --key new.json", "not empty"),
        ("new --key key.json", "exists already"),
        ("new --key new/deep/../key.json", "outside"),
        ("key.json --key new.json", "cannot be listed"),
        ("new --key nowhere/key.json", "cannot be written"),
        ("new --key new.json --level harder", "did you mean"),
        ("new --key new.json --export xml", "lp, mps"),
    ],
)
def test_a_refused_suite_changes_nothing(cli, key, arguments, message):
    before = sorted(Path().rglob("*")), Path("key.json").read_bytes()
    assert message in cli("generate", "suite", *arguments.split(), status=2).err
    assert (sorted(Path().rglob("*")), Path("key.json").read_bytes()) == before


def test_an_interrupted_suite_leaves_nothing(key):
    def interrupt(message):
        if message == "writing instance-03.json":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reductions.write_suite("new", "new.json", progress=interrupt)
    assert not Path("new").exists() and not Path("new.json").exists()


def test_a_score_is_what_the_schedule_earns_whatever_the_file_claims(cli, key):
    name = name_of(key, "cover", 3)
    first_round = key[name]["schedule"][0]  # Each element that is played earns 1, and there are 36.
    boast = {"schedule": [first_round, [], []], "value": 36, "bound": 36, "status": "optimal"}
    Path("answers", name).write_text(json.dumps(boast))
    found = cli("score", "suite", "answers", "--key", "key.json", "--json").json
    assert {row["instance"]: row["ratio"] for row in found["rows"]} == dict.fromkeys(key, 1) | {name: 1 / 3}
    assert found["families"]["cover"]["optimal"] == 1 and found["mean_ratio"] == pytest.approx(5 / 6)
    assert score().table()[0] == ["cover", "2", "2", "1", "0.6666", "0.3333"]

    Path("answers", name).unlink()
    table = "round,name\n" + "".join(f"1,{arm}\n" for arm in first_round)
    Path("answers", name).with_suffix(".CSV").write_text(table)
    assert score().rows == found["rows"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "missing"),
        ({".json": "[[], []]", ".sol": "x_1_1 1"}, "ambiguous"),
        ({".json": '{"schedule": [['}, "not valid JSON"),
        ({".json": ""}, "empty"),
        ({".xlsx": "PK\3\4"}, "xlsx"),
        ({".json": '[["1"], ["1"]]'}, "blocked"),
        ({".json": '[["nobody"], []]'}, "not an arm"),
        ({".json": '[["1"], [], ["1"]]'}, "3 rounds for a horizon of 2"),
        ({".csv": "round,name\n1,1\n3,1\n"}, "3 rounds for a horizon of 2"),
        ({".json": '{"horizon": null, "schedule": [["1"], []]}'}, "is a cycle"),
        ({".json": '{"horizon": 2, "bound": 16, "value": 16}'}, "no schedule"),
        ({".mps.sol": "x_1_1 0.5"}, "fractional"),
        ({".out": "horizon_2_of_0123456789abcdef 1\nx_1_1 1"}, "another instance"),
    ],
)
def test_a_bad_answer_scores_zero_and_does_not_stop_the_rest(key, files, message):
    name = name_of(key, "cover", 2)
    Path("answers", name).unlink()
    for ending, text in files.items():
        Path("answers", Path(name).stem + ending).write_text(text)
    for row in score().rows:
        if row["instance"] == name:
            assert (row["value"], row["ratio"]) == (None, 0) and message in row["error"]
        else:
            assert (row["ratio"], row["error"]) == (1, None)


def test_a_total_over_a_horizon_is_not_scored_against_a_mean(key):
    name = name_of(key, "packing-minimal", 4)
    Path("answers", name).write_text(json.dumps({"horizon": 1, "schedule": key[name]["schedule"][:1]}))
    assert "as a cycle" in next(row["error"] for row in score().rows if row["instance"] == name)


def test_answers_may_lie_beside_the_instances(key):
    stem = Path(name_of(key, "cover", 2)).stem
    Path("suite", f"{stem}.sol").write_text("x_1_1 1")
    Path("suite", f"{stem}.log").write_text("solving")
    Path("suite", "instance-1.sol").write_text("x_1_1 1")
    scores = reductions.score("suite", "suite", "key.json")
    assert [row["value"] for row in scores.rows if not row["error"]] == [1]
    assert scores.notes[-1].endswith("any instance: instance-1.sol")


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data["arms"][0].update(delay=1),
        lambda data: data["constraint"]["sets"].append(["1", "2"]),
        lambda data: data["about"].update(horizon=3),
    ],
)
def test_an_edited_instance_is_noticed(key, change):
    path = Path("suite", name_of(key, "cover", 2))
    edit_json(path, lambda data: None)  # A new layout is no edit.
    assert score().mean_ratio == 1
    edit_json(path, change)
    with pytest.raises(InputError, match=f"{path.name}.*edited"):
        score()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entries, name: entries[name].update(optimum=15), "does not earn the optimum"),
        (lambda entries, name: entries[name].update(optimum=1, schedule=[["1"], []]), "above the key's"),
        (lambda entries, name: entries[name].update(optimum=0), "above 0"),
        (lambda entries, name: entries.pop(name), "does not list"),
        (lambda entries, name: entries.update({"instance-09.json": entries[name]}), "lacks"),
        (lambda entries, name: entries.update({"../key.json": entries[name]}), "without a folder"),
        (lambda entries, name: entries.clear(), "not a key"),
    ],
)
def test_an_edited_key_is_noticed(key, change, message):
    edit_json("key.json", lambda data: change(data["instances"], name_of(key, "cover", 2)))
    with pytest.raises(InputError, match=message):
        score()


def test_scores_are_saved_as_text_and_replace_nothing_unasked(cli, key):
    edit_json("key.json", lambda data: data["instances"]["instance-01.json"].update(family="=1+a_b"))
    words = ["score", "suite", "answers", "--key", "key.json"]
    assert "worst ratio" in cli(*words, "-o", "scores.csv", "-o", "scores.tex").out
    rows = list(csv.DictReader(Path("scores.csv").read_text().splitlines()))
    assert [row["ratio"] for row in rows] == ["1.0"] * 4 and rows[0]["family"] == "'=1+a_b"
    assert r"=1+a\_b & 1 & 1 & 1 & 1.0000 & 1.0000" in Path("scores.tex").read_text()
    assert "exists already" in cli(*words, "-o", "scores.csv", status=2).err
    cli(*words, "-o", "scores.csv", "--overwrite")
    for path in ("key.json", "suite/instance-01.json", "answers/instance-01.json"):
        assert "also the input" in cli(*words, "-o", path, "--overwrite", status=2).err


@pytest.mark.slow
def test_a_damaged_key_gives_an_error_or_the_true_scores(key):
    @quick
    @given(damaged_json([json.loads(Path("key.json").read_text())]))
    def check(content):
        Path("key.json").write_bytes(content)
        try:
            assert score().mean_ratio == 1
        except InputError as error:
            assert "key.json" in str(error)

    check()


@pytest.mark.slow
@pytest.mark.parametrize("level", LEVELS)
def test_the_keys_own_schedules_get_full_marks(cli, level):
    cli("generate", "suite", "suite", "--key", "key.json", "--level", level, "--seed", 5)
    Path("answers").mkdir()
    for name, entry in json.loads(Path("key.json").read_text())["instances"].items():
        Path("answers", name).write_text(json.dumps(entry["schedule"]))
    scores = score()
    assert scores.mean_ratio == pytest.approx(1) and len(scores.rows) == len(LEVELS[level])
    assert scores.families.keys() == {entry.family for entry in LEVELS[level]}


def bundled_cbc():
    """The CBC that PuLP 3 ships, if it runs on this machine."""
    path = getattr(getattr(pulp, "PULP_CBC_CMD", None), "pulp_cbc_path", None)
    return path and shutil.which(path)


@pytest.mark.slow
@pytest.mark.pulp
@pytest.mark.parametrize("ending", ["mps", "lp"])
@pytest.mark.parametrize("solver", ["cbc", "highs", "scip"])
def test_a_round_trip_with_an_outside_solver(cli, key, solver, ending):
    program = shutil.which(solver) or (solver == "cbc" and bundled_cbc())
    if not program:
        pytest.skip(f"{solver} is not installed")
    models = cli("generate", "suite", "new", "--key", "new.json", "--export", ending, "--json").json["models"]
    for model in models:
        answer = Path(model).with_suffix(".sol")
        arguments = {
            "cbc": [model, "solve", "solution", answer],
            "highs": [model, "--solution_file", answer],
            "scip": ["-c", f"read {model} optimize write solution {answer} quit"],
        }
        subprocess.run([program, *arguments[solver]], check=True, capture_output=True)
    found = cli("score", "new", "new", "--key", "new.json", "--json").json
    assert sorted(row["ratio"] for row in found["rows"]) == [0, 1, 1, 1] and found["notes"] == []


def test_a_solution_is_mapped_back_to_the_source_problem(cli):
    cli("generate", "pinwheel", 2, 2, "-o", "pinwheel.json")
    Path("rota.sol").write_text("x_2_1 1\nx_1_2 1\nx_2_3 1\n")
    assert cli("generate", "answer", "pinwheel.json", "rota.sol", "--json").json["rota"] == [
        "task 2",
        "task 1",
    ]
