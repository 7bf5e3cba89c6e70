"""Run the checks, and name what they find by the codes of a result."""

import numpy as np

from jpeak.analysis.beats.detect import detect_multilead
from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.checks import quality, resolution, rhythm
from jpeak.analysis.checks.bandwidth import LOW_BANDWIDTH_HZ, looks_filtered
from jpeak.analysis.checks.checked import Checked
from jpeak.analysis.checks.conduction import Conduction
from jpeak.analysis.checks.limb_leads import inconsistent_leads, is_normalised
from jpeak.analysis.checks.look_alikes.survey import is_child, look_alikes
from jpeak.analysis.checks.reversal import cables_swapped, is_inverted
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import Qrs
from jpeak.analysis.signals import Signals
from jpeak.findings.leads import LIMB_LEADS, Flags
from jpeak.model import LEADS, Ecg, Measurements, Signal
from jpeak.result import REVIEW_REASONS

MIN_BEATS = 3  # fewer have no majority, and no spread to judge them by
MIN_DOMINANT_FRACTION = 0.4  # bigeminy leaves half, less one at each end
MILLIVOLTS_AS_MICROVOLTS = 1000.0
EXCLUDED: dict[Conduction, str] = {"paced": "paced", "pre_excited": "pre_excitation", "lbbb": "wide_qrs"}


def check_recording(ecg: Ecg, signals: Signals, step_uv: float) -> Checked:
    """What the file says of itself, its bandwidth and resolution, and why it has no beat if so."""
    reviews: Flags = {code: leads for code, leads in ecg.flags.items() if code in REVIEW_REASONS}
    cautions: Flags = {code: leads for code, leads in ecg.flags.items() if code not in REVIEW_REASONS}
    if is_normalised(ecg.uv):
        reviews["inconsistent_leads"] = LEADS
    if is_child(ecg):
        cautions["child"] = ()
    stated_hz = min(ecg.filters.lowpass_hz or np.inf, signals.sampling_hz / 2)
    if stated_hz < LOW_BANDWIDTH_HZ or (signals.beats and looks_filtered(signals.beats)):
        cautions["low_bandwidth"] = ()
    if step_uv >= resolution.COARSE_STEP_UV:
        (reviews if step_uv >= resolution.TOO_COARSE_STEP_UV else cautions)["coarse_resolution"] = ()
    if signals.beats is None:
        cautions["median_only"] = ()
    if signals.is_sequential:
        cautions["sequential_leads"] = ()
    if signals.lacks_cart_median:
        cautions["no_cart_median"] = ()
    if signals.median_uv is None:
        reviews |= _why_no_beats(signals.resampled_uv)
    return Checked(reviews, cautions)


def check_rhythm(beats: AlignedBeats | None, qrs: Qrs) -> tuple[Checked, float]:
    """The checks of the beats' number, shapes and rhythm, and the size of any flutter wave."""
    if beats is None:
        return Checked(), 0.0
    whole, dominant = np.count_nonzero(beats.whole), np.count_nonzero(beats.dominant)
    cautions: Flags = {"ectopic_beats": ()} if dominant < whole else {}
    if whole < MIN_BEATS or beats.leads_without_beats:
        return Checked({"too_few_beats": beats.leads_without_beats}), 0.0
    if dominant < max(MIN_BEATS, MIN_DOMINANT_FRACTION * whole):
        return Checked({"no_dominant_beat": ()}, cautions), 0.0
    if len((run := beats.rhythm).cuts_uv) < MIN_BEATS:
        return Checked(cautions=cautions), 0.0
    if irregular := rhythm.is_irregular(run, qrs):
        cautions["irregular_rhythm"] = ()
    flutter_uv = rhythm.flutter_wave_uv(run, qrs, irregular)
    return Checked({"flutter": ()} if flutter_uv else {}, cautions), flutter_uv


def check_beat(
    ecg: Ecg,
    beat: MeasuredMedian,
    measured: Measurements,
    conduction: Conduction,
    faults: quality.LeadFaults,
    flutter_uv: float,
) -> Checked:
    """The wiring, the gain, the conduction and the look-alikes of the median beat."""
    reviews: Flags = {}
    cautions: Flags = {"lbbb_shape": ()} if conduction == "lbbb" else {}
    exclusions: Flags = {EXCLUDED[conduction]: ()} if conduction in EXCLUDED else {}
    if suspects := inconsistent_leads(beat.qrs_uv, beat.noise_uv, faults):
        reviews["inconsistent_leads"] = suspects
    if conduction != "paced":  # a paced QRS points away from the chest leads by itself
        if is_inverted(beat):
            return Checked(reviews | {"inverted_signal": ()})
        if cables_swapped(beat, faults.unusable):
            cautions["lead_reversal"] = ()
    if quality.implausible_gain(beat):
        return Checked(reviews | {"implausible_gain": ()}, cautions, exclusions)
    miswired = LIMB_LEADS if suspects or "lead_reversal" in cautions else frozenset()
    crests_uv = rhythm.flutter_crests_uv(beat, flutter_uv)
    return Checked(reviews, cautions, exclusions) | look_alikes(
        ecg, beat, measured, conduction, faults.unusable, miswired, crests_uv
    )


def _why_no_beats(uv: Signal) -> Flags:
    sizes_uv = np.ptp(uv, axis=1)
    flat = tuple(name for name, size_uv in zip(LEADS, sizes_uv, strict=True) if size_uv < quality.FLAT_QRS_UV)
    tiny = len(flat) == len(LEADS) and sizes_uv.any()
    if tiny and len(detect_multilead(uv * MILLIVOLTS_AS_MICROVOLTS / sizes_uv.max())) >= MIN_BEATS:
        return {"implausible_gain": ()}
    return ({"flat_lead": flat} if flat else {}) | ({} if len(flat) == len(LEADS) else {"too_few_beats": ()})
