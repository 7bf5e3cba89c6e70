"""The value types and tables that the settings of site.toml share."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

MB = 2**20


def _from_site_folder(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError('must be a path in quotes, such as "exports/ecg"')
    assert info.context is not None
    return Path(info.context["folder"], os.path.expanduser(value)).resolve()  # noqa: PTH111  (it never raises)


def _not_windows(value: object) -> object:
    """Here such a path would be the name of a new local folder, which no other system uses."""
    if isinstance(value, str) and re.match(r"[A-Za-z]:[\\/]|\\\\|(smb|file)://", value):
        raise ValueError('must be a path on this machine, not a Windows path; mount the share, as at "/mnt/muse"')
    return value


def _existing(path: Path) -> Path:
    if not os.access(path, os.R_OK) or path.is_dir():
        raise ValueError(f"{path} is not a file that can be read; relative paths start at site.toml")
    return path


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def matching(pattern: str, rule: str) -> AfterValidator:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, value := value.strip()):
            raise ValueError(rule)
        return value

    return AfterValidator(check)


SitePath = Annotated[Path, BeforeValidator(_from_site_folder)]
SiteFile = Annotated[SitePath, AfterValidator(_existing)]
Port = Annotated[int, Field(ge=1, le=65535)]
Seconds = Annotated[float, Field(gt=0, le=1_000_000)]
Days = Annotated[float, Field(ge=0)]  # inf keeps for ever
Name = Annotated[str, matching(r"[\w.-]{1,100}", "must be 1 to 100 letters, digits, dots, dashes or underscores")]
Host = Annotated[
    str,
    matching(
        r"(?a)([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-fA-F.]*:[0-9a-fA-F.]*:[0-9a-fA-F:.]*",
        'must be a host name or an IP address alone, such as "10.20.0.5"; the port has its own key',
    ),
]
AeTitle = Annotated[str, matching(r"[ -\[\]-~]{1,16}", "must be 1 to 16 ASCII characters, with no backslash")]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class LinkTable(Table):
    name: Name = ""  # `load_site` names every link that has none


class Endpoint(LinkTable):
    host: Host
    port: Port

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Folder(LinkTable):
    kind: Literal["folder"]
    path: Annotated[SitePath, BeforeValidator(_not_windows)]

    @property
    def address(self) -> str:
        return str(self.path)
