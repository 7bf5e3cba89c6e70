"""Detect ventricular pacing and pre-excitation."""

import numpy as np

from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.dsp import INDEPENDENT_ROWS, SAMPLE_MS, cosine, magnitude, quantile, samples
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import spatial_velocity
from jpeak.model import Signal

# A pacing pulse is a kink far sharper than anything around it. Electrode artefacts look the same, so a pulse
# counts only right before a QRS, and only when that happens again.
MIN_PULSE_UV = 80.0  # second difference, over the leads
KINK_SPAN = 4  # samples that one kink takes
PULSE_TO_SURROUNDINGS = 8.0
SURROUNDINGS = (samples(8), samples(26))  # either side of the pulse, nearest and furthest
PULSE_WINDOW = (samples(50), samples(14))  # before and after the QRS onset; an atrial pulse comes earlier
ECTOPIC_PULSE_WINDOW = (samples(150), samples(10))  # before the middle of a beat of another shape
MIN_PACED_BEATS = 2
MIN_PACED_FRACTION = 0.3  # of the beats must have a pulse
LARGE_PULSE_UV = 300.0  # unless the pulses are this large: then a pacemaker that seldom fires shows too

SHORT_PR_MS = 128.0  # the textbook 120, and twice the error of our PR
MIN_PRE_EXCITED_QRS_MS = 100.0
DELTA_WAVE_MS = 38.0  # from the onset until the QRS reaches half its top velocity; ordinarily about 25
# A delta wave runs straight on into the main deflection. A normal QRS starts with the septum, in another direction.
EARLY_FRACTION = 0.4  # of that time; here the delta wave is compared with its own end
MIN_DELTA_CORRELATION = 0.7
MIN_DELTA_UV = 20.0  # rms over the leads; less is noise or ringing before the QRS


def is_paced(beats: AlignedBeats | None, beat: MeasuredMedian) -> bool:
    """Whether pacing pulses start the ventricular beats, or some of them."""
    start, stop = beat.qrs.onset - PULSE_WINDOW[0], beat.qrs.onset + PULSE_WINDOW[1]
    if beats is None:
        return _pulse_uv(beat.uv, start, stop) >= MIN_PULSE_UV
    suspects = _kinks_uv(beats.cuts_uv[:, :, start : stop + KINK_SPAN]).max(axis=1) >= MIN_PULSE_UV
    earliest, latest = ECTOPIC_PULSE_WINDOW
    others = beats.positions[beats.whole & ~beats.dominant].tolist()
    pulses_uv = [_pulse_uv(beats.cuts_uv[index], start, stop) for index in np.flatnonzero(suspects)]
    pulses_uv += [_pulse_uv(beats.strip_uv, at - earliest, at - latest) for at in others]
    large, small = (sum(pulse_uv >= limit_uv for pulse_uv in pulses_uv) for limit_uv in (LARGE_PULSE_UV, MIN_PULSE_UV))
    return large >= MIN_PACED_BEATS or small >= max(MIN_PACED_BEATS, MIN_PACED_FRACTION * int(beats.whole.sum()))


def _kinks_uv(uv: Signal) -> Signal:
    """How sharply the leads bend one way and at once back. The corner of a steep QRS bends one way only."""
    bends = np.diff(uv[..., INDEPENDENT_ROWS, :], 2)
    now = bends[..., :-2]
    opposed = -np.minimum((now * bends[..., 1:-1]).mean(axis=-2), (now * bends[..., 2:]).mean(axis=-2))
    sizes_uv: Signal = np.sqrt(np.maximum(opposed, 0))
    return sizes_uv


def _pulse_uv(uv: Signal, start: int, stop: int) -> float:
    """The size of the pulse between two samples; zero without one."""
    near, far = SURROUNDINGS
    stretch_uv = uv[:, max(0, start - far) : stop + far + KINK_SPAN]
    kinks_uv = _kinks_uv(stretch_uv)
    if len(kinks_uv) <= 2 * far:
        return 0.0
    at = far + int(kinks_uv[far:-far].argmax())
    # The surroundings are judged by every bend, opposed or not: noise has few opposed ones, yet is not quiet.
    bends_uv = magnitude(np.diff(stretch_uv[INDEPENDENT_ROWS], 2))
    around_uv = max(quantile(bends_uv[at - far : at - near], 0.5), quantile(bends_uv[at + near : at + far], 0.5))
    return float(kinks_uv[at]) if kinks_uv[at] >= PULSE_TO_SURROUNDINGS * around_uv else 0.0


def is_pre_excited(beat: MeasuredMedian) -> bool:
    """A short PR interval that runs into the slow start of a broadened QRS: a delta wave."""
    if beat.p_wave is None or -beat.ms(beat.p_wave[0]) > SHORT_PR_MS or beat.qrs.duration_ms < MIN_PRE_EXCITED_QRS_MS:
        return False
    velocity = spatial_velocity(beat.qrs_uv)
    fast = int((velocity >= velocity.max() / 2).argmax())
    early_uv, late_uv = beat.qrs_uv[INDEPENDENT_ROWS][:, [round(EARLY_FRACTION * fast), fast]].T
    has_begun = early_uv @ early_uv >= MIN_DELTA_UV**2 * len(early_uv)
    return fast * SAMPLE_MS >= DELTA_WAVE_MS and bool(has_begun) and cosine(early_uv, late_uv) >= MIN_DELTA_CORRELATION
