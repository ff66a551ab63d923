"""Two subclasses of Matplotlib's Figure, neither of which needs pyplot.

`PaperFigure` is saved with the fonts that publishers ask for, and finds fonts for names in other scripts.
`NotebookFigure` also shows itself in Jupyter, exactly once.
"""

import io
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from planning.model.inputs.names import OutputWarning, some_of

#: The dots per inch at which a notebook lays out its images.
_SCREEN_DPI = 96
#: The weight of a font that is neither light nor bold.
_REGULAR_WEIGHT = 400
#: These settings keep text as text. Type 42 is embedded TrueType, where Matplotlib would write Type 3.
_TEXT_AS_TEXT: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}


def _missing_from(font_path: str, characters: set[str]) -> set[str]:
    """The characters for which this font has no glyph."""
    with suppress(OSError, RuntimeError):  # Matplotlib's cache may list a font that has been removed.
        glyphs = FT2Font(font_path).get_charmap()
        return {character for character in characters if ord(character) not in glyphs}
    return characters


def _add_fallback_fonts(texts: list[Text]) -> set[str]:
    """Let the texts fall back on installed fonts that have their characters. Returns those that none has."""
    texts = [text for text in texts if not text.get_text().isascii()]
    characters = {character for text in texts for character in text.get_text() if character.isprintable()}
    missing = _missing_from(font_manager.findfont(font_manager.FontProperties()), characters)
    fallbacks = []
    sans_first = sorted(
        font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)
    )
    for font in sans_first:
        if not missing:
            break
        # The font Last Resort covers every character, but only with placeholder boxes.
        if font.style != "normal" or font.weight != _REGULAR_WEIGHT or "Last Resort" in font.name:
            continue
        still_missing = _missing_from(font.fname, missing)
        if still_missing != missing:
            fallbacks.append(font.name)
            missing = still_missing
    for text in texts:
        text.set_fontfamily([*dict.fromkeys([*text.get_fontfamily(), *fallbacks])])
    return missing


class PaperFigure(Figure):
    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save the figure with its text as text, and warn once of all the characters that have no font."""
        missing = _add_fallback_fonts(self.findobj(Text))
        with rc_context(_TEXT_AS_TEXT), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            if args and isinstance(args[0], str | Path) and Path(args[0]).suffix.lower() == ".pdf":
                # If a write fails midway, Matplotlib's PDF writer hides the OSError behind another error.
                pdf = io.BytesIO()
                kwargs["format"] = kwargs.get("format") or "pdf"
                super().savefig(pdf, *args[1:], **kwargs)
                Path(args[0]).write_bytes(pdf.getvalue())
            else:
                super().savefig(*args, **kwargs)
        is_svg = bool(args) and str(args[0]).lower().endswith(".svg")  # An SVG uses its viewer's fonts.
        if missing and not is_svg:
            advice = "save it as .svg, or install a font such as Noto Sans, and clear Matplotlib's cache"
            fault = f"no installed font has {some_of(sorted(missing), 5)}, so the figure shows boxes"
            warnings.warn(f"{fault}; {advice}", OutputWarning, stacklevel=2)


class NotebookFigure(PaperFigure):
    _shown = False

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        self._shown = True
        png = io.BytesIO()
        self.savefig(png, format="png")
        display(Image(png.getvalue(), width=round(self.get_figwidth() * _SCREEN_DPI)))

    def show_after_cell(self, shell: Any) -> None:
        """Have IPython's `shell` show the figure when the current cell ends, unless the cell has shown it."""

        def show() -> None:
            shell.events.unregister("post_execute", show)
            if not self._shown:
                self._ipython_display_()

        shell.events.register("post_execute", show)
