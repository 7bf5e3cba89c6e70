"""The [[outbound]] tables of site.toml."""

import re
from collections.abc import Collection
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jpeak.outputs import check_formats
from jpeak.result import CAUTIONS, PatternGrade, Priority, Verdict
from jpeak.service.config.common import (
    AeTitle,
    Endpoint,
    Folder,
    LinkTable,
    Seconds,
    SiteFile,
    Table,
)


def _url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or re.search(r"[\s?#]", url):
        raise ValueError('must be the base address of the FHIR server, such as "https://ehr.example.org/fhir"')
    if parts.username is not None:
        raise ValueError("must not hold a user name or password; put a bearer token in token_file")
    return url.rstrip("/")


def _oauth_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/@#?]+(/[^\s#]*)?", url):
        raise ValueError('must be an address such as "https://ehr.example.org/oauth2/token"')
    return url


def _caution(code: str) -> str:
    if code not in CAUTIONS:
        raise ValueError(f"must be from {', '.join(CAUTIONS)}")
    return code


class ClientTls(Table):
    ca_file: SiteFile | None = None  # else the system's authorities
    cert_file: SiteFile | None = None
    key_file: SiteFile | None = None

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class Smart(Table):
    """Signing in by SMART Backend Services."""

    client_id: Annotated[str, Field(min_length=1)]
    key_file: SiteFile
    key_id: str = ""  # else the key's thumbprint
    jwks_url: Annotated[str, AfterValidator(_oauth_url)] = ""
    token_url: Annotated[str, AfterValidator(_oauth_url)] = ""  # else the server's own, from its SMART configuration
    scope: str = "system/DiagnosticReport.write system/Observation.write system/Device.write system/Patient.read"


class _Outbound(LinkTable):
    verdicts: list[Verdict] = Field(list(get_args(Verdict)), min_length=1)
    priorities: list[Priority] = Field([], min_length=1)
    cautions: list[Annotated[str, AfterValidator(_caution)]] = Field([], min_length=1)
    grades: list[PatternGrade] = Field([], min_length=1)
    new_only: bool = False
    max_retry_s: Seconds = 15.0

    def wants(
        self,
        verdict: Verdict,
        priority: Priority | None = None,
        cautions: Collection[str] = (),
        grade: PatternGrade | None = None,
        priority_new: bool | None = None,
    ) -> bool:
        """Whether a result matches any filter that is given. With none given, every result does.

        `new_only` then leaves out a result that repeats the alert of the patient's last ECG.
        """
        by_verdict = "verdicts" in self.model_fields_set or not (self.priorities or self.cautions or self.grades)
        matches = (
            (by_verdict and verdict in self.verdicts)
            or priority in self.priorities
            or grade in self.grades
            or any(code in self.cautions for code in cautions)
        )
        return matches and not (self.new_only and priority_new is False)


class _Remote(_Outbound):
    timeout_s: Seconds = 15.0
    # `tls = true` is a table with nothing in it.
    tls: Annotated[ClientTls | None, BeforeValidator(lambda v: ({} if v else None) if isinstance(v, bool) else v)] = (
        None
    )


class MllpOut(Endpoint, _Remote):
    kind: Literal["mllp"]
    busy_tries: Annotated[int, Field(ge=1)] = 7  # it applies only if the site sets it
    profile: SiteFile | None = None

    @property
    def formats(self) -> list[str]:
        return ["hl7"]


class DicomOut(Endpoint, _Remote):
    kind: Literal["dicom"]
    ae_title: AeTitle
    calling_ae_title: AeTitle = "JPEAK"
    formats: list[Literal["dicom-pdf", "dicom-sr"]] = Field(["dicom-pdf", "dicom-sr"], min_length=1)


class FhirOut(_Remote):
    kind: Literal["fhir"]
    url: Annotated[str, AfterValidator(_url)]
    token_file: SiteFile | None = None
    smart: Smart | None = None
    profile: SiteFile | None = None

    @model_validator(mode="after")
    def _tls_needs_https(self) -> Self:
        if self.tls and urlsplit(self.url).scheme != "https":
            raise ValueError("tls is set, so url must start with https://")
        return self

    @model_validator(mode="after")
    def _one_way_to_sign_in(self) -> Self:
        if self.smart and self.token_file:
            raise ValueError("set smart or token_file, not both")
        return self

    @property
    def address(self) -> str:
        return self.url

    @property
    def formats(self) -> list[str]:
        return ["fhir"]


class FolderOut(Folder, _Outbound):
    # The PDF is first, so that it is there when a reader of the others looks for it.
    formats: Annotated[list[str], Field(min_length=1), AfterValidator(lambda names: list(check_formats(names)))] = (
        Field(["pdf", "json", "hl7"])
    )
    profile: SiteFile | None = None


Outbound = MllpOut | DicomOut | FhirOut | FolderOut
