"""Judge an examined ECG by one criteria set, and assemble the `Result`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jpeak.analysis.beats.median import BEFORE
from jpeak.analysis.dsp import SAMPLE_MS
from jpeak.analysis.findings import observations, st_type
from jpeak.analysis.findings.examination import Examination
from jpeak.analysis.findings.indication import names_any
from jpeak.analysis.findings.leads import JudgedLead, judge_leads
from jpeak.analysis.findings.pattern import morphology_type, territories
from jpeak.analysis.findings.verdict import by_fault, decide, is_borderline, pattern_from, reviews_of
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.criteria import Criteria
from jpeak.findings.leads import Flags
from jpeak.findings.pattern import graded, observed_leads
from jpeak.findings.priority import alerting_leads, prioritized, shanghai_points
from jpeak.frozen import FrozenDict
from jpeak.model import ANALYSIS_HZ, TERRITORY_LEADS, Signal
from jpeak.result import CAUTIONS, EXCLUSION_REASONS, OBSERVATIONS, REVIEW_REASONS, Beat, Evidence, Result

Fields = dict[str, Any]  # of a Result


def judge(exam: Examination, criteria: Criteria) -> Result:
    """The result of one criteria set on an examined ECG."""
    beat, beats = exam.beat, exam.signals.beats
    known: Fields = {"criteria": criteria.name, "source": exam.source, "method": exam.signals.method}
    if beat is None:
        evidence = Evidence(beats.strip_uv if beats else None, jp_threshold_uv=criteria.min_jp_uv)
        flags = _flag_fields(reviews_of(exam, criteria), exam.checked.cautions)
        return Result("manual_review", evidence=evidence, **known, **flags)

    leads, median_uv = judge_leads(exam, beat, criteria)
    verdict, reasons = decide(exam, beat, leads, criteria)
    if exam.signals.is_side_by_side and is_borderline(verdict, reasons, exam, leads, criteria):
        verdict, reasons = "manual_review", {"too_few_beats": ()}  # a close call must not rest on an inferred layout
    faults = {code: names for code, names in by_fault(exam.faults.codes).items() if code not in reasons}
    known |= _flag_fields(reasons, exam.checked.cautions | faults)
    known["affected_leads"] |= exam.checked.alerts | exam.checked.details
    known["borderline"] = is_borderline(verdict, reasons, exam, leads, criteria)
    known["beats"] = _beats(exam, beat, leads)
    if verdict == "positive":
        known |= _describe_pattern(leads, criteria)
    result = Result(
        verdict,
        measurements=exam.measurements,
        leads={name: lead.finding for name, lead in leads.items()},
        bite=exam.bite,
        t_r_ratio=observations.t_r_ratio(beat, exam.faults.unusable),
        evidence=_evidence(exam, beat, median_uv, criteria),
        amplitudes=beat.amplitudes,
        shanghai_ecg_points=0.0 if verdict == "negative" else None,
        **known,
    )
    if verdict == "positive":
        result = _observed(result, beat, exam, criteria)
    return prioritized(result, {*exam.checked.alerts, *alerting_leads(result)})


def _flag_fields(reasons: Flags, cautions: Flags) -> Fields:
    reason_codes = tuple(code for code in EXCLUSION_REASONS + REVIEW_REASONS if code in reasons)
    caution_codes = tuple(code for code in CAUTIONS if code in cautions)
    flags = cautions | reasons
    affected = {code: flags[code] for code in reason_codes + caution_codes if flags[code]}
    return {"reasons": reason_codes, "cautions": caution_codes, "affected_leads": affected}


def _describe_pattern(leads: Mapping[str, JudgedLead], criteria: Criteria) -> Fields:
    pattern = {name: leads[name].finding for name in _territory_leads(leads, 0, criteria)}
    # Leads within one uncertainty of a limit might join or leave the vote in a second recording.
    votes, *other_votes = (_st_votes(leads, margin, criteria) for margin in (0, -1, 1))
    return {
        "territories": territories(pattern),
        "st_type": st_type.overall_st_type(votes),
        "st_type_borderline": st_type.is_borderline(votes, other_votes),
        "morphology_type": morphology_type(pattern.values()),
    }


def _observed(result: Result, beat: MeasuredMedian, exam: Examination, criteria: Criteria) -> Result:
    """A positive result with its grade, its observations and its Shanghai points."""
    seen, affected = set(observed_leads(result)), dict(result.affected_leads)
    if low_t := observations.low_t_leads(beat, exam.faults.unusable):
        seen.add("low_t_r_ratio")
        affected["low_t_r_ratio"] = low_t
    # Without a P wave, atrial waves fall on the end of some beats and not of others.
    is_sinus = beat.p_wave is not None
    if is_sinus and observations.grows_after_pause(result.pattern_leads, result.beats):
        seen.add("pause_augmentation")
    if names_any(exam.order_reasons, criteria.indications):
        seen.add("arrest_indication")
    result = replace(result, pattern_grade=graded(result))
    return replace(
        result,
        observations=tuple(code for code in OBSERVATIONS if code in seen),
        affected_leads=affected,
        shanghai_ecg_points=shanghai_points(result),
    )


def _territory_leads(leads: Mapping[str, JudgedLead], min_margin: float, criteria: Criteria) -> list[str]:
    """The leads with this margin, in the territories where two of them pair."""
    found = territories(pattern_from(leads, min_margin, criteria))
    return [name for territory in found for name in TERRITORY_LEADS[territory] if leads[name].margin >= min_margin]


def _st_votes(leads: Mapping[str, JudgedLead], min_margin: float, criteria: Criteria) -> dict[str, st_type.StVote]:
    voters = {name: leads[name] for name in _territory_leads(leads, min_margin, criteria)}
    return {name: st_type.StVote(lead.finding.jp_uv or 0, lead.st) for name, lead in voters.items() if lead.st}


def _beats(exam: Examination, beat: MeasuredMedian, leads: Mapping[str, JudgedLead]) -> tuple[Beat, ...]:
    beats = exam.signals.beats
    if beats is None:
        return ()
    columns = {name: lead.each_jp_uv for name, lead in leads.items() if lead.each_jp_uv}
    # Frozen from the start, so that no beat has to copy its mapping.
    each_jp_uv = (FrozenDict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    none = FrozenDict()
    onsets_s = (beats.positions + (beat.qrs.onset - BEFORE)) / ANALYSIS_HZ
    rows = zip(onsets_s.tolist(), beats.rr_before_ms, beats.dominant.tolist(), strict=False)
    return tuple(
        Beat(round(onset_s, 3), rr_ms, used, next(each_jp_uv, none) if used else none) for onset_s, rr_ms, used in rows
    )


def _evidence(exam: Examination, beat: MeasuredMedian, median_uv: Signal, criteria: Criteria) -> Evidence:
    beats, starts, baseline_uv = exam.signals.beats, [], []
    if beats and beats.median_uv is not None:
        starts = (beats.positions[beats.dominant] - BEFORE).tolist()
        baseline_uv = (beats.median_uv[:, beat.qrs.onset] - median_uv[:, beat.qrs.onset]).tolist()
    return Evidence(
        strip_uv=beats.strip_uv if beats else None,
        median_uv=median_uv,
        median_start_ms=-beat.qrs.onset * SAMPLE_MS,
        p_onset_ms=beat.ms(beat.p_wave[0]) if beat.p_wave else None,
        p_end_ms=beat.ms(beat.p_wave[1]) if beat.p_wave else None,
        qrs_end_ms=beat.ms(beat.qrs.end),
        t_end_ms=None if beat.t_end is None else beat.ms(beat.t_end),
        loop=exam.loop,
        jp_threshold_uv=criteria.min_jp_uv,
        noise_uv=tuple(beat.noise_uv.tolist()),
        beat_starts=tuple(starts),
        strip_baseline_uv=tuple(baseline_uv),
    )
