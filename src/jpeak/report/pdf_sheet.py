"""A sheet that is a page of a PDF."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from jpeak.model import Signal
from jpeak.report.fonts import Fonts
from jpeak.report.sheet import (
    BODY,
    INK,
    STEPS_PER_MM,
    WIDTH_MM,
    Align,
    Box,
    Colour,
    Palette,
    Point,
    Sheet,
    Style,
    steps,
)

MARGIN_MM = 9.0  # above and below; office printers cannot reach the outer 5 mm or so
_FARTHEST_MM = 300.0  # older viewers fail on numbers over 32,767


class PdfSheet(Sheet):
    def __init__(self, canvas: Canvas, paper_mm: tuple[float, float], fonts: Fonts, palette: Palette) -> None:
        super().__init__(paper_mm[1] - 2 * MARGIN_MM, fonts, palette)
        self._canvas = canvas
        self._left = (paper_mm[0] - WIDTH_MM) / 2
        self._top = paper_mm[1] - MARGIN_MM

    def text(self, x: float, y: float, text: str, style: Style = BODY, align: Align = "left") -> None:
        if align != "left":
            x -= self.width_of(text, style) / (2 if align == "centre" else 1)
        line = self._canvas.beginText(*self._points(x, y))
        line.setFillColorRGB(*style.colour)
        for font, run in self._fonts.runs(text, style.bold):
            line.setFont(font.fontName, style.size_pt)
            line.textOut(run)
        self._canvas.drawText(line)

    def lines(
        self, segments: Iterable[tuple[Point, Point]], width: float, colour: Colour = INK, dash: Sequence[float] = ()
    ) -> None:
        with self._in_steps(width, colour, dash):
            self._canvas.addLiteral("\n".join(_path(np.array(segment)) for segment in segments) + " S")

    def curves(self, pieces: Sequence[Signal], width: float, colour: Colour) -> None:
        with self._in_steps(width, colour):
            self._canvas.addLiteral("1 J 1 j\n" + "\n".join(map(_path, pieces)) + " S")

    def shape(self, corners: Sequence[Point], width: float, colour: Colour = INK, fill: Colour | None = None) -> None:
        with self._in_steps(width, colour):
            if fill:
                self._canvas.setFillColorRGB(*fill)
            self._canvas.addLiteral(_path(np.array(corners)) + (" b" if fill else " s"))

    def circle(self, centre: Point, radius: float, colour: Colour = INK, *, solid: bool = False) -> None:
        self._canvas.setLineWidth(0.18 * mm)
        self._canvas.setStrokeColorRGB(*colour)
        self._canvas.setFillColorRGB(*colour)
        self._canvas.circle(*self._points(*centre), radius * mm, fill=int(solid))

    @contextmanager
    def clipped(self, box: Box) -> Iterator[None]:
        self._canvas.saveState()
        path = self._canvas.beginPath()
        path.rect(*self._points(box.left, box.bottom), box.width * mm, box.height * mm)
        self._canvas.clipPath(path, stroke=0)
        yield
        self._canvas.restoreState()

    def _points(self, x: float, y: float) -> Point:
        return (self._left + x) * mm, (self._top - y) * mm

    @contextmanager
    def _in_steps(self, width: float, colour: Colour, dash: Sequence[float] = ()) -> Iterator[None]:
        # Written out in full: reportlab rounds a matrix to six places, and the scale must be true.
        step = mm / STEPS_PER_MM
        x, y = self._points(0, 0)
        red, green, blue = colour
        dashes = " ".join(f"{length * STEPS_PER_MM:.0f}" for length in dash)
        self._canvas.addLiteral(
            f"q {step:.9f} 0 0 {-step:.9f} {x:.3f} {y:.3f} cm "
            f"{red} {green} {blue} RG {width * STEPS_PER_MM:.0f} w [{dashes}] 0 d"
        )
        yield
        self._canvas.addLiteral("Q")


def _path(points_mm: Signal) -> str:
    return ("%d %d m" + "\n%d %d l" * (len(points_mm) - 1)) % tuple(steps(points_mm, _FARTHEST_MM).ravel().tolist())
