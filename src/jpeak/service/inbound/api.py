"""The HTTP routes. An ECG that is posted is stored, analysed and delivered like any other."""

import asyncio
import secrets
import threading
import time
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Header, HTTPException, Path, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.requests import ClientDisconnect

from jpeak.service.charts import results
from jpeak.service.config.settings import HttpIn
from jpeak.service.faults import describe, log
from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.state import inbox
from jpeak.service.state.database import STORAGE_ERRORS, State, audit
from jpeak.version import __version__

MAX_WAIT_S = 30.0  # under the usual timeouts of proxies and clients
POLL_S = 0.02
_MEDIA = {"json": "application/json", "pdf": "application/pdf"}
_BODY = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"description": "The result. `X-Result-Id` is its control ID.", "content": {m: {} for m in _MEDIA.values()}},
    202: {"description": "Stored, and not analysed yet. Ask again at `Location`."},
    401: {"description": "The token is missing or wrong."},
    410: {"description": "A resend of an ECG whose result has passed the retention period."},
    422: {"description": "Quarantined, held or a retraction; or a wrong parameter. `detail` has the reason."},
}
_REFUSALS: dict[int | str, dict[str, Any]] = {
    413: {"description": "Larger than `max_size_mb`. Not stored."},
    415: {"description": "A form upload. The file itself must be the body. Not stored."},
    507: {"description": "The disk is full. Not stored: send it again later."},
}
_UNKNOWN: dict[int | str, dict[str, Any]] = {404: {"description": "Unknown, or past the retention period."}}


def _chosen_format(
    name: Annotated[Literal["json", "pdf"] | None, Query(alias="format", description="Overrides `Accept`.")] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> str:
    return name or ("pdf" if _MEDIA["pdf"] in accept and _MEDIA["json"] not in accept else "json")


Format = Annotated[str, Depends(_chosen_format)]


def make_api(
    link: HttpIn, intake: Intake, token: str, stopping: threading.Event, ailments: Callable[[], list[str]]
) -> FastAPI:
    description = "Screens resting 12-lead ECGs for the early repolarization pattern. Every result is unconfirmed."
    # The interactive pages would load scripts from the internet.
    api = FastAPI(title="jpeak", version=__version__, description=description, docs_url=None, redoc_url=None)
    state = intake.state

    def authorise(
        request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
    ) -> None:
        if given is None or not secrets.compare_digest(given.credentials.encode(), token.encode()):
            intake.refuse("token", _peer(request), "missing or wrong")
            raise HTTPException(401, "send the header `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"})

    routes = APIRouter(prefix="/v1", dependencies=[Depends(authorise)], responses=_ANSWERS)

    @routes.post("/ecgs", responses=_REFUSALS, openapi_extra={"requestBody": _BODY})
    async def post_ecg(request: Request, name: Format) -> Response:
        """Send one ECG file, in any supported format, as the body. A resend gets the first result."""
        data = await _body(request, link, intake)
        try:
            number = await asyncio.to_thread(intake.store, data, _peer(request))
        except NotStoredError as error:
            raise HTTPException(507, f"not stored: {error}", {"Retry-After": "60"}) from None
        deadline = time.monotonic() + min(MAX_WAIT_S, link.idle_timeout_s / 2)
        while time.monotonic() < deadline and not stopping.is_set():
            row = await asyncio.to_thread(inbox.find, state, number)
            if row is None or row["state"] != "waiting":
                break
            await asyncio.sleep(POLL_S)
        return await asyncio.to_thread(_answer, state, number, name, _peer(request))

    @routes.get("/ecgs/{number}", responses=_UNKNOWN)
    def get_ecg(request: Request, number: Annotated[int, Path(ge=1, lt=2**63)], name: Format) -> Response:
        """The result of an ECG, by the number in `Location`, the log and `jpeak status`."""
        return _answer(state, number, name, _peer(request))

    @routes.get("/results/{result_id}", responses=_UNKNOWN)
    def get_result(request: Request, result_id: str, name: Format) -> Response:
        """A result as it stands now, by its filler number (OBR-3) or any of its control IDs (MSH-10)."""
        row = state.row(
            "SELECT r.id, r.ecg_id FROM versions JOIN results r ON r.id = result_id WHERE control_id = ?", result_id
        )
        if row is None or inbox.find(state, row["ecg_id"]) is None:
            raise HTTPException(404, "no such result")
        return _answer(state, row["ecg_id"], name, _peer(request), row["id"])

    api.include_router(routes)

    @api.exception_handler(Exception)
    def report(_: Request, error: Exception) -> Response:
        log.error("inbound %s: %s", link.name, describe(error))
        return JSONResponse({"detail": "internal error; see the service's log"}, 500)

    @api.get("/health", responses={503: {"description": "ECGs cannot be taken or analysed; see `problems`."}})
    def health() -> Response:
        """Whether the service can take and analyse ECGs. A destination that is down does not make it unhealthy."""
        problems = ailments()
        return JSONResponse({"status": "failing" if problems else "ok", "problems": problems}, 503 if problems else 200)

    @api.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """Prometheus metrics. They hold no patient data."""
        return Response(generate_latest(intake.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return api


async def _body(request: Request, link: HttpIn, intake: Intake) -> bytes:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as with `curl --data-binary @FILE`")
    body = bytearray()
    too_large = int(request.headers.get("content-length", 0)) > link.max_bytes
    try:
        if not too_large:
            async for chunk in request.stream():
                body += chunk
                if too_large := len(body) > link.max_bytes:
                    break
    except ClientDisconnect:
        raise HTTPException(400, "the body was cut off") from None
    if too_large:
        raise HTTPException(413, await asyncio.to_thread(intake.refuse_size, _peer(request)))
    return bytes(body)


def _answer(state: State, number: int, name: str, peer: str, result_id: str | None = None) -> Response:
    row = inbox.find(state, number)
    if row is None:
        raise HTTPException(404, "no such ECG")
    headers = {"Location": f"/v1/ecgs/{number}", "Cache-Control": "no-store"}
    result_id = result_id or row["result_id"]
    if result_id is None and row["state"] in ("quarantined", "dismissed", "held", "noted"):
        raise HTTPException(422, row["reason"], headers)
    result = results.get(state, result_id) if result_id else None
    found = results.document(state, result["id"], name) if result else None
    if result is None or found is None:
        if inbox.has_lost_documents(state, result["ecg_id"]) if result else row["state"] == "duplicate":
            what = row["reason"] or f"result {result_id}"
            raise HTTPException(410, f"{what}, which has passed the retention period", headers)
        if row["state"] == "done" and row["reason"]:
            raise HTTPException(422, row["reason"], headers)
        return JSONResponse({"detail": "stored, and not analysed yet"}, 202, headers | {"Retry-After": "1"})
    control_id, content = found
    try:
        with state.transaction() as db:
            audit(db, "viewed", result["ecg_id"], f"{name} by {peer}")
    except STORAGE_ERRORS:
        raise HTTPException(
            503, "stored, but a result is only shown once that is in the audit trail", headers
        ) from None
    return Response(content, media_type=_MEDIA[name], headers=headers | {"X-Result-Id": control_id})


def _peer(request: Request) -> str:
    return request.client.host if request.client else "unknown"
