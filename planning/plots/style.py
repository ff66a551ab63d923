"""The colours, line styles, axes and labels that all figures share."""

import sys
from typing import Any, TypeAlias

from planning.model.inputs.names import printable

#: Matplotlib's Axes. The class is not named here, as Matplotlib is slow to import.
Axes: TypeAlias = Any
FIGURE_ENDINGS = (".png", ".svg", ".pdf")

#: Okabe and Ito's colours, which colour-blind readers can tell apart. Lines also differ in dashes.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"


def new_figure(width: float = 7.0, height: float = 4.0) -> Any:
    """A figure that needs no screen, and that pyplot does not keep. A notebook shows it after the cell."""
    from planning.plots.figures import NotebookFigure, PaperFigure

    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")  # IPython in a terminal has a shell, but no kernel.
    figure_class = NotebookFigure if in_notebook else PaperFigure
    figure = figure_class(figsize=(width, height), layout="constrained", dpi=150)
    if isinstance(figure, NotebookFigure):
        figure.show_after_cell(shell)
    return figure


def prepare_axes(ax: Axes | None, width: float = 7.0, height: float = 4.0) -> Axes:
    """The given axes, or those of a new figure of this size in inches, with no top or right border."""
    ax = new_figure(width, height).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def escape_label(name: str, width: int = 28) -> str:
    """A user's text as a label, cut to `width` characters.

    Matplotlib reads text between dollar signs as mathematics, and leaves a label that begins with an
    underscore out of the legend. Both are prevented.
    """
    text = printable(name, width).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}
