"""The checks that every request passes, and the page that answers it."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Literal
from urllib.parse import parse_qsl, quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from jpeak.decision import counted_shape
from jpeak.report import labels
from jpeak.review import words
from jpeak.review.access.sessions import Session
from jpeak.review.desk import RefusedError, Role, User
from jpeak.review.host import Host
from jpeak.version import __version__

MAX_FORM_BYTES = 64 * 1024  # a full comment in any script, percent-encoded, is a fifth of this


@dataclass(frozen=True)
class Visit:
    """A request that has passed the checks."""

    host: Host
    request: Request
    session: Session
    form: Mapping[str, str] = field(default_factory=dict)

    @property
    def user(self) -> User:
        return self.session.user

    @property
    def key(self) -> str:
        return str(self.request.path_params["key"])

    def audit(self, event: str, key: str | None = None, detail: str = "") -> None:
        self.host.desk.audit(event, self.user.login, key, detail)

    def page(self, template: str, status: int = 200, **values: object) -> Response:
        notice, self.session.notice = self.session.notice, None
        if notice is None and (signed := self.session.signed) and signed.undo_left_s:
            notice = signed
        return render(self.host, template, status, **{"session": self.session, "notice": notice, **values})


@dataclass(frozen=True)
class Page:
    """A handler, and who may call it. Without a `role`, any user may."""

    method: Literal["GET", "POST"]
    path: str
    handler: Callable[[Visit], Response]
    role: Role | None


async def answer(host: Host, page: Page, request: Request) -> Response:
    form = await read_form(request) if page.method == "POST" else {}
    return await run_in_threadpool(_checked, host, page, request, form)


def _checked(host: Host, page: Page, request: Request, form: Mapping[str, str]) -> Response:
    session = host.sessions.use(request.cookies.get(cookie_name(host), ""))
    study = host.study
    by_link = session is None and study is not None and same(request.query_params.get("token"), study.token)
    if study and by_link:
        session = host.sessions.open(study.reader)
    if session is None:
        if study:
            raise HTTPException(401, "Open the link that jpeak review printed in the terminal.")
        lost = "" if page.method == "GET" else "&lost=1"
        return redirect(f"/login?then={quote(request.url.path)}{lost}")
    visit = Visit(host, request, session, form)
    try:
        if page.role and page.role not in session.user.roles:
            visit.audit("denied", detail=f"{page.method} {page.path}")
            raise HTTPException(403, f"This needs the role of {page.role}, which your account does not have.")
        if page.method == "POST" and not same(form.get("csrf"), session.csrf):
            raise HTTPException(403, "This form is out of date, so nothing was done. Open the page again.")
        response = page.handler(visit)
    except HTTPException as error:
        response = visit.page("error.html", error.status_code, message=error.detail)
    except RefusedError as error:
        response = visit.page("error.html", 409, message=str(error))
    if by_link:
        set_cookie(host, response, session.token)
    return response


async def read_form(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_FORM_BYTES:
            raise HTTPException(413, "The form is too large.")
    return dict(parse_qsl(body.decode(errors="replace")))


def render(host: Host, template: str, status: int = 200, **values: object) -> Response:
    defaults = {"host": host, "session": None, "notice": None, "problem": None}
    return HTMLResponse(_templates().get_template(template).render(defaults | values), status)


def redirect(path: str) -> Response:
    return RedirectResponse(path, 303)


def same(given: str | None, secret: str) -> bool:
    return bool(given and secret) and secrets.compare_digest(str(given).encode(), secret.encode())


def cookie_name(host: Host, purpose: str = "session") -> str:
    return f"{'__Host-' * host.https}jpeak-{purpose}-{host.port}"


def set_cookie(host: Host, response: Response, value: str, purpose: str = "session") -> None:
    # Lax, not Strict: the hospital's sign-on sends the browser back from another site.
    response.set_cookie(cookie_name(host, purpose), value, secure=host.https, httponly=True, samesite="lax")


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("jpeak.review"),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals |= {"words": words, "labels": labels, "counted_shape": counted_shape, "version": __version__}
    templates.filters["casefold"] = str.casefold
    return templates
