"""POST of the FHIR transaction bundle. Its entries name their resources, so a repeat changes nothing."""

import json
from contextlib import suppress
from typing import Any

import httpx

from jpeak.errors import ConfigError
from jpeak.service.config.security import client_context, read_token
from jpeak.service.config.settings import ClientTls, FhirOut
from jpeak.service.outbound.link import (
    CONNECT_TIMEOUT_S,
    Link,
    RejectedError,
    UnansweredError,
    UnreachableError,
    network_fault,
)
from jpeak.service.state.outbox import Delivery

MEDIA_TYPE = "application/fhir+json"
_PASSING = (408, 409, 423, 425, 429)  # the 4xx answers that say "not now"


class FhirLink(Link):
    def __init__(self, settings: FhirOut) -> None:
        self._settings = settings
        if settings.token_file:
            read_token(settings.token_file)
        self._client = httpx.Client(
            verify=client_context(settings.tls or ClientTls()),
            timeout=httpx.Timeout(settings.timeout_s, connect=min(settings.timeout_s, CONNECT_TIMEOUT_S)),
            headers={"Accept": MEDIA_TYPE},
            trust_env=False,  # patient data must not follow a proxy variable that was set for something else
        )

    def send(self, delivery: Delivery) -> str:
        response = self._request("POST", self._settings.url, delivery.content)
        code, body = f"HTTP {response.status_code}", _resource(response)
        if response.is_server_error or response.status_code in _PASSING:
            raise UnansweredError(code, _remark(body))
        if not response.is_success:
            raise RejectedError(code, _remark(body))
        if "html" in response.headers.get("content-type", "") and not body:
            raise UnreachableError(f"{code} with a web page, not FHIR; check url")
        statuses = [str(_object(entry.get("response")).get("status", "")) for entry in _objects(body.get("entry"))]
        severities = {str(issue.get("severity")) for issue in _objects(body.get("issue"))}
        if any(status.startswith(("4", "5")) for status in statuses) or severities & {"error", "fatal"}:
            raise RejectedError(f"{code}, but its answer reports a failure", _remark(body) or ", ".join(statuses))
        return code

    def probe(self) -> str:
        response = self._request("GET", f"{self._settings.url}/metadata", None)
        body = _resource(response)
        if body.get("resourceType") != "CapabilityStatement":
            raise UnreachableError(f"HTTP {response.status_code} and no CapabilityStatement at /metadata; check url")
        return f"a FHIR server, version {body.get('fhirVersion', 'not stated')}"

    def _request(self, method: str, url: str, content: bytes | None) -> httpx.Response:
        headers = {"Content-Type": MEDIA_TYPE, "Prefer": "return=minimal"} if content else {}
        try:
            if self._settings.token_file:  # read each time, so that another program can renew it
                headers["Authorization"] = f"Bearer {read_token(self._settings.token_file)}"
            response = self._client.request(method, url, content=content, headers=headers)
        except ConfigError as error:
            raise UnreachableError(str(error)) from error
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise UnreachableError(f"cannot connect: {network_fault(error)}") from error
        except (httpx.HTTPError, OSError) as error:
            raise UnansweredError(f"no answer: {network_fault(error)}") from error
        if response.status_code == httpx.codes.UNAUTHORIZED:
            raise UnreachableError("HTTP 401; check token_file")
        if 300 <= response.status_code < 400:
            raise UnreachableError(f"HTTP {response.status_code}; redirects are not followed, so check url")
        return response


def _resource(response: httpx.Response) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        return _object(json.loads(response.content))
    return {}


def _remark(outcome: dict[str, Any]) -> str:
    issues = _objects(outcome.get("issue"))
    return "; ".join(
        str(i.get("diagnostics") or _object(i.get("details")).get("text") or i.get("code")) for i in issues
    )


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _objects(value: object) -> list[dict[str, Any]]:
    return [_object(item) for item in value] if isinstance(value, list) else []
