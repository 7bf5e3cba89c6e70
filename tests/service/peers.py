"""Systems on the other end of the service's links, all on loopback."""

import asyncio
import json
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO

import hl7
from hl7.mllp import start_hl7_server
from pydicom import dcmread
from pydicom.uid import TwelveLeadECGWaveformStorage
from pynetdicom import AE, StoragePresentationContexts, evt

from tests.service.harness import LOOPBACK, PATIENCE_S, free_port

VERIFICATION = "1.2.840.10008.1.1"


def ack(control_id, code="AA", text=""):
    return f"\x0bMSH|^~\\&|EHR||||20250101||ACK|1|P|2.5.1\rMSA|{code}|{control_id}|{text}\r\x1c\r".encode()


def read_frames(connection):
    buffer = b""
    while chunk := connection.recv(2**20):
        *frames, buffer = (buffer + chunk).split(b"\x1c\r")
        yield from (frame.removeprefix(b"\x0b") for frame in frames)


def connect(port, tls=None):
    connection = socket.create_connection((LOOPBACK, port), PATIENCE_S)
    return tls.wrap_socket(connection, server_hostname=LOOPBACK) if tls else connection


def send_hl7(port, message, tls=None):
    """The MSA segment of the answer, as a list of fields."""
    with connect(port, tls) as connection:
        connection.sendall(b"\x0b" + message + b"\x1c\r")
        for reply in read_frames(connection):
            return msa(reply)
    raise ConnectionError("closed with no ACK")


def msa(reply):
    return reply.decode("latin-1").split("\r")[1].split("|")


def is_closed(connection):
    try:
        while connection.recv(4096):
            pass
    except ConnectionError:
        pass
    return True


def associate(port, calling="CART", called="JPEAK", classes=(TwelveLeadECGWaveformStorage,), tls=None):
    ae = AE(calling)
    ae.network_timeout = None
    for sop_class in classes:
        ae.add_requested_context(sop_class)
    return ae.associate(LOOPBACK, port, ae_title=called, tls_args=(tls, LOOPBACK) if tls else None)


def store_dicom(port, file, **options):
    """The status of one C-STORE; None if there was no answer."""
    association = associate(port, **options)
    try:
        return association.send_c_store(dcmread(BytesIO(file))).get("Status")
    except RuntimeError:  # not established, or no longer
        return None
    finally:
        association.release()


@dataclass(frozen=True)
class Received:
    data: bytes
    connection: int
    at: float

    def field(self, segment, number):
        line = next(line for line in self.data.decode("latin-1").split("\r") if line.startswith(segment))
        return line.split("|")[number - (segment == "MSH")].split("^")[0]

    @property
    def control_id(self):
        return self.field("MSH", 10)

    @property
    def patient_id(self):
        return self.field("PID", 3)


class Ehr:
    """An MLLP receiver that misbehaves to order. `answer(message)` yields the bytes to send, or None to hang up."""

    def __init__(self, answer=None, tls=None, keep=True):
        self.answer = answer or (lambda message: [ack(message.control_id)])
        self.port = free_port()
        self.received = []
        self._tls, self._keep, self._sockets = tls, keep, []

    def __enter__(self):
        return self.up()

    def __exit__(self, *_):
        self.down()

    @property
    def settings(self):
        return {"kind": "mllp", "host": LOOPBACK, "port": self.port}

    def up(self):
        listener = socket.create_server((LOOPBACK, self.port))
        self._sockets.append(listener)
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()
        return self

    def down(self):
        while self._sockets:
            with self._sockets.pop(0) as each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                self._sockets.append(connection)
                threading.Thread(target=self._talk, args=(connection, len(self._sockets)), daemon=True).start()

    def _talk(self, connection, number):
        with suppress(OSError), self._tls.wrap_socket(connection, True) if self._tls else connection as line:
            for data in read_frames(line):
                message = Received(data, number, time.monotonic())
                if self._keep:
                    self.received.append(message)
                for reply in self.answer(message):
                    if reply is None:
                        return
                    line.sendall(reply)


class PythonHl7Ehr:
    """python-hl7's own MLLP server, parser and ACK."""

    def __enter__(self):
        self.port, self.messages = free_port(), []
        self._loop = asyncio.new_event_loop()
        opening = start_hl7_server(self._talk, LOOPBACK, self.port, limit=2**24, encoding="utf-8")
        self._server = self._loop.run_until_complete(opening)
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._server.close)

    def about(self, patient_id):
        return [message for message in self.messages if message["PID.F3.R1.C1"] == patient_id]

    async def _talk(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                message: hl7.Message = await reader.readmessage()
                self.messages.append(message)
                writer.writemessage(message.create_ack())
                await writer.drain()
        writer.close()


class Pacs:
    def __init__(self, answer=lambda dataset: 0, classes=None, tls=None):
        self.port, self.datasets = free_port(), []
        self._answer, self._tls = answer, tls
        self._ae = AE("PACS")
        self._ae.require_called_aet = True
        for sop_class in classes or [VERIFICATION, *(each.abstract_syntax for each in StoragePresentationContexts)]:
            self._ae.add_supported_context(sop_class)

    def __enter__(self):
        handlers = [(evt.EVT_C_STORE, self._store)]
        self._ae.start_server((LOOPBACK, self.port), block=False, evt_handlers=handlers, ssl_context=self._tls)
        return self

    def __exit__(self, *_):
        self._ae.shutdown()

    @property
    def settings(self):
        return {"kind": "dicom", "host": LOOPBACK, "port": self.port, "ae_title": "PACS"}

    def _store(self, event):
        dataset = event.dataset
        dataset.file_meta = event.file_meta
        self.datasets.append(dataset)
        return self._answer(dataset)


STORED = {"resourceType": "Bundle", "type": "transaction-response", "entry": [{"response": {"status": "201 Created"}}]}


class FhirServer:
    """`answer(body)` returns the status, a resource or a web page, and any headers. `pages` are what a GET finds."""

    def __init__(self, answer=lambda body: (200, STORED), tls=None):
        self.requests = requests = []
        self.pages = pages = {"/fhir/metadata": {"resourceType": "CapabilityStatement", "fhirVersion": "4.0.1"}}

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.reply(200 if self.path in pages else 404, pages.get(self.path, {}))

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                requests.append((self.path, self.headers, body))
                self.reply(*answer(body))

            def reply(self, status, content, headers=None):
                is_page = isinstance(content, str)
                self.send_response(status)
                self.send_header("Content-Type", "text/html" if is_page and content else "application/fhir+json")
                for header in (headers or {}).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write((content if is_page else json.dumps(content)).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.settings = {"kind": "fhir", "url": f"http{'s' * bool(tls)}://{LOOPBACK}:{self._server.server_port}/fhir"}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
