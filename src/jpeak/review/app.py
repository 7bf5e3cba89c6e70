"""The page as an ASGI application."""

from collections.abc import Awaitable, Callable
from functools import cache, partial
from importlib.resources import files

import pymupdf_fonts
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from jpeak.report.fonts import load_fonts
from jpeak.review.host import Host
from jpeak.review.pages import agreement, ecg, login, operator, signing, worklist
from jpeak.review.web import answer, render

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; font-src 'self'; img-src 'self'; "
        "connect-src 'self'; frame-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_PDF_POLICY = _HEADERS["Content-Security-Policy"].replace("frame-ancestors 'none'", "frame-ancestors 'self'")
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml", "ttf": "font/ttf"}
_FONTS = {"regular.ttf": "figo", "bold.ttf": "figbo"}  # the PDF's, so that text in a drawing has the same width


def make_app(host: Host) -> Starlette:
    pages = [*worklist.ROUTES, *ecg.ROUTES, *signing.ROUTES, *agreement.ROUTES]
    routes = [Route("/static/{name}", _static)]
    if host.study is None:
        pages += login.ROUTES
        routes += login.open_routes(host)
    if host.operations:
        pages += operator.ROUTES
    routes += [Route(page.path, partial(answer, host, page), methods=[page.method]) for page in pages]
    load_fonts(host.layout.extra_font)  # now, so that the first ECG does not wait for them

    def refuse(_: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        return render(host, "error.html", error.status_code, message=error.detail)

    async def protect(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
        try:
            response = await respond(request)
        except Exception as error:
            host.report_fault(error)
            response = render(host, "error.html", 500, message="jpeak could not do this. Its log gives the cause.")
        response.headers.update(_HEADERS)
        if response.headers.get("Content-Type") == "application/pdf":  # the report's page frames it
            response.headers["Content-Security-Policy"] = _PDF_POLICY
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    middleware = [Middleware(BaseHTTPMiddleware, dispatch=protect)]
    return Starlette(routes=routes, middleware=middleware, exception_handlers={HTTPException: refuse})


def _static(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in _assets():
        raise HTTPException(404)
    headers = {"Cache-Control": "max-age=3600"}
    return Response(_assets()[name], headers=headers, media_type=_MEDIA_TYPES[name.rpartition(".")[2]])


@cache
def _assets() -> dict[str, bytes]:
    own = {file.name: file.read_bytes() for file in files("jpeak.review").joinpath("static").iterdir()}
    return own | {name: pymupdf_fonts.myfont(code) for name, code in _FONTS.items()}
