"""What all the plots share. Figures are made without pyplot, so they need no display and keep no state."""

import warnings
from io import BytesIO
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jpeak.result import LeadFinding

DPI = 110
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"  # distinct under colour blindness


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain Figure as a picture only after pyplot has been used."""
        picture = BytesIO()
        self.savefig(picture, format="png", dpi=DPI)
        return picture.getvalue()


def new_figure(width_in: float, height_in: float, title: str) -> Figure:
    figure = NotebookFigure(figsize=(width_in, height_in), layout="constrained")
    figure.suptitle(literal(title), wrap=True)
    return figure


def literal(text: str) -> str:
    """Users' text, kept from being set as mathematics."""
    return text.replace("$", r"\$")


def as_percent(fraction: float, _position: float) -> str:
    """A tick label."""
    return f"{100 * fraction:.3g}%"


def save(figure: Figure, path: Path) -> None:
    """In the format of the suffix. In SVG, text stays text, so that it can be edited for a journal."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's heading has the same text
        figure.savefig(path, dpi=DPI)


def mark_j_points(axes: Axes, finding: LeadFinding) -> None:
    points = (
        ("Jo", finding.jo_ms, finding.jo_uv, GREEN, (-16, -9)),
        ("Jp", finding.jp_ms, finding.jp_uv, ORANGE, (4, 5)),
        ("Jt", finding.jt_ms, finding.jt_uv, BLUE, (3, -12)),
    )
    for name, ms, uv, colour, offset in points:
        if ms is not None and uv is not None and (name != "Jo" or finding.shape == "notch"):
            axes.plot(ms, uv, "o", color=colour, markersize=5, fillstyle="none")
            text = f"Jp {uv:.0f}" if name == "Jp" else name
            axes.annotate(text, (ms, uv), offset, textcoords="offset points", color=colour, fontsize=9)
