"""Atrial rhythms that qualify a verdict: fibrillation and flutter."""

import numpy as np

from jpeak.analysis.beats.median import BEFORE, AlignedBeats
from jpeak.analysis.dsp import SAMPLE_MS, Mask, mean, quantile, quantile_of, samples, slope, smooth
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import Qrs
from jpeak.model import LEADS, ROW, Signal

MIN_INTERVALS = 4
IRREGULAR_FRACTION = 0.05  # mean change from one RR interval to the next, as a fraction of the median RR
# Sinus arrhythmia is irregular too, but repeats its P wave. In fibrillation the stretch before the QRS differs
# from beat to beat: its correlation is about 0, against 0.8 or more in sinus rhythm.
MAX_P_CORRELATION = 0.35
P_ROWS = np.array([ROW[name] for name in ("I", "II", "aVF", "V1")])
P_WINDOW = (samples(260), samples(16))  # before the QRS onset
LONG_PR_WINDOW = (samples(400), samples(200))  # where first-degree block puts the P wave
LONG_PR_MIN_RR_MS = 850.0  # in a quicker rhythm that window holds the last T wave
P_SIGMA_MS = 10.0

FLUTTER_STEP = 5  # samples: 100 Hz is ample
FLUTTER_CYCLE_MS = (170, 300)  # 200 to 350 a minute; drugs slow it to the lower rates
FLUTTER_TREND_SIGMA_MS = 150.0
QRS_MARGIN_MS = (10.0, 20.0)
MIN_FLUTTER_UV = 45.0  # peak; from trough to crest that is the size of a J wave
MIN_FLUTTER_CORRELATION = 0.55  # between the trace and itself one cycle later
# In a quick sinus rhythm QRS, T and P follow each other at even steps, three to a beat. Flutter is seldom
# conducted 3:1, so at about that many cycles a beat the waves must be almost identical.
SINUS_LIKE_CYCLES = (2.1, 3.7)
SINUS_LIKE_CORRELATION = 0.85
MIN_PAIRED_FRACTION = 0.1  # of the strip must lie outside the QRS both now and one cycle later
MAX_CREST_FACTOR = 3.0  # times the wave's peak, for a sawtooth from trough to crest; a higher crest is the last T wave
_PAIR_WEIGHTS = np.full(FLUTTER_STEP, 0.5 / FLUTTER_STEP)  # the sum of two leads to their mean over one step

ATRIAL_WINDOW = (samples(180), samples(10))  # before the QRS onset: one cycle of a quick flutter
ATRIAL_MIN_RR_MS = 600.0  # in a quicker rhythm that window holds the last T wave
ATRIAL_WAVE_UV = 130.0  # from trough to crest; clearly more than the Jp limit


def is_irregular(beats: AlignedBeats, qrs: Qrs) -> bool:
    """Whether the rhythm is irregular and without a repeating P wave, as in atrial fibrillation."""
    rr_ms = beats.rr_ms
    ectopic = beats.whole & ~beats.dominant
    normal_to_normal = ~(ectopic[1:] | ectopic[:-1])
    if np.count_nonzero(normal_to_normal) >= MIN_INTERVALS:
        rr_ms = rr_ms[normal_to_normal]
    if len(rr_ms) < MIN_INTERVALS or mean(np.abs(rr_ms[1:] - rr_ms[:-1])) < IRREGULAR_FRACTION * quantile_of(
        rr_ms, 0.5
    ):
        return False
    spans = [P_WINDOW, LONG_PR_WINDOW] if quantile_of(rr_ms, 0.25) >= LONG_PR_MIN_RR_MS else [P_WINDOW]
    stretches = (beats.cuts_uv[:, P_ROWS, max(0, qrs.onset - start) : qrs.onset - stop] for start, stop in spans)
    return all(_correlation(cuts_uv) < MAX_P_CORRELATION for cuts_uv in stretches)


def _correlation(cuts_uv: Signal) -> float:
    """The median correlation between the slopes of two beats."""
    slopes = slope(cuts_uv, P_SIGMA_MS)
    shapes = (slopes - mean(slopes)[..., None]).reshape(len(slopes), -1)
    shapes /= np.sqrt(np.vecdot(shapes, shapes))[:, None] + 1e-9
    return float(quantile((shapes @ shapes.T)[~np.eye(len(shapes), dtype=bool)], 0.5))


def flutter_wave_uv(beats: AlignedBeats, qrs: Qrs, irregular: bool) -> float:
    """The size of a large wave that repeats at a flutter rate in the inferior leads, outside the QRS; or else 0."""
    steps = beats.strip_uv.shape[1] // FLUTTER_STEP
    step_ms = FLUTTER_STEP * SAMPLE_MS
    outside = np.ones(steps)
    before, after = qrs.onset - BEFORE - samples(QRS_MARGIN_MS[0]), qrs.end - BEFORE + samples(QRS_MARGIN_MS[1])
    for position in beats.positions.tolist():
        outside[max(0, (position + before) // FLUTTER_STEP) : max(0, (position + after) // FLUTTER_STEP + 1)] = 0
    pair_uv = (beats.strip_uv[ROW["II"]] + beats.strip_uv[ROW["III"]])[: steps * FLUTTER_STEP]
    uv = pair_uv.reshape(steps, FLUTTER_STEP).dot(_PAIR_WEIGHTS) * outside
    trend_uv, weight = smooth(np.array([uv, outside]), FLUTTER_TREND_SIGMA_MS / FLUTTER_STEP)
    uv = (uv - trend_uv / np.maximum(weight, 1e-3)) * outside

    shortest, longest = (round(ms / step_ms) for ms in FLUTTER_CYCLE_MS)
    silence = np.zeros(longest)

    def lagged(later: Signal, earlier: Signal) -> Signal:
        """The cross-correlation at each lag from the shortest to the longest."""
        return np.correlate(np.concatenate([later, silence])[shortest:], earlier)

    power = uv * uv
    products, scales = lagged(uv, uv), np.sqrt(lagged(power, outside) * lagged(outside, power))
    if not np.count_nonzero(products > MIN_FLUTTER_CORRELATION * scales):  # most strips
        return 0.0
    cycles = quantile_of(beats.rr_ms, 0.5) / (np.arange(shortest, longest + 1) * step_ms)
    like_sinus = (cycles > SINUS_LIKE_CYCLES[0]) & (cycles < SINUS_LIKE_CYCLES[1]) & (not irregular)
    repeats = products > np.where(like_sinus, SINUS_LIKE_CORRELATION, MIN_FLUTTER_CORRELATION) * scales
    if not (repeats & (lagged(outside, outside) >= MIN_PAIRED_FRACTION * steps)).any():
        return 0.0
    padded = 4 * steps  # zero padding, so that a bin falls on the flutter frequency
    line_uv = 2 * np.abs(np.fft.rfft(uv, padded)[padded // longest : padded // shortest + 1]).max()
    peak_uv = float(line_uv / outside.sum())
    return peak_uv if peak_uv > MIN_FLUTTER_UV else 0.0


def flutter_crests_uv(beat: MeasuredMedian, peak_uv: float) -> dict[str, float]:
    """By lead, how far the flutter wave before the QRS rises above the level at its onset. Empty without flutter."""
    if not peak_uv:
        return {}
    crests_uv = beat.uv[:, max(0, beat.qrs.onset - samples(FLUTTER_CYCLE_MS[1])) : beat.qrs.onset].max(axis=1)
    return dict(zip(LEADS, crests_uv.clip(0, MAX_CREST_FACTOR * peak_uv).tolist(), strict=True))


def has_atrial_waves(beats: AlignedBeats | None, beat: MeasuredMedian) -> Mask:
    """Without a P wave: the leads whose fibrillation or flutter waves, before each QRS, are as large as a J wave."""
    if beats is None or beat.p_wave or not beats.rr_ms.size or quantile_of(beats.rr_ms, 0.5) < ATRIAL_MIN_RR_MS:
        return np.zeros(len(LEADS), dtype=bool)
    start, stop = (max(0, beat.qrs.onset - before) for before in ATRIAL_WINDOW)
    before_uv = smooth(beats.cuts_uv[:, :, start : max(stop, start + 1)], P_SIGMA_MS)
    large: Mask = quantile(np.ptp(before_uv, axis=2).T, 0.5) >= ATRIAL_WAVE_UV
    return large
