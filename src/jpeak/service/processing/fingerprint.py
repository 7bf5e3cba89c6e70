"""Recognises an ECG by its content, whatever message or file it came in.

The digests are stored. If their recipe changes, every ECG from before the change is taken for a new one.
"""

import hashlib
import hmac
import statistics

import numpy as np

from jpeak.analysis.beats.resample import to_analysis_rate
from jpeak.analysis.dsp import slope
from jpeak.model import ANALYSIS_HZ, INDEPENDENT_LEADS, ROW, Ecg, Signal
from jpeak.service.records.arrivals import PRINTOUT_MARK, Fingerprint
from jpeak.service.records.envelope import Envelope

STEPS_PER_UV = 10  # finer than any cart's resolution, and coarser than the rounding of a change of unit
_OFF_THE_GRID = 0.31831  # keeps the edges of the steps away from the round values that samples take
_MISSING = -(2**40)
SKETCH_BLOCK_S = 0.2  # long enough to average out rounding, and short enough to show where the beats are
SKETCH_BLOCKS = 40  # the first 8 s, since formats differ in where a strip ends
# A printout against another copy. Likeness is 1 for equal slopes, and falls with any difference in shape, size or time.
SLOPE_SIGMA_MS = 8.0  # smooths away what a print filter of 40 Hz or a printer's grid changes
MAX_COMPARED_S = 60.0
MIN_OVERLAP = 0.45  # of the shorter one: two printouts in different layouts share about half
SAME_TIME_S = 60.0  # some printouts give no seconds
MIN_LIKENESS = 0.9
MIN_LIKENESS_WITHOUT_TIME = 0.98  # and with no shift, since two ECGs of a paced heart can look alike


def fingerprint(ecg: Ecg) -> Fingerprint:
    uv, sampling_hz = _samples(ecg)
    steps = uv * STEPS_PER_UV
    steps += _OFF_THE_GRID
    np.floor(steps, out=steps)
    signal = hashlib.sha256(f"{sampling_hz:.2f}".encode())
    signal.update(np.ascontiguousarray(steps := _filled(steps, _MISSING), "<f8").data)
    envelope = Envelope.of(ecg)
    if (steps == steps[:, :1]).all():  # flat lines look alike, whoever they are from
        signal.update(ascii((ecg.patient.id, envelope.clock or None)).encode())
    key = signal.digest()
    return Fingerprint(
        hashlib.sha256(key).hexdigest(),
        _keyed(key, ecg.patient.id),
        {name: _keyed(key, value) for name, value in envelope.details().items()},
        ecg.source.sha256 and _keyed(key, ecg.source.sha256),
        f"{sampling_hz:.2f} Hz, {uv.shape[1]} samples, {_step_uv(uv):.2f} uV" + PRINTOUT_MARK * ecg.from_printout,
        _sketch(uv, sampling_hz),
    )


def same_samples(one: Ecg, other: Ecg) -> bool | None:
    """Whether two ECGs differ only by rounding, or by printing. None if their samples cannot be compared."""
    if one.from_printout or other.from_printout:
        return _same_traces(one, other) if one.uv.size and other.uv.size else None
    (ours, our_hz), (theirs, their_hz) = _samples(one), _samples(other)
    if round(our_hz) != round(their_hz):
        return None
    length = min(ours.shape[1], theirs.shape[1])
    allowed_uv = max(_step_uv(ours), _step_uv(theirs)) + 1 / STEPS_PER_UV
    return not (np.abs(ours[:, :length] - theirs[:, :length]) > allowed_uv).any()


def _same_traces(one: Ecg, other: Ecg) -> bool:
    """A printout has its own zero, may be filtered, and may show any part of the recording. So slopes are compared."""
    times = [ecg.acquisition.time.replace(tzinfo=None) for ecg in (one, other) if ecg.acquisition.time]
    same_time = len(times) == 2 and abs((times[0] - times[1]).total_seconds()) < SAME_TIME_S
    (ours, our_known), (theirs, their_known) = _slopes(one), _slopes(other)

    def lagged(first: Signal, second: Signal) -> Signal:
        """The cross-correlation at every lag, summed over the leads. Lag 0 comes first."""
        size = ours.shape[1] + theirs.shape[1]
        return np.fft.irfft((np.fft.rfft(first, size) * np.fft.rfft(second, size).conj()).sum(axis=0), size)

    power = lagged(ours**2, their_known) + lagged(our_known, theirs**2)
    overlaps = lagged(our_known, their_known) >= MIN_OVERLAP * min(our_known.sum(), their_known.sum())
    likeness = overlaps * 2 * lagged(ours, theirs) / (power + 1)
    return bool(likeness.max() >= MIN_LIKENESS if same_time else likeness[0] >= MIN_LIKENESS_WITHOUT_TIME)


def _slopes(ecg: Ecg) -> tuple[Signal, Signal]:
    """At 500 Hz and with zeros where a lead was not printed; and ones where it was."""
    uv = _samples(ecg)[0][:, : round(MAX_COMPARED_S * ecg.sampling_hz)]
    slopes = slope(to_analysis_rate(uv, ecg.sampling_hz), SLOPE_SIGMA_MS)
    at = np.rint(np.arange(slopes.shape[1]) * (ecg.sampling_hz / ANALYSIS_HZ)).astype(int)
    known = np.isfinite(uv).take(at, axis=1, mode="clip").astype(float)
    return slopes * known, known


def _samples(ecg: Ecg) -> tuple[Signal, float]:
    source = ecg if ecg.uv.size or ecg.cart.median is None else ecg.cart.median
    return source.uv[[ROW[name] for name in INDEPENDENT_LEADS]], source.sampling_hz


def _step_uv(uv: Signal) -> float:
    """The resolution: the smallest gap between two of a lead's values, in the typical lead."""
    gaps = np.diff(np.sort(uv, axis=1), axis=1)
    np.putmask(gaps, ~(gaps > 1e-6), np.inf)
    smallest = [gap for gap in gaps.min(axis=1, initial=np.inf).tolist() if gap < np.inf]
    return float(statistics.median(smallest)) if smallest else 0.0


def _sketch(uv: Signal, sampling_hz: float) -> bytes:
    edges = np.round(np.arange(SKETCH_BLOCKS + 1) * SKETCH_BLOCK_S * sampling_hz).astype(int)
    edges = edges[edges <= uv.shape[1]]
    means = np.add.reduceat(_filled(uv[:, : edges[-1]], 0), edges[:-1], axis=1) / np.diff(edges)
    return bytes(np.clip(np.round(means.T), -(2**15), 2**15 - 1).astype("<i2").tobytes())


def _filled(values: Signal, missing: float) -> Signal:
    """`np.nan_to_num`, which is slow, only if a sample is missing."""
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, nan=missing)


def _keyed(key: bytes, text: str) -> str:
    return hmac.digest(key, text.strip().encode(errors="backslashreplace"), "sha256")[:12].hex()
