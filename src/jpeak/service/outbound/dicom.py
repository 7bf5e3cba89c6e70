"""C-STORE of the Encapsulated PDF and the structured report."""

import socket
from io import BytesIO
from typing import Any

from pydicom import dcmread, uid
from pynetdicom import AE, evt
from pynetdicom.association import Association

from jpeak.outputs import REJECTION
from jpeak.service.config.security import client_context
from jpeak.service.config.settings import DicomOut
from jpeak.service.outbound.link import (
    CONNECT_TIMEOUT_S,
    Link,
    RejectedError,
    UnansweredError,
    UnreachableError,
    network_fault,
)
from jpeak.service.records.rows import Delivery
from jpeak.service.runtime.tcp import hang_up

VERIFICATION = "1.2.840.10008.1.1"
SOP_CLASSES = {"dicom-pdf": uid.EncapsulatedPDFStorage, "dicom-sr": uid.EnhancedSRStorage}
SYNTAXES = [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian]
_STORED = (0x0000, 0x0001, 0x0107, 0x0116, 0x0111)  # success, warnings, and "I have that instance already"
_WARNINGS = range(0xB000, 0xC000)
# dcm4chee uses these for objects that it has rejected, notes that it cannot apply, and conflicting patients.
_ARCHIVE_REFUSALS = range(0xA770, 0xA77C)
_NOTE_RECEIVED_BEFORE = 0xA770
_OUT_OF_RESOURCES = {*range(0xA700, 0xA800), 0x0213}.difference(_ARCHIVE_REFUSALS)


class DicomLink(Link):
    """One association for each object: an open one costs pynetdicom two polling threads."""

    def __init__(self, settings: DicomOut) -> None:
        self._settings = settings
        self._tls = client_context(settings.tls) if settings.tls else None
        self._socket: socket.socket | None = None

    def send(self, delivery: Delivery) -> str:
        dataset = dcmread(BytesIO(delivery.content))
        association = self._associate([dataset.SOPClassUID])
        try:
            if not association.is_established:
                raise RejectedError(f"it does not accept {dataset.SOPClassUID.name}; see formats")
            answer = association.send_c_store(dataset)
        finally:
            self._release(association)
        if "Status" not in answer:  # pynetdicom's sign of a timeout or an abort
            raise UnansweredError("no answer to C-STORE")
        code, remark = f"status {answer.Status:04X}", str(answer.get("ErrorComment", ""))
        is_repeated_note = answer.Status == _NOTE_RECEIVED_BEFORE and delivery.format == REJECTION
        if answer.Status in _STORED or answer.Status in _WARNINGS or is_repeated_note:
            return code
        raise UnansweredError(code, remark) if answer.Status in _OUT_OF_RESOURCES else RejectedError(code, remark)

    def probe(self) -> str:
        formats = self._settings.formats
        association = self._associate([VERIFICATION, *(SOP_CLASSES[name] for name in formats)])
        try:
            accepted = {context.abstract_syntax for context in association.accepted_contexts}
            if refused := [name for name in formats if SOP_CLASSES[name] not in accepted]:
                raise RejectedError(f"it does not accept {' or '.join(refused)}; enable that there, or change formats")
            if VERIFICATION in accepted and association.send_c_echo().get("Status") != 0:
                raise UnansweredError("no answer to C-ECHO")
        finally:
            self._release(association)
        return f"{'C-ECHO answered' if VERIFICATION in accepted else 'associated'}; accepts {' and '.join(formats)}"

    def close(self) -> None:
        if (connection := self._socket) is not None:
            hang_up(connection)

    def _associate(self, sop_classes: list[str]) -> Association:
        """An association; one that is not established had all its classes refused."""
        settings = self._settings
        ae = AE(settings.calling_ae_title)
        ae.connection_timeout = min(settings.timeout_s, CONNECT_TIMEOUT_S)  # separate: the others start once connected
        ae.acse_timeout = ae.dimse_timeout = ae.network_timeout = settings.timeout_s
        for sop_class in sop_classes:
            ae.add_requested_context(sop_class, SYNTAXES)
        self._socket = None
        handlers: list[Any] = [(evt.EVT_CONN_OPEN, self._opened)]
        tls = (self._tls, settings.host) if self._tls else None
        try:
            association = ae.associate(
                settings.host, settings.port, ae_title=settings.ae_title, tls_args=tls, evt_handlers=handlers
            )
        except OSError as error:
            raise UnreachableError(f"cannot connect: {network_fault(error)}") from error
        if association.is_established or association.rejected_contexts:
            return association
        self._release(association)
        if association.is_rejected and (answer := association.acceptor.primitive) is not None:
            raise UnreachableError(f"association rejected: {answer.reason_str}; check ae_title and calling_ae_title")
        if self._socket is None:
            raise UnreachableError(f"cannot connect; check host{', tls' if tls else ''} and port")
        raise UnreachableError("connected, but got no DICOM association; check port and tls")

    def _opened(self, event: evt.Event) -> None:
        transport = event.assoc.dul.socket
        if transport is not None and transport.socket is not None:
            self._socket = transport.socket
            self._socket.settimeout(self._settings.timeout_s)  # else a peer that stops reading blocks us for ever
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _release(self, association: Association) -> None:
        if association.is_established:
            association.release()
        if self._socket is not None:
            self._socket.close()
