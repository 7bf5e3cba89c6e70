"""ECGs drawn with straight lines, so that every level and time is known.

A lead is a list of corners, (ms from the QRS onset, microvolts). Leads I and II give the other limb leads.
"""

from dataclasses import replace

import numpy as np

import jpeak
from jpeak.model import INDEPENDENT_LEADS, Cart, Ecg, MedianBeat, stack_leads

P_WAVE = [(-160, 0), (-110, 100), (-60, 0)]
STRIP_MS = np.arange(0, 10_000, 2.0)
Q_WAVE = [*P_WAVE, (0, 0), (4, -300), (40, -300), (44, 0), (60, 1000), (90, 0), (220, 0), (310, 300), (390, 0)]


def lead(*qrs, st=None, t=300, p=P_WAVE):
    """A P wave, the corners of a QRS, and an ST segment that reaches `st` at 220 ms, or else stays level."""
    return [*p, (0, 0), *qrs, (220, qrs[-1][1] if st is None else st), (310, t), (390, 0)]


def plain(r=1200, j=0, end=84, **rest):
    """An R wave that falls straight to the J point."""
    return lead((40, r), (end, j), **rest)


def rs(r=200, s=1000, j=0, end=84, **rest):
    return lead((20, r), (50, -s), (end, j), **rest)


def notch(jp=150, jo=None, jt=0, r=1200, **rest):
    """Jo at 64 ms, by default at 0.4 of Jp; Jp at 74 ms; Jt at 88 ms."""
    return lead((40, r), (64, 0.4 * jp if jo is None else jo), (74, jp), (88, jt), **rest)


def slur(jp=180, jt=0, r=1200, end=90, **rest):
    """Jp at 60 ms."""
    return lead((40, r), (60, jp), (end, jt), **rest)


def level_notch(jp, r=1200, st=80):
    """A notch with a level top, so that two traces differ by as much as their Jp."""
    return lead((40, r), (60, 30), (68, jp - 2), (70, jp), (80, jp - 2), (92, 0), st=st)


def scaled(corners, gain):
    return [(ms, gain * uv) for ms, uv in corners]


def lateral(corners):
    return dict.fromkeys(("V4", "V5", "V6"), corners)


def inferior(corners):
    """`corners` in II. Lead I is small, so III and aVF have them too."""
    return {"I": plain(r=150, t=120), "II": corners}


def normal(**every):
    """The eight leads of a normal ECG."""
    right = {"V1": rs(**every), "V2": rs(300, 1300, **every), "V3": rs(600, 700, **every)}
    return {"I": plain(600, **every), "II": plain(1000, **every), **right, **lateral(plain(**every))}


def lbbb(end=150, r_ms=80, v1_r=100):
    """Left bundle branch block. `r_ms` is the time of the R peak in the left leads."""
    left, right = lead((r_ms, 1000), (end, 0), t=-200), lead((16, v1_r), (60, -1500), (end, 0))
    return {"I": scaled(left, 0.7), "II": scaled(left, 0.5), "V1": right, "V2": right, "V3": right, **lateral(left)}


def rbbb(end=140, r_ms=40, r=1000, late_r=600):
    """Right bundle branch block: `late_r` is the R' of V1, and `r` the R wave of the left leads."""
    left = lead((r_ms, r), (r_ms + 24, -200), (end - 30, -250), (end, 0))
    right = lead((20, 200), (50, -500), (end - 50, 0), (end - 30, late_r), (end, 0), t=-150)
    return {"I": scaled(left, 0.7), "II": left, "V1": right, "V2": right, "V3": left, **lateral(left)}


def samples_uv(leads, t_ms):
    return stack_leads({name: np.interp(t_ms, *zip(*each, strict=True)) for name, each in (normal() | leads).items()})


def beat(**leads):
    """A normal ECG but for these leads, as a stored median beat: it has no noise, and is quick to analyse."""
    uv = samples_uv(leads, np.arange(-400, 700, 2.0))
    return Ecg(uv[:, :0], 500, cart=Cart(MedianBeat(uv, 500)))


def strip(rr_ms=1000, sampling_hz=500, *, onsets_ms=None, odd_beats=None, **leads):
    """Ten seconds of that beat. `odd_beats` has other leads for some beats, by their number."""
    t_ms = np.arange(10 * sampling_hz) * 1000 / sampling_hz
    onsets_ms = np.arange(400, 9700, rr_ms) if onsets_ms is None else onsets_ms
    beats = (samples_uv(leads | (odd_beats or {}).get(at, {}), t_ms - ms) for at, ms in enumerate(onsets_ms))
    return Ecg(sum(beats), sampling_hz)


def added(ecg, uv, leads=INDEPENDENT_LEADS):
    """The strip with these samples added to some of its eight leads."""
    return replace(ecg, uv=ecg.uv + stack_leads({name: uv * (name in leads) for name in INDEPENDENT_LEADS}))


def wobble_uv(step_ms):
    """Ten seconds of straight lines between random levels, whose SD is 1."""
    at_ms = np.arange(0, 10_001, step_ms)
    return np.interp(STRIP_MS, at_ms, np.random.default_rng(0).normal(0, 1, len(at_ms)))


def analysed(criteria="consensus", **leads):
    return jpeak.analyze(beat(**leads), criteria)
