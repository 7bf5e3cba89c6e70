"""Disturbances to add to real ECGs. The tests and benchmarks/robustness.py share them."""

from dataclasses import replace
from functools import cache

import numpy as np
import wfdb
from scipy import signal

from jpeak.findings.leads import ADJACENT_PAIRS, in_pairs
from jpeak.model import INDEPENDENT_LEADS, J_LEADS, LIMB_WEIGHTS, ROW, stack_leads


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


def _gains(wanted):
    """Each lead's share of a wave, as near to `wanted` as lets the limb leads stay consistent."""
    limbs = [name for name in wanted if ROW[name] < ROW["V1"]]
    gains = {name: wanted.get(name, 0.0) for name in INDEPENDENT_LEADS}
    if limbs:
        axes = np.array([({"I": (1, 0), "II": (0, 1)} | LIMB_WEIGHTS)[name] for name in limbs], float)
        gains["I"], gains["II"] = np.linalg.lstsq(axes, [wanted[name] for name in limbs], rcond=0.3)[0]
    return stack_leads({name: [gain] for name, gain in gains.items()})


def _in_each_beat(ecg, result, gains, shape):
    """`shape` takes the time from the QRS onset."""
    t_ms = np.arange(ecg.uv.shape[1]) * 1000 / ecg.sampling_hz
    return replace(ecg, uv=ecg.uv + gains * sum(shape(t_ms - 1000 * beat.onset_s) for beat in result.beats))


def _at_jp(ecg, result, names, gains, width_ms):
    jp_ms = np.median([result.leads[name].jp_ms for name in names])
    return _in_each_beat(ecg, result, gains, lambda t_ms: raised_cosine(t_ms - jp_ms, width_ms))


def grown(ecg, result, height_uv, width_ms, mirrored=0.0):
    """The ECG with a smooth wave added at Jp, or None if there is no room for 50 uV.

    The wave is `height_uv` in the pattern's leads, or as much as keeps them all under half of R. V1 and V2 get the
    fraction `mirrored` of it, upside down.
    """
    pattern = {name: result.leads[name] for name in result.pattern_leads}
    gains = _gains(dict.fromkeys(pattern, 1.0) | {"V1": -mirrored, "V2": -mirrored})
    if limbs := [ROW[name] for name in pattern if ROW[name] < ROW["V1"]]:
        gains[: ROW["V1"]] /= gains[limbs].max()
    room_uv = [(lead.r_uv / 2 - lead.jp_uv - 10) / max(gains[ROW[name], 0], 0.01) for name, lead in pattern.items()]
    if (height_uv := min(height_uv, *room_uv)) < 50:
        return None
    return _at_jp(ecg, result, pattern, height_uv * gains, width_ms)


def giant(ecg, result, fraction, width_ms):
    """The ECG with its notches grown to this fraction of R, or None unless two contiguous ones then reach 0.5 mV."""
    notches = {name: result.leads[name] for name in result.pattern_leads if result.leads[name].shape == "notch"}
    gains = _gains({name: fraction * lead.r_uv - lead.jp_uv for name, lead in notches.items()})
    tall = [name for name, lead in notches.items() if lead.jp_uv + gains[ROW[name], 0] >= 500]
    return _at_jp(ecg, result, notches, gains, width_ms) if in_pairs(tall, ADJACENT_PAIRS) else None


def notched(ecg, result, height_uv=200, width_ms=30):
    """The ECG with a notch at the foot of R, in its contiguous leads that end in a prominent R; None without any."""
    suitable = [name for name in J_LEADS if result.amplitudes[name].r_uv >= 600 and result.amplitudes[name].s_uv <= 20]
    if not (names := in_pairs(suitable, ADJACENT_PAIRS)):
        return None
    from_onset_uv = result.evidence.median_uv[
        [ROW[name] for name in names], round(-result.evidence.median_start_ms / 2) :
    ]
    r_peaks = from_onset_uv[:, : round(result.measurements.qrs_ms / 2)].argmax(axis=1)
    foot_ms = 2 * np.median([at + np.argmax(uv[at:] < 100) for uv, at in zip(from_onset_uv, r_peaks, strict=True)])
    gains = _gains(dict.fromkeys(names, height_uv))
    return _in_each_beat(ecg, result, gains, lambda t_ms: raised_cosine(t_ms - foot_ms - width_ms / 2, width_ms))


def injured(ecg, result, names, height_uv=450):
    """The ECG with a plateau added from the J point to the T wave."""
    qrs_ms = result.measurements.qrs_ms
    corners_ms = [qrs_ms - 30, qrs_ms, qrs_ms + 120, qrs_ms + 240]
    gains = _gains(dict.fromkeys(names, height_uv))
    return _in_each_beat(ecg, result, gains, lambda t_ms: np.interp(t_ms, corners_ms, [0, 1, 1, 0]))


MILD = {
    "50 Hz hum, 50 uV peak to peak": lambda ecg, rng: sine(ecg, rng, 50, 50),
    "60 Hz hum, 50 uV peak to peak": lambda ecg, rng: sine(ecg, rng, 60, 50),
    "0.3 Hz wander, 1 mV peak to peak": lambda ecg, rng: sine(ecg, rng, 0.3, 1000),
    "muscle noise, 15 uV rms": lambda ecg, rng: muscle(ecg, rng, 15),
    "resampled to 250 Hz": lambda ecg, rng: resampled(ecg, 250),
    "resampled to 1000 Hz": lambda ecg, rng: resampled(ecg, 1000),
}
