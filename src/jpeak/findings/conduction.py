"""Ventricles that are not activated in the ordinary way, so that the end of their QRS means something else."""

import numpy as np

from jpeak.beats.median import Beats
from jpeak.dsp import INDEPENDENT_ROWS, SAMPLE_MS, magnitude, quantile, samples, slope
from jpeak.measure.beat import MeasuredBeat
from jpeak.measure.qrs import SLOPE_SIGMA_MS
from jpeak.model import Signal

# A pacing pulse is a kink far sharper than anything around it. Electrode artefacts look the same, so a pulse
# counts only right before a QRS, and only when that happens again.
MIN_PULSE_UV = 100.0  # second difference, over the leads
PULSE_TO_SURROUNDINGS = 10.0
SURROUNDINGS = (samples(8), samples(26))  # either side of the pulse, nearest and furthest
PULSE_WINDOW = (samples(50), samples(14))  # before and after the QRS onset; an atrial pulse comes earlier
ECTOPIC_PULSE_WINDOW = (samples(150), samples(10))  # before the middle of a beat of another shape
MIN_PACED_BEATS = 2
MIN_PACED_SHARE = 0.3  # of the dominant beats

SHORT_PR_MS = 124.0  # the textbook 120, and the error of our PR
MIN_PRE_EXCITED_QRS_MS = 100.0
DELTA_WAVE_MS = 38.0  # from the onset until the QRS reaches half its top speed; ordinarily about 25


def is_paced(beats: Beats | None, beat: MeasuredBeat) -> bool:
    """Whether pacing pulses start the ventricular beats, or some of them."""
    start, stop = beat.qrs.onset - PULSE_WINDOW[0], beat.qrs.onset + PULSE_WINDOW[1]
    if beats is None:
        return _has_pulse(beat.uv, start, stop)
    kinks_uv = _kinks_uv(beats.cuts_uv[:, :, max(0, start - 1) : stop + 1])
    suspects = beats.cuts_uv[kinks_uv.max(axis=1) >= MIN_PULSE_UV]
    paced = sum(_has_pulse(cut_uv, start, stop) for cut_uv in suspects)
    if paced >= max(MIN_PACED_BEATS, MIN_PACED_SHARE * len(beats.cuts_uv)):
        return True
    earliest, latest = ECTOPIC_PULSE_WINDOW
    others = beats.positions[beats.whole & ~beats.dominant].tolist()
    return sum(_has_pulse(beats.strip_uv, at - earliest, at - latest) for at in others) >= MIN_PACED_BEATS


def _kinks_uv(uv: Signal) -> Signal:
    kinks = np.diff(uv[..., INDEPENDENT_ROWS, :], 2)
    sizes_uv: Signal = np.sqrt((kinks**2).mean(axis=-2))
    return sizes_uv


def _has_pulse(uv: Signal, start: int, stop: int) -> bool:
    near, far = SURROUNDINGS
    kinks_uv = _kinks_uv(uv[:, max(0, start - far) : stop + far])
    if len(kinks_uv) <= 2 * far:
        return False
    at = far + int(kinks_uv[far:-far].argmax())
    around_uv = max(quantile(kinks_uv[at - far : at - near], 0.5), quantile(kinks_uv[at + near : at + far], 0.5))
    return bool(kinks_uv[at] >= max(MIN_PULSE_UV, PULSE_TO_SURROUNDINGS * float(around_uv)))


def is_pre_excited(beat: MeasuredBeat) -> bool:
    """A short PR interval that runs into the slow start of a broadened QRS: a delta wave."""
    if beat.p_wave is None or -beat.ms(beat.p_wave[0]) > SHORT_PR_MS or beat.qrs.duration_ms < MIN_PRE_EXCITED_QRS_MS:
        return False
    speed = magnitude(slope(beat.uv[INDEPENDENT_ROWS, beat.qrs.onset : beat.qrs.end + 1], SLOPE_SIGMA_MS))
    return bool((speed >= speed.max() / 2).argmax() * SAMPLE_MS >= DELTA_WAVE_MS)
