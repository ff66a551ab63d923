"""Streams and settings that the command does not control."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import planning

COMMAND = [sys.executable, "-c", "from planning.cli import main; main()"]
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no /dev/full")


def ended(*arguments, **options):
    done = subprocess.run([*COMMAND, *arguments], **{"stderr": subprocess.PIPE, "text": True} | options)
    return done.returncode, (done.stderr or "").splitlines()


@pytest.mark.sampled(every=3)
@needs_full
@pytest.mark.parametrize("arguments", [["--help"], ["example"], ["example", "playlist"]])
def test_a_full_standard_output_gives_one_line(arguments):
    with open("/dev/full", "w") as full:
        status, lines = ended(*arguments, stdout=full)
    assert (status, len(lines)) == (2, 1) and "standard output cannot be written" in lines[0]


@pytest.mark.slow
@needs_full
def test_a_full_standard_error_keeps_the_status():
    with open("/dev/full", "w") as full:
        assert ended("plan", stderr=full)[0] == 2


def test_a_reader_that_has_left_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    assert ended("--help", stdout=writing) == (141, [])
    os.close(writing)


def test_a_closed_standard_output_gives_one_line(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    assert "it is closed" in cli("example", "playlist", status=2).err


def test_an_end_of_file_is_not_taken_for_ctrl_c(cli):
    Path("cut_short.py").write_text("import pickle\ndef plan(problem):\n    pickle.loads(b'')\n")
    planning.write(planning.example("playlist"), "p.json")
    error = cli("plan", "p.json", "--method", "cut_short:plan", status=2).err
    assert "EOFError" in error and "cut_short.py, line 3" in error


@pytest.mark.slow
def test_numbas_switch_is_explained(tmp_path):
    planning.write(planning.example("playlist"), tmp_path / "p.json")
    status, lines = ended("plan", str(tmp_path / "p.json"), env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert (status, len(lines)) == (2, 1) and "NUMBA_DISABLE_JIT" in lines[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "output",
    ["-o p.xlsx", "-o p.csv", "-o p.json", "-o p.ics", "--plot p.png", "--plot p.pdf", "--plot p.svg"],
)
def test_a_file_over_the_size_limit_gives_one_line_and_leaves_nothing(output, tmp_path):
    resource = pytest.importorskip("resource")
    planning.write(planning.example("playlist"), tmp_path / "arms.json")
    (folder := tmp_path / "out").mkdir()
    arguments = ["plan", "../arms.json", "-T", "400", "--method", "greedy", "--from", "2027-03-01"]
    options = {"cwd": folder, "stdout": subprocess.DEVNULL, "env": os.environ | {"TMPDIR": str(folder)}}
    assert ended(*arguments, *output.split(), **options)[0] == 0  # This fills the caches of code and fonts.
    (folder / output.split()[1]).unlink()

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))

    status, lines = ended(*arguments, *output.split(), preexec_fn=limit_files, **options)
    assert (status, len(lines)) == (2, 1) and "ulimit -f" in lines[0] and output.split()[1] in lines[0]
    assert not list(folder.iterdir())
