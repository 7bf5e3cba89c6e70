"""Find mains hum in the spectrum and subtract it.

A notch filter rings after every QRS, just where J waves are. So the hum is fitted as a sine between the
QRS complexes, and that sine is subtracted everywhere.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jpeak.dsp import Indices, quantile, samples
from jpeak.model import Signal
from jpeak.result import ANALYSIS_HZ

Phasors = NDArray[np.complex128]

MAINS_HZ = (50.0, 60.0)
HARMONICS = (1, 2, 3)
BLOCK = 50  # samples: 100 ms holds whole cycles of both frequencies
BLOCK_HZ = ANALYSIS_HZ / BLOCK
TREND_DEGREE = 4  # a polynomial of this degree absorbs P and T waves within a block
QRS_REACH_MS = 60.0  # blocks this near a beat are left out of the fit
MAX_DRIFT_HZ = 0.6  # of the grid, or of the cart's clock
SPECTRUM_BINS = 512
MIN_HUM_UV = 3.0  # peak; less cannot make or hide a 10 uV notch
MIN_PEAK_RATIO = 3.5  # over the median of the spectrum within 5 Hz; noise alone reaches about 3
MIN_BLOCKS = 8
FOLLOW_S = 0.6  # standard deviation of the window over which the hum's size and phase may change


def remove_mains(uv: Signal, beats: Indices) -> tuple[Signal, float | None]:
    """The strip without hum and the mains frequency; the strip itself and None when there is no hum."""
    count = uv.shape[1] // BLOCK
    centres = (np.arange(count) + 0.5) * BLOCK
    usable = (np.abs(centres[:, None] - beats) > BLOCK / 2 + samples(QRS_REACH_MS)).all(axis=1).astype(np.float64)
    if usable.sum() < MIN_BLOCKS:
        return uv, None
    blocks = uv[:, : count * BLOCK].reshape(len(uv), count, BLOCK)
    mains_hz = None
    for nominal_hz in MAINS_HZ:
        for harmonic in HARMONICS:
            hz = nominal_hz * harmonic
            phasors = (blocks @ _fit(hz)).view(np.complex128)[..., 0] * usable
            drift_hz = _spectral_peak(phasors, float(usable.sum()), MAX_DRIFT_HZ * harmonic)
            if drift_hz is not None:
                uv = uv - _hum(phasors, usable, hz, drift_hz, uv.shape[1])
                mains_hz = mains_hz or nominal_hz
            elif harmonic == 1:
                break
    return uv, mains_hz


@cache
def _fit(hz: float) -> Signal:
    """Least squares for one block: samples to the real and imaginary part of the sine's phasor at its centre."""
    t_s = (np.arange(BLOCK) - (BLOCK - 1) / 2) / ANALYSIS_HZ
    trend = np.vander(t_s / t_s[-1], TREND_DEGREE + 1)
    design = np.column_stack([np.cos(2 * np.pi * hz * t_s), -np.sin(2 * np.pi * hz * t_s), trend])
    return np.ascontiguousarray(np.linalg.pinv(design)[:2].T)


def _spectral_peak(phasors: Phasors, blocks: float, max_drift_hz: float) -> float | None:
    """How far from nominal the hum is, if any lead shows a clear spectral line."""
    if np.abs(phasors).sum(axis=1).max() < MIN_HUM_UV * blocks:
        return None
    spectra_uv = np.abs(np.fft.fft(phasors, SPECTRUM_BINS)) / blocks
    offsets_hz = np.fft.fftfreq(SPECTRUM_BINS, 1 / BLOCK_HZ)
    near = np.abs(offsets_hz) <= max_drift_hz
    lines_uv = spectra_uv[:, near]
    clear = lines_uv.max(axis=1) >= np.maximum(MIN_HUM_UV, MIN_PEAK_RATIO * quantile(spectra_uv[:, ::4], 0.5))
    return float(offsets_hz[near][lines_uv[clear].sum(axis=0).argmax()]) if clear.any() else None


def _hum(phasors: Phasors, usable: Signal, hz: float, drift_hz: float, length: int) -> Signal:
    centres_s = (np.arange(len(usable)) * BLOCK + (BLOCK - 1) / 2) / ANALYSIS_HZ
    steady = phasors * np.exp(-2j * np.pi * (hz + drift_hz) * centres_s)
    sigma = FOLLOW_S * BLOCK_HZ
    weight = np.maximum(ndimage.gaussian_filter1d(usable, sigma, mode="constant"), 1e-6)
    envelope = ndimage.gaussian_filter1d(steady, sigma, mode="constant") / weight
    envelope = np.concatenate([envelope, envelope[:, -1:]], axis=1)  # covers a last, partial block
    carrier = np.exp(2j * np.pi * (hz + drift_hz) * np.arange(envelope.shape[1] * BLOCK) / ANALYSIS_HZ)
    hum: Signal = (envelope[:, :, None] * carrier.reshape(-1, BLOCK)).real.reshape(len(phasors), -1)
    return hum[:, :length]
