"""DICOM C-STORE and C-ECHO. A data set is stored as it came, and only a worker ever decodes it.

pynetdicom speaks the protocol. The connections come from our own listener, because pynetdicom's has no limit on
size, does the TLS handshake in its accepting thread, and can leave a timed-out socket open.

Other storage classes are accepted and discarded, since many senders give up a whole study at the first refusal.
"""

import socket
import threading
from collections import Counter
from io import BytesIO
from typing import Any

from pydicom import uid
from pydicom.dataset import Dataset
from pynetdicom import AE, build_context, evt
from pynetdicom.association import Association
from pynetdicom.service_class import ServiceClass, StorageServiceClass
from pynetdicom.sop_class import uid_to_service_class
from pynetdicom.transport import AssociationServer, RequestHandler

from jpeak.service.config.settings import MB, DicomIn
from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.inbound.tcp import TcpListener
from jpeak.service.runtime.faults import log
from jpeak.service.runtime.tcp import hang_up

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
MAX_NAMED = 5  # refused classes in one line of the log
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
    for sop_class in (VERIFICATION, *_taken_classes(link)):
        ae.add_supported_context(sop_class, SYNTAXES)
    return TcpListener(
        link, intake, stopping, lambda connection, peer: _Session(link, intake, connection, peer).run(ae)
    )


def _taken_classes(link: DicomIn) -> tuple[uid.UID, ...]:
    return (*ECG_CLASSES, uid.EncapsulatedPDFStorage) if link.printouts else ECG_CLASSES


def _is_storage(sop_class: uid.UID) -> bool:
    return uid_to_service_class(sop_class) is StorageServiceClass


def _name(sop_class: uid.UID) -> str:
    return sop_class.name if sop_class.is_valid else "an invalid UID"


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
        self._other_contexts: set[int | None] = set()  # the IDs of those whose objects are discarded
        self._discarded: Counter[str] = Counter()

    def run(self, ae: AE) -> None:
        handlers: list[Any] = [
            (evt.EVT_CONN_OPEN, self._opened),
            (evt.EVT_CONN_CLOSE, lambda _: self._closed.set()),
            (evt.EVT_REQUESTED, self._requested),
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
        for name, count in dict(self._discarded).items():
            log.info("inbound %s: discarded %d of %s from %s: not an ECG", self._link.name, count, name, self._peer)

    def _opened(self, event: evt.Event) -> None:
        self._association = event.assoc
        transport = event.assoc.dul.socket
        assert transport is not None
        receive = transport.recv

        def receive_within_limit(nr_bytes: int) -> bytearray:
            message = event.assoc.dimse.message
            if message is not None and message.context_id in self._other_contexts:
                message.data_set, self._pending_bytes = BytesIO(), 0  # so that an object of any size can pass
            self._pending_bytes += nr_bytes
            if self._pending_bytes > self._link.max_bytes + OVERRUN_BYTES:
                raise OSError(self._intake.refuse_size(self._peer))
            return receive(nr_bytes)

        transport.recv = receive_within_limit  # type: ignore[method-assign]

    def _requested(self, event: evt.Event) -> None:
        syntaxes: dict[uid.UID, list[uid.UID]] = {}
        for context in event.assoc.requestor.requested_contexts:
            sop_class = uid.UID(context.abstract_syntax or "")
            is_other = sop_class not in _taken_classes(self._link) and _is_storage(sop_class)
            if self._link.other_objects == "discard" and is_other:
                syntaxes.setdefault(sop_class, []).extend(context.transfer_syntax)
                self._other_contexts.add(context.context_id)
        event.assoc.acceptor.supported_contexts += [build_context(*each) for each in syntaxes.items()]  # type: ignore[arg-type]

    def _accepted(self, event: evt.Event) -> None:
        accepted = {context.abstract_syntax for context in event.assoc.accepted_contexts}
        refused = {uid.UID(each.abstract_syntax or "") for each in event.assoc.rejected_contexts} - accepted
        # A private class may be one of storage. Other services, such as storage commitment, cost the sender nothing.
        objects = [each for each in refused if _is_storage(each) or uid_to_service_class(each) is ServiceClass]
        if objects or not accepted:
            names = ", ".join(sorted(_name(each) for each in objects or refused)[:MAX_NAMED])
            self._intake.refuse("sop_class", self._peer, f"a class or transfer syntax that we do not take: {names}")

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
        answer = Dataset()
        answer.Status = SUCCESS
        if event.context.context_id in self._other_contexts:
            self._discarded[_name(event.context.abstract_syntax)] += 1
            self._intake.metrics.discarded.labels(self._link.name).inc()
            return answer
        data = event.encoded_dataset()
        try:
            if len(data) > self._link.max_bytes:
                raise NotStoredError(self._intake.refuse_size(self._peer))
            self._intake.store(data, f"{event.assoc.requestor.ae_title} at {self._peer}")
        except NotStoredError as error:
            answer.Status = OUT_OF_RESOURCES
            answer.ErrorComment = str(error)[:64]
        return answer
