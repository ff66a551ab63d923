"""Figures that are saved as publishers want them, and that a Jupyter kernel shows once, without pyplot."""

import io
import warnings
from contextlib import suppress
from typing import Any

from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from planning.model.inputs.names import OutputWarning, some_of

#: The dots per inch at which a notebook lays out its images.
_SCREEN_DPI = 96


def _lacking(font: str, characters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):  # The list of fonts may be stale.
        known = FT2Font(font).get_charmap()
        return {own for own in characters if ord(own) not in known}
    return characters


def _add_fonts(texts: list[Text]) -> set[str]:
    """Lets the texts fall back on installed fonts that have their characters. Returns those that none has."""
    texts = [text for text in texts if not text.get_text().isascii()]
    wanted = {own for text in texts for own in text.get_text() if own.isprintable()}
    missing, families = _lacking(font_manager.findfont(font_manager.FontProperties()), wanted), list[str]()
    for font in sorted(font_manager.fontManager.ttflist, key=lambda own: ("Sans" not in own.name, own.name)):
        plain = font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
        if missing and plain and (left := _lacking(font.fname, missing)) != missing:
            missing, families = left, [*families, font.name]
    for text in texts:
        text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *families])])
    return missing


class PaperFigure(Figure):
    def savefig(self, *given: Any, **named: Any) -> None:
        """Text stays text: embedded TrueType in a PDF, where Matplotlib would write Type 3, and in an SVG."""
        missing = _add_fonts(self.findobj(Text))
        with (
            rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            super().savefig(*given, **named)
        if missing and not str(given[0] if given else "").lower().endswith(".svg"):
            mend = "save it as .svg, or install a font such as Noto Sans, and clear Matplotlib's cache"
            said = f"no installed font has {some_of(sorted(missing), 5)}, so the figure shows boxes; {mend}"
            warnings.warn(said, OutputWarning, stacklevel=2)


class NotebookFigure(PaperFigure):
    _shown = False

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        self._shown, png = True, io.BytesIO()
        self.savefig(png, format="png")
        display(Image(png.getvalue(), width=round(self.get_figwidth() * _SCREEN_DPI)))

    def show_after_cell(self, shell: Any) -> None:
        """By then the cell has drawn all that it wants, and may have shown the figure itself."""

        def show() -> None:
            shell.events.unregister("post_execute", show)
            if not self._shown:
                self._ipython_display_()

        shell.events.register("post_execute", show)
