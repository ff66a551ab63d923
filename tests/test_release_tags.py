"""Only a tag such as v1.2 gives the package its version."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_other_tags_are_passed_over(tmp_path):
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    _, *describe = settings["tool"]["hatch"]["version"]["raw-options"]["scm"]["git"]["describe_command"]

    def git(*words):
        author = ["-c", "user.name=A", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.run(["git", *author, *words], cwd=tmp_path, capture_output=True, text=True).stdout

    git("init")
    for tags in (
        ["v3.14"],
        ["thesis2031", "sent-2031-05-06", "v7", "v2.0-draft", "v2.final", "4.5", "v4..5"],
    ):
        git("commit", "--allow-empty", "-m", "Work")
        for tag in tags:
            git("tag", tag)
    assert git(*describe).startswith("v3.14-1-g")
