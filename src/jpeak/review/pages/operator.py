"""The operator's pages: queues and links, what needs attention, and each ECG's messages."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from jpeak.review.access.sessions import Notice
from jpeak.review.desk import RefusedError
from jpeak.review.operations import Operations
from jpeak.review.web import Page, Visit, redirect

_LARGEST_NUMBER = 2**63 - 1  # of an ECG


def show(visit: Visit, problem: str | None = None) -> Response:
    text = visit.session.search if "search" in visit.request.query_params else ""
    tables = [_operations(visit).search(text)] if text else _operations(visit).overview()
    if text:
        visit.audit("searched", detail=" ".join(f"ECG {row.ecg}" for row in tables[0].rows))
    else:
        visit.audit("listed", detail="the operator's overview")
    return visit.page("operator.html", 409 if problem else 200, tables=tables, text=text, problem=problem)


def search(visit: Visit) -> Response:
    visit.session.search = visit.form.get("text", "").strip()
    return redirect("/operator?search=1")


def show_story(visit: Visit, problem: str | None = None) -> Response:
    number = visit.request.path_params["number"]
    story = _operations(visit).story(number) if number <= _LARGEST_NUMBER else None
    if story is None:
        raise HTTPException(404, "There is no such ECG.")
    visit.audit("viewed", str(number), "its messages")
    return visit.page("story.html", 409 if problem else 200, number=number, story=story, problem=problem)


def act(visit: Visit) -> Response:
    form = visit.form
    try:
        done = _operations(visit).act(form.get("action", ""), form.get("target", ""), form, visit.user)
    except RefusedError as error:
        return (show_story if visit.request.path_params else show)(visit, f"Nothing was done: {error}")
    visit.session.notice = Notice(done)
    return redirect(visit.request.url.path)


def _operations(visit: Visit) -> Operations:
    assert visit.host.operations  # these pages are not mounted otherwise
    return visit.host.operations


ROUTES = (
    Page("GET", "/operator", show, "operator"),
    Page("POST", "/operator", act, "operator"),
    Page("POST", "/operator/search", search, "operator"),
    Page("GET", "/operator/ecg/{number:int}", show_story, "operator"),
    Page("POST", "/operator/ecg/{number:int}", act, "operator"),
)
