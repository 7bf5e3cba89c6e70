"""Rate, intervals, axes and voltage indices."""

import math

from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.dsp import SAMPLE_MS, mean
from jpeak.analysis.measure.amplitudes import cornell_uv, qrs_t_angle_deg, sokolow_lyon_uv
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import std12_duration_ms
from jpeak.analysis.measure.qrs_without_j import qrs_without_j_ms
from jpeak.model import ROW, Measurements, Signal

MIN_AXIS_UV = 3.0  # a wave whose mean frontal vector is shorter has no axis


def global_measurements(beat: MeasuredMedian, beats: AlignedBeats | None) -> Measurements:
    median_uv, qrs, p_wave, t_end = beat.uv, beat.qrs, beat.p_wave, beat.t_end
    rr_ms = float(mean(beats.rr_ms)) if beats and beats.rr_ms.size else None
    qt_ms = None if t_end is None else (t_end - qrs.onset) * SAMPLE_MS
    p_uv = None if p_wave is None else median_uv[:, p_wave[0] : p_wave[1] + 1]
    qrs_means_uv = mean(beat.qrs_uv)
    t_means_uv = None if t_end is None else mean(median_uv[:, qrs.end : t_end + 1])
    return Measurements(
        hr_bpm=round(60_000 / rr_ms, 1) if rr_ms else None,
        p_ms=None if p_wave is None else (p_wave[1] - p_wave[0]) * SAMPLE_MS,
        pr_ms=None if p_wave is None else (qrs.onset - p_wave[0]) * SAMPLE_MS,
        qrs_ms=float(round(qrs.duration_ms)),
        qrs_without_j_ms=float(round(qrs_without_j_ms(beat))),
        qrs_std12_ms=std12_duration_ms(median_uv, qrs),
        qt_ms=qt_ms,
        qtc_bazett_ms=_corrected_ms(qt_ms, rr_ms, 1 / 2),
        qtc_fridericia_ms=_corrected_ms(qt_ms, rr_ms, 1 / 3),
        p_axis_deg=None if p_uv is None else axis_deg(mean(p_uv) - (p_uv[:, 0] + p_uv[:, -1]) / 2),
        qrs_axis_deg=axis_deg(qrs_means_uv),
        t_axis_deg=None if t_means_uv is None else axis_deg(t_means_uv),
        sokolow_lyon_uv=sokolow_lyon_uv(beat.amplitudes),
        cornell_uv=cornell_uv(beat.amplitudes),
        qrs_t_angle_deg=None if t_means_uv is None else qrs_t_angle_deg(qrs_means_uv, t_means_uv),
    )


def axis_deg(means_uv: Signal) -> float | None:
    """The frontal axis of a wave, from its mean level in leads I and aVF."""
    left_uv = means_uv.item(ROW["I"])
    down_uv = means_uv.item(ROW["aVF"]) * 2 / math.sqrt(3)  # augmented leads see 87% of what bipolar ones do
    if math.hypot(left_uv, down_uv) < MIN_AXIS_UV:
        return None
    return float(round(math.degrees(math.atan2(down_uv, left_uv))))


def _corrected_ms(qt_ms: float | None, rr_ms: float | None, exponent: float) -> float | None:
    return float(round(qt_ms / (rr_ms / 1000) ** exponent)) if qt_ms and rr_ms else None
