"""The settings of site.toml. `jpeak.service.config.site` loads them and explains what is wrong."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from jpeak.outputs import check_formats
from jpeak.reading import MAX_FILE_BYTES
from jpeak.result import Verdict
from jpeak.wire.hl7 import codec_of

MB = 2**20
Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def _from_site_folder(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError('must be a path in quotes, such as "exports/ecg"')
    assert info.context is not None
    return Path(info.context["folder"], os.path.expanduser(value)).resolve()  # noqa: PTH111  (it never raises)


def _existing(path: Path) -> Path:
    if not os.access(path, os.R_OK) or path.is_dir():
        raise ValueError(f"{path} is not a file that can be read; relative paths start at site.toml")
    return path


def _network(value: object) -> Network:
    try:
        return ipaddress.ip_network(value if isinstance(value, str) else "", strict=False)
    except ValueError:
        raise ValueError('must be an IP address or a network, such as "10.20.0.0/16"; names are not accepted') from None


def _matching(pattern: str, rule: str) -> AfterValidator:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, value := value.strip()):
            raise ValueError(rule)
        return value

    return AfterValidator(check)


def _charset(name: str) -> str:
    codec_of(name)
    return name


def _url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or re.search(r"[\s?#]", url):
        raise ValueError('must be the base address of the FHIR server, such as "https://ehr.example.org/fhir"')
    if parts.username is not None:
        raise ValueError("must not hold a user name or password; put a bearer token in token_file")
    return url.rstrip("/")


SitePath = Annotated[Path, BeforeValidator(_from_site_folder)]
SiteFile = Annotated[SitePath, AfterValidator(_existing)]
Port = Annotated[int, Field(ge=1, le=65535)]
Seconds = Annotated[float, Field(gt=0, le=1_000_000)]
Days = Annotated[float, Field(ge=0)]  # inf keeps for ever
Name = Annotated[str, _matching(r"[\w.-]{1,100}", "must be 1 to 100 letters, digits, dots, dashes or underscores")]
Host = Annotated[
    str,
    _matching(
        r"(?a)([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-fA-F.]*:[0-9a-fA-F.]*:[0-9a-fA-F:.]*",
        'must be a host name or an IP address alone, such as "10.20.0.5"; the port has its own key',
    ),
]
AeTitle = Annotated[str, _matching(r"[ -\[\]-~]{1,16}", "must be 1 to 16 ASCII characters, with no backslash")]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class ServerTls(Table):
    cert_file: SiteFile
    key_file: SiteFile | None = None  # when the key is not in cert_file
    client_ca_file: SiteFile | None = None  # when set, every client must show a certificate that it signed


class ClientTls(Table):
    ca_file: SiteFile | None = None  # else the system's authorities
    cert_file: SiteFile | None = None
    key_file: SiteFile | None = None

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class _Link(Table):
    name: Name = ""  # `load_site` names every link that has none


class _Endpoint(_Link):
    host: Host
    port: Port

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class _Folder(_Link):
    kind: Literal["folder"]
    path: SitePath

    @property
    def address(self) -> str:
        return str(self.path)


class _Inbound(_Link):
    max_size_mb: Annotated[float, Field(gt=0, le=1024)] = MAX_FILE_BYTES / MB

    @property
    def max_bytes(self) -> int:
        return round(self.max_size_mb * MB)


class Listening(_Endpoint, _Inbound):
    host: Host = "127.0.0.1"
    allow: Annotated[list[Annotated[Network, BeforeValidator(_network)]], Field(min_length=1)] | None = None
    max_connections: Annotated[int, Field(ge=1, le=500)] = 32
    idle_timeout_s: Seconds = 60.0
    tls: ServerTls | None = None


class DicomIn(Listening):
    kind: Literal["dicom"]
    ae_title: AeTitle = "JPEAK"
    calling_ae_titles: Annotated[list[AeTitle], Field(min_length=1)] | None = None


class MllpIn(Listening):
    kind: Literal["mllp"]
    idle_timeout_s: Seconds = 3600.0  # interface engines keep one connection open all day
    charset: Annotated[str, AfterValidator(_charset)] | None = None


class HttpIn(Listening):
    kind: Literal["http"]
    token_file: SiteFile | None = None


class FolderIn(_Folder, _Inbound):
    pattern: Annotated[str, _matching(r"[^/]+", 'must be a pattern for file names, such as "*.xml"')] = "*"
    settle_s: Seconds = 1.0
    incomplete_s: Seconds = 20.0
    charset: Annotated[str, AfterValidator(_charset)] | None = None


class _Outbound(_Link):
    verdicts: Annotated[list[Verdict], Field(min_length=1)] = list(get_args(Verdict))
    max_retry_s: Seconds = 15.0


class _Remote(_Outbound):
    timeout_s: Seconds = 15.0
    # `tls = true` is a table with nothing in it.
    tls: Annotated[ClientTls | None, BeforeValidator(lambda v: ({} if v else None) if isinstance(v, bool) else v)] = (
        None
    )


class MllpOut(_Endpoint, _Remote):
    kind: Literal["mllp"]
    profile: SiteFile | None = None

    @property
    def formats(self) -> list[str]:
        return ["hl7"]


class DicomOut(_Endpoint, _Remote):
    kind: Literal["dicom"]
    ae_title: AeTitle
    calling_ae_title: AeTitle = "JPEAK"
    formats: Annotated[list[Literal["dicom-pdf", "dicom-sr"]], Field(min_length=1)] = ["dicom-pdf", "dicom-sr"]


class FhirOut(_Remote):
    kind: Literal["fhir"]
    url: Annotated[str, AfterValidator(_url)]
    token_file: SiteFile | None = None
    profile: SiteFile | None = None

    @model_validator(mode="after")
    def _tls_needs_https(self) -> Self:
        if self.tls and urlsplit(self.url).scheme != "https":
            raise ValueError("tls is set, so url must start with https://")
        return self

    @property
    def address(self) -> str:
        return self.url

    @property
    def formats(self) -> list[str]:
        return ["fhir"]


class FolderOut(_Folder, _Outbound):
    formats: Annotated[list[str], Field(min_length=1), AfterValidator(lambda names: list(check_formats(names)))] = [
        "pdf",  # first, so that it is there when a reader of the others looks for it
        "json",
        "hl7",
    ]
    profile: SiteFile | None = None


Inbound = DicomIn | MllpIn | FolderIn | HttpIn
Outbound = MllpOut | DicomOut | FhirOut | FolderOut


class Analysis(Table):
    criteria: str = "consensus"  # a built-in name, or a file
    median: Literal["jpeak", "cart"] = "jpeak"
    detector: Literal["multilead", "ozel"] = "multilead"
    mains: Literal["auto", "off"] = "auto"
    statements: SiteFile | None = None
    layout: SiteFile | None = None
    workers: Annotated[int, Field(ge=1, le=64)] = min(os.cpu_count() or 1, 4)
    timeout_s: Seconds = 30.0


class Site(Table):
    state_dir: SitePath
    retention_days: Days = 30.0
    history_days: Days = 3650.0
    min_free_mb: Annotated[float, Field(ge=0)] | None = None
    analysis: Analysis = Analysis()
    inbound: list[Annotated[Inbound, Field(discriminator="kind")]] = []
    outbound: list[Annotated[Outbound, Field(discriminator="kind")]] = []
