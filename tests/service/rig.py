"""The parts of the service inside the test's own process, without workers: quick enough to try many cases."""

import threading
import time
from contextlib import ExitStack
from datetime import UTC, datetime

from jpeak.export.stamp import Stamp
from jpeak.result import Prior
from jpeak.service.config.site import load_site
from jpeak.service.inbound import dicom, mllp
from jpeak.service.inbound.folder import HotFolder
from jpeak.service.inbound.http import HttpListener
from jpeak.service.inbound.intake import Intake
from jpeak.service.metrics import Metrics
from jpeak.service.outbound.sender import Sender
from jpeak.service.processing.fingerprint import fingerprint
from jpeak.service.processing.jobs import Examined, Rendered, make_plan
from jpeak.service.state import database, inbox, outbox, results
from tests.service.harness import free_port, make_ecg, status_of, write_site

_LISTENERS = {
    "mllp": mllp.listen,
    "dicom": dicom.listen,
    "folder": HotFolder,
    "http": lambda *parts: HttpListener(*parts, ailments=list),
}


def examined(ecg, verdict="positive", jp_uv=200.0):
    prior = Prior(ecg.acquisition.time, verdict, {"II": jp_uv}, ("II",))
    return Examined(fingerprint(ecg), ecg.patient.id, ecg.patient.issuer, prior)


class Rig:
    """One inbound link and any number of destinations on a real state."""

    def __init__(self, folder, inbound=None, outbound=(), **settings):
        inbound = {"kind": "mllp"} | (inbound or {})
        if inbound["kind"] != "folder":
            self.port = inbound["port"] = free_port()
        outbound = list(outbound) or [{"kind": "folder", "path": "out"}]
        self.config = write_site(folder, inbound=[inbound], outbound=outbound, **settings)
        self.site = load_site(self.config)
        self.routes = make_plan(self.site, folder).routes
        self._stack = ExitStack()
        self._stopping = threading.Event()
        self.state = self._stack.enter_context(database.own(self.site.state_dir))
        inbox.recover(self.state, [self.site.inbound[0].name])
        outbox.resume(self.state, self.site.outbound)
        self.metrics = Metrics(self.state, self.site)

    def close(self):
        self._stopping.set()
        self.state.wake()
        self._stack.close()

    def listen(self):
        link = self.site.inbound[0]
        listener = _LISTENERS[link.kind](link, Intake(self.site, link, self.state, self.metrics), self._stopping)
        listener.loop.start()
        self._stack.callback(lambda: listener.close(time.monotonic() + 5))
        return self

    def deliver(self):
        for link in self.site.outbound:
            sender = Sender(link, self.state, self.metrics, self._stopping)
            sender.loop.start()
            self._stack.callback(sender.loop.join, 30)
            self._stack.callback(sender.link.close)
        return self

    def add_result(self, key, verdict="positive", *, ecg=None, documents=None, jp_uv=200.0):
        """Store a result with the control ID `R<key>`, as a worker's answer would be stored."""
        ecg = ecg or make_ecg(key)
        oru = f"MSH|^~\\&|JPEAK||||||ORU^R01|R{key}|P|2.5.1\rPID|1||{ecg.patient.id}\r".encode()
        documents = {route.document: oru for route in self.routes} | {"json": b"{}", "pdf": b"%PDF"} | (documents or {})
        rendered = Rendered(Stamp(f"R{key}", datetime.now(UTC)), verdict, ("noise",), documents, {})
        number = inbox.receive(self.state, b"input", "test", "test")
        return results.store(self.state, number, examined(ecg, verdict, jp_uv), rendered, self.routes)

    def inputs(self):
        rows = self.state.rows("SELECT file FROM ecgs ORDER BY id")
        return [(self.state.inputs / row["file"]).read_bytes() for row in rows]

    def deliveries(self):
        return [row["state"] for row in self.state.rows("SELECT state FROM deliveries ORDER BY id")]

    def status(self, *arguments):
        return status_of(self.config, *arguments)

    def refused(self, cause):
        labels = {"inbound": self.site.inbound[0].name, "cause": cause}
        return self.metrics.registry.get_sample_value("jpeak_refused_total", labels) or 0

    def connections(self):
        return self.metrics.registry.get_sample_value("jpeak_connections", {"inbound": self.site.inbound[0].name})

    def break_database(self, broken=True):
        """Make every write fail inside SQLite, as on a disk that is full or has turned read-only."""
        self.state.rows(f"PRAGMA query_only = {broken}")
