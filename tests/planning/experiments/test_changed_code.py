"""Saved rows, saved parts of proofs and workers all belong to one function, with its values."""

import functools
import importlib
import json
import subprocess
import sys
import textwrap
import threading
from fractions import Fraction

import pytest

import planning
import reductions
from planning.files.saving import sole_writer
from planning.runtime.fingerprints import fingerprint

SETTING = {"arm": 0}


def family(rng):
    return planning.Blocking([10, 2, int(rng.integers(3, 6))], [1, 1, 1])


def play(problem, *, arm):
    return [[arm]]


def closure(arm):
    return lambda problem: [[arm]]


class Player:
    def __init__(self, arm):
        self.arm = arm

    def __call__(self, problem):
        return [[self.arm]]


def chosen_arm():
    return SETTING["arm"]


def with_helper(arm):
    SETTING["arm"] = arm
    return lambda problem: [[chosen_arm()]]


def with_attribute(arm):
    def scheduler(problem):
        return [[scheduler.arm]]

    scheduler.arm = arm
    return scheduler


def named_partial(arm):
    return functools.update_wrapper(functools.partial(play, arm=arm), play)


MAKERS = [lambda arm: functools.partial(play, arm=arm), closure, Player, with_helper, with_attribute]


def test_a_wrapper_does_not_hide_its_arguments():
    assert fingerprint(named_partial(0)) == fingerprint(named_partial(0)) != fingerprint(named_partial(1))


def test_a_changed_claim_is_refused_where_the_rows_are_sampled(tmp_path):
    def noisy(problem, *, rng):
        return [[int(rng.random() < 0.5)]]

    run(planning.custom_method(functools.partial(noisy), ratio=0.1), tmp_path / "rows.csv", 1)
    with pytest.raises(planning.InputError, match=r"had the guarantee 0\.1"):
        run(planning.custom_method(functools.partial(noisy), ratio=0.9), tmp_path / "rows.csv", 1)


def run(scheduler, output, instances=12, family=family):
    return planning.ratios(family, [scheduler], instances=instances, horizon=1, jobs=1, output=output)


def keep_lines(path, count):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:count]))


@pytest.mark.parametrize("make", MAKERS)
def test_a_study_resumes_with_the_same_values_and_with_no_others(make, tmp_path):
    output = tmp_path / "rows.csv"
    whole = run(make(0), output).rows
    keep_lines(output, 8)
    half_done = output.read_bytes()
    with pytest.raises(
        planning.InputError, match=r"other code or values.*had the value 10\.0, and now has 2"
    ):
        run(make(1), output)
    assert output.read_bytes() == half_done
    assert run(make(0), output).rows == whole


def test_a_change_that_shows_in_only_one_saved_row_is_found(tmp_path):
    def make(unlucky):
        return lambda problem: [[int(problem.rewards[2] == unlucky)]]

    def spread(rng):
        return planning.Blocking([2000, 2, int(rng.integers(3, 1000))], [1, 1, 1])

    rows = run(make(0), tmp_path / "rows.csv", 30, spread).rows
    unlucky = planning.random_problem(spread, seed=rows[13]["seed"]).rewards[2]
    with pytest.raises(planning.InputError, match="spread-14"):
        run(make(unlucky), tmp_path / "rows.csv", 30, spread)


def test_a_changed_family_is_refused(tmp_path):
    def make(reward):
        return lambda rng: planning.Blocking([reward, 1], [1, 1])

    run("greedy", tmp_path / "rows.csv", family=make(3))
    with pytest.raises(planning.InputError, match="had the reference 3"):
        run("greedy", tmp_path / "rows.csv", family=make(4))


def test_what_no_fingerprint_shows_is_found_by_running_saved_work_again(tmp_path):
    setting = str(tmp_path / "arm.txt")

    def scheduler(problem):
        with open(setting) as stream:
            return [[int(stream.read())]]

    (tmp_path / "arm.txt").write_text("0")
    run(scheduler, tmp_path / "rows.csv")
    (tmp_path / "arm.txt").write_text("1")
    with pytest.raises(planning.InputError, match="other code or values"):
        run(scheduler, tmp_path / "rows.csv")


def test_a_filled_cache_does_not_stop_a_study(tmp_path):
    cache = {}

    def scheduler(problem):
        return cache.setdefault(problem.rewards.tobytes(), [[0]])

    whole = run(scheduler, tmp_path / "rows.csv").rows
    keep_lines(tmp_path / "rows.csv", 5)
    assert run(scheduler, tmp_path / "rows.csv").rows == whole


def test_rows_that_were_saved_without_a_fingerprint_are_tested_and_resume(tmp_path):
    output, settings_path = tmp_path / "rows.csv", tmp_path / "rows.settings.json"
    whole = run(closure(0), output).rows
    settings = json.loads(settings_path.read_text())
    del settings["fingerprint"]
    settings_path.write_text(json.dumps(settings | {"version": "0.1"}))
    keep_lines(output, 6)
    with pytest.raises(planning.InputError, match="other code or values"):
        run(closure(1), output)
    assert run(closure(0), output).rows == whole
    assert json.loads(settings_path.read_text())["version"] == "0.1"


class Interrupted(BaseException):
    pass


def half_done_proof(scheduler, output):
    def stop_before_the_check(message):
        if "checking" in message:
            raise Interrupted

    with pytest.raises(Interrupted):
        reductions.prove(
            scheduler, 2, 3, rewards=[1, 2, 5], jobs=1, output=output, progress=stop_before_the_check
        )


def best_arm_unless(unlucky_delays):
    def scheduler(problem):
        if problem.delays.tolist() == unlucky_delays and problem.rewards.tolist() == [2, 5]:
            return [[]]
        best = int(problem.rewards.argmax())
        return [[best]] + [[]] * (problem.delays[best] - 1)

    return scheduler


@pytest.mark.parametrize(("unlucky_delays", "ratio"), [(None, Fraction(1, 3)), ([2, 2], 0), ([1, 3], 0)])
def test_a_proof_takes_no_saved_part_from_another_function(unlucky_delays, ratio, tmp_path):
    half_done_proof(best_arm_unless(None), tmp_path / "proof.json")
    scheduler = best_arm_unless(unlucky_delays)
    theorem = reductions.prove(scheduler, 2, 3, rewards=[1, 2, 5], jobs=1, output=tmp_path / "proof.json")
    assert theorem.ratio == ratio == reductions.prove(scheduler, 2, 3, rewards=[1, 2, 5], jobs=1).ratio
    if unlucky_delays is None:
        assert "saved" in theorem.notes[0]


MODULE = """
import dataclasses, enum, functools, logging, random, threading
import numpy as np

NAMES = {"alpha", "beta", "gamma", "delta"}
TABLE = {"rows": np.arange(5), "lock": threading.Lock(), "rng": random.Random()}
log = logging.getLogger("mine")

class Side(enum.Enum):
    LEFT = 1

@dataclasses.dataclass
class Options:
    side: Side = Side.LEFT

@functools.cache
def helper(name):
    return name in {"one", "two", "three"}

def scheduler(problem, options=Options()):
    log.debug("%s", (NAMES, TABLE, helper("one")))
"""


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_every_process(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    program = "import mine; from planning.runtime.fingerprints import *; print(fingerprint(mine.scheduler))"
    prints = {subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) for _ in range(3)}
    assert len(prints) == 1


def test_a_fingerprint_tells_values_apart():
    values = [
        1,
        1.0,
        "1",
        b"1",
        [1],
        (1,),
        {1},
        {"a": 1},
        {"b": 1},
        Fraction(1),
        range(1),
        [[1], 2],
        [[1, 2]],
    ]
    assert len({fingerprint(closure(value)) for value in values}) == len(values)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Writes a module, and imports or reloads it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    loaded = set()
    edits = []

    def write_and_load(name, source):
        edits.append(name)
        # The length differs at every edit, so that Python cannot mistake the file for its last version.
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source) + "\n" * 40 * len(edits))
        importlib.invalidate_caches()
        loaded.add(name)
        return importlib.reload(importlib.import_module(name))

    yield write_and_load
    for name in loaded:
        del sys.modules[name]


def values_on_workers(scheduler):
    study = planning.ratios(family, [scheduler], instances=4, horizon=1, jobs=2)
    return {row["error"] or row["value"] for row in study.rows}


@pytest.mark.slow
def test_workers_run_the_code_that_this_process_has(load, tmp_path):
    source = """
        import functools
        import edited_helper

        ARM = {arm}

        @functools.cache
        def cached():
            return {arm}

        def direct(problem): return [[{arm}]]
        def by_global(problem): return [[ARM]]
        def by_cache(problem): return [[cached()]]
        def by_helper(problem): return [[edited_helper.arm()]]
        def by_attribute(problem): return [[by_attribute.arm]]
        by_attribute.arm = {arm}

        def by_import(problem):
            from edited_helper import arm
            return [[arm()]]

        class Player:
            arm = {arm}
            def __call__(self, problem): return [[self.arm]]
    """
    for arm, value in ((0, 10), (1, 2)):
        helper = load("edited_helper", f"def arm(): return {arm}")
        mine = load("edited", source.format(arm=arm))
        functions = [mine.direct, mine.by_global, mine.by_cache, mine.by_helper, mine.by_import]
        for scheduler in (*functions, mine.Player(), "edited:direct", lambda problem: [[helper.arm()]]):  # noqa: B023
            assert values_on_workers(scheduler) == {value}

    mine.ARM = mine.Player.arm = mine.by_attribute.arm = 0
    helper.arm = lambda: 0
    for scheduler in (mine.by_global, "edited:by_global", mine.Player(), mine.by_attribute, mine.by_helper):
        assert values_on_workers(scheduler) == {10}

    (tmp_path / "edited.py").write_text("def direct(problem): return [[2]]")
    with pytest.warns(RuntimeWarning, match=r"edited\.direct.*reload"):
        assert values_on_workers(mine.direct) == {2}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the workers cannot get")
def test_workers_agree_with_this_process_whatever_the_globals_hold(load):
    settings = load("held_settings", "ARM = 0")
    source = """
        import sqlite3, threading, types
        import held_settings

        SHARED = {"arm": 0}
        PICKER = types.SimpleNamespace(shared=SHARED)
        GUARDED = types.SimpleNamespace(lock=threading.Lock(), arm=0, database=sqlite3.connect(":memory:"))

        def by_sharing(problem):
            SHARED["arm"] = int(problem.size == 3)
            return [[PICKER.shared["arm"]]]
        def by_guarded(problem): return [[GUARDED.arm]]
        def by_getattr(problem): return [[getattr(held_settings, "ARM")]]
        def by_default(problem, *, settings=held_settings): return [[settings.ARM]]
    """
    mine = load("holding", source)
    mine.SHARED["tried"] = True
    mine.GUARDED.arm = settings.ARM = 1
    for scheduler in (mine.by_sharing, mine.by_guarded, mine.by_getattr, mine.by_default):
        assert values_on_workers(scheduler) == {2}


@pytest.mark.slow
def test_a_global_that_cannot_be_pickled_stays_with_each_worker(load):
    source = """
        import threading
        LOCK, SEEN = threading.Lock(), []
        def scheduler(problem):
            with LOCK:
                SEEN.append(problem.size)
            return [[0]]
    """
    mine = load("locking", source)
    planning.plan(planning.Blocking([1], [1]), 1, mine.scheduler)
    assert values_on_workers(mine.scheduler) == {10}


def test_a_second_writer_is_refused_while_the_first_lasts(tmp_path):
    errors = []

    def second_run():
        try:
            run("greedy", tmp_path / "rows.csv")
        except planning.InputError as error:
            errors.append(str(error))

    def start_second_run(message):
        thread = threading.Thread(target=second_run)
        thread.start()
        thread.join()

    options = {"instances": 12, "horizon": 1, "jobs": 1, "output": tmp_path / "rows.csv"}
    planning.ratios(family, ["greedy"], **options, progress=start_second_run)
    assert len(errors) >= 12 and all("another run is writing" in error for error in errors)
    assert len(run("greedy", tmp_path / "rows.csv").rows) == 12
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rows.csv", "rows.settings.json"]
    with sole_writer(tmp_path / "proof.json"), pytest.raises(planning.InputError, match="another run"):
        reductions.prove("greedy", 2, 2, output=tmp_path / "proof.json")


@pytest.mark.parametrize("command", [("hunt", "--method", "greedy"), ("simulate", "--family", "blocking")])
def test_a_long_command_needs_its_output_to_itself(cli, command):
    with sole_writer("out.json"):
        assert "another run is writing" in cli(*command, "-o", "out.json", status=2).err


@pytest.mark.slow
def test_a_killed_run_leaves_no_lock(tmp_path):
    program = (
        "import time; from planning.files.saving import sole_writer\n"
        "with sole_writer('rows.csv'): print(flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            with pytest.raises(planning.InputError, match="another run"):
                run("greedy", tmp_path / "rows.csv")
        finally:
            holder.kill()
    assert len(run("greedy", tmp_path / "rows.csv").rows) == 12
