"""What all figures share. They are made without pyplot, so no global state is touched."""

import io
from typing import Any

from matplotlib.figure import Figure

# The palette of Okabe & Ito, which stays distinct under every common kind of colour blindness.
BLUE, SKY, GREEN, ORANGE, VERMILION, PURPLE = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
)
GREY, PALE = "#555555", "#BFE0F5"
# For names that come from users' files, and must never be read as mathematics or as LaTeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=110)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    """Return a figure of this size in inches, which a notebook shows even without pyplot."""
    return _NotebookFigure(figsize=(width, height), layout=layout)


def figure_bytes(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """Render a figure as ``"png"`` or ``"pdf"``."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def literal_legend(owner: Any, **options: Any) -> None:
    """Add a legend to a figure or to axes, with its labels as plain text."""
    for label in owner.legend(frameon=False, **options).get_texts():
        label.set(**LITERAL)
