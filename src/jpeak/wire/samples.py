"""Runs of samples as files store them: Base64, text, and the fill after the signal."""

import math

import numpy as np
from numpy.typing import NDArray

from jpeak.errors import ReadError
from jpeak.model import Signal, peak_uv
from jpeak.wire.input import MAX_SAMPLES_PER_LEAD, check_length

NOT_SIMULTANEOUS = "the leads were recorded one after another, not simultaneously"
MIN_FILL_S = 0.01  # twelve real leads are never all exactly zero for this long
# A test signal without noise does rest at zero between its waves. It comes to rest gradually, and not for long.
MAX_STEP_TO_REST_UV = 25.0
MAX_REST_S = 1.5


def from_base64(text: str, what: str) -> bytes:
    """Strict but for white space and padding: a stray character means damage, and skipping it shifts every sample."""
    import pybase64  # several times as fast as binascii, which took a fifth of the time to read a MUSE file

    for blank in " \t\r\n":
        text = text.replace(blank, "") if blank in text else text
    text = text.rstrip("=")
    try:
        return pybase64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        raise ReadError(f"{what} is not valid Base64") from None


def from_int16(data: bytes, what: str) -> NDArray[np.int16]:
    """Signed 16-bit samples, low byte first."""
    if len(data) % 2:
        raise ReadError(f"{what} is cut off in the middle of a sample")
    return np.frombuffer(data, "<i2")


def from_text(text: str, what: str, separator: str | None = None, *, leads: int = 1) -> Signal:
    """Numbers parted by white space or by `separator`. An empty place or `nan` is a missing sample."""
    line = text.replace("\n", " ").replace("\r", " ").replace("\t", " ").strip()
    if not line:
        return np.empty(0)
    if len(line) > MAX_SAMPLES_PER_LEAD:
        # Counted before parsing, which takes 20 bytes a sample. A run of blanks parts two samples only once.
        packed = np.frombuffer(line.encode(), np.uint8)
        partings = line.count(separator) if separator else np.count_nonzero((packed[1:] == 32) & (packed[:-1] != 32))
        check_length(int(partings) // leads)
    if separator:
        line = f"{separator}{line}{separator}"
        gap = separator * 2
        line = line.replace(gap, "nan".join(gap)).replace(gap, "nan".join(gap))[1:-1]
    whole = line.isascii() and not line.encode().translate(None, b"0123456789- ,^")  # these parse twice as fast
    try:
        samples = np.loadtxt([line], np.int64 if whole else np.float64, delimiter=separator, comments=None, ndmin=1)
    except ValueError:
        raise ReadError(f"{what} holds a sample that is not a number") from None
    return samples.astype(np.float64, copy=False)


def without_fill(uv: Signal, sampling_hz: float) -> Signal:
    """The leads without the missing samples or zeros that pad their end."""
    shortest = MIN_FILL_S * sampling_hz
    tail = uv[:, -math.ceil(shortest) :]
    if uv.shape[1] == 0 or (peak_uv(tail) and not np.isnan(tail[:, -1]).all()):
        return uv
    signal = np.flatnonzero(((uv > 0) | (uv < 0)).any(axis=0))
    if len(signal) == 0:
        return uv
    present = np.flatnonzero(~np.isnan(uv).all(axis=0))[-1] + 1
    end = signal[-1] + 1
    longest_rest = np.diff(signal)[~np.isnan(uv[0, signal[1:] - 1])].max(initial=0)
    if longest_rest > 2 * shortest and peak_uv(uv[:, end - 1]) <= MAX_STEP_TO_REST_UV:
        return uv[:, : present if present - end <= MAX_REST_S * sampling_hz else min(present, end + longest_rest)]
    return uv[:, : present if present - end < shortest else end]
