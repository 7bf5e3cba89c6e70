"""HL7 v2 over MLLP: any number of messages on a connection, each answered in one write."""

import socket
import threading
import time
from collections import deque

from jpeak.errors import ReadError
from jpeak.service.config.settings import MllpIn
from jpeak.service.inbound.ack import UNKNOWN_HEADER, Mode, Outcome, build_ack
from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.inbound.tcp import TcpListener
from jpeak.service.records.rows import EcgState
from jpeak.service.state.tables import ecgs
from jpeak.wire import hl7, mllp

CHUNK_BYTES = 2**18
FOLLOW_UP_POLL_S = 0.1
_FAILED = (EcgState.QUARANTINED, EcgState.HELD, EcgState.DISMISSED)


def listen(link: MllpIn, intake: Intake, stopping: threading.Event) -> TcpListener:
    return TcpListener(link, intake, stopping, lambda connection, peer: _Session(link, intake, connection, peer).run())


class _Session:
    def __init__(self, link: MllpIn, intake: Intake, connection: socket.socket, peer: str) -> None:
        self._link, self._intake, self._connection, self._peer = link, intake, connection, peer
        self._owed: deque[tuple[int, hl7.Segment]] = deque()  # ECGs whose application ACK is still to come

    def run(self) -> None:
        framer = mllp.Framer(self._link.max_bytes)
        try:
            while chunk := self._receive():
                for frame in framer.feed(chunk):
                    self._take(frame)
        finally:
            for frame in framer.close():
                self._take(frame)

    def _receive(self) -> bytes:
        """The next bytes; none when the peer has closed or has been idle for too long."""
        idle_s = self._link.idle_timeout_s
        deadline = time.monotonic() + idle_s
        while time.monotonic() < deadline:
            self._follow_up()
            self._connection.settimeout(FOLLOW_UP_POLL_S if self._owed else max(deadline - time.monotonic(), 0.01))
            try:
                return self._connection.recv(CHUNK_BYTES)
            except TimeoutError:
                continue
            finally:
                self._connection.settimeout(idle_s)
        return b""

    def _take(self, frame: mllp.Frame) -> None:
        if frame.fault in ("unframed", "cut_off"):
            words = "bytes outside an MLLP frame" if frame.fault == "unframed" else "a frame with no end"
            self._intake.refuse("framing", self._peer, words)
            return
        try:
            messages = [frame.data] if frame.fault else list(hl7.split_messages(frame.data))
            headers = [hl7.parse_header(message, self._link.charset) for message in messages or [b""]]
        except ReadError as error:
            self._intake.refuse("not_hl7", self._peer, str(error))
            self._answer(UNKNOWN_HEADER, "AR", str(error))
            return
        for message, header in zip(messages, headers, strict=True):
            if header.get(9) == "ACK":  # a sender in enhanced mode acknowledges our application ACK
                continue
            outcome, text = self._store(message, header, frame)
            self._answer(header, self._mode(header).first_code(outcome), text)

    def _store(self, message: bytes, header: hl7.Segment, frame: mllp.Frame) -> tuple[Outcome, str]:
        if frame.fault:
            return "refused", self._intake.refuse_size(self._peer)
        try:
            number = self._intake.store(message, self._peer)
        except NotStoredError as error:
            return "not_stored", f"not stored: {error}"
        if self._mode(header).follows_up:
            self._owed.append((number, header))
        return "stored", ""

    def _follow_up(self) -> None:
        while self._owed:
            number, header = self._owed[0]
            row = ecgs.get(self._intake.state, number)
            if row is not None and row.state == EcgState.WAITING:
                return
            self._owed.popleft()
            fault = (row.reason or "") if row is not None and row.state in _FAILED else ""
            self._answer(header, self._mode(header).last_code(analysed=not fault), fault)

    def _mode(self, header: hl7.Segment) -> Mode:
        return Mode.of(header, single=self._link.single_ack)

    def _answer(self, header: hl7.Segment, code: str | None, text: str) -> None:
        if code is not None:
            self._connection.sendall(mllp.frame(build_ack(header, code, text)))
