"""Detect ventricular pacing and pre-excitation."""

import numpy as np

from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.dsp import INDEPENDENT_ROWS, SAMPLE_MS, cosine, magnitude, quantile, samples
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import spatial_velocity
from jpeak.model import Signal

# A pacing pulse is a spike far sharper than the signal around it. Electrode artefacts look the same, so a pulse
# counts only right before a QRS, and only when that happens again.
MIN_PULSE_UV = 80.0  # second difference, over the leads
KINK_SPAN = 4  # samples that one spike takes
PULSE_TO_SURROUNDINGS = 8.0
SURROUNDINGS = (samples(8), samples(26))  # either side of the pulse, nearest and furthest
PULSE_WINDOW = (samples(50), samples(14))  # before and after the QRS onset; an atrial pulse comes earlier
ECTOPIC_PULSE_WINDOW = (samples(150), samples(10))  # before the middle of a beat of another shape
MIN_PACED_BEATS = 2
MIN_PACED_FRACTION = 0.3  # of the beats must have a pulse
LARGE_PULSE_UV = 300.0  # unless the pulses are this large: then a pacemaker that seldom fires shows too

SHORT_PR_MS = 128.0  # the textbook 120, and twice the error of our PR
MIN_PRE_EXCITED_QRS_MS = 100.0
DELTA_WAVE_MS = 38.0  # from the onset until the QRS reaches half its peak velocity; ordinarily about 25
# A delta wave runs straight on into the main deflection. A normal QRS starts with the septum, in another direction.
EARLY_FRACTION = 0.4  # of that time; here the delta wave is compared with its own end
MIN_DELTA_CORRELATION = 0.7
MIN_DELTA_UV = 20.0  # rms over the leads; less is noise or ringing before the QRS


def is_paced(beats: AlignedBeats | None, beat: MeasuredMedian) -> bool:
    """Whether pacing pulses start the ventricular beats, or some of them."""
    start, stop = beat.qrs.onset - PULSE_WINDOW[0], beat.qrs.onset + PULSE_WINDOW[1]
    if beats is None:
        return _pulse_uv(beat.uv, start, stop) >= MIN_PULSE_UV
    suspects = _spikes_uv(beats.cuts_uv[:, :, start : stop + KINK_SPAN].transpose(1, 2, 0)).max(axis=0) >= MIN_PULSE_UV
    earliest, latest = ECTOPIC_PULSE_WINDOW
    others = beats.positions[beats.whole & ~beats.dominant].tolist()
    pulses_uv = [_pulse_uv(beats.cuts_uv[index], start, stop) for index in suspects.nonzero()[0]]
    pulses_uv += [_pulse_uv(beats.strip_uv, at - earliest, at - latest) for at in others]
    large, small = (sum(pulse_uv >= limit_uv for pulse_uv in pulses_uv) for limit_uv in (LARGE_PULSE_UV, MIN_PULSE_UV))
    return large >= MIN_PACED_BEATS or small >= max(MIN_PACED_BEATS, MIN_PACED_FRACTION * int(beats.whole.sum()))


def _spikes_uv(uv: Signal) -> Signal:
    """The size of a second difference that changes sign within two samples, as that of a QRS corner does not."""
    curvature = _second_difference(uv)
    now = curvature[:, :-2]
    opposed = -np.minimum((now * curvature[:, 1:-1]).sum(axis=0), (now * curvature[:, 2:]).sum(axis=0))
    sizes_uv: Signal = np.sqrt(np.maximum(opposed, 0) / len(curvature))
    return sizes_uv


def _second_difference(uv: Signal) -> Signal:
    """Of the independent leads, given as leads x samples or as leads x samples x beats."""
    rows = uv[INDEPENDENT_ROWS]
    steps = rows[:, 1:] - rows[:, :-1]
    curvature: Signal = steps[:, 1:] - steps[:, :-1]
    return curvature


def _pulse_uv(uv: Signal, start: int, stop: int) -> float:
    """The size of the pulse between two samples; zero without one."""
    near, far = SURROUNDINGS
    stretch_uv = uv[:, max(0, start - far) : stop + far + KINK_SPAN]
    spikes_uv = _spikes_uv(stretch_uv)
    if len(spikes_uv) <= 2 * far:
        return 0.0
    at = far + int(spikes_uv[far:-far].argmax())
    # The noise around it is the plain second difference, since noise seldom changes sign in all leads at once.
    noise_uv = magnitude(_second_difference(stretch_uv))
    around_uv = max(quantile(noise_uv[at - far : at - near], 0.5), quantile(noise_uv[at + near : at + far], 0.5))
    return float(spikes_uv[at]) if spikes_uv[at] >= PULSE_TO_SURROUNDINGS * around_uv else 0.0


def is_pre_excited(beat: MeasuredMedian) -> bool:
    """A short PR interval that runs into the slow start of a broadened QRS: a delta wave."""
    if beat.p_wave is None or -beat.ms(beat.p_wave[0]) > SHORT_PR_MS or beat.qrs.duration_ms < MIN_PRE_EXCITED_QRS_MS:
        return False
    velocity = spatial_velocity(beat.qrs_uv)
    fast = int((velocity >= velocity.max() / 2).argmax())
    early_uv, late_uv = beat.qrs_uv[INDEPENDENT_ROWS][:, [round(EARLY_FRACTION * fast), fast]].T
    has_begun = early_uv @ early_uv >= MIN_DELTA_UV**2 * len(early_uv)
    return fast * SAMPLE_MS >= DELTA_WAVE_MS and bool(has_begun) and cosine(early_uv, late_uv) >= MIN_DELTA_CORRELATION
