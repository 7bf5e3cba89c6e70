"""ORU^R01 over MLLP, one message at a time on a connection that stays open while there is work."""

import re
import socket
import ssl
import time
from collections import deque
from dataclasses import dataclass, replace

from jpeak.errors import ReadError
from jpeak.service.config.security import client_context
from jpeak.service.config.settings import MB, MllpOut
from jpeak.service.outbound.link import (
    CONNECT_TIMEOUT_S,
    BusyError,
    Link,
    RejectedError,
    UnansweredError,
    UnreachableError,
    network_fault,
)
from jpeak.service.records.rows import Delivery
from jpeak.service.runtime.tcp import hang_up
from jpeak.wire import hl7, mllp

MAX_REPLY_BYTES = 16 * MB  # some receivers echo the whole message
LINGER_S = 30.0  # an idle connection is closed before a firewall forgets it
STRAY_PATIENCE_S = 3.0  # after an answer that is not for our message, how long the right one may still take
REMEMBERED = 1000  # confirmed messages for which an application ACK may still come
BUSY = ("AR", "CE")  # as the first answer, these can mean that the receiver's database is down
REJECTIONS = ("AE", "AR", "CR")


@dataclass(frozen=True)
class _Ack:
    code: str
    control_id: str
    remark: str


class MllpLink(Link):
    def __init__(self, settings: MllpOut) -> None:
        self._settings = settings
        self._tls = client_context(settings.tls) if settings.tls else None
        self._socket: socket.socket | None = None
        self._framer = mllp.Framer(MAX_REPLY_BYTES)
        self._acks: deque[_Ack] = deque()
        self._used_at = 0.0
        self._confirmed: dict[str, Delivery] = {}
        self._late: list[tuple[Delivery, RejectedError]] = []

    def send(self, delivery: Delivery) -> str:
        self._drain()
        self._confirmed.pop(delivery.control_id, None)
        ack = self._exchange(delivery)
        if ack.code in BUSY:
            raise BusyError(ack.code, ack.remark)
        if ack.code in REJECTIONS:
            raise RejectedError(ack.code, ack.remark)
        if ack.code not in ("AA", "CA"):
            raise UnansweredError("an ACK with an unknown code in MSA-1", ack.code)
        self._confirmed[delivery.control_id] = replace(delivery, content=b"")
        if len(self._confirmed) > REMEMBERED:
            del self._confirmed[next(iter(self._confirmed))]
        return ack.code

    def probe(self) -> str:
        with self._connect() as connection:
            try:
                connection.settimeout(0.3)  # in TLS 1.3 a refused client certificate only shows at the first read
                if not connection.recv(1):
                    raise UnreachableError("it closed the connection at once; does it allow this host?")
            except TimeoutError:
                pass
            except OSError as error:
                raise UnreachableError(network_fault(error)) from error
        return f"connected{' with TLS' if self._tls else ''}; no message was sent"

    def rest(self) -> list[tuple[Delivery, RejectedError]]:
        self._drain()
        if time.monotonic() - self._used_at > LINGER_S:
            self.close()
        late, self._late = self._late, []
        return late

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            hang_up(connection)
            connection.close()

    def _connect(self) -> socket.socket:
        settings = self._settings
        try:
            timeout_s = min(settings.timeout_s, CONNECT_TIMEOUT_S)
            connection = socket.create_connection((settings.host, settings.port), timeout_s)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return self._tls.wrap_socket(connection, server_hostname=settings.host) if self._tls else connection
        except OSError as error:
            raise UnreachableError(f"cannot connect: {network_fault(error)}") from error

    def _exchange(self, delivery: Delivery) -> _Ack:
        reused = self._socket
        connection = self._socket = reused or self._connect()
        if not reused:
            self._framer = mllp.Framer(MAX_REPLY_BYTES)
        try:
            connection.settimeout(self._settings.timeout_s)
            connection.sendall(mllp.frame(delivery.content))
            return self._await(connection, delivery.control_id)
        except UnansweredError:
            self.close()  # so that a late ACK cannot be taken for the next message's
            raise
        except OSError as error:
            was_open = self._socket is not None
            self.close()
            if reused and was_open and not isinstance(error, TimeoutError):
                return self._exchange(delivery)  # many receivers hang up after each message
            raise UnansweredError(f"no ACK: {network_fault(error)}") from error
        finally:
            self._used_at = time.monotonic()

    def _await(self, connection: socket.socket, control_id: str) -> _Ack:
        deadline = time.monotonic() + self._settings.timeout_s
        fault = UnansweredError(f"no ACK in {self._settings.timeout_s:g} s")
        while True:
            while self._acks:
                ack = self._acks.popleft()
                if ack.control_id == control_id:
                    return ack
                if not self._note_late(ack):
                    deadline = min(deadline, time.monotonic() + STRAY_PATIENCE_S)
                    fault = UnansweredError("the reply's MSA-2 is not our control ID", f"{ack.code} {ack.remark}")
            if time.monotonic() >= deadline:
                raise fault
            try:
                self._read(connection, max(deadline - time.monotonic(), 0.001))
            except TimeoutError:
                raise fault from None

    def _drain(self) -> None:
        """Take in what has arrived unasked, and notice a connection that the peer has closed."""
        try:
            if (connection := self._socket) is not None:
                for _ in range(REMEMBERED):  # a peer that never stops talking must not hold us here
                    self._read(connection, 0)
        except (BlockingIOError, ssl.SSLWantReadError):
            pass
        except OSError:
            self.close()
        while self._acks:
            self._note_late(self._acks.popleft())

    def _read(self, connection: socket.socket, timeout_s: float) -> None:
        connection.settimeout(timeout_s)
        if not (chunk := connection.recv(2**16)):
            raise ConnectionError(0, "the connection was closed")
        self._acks.extend(_parse_ack(frame.data) for frame in self._framer.feed(chunk) if frame.data)

    def _note_late(self, ack: _Ack) -> bool:
        """Deal with a second answer to an earlier message. False if the ACK is for none that we know."""
        delivery = self._confirmed.get(ack.control_id)
        if delivery is not None and ack.code in REJECTIONS:
            self._late.append((delivery, RejectedError(f"{ack.code} after it was accepted", ack.remark)))
        return delivery is not None


def _parse_ack(data: bytes) -> _Ack:
    try:
        message = hl7.parse(data)
    except ReadError:
        return _Ack("", "", "not HL7")
    if (msa := message.first("MSA")) is None:
        return _Ack("", "", "no MSA segment")
    errors = [error.text(8) or error.text(7) or error.get(3, 2) or error.text(1) for error in message.all("ERR")]
    remark = "; ".join(dict.fromkeys(filter(None, [msa.text(3), *errors])))
    return _Ack(re.sub(r"\W", "", msa.get(1)).upper(), msa.get(2).strip(), remark)
