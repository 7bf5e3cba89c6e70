"""DICOM C-STORE and C-ECHO. A data set is stored as it came, and only a worker ever decodes it.

pynetdicom speaks the protocol. The connections come from our own listener, because pynetdicom's has no limit on
size, does the TLS handshake in its accepting thread, and can leave a timed-out socket open.
"""

import socket
import threading
from typing import Any

from pydicom import uid
from pydicom.dataset import Dataset
from pynetdicom import AE, evt
from pynetdicom.association import Association
from pynetdicom.transport import AssociationServer, RequestHandler

from jpeak.service.config.settings import MB, DicomIn
from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.inbound.tcp import TcpListener, hang_up

VERIFICATION = "1.2.840.10008.1.1"
ECG_CLASSES = (uid.TwelveLeadECGWaveformStorage, uid.GeneralECGWaveformStorage, uid.General32bitECGWaveformStorage)
SYNTAXES = [
    uid.ExplicitVRLittleEndian,
    uid.ImplicitVRLittleEndian,
    uid.DeflatedExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
]
MAX_PDU_BYTES = 2**17
OVERRUN_BYTES = 1 * MB  # this far past the size limit a sender still gets a status; beyond it, the line is cut
SUCCESS, OUT_OF_RESOURCES = 0x0000, 0xA700
_REJECTIONS = {3: "the calling AE title is not in calling_ae_titles", 7: "the called AE title is not our ae_title"}


def listen(link: DicomIn, intake: Intake, stopping: threading.Event) -> TcpListener:
    ae = AE(link.ae_title)
    ae.require_called_aet = True
    ae.require_calling_aet = link.calling_ae_titles or []
    ae.maximum_associations = 10**6  # the listener counts; pynetdicom would count threads whose peer has left
    ae.maximum_pdu_size = MAX_PDU_BYTES
    ae.acse_timeout = min(link.idle_timeout_s, 30.0)
    ae.network_timeout = ae.dimse_timeout = link.idle_timeout_s
    for sop_class in (VERIFICATION, *ECG_CLASSES):
        ae.add_supported_context(sop_class, SYNTAXES)
    return TcpListener(
        link, intake, stopping, lambda connection, peer: _Session(link, intake, connection, peer).run(ae)
    )


class _Acceptor(AssociationServer):
    """pynetdicom's server for one connection that has been accepted already."""

    def server_bind(self) -> None:
        self.server_close()

    def server_activate(self) -> None:
        """There is nothing to listen on."""


class _Session:
    def __init__(self, link: DicomIn, intake: Intake, connection: socket.socket, peer: str) -> None:
        self._link, self._intake, self._connection, self._peer = link, intake, connection, peer
        self._association: Association | None = None
        self._closed = threading.Event()
        self._pending_bytes = 0

    def run(self, ae: AE) -> None:
        handlers: list[Any] = [
            (evt.EVT_CONN_OPEN, self._opened),
            (evt.EVT_CONN_CLOSE, lambda _: self._closed.set()),
            (evt.EVT_ACCEPTED, self._accepted),
            (evt.EVT_REJECTED, self._rejected),
            (evt.EVT_C_STORE, self._store),
        ]
        address = self._connection.getsockname()
        acceptor = _Acceptor(ae, address, ae.ae_title, ae.supported_contexts, evt_handlers=handlers)
        RequestHandler(self._connection, self._connection.getpeername(), acceptor)  # starts the association's thread
        assert self._association is not None
        while not self._closed.wait(0.05) and self._association.is_alive():
            pass
        hang_up(self._connection)

    def _opened(self, event: evt.Event) -> None:
        self._association = event.assoc
        transport = event.assoc.dul.socket
        assert transport is not None
        receive = transport.recv

        def receive_within_limit(nr_bytes: int) -> bytearray:
            self._pending_bytes += nr_bytes
            if self._pending_bytes > self._link.max_bytes + OVERRUN_BYTES:
                raise OSError(self._intake.refuse_size(self._peer))
            return receive(nr_bytes)

        transport.recv = receive_within_limit  # type: ignore[method-assign]

    def _accepted(self, event: evt.Event) -> None:
        if not event.assoc.accepted_contexts:
            self._intake.refuse("sop_class", self._peer, "it proposed no ECG storage class in a syntax that we take")

    def _rejected(self, event: evt.Event) -> None:
        request, answer = event.assoc.requestor.primitive, event.assoc.acceptor.primitive
        assert request is not None
        assert answer is not None
        reason = _REJECTIONS.get(answer.diagnostic or 0, "the association was rejected")
        self._intake.refuse(
            "ae_title", self._peer, f"{request.calling_ae_title} to {request.called_ae_title}: {reason}"
        )

    def _store(self, event: evt.Event) -> Dataset:
        self._pending_bytes = 0
        data = event.encoded_dataset()
        answer = Dataset()
        answer.Status = SUCCESS
        try:
            if len(data) > self._link.max_bytes:
                raise NotStoredError(self._intake.refuse_size(self._peer))
            self._intake.store(data, f"{event.assoc.requestor.ae_title} at {self._peer}")
        except NotStoredError as error:
            answer.Status = OUT_OF_RESOURCES
            answer.ErrorComment = str(error)[:64]
        return answer
