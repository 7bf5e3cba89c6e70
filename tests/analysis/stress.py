"""Disturbances to add to real ECGs. The tests and benchmarks/robustness.py share them."""

from dataclasses import replace
from functools import cache

import numpy as np
import wfdb
from scipy import signal

from jpeak.model import INDEPENDENT_LEADS, ROW, stack_leads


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


MILD = {
    "50 Hz hum, 50 uV peak to peak": lambda ecg, rng: sine(ecg, rng, 50, 50),
    "60 Hz hum, 50 uV peak to peak": lambda ecg, rng: sine(ecg, rng, 60, 50),
    "0.3 Hz wander, 1 mV peak to peak": lambda ecg, rng: sine(ecg, rng, 0.3, 1000),
    "muscle noise, 15 uV rms": lambda ecg, rng: muscle(ecg, rng, 15),
    "resampled to 250 Hz": lambda ecg, rng: resampled(ecg, 250),
    "resampled to 1000 Hz": lambda ecg, rng: resampled(ecg, 1000),
}
