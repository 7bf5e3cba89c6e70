"""Everything that is known about an ECG before a criteria set is applied."""

from dataclasses import dataclass, field, replace

import numpy as np

from jpeak.analysis.beats.detect import detect_multilead
from jpeak.analysis.beats.median import BEFORE, AlignedBeats, Detector, Mains, find_beats
from jpeak.analysis.beats.resample import to_analysis_rate
from jpeak.analysis.beats.stored import frame_stored_median
from jpeak.analysis.checks import conduction, lookalikes, quality, rhythm
from jpeak.analysis.checks.limb_leads import inconsistent_leads
from jpeak.analysis.checks.reversal import cables_swapped
from jpeak.analysis.dsp import quantile
from jpeak.analysis.measure.intervals import global_measurements
from jpeak.analysis.measure.median_beat import MeasuredMedian, measure_median
from jpeak.analysis.measure.qrs import Qrs, find_qrs
from jpeak.analysis.measure.uncertainty import noise_alone_uv, standard_error_uv
from jpeak.analysis.measure.vcg import find_bite
from jpeak.analysis.recording import Flags, MedianSource, provenance, recording_flags, select_signals
from jpeak.model import LEADS, Ecg, Measurements, Signal
from jpeak.result import Bite, Loop, Method, Provenance

MIN_BEATS = 3  # fewer have no majority, and no spread to judge them by
MIN_DOMINANT_FRACTION = 0.4  # bigeminy leaves half, less one at each end
LOW_BANDWIDTH_HZ = 100.0  # a lower cut-off can erase a notch
MIN_FULL_BANDWIDTH_SAMPLING_HZ = 2 * LOW_BANDWIDTH_HZ
MILLIVOLTS_AS_MICROVOLTS = 1000.0


@dataclass(frozen=True, eq=False)
class Examination:
    """One ECG, measured and checked. `beat` is None when there is no beat to measure."""

    source: Provenance
    method: Method
    beats: AlignedBeats | None
    reviews: Flags
    cautions: Flags
    exclusions: Flags = field(default_factory=dict)
    beat: MeasuredMedian | None = None
    measurements: Measurements = field(default_factory=Measurements)
    faults: quality.LeadFaults = field(default_factory=quality.LeadFaults)
    bite: Bite | None = None
    loop: Loop | None = None


def examine(ecg: Ecg, median: MedianSource, detector: Detector, mains: Mains) -> Examination:
    """Find the beats, measure their median and check the signal and the rhythm."""
    recorded_uv, stored_uv = select_signals(ecg, median)
    strip_uv = to_analysis_rate(recorded_uv, ecg.sampling_hz)
    beats = find_beats(strip_uv, detector, mains) if recorded_uv.size else None
    ours_uv = beats.median_uv if beats else None
    theirs_uv = None if stored_uv is None else frame_stored_median(stored_uv, ours_uv)
    median_uv = ours_uv if theirs_uv is None else theirs_uv

    method = Method("jpeak" if theirs_uv is None else "cart", detector, beats.mains_hz if beats else None)
    reviews, cautions = recording_flags(ecg, strip_uv if recorded_uv.size else stored_uv)
    cautions |= _bandwidth_cautions(ecg)
    if beats is None:
        cautions["median_only"] = ()
    elif median == "cart" and theirs_uv is None:
        cautions["no_cart_median"] = ()
    known = Examination(provenance(ecg, recorded_uv), method, beats, reviews, cautions)
    if median_uv is None:
        return replace(known, reviews=reviews | _why_no_beats(strip_uv if stored_uv is None or beats else stored_uv))
    return _with_beat(known, ecg, recorded_uv, median_uv)


def _with_beat(known: Examination, ecg: Ecg, recorded_uv: Signal, median_uv: Signal) -> Examination:
    beats = known.beats
    qrs = find_qrs(median_uv, BEFORE, noise_alone_uv(beats.cuts_uv) if beats else None)
    noise_uv, typical_rr_ms, mean_rr_ms = np.zeros(len(LEADS)), None, None
    if beats and beats.median_uv is not None:
        noise_uv = standard_error_uv(beats.cuts_uv, beats.median_uv, qrs)
    if beats and beats.rr_ms.size:
        typical_rr_ms, mean_rr_ms = float(quantile(beats.rr_ms, 0.5)), float(beats.rr_ms.mean())
    beat = measure_median(median_uv, qrs, noise_uv, typical_rr_ms)
    reviews, cautions = _rhythm_flags(beats, qrs) if beats else ({}, {})
    if "irregular_rhythm" in cautions or "flutter" in reviews:
        beat = replace(beat, p_wave=None)  # what is left of atrial waves in the median is no P wave

    faults = quality.lead_faults(recorded_uv, ecg.sampling_hz, beats, beat)
    unusable = faults.unusable
    if suspects := inconsistent_leads(beat.uv[:, qrs.onset : qrs.end + 1], noise_uv, faults):
        reviews["inconsistent_leads"] = suspects
    if quality.implausible_gain(beat):
        reviews["implausible_gain"] = ()
    else:
        shapes = {
            "st_elevation": lookalikes.st_elevation_leads(beat, ecg.age_years, ecg.patient.sex, unusable),
            "brugada_type_1": lookalikes.brugada_leads(beat, unusable),
        }
        cautions |= {code: leads for code, leads in shapes.items() if leads}
    paced = ecg.cart.paced or conduction.is_paced(beats, beat)
    if not paced and cables_swapped(beat, unusable):  # a paced QRS points away from the chest leads by itself
        cautions["lead_reversal"] = ()
    bite, loop = find_bite(beat.uv[:, beat.qrs.onset : beat.qrs.end + 1])
    return replace(
        known,
        reviews=known.reviews | reviews,
        cautions=known.cautions | cautions,
        exclusions={"paced": ()} if paced else {"pre_excitation": ()} if conduction.is_pre_excited(beat) else {},
        beat=beat,
        measurements=global_measurements(beat.uv, beat.qrs, beat.p_wave, beat.t_end, mean_rr_ms),
        faults=faults,
        bite=bite,
        loop=loop,
    )


def _rhythm_flags(beats: AlignedBeats, qrs: Qrs) -> tuple[Flags, Flags]:
    """The reasons for review, and the cautions, that the sequence of beats gives."""
    whole, dominant = int(beats.whole.sum()), int(beats.dominant.sum())
    cautions: Flags = {"ectopic_beats": ()} if dominant < whole else {}
    if whole < MIN_BEATS:
        return {"too_few_beats": ()}, {}
    if dominant < max(MIN_BEATS, MIN_DOMINANT_FRACTION * whole):
        return {"no_dominant_beat": ()}, cautions
    if irregular := rhythm.is_irregular(beats, qrs):
        cautions["irregular_rhythm"] = ()
    return {"flutter": ()} if rhythm.has_flutter_waves(beats, qrs, irregular) else {}, cautions


def _why_no_beats(uv: Signal) -> Flags:
    sizes_uv = np.ptp(uv, axis=1)
    flat = tuple(name for name, size_uv in zip(LEADS, sizes_uv, strict=True) if size_uv < quality.FLAT_QRS_UV)
    tiny = len(flat) == len(LEADS) and sizes_uv.any()
    if tiny and len(detect_multilead(uv * MILLIVOLTS_AS_MICROVOLTS / sizes_uv.max())) >= MIN_BEATS:
        return {"implausible_gain": ()}
    return ({"flat_lead": flat} if flat else {}) | ({} if len(flat) == len(LEADS) else {"too_few_beats": ()})


def _bandwidth_cautions(ecg: Ecg) -> Flags:
    cautions: Flags = {}
    lowpass_hz = ecg.filters.lowpass_hz
    if (lowpass_hz and lowpass_hz < LOW_BANDWIDTH_HZ) or ecg.sampling_hz < MIN_FULL_BANDWIDTH_SAMPLING_HZ:
        cautions["low_bandwidth"] = ()
    return cautions
