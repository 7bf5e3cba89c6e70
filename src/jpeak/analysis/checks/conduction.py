"""How the ventricles are activated: by pacing, by pre-excitation, around a blocked bundle branch, or as usual."""

from typing import Literal

import numpy as np

from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.dsp import INDEPENDENT_ROWS, SAMPLE_MS, cosine, magnitude, quantile, samples
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import spatial_velocity
from jpeak.model import ROW, Signal

# `ventricular` is a very broad QRS of no other kind, such as a paced one whose pulses the cart filtered away.
Conduction = Literal["narrow", "broad", "rbbb", "lbbb", "ventricular", "pre_excited", "paced"]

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

BLOCK_MS = 120.0
VENTRICULAR_MS = 140.0  # hypertrophy or a fascicular block seldom makes a QRS this broad
MAX_RBBB_MS = 180.0  # a broader QRS with an R wave in V1 is paced or ventricular
LEFT_LEADS = ("I", "aVL", "V5", "V6")
LATE_R_MS = 56.0  # the textbook R peak time of 60 ms, less the error of the QRS onset
LBBB_S_TO_R = 2.0  # in V1
LBBB_S_FRACTION = 0.3  # of its depth: the S wave of V1 and V2 is still this deep
LBBB_S_UNTIL_MS = 84.0  # this long after the QRS onset, when an ordinary one is over
RBBB_TERMINAL_UV = 150.0  # in V1, in the last third of the QRS
MIN_EARLY_R_UV = 300.0  # in a left lead: the left ventricle is still activated on time


def classify(beats: AlignedBeats | None, beat: MeasuredMedian, without_j_ms: float, *, cart_paced: bool) -> Conduction:
    """`without_j_ms` is the QRS duration without any J wave."""
    if cart_paced or is_paced(beats, beat):
        return "paced"
    if is_pre_excited(beat):
        return "pre_excited"
    if round(beat.qrs.duration_ms) < BLOCK_MS:
        return "narrow"
    if _has_rbbb_shape(beat):
        return "rbbb"
    if _has_lbbb_shape(beat):
        return "lbbb"
    return "narrow" if without_j_ms < BLOCK_MS else "broad" if without_j_ms < VENTRICULAR_MS else "ventricular"


def _has_lbbb_shape(beat: MeasuredMedian) -> bool:
    """A broad, deep S wave in V1, and a late R peak in a left lead."""
    v1_uv = beat.qrs_uv[ROW["V1"]]
    right_uv = v1_uv + beat.qrs_uv[ROW["V2"]]
    if -v1_uv.min() < LBBB_S_TO_R * v1_uv[: v1_uv.argmin() + 1].max():
        return False
    is_broad = right_uv[samples(LBBB_S_UNTIL_MS) :].min() <= LBBB_S_FRACTION * right_uv.min()
    return bool(is_broad) and max(_r_peaks_ms(beat, 0.0), default=0) >= LATE_R_MS


def _has_rbbb_shape(beat: MeasuredMedian) -> bool:
    """A terminal R wave in V1, and an early R peak in a left lead."""
    v1_uv = beat.qrs_uv[ROW["V1"]]
    terminal_uv = v1_uv[2 * len(v1_uv) // 3 :].max() - max(0.0, v1_uv[-1])
    is_early = min(_r_peaks_ms(beat, MIN_EARLY_R_UV, any_shape=True), default=LATE_R_MS) < LATE_R_MS
    return bool(terminal_uv >= RBBB_TERMINAL_UV) and is_early and beat.qrs.duration_ms < MAX_RBBB_MS


def _r_peaks_ms(beat: MeasuredMedian, min_r_uv: float, *, any_shape: bool = False) -> list[float]:
    """The time of the R peak in the left leads whose QRS is upright, or of any shape."""
    leads = (beat.qrs_uv[ROW[name]] for name in LEFT_LEADS)
    return [uv.argmax() * SAMPLE_MS for uv in leads if uv.max() > (min_r_uv if any_shape else max(min_r_uv, -uv.min()))]


def is_paced(beats: AlignedBeats | None, beat: MeasuredMedian) -> bool:
    """Whether pacing pulses start the ventricular beats, or some of them."""
    start, stop = beat.qrs.onset - PULSE_WINDOW[0], beat.qrs.onset + PULSE_WINDOW[1]
    if beats is None:
        return _pulse_uv(beat.uv, start, stop) >= MIN_PULSE_UV
    suspects = _spikes_uv(beats.cuts_uv[:, :, start : stop + KINK_SPAN].transpose(1, 2, 0)).max(axis=0) >= MIN_PULSE_UV
    earliest, latest = ECTOPIC_PULSE_WINDOW
    others = beats.positions[beats.whole & ~beats.dominant].tolist()
    if np.count_nonzero(suspects) + len(others) < MIN_PACED_BEATS:  # nearly always
        return False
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
    rows = uv.take(INDEPENDENT_ROWS, axis=0)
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
    if spikes_uv[at] < MIN_PULSE_UV:
        return 0.0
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
