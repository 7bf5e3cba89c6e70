"""Run the checks, and name what they find by the codes of a result."""

from dataclasses import dataclass, field

import numpy as np

from jpeak.analysis.beats.detect import detect_multilead
from jpeak.analysis.beats.median import AlignedBeats
from jpeak.analysis.checks import conduction, quality, rhythm
from jpeak.analysis.checks.bandwidth import LOW_BANDWIDTH_HZ, looks_filtered
from jpeak.analysis.checks.brugada import brugada_leads
from jpeak.analysis.checks.infarct import infarct_signs
from jpeak.analysis.checks.limb_leads import inconsistent_leads, is_normalised
from jpeak.analysis.checks.reversal import cables_swapped
from jpeak.analysis.checks.st_elevation import follows_from_pacing, injury_signs, st_elevation_leads
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.qrs import Qrs
from jpeak.analysis.signals import Signals
from jpeak.model import LEADS, ROW, Ecg, Signal
from jpeak.result import REVIEW_REASONS

Flags = dict[str, tuple[str, ...]]  # code to the leads that it concerns, if any

ADULT_YEARS = 18.0
MIN_BEATS = 3  # fewer have no majority, and no spread to judge them by
MIN_DOMINANT_FRACTION = 0.4  # bigeminy leaves half, less one at each end
MILLIVOLTS_AS_MICROVOLTS = 1000.0


@dataclass(frozen=True)
class Checked:
    """What some of the checks found. `|` joins two."""

    reviews: Flags = field(default_factory=dict)
    cautions: Flags = field(default_factory=dict)
    exclusions: Flags = field(default_factory=dict)
    injury_signs: tuple[str, ...] = ()

    def __or__(self, other: "Checked") -> "Checked":
        return Checked(
            self.reviews | other.reviews,
            self.cautions | other.cautions,
            self.exclusions | other.exclusions,
            self.injury_signs + other.injury_signs,
        )


def check_recording(ecg: Ecg, signals: Signals) -> Checked:
    """What the file says of itself, its bandwidth, and why it has no beat if so."""
    reviews: Flags = {code: leads for code, leads in ecg.flags.items() if code in REVIEW_REASONS}
    cautions: Flags = {code: leads for code, leads in ecg.flags.items() if code not in REVIEW_REASONS}
    if is_normalised(ecg.uv):
        reviews["inconsistent_leads"] = LEADS
    if _is_child(ecg):
        cautions["child"] = ()
    stated_hz = min(ecg.filters.lowpass_hz or np.inf, signals.sampling_hz / 2)
    if stated_hz < LOW_BANDWIDTH_HZ or (signals.beats and looks_filtered(signals.beats)):
        cautions["low_bandwidth"] = ()
    if signals.beats is None:
        cautions["median_only"] = ()
    if signals.is_sequential:
        cautions["sequential_leads"] = ()
    if signals.lacks_cart_median:
        cautions["no_cart_median"] = ()
    if signals.median_uv is None:
        reviews |= _why_no_beats(signals.resampled_uv)
    return Checked(reviews, cautions)


def check_rhythm(beats: AlignedBeats | None, qrs: Qrs) -> Checked:
    if beats is None:
        return Checked()
    whole, dominant = np.count_nonzero(beats.whole), np.count_nonzero(beats.dominant)
    cautions: Flags = {"ectopic_beats": ()} if dominant < whole else {}
    if whole < MIN_BEATS or beats.leads_without_beats:
        return Checked({"too_few_beats": beats.leads_without_beats})
    if dominant < max(MIN_BEATS, MIN_DOMINANT_FRACTION * whole):
        return Checked({"no_dominant_beat": ()}, cautions)
    if len((run := beats.rhythm).cuts_uv) < MIN_BEATS:
        return Checked(cautions=cautions)
    if irregular := rhythm.is_irregular(run, qrs):
        cautions["irregular_rhythm"] = ()
    return Checked({"flutter": ()} if rhythm.has_flutter_waves(run, qrs, irregular) else {}, cautions)


def check_beat(ecg: Ecg, beats: AlignedBeats | None, beat: MeasuredMedian, faults: quality.LeadFaults) -> Checked:
    """The wiring, the gain, the conduction and the look-alikes of the median beat."""
    reviews: Flags = {}
    cautions: Flags = {}
    exclusions: Flags = {}
    if suspects := inconsistent_leads(beat.qrs_uv, beat.noise_uv, faults):
        reviews["inconsistent_leads"] = suspects
    if ecg.cart.paced or conduction.is_paced(beats, beat):
        exclusions["paced"] = ()
    else:
        if cables_swapped(beat, faults.unusable):  # a paced QRS points away from the chest leads by itself
            cautions["lead_reversal"] = ()
        if conduction.is_pre_excited(beat):
            exclusions["pre_excitation"] = ()
    if quality.implausible_gain(beat):
        return Checked(reviews | {"implausible_gain": ()}, cautions, exclusions)
    miswired = bool(suspects) or "lead_reversal" in cautions
    return Checked(reviews, cautions, exclusions) | _look_alikes(
        ecg, beat, faults.unusable, miswired, "paced" in exclusions
    )


def _look_alikes(ecg: Ecg, beat: MeasuredMedian, unusable: frozenset[str], miswired: bool, paced: bool) -> Checked:
    raised = st_elevation_leads(beat, ecg.age_years, ecg.patient.sex, unusable)
    # Swapped limb leads make Q waves and inverted T waves of their own.
    infarct = infarct_signs(beat, unusable.union(LEADS[: ROW["V1"]]) if miswired else unusable)
    coved = brugada_leads(beat, unusable)
    found = {"st_elevation": raised, "brugada_type_1": coved, "infarct_signs": infarct.leads}
    expected = not raised or (paced and follows_from_pacing(beat, raised))
    signs = () if expected else injury_signs(beat, raised, infarct, coved, unusable)
    return Checked(cautions={code: leads for code, leads in found.items() if leads}, injury_signs=signs)


def _is_child(ecg: Ecg) -> bool:
    return ecg.age_years is not None and ecg.age_years < ADULT_YEARS


def _why_no_beats(uv: Signal) -> Flags:
    sizes_uv = np.ptp(uv, axis=1)
    flat = tuple(name for name, size_uv in zip(LEADS, sizes_uv, strict=True) if size_uv < quality.FLAT_QRS_UV)
    tiny = len(flat) == len(LEADS) and sizes_uv.any()
    if tiny and len(detect_multilead(uv * MILLIVOLTS_AS_MICROVOLTS / sizes_uv.max())) >= MIN_BEATS:
        return {"implausible_gain": ()}
    return ({"flat_lead": flat} if flat else {}) | ({} if len(flat) == len(LEADS) else {"too_few_beats": ()})
