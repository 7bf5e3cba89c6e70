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

from jpeak.service.config.settings import HttpIn
from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.records.rows import EcgState, Version
from jpeak.service.results import stored
from jpeak.service.runtime.faults import STORAGE_ERRORS, describe, log
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, ecgs, results, versions
from jpeak.version import __version__

MAX_WAIT_S = 30.0  # under the usual timeouts of proxies and clients
POLL_S = 0.02
_MEDIA = {"json": "application/json", "pdf": "application/pdf"}
_WITHOUT_RESULT = (EcgState.QUARANTINED, EcgState.DISMISSED, EcgState.HELD, EcgState.NOTED)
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
    link: HttpIn, intake: Intake, token: str, stopping: threading.Event, find_problems: Callable[[], list[str]]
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
            row = await asyncio.to_thread(ecgs.get, state, number)
            if row is None or row.state != EcgState.WAITING:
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
        row = results.named(state, result_id)
        if row is None or ecgs.get(state, row.ecg_id) is None:
            raise HTTPException(404, "no such result")
        return _answer(state, row.ecg_id, name, _peer(request), row.id)

    api.include_router(routes)

    @api.exception_handler(Exception)
    def report(_: Request, error: Exception) -> Response:
        log.error("inbound %s: %s", link.name, describe(error))
        return JSONResponse({"detail": "internal error; see the service's log"}, 500)

    @api.get("/health", responses={503: {"description": "ECGs cannot be taken or analysed; see `problems`."}})
    def health() -> Response:
        """Whether the service can take and analyse ECGs. A destination that is down does not make it unhealthy."""
        problems = find_problems()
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
    row = ecgs.get(state, number)
    if row is None:
        raise HTTPException(404, "no such ECG")
    headers = {"Location": f"/v1/ecgs/{number}", "Cache-Control": "no-store"}
    result_id = result_id or row.result_id
    if result_id is None and row.state in _WITHOUT_RESULT:
        raise HTTPException(422, row.reason, headers)
    result = results.get(state, result_id)
    version = versions.current(state, result.id) if result else None
    content = stored.document(state, version, name) if version else None
    if version is None or content is None:
        if _has_lost_documents(state, version) if version else row.state == EcgState.DUPLICATE:
            what = row.reason or f"result {result_id}"
            raise HTTPException(410, f"{what}, which has passed the retention period", headers)
        if row.state == EcgState.DONE and row.reason:
            raise HTTPException(422, row.reason, headers)
        return JSONResponse({"detail": "stored, and not analysed yet"}, 202, headers | {"Retry-After": "1"})
    try:
        with state.transaction():
            audit.record(state, "viewed", version.ecg_id, f"{name} by {peer}")
    except STORAGE_ERRORS:
        raise HTTPException(
            503, "stored, but a result is only shown once that is in the audit trail", headers
        ) from None
    return Response(content, media_type=_MEDIA[name], headers=headers | {"X-Result-Id": version.control_id})


def _has_lost_documents(state: State, version: Version) -> bool:
    """Whether retention has deleted a version's documents. Otherwise they are still to be built, or could not be."""
    row = ecgs.get(state, version.ecg_id)
    is_done = row is None or (row.state == EcgState.DONE and row.reason is None)
    return version.built and is_done and not versions.document_names(state, version.ecg_id)


def _peer(request: Request) -> str:
    return request.client.host if request.client else "unknown"
