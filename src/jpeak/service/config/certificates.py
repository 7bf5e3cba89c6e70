"""The dates of the certificates that the settings name."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509

from jpeak.service.config.settings import Site


@dataclass(frozen=True)
class Validity:
    """When the file of one setting can be used."""

    side: str
    link: str
    key: str
    start: datetime
    end: datetime

    @property
    def fault(self) -> str | None:
        now = datetime.now(UTC)
        if now < self.start:
            return f"tls.{self.key} is not valid before {self.start:%Y-%m-%d %H:%M} UTC"
        return f"tls.{self.key} expired on {self.end:%Y-%m-%d %H:%M} UTC" if now > self.end else None


def validities(site: Site) -> Iterator[Validity]:
    for side, links in (("inbound", site.listening), ("outbound", site.outbound)):
        for link in links:
            for key in ("cert_file", "ca_file", "client_ca_file"):
                path = getattr(getattr(link, "tls", None), key, None)
                if path and (certificates := _read(path)):
                    if key == "cert_file":  # ours is first. The peer may not need the chain that follows it.
                        chosen = certificates[0]
                    else:  # any one authority may be the one in use, and bundles keep old ones
                        chosen = max(certificates, key=lambda each: each.not_valid_after_utc)
                    yield Validity(side, link.name, key, chosen.not_valid_before_utc, chosen.not_valid_after_utc)


def _read(path: Path) -> list[x509.Certificate]:
    """Empty for a file that cannot be read. Making the TLS context reports that."""
    try:
        return x509.load_pem_x509_certificates(path.read_bytes())
    except (OSError, ValueError, x509.InvalidVersion):
        return []
