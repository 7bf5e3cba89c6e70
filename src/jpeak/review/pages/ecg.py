"""One ECG on one screen with the patient's other ECGs and the decision form."""

from collections.abc import Sequence
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from jpeak.export.oru_rows import meaning
from jpeak.model import J_LEADS, TERRITORY_LEADS, Ecg
from jpeak.report import labels
from jpeak.report.header import measurement_rows
from jpeak.report.panels import MEASUREMENT_ROWS
from jpeak.report.pdf import render_pdf
from jpeak.report.printout import MARK_MEANINGS, MM_PER_MV
from jpeak.result import LeadFinding, Result
from jpeak.review import drawings
from jpeak.review.desk import Case
from jpeak.review.draft import MAX_COMMENT_LENGTH, Draft
from jpeak.review.pages import form
from jpeak.review.pages.comparison import why_not_compared
from jpeak.review.web import Page, Visit
from jpeak.statements import Statement, details, interpretation, lead_sentence

LEAST_BAR_SCALE_UV = 300.0  # of the timeline, so that small J waves do not look tall


def show(visit: Visit) -> Response:
    return page(visit, case_of(visit))


def show_traces(visit: Visit) -> Response:
    """Another view of the leads, for the page to put in place of the first."""
    case, view = case_of(visit), visit.request.query_params.get("view")
    load_prior = case.prior.load if view == "prior" and case.prior else None
    if view == "prior" and load_prior is None:
        raise HTTPException(404, "This ECG no longer has a prior that can be shown.")
    ecg, result = load_prior() if load_prior else (case.ecg, _as_signed(case))
    visit.audit("viewed", case.key, "the prior ECG" if ecg is not case.ecg else "the leads")
    return visit.page(
        "traces.html", 200, **_traces(visit, ecg, result, view == "stacked"), is_prior=ecg is not case.ecg
    )


def show_overlays(visit: Visit) -> Response:
    """The median beats again, with their single beats and the median of the ECG that `with` names, or the prior's."""
    case, named = case_of(visit), visit.request.query_params.get("with")
    key = named or (case.prior.key if case.prior else None)
    moments = visit.host.desk.timeline(case, visit.user) if key else ()
    load = next((moment.load_median for moment in moments if moment.key == key and not moment.conflicts), None)
    if named and load is None:
        raise HTTPException(404, "This patient has no such ECG.")
    visit.audit("viewed", case.key, "the single beats")
    if load:
        visit.audit("viewed", key, "the median beats")
    return JSONResponse(drawings.beats(case.result, load() if load else None, overlaid=True).svgs)


def show_report_page(visit: Visit) -> Response:
    """The PDF inside a page, which unlike a bare PDF can clear itself when the session ends."""
    first = "?first" * ("first" in visit.request.query_params)
    return visit.page("report.html", key=visit.key, pdf=f"/ecg/{visit.key}/report.pdf{first}")


def show_report(visit: Visit) -> Response:
    host = visit.host
    if host.blind:
        raise HTTPException(403, "The report holds jpeak's result, which a blind reader does not see.")
    case = case_of(visit)
    visit.audit("viewed", case.key, "the PDF")
    if case.first_pdf and "first" in visit.request.query_params:
        return Response(case.first_pdf, media_type="application/pdf")
    templates: dict[str, Any] = {"statements": host.statements, "layout": host.layout}
    # The report is the one in the chart, so it keeps the signed findings until the new ones are signed.
    result, decision = case.signed_findings or case.result, case.decisions[-1] if case.decisions else None
    pdf = render_pdf(case.ecg, result, **templates, decision=decision, revision=case.revision)
    return Response(pdf, media_type="application/pdf")


def case_of(visit: Visit) -> Case:
    case = visit.host.desk.case(visit.key, visit.user)
    if case is None:
        raise HTTPException(404, "There is no such ECG.")
    return case


def _as_signed(case: Case) -> Result:
    return case.decision.applied_to(case.result) if case.decision else case.result


def _traces(visit: Visit, ecg: Ecg, result: Result, stacked: bool = False) -> dict[str, object]:
    traces = drawings.traces(ecg, result, visit.host.layout.rhythm_lead, stacked=stacked)
    return {
        "traces": traces,
        "reduced_gain": traces.drawn.mm_per_mv < MM_PER_MV,
        "measurements": () if visit.host.blind else measurement_rows(result.measurements),
        "bandwidth": labels.bandwidth(ecg.filters),
        "recorded": labels.recorded(ecg),
        "marks": {solid: MARK_MEANINGS[solid] for solid in sorted(traces.drawn.marks, reverse=True)},
    }


def paragraphs(statements: Sequence[Statement]) -> list[tuple[str, str]]:
    """Each with its role. The descriptions share one, below the cautions, which must not need scrolling to."""
    roles = [(labels.role(statement), statement.text) for statement in statements]
    described = " ".join(text for role, text in roles if role == "description")
    closing = [one for one in roles if one[0] in ("signed", "signature", "small_print")]
    leading = [one for one in roles if one[0] != "description" and one not in closing]
    return leading + [("description", described)] * bool(described) + closing


def page(visit: Visit, case: Case, problem: str | None = None, draft: Draft | None = None) -> Response:
    """`draft` is one that was just posted, in place of the stored one."""
    host, result, decision = visit.host, case.result, case.decision
    visit.audit("viewed", case.key)
    host.sessions.start_reading(visit.session, case.key)
    revision = None if case.signed_findings else case.revision
    statements = interpretation(result, host.statements, decision=decision, revision=revision)
    signed, untouched = _as_signed(case), form.untouched(visit, case)
    draft = draft or host.desk.draft(case.key, visit.user) or untouched
    moments = host.desk.timeline(case, visit.user)
    return visit.page(
        "ecg.html",
        409 if problem else 200,
        **_traces(visit, case.ecg, signed),
        is_prior=False,
        problem=problem,
        case=case,
        signed=signed,
        draft=draft,
        is_drafted=draft != untouched,
        outlook=form.outlook(visit, case, draft),
        paragraphs=() if host.blind else paragraphs(statements),
        details=() if host.blind or case.revision == "withdrawn" else details(signed, host.statements),
        meaning=meaning,
        beats=drawings.beats(result),
        moments=moments,
        tallest_uv=max([LEAST_BAR_SCALE_UV, *(uv for moment in moments for uv in moment.jp_uv.values())]),
        prior=next((one for one in moments if case.prior and one.key == case.prior.key and not one.conflicts), None),
        not_compared=why_not_compared(case, moments, is_study=host.study is not None),
        territories=TERRITORY_LEADS,
        findings={name: result.leads.get(name, LeadFinding()) for name in J_LEADS},
        why={name: lead_sentence(result, name, host.statements) for name in J_LEADS},
        lead_rows=MEASUREMENT_ROWS,
        max_comment_length=MAX_COMMENT_LENGTH,
        other_reader=None if host.study else host.sessions.read_by_others(visit.user).get(case.key),
    )


ROUTES = (
    Page("GET", "/ecg/{key}", show, "physician"),
    Page("GET", "/ecg/{key}/traces", show_traces, "physician"),
    Page("GET", "/ecg/{key}/overlays", show_overlays, "physician"),
    Page("GET", "/ecg/{key}/report", show_report_page, "physician"),
    Page("GET", "/ecg/{key}/report.pdf", show_report, "physician"),
)
