"""Find mains hum in the spectrum and subtract it.

A notch filter rings after every QRS, just where J waves are. So the hum is fitted as a sine between the
QRS complexes, and that sine is subtracted everywhere.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jpeak.analysis.dsp import Indices, highest, quantile, samples
from jpeak.model import ANALYSIS_HZ, Signal

Phasors = NDArray[np.complex128]

MAINS_HZ = (50.0, 60.0)
HARMONICS = (2, 3)
BLOCK = 50  # samples: 100 ms holds whole cycles of both frequencies
BLOCK_HZ = ANALYSIS_HZ / BLOCK
TREND_DEGREE = 4  # a polynomial of this degree absorbs P and T waves within a block
QRS_REACH_MS = 60.0  # blocks this near a beat are left out of the fit
MAX_DRIFT_HZ = 0.6  # of the grid, or of the cart's clock
SPECTRUM_BINS = 256
OFFSETS_HZ = np.fft.fftfreq(SPECTRUM_BINS, 1 / BLOCK_HZ)
MIN_HUM_UV = 3.0  # peak; less cannot make or hide a 10 uV notch
MIN_PEAK_RATIO = 3.5  # over the median of the spectrum within 5 Hz; noise alone reaches about 3
MIN_BLOCKS = 8
FOLLOW_S = 0.6  # standard deviation of the window over which the hum's size and phase may change


class _Line(NamedTuple):
    hz: float  # nominal
    drift_hz: float
    size_uv: float
    phasors: Phasors  # leads x blocks


def remove_mains(uv: Signal, beats: Indices) -> tuple[Signal, float | None]:
    """The strip without hum and the mains frequency; the strip itself and None when there is no hum."""
    count = uv.shape[1] // BLOCK
    centres = np.arange(BLOCK // 2, count * BLOCK, BLOCK)
    near_beat = np.abs(beats[:, None] - centres) <= BLOCK // 2 + samples(QRS_REACH_MS)
    usable: Signal = np.where(near_beat.any(axis=0), 0.0, 1.0)
    usable_blocks = int(np.count_nonzero(usable))
    if usable_blocks < MIN_BLOCKS:
        return uv, None

    def find(frequencies_hz: tuple[float, ...], harmonic: int) -> list[_Line]:
        blocks = uv[:, : count * BLOCK].reshape(-1, BLOCK)
        fitted = blocks.dot(_fit(frequencies_hz)).view(np.complex128).T.reshape(-1, len(uv), count) * usable
        return [
            _Line(hz, *peak, phasors)
            for hz, phasors in zip(frequencies_hz, fitted, strict=True)
            if (peak := _spectral_peak(phasors, usable_blocks, MAX_DRIFT_HZ * harmonic))
        ]

    lines = sorted(find(MAINS_HZ, 1), key=lambda line: -line.size_uv)
    if not lines:
        return uv, None
    uv = uv - _hum(lines[0], usable, uv.shape[1])
    # Strong hum leaks a little into the fit at the other frequency, so that one is looked for again without it.
    for hz, harmonic in [(line.hz, 1) for line in lines[1:]] + [(lines[0].hz, harmonic) for harmonic in HARMONICS]:
        for line in find((hz * harmonic,), harmonic):
            uv -= _hum(line, usable, uv.shape[1])
    return uv, lines[0].hz


@cache
def _fit(frequencies_hz: tuple[float, ...]) -> Signal:
    """Least squares for one block: samples to the real and imaginary part of each sine's phasor at its centre."""
    t_s = (np.arange(BLOCK) - (BLOCK - 1) / 2) / ANALYSIS_HZ
    trend = np.vander(t_s / t_s[-1], TREND_DEGREE + 1)
    phases = (2 * np.pi * hz * t_s for hz in frequencies_hz)
    designs = (np.column_stack([np.cos(phase), -np.sin(phase), trend]) for phase in phases)
    return np.ascontiguousarray(np.hstack([np.linalg.pinv(design)[:2].T for design in designs]))


def _spectral_peak(phasors: Phasors, blocks: int, max_drift_hz: float) -> tuple[float, float] | None:
    """How far from nominal the hum is, and its size, if any lead shows a clear spectral line."""
    # Most leads have no hum, so the few bins near nominal come first and the whole spectrum only where they are high.
    offsets_hz, transform = _near_bins(phasors.shape[1], max_drift_hz)
    lines_uv = np.abs(phasors.dot(transform)) / blocks
    if highest(lines_uv) < MIN_HUM_UV:
        return None
    heights_uv = lines_uv.max(axis=1)
    large = (heights_uv >= MIN_HUM_UV).nonzero()[0]
    floors_uv = quantile(np.abs(np.fft.fft(phasors[large], SPECTRUM_BINS)[:, ::2]), 0.5) / blocks
    clear = large[heights_uv[large] >= MIN_PEAK_RATIO * floors_uv]
    if not clear.size:
        return None
    pooled_uv = lines_uv[clear].sum(axis=0)
    return float(offsets_hz[pooled_uv.argmax()]), highest(pooled_uv)


@lru_cache(maxsize=12)
def _near_bins(count: int, max_drift_hz: float) -> tuple[Signal, Phasors]:
    """The bins of the spectrum within this drift, and the DFT matrix from `count` blocks to them."""
    offsets_hz = OFFSETS_HZ[np.abs(OFFSETS_HZ) <= max_drift_hz]
    return offsets_hz, np.exp(-2j * np.pi * np.arange(count)[:, None] * offsets_hz / BLOCK_HZ)


@lru_cache(maxsize=4)
def _smoothing(count: int) -> Signal:
    """The matrix of a Gaussian moving average over `count` blocks, cut off at four standard deviations."""
    distance = (np.arange(count)[:, None] - np.arange(count)) / (FOLLOW_S * BLOCK_HZ)
    bell: Signal = np.exp(-0.5 * distance**2) * (np.abs(distance) <= 4) / (np.sqrt(2 * np.pi) * FOLLOW_S * BLOCK_HZ)
    return bell


def _hum(line: _Line, usable: Signal, length: int) -> Signal:
    hz, phasors = line.hz + line.drift_hz, line.phasors
    centres_s = (np.arange(len(usable)) * BLOCK + (BLOCK - 1) / 2) / ANALYSIS_HZ
    steady = phasors * np.exp(-2j * np.pi * hz * centres_s)
    smoothing = _smoothing(len(usable))
    envelope = (steady.real @ smoothing + 1j * (steady.imag @ smoothing)) / np.maximum(usable @ smoothing, 1e-6)
    envelope = np.concatenate([envelope, envelope[:, -1:]], axis=1)  # covers a last, partial block
    turn = 2j * np.pi * hz / ANALYSIS_HZ  # of the phase, each sample
    starts = envelope * np.exp(turn * BLOCK * np.arange(envelope.shape[1]))
    one_block = np.exp(turn * np.arange(BLOCK))
    hum: Signal = starts.view(np.float64).reshape(-1, 2) @ np.array([one_block.real, -one_block.imag])
    return hum.reshape(len(phasors), -1)[:, :length]
