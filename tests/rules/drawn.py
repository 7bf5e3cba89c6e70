"""ECGs drawn with straight lines, so that every level and time is known.

A lead is a list of corners, (ms from the QRS onset, microvolts). Leads I and II give the other limb leads.
"""

import numpy as np

import jpeak
from jpeak.model import Cart, Ecg, MedianBeat, stack_leads

P_WAVE = [(-160, 0), (-110, 100), (-60, 0)]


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


def analysed(criteria="consensus", **leads):
    return jpeak.analyze(beat(**leads), criteria)
