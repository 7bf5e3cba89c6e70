"""The [review] table of site.toml, which turns the review page on."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from jpeak.service.config.common import Seconds, SiteFile, Table, is_loopback, matching
from jpeak.service.config.inbound import Listening

_SERVER = r"https?://([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?"
Text = Annotated[str, Field(min_length=1)]


class Oidc(Table):
    issuer: Annotated[str, matching(rf"{_SERVER}(/[^\s?#]*)?", 'must be a URL, such as "https://login.example.org"')]
    client_id: Text
    client_secret_file: SiteFile | None = None  # none for a public client
    ca_file: SiteFile | None = None
    scopes: Annotated[str, matching(r"(.* )?openid( .*)?", "must include openid")] = "openid profile"
    id_claim: Text = "preferred_username"  # what the EHR knows a physician by
    groups_claim: Text = "groups"
    physician_groups: list[Text] = Field([])
    operator_groups: list[Text] = Field([])

    @model_validator(mode="after")
    def _is_safe_and_admits_someone(self) -> Self:
        issuer = urlsplit(self.issuer)
        if issuer.scheme != "https" and not is_loopback(issuer.hostname or ""):
            raise ValueError("issuer must start with https://")
        if not self.physician_groups + self.operator_groups:
            raise ValueError('no one could log in; add a line such as physician_groups = ["cardiology"]')
        return self


class Review(Listening):
    name: Literal["[review]"] = "[review]"  # in logs and metrics; no link can have it
    max_connections: Annotated[int, Field(ge=1, le=500)] = 200  # a browser opens several
    url: Annotated[
        str, matching(rf"{_SERVER}/?", 'must be a URL without a path, such as "https://ecg.example.org"')
    ] = ""
    sample_percent: Annotated[float, Field(ge=0, le=100)] = 0.0
    session_idle_s: Seconds = 1800.0
    session_longest_s: Seconds = 12 * 3600.0
    oidc: Oidc | None = None  # in place of local accounts

    @property
    def public_url(self) -> str:
        """Where users find the page."""
        return self.url.rstrip("/") or f"{'https' if self.tls else 'http'}://{self.address}"

    @property
    def is_https(self) -> bool:
        return self.public_url.startswith("https:")

    @model_validator(mode="after")
    def _is_private(self) -> Self:
        if not is_loopback(self.host) and not self.is_https:
            raise ValueError(
                "passwords and ECGs would cross the network unencrypted; set tls, or the https url of a proxy"
            )
        if self.oidc and not self.url and not is_loopback(self.host):
            raise ValueError("the sign-on must know where to send users back to; set url")
        return self
