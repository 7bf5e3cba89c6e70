"""Analytical ECGs built from Gaussian bells: a second family of known answers, unrelated to the simulator's arcs."""

import numpy as np

from jpeak.model import Ecg

R_UV = {"I": 700, "II": 1300, "V1": 200, "V2": 400, "V3": 700, "V4": 1400, "V5": 1500, "V6": 1100}
S_UV = {"V1": 900, "V2": 1300, "V3": 700}


def bell(t_ms, centre_ms, sigma_ms):
    return np.exp(-0.5 * ((t_ms - centre_ms) / sigma_ms) ** 2)


def beat(name, t_ms, rr_ms, j_wave=None, st_uv_per_ms=0.0):
    """One lead of one beat, with R at 0 ms. `j_wave` is a function of time that is added to it."""
    scale = min(1.0, rr_ms / 1000) ** 0.5
    uv = 90 * bell(t_ms, -60 - 90 * scale, 18) - 60 * bell(t_ms, -24, 5) + R_UV[name] * bell(t_ms, 0, 9)
    uv = uv - S_UV.get(name, 0) * bell(t_ms, 22, 10) + 260 * bell(t_ms, 135 + 150 * scale, 34 * scale**2)
    st_uv = st_uv_per_ms * np.interp(t_ms, [50, 170, 135 + 150 * scale + 30], [0, 120, 0])
    return uv + st_uv + (j_wave(t_ms) if j_wave else 0)


def notch(height_uv, delay_ms=32, sigma_ms=5):
    return lambda t_ms: height_uv * bell(t_ms, delay_ms, sigma_ms)


def slur(jp_uv, length_ms=28):
    """Lifts the foot of a 1.4 mV R wave onto a straight line that starts near `jp_uv`."""
    corner_ms = 9 * np.sqrt(2 * np.log(1400 / jp_uv))

    def added(t_ms):
        line_uv = jp_uv * np.clip(1 - (t_ms - corner_ms) / length_ms, 0, None)
        return np.where(t_ms > corner_ms, np.maximum(line_uv - 1400 * bell(t_ms, 0, 9), 0), 0)

    return added


def strip(j_wave=None, leads=("V4", "V5", "V6"), hr_bpm=60, sampling_hz=500, st_uv_per_ms=0.0, times_ms=None, **person):
    rr_ms = 60_000 / hr_bpm
    t_ms = np.arange(10 * sampling_hz) * 1000 / sampling_hz
    times_ms = np.arange(-rr_ms + 431, 10_500, rr_ms) if times_ms is None else times_ms
    rows = {
        name: sum(beat(name, t_ms - at, rr_ms, j_wave if name in leads else None, st_uv_per_ms) for at in times_ms)
        for name in R_UV
    }
    return Ecg.from_leads(rows, sampling_hz, **person)
