"""What a page shows. Places are in millimetres, with the text upright: x to the right and y upwards."""

from dataclasses import dataclass

from jpeak.model import Signal

SAME_LINE = 0.35  # of the letters' size: baselines this close are one line


@dataclass(frozen=True)
class Phrase:
    """Words on one line, with no wide gap between them."""

    text: str
    left: float
    right: float
    y: float  # the baseline
    size: float


@dataclass(frozen=True, eq=False)
class Page:
    lines: list[Signal]  # each stroked polyline, as a row of x and a row of y
    phrases: list[Phrase]  # from the top down
    has_picture: bool

    @property
    def text(self) -> str:
        return "\n".join(phrase.text for phrase in self.phrases)

    def line_of(self, phrase: Phrase) -> list[Phrase]:
        """The phrases on the same line, from left to right."""
        same = (other for other in self.phrases if abs(other.y - phrase.y) <= SAME_LINE * phrase.size)
        return sorted(same, key=lambda other: other.left)

    def after(self, phrase: Phrase) -> list[Phrase]:
        return [other for other in self.line_of(phrase) if other.left > phrase.left]

    def column_of(self, phrase: Phrase) -> list[Phrase]:
        """The phrases with the same left edge, from the top down."""
        return [other for other in self.phrases if abs(other.left - phrase.left) <= phrase.size / 2]

    def neighbour(self, phrase: Phrase, direction: int) -> Phrase | None:
        """The phrase with the same left edge on the line above (1) or below (-1)."""
        near = (one for one in self.column_of(phrase) if SAME_LINE < direction * (one.y - phrase.y) / phrase.size < 1.8)
        return next(near, None)
