"""Decide the verdict, and assemble the result."""

from collections.abc import Mapping
from dataclasses import replace

from jpeak.analysis.beats.median import BEFORE
from jpeak.analysis.dsp import SAMPLE_MS
from jpeak.analysis.examination import Examination
from jpeak.analysis.findings import observations
from jpeak.analysis.findings.leads import JudgedLead, judge_leads
from jpeak.analysis.findings.pattern import morphology_type, overall_st_type, paired_leads, territories
from jpeak.analysis.jwave.moilanen import is_fragmented
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.recording import Flags
from jpeak.criteria import Criteria
from jpeak.model import ANALYSIS_HZ, J_LEADS, LEADS, Signal
from jpeak.result import CAUTIONS, EXCLUSION_REASONS, REVIEW_REASONS, Beat, Evidence, Result, Verdict

QRS_UNCERTAINTY_MS = 6.0  # about the SD of our QRS duration against the references
NOISY_UNCERTAINTY_FACTOR = 1.5  # in a noisy lead, ripples make and unmake shapes as well as shifting levels
UNSAFE_FOR_EXCLUSION = ("implausible_gain", "too_few_beats", "no_dominant_beat")
UNSAFE_FOR_PACED = ("inconsistent_leads", "invalid_signal")  # garbled samples can pass for pacing pulses too
MAX_UNUSABLE_FOR_QRS = 4  # leads; with more lost, the QRS duration is no ground for exclusion
MAX_FAULTY_FOR_QRS = 8  # nor is it when most of them are noisy


def judge(exam: Examination, criteria: Criteria) -> Result:
    """The result of one criteria set on an examined ECG."""
    base = Result(
        "manual_review",
        criteria.name,
        exam.source,
        measurements=exam.measurements,
        bite=exam.bite,
        method=exam.method,
        evidence=Evidence(exam.beats.strip_uv if exam.beats else None, jp_threshold_uv=criteria.min_jp_uv),
    )
    beat = exam.beat
    if beat is None:
        return _with_flags(base, "manual_review", exam.reviews, exam.cautions)
    leads, median_uv = judge_leads(exam, beat, criteria)
    pattern = paired_leads({name for name, lead in leads.items() if lead.finding.qualifies}, criteria)
    verdict, reasons = _decide(exam, beat, leads, criteria, bool(pattern))
    faults = _by_fault(exam.faults.codes)
    reasons = {code: faults.get(code, names) for code, names in reasons.items()}  # name every lead with that fault
    cautions = exam.cautions | {code: names for code, names in faults.items() if code not in reasons}
    result = replace(
        _with_flags(base, verdict, reasons, cautions),
        borderline=_is_borderline(verdict, reasons, exam, leads, criteria),
        leads={name: lead.finding for name, lead in leads.items()},
        t_r_ratio=observations.t_r_ratio(beat, exam.faults.unusable),
        shanghai_ecg_points=0.0 if verdict == "negative" else None,
        beats=_beats(exam, beat, leads),
        evidence=_evidence(base.evidence, exam, beat, median_uv),
    )
    return _described(result, pattern) if verdict == "positive" else result


def _decide(
    exam: Examination, beat: MeasuredMedian, leads: Mapping[str, JudgedLead], criteria: Criteria, found: bool
) -> tuple[Verdict, Flags]:
    exclusions = dict(exam.exclusions)
    if (exam.measurements.qrs_ms or 0) >= criteria.max_qrs_ms:
        exclusions["wide_qrs"] = ()
    few_faults = len(exam.faults.unusable) <= MAX_UNUSABLE_FOR_QRS and len(exam.faults.codes) <= MAX_FAULTY_FOR_QRS
    measurable = few_faults and exam.reviews.keys().isdisjoint(UNSAFE_FOR_EXCLUSION)
    if exclusions and exam.reviews.keys().isdisjoint(UNSAFE_FOR_PACED) and (measurable or "paced" in exclusions):
        return "excluded", exclusions
    reviews = exam.reviews | _by_fault(_decisive_faults(exam, leads, criteria, found))
    if exclusions or "no_dominant_beat" in reviews:  # the faults are then why the QRS cannot be measured
        reviews |= _by_fault(exam.faults.codes)
    if criteria.method == "moilanen":
        if fragmented := tuple(name for name, trace in zip(J_LEADS, beat.traces, strict=True) if is_fragmented(trace)):
            reviews["fragmented_qrs"] = fragmented
        reviews |= _by_fault(
            {name: code for name, code in exam.faults.codes.items() if code == "flat_lead" and name in leads}
        )
    if reviews:
        return "manual_review", reviews
    return "positive" if found else "negative", {}


def _decisive_faults(
    exam: Examination, leads: Mapping[str, JudgedLead], criteria: Criteria, found: bool
) -> dict[str, str]:
    """The lead faults that leave the verdict open."""
    unsure = {
        name
        for name, lead in leads.items()
        if name in exam.faults.unusable
        or (name in exam.faults.codes and abs(lead.margin_uv) < NOISY_UNCERTAINTY_FACTOR * lead.uncertainty_uv)
    }
    qualifying = {name for name, lead in leads.items() if lead.finding.qualifies}
    if found:
        decisive = set() if paired_leads(qualifying - unsure, criteria) else unsure & qualifying
    else:
        # "Negative" says that all eight leads were looked at, so it cannot rest on one that shows nothing.
        lost = exam.faults.lost.intersection(leads)
        decisive = unsure.intersection(paired_leads(qualifying | unsure, criteria)) | lost
    return {name: code for name, code in exam.faults.codes.items() if name in decisive}


def _is_borderline(
    verdict: Verdict, reasons: Flags, exam: Examination, leads: Mapping[str, JudgedLead], criteria: Criteria
) -> bool:
    near_qrs_limit = abs((exam.measurements.qrs_ms or 0) - criteria.max_qrs_ms) <= QRS_UNCERTAINTY_MS
    if verdict == "excluded":
        return near_qrs_limit and set(reasons) == {"wide_qrs"}
    if verdict == "manual_review":
        return False
    usable = {name: lead for name, lead in leads.items() if name not in exam.faults.unusable}
    surely = paired_leads({name for name, lead in usable.items() if lead.margin_uv >= lead.uncertainty_uv}, criteria)
    possibly = paired_leads({name for name, lead in usable.items() if lead.margin_uv >= -lead.uncertainty_uv}, criteria)
    return bool(possibly) and (near_qrs_limit or not surely)


def _by_fault(faults: Mapping[str, str]) -> Flags:
    return {code: tuple(name for name in LEADS if faults.get(name) == code) for code in faults.values()}


def _with_flags(result: Result, verdict: Verdict, reasons: Flags, cautions: Flags) -> Result:
    reason_codes = tuple(code for code in EXCLUSION_REASONS + REVIEW_REASONS if code in reasons)
    caution_codes = tuple(code for code in CAUTIONS if code in cautions)
    flags = cautions | reasons
    affected = {code: flags[code] for code in reason_codes + caution_codes if flags[code]}
    return replace(result, verdict=verdict, reasons=reason_codes, cautions=caution_codes, affected_leads=affected)


def _described(result: Result, names: tuple[str, ...]) -> Result:
    result = replace(result, territories=territories(names))
    pattern = {name: result.leads[name] for name in result.pattern_leads}
    st_type = overall_st_type(pattern)
    return replace(
        result,
        st_type=st_type,
        morphology_type=morphology_type(pattern.values()),
        observations=observations.observe(pattern, st_type, result.t_r_ratio, result.beats),
        shanghai_ecg_points=observations.shanghai_points(pattern),
    )


def _beats(exam: Examination, beat: MeasuredMedian, leads: Mapping[str, JudgedLead]) -> tuple[Beat, ...]:
    if exam.beats is None:
        return ()
    columns = {name: lead.each_jp_uv.round().tolist() for name, lead in leads.items() if lead.each_jp_uv is not None}
    onsets_s = (exam.beats.positions + beat.qrs.onset - BEFORE) / ANALYSIS_HZ
    ranks = exam.beats.dominant.cumsum() - 1
    rows = zip(onsets_s.tolist(), [None, *exam.beats.rr_ms.tolist()], exam.beats.dominant.tolist(), ranks, strict=False)
    return tuple(
        Beat(round(onset_s, 3), rr_ms, used, {name: column[rank] for name, column in columns.items()} if used else {})
        for onset_s, rr_ms, used, rank in rows
    )


def _evidence(base: Evidence, exam: Examination, beat: MeasuredMedian, median_uv: Signal) -> Evidence:
    median_uv.flags.writeable = False
    return replace(
        base,
        median_uv=median_uv,
        median_start_ms=-beat.qrs.onset * SAMPLE_MS,
        p_onset_ms=beat.ms(beat.p_wave[0]) if beat.p_wave else None,
        p_end_ms=beat.ms(beat.p_wave[1]) if beat.p_wave else None,
        qrs_end_ms=beat.ms(beat.qrs.end),
        t_end_ms=None if beat.t_end is None else beat.ms(beat.t_end),
        loop=exam.loop,
        beat_starts=tuple((exam.beats.positions[exam.beats.dominant] - BEFORE).tolist()) if exam.beats else (),
        strip_baseline_uv=(0.0,) * 12,
    )
