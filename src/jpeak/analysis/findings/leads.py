"""Apply a criteria set to each inferior and lateral lead."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from jpeak.analysis.findings.examination import Examination
from jpeak.analysis.findings.st_type import StSegment, consensus_st, glasgow_st
from jpeak.analysis.jwave import consensus, glasgow, moilanen
from jpeak.analysis.jwave.distinct import is_distinct, visible_uv
from jpeak.analysis.jwave.minnesota import j_points_ms
from jpeak.analysis.jwave.trace import Trace, j_lead_traces
from jpeak.analysis.jwave.wave import JWave, level_uv
from jpeak.analysis.measure.baseline import histogram_level_uv
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.uncertainty import jp_in_each_beat_uv
from jpeak.criteria import Criteria, load_criteria
from jpeak.model import J_LEADS, ROW, TERRITORY_LEADS, Signal
from jpeak.result import LeadFinding

METHODS: dict[str, Callable[[Trace, Criteria], JWave]] = {
    "consensus": consensus.find_j_wave,
    "moilanen": moilanen.find_j_wave,
    "glasgow": glasgow.find_j_wave,
}


@dataclass(frozen=True, eq=False)
class JudgedLead:
    """A lead's finding, with its margin: zero or more when it qualifies, in units of its uncertainty."""

    finding: LeadFinding
    margin: float
    st: StSegment | None = None
    each_jp_uv: list[float] | None = None  # in each beat of the median


def judge_leads(exam: Examination, beat: MeasuredMedian, criteria: Criteria) -> tuple[dict[str, JudgedLead], Signal]:
    """The eight leads by name, and the median beat with this criteria set's baseline as zero."""
    uv, traces, waves = beat.uv, beat.traces, beat.j_waves
    if criteria.baseline == "pq_histogram":
        uv = uv - histogram_level_uv(uv, beat.p_wave[1] if beat.p_wave else None, beat.qrs.onset)[:, None]
        traces = j_lead_traces(uv, beat.qrs.onset, beat.qrs.end, beat.noise_uv)
    if criteria != load_criteria("consensus"):  # whose waves were found to place the QRS end
        waves = [METHODS[criteria.method](trace, criteria) for trace in traces]
    leads = {}
    for name, trace, wave, j_points in zip(J_LEADS, traces, waves, j_points_ms(traces, waves), strict=True):
        if name in exam.faults.unusable:
            leads[name] = JudgedLead(LeadFinding(rejection="bad_signal"), -float("inf"))
            continue
        row = ROW[name]
        finding = partial(
            LeadFinding,
            rejection=wave.rejection,
            r_uv=_uv(max(0, trace.r_uv)),
            st_j_uv=_uv(beat.amplitudes[name].j_uv + uv.item(row, 0) - beat.uv.item(row, 0)),
            j_early_ms=float(j_points[0]),
            j_late_ms=float(j_points[1]),
        )
        if wave.shape == "none":
            leads[name] = JudgedLead(finding(), wave.margin)
            continue
        is_glasgow = criteria.method == "glasgow"
        st = glasgow_st(trace, wave.jt, beat, uv[row]) if is_glasgow else consensus_st(trace, wave.jt, beat, row)
        jp_uv, beats = level_uv(trace, wave.shape, wave.jp), exam.signals.beats
        each_uv, half_uv = (
            jp_in_each_beat_uv(beats.lead_cuts_uv(row), beat.qrs, wave.jp, jp_uv) if beats else (None, None)
        )
        if exam.signals.is_sequential:  # no beat has all leads, and no lead enough beats to follow its J wave
            each_uv = None
        leads[name] = JudgedLead(_with_wave(finding, trace, wave, st, half_uv), wave.margin, st, each_uv)
    return _second_look(leads, dict(zip(J_LEADS, traces, strict=True)), criteria), uv


def _uv(value: float) -> float:
    return float(round(value))


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _with_wave(
    finding: partial[LeadFinding], trace: Trace, wave: JWave, st: StSegment | None, half_interval_uv: float | None
) -> LeadFinding:
    jp_uv = level_uv(trace, wave.shape, wave.jp)
    half_uv = None if half_interval_uv is None else max(1.0, half_interval_uv)
    return finding(
        shape=wave.shape,
        qualifies=wave.rejection is None,
        distinct=wave.rejection is None and is_distinct(trace, wave),
        visible_uv=visible_uv(trace, wave),
        jo_uv=level_uv(trace, wave.shape, wave.jo),
        jp_uv=jp_uv,
        jt_uv=_uv(trace.uv.item(wave.jt)),
        jp_interval_uv=None if half_uv is None else (_uv(jp_uv - half_uv), _uv(jp_uv + half_uv)),
        jo_ms=float(wave.jo),
        jp_ms=float(wave.jp),
        jt_ms=float(wave.jt),
        d1_ms=float(wave.jp - wave.jo) if wave.shape == "notch" else None,
        d2_ms=float(wave.jt - wave.jo),
        slur_angle_deg=_rounded(wave.angle_deg, 1),
        slur_form=wave.form,
        slur_score=_rounded(wave.score, 1),
        slur_slope_fraction=_rounded(wave.slope_fraction, 2),
        st_type=st.type if st else None,
        st_end_ms=float(st.end_ms) if st else None,
        st_end_uv=_uv(st.end_uv) if st else None,
        st_slope_deg=round(st.slope_deg, 1) if st else None,
    )


def _second_look(leads: dict[str, JudgedLead], traces: dict[str, Trace], criteria: Criteria) -> dict[str, JudgedLead]:
    """Moilanen 3.1.7: when just one lead qualifies, the others of its territory get a lower Jp limit."""
    qualifying = [name for name, lead in leads.items() if lead.finding.qualifies]
    if criteria.second_look_share >= 1 or len(qualifying) != 1:
        return leads
    relaxed = replace(criteria, min_jp_uv=criteria.second_look_share * criteria.min_jp_uv)
    again = dict(leads)
    for name in next(names for names in TERRITORY_LEADS.values() if qualifying[0] in names):
        finding = leads[name].finding
        if finding.rejection == "low_jp" and (margin := METHODS[criteria.method](traces[name], relaxed).margin) >= 0:
            passed = replace(finding, qualifies=True, rejection=None, second_look=True)
            again[name] = replace(leads[name], finding=passed, margin=margin)
    return again
