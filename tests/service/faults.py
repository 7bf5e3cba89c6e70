"""The fault test: a hospital's ECGs, corrections, retractions and merges stream in, while the service is killed and
the EHR goes down, stalls and rejects. At the end each chart must hold exactly its own results.

The full run is `python -m tests.service.faults --ecgs 10000 --kill-every 400`.
"""

import argparse
import os
import random
import socket
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx2
import psutil

from jpeak.files import write_atomically
from tests.service.charts.hospital import RETRACTIONS, Charts, Hospital
from tests.service.harness import LOOPBACK, PATIENCE_S, Service, eventually, free_port, is_gone, jpeak, write_site
from tests.service.peers import Ehr, Received, ack, send_hl7, store_dicom

WARDS = 4  # each sends in order, and has its own patients
FORMS = {"mllp": "hl7", "dicom": "dicom", "http": "muse", "folder": "muse"}  # by link
LINK_WEIGHTS = (17, 1, 1, 1)
MOODS = ("down", "stall", "reject", "busy", "hang_up", "wrong_id")
# After each new ECG, the chance of each of these for one of the ward's last few.
EVENTS = {"re-export": 0.05, "move": 0.05, "retraction": 0.03, "placeholder": 0.01, "merge": 0.02}
RECENT = 8
RESENT_FRACTION = 0.05  # of the messages are sent again although they were acknowledged
STUB_PDF = "import jpeak.report.pdf\njpeak.report.pdf.render_pdf = lambda *_, **__: b'%PDF-1.4'\n"


class MoodyEhr(Ehr):
    def __init__(self, charts):
        super().__init__(self._reply, keep=False)
        self.mood, self.charts = "well", charts
        self.moods_met = Counter()
        self._filing = threading.Lock()

    def turn(self, mood):
        if self.mood == "down":
            self.up()
        if mood == "down":
            self.down()
            self.moods_met[mood] += 1
        self.mood = mood

    def _reply(self, message):
        mood = self.mood
        self.moods_met[mood] += 1
        if mood in ("reject", "busy"):
            return [ack(message.control_id, "AE" if mood == "reject" else "AR")]
        with self._filing:  # in the other moods too: it is the ACK that is lost
            self.charts.take(message)
        return {"well": [ack(message.control_id)], "hang_up": [None], "wrong_id": [ack("ANOTHER")]}.get(mood, [])


class Run:
    def __init__(self, folder, ecgs, seed, kill_every=10, stub_pdf=False):
        self.folder, self.ecgs, self.seed, self.kill_every = folder, ecgs, seed, kill_every
        self.hospital = Hospital(dated=True)
        self.ehr = MoodyEhr(Charts(self.hospital.chart))
        self.ports = {kind: free_port() for kind in FORMS if kind != "folder"}
        inbound = [{"kind": kind, "port": port} for kind, port in self.ports.items()]
        inbound.append({"kind": "folder", "path": "in", "settle_s": 0.1})
        outbound = [self.ehr.settings | {"timeout_s": 1, "max_retry_s": 0.5}]
        outbound.append({"kind": "folder", "path": "out", "formats": ["hl7"]})
        config = write_site(folder, inbound=inbound, outbound=outbound, analysis={"workers": 2})
        if stub_pdf:
            (folder / "sitecustomize.py").write_text(STUB_PDF)
        path = os.pathsep.join(filter(None, (str(folder), os.environ.get("PYTHONPATH"))))
        self.service = Service(config, os.environ | {"PYTHONPATH": path} if stub_pdf else None)
        self.allowed = threading.Semaphore(0)  # the ECGs are let go in bursts, so that every kill meets work
        self.over = threading.Event()
        self.acknowledged, self.tally = set(), Counter()

    def run(self):
        with self.ehr, self.service, ThreadPoolExecutor(WARDS + 1) as threads:
            try:
                moods = threads.submit(self._swing)
                wards = [threads.submit(self._ward, ward) for ward in range(WARDS)]
                self._kill_repeatedly(wards)
                for ward in wards:
                    ward.result()
            finally:
                self.over.set()
            moods.result()
            self.ehr.turn("well")
            parked = self.service.settled()["parked"]
            self.tally["parked, then retried"] = len(parked)
            assert all(row["reason"].startswith(("AE", "AR")) for row in parked), "parked without a rejection"
            assert jpeak("retry", "--destination", "mllp", "--config", self.service.config).exit_code == 0
            status = self.service.settled()
            assert self.service.terminate() == 0
        return self._verify(status)

    def _kill_repeatedly(self, wards):
        rng = random.Random(self.seed)
        released = 0
        while released < self.ecgs:
            burst = max(round(self.kill_every * rng.uniform(0.6, 1.4)), 1)
            self.allowed.release(burst)
            enough = min(released + max(burst - 10, 1), self.ecgs)
            eventually(lambda n=enough: len(self.acknowledged) >= n or all(w.done() for w in wards), patience_s=1800)
            released += burst
            time.sleep(rng.uniform(0, 1.5))
            workers = self.service.workers
            if rng.random() < 0.3 and workers:  # as when a whole container is killed, the workers go first
                with suppress(psutil.NoSuchProcess):
                    workers[0].kill()
            self._kill(workers)
            if rng.random() < 0.2:  # and again, while it starts
                self.service.start(wait=False)
                time.sleep(rng.uniform(0, 2.5))
                self._kill(self.service.workers)
            self.service.start()

    def _kill(self, workers):
        self.service.kill()
        eventually(lambda: all(map(is_gone, workers)))
        status = self.service.status()
        self.tally["kills"] += 1
        unfinished = status["counts"]["waiting"] or status["outbound"][0]["queued"]
        self.tally["kills with work in hand"] += bool(unfinished)

    def _swing(self):
        """Each mood lasts until it has met a message or two, so that a slow machine meets them all."""
        rng = random.Random(self.seed)
        while not self.over.is_set():
            for bad in rng.sample(MOODS, len(MOODS)):
                for mood, messages in ((bad, 1), ("well", rng.randint(1, self.kill_every))):
                    until = self.ehr.moods_met[mood] + messages
                    self.ehr.turn(mood)
                    self.over.wait(rng.uniform(0.5, 2) if mood == "down" else 0)
                    while self.ehr.moods_met[mood] < until and not self.over.wait(0.01):
                        pass

    def _ward(self, ward):
        rng, hospital = random.Random(f"{self.seed}/{ward}"), self.hospital
        patients, recent = [], []
        for number in range(ward, self.ecgs, WARDS):
            eventually(lambda: self.allowed.acquire(timeout=0.1) or self.over.is_set(), patience_s=1800)
            patients = [*patients[-RECENT:], f"P{number}"]
            recent = [*recent[-RECENT:], number]
            self._export(rng, number, rng.choice(patients))
            for event in (name for name, chance in EVENTS.items() if rng.random() < chance):
                chosen, one, other = rng.choice(recent), rng.choice(patients), rng.choice(patients)
                owner = hospital.owners[chosen] or one
                if event == "re-export":
                    self._export(rng, chosen, owner, "SAMPLE")
                elif event == "move":
                    self._export(rng, chosen, one)
                    if rng.random() < 0.3:  # and back again
                        self._export(rng, chosen, owner)
                elif event == "retraction":
                    self._send(rng, "mllp", hospital.retract(chosen, owner, rng.choice(RETRACTIONS)))
                elif event == "placeholder":
                    self._send(rng, "mllp", hospital.export_unidentified(chosen))
                elif hospital.chart(one) != hospital.chart(other):
                    self._send(rng, "mllp", hospital.merge(hospital.chart(one), hospital.chart(other)))
                else:
                    continue
                self.tally[f"{event}s"] += 1
            self.acknowledged.add(number)

    def _export(self, rng, number, patient_id, family_name="Sample"):
        (link,) = rng.choices(list(FORMS), LINK_WEIGHTS)
        self._send(rng, link, self.hospital.export(number, patient_id, FORMS[link], family_name))

    def _send(self, rng, link, data):
        """A sender as they really are: it sends until it is acknowledged, and sometimes once more."""
        for _ in range(1 + (rng.random() < RESENT_FRACTION)):
            name = f"{rng.getrandbits(40)}.xml"
            while not self.over.is_set() and not self._attempt(link, data, name):
                time.sleep(0.3)

    def _attempt(self, link, data, name):
        try:
            if link == "folder":
                write_atomically(self.folder / "in" / name, data)
                eventually(lambda: self.over.is_set() or not (self.folder / "in" / name).exists(), patience_s=1800)
                return True
            socket.create_connection((LOOPBACK, self.ports[link]), PATIENCE_S).close()
            if link == "dicom":
                return store_dicom(self.ports[link], data) == 0
            if link == "mllp":
                return send_hl7(self.ports[link], data)[1] == "AA"
            token = (self.folder / "state" / "http-token").read_text().strip()
            url, headers = f"http://{LOOPBACK}:{self.ports[link]}/v1/ecgs", {"Authorization": f"Bearer {token}"}
            options = {"trust_env": False, "verify": False, "timeout": PATIENCE_S}
            return httpx2.post(url, content=data, headers=headers, **options).is_success
        except (OSError, httpx2.TransportError):
            return False

    def _verify(self, status):
        copy = Charts(self.hospital.chart)  # the folder has no order of its own, so a withdrawal is read last
        files = [Received(path.read_bytes(), 0, 0) for path in (self.folder / "out").glob("*.hl7")]
        for oru in sorted(files, key=lambda oru: oru.field("OBX", 11) == "W"):
            copy.take(oru)
        expected = self.hospital.expected()
        for charts in (self.ehr.charts, copy):
            assert charts.faults == []
            assert not expected - charts.contents(), f"missing from their charts: {expected - charts.contents()}"
            assert not charts.contents() - expected, f"doubled or misfiled: {charts.contents() - expected}"
        assert len(self.acknowledged) == self.ecgs
        assert status["quarantined"] == status["parked"] == status["in_conflict"] == []
        assert all("placeholder" in row["reason"] for row in status["held"])
        assert "Traceback" not in self.service.log
        return {
            "ECGs": self.ecgs,
            "results in their charts": expected.total(),
            "resends recognised": status["counts"]["duplicates"],
            "held in a conflict": len(status["in_conflict"]),
            **self.tally,
            **{f"ORUs: {name}": count for name, count in self.ehr.charts.tally.items()},
            **{f"EHR {mood}": self.ehr.moods_met[mood] for mood in MOODS},
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ecgs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kill-every", type=int, default=10, metavar="ECGS")
    parser.add_argument("--stub-pdf", action="store_true", help="Draw no PDF, which takes most of the time.")
    with tempfile.TemporaryDirectory() as scratch:
        for name, figure in Run(Path(scratch), **vars(parser.parse_args())).run().items():
            print(f"{name:26}{figure}")
