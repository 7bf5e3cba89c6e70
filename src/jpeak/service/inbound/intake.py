"""What every inbound link shares: the way into the state, and the rules on who may connect."""

import ipaddress
import shutil
import threading
import time
from pathlib import Path

from jpeak.service.config.settings import MB, Inbound, Listening, Site
from jpeak.service.faults import log
from jpeak.service.metrics import Metrics
from jpeak.service.state import inbox
from jpeak.service.state.database import STORAGE_ERRORS, State, audit, storage_fault

REPORT_EVERY_S = 60.0  # a peer that is refused in a tight loop must not fill the log and the audit trail
MAX_REPORTS = 1000
RESERVE_BYTES = 100 * MB  # the results of a few hundred ECGs
RESERVE_SHARE = 0.1  # of a volume that is too small for that


class NotStoredError(Exception):
    """The input is not stored, and the sender must be told to keep it."""


def has_room(site: Site, size: int = 0, folder: Path | None = None) -> bool:
    """Whether the reserve is untouched. It is kept for finishing the ECGs that were acknowledged."""
    disk = shutil.disk_usage(folder or site.state_dir)
    reserve = min(RESERVE_BYTES, disk.total * RESERVE_SHARE) if site.min_free_mb is None else site.min_free_mb * MB
    return disk.free - size >= reserve


class Intake:
    def __init__(self, site: Site, link: Inbound, state: State, metrics: Metrics) -> None:
        self.site, self.state, self.metrics = site, state, metrics
        self._link = link
        self._lock = threading.Lock()
        self._open = 0
        self._reported_at: dict[tuple[str, str], float] = {}
        if isinstance(link, Listening):
            metrics.connections.labels(link.name).set_function(lambda: self._open)

    def store(self, data: bytes, origin: str, *, provisional: bool = False) -> int:
        """Store an input durably and return its number. Raises NotStoredError."""
        name = self._link.name
        try:
            if not has_room(self.site, len(data)):
                raise NotStoredError("the disk is full, down to the reserve of min_free_mb")
            charset = getattr(self._link, "charset", None)
            number = inbox.receive(self.state, data, name, origin, charset=charset, provisional=provisional)
        except (*STORAGE_ERRORS, NotStoredError) as error:
            self.refuse("not_stored", "the folder" if provisional else origin, storage_fault(error))
            raise NotStoredError(storage_fault(error)) from error
        self.metrics.received.labels(name).inc()
        log.info("ECG %d: received on %s, %d bytes", number, name, len(data))
        return number

    def admit(self, peer: str) -> bool:
        """Whether a new connection may stay. One that may must `leave` when it ends."""
        link = self._link
        assert isinstance(link, Listening)
        address = ipaddress.ip_address(peer.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        if link.allow is not None and not any(address in network for network in link.allow):
            self.refuse("not_allowed", peer, "its address is not in allow")
            return False
        with self._lock:
            admitted = self._open < link.max_connections
            self._open += admitted
        if not admitted:
            self.refuse("too_many_connections", peer, f"max_connections = {link.max_connections}")
        return admitted

    def leave(self) -> None:
        with self._lock:
            self._open -= 1

    def refuse_size(self, peer: str) -> str:
        """Report an input that is too large, and return the words for its sender."""
        reason = f"larger than max_size_mb = {self._link.max_size_mb:g}"
        self.refuse("too_large", peer, reason)
        return reason

    def refuse(self, cause: str, peer: str, detail: str) -> None:
        """Count, log and audit something that was turned away. `detail` must hold no patient data."""
        self.metrics.refused.labels(self._link.name, cause).inc()
        now = time.monotonic()
        with self._lock:
            self._reported_at = {key: at for key, at in self._reported_at.items() if now - at < REPORT_EVERY_S}
            if (cause, peer) in self._reported_at or len(self._reported_at) >= MAX_REPORTS:
                return
            self._reported_at[cause, peer] = now
        report = f"{self._link.name} from {peer}: {cause} ({detail})"
        log.warning("refused on %s", report)
        try:
            with self.state.transaction() as db:
                audit(db, "refused", None, report)
        except STORAGE_ERRORS:
            log.warning("the refusal could not be written to the audit trail")
