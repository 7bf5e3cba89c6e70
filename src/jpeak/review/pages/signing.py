"""Keeping a draft, showing the report that it makes, signing it, and undoing that."""

import time
from dataclasses import asdict, replace

from starlette.responses import JSONResponse, Response

from jpeak.decision import Decision
from jpeak.model import J_LEADS
from jpeak.review import words
from jpeak.review.access.sessions import Notice
from jpeak.review.desk import UNDO_S, Case, RefusedError
from jpeak.review.draft import Draft, DraftError, draft_of
from jpeak.review.pages import ecg, form
from jpeak.review.pages.worklist import name_reader
from jpeak.review.web import Page, Visit, redirect
from jpeak.statements import Revision, interpretation


def keep(visit: Visit) -> Response:
    """Called by the page after each change."""
    draft = form.posted(visit)
    try:
        case = ecg.case_of(visit)
    except RefusedError:  # as while it is analysed again: the draft is wanted afterwards
        visit.host.desk.keep(visit.key, visit.user, draft)
        return JSONResponse({"is_kept": True})
    is_kept = _keep(visit, case, draft)
    return JSONResponse({**asdict(form.outlook(visit, case, draft)), "is_kept": is_kept})


def sign(visit: Visit) -> Response:
    """The ECG page's button posts `check`, and the preview's does not."""
    case, draft, desk = ecg.case_of(visit), form.posted(visit), visit.host.desk
    try:
        if visit.host.study and not visit.user.login:
            case = _name_reader(visit, case, draft)
        _keep(visit, case, draft)
        decision = _checked(visit, case, draft)
        if "check" in visit.form and form.outlook(visit, case, draft).needs_preview:
            return redirect(f"/ecg/{case.key}/preview")
        desk.sign(case, decision, visit.user)
    except (RefusedError, DraftError) as error:
        visit.audit("not signed", case.key)
        return _refused(visit, error, draft)
    desk.keep(case.key, visit.user, None)
    done = "Saved" if visit.host.study else "Corrected" if case.decisions else "Signed"
    whose = f"ID {case.ecg.patient.id}" if case.ecg.patient.id else case.file or f"ECG {case.key}"
    text = f"{done} for {whose}: {words.SIGNED_VERDICTS[decision.verdict].lower()}."
    text += "" if case.is_sent else " It is not sent."
    visit.session.notice = visit.session.signed = Notice(text, case.key, time.monotonic() + UNDO_S)
    return redirect("/next")


def preview(visit: Visit) -> Response:
    """Its form holds the draft that it shows, so a change in another tab cannot alter what is signed."""
    host, case = visit.host, ecg.case_of(visit)
    draft = host.desk.draft(case.key, visit.user) or form.untouched(visit, case)
    if host.blind:
        return redirect(f"/ecg/{case.key}")
    try:
        decision = _checked(visit, case, draft)
    except (RefusedError, DraftError) as error:
        return _refused(visit, error, draft)
    visit.audit("viewed", case.key, "the report to be signed")
    revision: Revision | None = "corrected" if case.decisions and not host.study else None
    statements = interpretation(case.result, host.statements, decision=decision, revision=revision)
    return visit.page(
        "preview.html",
        case=case,
        draft=draft,
        signed=decision.applied_to(case.result),
        paragraphs=ecg.paragraphs(statements),
        leads=J_LEADS,
        set_aside=decision.set_aside(case.result),
    )


def undo(visit: Visit) -> Response:
    """The decision becomes a draft again."""
    desk, session = visit.host.desk, visit.session
    session.signed = None
    try:
        decision = desk.undo(visit.key, visit.user)
    except RefusedError as error:
        return ecg.page(visit, ecg.case_of(visit), str(error))
    case = ecg.case_of(visit)
    _keep(visit, case, draft_of(decision, case.result, case.version))
    why = ", because more typing followed the key" * bool(visit.form.get("typing"))
    session.notice = Notice(f"Undone{why}. Nothing was {'saved' if visit.host.study else 'sent'}.")
    return redirect(f"/ecg/{case.key}")


def _keep(visit: Visit, case: Case, draft: Draft) -> bool:
    is_work = draft != form.untouched(visit, case)
    visit.host.desk.keep(case.key, visit.user, draft if is_work else None)
    return is_work


def _name_reader(visit: Visit, case: Case, draft: Draft) -> Case:
    """The case again, now with this reader's own decision if they had made one."""
    nameless = visit.user
    _keep(visit, case, draft)
    name_reader(visit)
    visit.host.desk.keep(case.key, nameless, None)
    return ecg.case_of(visit)


def _checked(visit: Visit, case: Case, draft: Draft) -> Decision:
    if case.revision == "withdrawn":
        raise RefusedError("This result has been withdrawn, so it cannot be signed.")
    if draft.version != case.version:
        by = f" It is signed by {case.decision.physician.name}." if case.decision else ""
        raise RefusedError(f"This result changed after you opened it.{by} It is shown below as it stands now.")
    decision = form.decision_of(visit, case, draft)
    if case.decision and replace(case.decision, time=decision.time) == decision:
        raise RefusedError(f"You have already {'saved' if visit.host.study else 'signed'} exactly this.")
    return decision


def _refused(visit: Visit, error: Exception, draft: Draft) -> Response:
    return ecg.page(visit, ecg.case_of(visit), f"{'Not saved' if visit.host.study else 'Not signed'}. {error}", draft)


ROUTES = (
    Page("POST", "/ecg/{key}", sign, "physician"),
    Page("POST", "/ecg/{key}/draft", keep, "physician"),
    Page("GET", "/ecg/{key}/preview", preview, "physician"),
    Page("POST", "/ecg/{key}/undo", undo, "physician"),
)
