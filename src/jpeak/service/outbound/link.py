"""What a sender needs of a destination, and the ways in which a delivery can fail."""

import os
import ssl
from abc import ABC, abstractmethod

from jpeak.service.records.rows import Delivery

CONNECT_TIMEOUT_S = 10.0  # a host that drops packets must not stretch the time between retries
MAX_REMARK_CHARACTERS = 300


class DeliveryError(Exception):
    """`code` is our own wording and can be logged. `remark` is the peer's, and may name the patient."""

    def __init__(self, code: str, remark: str = "", *, retry_after_s: float = 0.0) -> None:
        remark = " ".join(remark.split())[:MAX_REMARK_CHARACTERS].encode(errors="replace").decode()
        super().__init__(f"{code}: {remark}" if remark else code)
        self.code = code
        self.retry_after_s = retry_after_s  # the pause that the destination asked for


class UnreachableError(DeliveryError):
    """The destination takes nothing now. The whole queue waits, in order."""


class UnansweredError(DeliveryError):
    """This message was sent and not confirmed. The fault may be the destination's or the message's."""


class BusyError(UnansweredError):
    """The destination could not store this message now, and has not kept it."""


class ForbiddenError(BusyError):
    """The client may not store this message. Its rights may be wrong for every message, or for this one alone."""


class RejectedError(DeliveryError):
    """The destination refuses this message, and would do so again."""


class Link(ABC):
    @abstractmethod
    def send(self, delivery: Delivery) -> str:
        """Deliver one message and return the destination's answer in a word. Raises DeliveryError."""

    @abstractmethod
    def probe(self) -> str:
        """Test the destination without sending a result, and say what was shown. Raises DeliveryError."""

    def prepare(self) -> None:  # noqa: B027  (not every link has something to prepare)
        """Called when the service starts. An OSError is left for `send` to meet again."""

    def given_ids(self) -> dict[str, str]:
        """For the last message that was confirmed: the destination's own ID for each part that it renamed."""
        return {}

    def rest(self) -> list[tuple[Delivery, RejectedError]]:
        """Called between deliveries. Returns the messages that the destination took and has since rejected."""
        return []

    def close(self) -> None:  # noqa: B027  (not every link has something to close)
        """Drop the connection. It may be called from another thread, to end a `send`."""


def network_fault(error: BaseException) -> str:
    """The cause at the root of a network error, in the system's words."""
    while not isinstance(error, OSError) and (cause := error.__cause__ or error.__context__):
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"TLS: {error.verify_message}; check tls.ca_file and the host's name"
    if isinstance(error, ssl.SSLError):
        return f"TLS: {(getattr(error, 'reason', None) or 'the handshake failed').lower().replace('_', ' ')}"
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, OSError):
        return (error.strerror or os.strerror(error.errno or 0)).lower()
    return type(error).__name__
