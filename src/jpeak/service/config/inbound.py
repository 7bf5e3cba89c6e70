"""The [[inbound]] tables of site.toml."""

import ipaddress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from jpeak.reading import MAX_FILE_BYTES
from jpeak.service.config.common import (
    MB,
    AeTitle,
    Endpoint,
    Folder,
    Host,
    LinkTable,
    Seconds,
    SiteFile,
    Table,
    matching,
)
from jpeak.wire.hl7 import codec_of

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def _network(value: object) -> Network:
    try:
        return ipaddress.ip_network(value if isinstance(value, str) else "", strict=False)
    except ValueError:
        raise ValueError('must be an IP address or a network, such as "10.20.0.0/16"; names are not accepted') from None


def _charset(name: str) -> str:
    codec_of(name)
    return name


class ServerTls(Table):
    cert_file: SiteFile
    key_file: SiteFile | None = None  # when the key is not in cert_file
    client_ca_file: SiteFile | None = None  # when set, every client must show a certificate that it signed


class _Inbound(LinkTable):
    max_size_mb: Annotated[float, Field(gt=0, le=1024)] = MAX_FILE_BYTES / MB
    issuer: str = ""  # of patient IDs that name none
    printouts: bool = False  # whether the traces of a PDF are analysed

    @property
    def max_bytes(self) -> int:
        return round(self.max_size_mb * MB)


class Listening(Endpoint, _Inbound):
    host: Host = "127.0.0.1"
    allow: Annotated[list[Annotated[Network, BeforeValidator(_network)]], Field(min_length=1)] | None = None
    max_connections: Annotated[int, Field(ge=1, le=500)] = 32
    idle_timeout_s: Seconds = 60.0
    tls: ServerTls | None = None


class DicomIn(Listening):
    kind: Literal["dicom"]
    ae_title: AeTitle = "JPEAK"
    calling_ae_titles: Annotated[list[AeTitle], Field(min_length=1)] | None = None
    other_objects: Literal["discard", "refuse"] = "discard"


class MllpIn(Listening):
    kind: Literal["mllp"]
    single_ack: bool = False  # for a sender that asks for two ACKs and reads only one
    idle_timeout_s: Seconds = 3600.0  # interface engines keep one connection open all day
    charset: Annotated[str, AfterValidator(_charset)] | None = None


class HttpIn(Listening):
    kind: Literal["http"]
    token_file: SiteFile | None = None


class FolderIn(Folder, _Inbound):
    pattern: Annotated[str, matching(r"[^/]+", 'must be a pattern for file names, such as "*.xml"')] = "*"
    settle_s: Seconds = 1.0
    incomplete_s: Seconds = 20.0
    charset: Annotated[str, AfterValidator(_charset)] | None = None


Inbound = DicomIn | MllpIn | FolderIn | HttpIn
