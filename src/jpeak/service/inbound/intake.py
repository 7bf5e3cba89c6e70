"""What every inbound link shares: the way into the state, and the rules on who may connect."""

import ipaddress
import threading
import time

from jpeak.service.config.security import server_context
from jpeak.service.config.settings import Inbound, Listening, Site
from jpeak.service.records.rows import EcgState
from jpeak.service.runtime.faults import STORAGE_ERRORS, log, storage_fault
from jpeak.service.runtime.metrics import Metrics
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.room import has_room
from jpeak.service.state.tables import audit, ecgs

REPORT_EVERY_S = 60.0  # a peer that is refused in a tight loop must not fill the log and the audit trail
MAX_REPORTS = 1000
MIN_ECG_BYTES = 50_000  # in HL7: 8 leads for 10 s at 250 Hz
_ONE_AT_A_TIME = threading.Lock()  # otherwise many connections could each count on the same free space


class NotStoredError(Exception):
    """The input is not stored, and the sender must be told to keep it."""


class Intake:
    def __init__(self, site: Site, link: Inbound | Listening, state: State, metrics: Metrics) -> None:
        self.site, self.state, self.metrics = site, state, metrics
        self._link = link
        self._lock = threading.Lock()
        self._open = 0
        self._batches: dict[int, int] = {}  # how many more ECGs than one each unsplit input may hold
        self._reported_at: dict[tuple[str, str], float] = {}
        self.tls = (
            server_context(link.tls) if isinstance(link, Listening) and link.tls else None
        )  # a reload replaces it
        self.fault: str | None = None  # why the link can take nothing now
        if isinstance(link, Listening):
            metrics.connections.labels(link.name).set_function(lambda: self._open)

    def store(self, data: bytes, origin: str, *, provisional: bool = False) -> int:
        """Store an input durably and return its number. Raises NotStoredError."""
        name = self._link.name
        try:
            with _ONE_AT_A_TIME:
                further = max(min(data.count(b"MSH|"), len(data) // MIN_ECG_BYTES) - 1, 0)
                size = len(data) * (2 if further else 1)  # a batch is copied when it is split
                if not has_room(self.site, self.state, size, 1 + further + self._unsplit()):
                    raise NotStoredError("the disk is full, but for min_free_mb and the room for waiting ECGs")
                charset = getattr(self._link, "charset", None)
                number = inputs.receive(self.state, data, name, origin, charset=charset, provisional=provisional)
                if further:
                    self._batches[number] = further
        except (*STORAGE_ERRORS, NotStoredError) as error:
            self.refuse("not_stored", "the folder" if provisional else origin, storage_fault(error))
            raise NotStoredError(storage_fault(error)) from error
        self.metrics.received.labels(name).inc()
        log.info("ECG %d: received on %s, %d bytes", number, name, len(data))
        return number

    def _unsplit(self) -> int:
        for number in list(self._batches):
            if (row := ecgs.get(self.state, number)) is None or row.state != EcgState.WAITING:
                del self._batches[number]
        return sum(self._batches.values())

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
            with self.state.transaction():
                audit.record(self.state, "refused", None, report)
        except STORAGE_ERRORS:
            log.warning("the refusal could not be written to the audit trail")
