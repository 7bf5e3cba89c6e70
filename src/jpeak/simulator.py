"""A seeded ECG simulator whose J waves have known answers. It makes the samples and feeds the tests.

Waves are smooth arcs between stated corners, so a corner's time and height are exact at any sampling rate.
It is a test signal, not a model of the heart.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator

from jpeak.model import INDEPENDENT_LEADS, Ecg, Signal

Corners = list[tuple[float, float]]  # ms from QRS onset, microvolts

QRS_MS = 92.0
P_MS = 100.0

#       P,   Q,   R,     S,   T  in microvolts
_WAVES = {
    "I": (70, -50, 900, -150, 240),
    "II": (130, -60, 1400, -220, 400),
    "V1": (40, 0, 220, -900, 60),
    "V2": (60, 0, 480, -1350, 480),
    "V3": (60, 0, 850, -800, 470),
    "V4": (65, -40, 1500, -380, 440),
    "V5": (65, -70, 1450, -220, 370),
    "V6": (60, -70, 1150, -120, 290),
}
_J_LEADS = {"inferior": ("II",), "lateral": ("V4", "V5", "V6"), "both": ("II", "V4", "V5", "V6")}


@dataclass(frozen=True)
class Scenario:
    """What to simulate. `jp_uv` is exact in lead II (inferior) and in V4 to V6 (lateral)."""

    shape: Literal["notch", "slur", "none"] = "none"
    territory: Literal["inferior", "lateral", "both"] = "inferior"
    jp_uv: float = 200.0
    st: Literal["ascending", "horizontal"] = "ascending"
    qrs_ms: float = QRS_MS
    hr_bpm: float = 66.0
    rr_spread: float = 0.02  # standard deviation of RR, as a share of RR
    noise_uv: float = 4.0  # rms, white
    wander_uv: float = 40.0  # peak
    sampling_hz: float = 500.0
    duration_s: float = 10.0
    seed: int = 0


def simulate(scenario: Scenario) -> Ecg:
    """Simulate an ECG. The same scenario always gives the same samples.

    Parameters
    ----------
    scenario
        The J wave, the rhythm, the noise and the seed.

    Returns
    -------
    Ecg

    Examples
    --------
    >>> from jpeak.simulator import Scenario, simulate
    >>> simulate(Scenario("notch", seed=1)).uv.shape
    (12, 5000)
    """
    rng = np.random.default_rng(scenario.seed)
    t_ms = np.arange(round(scenario.duration_s * scenario.sampling_hz)) * 1000 / scenario.sampling_hz
    rr_ms = 60_000 / scenario.hr_bpm
    steps_ms = rr_ms * (1 + scenario.rr_spread * rng.standard_normal(int(t_ms[-1] / rr_ms * 1.5) + 3))
    onsets_ms = 350 + np.cumsum(steps_ms) - steps_ms[:2].sum()
    leads = {}
    for name in INDEPENDENT_LEADS:
        beat = PchipInterpolator(*np.array(_corners(name, scenario)).T, extrapolate=False)
        heart: Signal = np.nansum(beat(t_ms - onsets_ms[:, None]), axis=0)
        wander = scenario.wander_uv * np.sin(2 * np.pi * (0.22 * t_ms / 1000 + rng.random()))
        leads[name] = heart + wander + scenario.noise_uv * rng.standard_normal(t_ms.size)
    return Ecg.from_leads(leads, scenario.sampling_hz)


def _corners(name: str, scenario: Scenario) -> Corners:
    p_uv, q_uv, r_uv, s_uv, t_uv = _WAVES[name]
    rr_s = 60 / scenario.hr_bpm
    pr_ms = min(160.0, 85 + 100 * rr_s)
    qt_ms = 400 * rr_s**0.4 + scenario.qrs_ms - QRS_MS
    has_j_wave = scenario.shape != "none" and name in _J_LEADS[scenario.territory]
    if has_j_wave:
        r_uv = max(r_uv, round(3 * scenario.jp_uv))
        end = _j_wave(scenario)
    elif scenario.shape != "none" and name == "I" and scenario.territory != "lateral":
        end = [(62.0, -20.0), (QRS_MS, 0.0)]  # a quiet lead I lets III and aVF follow II
    else:
        end = [(64.0, s_uv), (QRS_MS, 0.0)]
    peak_ms = 26.0 if -s_uv > r_uv else 36.0
    qrs = [(0.0, 0.0), *([(12.0, q_uv)] if q_uv else []), (peak_ms, r_uv), *end]
    qrs = [(ms * scenario.qrs_ms / QRS_MS, uv) for ms, uv in qrs]
    j_uv = qrs[-1][1]
    if scenario.st == "ascending":
        st_t = [(scenario.qrs_ms + 0.3 * (qt_ms - scenario.qrs_ms), j_uv + 0.15 * t_uv), (0.78 * qt_ms, j_uv + t_uv)]
    else:
        level_until_ms = scenario.qrs_ms + max(112.0, 0.45 * (qt_ms - scenario.qrs_ms))
        st_t = [(level_until_ms, j_uv - 0.08 * t_uv), ((level_until_ms + qt_ms) / 2, 0.6 * t_uv)]
    p_wave = [(-pr_ms, 0.0), (P_MS / 2 - pr_ms, p_uv), (P_MS - pr_ms, 0.0)]
    return [(-pr_ms - 10, 0.0), *p_wave, *qrs, *st_t, (qt_ms, 0.0), (qt_ms + 10, 0.0)]


def _j_wave(scenario: Scenario) -> Corners:
    jp_uv = scenario.jp_uv
    if scenario.shape == "notch":
        return [(60.0, 0.55 * jp_uv), (72.0, jp_uv), (QRS_MS, 20.0)]
    # A steep, straight fall to Jp, then a slow, straight one: the corner between them is the slur's onset.
    r_fall_uv = 200.0
    return [(56.0, jp_uv + r_fall_uv), (59.5, jp_uv + 22), (60.0, jp_uv), (61.0, jp_uv - 5), (88.0, 28), (QRS_MS, 20.0)]
