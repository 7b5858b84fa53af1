"""What all figures share: a journal's widths and type, and colours that survive grey.

Figures are made without pyplot, and the style holds only while one is built or drawn.
"""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

COLUMN, PAGE = 3.32, 6.97  # inches: one column of MNRAS, and both
FONT, FONT_SIZE = "STIXGeneral", 9  # a Times that matplotlib ships, with mathematics to match
_LEGEND_LINE = 0.165  # inches

# The palette of Okabe & Ito, which stays distinct under every common kind of colour blindness.
# In grey, fills differ in lightness, lines in their dashes, and points in their shape.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
GREY, PALE = "#555555", "#CBE6F7"
TRUTH_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.9, "label": "truth"}
TRUTH_POINT: dict[str, Any] = {
    "marker": "s",
    "markersize": 7,
    "markerfacecolor": "none",
    "markeredgecolor": "black",
    "linestyle": "none",
    "label": "truth",
}

_SETTINGS: dict[Any, Any] = {
    "font.family": FONT,
    "font.size": FONT_SIZE,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # TrueType. Journals refuse the default, Type 3.
    "ps.fonttype": 42,
    "axes.linewidth": 0.6,
    "axes.titlesize": FONT_SIZE,
    "axes.titley": 1.0,  # which spares matplotlib a search through every tick for room
    "axes.titlepad": 4,
    "axes.labelpad": 3,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.borderaxespad": 0.2,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


@contextmanager
def journal() -> Iterator[None]:
    """Hold the style inside a ``with`` block, or a decorated function."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the tables still have it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


class _JournalFigure(Figure):
    """It keeps its style when the user saves it, and a notebook shows it even without pyplot."""

    def draw(self, renderer: Any) -> None:
        with journal():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with journal():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=150)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    """Return a figure of this size in inches."""
    return _JournalFigure(figsize=(width, height), layout=layout)


def sized_figure(width: float, height: float) -> Figure:
    """Return a figure for `panel`. An automatic layout would draw everything a second time."""
    return new_figure(width, height, layout=None)


def panel(
    figure: Figure, left: float, bottom: float, width: float, height: float, **options: Any
) -> Axes:
    """Add axes at a place given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up), **options)


def margin_for(labels: Sequence[str]) -> float:
    """Return the inches that these tick labels need beside their axes."""
    font = FontProperties(family=FONT, size=8)
    with warnings.catch_warnings(action="ignore"):  # of missing glyphs
        widths = [
            text_to_path.get_text_width_height_descent(label, font, is_math_text(label))[0]
            for label in labels
        ]
    return max(widths) / 72 + 0.17


def legend_below(figure: Figure, handles: Sequence[Any], columns: int) -> None:
    """Lengthen a figure at its foot, and put a legend there. Every `panel` keeps its size."""
    width, height = figure.get_size_inches()
    room = _LEGEND_LINE * math.ceil(len(handles) / columns) + 0.06
    scale = height / (height + room)
    for axes in figure.axes:
        left, bottom, across, up = axes.get_position(original=True).bounds
        axes.set_position((left, (bottom + room / height) * scale, across, up * scale))
    figure.set_size_inches(width, height + room)
    figure.legend(handles=handles, loc="lower center", ncols=columns)


def figure_bytes(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """Render a figure as ``"png"`` or ``"pdf"``."""
    buffer = io.BytesIO()
    # zlib's default level takes twice as long, for a file a tenth smaller.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    with matplotlib.rc_context({"savefig.bbox": None}):
        figure.savefig(buffer, format=kind, dpi=dpi, **options)
    return buffer.getvalue()
