"""The scale of a page: the printed speed and gain, borne out by the calibration pulse."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jpeak.errors import ReadError
from jpeak_adapters.pdf.page import Page
from jpeak_adapters.pdf.shapes import Pulse, Trace

PULSE_UV = 1000.0
TRUE_SIZE_WITHIN = 0.015  # a printer's grid of 300 dpi moves the top of a 10 mm pulse by under 1%
# Any one of these, found at the printed speed, bears that speed out.
USUAL_PULSE_S = 0.2
USUAL_SPAN_S = 10.0
USUAL_STEP_S = 0.002
USUAL_WITHIN = 0.04

_NUMBER = r"\d{1,3}(?:[.,]\d{1,2})?"
SPEED = re.compile(rf"(?<![\d.,])({_NUMBER}) ?(?:mm|мм|毫米) ?/ ?(?:s|\u0441|秒)", re.IGNORECASE)
_GAIN = re.compile(rf"(?<![\d.,])({_NUMBER})(?: ?/ ?({_NUMBER}))? ?(?:mm|мм|毫米) ?/ ?(?:mV|мВ|毫伏)", re.IGNORECASE)
_IN_DOUBT = "the scale is in doubt"


@dataclass(frozen=True)
class Scale:
    """Of a millimetre of the page, which may have been shrunk or enlarged to fit its paper."""

    s_per_mm: float
    uv_per_mm: float


def printed_speed(page: Page) -> float:
    return _one_value(SPEED.findall(page.text), "speed", "mm/s")


def find_scale(page: Page, traces: list[Trace], pulses: list[Pulse]) -> Scale:
    speed = printed_speed(page)
    gain = _one_value([text for pair in _GAIN.findall(page.text) for text in pair if text], "gain", "mm/mV")
    if not pulses:
        raise ReadError(f"{_IN_DOUBT}: the printout has no plain calibration pulse")
    heights = [pulse.height for pulse in pulses]
    if max(heights) > (1 + 2 * TRUE_SIZE_WITHIN) * min(heights):
        raise ReadError(f"{_IN_DOUBT}: the calibration pulses of the printout differ in height")
    height = float(np.median(heights))
    true_size = math.isclose(height, gain, rel_tol=TRUE_SIZE_WITHIN)
    s_per_mm = (1.0 if true_size else gain / height) / speed
    signs = (
        (pulses[0].width, USUAL_PULSE_S),
        (max(trace.x[-1] for trace in traces) - min(trace.x[0] for trace in traces), USUAL_SPAN_S),
        (float(np.ptp(traces[0].x)) / (len(traces[0].x) - 1), USUAL_STEP_S),
    )
    if any(math.isclose(mm * s_per_mm, usual_s, rel_tol=USUAL_WITHIN) for mm, usual_s in signs):
        return Scale(s_per_mm, PULSE_UV / height)
    raise ReadError(
        f"{_IN_DOUBT}: the printout says {speed:g} mm/s and {gain:g} mm/mV, "
        f"but its calibration pulse is {pulses[0].width:.1f} mm wide and {height:.1f} mm high"
    )


def _one_value(texts: list[str], what: str, unit: str) -> float:
    values = {float(text.replace(",", ".")) for text in texts} - {0.0}
    if len(values) != 1:
        problem = f"states more than one {what}" if values else f"does not state its {what}"
        raise ReadError(f"{_IN_DOUBT}: the printout {problem} ({unit})")
    return values.pop()
