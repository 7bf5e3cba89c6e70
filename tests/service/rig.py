"""The parts of the service inside the test's own process, without workers: quick enough to try many cases."""

import threading
import time
from contextlib import ExitStack

from jpeak.analysis.same_patient import demographics
from jpeak.result import LeadFinding, Provenance, Result
from jpeak.service.config.site import load_site
from jpeak.service.inbound import dicom, mllp
from jpeak.service.inbound.folder import HotFolder
from jpeak.service.inbound.http import HttpListener
from jpeak.service.inbound.intake import Intake
from jpeak.service.operator.gauges import make_metrics
from jpeak.service.outbound import queues
from jpeak.service.outbound.sender import Sender
from jpeak.service.processing.fingerprint import fingerprint
from jpeak.service.processing.plan import make_plan
from jpeak.service.records.arrivals import Analysed, Examined
from jpeak.service.records.builds import Rendered
from jpeak.service.records.envelope import Envelope
from jpeak.service.results import filing, messages, replay, routing
from jpeak.service.results.identity import IdRules
from jpeak.service.state import access, inputs
from jpeak.service.state.tables import fingerprints, versions
from tests.service.harness import free_port, make_ecg, status_of, write_site

_LISTENERS = {
    "mllp": mllp.listen,
    "dicom": dicom.listen,
    "folder": HotFolder,
    "http": lambda *parts: HttpListener(*parts, find_problems=list),
}


def examined(ecg, verdict="positive", jp_uv=200.0, result_id="R"):
    """A worker's answer about an ECG, without the analysis."""
    source = Provenance("array", None, ecg.patient.id, ecg.acquisition.time, 10.0, None, ())
    result = Result(verdict, "consensus", source, reasons=("noise",), leads={"II": LeadFinding("notch", jp_uv=jp_uv)})
    person = demographics(ecg.patient, ecg.acquisition.time)
    _, hold = IdRules().identify(ecg.patient)
    described = fingerprint(ecg), Envelope.of(ecg), person
    return Examined(*described, Analysed(result), result_id, hold=hold, retracted=ecg.retracted)


def rendered(routes, build, ecg, documents=None):
    """A worker's answer to a `Build`, with a stub for each message."""
    patient = build.source.envelope.patient
    oru = f"MSH|^~\\&|JPEAK||||||ORU^R01|{build.stamp.control_id}|P|2.5.1\rPID|1||{patient.id}\r".encode()
    planned = tuple(message for message, _, _ in routing.messages(routes, build, ecg.analysed.result, "2.25.1"))
    given = {"json": b"{}", "pdf": b"%PDF"} | (documents or {})
    documents = given | {message.document: given.get(message.format, oru) for message in planned}
    return Rendered(documents, planned, "2.25.1", (), ecg.analysed if build.analyse else None)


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
        self.state = self._stack.enter_context(access.own(self.site.state_dir))
        replay.start(self.state, [self.site.inbound[0].name])
        queues.resume(self.state, self.site.outbound)
        self.metrics = make_metrics(self.state, self.site)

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
        found = examined(ecg or make_ecg(key), verdict, jp_uv, f"R{key}")
        number = inputs.receive(self.state, b"input", "test", "test")
        outcome = filing.file(self.state, number, found, fingerprints.recording_of(self.state, found) or number)
        while (work := versions.next_unbuilt(self.state, ())) is not None:
            version = versions.get(self.state, work.result_id, work.number)
            build = messages.job(self.state, version)
            messages.store(self.state, version, build, rendered(self.routes, build, found, documents), self.routes)
        return outcome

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
