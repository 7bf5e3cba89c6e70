"""Logging in and out, and changing one's password."""

import re
import secrets
from collections.abc import Callable
from functools import partial

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from jpeak.review.access.passwords import Account, PasswordCheck, TooSoonError, hash_password
from jpeak.review.access.sessions import Notice
from jpeak.review.desk import RefusedError, User
from jpeak.review.host import Host
from jpeak.review.web import Page, Visit, cookie_name, read_form, redirect, render, same, set_cookie

MAX_LOGIN_LENGTH = 64
# The pages to which a login may lead. Anything else, such as another site, becomes the worklist.
_RETURNABLE = re.compile(r"/(ecg/[\w-]+|agreement|operator(/ecg/\d+)?)", re.ASCII)


def open_routes(host: Host) -> list[Route]:
    """The routes that need no session."""
    routes = [Route("/login", partial(_show, host)), Route("/session", partial(_session, host))]
    if host.passwords:
        routes.append(Route("/login", partial(_log_in, host), methods=["POST"]))
    if host.sign_on:
        routes += [Route("/login/start", partial(_start, host)), Route("/login/callback", partial(_finish, host))]
    return routes


async def _show(host: Host, request: Request) -> Response:
    lost = (
        "Your session had ended, so what you sent was not carried out. Your drafts are kept."
        if "lost" in request.query_params
        else None
    )
    return _login_page(host, request, request.query_params.get("then"), lost)


def _session(host: Host, request: Request) -> Response:
    """Tells an open page whose session the browser has now, if any. Asking does not count as use."""
    session = host.sessions.find(request.cookies.get(cookie_name(host), ""))
    return JSONResponse({"login": session and session.user.login})


async def _log_in(host: Host, request: Request) -> Response:
    form = await read_form(request)
    refuse = partial(_login_page, host, request, form.get("then"))
    if not same(form.get("csrf"), request.cookies.get(cookie_name(host, "login"), "")):
        return refuse("This form was out of date. Try again.", 403)
    login = form.get("login", "").strip().casefold()[:MAX_LOGIN_LENGTH]
    try:
        account = await run_in_threadpool(_verify, host, request, login, form.get("password", ""))
    except TooSoonError as error:
        return refuse(str(error), 429)
    if account is None:
        return refuse("The user name or the password is wrong.", 401)
    return await run_in_threadpool(_admit, host, request, account.user, form.get("then"), _unchanged(host, account))


async def _start(host: Host, request: Request) -> Response:
    assert host.sign_on
    browser, then = secrets.token_urlsafe(), request.query_params.get("then")
    try:
        response = redirect(await host.sign_on.start(browser, _returnable(then)))
    except RefusedError as error:
        return _login_page(host, request, then, str(error), 502)
    set_cookie(host, response, browser, "sign-on")
    return response


async def _finish(host: Host, request: Request) -> Response:
    assert host.sign_on
    try:
        user, then = await host.sign_on.finish(
            request.cookies.get(cookie_name(host, "sign-on"), ""), request.query_params
        )
    except RefusedError as error:
        await run_in_threadpool(host.desk.audit, "login failed", "unknown", None, f"from {_address(request)}: {error}")
        return _login_page(host, request, None, str(error), 403)
    return await run_in_threadpool(_admit, host, request, user, then, lambda: True)


def _login_page(host: Host, request: Request, then: str | None, problem: str | None, status: int = 200) -> Response:
    csrf = request.cookies.get(cookie_name(host, "login")) or secrets.token_urlsafe()
    response = render(host, "login.html", status, csrf=csrf, then=_returnable(then), problem=problem)
    set_cookie(host, response, csrf, "login")
    return response


def _verify(host: Host, request: Request, login: str, password: str) -> Account | None:
    passwords = _passwords(host)
    account = passwords.verify(login, password, _address(request))
    if account is None:  # an unknown name is not recorded, as it may be a password in the wrong field
        who = login if passwords.accounts.find(login) else "unknown"
        host.desk.audit("login failed", who, None, f"from {_address(request)}")
    return account


def _admit(host: Host, request: Request, user: User, then: str | None, is_current: Callable[[], bool]) -> Response:
    roles = " and ".join(sorted(user.roles))
    host.desk.audit("logged in", user.login, None, f"from {_address(request)} as {roles} with ID {user.person.id}")
    if earlier := host.sessions.use(request.cookies.get(cookie_name(host), "")):
        host.sessions.close(earlier)
    response = redirect(_returnable(then))
    set_cookie(host, response, host.sessions.open(user, is_current).token)
    return response


def _unchanged(host: Host, account: Account) -> Callable[[], bool]:
    return lambda: _passwords(host).accounts.find(account.user.login) == account


def _passwords(host: Host) -> PasswordCheck:
    if host.passwords is None:
        raise HTTPException(404, "Your password is kept by the hospital's sign-on.")
    return host.passwords


def _returnable(path: str | None) -> str:
    path = re.sub(r"/(preview|undo|report)$", "", path or "")
    return path if _RETURNABLE.fullmatch(path) else "/"


def _address(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def log_out(visit: Visit) -> Response:
    visit.host.sessions.close(visit.session)
    visit.audit("logged out")
    return redirect("/login")


def stay(_: Visit) -> Response:
    """Called by a page in use, so that a long look at one ECG does not end the session."""
    return Response(status_code=204)


def show_password(visit: Visit) -> Response:
    _passwords(visit.host)
    return visit.page("password.html")


def change_password(visit: Visit) -> Response:
    host, form = visit.host, visit.form
    try:
        if form.get("new") != form.get("again"):
            raise RefusedError("The two new passwords differ.")
        if _verify(host, visit.request, visit.user.login, form.get("password", "")) is None:
            raise RefusedError("The present password is wrong.")
        account = Account(visit.user, hash_password(form.get("new", "")))
    except RefusedError as error:
        return visit.page("password.html", 400, problem=str(error))
    _passwords(host).accounts.save(account, visit.user.login)
    visit.session.is_current = _unchanged(host, account)
    visit.session.notice = Notice("Your password is changed, and your other sessions have ended.")
    return redirect("/")


ROUTES = (
    Page("POST", "/logout", log_out, None),
    Page("GET", "/stay", stay, None),
    Page("GET", "/password", show_password, None),
    Page("POST", "/password", change_password, None),
)
