"""Writes a table of text as LaTeX, for a paper."""

import re
from collections.abc import Iterable, Sequence

from planning.model.inputs.names import printable

#: The LaTeX for each character that cannot stand for itself in text.
_LATEX_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        "α": r"$\alpha$",
        "±": r"$\pm$",
    }
)


def _latex_line(cells: Sequence[str]) -> str:
    """One line of a LaTeX table."""
    # An empty group between two hyphens keeps LaTeX from joining them into a dash.
    escaped = (re.sub("-(?=-)", "-{}", printable(cell).translate(_LATEX_ESCAPES)) for cell in cells)
    # The command that ends the line before would read a leading [ or * as its own argument.
    guard = "{}" if cells[0].startswith(("[", "*")) else ""
    return guard + " & ".join(escaped) + r" \\"


def latex_table(header: Sequence[str], lines: Iterable[Sequence[str]], alignment: str) -> str:
    """A `tabular` for the package booktabs. `alignment` has one of the letters l, c and r for each column."""
    top = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _latex_line(header), r"\midrule"]
    return "\n".join([*top, *map(_latex_line, lines), r"\bottomrule", r"\end{tabular}", ""])
