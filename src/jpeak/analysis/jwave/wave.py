"""A notch or slur, and how safely it meets its limits.

A margin is the distance from a limit, in units of that measurement's uncertainty. A lead qualifies when all its margins
are zero or more. Between -1 and 1, a second recording could well fall on the other side.
"""

from dataclasses import dataclass, replace

from jpeak.analysis.jwave.trace import Trace
from jpeak.criteria import Criteria
from jpeak.result import Shape, SlurForm

MIN_R_UV = 200.0  # a "prominent" R wave: twice the Jp limit, so that its lower half can hold a J wave at all
TALL_R_UV = 560.0  # just over 0.5 mV, the limit of low voltage
MIN_REPORTED_JP_UV = 50.0  # lower ripples are not called notches or slurs
SMALLEST_WAVE_UV = 50.0  # a smooth downslope would take a bump of about this size to become a J wave
SLUR_ONSET_UV = 6.0  # extra uncertainty of a slur's Jp, which lies on a slope

Margins = dict[str, float]  # by the rejection that a negative one gives; the first of those is reported


@dataclass(frozen=True)
class JWave:
    """A notch or slur, or the reason why the lead has none. Positions are indices of the trace."""

    shape: Shape
    margins: Margins
    jo: int = 0
    jp: int = 0
    jt: int = 0
    angle_deg: float | None = None
    form: SlurForm | None = None
    score: float | None = None
    slope_fraction: float | None = None
    is_dome: bool = False

    @property
    def margin(self) -> float:
        return min(self.margins.values())

    @property
    def rejection(self) -> str | None:
        return first_unmet(self.margins)


def first_unmet(margins: Margins) -> str | None:
    for code, margin in margins.items():
        if margin < 0:
            return code
    return None


def no_wave(trace: Trace, rejection: str, short_by_uv: float = SMALLEST_WAVE_UV) -> JWave:
    return JWave("none", {rejection: -short_by_uv / trace.uncertainty_uv})


def level_uv(trace: Trace, shape: Shape, at: int) -> float:
    """The level to report. Smoothing would lower the peak of a narrow notch."""
    return float(round((trace.exact_uv if shape == "notch" else trace.uv).item(at)))


def limited(wave: JWave, margins_uv: dict[str, float], trace: Trace, criteria: Criteria) -> JWave:
    """The wave with the margins of its method's own limits, and of those that every criteria set has."""
    return replace(wave, margins=wave.margins | limit_margins(wave.shape, wave.jp, margins_uv, trace, criteria))


def limit_margins(shape: Shape, jp: int, margins_uv: dict[str, float], trace: Trace, criteria: Criteria) -> Margins:
    """The margins that `limited` adds."""
    margins = {code: margin_uv / trace.uncertainty_uv for code, margin_uv in margins_uv.items()}
    is_slur = shape == "slur"
    if is_slur and not criteria.count_slurs:
        margins["slurs_not_counted"] = -float("inf")
    over_uv = level_uv(trace, shape, jp) - criteria.min_jp_uv
    margins["low_jp"] = over_uv / (trace.uncertainty_uv + SLUR_ONSET_UV * is_slur)
    return margins
