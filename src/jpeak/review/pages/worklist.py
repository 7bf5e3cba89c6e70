"""The worklist, the search, and the choice of the next ECG."""

import secrets
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import urlencode

from starlette.responses import Response

from jpeak.decision import Physician
from jpeak.result import Verdict
from jpeak.review import words
from jpeak.review.access.sessions import Notice
from jpeak.review.desk import Flag, Query, RefusedError, User, View
from jpeak.review.web import Page, Visit, redirect

ROWS_A_PAGE = 50
ROWS_A_STUDY_PAGE = 2000  # a study's reader expects the whole folder in one list
MAX_NAME_LENGTH = 80
_OPTIONAL_COLUMNS = ("priority", "patient_name", "patient_id", "acquired_at")


def show(visit: Visit) -> Response:
    host, session, asked = visit.host, visit.session, visit.request.query_params
    if "physician" not in visit.user.roles:
        return redirect("/operator")
    titles = _titles(visit)
    text = session.search if "search" in asked else ""
    view: Any = "all" if text else asked["view"] if asked.get("view") in titles else next(iter(titles))
    query = Query(view, text=text)
    if not host.blind:
        query = replace(
            query, verdict=words.one_of(asked.get("verdict"), Verdict), flag=words.one_of(asked.get("flag"), Flag)
        )
    session.query, session.reading = query, None
    session.skipped.clear()
    counts = {view: host.desk.count(Query(view), visit.user) for view in titles}
    total = counts[view] if query == Query(view) and view in counts else host.desk.count(query, visit.user)
    rows = ROWS_A_STUDY_PAGE if host.study else ROWS_A_PAGE
    pages = max(1, -(-total // rows))
    page = min(int(number), pages) if (number := asked.get("page", "")[:9]).isdecimal() and int(number) else 1
    entries = host.desk.entries(query, visit.user, (page - 1) * rows, rows)
    if text:
        visit.audit("searched", detail=" ".join(["found", *(entry.key for entry in entries)]) if entries else "")
    else:
        visit.audit("listed", detail=f"{view}, page {page}")
    return visit.page(
        "worklist.html",
        query=query,
        titles=titles,
        counts=counts,
        entries=entries,
        # A study's files often lack a name, an ID or a time, and the column is then left out.
        has={name: not host.study or any(getattr(entry, name) for entry in entries) for name in _OPTIONAL_COLUMNS},
        total=total,
        page=page,
        pages=pages,
        page_url=partial(_url, query),
        read_by_others=host.sessions.read_by_others(visit.user),
        drafted=host.desk.drafted(visit.user),
    )


def search(visit: Visit) -> Response:
    visit.session.search = visit.form.get("text", "").strip()
    return redirect("/?search=1" if visit.session.search else "/")


def go_on(visit: Visit) -> Response:
    """Open the first waiting ECG under the list's filters that this reader has not skipped and no other has open."""
    session = visit.session
    if skipped := visit.request.query_params.get("skip"):
        session.skipped.add(skipped)
    query = replace(session.query, view="sample" if session.query.view == "sample" else "waiting", text="")
    passed = session.skipped | set(visit.host.sessions.read_by_others(visit.user))
    for entry in visit.host.desk.entries(query, visit.user, 0, len(passed) + 1):
        if entry.key not in passed:
            return redirect(f"/ecg/{entry.key}")
    earlier = session.notice or Notice("")
    session.notice = replace(earlier, text=f"{earlier.text} There is no further ECG to read in this list.".strip())
    return redirect("/" if session.query.text else _url(session.query, 1))


def change_reader(visit: Visit) -> Response:
    name_reader(visit)
    visit.session.csrf = secrets.token_urlsafe()  # a page that the last reader left open must not save for this one
    visit.session.signed = None
    return redirect("/")


def name_reader(visit: Visit) -> None:
    """In a study, take the reader's name from the form."""
    if visit.host.study is None:
        raise RefusedError("Your name comes from your account.")
    reader = study_reader(visit.form.get("reader", ""))
    if not reader.login:
        raise RefusedError("Give your name or initials, which go into the labels.")
    visit.session.user = reader


def study_reader(typed: str) -> User:
    name = words.typed(typed[:MAX_NAME_LENGTH])
    return User(name.casefold(), Physician(name, name), frozenset({"physician"}))


def _titles(visit: Visit) -> dict[View, str]:
    """The lists on offer; the first is the default."""
    if visit.host.study:
        return {"all": "All", "waiting": "To read", "signed": "Read"}
    if visit.host.has_sample:
        return {"waiting": "To read", "sample": "Random sample", "signed": "Signed"}
    return {"waiting": "To read", "signed": "Signed"}


def _url(query: Query, page: int) -> str:
    parts = {"search": 1} if query.text else {"view": query.view}
    asked = {**parts, "verdict": query.verdict, "flag": query.flag, "page": page if page > 1 else None}
    return "/?" + urlencode({name: value for name, value in asked.items() if value})


ROUTES = (
    Page("GET", "/", show, None),
    Page("POST", "/search", search, "physician"),
    Page("GET", "/next", go_on, "physician"),
    Page("POST", "/reader", change_reader, "physician"),
)
