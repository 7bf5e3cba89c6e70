"""Decide the verdict, and whether it is borderline."""

from collections.abc import Mapping

from jpeak.analysis.findings import wide_qrs
from jpeak.analysis.findings.examination import Examination
from jpeak.analysis.findings.leads import JudgedLead
from jpeak.analysis.findings.pattern import paired_leads
from jpeak.analysis.jwave.moilanen import is_fragmented
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.criteria import Criteria
from jpeak.findings.leads import Flags
from jpeak.model import J_LEADS, LEADS
from jpeak.result import Verdict

# Margins, in units of a lead's uncertainty, beyond which the other half of a recording seldom disagrees.
SURE_OF_NONE = -0.85
SURE_OF = {"notch": 0.85, "slur": 1.35}  # a slur's corner can jump along the downslope, and a notch's peak cannot
SURE_WHEN_NOISY = 1.5  # in a noisy lead, ripples make and unmake shapes as well as shifting levels
UNSAFE_FOR_WIDTH = ("implausible_gain", "too_few_beats", "no_dominant_beat")
UNSAFE_FOR_EXCLUSION = ("inconsistent_leads", "invalid_signal", "low_sampling_rate", "inverted_signal")  # even as paced
MAX_UNUSABLE_FOR_QRS = 4  # leads; with more lost, the QRS duration is no ground for exclusion
MAX_FAULTY_FOR_QRS = 8  # nor is it when most of them are noisy


def reviews_of(exam: Examination, criteria: Criteria) -> Flags:
    """The reasons for review that hold whatever the leads show."""
    too_slow = exam.signals.sampling_hz < criteria.min_sampling_hz
    reviews = dict(exam.checked.reviews)
    if "implausible_gain" in reviews:  # which enlarges the steps too
        reviews.pop("coarse_resolution", None)
    return reviews | ({"low_sampling_rate": ()} if too_slow else {})


def decide(
    exam: Examination, beat: MeasuredMedian, leads: Mapping[str, JudgedLead], criteria: Criteria
) -> tuple[Verdict, Flags]:
    """The verdict and its reasons."""
    reviews, faults = reviews_of(exam, criteria), exam.faults
    exclusions = exam.checked.exclusions | ({"wide_qrs": ()} if wide_qrs.is_wide(exam.measurements, criteria) else {})
    few_faults = len(faults.unusable) <= MAX_UNUSABLE_FOR_QRS and len(faults.codes) <= MAX_FAULTY_FOR_QRS
    measurable = few_faults and reviews.keys().isdisjoint(UNSAFE_FOR_WIDTH)
    if exclusions and reviews.keys().isdisjoint(UNSAFE_FOR_EXCLUSION) and (measurable or "paced" in exclusions):
        return "excluded", exclusions
    decisive = _decisive_faults(exam, leads, criteria)
    if (exclusions and not measurable) or "no_dominant_beat" in reviews:  # the faults are why it cannot be measured
        decisive = set(faults.codes)
    if criteria.method == "moilanen":
        if fragmented := tuple(name for name, trace in zip(J_LEADS, beat.traces, strict=True) if is_fragmented(trace)):
            reviews["fragmented_qrs"] = fragmented
        decisive |= {name for name in leads if faults.codes.get(name) == "flat_lead"}
    codes = {faults.codes[name] for name in decisive & faults.codes.keys()}
    reviews |= {code: names for code, names in by_fault(faults.codes).items() if code in codes}
    if reviews:
        return "manual_review", reviews
    return "positive" if pattern_from(leads, 0, criteria) else "negative", {}


def is_borderline(
    verdict: Verdict, reasons: Flags, exam: Examination, leads: Mapping[str, JudgedLead], criteria: Criteria
) -> bool:
    """Whether moving each lead, or the QRS duration, by its uncertainty would change the verdict."""
    near_qrs_limit = wide_qrs.is_near_limit(exam.measurements, criteria)
    if verdict == "excluded":
        return near_qrs_limit and set(reasons) == {"wide_qrs"}
    if verdict == "manual_review" or not pattern_from(leads, SURE_OF_NONE, criteria):
        return False
    sure = {name for name, lead in leads.items() if lead.margin >= SURE_OF.get(lead.finding.shape, float("inf"))}
    return near_qrs_limit or not paired_leads(sure, criteria)


def pattern_from(leads: Mapping[str, JudgedLead], min_margin: float, criteria: Criteria) -> tuple[str, ...]:
    """The paired leads among those with at least this margin."""
    return paired_leads({name for name, lead in leads.items() if lead.margin >= min_margin}, criteria)


def by_fault(faults: Mapping[str, str]) -> Flags:
    return {code: tuple(name for name in LEADS if faults.get(name) == code) for code in faults.values()}


def _decisive_faults(exam: Examination, leads: Mapping[str, JudgedLead], criteria: Criteria) -> set[str]:
    """The faulty leads that leave the verdict open."""
    faults = exam.faults
    if not faults.codes and not faults.unusable:
        return set()
    unsure = {
        name
        for name, lead in leads.items()
        if name in faults.unusable or (name in faults.codes and abs(lead.margin) < SURE_WHEN_NOISY)
    }
    qualifying = {name for name, lead in leads.items() if lead.finding.qualifies}
    if paired_leads(qualifying, criteria):
        return set() if paired_leads(qualifying - unsure, criteria) else unsure & qualifying
    # "Negative" says that all eight leads were looked at, so it cannot rest on one that shows nothing.
    return unsure.intersection(paired_leads(qualifying | unsure, criteria)) | faults.lost.intersection(leads)
