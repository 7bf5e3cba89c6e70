"""A sheet that is an SVG element, so that the page draws with the PDF's own code."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from markupsafe import Markup, escape

from jpeak.model import Signal
from jpeak.report.fonts import load_fonts
from jpeak.report.sheet import BODY, COLOUR, INK, STEPS_PER_MM, Align, Box, Colour, Point, Sheet, Style, steps

_MM_PER_PT = 25.4 / 72
_FARTHEST_MM = 1000.0  # beyond the tallest grid
_ANCHORS = {"left": "start", "centre": "middle", "right": "end"}


class SvgSheet(Sheet):
    """Its unit is a hundredth of a millimetre of paper."""

    def __init__(self, box: Box) -> None:
        super().__init__(box.height, load_fonts(None), COLOUR)
        self._box = box
        self._parts: list[str] = []

    def element(self, label: str, mm_per_s: float, mm_per_mv: float) -> Markup:
        """The drawing, with the scales by which the calipers measure it."""
        per_unit = f'data-ms="{1000 / mm_per_s / STEPS_PER_MM}" data-mv="{1 / mm_per_mv / STEPS_PER_MM}"'
        start = f'<svg class="paper" role="img" aria-label="{escape(label)}" viewBox="{_view(self._box)}" {per_unit}>'
        return Markup("".join([start, *self._parts, "</svg>"]))

    @contextmanager
    def layer(self, name: str) -> Iterator[None]:
        """What is drawn inside the block can be shown and hidden together."""
        self._parts.append(f'<g class="{name}">')
        yield
        self._parts.append("</g>")

    def text(self, x: float, y: float, text: str, style: Style = BODY, align: Align = "left") -> None:
        self._parts.append(
            f'<text x="{_units(x)}" y="{_units(y)}" font-size="{_units(style.size_pt * _MM_PER_PT)}" '
            f'font-weight="{700 if style.bold else 400}" text-anchor="{_ANCHORS[align]}" '
            f'fill="{_hex(style.colour)}">{escape(text)}</text>'
        )

    def lines(
        self, segments: Iterable[tuple[Point, Point]], width: float, colour: Colour = INK, dash: Sequence[float] = ()
    ) -> None:
        dashes = f' stroke-dasharray="{" ".join(str(_units(length)) for length in dash)}"' if dash else ""
        ends = steps(np.array(list(segments)), _FARTHEST_MM)
        self._stroke("M%d %dL%d %d" * len(ends) % tuple(ends.ravel().tolist()), width, colour, more=dashes)

    def curves(self, pieces: Sequence[Signal], width: float, colour: Colour) -> None:
        self._stroke("".join(map(_path, pieces)), width, colour, more=' class="trace"')

    def shape(self, corners: Sequence[Point], width: float, colour: Colour = INK, fill: Colour | None = None) -> None:
        self._stroke(_path(np.array(corners)) + "z", width, colour, fill)

    def circle(self, centre: Point, radius: float, colour: Colour = INK, *, solid: bool = False) -> None:
        self._parts.append(
            f'<circle cx="{_units(centre[0])}" cy="{_units(centre[1])}" r="{_units(radius)}" '
            f'stroke="{_hex(colour)}" stroke-width="18" fill="{_hex(colour) if solid else "none"}"/>'
        )

    @contextmanager
    def clipped(self, box: Box) -> Iterator[None]:
        x, y, width, height = _view(box).split()
        self._parts.append(f'<svg x="{x}" y="{y}" width="{width}" height="{height}" viewBox="{_view(box)}">')
        yield
        self._parts.append("</svg>")

    def _stroke(self, path: str, width: float, colour: Colour, fill: Colour | None = None, more: str = "") -> None:
        paint = f'stroke="{_hex(colour)}" stroke-width="{_units(width)}" fill="{_hex(fill) if fill else "none"}"'
        self._parts.append(f'<path d="{path}" {paint}{more}/>')


def _units(mm: float) -> int:
    return round(mm * STEPS_PER_MM)


def _view(box: Box) -> str:
    return " ".join(str(_units(mm)) for mm in (box.left, box.top, box.width, box.height))


def _hex(colour: Colour) -> str:
    return "#" + "".join(f"{round(part * 255):02x}" for part in colour)


def _path(points_mm: Signal) -> str:
    """Each point is given from the one before, which halves the text."""
    moves = np.diff(steps(points_mm, _FARTHEST_MM), axis=0, prepend=0)
    return ("M%d %dl" + " %d %d" * (len(moves) - 1)) % tuple(moves.ravel().tolist())
