"""What all the plots share. Figures are made without pyplot, so they need no display and keep no state."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

DPI = 110
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"  # distinct under colour blindness


def new_figure(width_in: float, height_in: float, title: str) -> Figure:
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    figure.suptitle(literal(title), wrap=True)
    return figure


def literal(text: str) -> str:
    """Users' text, kept from being set as mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's heading has the same text
        figure.savefig(path, dpi=DPI)
