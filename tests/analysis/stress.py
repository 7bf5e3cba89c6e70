"""Disturbances to add to real ECGs. The tests and benchmarks/robustness.py share them."""

from dataclasses import replace
from functools import cache

import numpy as np
import wfdb
from scipy import signal

from jpeak.model import INDEPENDENT_LEADS, LIMB_WEIGHTS, ROW, stack_leads


def _added(ecg, rows_uv):
    """Noise enters the eight recorded leads, and the other four follow, as in a cart."""
    return replace(ecg, uv=ecg.uv + stack_leads(dict(zip(INDEPENDENT_LEADS, rows_uv, strict=True))))


def sine(ecg, rng, hz, peak_to_peak_uv):
    t_s = np.arange(ecg.uv.shape[1]) / ecg.sampling_hz
    return _added(ecg, peak_to_peak_uv / 2 * np.sin(2 * np.pi * (hz * t_s + rng.random((8, 1)))))


def muscle(ecg, rng, rms_uv):
    band = signal.butter(2, [20, 150], "bandpass", fs=ecg.sampling_hz, output="sos")
    noise = signal.sosfiltfilt(band, rng.standard_normal((8, ecg.uv.shape[1])))
    return _added(ecg, rms_uv * noise / noise.std())


def resampled(ecg, sampling_hz):
    uv = signal.resample_poly(ecg.uv, sampling_hz, round(ecg.sampling_hz), axis=1, padtype="edge")
    return replace(ecg, uv=uv, sampling_hz=sampling_hz)


@cache
def _recorded(path):
    record = wfdb.rdrecord(str(path))
    return signal.resample_poly(record.p_signal.T, 500, round(record.fs), axis=1, padtype="line")


def recorded_noise(ecg, rng, path, rms_uv):
    """A different stretch of a two-channel noise recording in each lead of a 500 Hz ECG."""
    noise, length = _recorded(path), ecg.uv.shape[1]
    starts = rng.integers(0, noise.shape[1] - length, 8)
    rows = np.array([noise[lead % 2, start : start + length] for lead, start in enumerate(starts)])
    return _added(ecg, rms_uv * (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True))


def arms_swapped(ecg):
    uv = ecg.uv[[ROW[name] for name in ("I", "III", "II", "aVL", "aVR", "aVF", *INDEPENDENT_LEADS[2:])]]
    uv[0] *= -1
    return replace(ecg, uv=uv)


def with_lead(ecg, name, samples_uv):
    uv = ecg.uv.copy()
    uv[ROW[name]] = samples_uv
    return replace(ecg, uv=uv)


def halves(ecg):
    middle = ecg.uv.shape[1] // 2
    return replace(ecg, uv=ecg.uv[:, :middle]), replace(ecg, uv=ecg.uv[:, middle:])


def lowpassed(ecg, hz, order=2, *, causal=False):
    """As a cart would filter it, without saying so."""
    sos = signal.butter(order, hz, fs=ecg.sampling_hz, output="sos")
    return replace(ecg, uv=(signal.sosfilt if causal else signal.sosfiltfilt)(sos, ecg.uv - ecg.uv[:, :1]).round())


def raised_cosine(t_ms, width_ms):
    return np.where(np.abs(t_ms) < width_ms / 2, np.cos(np.pi * t_ms / width_ms) ** 2, 0)


def grown(ecg, result, height_uv, width_ms, mirrored=0.0):
    """The ECG with a smooth wave added at Jp, or None if there is no room for 50 uV.

    The wave is `height_uv` in the pattern's leads, or as much as keeps them all under half of R. The limb leads stay
    consistent, and V1 and V2 get the fraction `mirrored` of it, upside down.
    """
    pattern = {name: result.leads[name] for name in result.pattern_leads}
    limbs = [name for name in pattern if ROW[name] < ROW["V1"]]
    axes = np.array([({"I": (1, 0), "II": (0, 1)} | LIMB_WEIGHTS)[name] for name in limbs]).reshape(-1, 2)
    vector = np.linalg.lstsq(axes, np.ones(len(limbs)), rcond=0.3)[0] if limbs else np.zeros(2)
    gains = {name: float(name in pattern) for name in INDEPENDENT_LEADS} | {"V1": -mirrored, "V2": -mirrored}
    gains["I"], gains["II"] = vector / (axes @ vector).max() if limbs else vector
    by_lead = stack_leads({name: [gain] for name, gain in gains.items()})
    room_uv = [(lead.r_uv / 2 - lead.jp_uv - 10) / max(by_lead[ROW[name], 0], 0.01) for name, lead in pattern.items()]
    if (height_uv := min(height_uv, *room_uv)) < 50:
        return None
    jp_ms, t_ms = (
        np.median([lead.jp_ms for lead in pattern.values()]),
        np.arange(ecg.uv.shape[1]) * 1000 / ecg.sampling_hz,
    )
    wave = sum(raised_cosine(t_ms - 1000 * beat.onset_s - jp_ms, width_ms) for beat in result.beats)
    return replace(ecg, uv=ecg.uv + height_uv * by_lead * wave)


MILD = {
    "50 Hz hum, 50 uV peak to peak": lambda ecg, rng: sine(ecg, rng, 50, 50),
    "60 Hz hum, 50 uV peak to peak": lambda ecg, rng: sine(ecg, rng, 60, 50),
    "0.3 Hz wander, 1 mV peak to peak": lambda ecg, rng: sine(ecg, rng, 0.3, 1000),
    "muscle noise, 15 uV rms": lambda ecg, rng: muscle(ecg, rng, 15),
    "resampled to 250 Hz": lambda ecg, rng: resampled(ecg, 250),
    "resampled to 1000 Hz": lambda ecg, rng: resampled(ecg, 1000),
}
