"""Writes a table of text as LaTeX, for a paper.

The table compiles with pdfLaTeX and the package booktabs. If a name needs more than that, a comment above the
table says what, and so does a warning.
"""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

from planning.model.inputs.names import OutputWarning, printable, some_of

#: The LaTeX for each character of ASCII that cannot stand for itself in text.
_TEXT_COMMANDS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
}
#: Signs that are likely in a method's name, and Greek letters whose command is not their name in Unicode.
_MATH_COMMANDS = {
    "±": r"\pm",
    "−": "-",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "′": "'",
    "∗": r"\ast",
    "ℓ": r"\ell",
    "ε": r"\varepsilon",
    "ϵ": r"\epsilon",
    "φ": r"\varphi",
    "ϕ": r"\phi",
    "ϑ": r"\vartheta",
    "ς": r"\varsigma",
    "λ": r"\lambda",
    "Λ": r"\Lambda",
    # LaTeX has no commands for the Greek letters that look like Latin ones.
    "ο": "o",
    **{greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)},
}
_GREEK_LETTER = re.compile(r"GREEK (?P<case>SMALL|CAPITAL) LETTER (?P<name>[A-Z]+)")
#: Unicode's decomposition of a raised or lowered digit, sign or letter of ASCII.
_SCRIPT = re.compile(r"<(?P<place>super|sub)> (?P<code>00[2-7][0-9A-F]|2212)")
#: LaTeX reads these from UTF-8 by itself: most Latin letters of European languages, and common punctuation.
_KNOWN_TO_LATEX = re.compile("(?![ĦħĸĿŀŉŦŧſ])[\0-\x7f\xa0-\u017fȘ-ț–—‘’‚“”„†‡•…‰‹›€™]")
#: Those of them that LaTeX's default font encoding lacks.
_NEEDS_T1 = frozenset("«»‹›‚„ÐðÞþĐđŊŋĄąĘęĮįŲų")
#: The most characters that a comment lists.
_MOST_LISTED = 5


def _math(character: str) -> str:
    """The character in LaTeX's mathematics, or "" if it is not set there."""
    if character in _MATH_COMMANDS:
        return _MATH_COMMANDS[character]
    letter = _GREEK_LETTER.fullmatch(unicodedata.name(character, ""))
    if letter and "Α" <= character <= "ω":  # The archaic letters lie outside this range.
        return "\\" + (letter["name"].lower() if letter["case"] == "SMALL" else letter["name"].title())
    if script := _SCRIPT.fullmatch(unicodedata.decomposition(character)):
        plain = chr(int(script["code"], 16)).replace("−", "-")
        return ("^" if script["place"] == "super" else "_") + f"{{{plain}}}"
    return ""


def _latex_character(character: str) -> str:
    if character.isascii():
        return _TEXT_COMMANDS.get(character, character)
    if math := _math(character):
        return f"${math}$"
    is_odd_space = character.isspace() and character != "\xa0"
    return " " if is_odd_space else character


def _latex_text(text: str) -> str:
    # LaTeX knows an accented letter as one character, and not as a letter followed by its accent.
    latex = "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text))))
    # An empty group between two hyphens keeps LaTeX from joining them into a dash.
    return re.sub("-(?=-)", "-{}", latex)


def _latex_line(cells: Sequence[str]) -> str:
    """One line of a LaTeX table."""
    # The command that ends the line before would read a leading [ or * as its own argument.
    guard = "{}" if cells[0].lstrip().startswith(("[", "*")) else ""
    return guard + " & ".join(map(_latex_text, cells)) + r" \\"


def _needs(latex: str) -> str:
    """A sentence on what this text needs beyond pdfLaTeX's defaults, or "" if that is nothing."""
    characters = sorted(set(latex))
    if unknown := [character for character in characters if not _KNOWN_TO_LATEX.fullmatch(character)]:
        listed = some_of(unknown, _MOST_LISTED)
        return f"the table needs XeLaTeX or LuaLaTeX, and the package fontspec with a font that has {listed}"
    if lacking := [character for character in characters if character in _NEEDS_T1]:
        return rf"the table needs \usepackage[T1]{{fontenc}}, for {some_of(lacking, _MOST_LISTED)}"
    return ""


def latex_table(header: Sequence[str], lines: Iterable[Sequence[str]], alignment: str) -> str:
    """A `tabular` for the package booktabs. `alignment` has one of the letters l, c and r for each column."""
    top = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _latex_line(header), r"\midrule"]
    table = "\n".join([*top, *map(_latex_line, lines), r"\bottomrule", r"\end{tabular}", ""])
    if needs := _needs(table):
        warnings.warn(needs, OutputWarning, stacklevel=3)
        return f"% {needs}\n{table}"
    return table
