"""POST of the FHIR transaction bundle. Its entries name their resources, so a repeat changes nothing."""

import httpx2

from jpeak.errors import ConfigError
from jpeak.export.profile import load_profile
from jpeak.service.config.security import client_context, read_token
from jpeak.service.config.settings import ClientTls, FhirOut
from jpeak.service.outbound import fhir_ids
from jpeak.service.outbound.http_answers import Json, as_object, as_objects, body_of, retry_after_s
from jpeak.service.outbound.http_client import Client
from jpeak.service.outbound.link import (
    ForbiddenError,
    Link,
    RejectedError,
    UnansweredError,
    UnreachableError,
    network_fault,
)
from jpeak.service.outbound.smart import SmartSession
from jpeak.service.records.rows import Delivery

MEDIA_TYPE = "application/fhir+json"
VERSIONS = ("4.0", "4.3")  # R4, and R4B, which changes none of our resources
RESOURCES = ("DiagnosticReport", "Observation", "Device")
_TEMPORARY = (408, 409, 423, 425, 429)  # the 4xx answers that say "not now"
_PERMANENT = (501, 505)  # the 5xx answers that say "never"


class FhirLink(Link):
    def __init__(self, settings: FhirOut) -> None:
        self._settings = settings
        if settings.token_file:
            read_token(settings.token_file)
        self._client = Client(client_context(settings.tls or ClientTls()), settings.timeout_s, MEDIA_TYPE)
        self._given_ids: dict[str, str] = {}
        self._smart = SmartSession(settings.smart, settings.url, self._client.request) if settings.smart else None

    def send(self, delivery: Delivery) -> str:
        response = self._request("POST", self._settings.url, fhir_ids.readdressed(delivery.content, delivery.given_ids))
        status, body = response.status_code, body_of(response)
        code = f"HTTP {status}"
        if status in _TEMPORARY or (response.is_server_error and status not in _PERMANENT):
            raise UnansweredError(code, _remark(body), retry_after_s=retry_after_s(response))
        if not response.is_success:
            raise RejectedError(code, _remark(body))
        statuses = [str(as_object(entry.get("response")).get("status", "")) for entry in as_objects(body.get("entry"))]
        severities = {str(issue.get("severity")) for issue in as_objects(body.get("issue"))}
        if any(each.startswith(("4", "5")) for each in statuses) or severities & {"error", "fatal"}:
            raise RejectedError(f"{code}, but its answer reports a failure", _remark(body) or ", ".join(statuses))
        if (body.get("resourceType"), body.get("type")) != ("Bundle", "transaction-response"):
            if response.content and not body and "html" in response.headers.get("content-type", ""):
                raise UnreachableError(f"{code} with a web page, not FHIR; check url")
            raise UnansweredError(
                f"{code} and no transaction response; check url", retry_after_s=retry_after_s(response)
            )
        self._given_ids = fhir_ids.given(delivery.content, body)
        return code

    def given_ids(self) -> dict[str, str]:
        return self._given_ids

    def close(self) -> None:
        self._client.hang_up()

    def probe(self) -> str:
        response = self._request("GET", f"{self._settings.url}/metadata", None)
        body = body_of(response)
        if body.get("resourceType") != "CapabilityStatement":
            raise UnreachableError(f"HTTP {response.status_code} and no CapabilityStatement at /metadata; check url")
        version = str(body.get("fhirVersion", "not stated"))
        servers = [rest for rest in as_objects(body.get("rest")) if rest.get("mode") != "client"]
        listed = {str(each.get("type")): each for rest in servers for each in as_objects(rest.get("resource"))}
        lacks = [] if version.startswith(VERSIONS) else [f"FHIR R4 (its version is {version})"]
        if servers and not any("transaction" in _interactions(rest) for rest in servers):
            lacks.append("transactions")
        lacks += [f"PUT of a new {name}" for name in RESOURCES if name in listed and not _takes_new(listed[name])]
        if lacks:
            raise RejectedError(f"by its CapabilityStatement, it does not support {', '.join(lacks)}")
        unlisted = ", ".join(name for name in RESOURCES if name not in listed)
        remarks = ["signed in by SMART"] * bool(self._smart) + [f"it does not list {unlisted}"] * bool(unlisted)
        return "; ".join([f"a FHIR server, version {version}", *remarks])

    def _request(self, method: str, url: str, content: bytes | None) -> httpx2.Response:
        # No `Prefer: return=minimal`: a server may answer it with an empty body, which confirms nothing.
        headers = {"Content-Type": MEDIA_TYPE} if content else {}
        try:
            if self._smart:
                headers["Authorization"] = f"Bearer {self._smart.token()}"
            elif self._settings.token_file:  # read each time, so that another program can renew it
                headers["Authorization"] = f"Bearer {read_token(self._settings.token_file)}"
            response = self._client.request(method, url, content=content, headers=headers)
        except ConfigError as error:
            raise UnreachableError(str(error)) from error
        except (httpx2.ConnectError, httpx2.ConnectTimeout) as error:
            raise UnreachableError(f"cannot connect: {network_fault(error)}") from error
        except (httpx2.HTTPError, OSError) as error:
            raise UnansweredError(f"no answer: {network_fault(error)}") from error
        status = response.status_code
        if status in (httpx2.codes.UNAUTHORIZED, httpx2.codes.FORBIDDEN):
            if self._smart:
                self._smart.forget()
            advice = f"check {'smart.scope' if self._smart else 'token_file'} and the client's rights"
            remark = _remark(body_of(response))
            fault = ForbiddenError if status == httpx2.codes.FORBIDDEN and content else UnreachableError
            raise fault(f"HTTP {status}; {advice}", remark, retry_after_s=retry_after_s(response))
        if 300 <= status < 400:
            raise UnreachableError(f"HTTP {status}; redirects are not followed, so check url")
        return response


def patient_warning(settings: FhirOut) -> str | None:
    """What `check` and the log say of a destination whose reports can refer to no Patient."""
    if load_profile(settings.profile).fhir_patient_system:
        return None
    return "its reports will be tied to no Patient; set fhir.patient_system in the oru.toml that profile names"


def _interactions(capability: Json) -> set[str]:
    return {str(each.get("code")) for each in as_objects(capability.get("interaction"))}


def _takes_new(resource: Json) -> bool:
    return "update" in _interactions(resource) and resource.get("updateCreate") is not False


def _remark(outcome: Json) -> str:
    issues = as_objects(outcome.get("issue"))
    return "; ".join(
        str(i.get("diagnostics") or as_object(i.get("details")).get("text") or i.get("code")) for i in issues
    )
