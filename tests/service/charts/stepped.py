"""The whole service in one thread, taken one step at a time, so that a test decides the order of everything.

Reading, filing, the exports and the sender are real. The worker is a plain call, the destinations are lists, and
the analysis and the PDF are stubs unless a test asks for the real ones.
"""

import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

from jpeak.export.check import SAMPLE_PDF, sample
from jpeak.service.config.site import load_site
from jpeak.service.operator.gauges import make_metrics
from jpeak.service.outbound import queues, sender
from jpeak.service.outbound.link import BusyError, Link, RejectedError, UnansweredError, UnreachableError
from jpeak.service.processing import dispatcher, worker
from jpeak.service.processing.plan import environment_of, make_plan
from jpeak.service.results import replay, retention
from jpeak.service.state import access, inputs
from tests.service.harness import LOOPBACK, jpeak, status_of, write_site
from tests.service.peers import Received

EHR = {"name": "ehr", "kind": "mllp", "host": LOOPBACK, "port": 2576}  # never connected to
PACS = {"name": "pacs", "kind": "dicom", "host": LOOPBACK, "port": 104, "ae_title": "PACS"}
FHIR = {"name": "fhir", "kind": "fhir", "url": f"http://{LOOPBACK}/fhir"}
DAY_S = 86_400
POSITIVE = sample()[1]


class Killed(BaseException):
    """No handler of the service may catch it, as none runs at a SIGKILL."""


class Destination(Link):
    def __init__(self):
        self.mood, self.kept, self.on_keeping = "well", [], lambda content: None

    def send(self, delivery):
        if fault := {"down": UnreachableError, "busy": BusyError, "reject": RejectedError}.get(self.mood):
            raise fault(self.mood)
        self.kept.append(delivery)
        self.on_keeping(delivery.content)
        if self.mood == "lose_ack":
            raise UnansweredError(self.mood)
        return "AA"

    def probe(self):
        return "well"


class Stepped:
    def __init__(self, folder, outbound=(EHR,), inbound=None, *, stub_pdf=True, stub_analysis=True, **settings):
        self.folder, self.verdict, self.links = folder, "positive", {}
        self.commits_to_live = None  # the service is killed just before or after that many more commits
        self._patches, self._running = ExitStack(), ExitStack()
        stubs = [
            *[patch.object(worker, "analyse", self._analyse)] * stub_analysis,
            patch.object(worker.Examiner, "_warm_up", lambda _: None),
            patch.object(dispatcher, "Worker", self._worker),
            patch.object(dispatcher, "POLL_S", 0),
            patch.object(sender, "POLL_S", 0),
            patch.object(sender, "open_link", lambda link: self.links.setdefault(link.name, Destination())),
            *[patch("jpeak.report.pdf.render_pdf", lambda *_, **__: SAMPLE_PDF)] * stub_pdf,
        ]
        for stub in stubs:
            self._patches.enter_context(stub)
        self.restart(outbound, inbound or [{"name": "his", "kind": "mllp", "port": 2575}], **settings)

    def close(self):
        self._running.close()
        self._patches.close()

    def stop(self):
        self._running.close()

    def restart(self, outbound=None, inbound=None, **settings):
        self._running.close()
        if outbound is not None:
            self._inbound, self._outbound = inbound or self._inbound, outbound
            outbound = [link | {"max_retry_s": 1e-6} for link in outbound]
            settings = {"analysis": {"workers": 1}} | settings
            self.config = write_site(self.folder, inbound=self._inbound, outbound=outbound, **settings)
            self.site = load_site(self.config)
            self.plan = make_plan(self.site, self.folder)
        self.state = state = self._running.enter_context(access.own(self.site.state_dir))
        state.rows("PRAGMA synchronous = OFF")
        replay.start(state)
        queues.resume(state, self.site.outbound)
        inputs.enter(state, environment_of(self.site))
        state.transaction = self._mortal(state.transaction)
        self.metrics = make_metrics(state, self.site)
        self._pool = dispatcher.Pool(state, self.plan, self.metrics, threading.Event())
        self._senders = [sender.Sender(link, state, self.metrics, threading.Event()) for link in self.site.sending]

    def restart_with_criteria(self, min_jp_uv):
        """The ECGs of the tests have a Jp of about 200 uV, so 500 turns a positive into a negative."""
        (self.folder / "own.toml").write_text(f'name = "own"\nmin_jp_uv = {min_jp_uv}\n')
        self.restart(self._outbound, analysis={"workers": 1, "criteria": "own.toml"})

    def receive(self, data, link="his"):
        lives, self.commits_to_live = self.commits_to_live, None  # a sender that has no ACK would send it again
        number = inputs.receive(self.state, data, link, "test")
        self.commits_to_live = lives
        return number

    def work(self):
        """One step of the worker's thread. False if there was nothing to do."""
        return self._step(lambda: self._pool._step(0))

    def deliver(self):
        """One attempt at each destination. As in the service, nothing is sent during a replay."""
        if replay.is_running(self.state):
            return False
        return any([self._step(each._step) for each in self._senders])  # noqa: C419  (each must have its turn)

    def settle(self, attempts=10_000):
        while self.work():
            pass
        for _ in range(attempts):
            if not self.deliver():
                break

    def send(self, *inputs, link="his"):
        """Take each input through to its delivery, and return the last one's number."""
        for data in inputs:
            number = self.receive(data, link)
            self.settle(attempts=20)
        return number

    def age(self, days):
        site, now = self.site, time.time() + days * DAY_S
        retention.expire(self.state, site.retention_days, site.history_days, now, keep_unread=site.review is not None)

    def command(self, *arguments):
        done = jpeak(*arguments, "--config", self.config)
        self.settle(attempts=20)
        return done

    def status(self, *arguments):
        return status_of(self.config, *arguments)

    @property
    def orus(self):
        return [Received(each.content, 0, 0) for each in self.links["ehr"].kept]

    @property
    def story(self):
        """The patient and OBX-11 of each ORU."""
        return [(oru.patient_id, oru.field("OBX", 11)) for oru in self.orus]

    def _step(self, step):
        commits = self.state.commits
        try:
            step()
        except Killed:
            self.commits_to_live = None
            self.restart()
            return True
        return self.state.commits != commits

    def _mortal(self, transaction):
        def breathe():
            if self.commits_to_live is not None:
                self.commits_to_live -= 0.5
                if self.commits_to_live < 0:
                    raise Killed

        @contextmanager
        def mortal():
            with transaction():
                yield
                breathe()
            breathe()

        return mortal

    def _worker(self):
        examiner = worker.Examiner(self.plan)
        return SimpleNamespace(alive=True, prepare=lambda _: None, ask=lambda question, _: examiner(question))

    def _analyse(self, ecg, _):
        source = replace(POSITIVE.source, patient_id=ecg.patient.id, acquired_at=ecg.acquisition.time)
        if self.verdict == "positive":
            return replace(POSITIVE, source=source)
        return type(POSITIVE)(self.verdict, "consensus", source, reasons=("noise",) * (self.verdict == "manual_review"))
