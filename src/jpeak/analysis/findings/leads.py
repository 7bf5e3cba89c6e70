"""Apply a criteria set to each inferior and lateral lead."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from jpeak.analysis.checks.lookalikes import j_point_levels_uv
from jpeak.analysis.dsp import SAMPLE_MS
from jpeak.analysis.examination import Examination
from jpeak.analysis.jwave import consensus, glasgow, moilanen
from jpeak.analysis.jwave.trace import JWave, Trace, angle_deg, j_lead_traces, lead_qrs_end
from jpeak.analysis.measure.baseline import histogram_level_uv
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.measure.uncertainty import half_interval_uv, jp_in_each_beat_uv
from jpeak.criteria import Criteria, load_criteria
from jpeak.model import J_LEADS, ROW, TERRITORY_LEADS, Signal
from jpeak.result import LeadFinding, StType

METHODS: dict[str, Callable[[Trace, Criteria], JWave]] = {
    "consensus": consensus.find_j_wave,
    "moilanen": moilanen.find_j_wave,
    "glasgow": glasgow.find_j_wave,
}
ST_INTERVAL_MS = 100  # the consensus's interval M, from Jt
ST_LEVEL_REACH_MS = 4  # the level at its end is a mean over this much either side
MIN_ST_RISE_UV = 5.0  # one step of a cart's resolution: less is no rise
GLASGOW_ST_FRACTION = 3 / 8  # of the ST-T segment
GLASGOW_FLAT_DEG = 10.0
NOTCH_READING_UV = 8.0  # what the choice of baseline alone makes of a Jp, however still the beats are
SLUR_READING_UV = 20.0  # a slur's onset lies on a slope, where 2 ms is this much
ERROR_FACTOR = 2.0  # standard errors in a 95% interval


@dataclass(frozen=True, eq=False)
class JudgedLead:
    """A lead's finding, with how safe it is: it holds while `margin_uv` is further from zero than `uncertainty_uv`."""

    finding: LeadFinding
    margin_uv: float  # zero or more when the lead qualifies
    uncertainty_uv: float
    each_jp_uv: Signal | None = None  # in each beat of the median


def judge_leads(exam: Examination, beat: MeasuredMedian, criteria: Criteria) -> tuple[dict[str, JudgedLead], Signal]:
    """The eight leads by name, and the median beat with this criteria set's baseline as zero."""
    uv, traces, waves = beat.uv, beat.traces, beat.waves
    if criteria.baseline == "pq_histogram":
        uv = uv - histogram_level_uv(uv, beat.p_wave[1] if beat.p_wave else None, beat.qrs.onset)[:, None]
        traces = j_lead_traces(uv, beat.qrs.onset, beat.qrs.end, beat.noise_uv)
    if criteria != load_criteria("consensus"):
        waves = [METHODS[criteria.method](trace, criteria) for trace in traces]
    st_j_uv = j_point_levels_uv(replace(beat, uv=uv)).round().tolist()
    leads = {}
    for name, trace, wave in zip(J_LEADS, traces, waves, strict=True):
        if name in exam.faults.unusable:
            leads[name] = JudgedLead(LeadFinding(rejection="bad_signal"), -1.0, float("inf"))
            continue
        finding = LeadFinding(
            rejection=wave.rejection, r_uv=_uv(max(0, trace.uv[trace.r_peak])), st_j_uv=st_j_uv[ROW[name]]
        )
        if wave.shape == "none":
            j_ms = float(lead_qrs_end(trace))
            finding = replace(finding, j_early_ms=j_ms, j_late_ms=j_ms)
            leads[name] = JudgedLead(finding, wave.margin_uv, NOTCH_READING_UV + ERROR_FACTOR * trace.noise_uv)
        else:
            finding = _with_st(_with_wave(finding, trace, wave), trace, uv[ROW[name]], beat, criteria)
            leads[name] = _judged(finding, name, wave, exam, beat, criteria)
    return _second_look(leads, criteria), uv


def _uv(value: float) -> float:
    return float(round(value))


def _with_wave(finding: LeadFinding, trace: Trace, wave: JWave) -> LeadFinding:
    is_notch = wave.shape == "notch"
    levels_uv = trace.exact_uv if is_notch else trace.uv
    return replace(
        finding,
        shape=wave.shape,
        jo_uv=_uv(levels_uv[wave.jo]),
        jp_uv=_uv(levels_uv[wave.jp]),
        jt_uv=_uv(trace.uv[wave.jt]),
        d1_ms=float(wave.jp - wave.jo) if is_notch else None,
        d2_ms=float(wave.jt - wave.jo),
        slur_angle_deg=None if wave.angle_deg is None else round(wave.angle_deg, 1),
        slur_form=wave.form,
        jo_ms=float(wave.jo),
        jp_ms=float(wave.jp),
        jt_ms=float(wave.jt),
        j_early_ms=float(wave.jo),
        j_late_ms=float(wave.jt),
    )


def _with_st(finding: LeadFinding, trace: Trace, uv: Signal, beat: MeasuredMedian, criteria: Criteria) -> LeadFinding:
    assert finding.jt_ms is not None
    jt = int(finding.jt_ms)
    if criteria.method == "glasgow":
        if beat.t_end is None or beat.ms(beat.t_end) <= jt:
            return finding
        end_ms = jt + GLASGOW_ST_FRACTION * (beat.ms(beat.t_end) - jt)
    else:
        end_ms = jt + ST_INTERVAL_MS
    at, reach = beat.qrs.onset + round(end_ms / SAMPLE_MS), round(ST_LEVEL_REACH_MS / SAMPLE_MS)
    end_uv = float(uv[at - reach : at + reach + 1].mean())
    rise_uv = end_uv - float(trace.uv[jt])
    slope_deg = angle_deg(rise_uv / (end_ms - jt))
    rises = slope_deg > GLASGOW_FLAT_DEG if criteria.method == "glasgow" else rise_uv > MIN_ST_RISE_UV
    st_type: StType = "ascending" if rises else "horizontal_descending"
    return replace(
        finding,
        st_type=st_type,
        st_end_ms=float(round(end_ms)),
        st_end_uv=_uv(end_uv),
        st_slope_deg=round(slope_deg, 1),
    )


def _judged(
    finding: LeadFinding, name: str, wave: JWave, exam: Examination, beat: MeasuredMedian, criteria: Criteria
) -> JudgedLead:
    jp_uv = finding.jp_uv
    assert jp_uv is not None
    each_uv = half_uv = None
    if exam.beats and len(exam.beats.cuts_uv):
        each_uv = jp_in_each_beat_uv(exam.beats.cuts_uv[:, ROW[name]], beat.qrs, wave.jp, jp_uv)
        half_uv = half_interval_uv(each_uv)
    if half_uv is not None:
        interval_uv = (_uv(jp_uv - max(1, half_uv)), _uv(jp_uv + max(1, half_uv)))
        finding = replace(finding, jp_interval_uv=interval_uv)
    if wave.shape == "slur" and not criteria.count_slurs:
        return JudgedLead(replace(finding, rejection="slurs_not_counted"), -float("inf"), 0.0, each_uv)
    over_uv = jp_uv - criteria.min_jp_uv
    rejection = wave.rejection or ("low_jp" if over_uv < 0 else None)
    reading_uv = NOTCH_READING_UV if wave.shape == "notch" else SLUR_READING_UV
    finding = replace(finding, qualifies=rejection is None, rejection=rejection)
    # The other limits are judged on the shape itself, so the doubt about where a slur starts is not theirs.
    margin_uv = min(over_uv, wave.margin_uv * reading_uv / NOTCH_READING_UV)
    return JudgedLead(finding, margin_uv, max(reading_uv, half_uv or 0.0), each_uv)


def _second_look(leads: dict[str, JudgedLead], criteria: Criteria) -> dict[str, JudgedLead]:
    """Moilanen 3.1.7: when just one lead qualifies, the others of its territory get a lower Jp limit."""
    qualifying = [name for name, lead in leads.items() if lead.finding.qualifies]
    if criteria.second_look_share >= 1 or len(qualifying) != 1:
        return leads
    relaxed_uv = criteria.second_look_share * criteria.min_jp_uv
    again = dict(leads)
    for name in next(names for names in TERRITORY_LEADS.values() if qualifying[0] in names):
        finding = leads[name].finding
        if finding.rejection == "low_jp" and finding.jp_uv is not None and finding.jp_uv >= relaxed_uv:
            passed = replace(finding, qualifies=True, rejection=None, second_look=True)
            again[name] = replace(leads[name], finding=passed, margin_uv=finding.jp_uv - relaxed_uv)
    return again
