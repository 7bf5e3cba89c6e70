"""One ECG on one screen, and the decision on it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, get_args

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from jpeak.decision import Decision
from jpeak.model import J_LEADS, TERRITORY_LEADS, Ecg
from jpeak.report import labels
from jpeak.report.header import measurement_rows
from jpeak.report.panels import MEASUREMENT_ROWS
from jpeak.report.pdf import render_pdf
from jpeak.report.printout import MARK_MEANINGS, MM_PER_MV
from jpeak.result import LeadFinding, Result, Shape, StType, Verdict
from jpeak.review import drawings, words
from jpeak.review.access.sessions import Notice
from jpeak.review.desk import Case, RefusedError, counted_shape
from jpeak.review.pages.worklist import name_reader
from jpeak.review.web import Page, Visit, redirect
from jpeak.statements import Statement, interpretation, lead_sentence

MAX_COMMENT_LENGTH = 1000  # characters; this much still fits on the PDF's first page


def show(visit: Visit) -> Response:
    return _page(visit, _case(visit))


def show_traces(visit: Visit) -> Response:
    """Another view of the leads, for the page to put in place of the first."""
    case, view = _case(visit), visit.request.query_params.get("view")
    load_prior = case.prior.load if view == "prior" and case.prior else None
    ecg, result = load_prior() if load_prior else (case.ecg, _as_signed(case))
    visit.audit("viewed", case.key, "the prior ECG" if ecg is not case.ecg else "the leads")
    return visit.page(
        "traces.html", 200, **_traces(visit, ecg, result, view == "stacked"), is_prior=ecg is not case.ecg
    )


def show_overlays(visit: Visit) -> Response:
    """The median beats again, with the layers that the page shows on request."""
    case = _case(visit)
    visit.audit("viewed", case.key, "the single beats" + " and the prior ECG" * bool(case.prior))
    prior = case.prior.load_median() if case.prior and case.prior.load_median else None
    return JSONResponse(drawings.beats(case.result, prior, overlaid=True).svgs)


def show_report(visit: Visit) -> Response:
    host = visit.host
    if host.blind:
        raise HTTPException(403, "The report holds jpeak's result, which a blind reader does not see.")
    case = _case(visit)
    visit.audit("viewed", case.key, "the PDF")
    if case.first_pdf and "first" in visit.request.query_params:
        return Response(case.first_pdf, media_type="application/pdf")
    templates: dict[str, Any] = {"statements": host.statements, "layout": host.layout}
    # The report is the one in the chart, so it keeps the signed findings until the new ones are signed.
    result, decision = case.signed_findings or case.result, case.decisions[-1] if case.decisions else None
    pdf = render_pdf(case.ecg, result, **templates, decision=decision, revision=case.revision)
    return Response(pdf, media_type="application/pdf")


def sign(visit: Visit) -> Response:
    case = _case(visit)
    try:
        if visit.host.study and not visit.user.login:
            name_reader(visit)
            case = _case(visit)  # now with this reader's own decision, if they had made one
        if case.revision == "withdrawn":
            raise RefusedError("This result has been withdrawn, so it cannot be signed.")
        if visit.form.get("version") != case.version:
            by = f" It is signed by {case.decision.physician.name}." if case.decision else ""
            raise RefusedError(f"This result changed after you opened it.{by} It is shown below as it stands now.")
        decision = _decision(visit, case.result)
        if case.decision and replace(case.decision, time=decision.time) == decision:
            raise RefusedError("You have already signed exactly this.")
        visit.host.desk.sign(case, decision, visit.user)
    except RefusedError as error:
        visit.audit("not signed", case.key)
        return _page(visit, _case(visit), f"Your decision was not saved. {error}")
    done = "Saved" if visit.host.study else "Corrected" if case.decisions else "Signed"
    whose = f"ID {case.ecg.patient.id}" if case.ecg.patient.id else case.file or f"ECG {case.key}"
    visit.session.notice = Notice(f"{done} for {whose}: {words.SIGNED_VERDICTS[decision.verdict].lower()}.", case.key)
    return redirect("/next")


def _case(visit: Visit) -> Case:
    case = visit.host.desk.case(visit.key, visit.user)
    if case is None:
        raise HTTPException(404, "There is no such ECG.")
    return case


def _decision(visit: Visit, result: Result) -> Decision:
    form: Any = visit.form
    if form.get("verdict") not in get_args(Verdict):
        raise RefusedError("Choose a verdict.")
    comment = words.typed(form.get("comment", ""))
    if len(comment) > MAX_COMMENT_LENGTH:
        raise RefusedError(f"The comment is longer than {MAX_COMMENT_LENGTH} characters.")
    has_st_type = form["verdict"] == "positive" and form.get("st_type") in get_args(StType)
    shapes = {name: form[f"lead-{name}"] for name in J_LEADS if form.get(f"lead-{name}") in get_args(Shape)}
    return Decision(
        visit.user.person,
        datetime.now(UTC).astimezone(visit.host.zone).replace(microsecond=0),
        form["verdict"],
        form["st_type"] if has_st_type else None,
        {name: shape for name, shape in shapes.items() if shape != counted_shape(result, name)},
        comment,
    )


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


def _paragraphs(statements: Sequence[Statement]) -> list[tuple[str, str]]:
    """Each with its role. The descriptions share one, below the cautions, which must not need scrolling to."""
    roles = [(labels.role(statement), statement.text) for statement in statements]
    described = " ".join(text for role, text in roles if role == "description")
    closing = [one for one in roles if one[0] in ("signed", "signature", "small_print")]
    leading = [one for one in roles if one[0] != "description" and one not in closing]
    return leading + [("description", described)] * bool(described) + closing


def _page(visit: Visit, case: Case, problem: str | None = None) -> Response:
    host, result, decision = visit.host, case.result, case.decision
    visit.audit("viewed", case.key)
    host.sessions.start_reading(visit.session, case.key)
    revision = None if case.signed_findings else case.revision
    statements = interpretation(result, host.statements, decision=decision, revision=revision)
    signed = _as_signed(case)
    return visit.page(
        "ecg.html",
        409 if problem else 200,
        **_traces(visit, case.ecg, signed),
        is_prior=False,
        problem=problem,
        case=case,
        labels=labels,
        signed=signed,
        counted_shape=counted_shape,
        # The reader must choose a verdict after a manual review, in a blind reading, and when signed findings changed.
        offered=signed.verdict if decision or not (result.verdict == "manual_review" or case.signed_findings) else None,
        paragraphs=() if host.blind else _paragraphs(statements),
        beats=drawings.beats(result),
        territories=TERRITORY_LEADS,
        findings={name: result.leads.get(name, LeadFinding()) for name in J_LEADS},
        why={name: lead_sentence(result, name, host.statements) for name in J_LEADS},
        lead_rows=MEASUREMENT_ROWS,
        comment=visit.form.get("comment", decision.comment if decision else ""),
        max_comment_length=MAX_COMMENT_LENGTH,
        other_reader=None if host.study else host.sessions.read_by_others(visit.user).get(case.key),
    )


ROUTES = (
    Page("GET", "/ecg/{key}", show, "physician"),
    Page("POST", "/ecg/{key}", sign, "physician"),
    Page("GET", "/ecg/{key}/traces", show_traces, "physician"),
    Page("GET", "/ecg/{key}/overlays", show_overlays, "physician"),
    Page("GET", "/ecg/{key}/report.pdf", show_report, "physician"),
)
