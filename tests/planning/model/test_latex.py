"""A table compiles with pdfLaTeX, or says what it needs."""

import shutil
import subprocess
import warnings

import pytest

from planning.model.inputs.names import OutputWarning
from planning.model.latex import latex_table


def table_of(names):
    return latex_table(["name"], [[name] for name in names], "l")


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("δ-greedy", r"$\delta$-greedy"),
        ("UCB(λ≥Δ)", r"UCB($\lambda$$\geq$$\Delta$)"),
        ("ℓ₁", r"$\ell$$_{1}$"),
        ("Erdo\u030bs", "Erdős"),
    ],
)
def test_names_that_need_nothing(name, latex):
    with warnings.catch_warnings(action="error"):
        assert f"\n{latex} \\\\\n" in table_of([name])


@pytest.mark.parametrize(("name", "needs"), [("Wałęsa", "fontenc"), ("東京", "XeLaTeX"), ("Жук", "XeLaTeX")])
def test_names_that_need_more(name, needs):
    with pytest.warns(OutputWarning, match=needs):
        comment, *lines = table_of([name]).splitlines()
    assert comment.startswith("%") and needs in comment and f"{name} \\\\" in lines


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
@pytest.mark.filterwarnings("ignore::planning.model.inputs.names.OutputWarning")
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_every_character_compiles_with_what_its_table_asks_for(preamble, tmp_path):
    tables = [table_of([2 * chr(code) + "x"]) for code in range(0x3100)]
    tables = [table for table in tables if not table.startswith("%") or (preamble and preamble in table)]
    assert len(tables) > 500
    start = rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
    (tmp_path / "paper.tex").write_text("\n".join([start, *tables, r"\end{document}"]), encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, [line for line in done.stdout.splitlines() if line.startswith("!")]
