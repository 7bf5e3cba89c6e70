"""The operator's pages: queues and links, what needs attention, each ECG's messages, and the statistics."""

from datetime import date

from starlette.exceptions import HTTPException
from starlette.responses import Response

from jpeak.review.access.sessions import Notice
from jpeak.review.desk import RefusedError
from jpeak.review.operations import Operations, UnconfirmedError
from jpeak.review.web import Page, Visit, redirect

PAGE_ROWS = 50
MODES = {"": "All", "backfill": "Backfilled", "shadow": "In shadow mode", "live": "Live"}
_LARGEST_NUMBER = 2**63 - 1  # of an ECG


def show(visit: Visit, refusal: RefusedError | None = None) -> Response:
    text = visit.session.search if "search" in visit.request.query_params else ""
    tables = _operations(visit).search(text) if text else _operations(visit).overview()
    if text:
        visit.audit("searched", detail=" ".join(f"ECG {row.ecg}" for table in tables for row in table.rows))
    else:
        visit.audit("listed", detail="the operator's overview")
    return visit.page("operator.html", 409 if refusal else 200, tables=tables, text=text, problem=_problem(refusal))


def show_list(visit: Visit) -> Response:
    asked = visit.request.query_params.get("page", "")
    number = max(int(asked), 1) if asked.isdecimal() and len(asked) < 10 else 1
    table = _operations(visit).listed(visit.key, (number - 1) * PAGE_ROWS, PAGE_ROWS)
    if table is None:
        raise HTTPException(404, "There is no such list.")
    last = max(-(-table.total // PAGE_ROWS), 1)
    if number > last:  # the list has become shorter
        return redirect(f"/operator/list/{table.name}?page={last}")
    visit.audit("listed", detail=f"the operator's list {table.name}")
    return visit.page("list.html", table=table, number=number, last=last, first_row=(number - 1) * PAGE_ROWS + 1)


def show_statistics(visit: Visit) -> Response:
    asked = {name: visit.request.query_params.get(name, "") for name in ("since", "until", "mode")}
    try:
        since, until = (date.fromisoformat(asked[name]) if asked[name] else None for name in ("since", "until"))
    except ValueError:
        raise HTTPException(400, "Write the dates as YYYY-MM-DD.") from None
    figures = _operations(visit).figures(since, until, asked["mode"] if asked["mode"] in MODES else "")
    return visit.page("statistics.html", figures=figures, asked=asked, modes=MODES)


def search(visit: Visit) -> Response:
    visit.session.search = visit.form.get("text", "").strip()
    return redirect("/operator?search=1")


def show_story(visit: Visit, refusal: RefusedError | None = None) -> Response:
    number = visit.request.path_params["number"]
    story = _operations(visit).story(number) if number <= _LARGEST_NUMBER else None
    if story is None:
        raise HTTPException(404, "There is no such ECG.")
    visit.audit("viewed", str(number), "its messages")
    return visit.page(
        "story.html",
        409 if refusal else 200,
        number=number,
        story=story,
        problem=_problem(refusal),
        typed=visit.form,
        to_confirm=refusal.token if isinstance(refusal, UnconfirmedError) else None,
    )


def act(visit: Visit) -> Response:
    form = visit.form
    try:
        done = _operations(visit).act(form.get("action", ""), form.get("target", ""), form, visit.user)
    except RefusedError as error:
        return (show_story if visit.request.path_params else show)(visit, error)
    visit.session.notice = Notice(done)
    return redirect(visit.request.url.path)


def _problem(refusal: RefusedError | None) -> str | None:
    return f"Nothing was done: {refusal}" if refusal else None


def _operations(visit: Visit) -> Operations:
    assert visit.host.operations  # these pages are not mounted otherwise
    return visit.host.operations


ROUTES = (
    Page("GET", "/operator", show, "operator"),
    Page("POST", "/operator", act, "operator"),
    Page("GET", "/operator/list/{key}", show_list, "operator"),
    Page("GET", "/statistics", show_statistics, None),
    Page("POST", "/operator/search", search, "operator"),
    Page("GET", "/operator/ecg/{number:int}", show_story, "operator"),
    Page("POST", "/operator/ecg/{number:int}", act, "operator"),
)
