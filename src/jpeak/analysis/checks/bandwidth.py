"""Detect a low-pass filter of about 40 Hz that the file does not state."""

import math

import numpy as np

from jpeak.analysis.beats.median import BEFORE, AlignedBeats
from jpeak.analysis.dsp import INDEPENDENT_ROWS, quantile, samples
from jpeak.model import ANALYSIS_HZ, Signal

LOW_BANDWIDTH_HZ = 100.0  # a lower cut-off can erase a notch
WINDOW = samples(200)
PASS_HZ = np.arange(25, 41, 5)
STOP_HZ = np.arange(75, 91, 5)  # clear of 50 and 60 Hz hum and of their harmonics
MAX_QRS_DB = -31.0  # power in the stop band over that in the pass band; an unfiltered QRS has -15 to -30 dB
# A smooth QRS alone proves no filter, so the noise must lack those frequencies too.
NOISE_START = BEFORE + samples(70)  # the ST segment and T wave
MAX_NOISE_DB = -3.0  # white noise has 0 dB
MIN_NOISE_UV = 1.0  # in the pass band, as the rms of white noise of that density


def _transform(taper: Signal) -> Signal:
    """Samples to the cosine and sine parts at each frequency, scaled so that white noise gives its variance."""
    hz = np.concatenate([PASS_HZ, STOP_HZ])
    phases = 2 * np.pi * np.arange(WINDOW)[:, None] * hz / ANALYSIS_HZ
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * taper[:, None]
    # Differencing first keeps slow waves from leaking in. Its gain is divided out again.
    waves = np.diff(waves, axis=0, prepend=0, append=0) / np.tile(2 * np.sin(np.pi * hz / ANALYSIS_HZ), 2)
    scaled: Signal = waves / np.sqrt(taper @ taper)
    return scaled


_HANN = np.hanning(WINDOW)
_FLAT_TOP = np.concatenate([_HANN[: WINDOW // 2 : 2], np.ones(WINDOW // 2), _HANN[WINDOW // 2 + 1 :: 2]])
_QRS_TRANSFORM, _NOISE_TRANSFORM = _transform(_FLAT_TOP), _transform(_HANN)
# The squares of the cosine and sine parts to the mean power in the pass band and in the stop band.
_BAND_WEIGHTS = np.tile(np.eye(2).repeat(len(PASS_HZ), axis=0), (2, 1)) / len(PASS_HZ)


def looks_filtered(beats: AlignedBeats) -> bool:
    """Whether both the QRS and the noise lack what lies above 75 Hz."""
    if beats.median_uv is None:
        return False
    qrs_uv = beats.median_uv[:, BEFORE - WINDOW // 2 : BEFORE + WINDOW // 2 + 1].take(INDEPENDENT_ROWS, axis=0)
    if _drop_db(*_band_powers(qrs_uv.dot(_QRS_TRANSFORM))) > MAX_QRS_DB:
        return False
    span = slice(NOISE_START, NOISE_START + WINDOW + 1)
    residuals_uv = (beats.cuts_uv[..., span] - beats.median_uv[:, span])[:, INDEPENDENT_ROWS]
    passed, stopped = (power.mean(axis=0) for power in _band_powers(residuals_uv @ _NOISE_TRANSFORM))
    return bool(quantile(passed, 0.5) >= MIN_NOISE_UV**2) and _drop_db(passed, stopped) <= MAX_NOISE_DB


def _band_powers(parts: Signal) -> tuple[Signal, Signal]:
    power = (parts * parts).dot(_BAND_WEIGHTS)
    return power[..., 0], power[..., 1]


def _drop_db(passed: Signal, stopped: Signal) -> float:
    """The median over the leads."""
    ratios = sorted(((stopped + 1e-9) / (passed + 1e-9)).tolist())
    return 5 * math.log10(ratios[(len(ratios) - 1) // 2] * ratios[len(ratios) // 2])
