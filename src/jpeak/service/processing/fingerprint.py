"""Recognises an ECG by its content, whatever message or file it came in.

The digests are stored. If their recipe changes, every ECG from before the change is taken for a new one.
"""

import hashlib
import hmac

import numpy as np

from jpeak.model import INDEPENDENT_LEADS, ROW, Ecg, Signal
from jpeak.service.records.arrivals import Fingerprint
from jpeak.service.records.envelope import Envelope

STEPS_PER_UV = 10  # finer than any cart's resolution, and coarser than the rounding of a change of unit
_OFF_THE_GRID = 0.31831  # keeps the edges of the steps away from the round values that samples take
_MISSING = -(2**40)
SKETCH_BLOCK_S = 0.2  # long enough to average out rounding, and short enough to show where the beats are
SKETCH_BLOCKS = 40  # the first 8 s, since formats differ in where a strip ends


def fingerprint(ecg: Ecg) -> Fingerprint:
    uv, sampling_hz = _samples(ecg)
    steps = np.nan_to_num(np.floor(uv * STEPS_PER_UV + _OFF_THE_GRID), nan=_MISSING)
    signal = hashlib.sha256(f"{sampling_hz:.2f}".encode() + steps.astype("<f8").tobytes())
    envelope = Envelope.of(ecg)
    if (steps == steps[:, :1]).all():  # flat lines look alike, whoever they are from
        signal.update(ascii((ecg.patient.id, envelope.clock or None)).encode())
    key = signal.digest()
    return Fingerprint(
        hashlib.sha256(key).hexdigest(),
        _keyed(key, ecg.patient.id),
        {name: _keyed(key, value) for name, value in envelope.details().items()},
        ecg.source.sha256 and _keyed(key, ecg.source.sha256),
        f"{sampling_hz:.2f} Hz, {uv.shape[1]} samples, {_step_uv(uv):.2f} uV",
        _sketch(uv, sampling_hz),
    )


def same_samples(one: Ecg, other: Ecg) -> bool | None:
    """Whether two ECGs differ only by rounding. None if their sampling rates differ."""
    (ours, our_hz), (theirs, their_hz) = _samples(one), _samples(other)
    if round(our_hz) != round(their_hz):
        return None
    length = min(ours.shape[1], theirs.shape[1])
    allowed_uv = max(_step_uv(ours), _step_uv(theirs)) + 1 / STEPS_PER_UV
    return not (np.abs(ours[:, :length] - theirs[:, :length]) > allowed_uv).any()


def _samples(ecg: Ecg) -> tuple[Signal, float]:
    source = ecg if ecg.uv.size or ecg.cart.median is None else ecg.cart.median
    return source.uv[[ROW[name] for name in INDEPENDENT_LEADS]], source.sampling_hz


def _step_uv(uv: Signal) -> float:
    """The resolution: the smallest gap between two of a lead's values, in the typical lead."""
    gaps = np.diff(np.sort(uv, axis=1), axis=1)
    smallest = np.where(gaps > 1e-6, gaps, np.inf).min(axis=1, initial=np.inf)
    return float(np.median(smallest[np.isfinite(smallest)])) if np.isfinite(smallest).any() else 0.0


def _sketch(uv: Signal, sampling_hz: float) -> bytes:
    edges = np.round(np.arange(SKETCH_BLOCKS + 1) * SKETCH_BLOCK_S * sampling_hz).astype(int)
    edges = edges[edges <= uv.shape[1]]
    sums = np.pad(np.nancumsum(uv, axis=1), ((0, 0), (1, 0)))
    means = np.diff(sums[:, edges], axis=1) / np.diff(edges)
    return bytes(np.clip(np.round(means.T), -(2**15), 2**15 - 1).astype("<i2").tobytes())


def _keyed(key: bytes, text: str) -> str:
    return hmac.digest(key, text.strip().encode(errors="backslashreplace"), "sha256")[:12].hex()
