"""A page to draw on, in millimetres from the top left corner of the printed area. Type sizes are in points."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from reportlab.lib.units import mm

from jpeak.model import Signal
from jpeak.report.fonts import Fonts

Colour = tuple[float, float, float]
Point = tuple[float, float]
Align = Literal["left", "centre", "right"]

WIDTH_MM = 260.0  # 10 s at 25 mm/s and the calibration pulse; it fits Letter, the narrower paper
SMALLEST_PT = 6.0
STEPS_PER_MM = 100  # traces are written as whole steps: 1 uV at 10 mm/mV, and half the bytes of decimals

INK: Colour = (0.0, 0.0, 0.0)
MUTED: Colour = (0.33, 0.33, 0.33)
RULE: Colour = (0.7, 0.7, 0.7)
FAINT: Colour = (0.87, 0.87, 0.87)
WHITE: Colour = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Palette:
    """Colour only repeats what shape or weight already says, so a grey copy loses nothing."""

    minor_grid: Colour
    major_grid: Colour
    accent: Colour
    alert: Colour


COLOUR = Palette((0.98, 0.82, 0.82), (0.93, 0.6, 0.6), (0.0, 0.24, 0.6), (0.65, 0.0, 0.0))
GREY = Palette(FAINT, (0.66, 0.66, 0.66), INK, INK)


@dataclass(frozen=True)
class Style:
    size_pt: float = 8.0
    bold: bool = False
    colour: Colour = INK

    @property
    def line_mm(self) -> float:
        return self.size_pt * 1.25 / mm


BODY = Style()
SMALL = Style(7.0)
NOTE = Style(7.0, colour=MUTED)
HEADING = Style(8.5, bold=True)


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def centre(self) -> Point:
        return self.left + self.width / 2, self.top + self.height / 2


class Sheet(ABC):
    """The drawing calls that the PDF and the review page share, so that both show the same geometry."""

    def __init__(self, height: float, fonts: Fonts, palette: Palette) -> None:
        self.height = height
        self.palette = palette
        self._fonts = fonts

    def width_of(self, text: str, style: Style) -> float:
        return sum(font.stringWidth(run, style.size_pt) for font, run in self._fonts.runs(text, style.bold)) / mm

    @abstractmethod
    def text(self, x: float, y: float, text: str, style: Style = BODY, align: Align = "left") -> None:
        """One line, with its baseline at `y`."""

    def wrap(self, text: str, style: Style, width: float) -> list[str]:
        """Lines no wider than `width`. A word that is too long for one is broken."""
        lines: list[str] = []
        space, used = self.width_of(" ", style), width
        for word in text.split():
            needed = self.width_of(word, style)
            if used + space + needed <= width:
                lines[-1] += f" {word}"
                used += space + needed
            elif needed <= width:
                lines.append(word)
                used = needed
            else:
                lines[-1:] = self._broken(" ".join([*lines[-1:], word]), style, width)
                used = self.width_of(lines[-1], style)
        return lines

    def fitted(self, box: Box, text: str, style: Style, align: Align = "left") -> None:
        """Text from the top of a box, shrunk to fit. What does not fit even then ends in an ellipsis."""
        text = text[: int(box.width * box.height)]  # far more than fits; it bounds the work on a huge field
        while True:
            lines = self.wrap(text, style, box.width)
            room = max(1, int(box.height / style.line_mm))
            if len(lines) <= room or style.size_pt <= SMALLEST_PT:
                break
            style = replace(style, size_pt=max(SMALLEST_PT, style.size_pt - 0.5))
        if len(lines) > room:
            lines[room - 1 :] = [lines[room - 1][:-2] + "…"]
        x = {"left": box.left, "centre": box.centre[0], "right": box.right}[align]
        for index, line in enumerate(lines):
            self.text(x, box.top + (index + 0.78) * style.line_mm, line, style, align)

    @abstractmethod
    def lines(
        self, segments: Iterable[tuple[Point, Point]], width: float, colour: Colour = INK, dash: Sequence[float] = ()
    ) -> None: ...

    def line(self, start: Point, end: Point, width: float, colour: Colour = INK, dash: Sequence[float] = ()) -> None:
        self.lines([(start, end)], width, colour, dash)

    def trace(self, x: Signal, y: Signal, width: float, colour: Colour = INK) -> None:
        """A curve through the points, with a gap wherever one is missing."""
        points = np.column_stack([x, y])
        edges = np.flatnonzero(np.diff(np.isfinite(points).all(axis=1), prepend=False, append=False))
        # A lone sample is repeated, which the round line cap shows as a dot.
        pieces = [
            points[start:end] if end - start > 1 else points[[start, start]] for start, end in edges.reshape(-1, 2)
        ]
        if pieces:
            self.curves(pieces, width, colour)

    @abstractmethod
    def curves(self, pieces: Sequence[Signal], width: float, colour: Colour) -> None:
        """Open curves with round ends. Each piece has one row a point."""

    @abstractmethod
    def shape(self, corners: Sequence[Point], width: float, colour: Colour = INK, fill: Colour | None = None) -> None:
        """A closed outline, filled if `fill` is given."""

    def frame(self, box: Box, width: float, colour: Colour = INK, fill: Colour | None = None) -> None:
        corners = [(box.left, box.top), (box.right, box.top), (box.right, box.bottom), (box.left, box.bottom)]
        self.shape(corners, width, colour, fill)

    @abstractmethod
    def circle(self, centre: Point, radius: float, colour: Colour = INK, *, solid: bool = False) -> None: ...

    @abstractmethod
    def clipped(self, box: Box) -> AbstractContextManager[None]:
        """What is drawn inside the block shows only within `box`."""

    def _broken(self, word: str, style: Style, width: float) -> list[str]:
        pieces, used = [""], 0.0
        for character in word:
            needed = self.width_of(character, style)
            if used + needed > width and pieces[-1]:
                pieces.append("")
                used = 0.0
            pieces[-1] += character
            used += needed
        return pieces


def number(value: float | None, digits: int = 0) -> str:
    """A measurement for a table, with a true minus sign; a dash where there is none."""
    return "\N{EN DASH}" if value is None else f"{value:z.{digits}f}".replace("-", "\N{MINUS SIGN}")


def steps(points_mm: Signal, farthest_mm: float) -> NDArray[np.int64]:
    return np.rint(np.clip(points_mm, -farthest_mm, farthest_mm) * STEPS_PER_MM).astype(np.int64)
