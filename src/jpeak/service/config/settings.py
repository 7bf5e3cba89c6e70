"""The top of site.toml, and every table's class by name. `jpeak.service.config.site` loads the file."""

import os
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from jpeak.export.profile import known_time_zone
from jpeak.service.config.common import (
    MB,
    Days,
    Seconds,
    SiteFile,
    SitePath,
    Table,
)
from jpeak.service.config.inbound import DicomIn, FolderIn, HttpIn, Inbound, Listening, MllpIn, ServerTls
from jpeak.service.config.outbound import ClientTls, DicomOut, FhirOut, FolderOut, MllpOut, Outbound
from jpeak.service.config.review import Review

__all__ = [
    "MB",
    "Analysis",
    "ClientTls",
    "DicomIn",
    "DicomOut",
    "FhirOut",
    "FolderIn",
    "FolderOut",
    "HttpIn",
    "Inbound",
    "Listening",
    "MllpIn",
    "MllpOut",
    "Outbound",
    "ServerTls",
    "Site",
    "Table",
]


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
    mode: Literal["live", "shadow"] = "live"
    retention_days: Days = 30.0
    history_days: Days = 3650.0
    min_free_mb: Annotated[float, Field(ge=0)] | None = None
    time_zone: Annotated[str, AfterValidator(known_time_zone)] = ""
    patient_id_authority: str = ""
    patient_id_type: str = ""
    placeholder_ids: list[str] = Field([])
    analysis: Analysis = Analysis()
    inbound: list[Annotated[Inbound, Field(discriminator="kind")]] = Field([])
    outbound: list[Annotated[Outbound, Field(discriminator="kind")]] = Field([])
    review: Review | None = None  # the page is off without it

    @property
    def listening(self) -> list[Listening]:
        """Everything that binds a port."""
        return [link for link in (*self.inbound, self.review) if isinstance(link, Listening)]

    @property
    def sending(self) -> list[Outbound]:
        """The destinations that the service connects to."""
        return self.outbound if self.mode == "live" else []
