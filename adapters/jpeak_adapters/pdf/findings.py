"""The cart's measurements, statements and filters, as printed.

Labels are translated, but keep the waves' letters. So a row is known by those letters, and its value by its place.
"""

import re

from jpeak.model import Cart, Filters
from jpeak_adapters._parts.fields import cart_findings, filter_settings, number
from jpeak_adapters.pdf.page import SAME_LINE, Page, Phrase
from jpeak_adapters.pdf.scale import SPEED

MAX_LABEL_CHARS = 28
VALUE_REACH = 20.0  # from a label's left edge to its last value, in letter sizes
LINE_GAP = 3.0  # in letter sizes: the statements end at a wider gap

_WAVE = r"(?<![A-Za-z/-]){}(?![A-Za-z/-])"
_AXIS = r"a(?:xis|xes?|chse|sse|ksel|xel)|eje|eixo|winkel|\bas\b|軸|轴"
_ROWS = {  # the first that fits a label counts
    ("p_axis_deg", "qrs_axis_deg", "t_axis_deg"): r"P ?[-/] ?(?:R|QRS) ?[-/] ?T",
    ("p_axis_deg",): rf"^P\b.*(?i:{_AXIS})",
    ("qrs_axis_deg",): rf"^(?:QRS|R)\b.*(?i:{_AXIS})",
    ("t_axis_deg",): rf"^T\b.*(?i:{_AXIS})",
    ("qt_ms", "qtc_ms"): r"QT ?/ ?QT[cC]",
    ("qtc_ms",): r"QT[cC]",
    ("qt_ms",): _WAVE.format("QT"),
    ("pr_ms",): r"(?<![A-Za-z/])P-?[RQ](?![A-Za-z/])",
    ("qrs_ms",): r"QRS",
    ("p_ms",): r"(?<![A-Za-z/-])P(?![A-Za-z/])",
    ("rr_ms",): r"(?<![A-Za-z])RR(?![A-Za-z])",
    ("hr_bpm",): r"(?i)^(?:vent|heart ?rate|herzfreq|rate$|hr$|hf$|fc$)|vent\w*\.?$|心室|心率|心拍",
}
_LABEL_AND_REST = re.compile(r"(\D+?)[ :]*((?:(?<=[ :])-)?\d.*)?")
_VALUE = re.compile(r"-?\d+|\*+|-{2,}")
_VALUES_ONLY = re.compile(r"[-\d*/ ]*[^\d ]{0,5}")  # with at most a unit
_HERTZ = re.compile(r"(?:(\d*[.,]?\d+) ?(?:Hz)? ?[-~] ?)?(\d*[.,]?\d+) ?(?:Hz|Гц)", re.IGNORECASE)
_MAINS_HZ = (50.0, 60.0)
_MAX_HIGHPASS_HZ = 2.0


def read_cart(page: Page, traces_top: float) -> Cart:
    """`traces_top` is the level of the highest trace, where the header ends."""
    values: dict[str, float | None] = {}
    rows: list[list[Phrase]] = []
    for phrase in page.phrases:
        if (row := _row(page, phrase)) and (names := _names(row[0])):
            rows.append(row[2])
            if names == ("pr_ms",) and "hr_bpm" not in values:  # GE prints the rate above it, in any language
                above = page.neighbour(phrase, 1)
                if above and (rate := _row(page, above)) and not _names(rate[0]):
                    values["hr_bpm"] = rate[1][0]
                    rows.insert(0, rate[2])
            if len(row[1]) >= len(names):  # with an axis left blank, the others could be any two
                values = dict(zip(names, row[1], strict=False)) | values
    return cart_findings(None, values, _statements(page, rows, traces_top), bazett_by_default=True)


def _names(label: str) -> tuple[str, ...]:
    return next((names for names, pattern in _ROWS.items() if re.search(pattern, label)), ())


def _row(page: Page, phrase: Phrase) -> tuple[str, list[float | None], list[Phrase]] | None:
    """The label that the phrase starts with, the numbers after it, and the phrases that hold them."""
    match = _LABEL_AND_REST.fullmatch(phrase.text[: 2 * MAX_LABEL_CHARS])
    if not match or len(match[1]) > MAX_LABEL_CHARS or not _VALUES_ONLY.fullmatch(match[2] or ""):
        return None
    parts, text = [phrase], match[2] or ""
    for other in page.after(phrase):
        if other.left > phrase.left + VALUE_REACH * phrase.size or not _VALUES_ONLY.fullmatch(other.text):
            break
        parts.append(other)
        text += f" {other.text}"
        if any(map(str.isalpha, other.text)):  # the unit ends the row
            break
    found = [number(value) for value in _VALUE.findall(text)]
    return (match[1], found, parts) if found else None


def _statements(page: Page, rows: list[list[Phrase]], traces_top: float) -> list[str]:
    """The block of text that starts to the right of the measurements, without its headings."""
    if not rows:
        return []
    first = rows[0][0]
    block = [row for row in rows if row[0].y > first.y - 8 * first.size]
    right, bottom = max(row[-1].right for row in block), min(row[0].y for row in block)
    top = first.y + 2 * SAME_LINE * first.size
    beside = [phrase for phrase in page.phrases if phrase.left > right and bottom <= phrase.y <= top]
    if not beside:
        return []
    lines: list[Phrase] = []
    for phrase in page.column_of(min(beside, key=lambda phrase: phrase.left)):
        if phrase.y < traces_top or (lines and lines[-1].y - phrase.y > LINE_GAP * phrase.size):
            break
        if phrase.y <= top:
            lines.append(phrase)
    return [phrase.text for phrase in lines if not phrase.text.endswith(":")]


def read_filters(page: Page) -> Filters:
    """From the line that states the speed, such as `25mm/s 10mm/mV 0.01-40Hz 50Hz`."""
    lines = (page.line_of(phrase) for phrase in page.phrases if SPEED.search(phrase.text))
    highpass_hz = lowpass_hz = notch_hz = None
    for low, high in _HERTZ.findall("  ".join(phrase.text for line in lines for phrase in line)[:1000]):
        hz = number(high) or 0.0
        if low:
            highpass_hz, lowpass_hz = number(low), hz
        elif hz in _MAINS_HZ:
            notch_hz = hz
        elif hz <= _MAX_HIGHPASS_HZ:
            highpass_hz = hz
        else:
            lowpass_hz = hz
    return filter_settings(highpass_hz, lowpass_hz, notch_hz)
