"""A table's sampling rate: from its titles, its time column, or the caller."""

import math
import re

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import MAX_SAMPLING_HZ, MIN_SAMPLING_HZ, Signal
from jpeak.wire.input import Input
from jpeak_adapters._parts.fields import number, seconds_per
from jpeak_adapters._parts.leads import rate_of_interval
from jpeak_adapters.table.body import Body
from jpeak_adapters.table.header import Header, title_value

DAY_S = 86_400
RATE_TOLERANCE = 0.01  # files round the interval

_NUMBER = r"(?<![\d.,])(\d+(?:[.,]\d+)?) ?"
_RATE = r"sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?|hz)|samples[ _-]?per[ _-]?second|fs|abtast(?:rate|frequenz)"
_INTERVAL = r"sampl(?:e|ing)[ _-]?(?:interval|period)"
_IN_WORDS = re.compile(
    rf"\b(?:sampled at|sampl(?:e|ing) (?:rate|frequency)(?: of)?|fs ?=) ?{_NUMBER}(k?)hz"
    rf"|{_NUMBER}(k?)(?:hz sampl|sps\b|samples ?(?:/|per) ?s)",
    re.IGNORECASE,
)
_OTHER_RATE = re.compile(r"origin|pace|intern|oversampl|downsampl|resampl|decimat", re.IGNORECASE)


def sampling_rate(header: Header, body: Body, file: Input) -> float:
    titled = _titled_rate(header)
    timed = _rate_of_times(header, body, titled or file.sampling_hz, file)
    if titled and timed and not math.isclose(titled, timed, rel_tol=RATE_TOLERANCE):
        raise ReadError(f"the title gives {titled:g} Hz but the time column gives {timed:g} Hz")
    stated = titled or timed or _rate_in_words(header)
    if stated and file.sampling_hz and not math.isclose(stated, file.sampling_hz, rel_tol=RATE_TOLERANCE):
        file.warn(f"the table states {stated:g} Hz, which was used and not {file.sampling_hz:g} Hz", "uncertain_scale")
    sampling_hz = stated or file.sampling_hz
    if sampling_hz is None:
        raise ReadError(
            "the table does not state its sampling rate: add a column such as 'time (s)', or give --sampling-hz"
        )
    return float(sampling_hz)


def _titled_rate(header: Header) -> float | None:
    """From a title such as "Sampling rate: 500 Hz" or "Sample interval: 2 ms"."""
    if rate := re.match(rf"{_NUMBER}(k?)", title_value(header, rf"(?:{_RATE})(?: ?[(\[]hz[)\]])?"), re.IGNORECASE):
        return _hz(rate[1], rate[2])
    interval = re.fullmatch(rf"{_NUMBER}(\w+)", title_value(header, _INTERVAL))
    seconds = interval and (number(interval[1]) or 0) * (seconds_per(interval[2]) or 0)
    return rate_of_interval(seconds) if seconds else None


def _rate_in_words(header: Header) -> float | None:
    """From a title such as "Resting ECG sampled at 500 Hz". A bare number of Hz may be a filter's, and never counts."""
    lines = (line for line in header.titles if not _OTHER_RATE.search(line))
    rates = {_hz(rate[1] or rate[3], rate[2] or rate[4]) for line in lines for rate in _IN_WORDS.finditer(line)}
    return rates.pop() if len(rates) == 1 else None


def _hz(value: str, kilo: str | None) -> float:
    return (number(value) or 0) * (1000 if kilo else 1)


def _is_coarse(times: Signal, rows: np.ndarray, known_hz: float) -> bool:
    """Whether the times are those of the known rate in seconds, rounded so far that they repeat."""
    steps = np.diff(times)
    if steps.min() != 0:
        return False
    ticks = steps[steps > 0]
    return not ticks.size or bool(np.ptp(times - rows / known_hz) <= 1.01 * ticks.min())


def _rate_of_times(header: Header, body: Body, known_hz: float | None, file: Input) -> float | None:
    rows = np.flatnonzero(np.isfinite(body.times))
    if len(rows) < 2:
        return None
    times = np.unwrap(body.times[rows], period=DAY_S) if body.clock_times else body.times[rows]  # past midnight
    if known_hz and _is_coarse(times, rows, known_hz):
        return None
    step = (times[-1] - times[0]) / (rows[-1] - rows[0])
    drift = times - step * rows
    # Rounding moves a time by under a step; a lost row doubles one.
    if not step > 0 or np.abs(np.diff(drift)).max() > 0.75 * step or np.ptp(drift) > 1.5 * step:
        raise ReadError(
            "the time column does not rise in even steps: rows are missing, out of order or rounded too far"
        )
    seconds = 1.0 if body.clock_times else header.time_unit_s
    if seconds is None:
        if step == 1:  # milliseconds at 1000 Hz, or just the number of the sample
            return None
        # The units are a factor of 1000 apart and the possible rates less, so at most one unit fits.
        seconds = next(
            (unit for unit in (1, 1e-3, 1e-6) if MIN_SAMPLING_HZ <= round(1 / (step * unit)) <= MAX_SAMPLING_HZ), None
        )
        if seconds is None:
            return None
        if known_hz is None:
            file.warn(
                f"the time column states no unit; the only possible rate, {1 / (step * seconds):.0f} Hz, was used"
            )
    return rate_of_interval(step * seconds)
