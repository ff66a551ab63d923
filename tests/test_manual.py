"""Runs the examples in the README and in docs/, each page in a folder of its own."""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import planning
from benchmarks import figures

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/[!_]*/*.md"))]


def run_line(cli, line):
    """A `banditplan` or `printf` command, perhaps sent to a file. Any other line is left to CI."""
    command, _, target = line.partition("#")[0].strip().partition(" > ")
    words = shlex.split(command)
    if words[:1] not in (["banditplan"], ["printf"]):
        return ""
    printed = cli(*words[1:]).out if words[0] == "banditplan" else words[1].replace("\\n", "\n")
    if target:
        Path(target).write_text(printed)
    return printed


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run_and_the_links_lead_somewhere(cli, page):
    """A `text` block must be part of what the page's examples have printed so far."""
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    for language, block in re.findall(r"```(\S*)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            with redirect_stdout(io.StringIO()) as out:
                exec(block, names)
            printed += out.getvalue()
        elif language == "sh":
            printed += "".join(run_line(cli, line) for line in block.splitlines())
        elif language == "json":
            Path("instance.json").write_text(block)
            assert planning.plan(planning.read("instance.json")).value > 0
        elif language == "text":
            assert re.sub(" +\n", "\n", block) in re.sub(" +\n", "\n", printed)
        else:
            assert language in ("", "{toctree}")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"(?s)```.*?```|\$\$.*?\$\$|\$.*?\$", "", text))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.sampled(every=9)
@pytest.mark.parametrize("words", figures.commands(), ids=lambda words: words[-1])
def test_each_figure_of_the_papers_is_drawn_in_small(cli, words):
    Path(figures.DATA).write_text("\n".join(",".join([rating] * 70) for rating in ("-3", "8")))
    cli(*words, "--instances", 2, "--runs", 2, "--horizon", 100)
    assert Path(words[-1]).stat().st_size and (figures.DOCS / "figures" / words[-1]).exists()
