"""Faults of the signal: leads that cannot be trusted, and a gain that cannot be right."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.checks.resolution import clipped_leads
from jpeak.analysis.checks.rhythm import has_atrial_waves
from jpeak.analysis.dsp import INDEPENDENT_ROWS, Mask, has_gaps, highest, lowest, quantile, quantile_of
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.uncertainty import ripple_uv
from jpeak.model import LEADS, LIMB_WEIGHTS, ROW, Signal, column_spans

FLAT_QRS_UV = 40.0  # peak to peak; the smallest real QRS in a lead at right angles to the heart is larger
FLAT_TO_NOISE = 7.0  # noise alone spans four to six standard errors within a QRS
LOST_FRACTION = 0.2  # of the lead's full QRS: a beat this small was recorded with the electrode off
MAX_LOST_BEATS = 0.25  # the fraction that the median beat trims away
MAX_MISSING_FRACTION = 0.25
NOISY_UV = 25.0  # standard error of a level in the median beat: a quarter of the Jp limit
NOISY_RIPPLE_UV = 16.0  # rms; from trough to crest that is several times the smallest notch
UNUSABLE_UV = 70.0  # standard error; the 95% interval is then wider than a J wave is high
MIN_LARGEST_QRS_UV = 450.0  # low voltage means under 1 mV in the chest leads; under half of that is a wrong gain
MAX_LARGEST_QRS_UV = 10_000.0
MAX_TYPICAL_QRS_UV = 5_500.0  # the median over the leads
AUGMENTED_LEADS = ("aVR", "aVL", "aVF")
DERIVED_ROWS = np.array([ROW[name] for name in LIMB_WEIGHTS])
DERIVED_WITHIN_UV = 40.0  # a lead computed from I and II agrees with them this closely, even in a median beat


@dataclass(frozen=True)
class LeadFaults:
    """Which leads are at fault, and how badly. A lead that is only somewhat noisy is still measured."""

    codes: Mapping[str, str] = field(default_factory=dict)  # by lead: flat_lead, clipped_lead, noise or flutter
    unusable: frozenset[str] = frozenset()  # too faulty to measure
    lost: frozenset[str] = frozenset()  # of those, the ones without a true QRS


def lead_faults(
    recorded_uv: Signal, sampling_hz: float, step_uv: float, beats: AlignedBeats | None, beat: MeasuredMedian
) -> LeadFaults:
    """Check each lead, in the strip as recorded, in the single beats and in their median."""
    sizes_uv = beat.qrs_sizes_uv
    flat = (sizes_uv < FLAT_QRS_UV) | _drops_out(beats, beat)
    # An augmented lead that follows from I and II is flat because it is perpendicular to the QRS axis, not by a fault.
    for name in AUGMENTED_LEADS:
        if flat[ROW[name]] and _follows_from_i_and_ii(beat, name):
            flat[ROW[name]] = False
    clipped = np.zeros(len(LEADS), dtype=bool)
    if recorded_uv.size:
        if has_gaps(recorded_uv):
            spans = column_spans(recorded_uv, sampling_hz) or [(0, recorded_uv.shape[1])]
            flat |= (~np.isnan(recorded_uv)).sum(axis=1) < (1 - MAX_MISSING_FRACTION) * np.ptp(spans, axis=1)
        clipped = clipped_leads(recorded_uv, sampling_hz, step_uv)
    below_noise = sizes_uv < FLAT_TO_NOISE * beat.noise_uv
    below_noise[DERIVED_ROWS] = False  # these may be small by nature
    noisy = below_noise | (beat.noise_uv > NOISY_UV) | (ripple_uv(beat.uv, beat.qrs) > NOISY_RIPPLE_UV)

    by_code = {
        "flutter": has_atrial_waves(beats, beat),
        "noise": noisy,
        "clipped_lead": clipped,
        "flat_lead": flat,
    }  # the worst last
    codes = {name: code for code, leads in by_code.items() for name in _names(leads)}
    lost = _names(flat | clipped | below_noise)
    if not lost.isdisjoint(("I", "II")):
        lost |= {name for name in LIMB_WEIGHTS if _follows_from_i_and_ii(beat, name)}
    return LeadFaults(codes, lost | _names(beat.noise_uv > UNUSABLE_UV), lost)


def _names(leads: Mask) -> frozenset[str]:
    return frozenset(compress(LEADS, leads.tolist()))


def _follows_from_i_and_ii(beat: MeasuredMedian, name: str) -> bool:
    qrs_uv = beat.uv[:, beat.qrs.onset : beat.qrs.end + 1]
    return bool(np.abs(np.array(LIMB_WEIGHTS[name]) @ qrs_uv[:2] - qrs_uv[ROW[name]]).max() < DERIVED_WITHIN_UV)


def implausible_gain(beat: MeasuredMedian) -> bool:
    sizes_uv = beat.qrs_sizes_uv[INDEPENDENT_ROWS]
    in_range = MIN_LARGEST_QRS_UV <= highest(sizes_uv) <= MAX_LARGEST_QRS_UV
    return not in_range or quantile_of(sizes_uv, 0.5) > MAX_TYPICAL_QRS_UV


def _drops_out(beats: AlignedBeats | None, beat: MeasuredMedian) -> Mask:
    if beats is None or not len(beats.cuts_uv):
        return np.zeros(len(LEADS), dtype=bool)
    # As samples x leads x beats: numpy reduces a first axis much faster than a short last one.
    qrs_uv = beats.cuts_uv[:, :, beat.qrs.onset : beat.qrs.end + 1].T.copy()
    sizes_uv = qrs_uv.max(axis=0) - qrs_uv.min(axis=0)
    if lowest(sizes_uv) >= FLAT_QRS_UV:  # nearly always
        return np.zeros(len(LEADS), dtype=bool)
    lost = sizes_uv < np.minimum(FLAT_QRS_UV, LOST_FRACTION * quantile(sizes_uv, 0.8))[:, None]
    out: Mask = lost.sum(axis=1) > MAX_LOST_BEATS * len(beats.cuts_uv)
    return out
