"""The fault test: ECGs stream in while the service is killed and the EHR goes down, stalls and rejects.

The full run is `python -m tests.service.faults --ecgs 500`.
"""

import argparse
import random
import socket
import tempfile
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from jpeak.files import write_atomically
from samples.writers import write_dicom, write_hl7v2, write_muse
from tests.service.harness import LOOPBACK, PATIENCE_S, Service, eventually, free_port, is_gone, make_ecg, write_site
from tests.service.peers import Ehr, ack, send_hl7, store_dicom

WAYS_IN = ("mllp", "dicom", "http", "folder")
MOODS = ("down", "stall", "reject", "hang_up", "wrong_id")
RESENT_SHARE = 0.1  # of the ECGs are sent again although they were acknowledged


class MoodyEhr(Ehr):
    def __init__(self):
        super().__init__(self._reply)
        self.mood = "well"
        self.accepted, self.rejected, self.moods_met = set(), set(), Counter()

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
        if mood == "well":
            self.accepted.add(message.control_id)
            return [ack(message.control_id)]
        if mood == "reject":
            self.rejected.add(message.control_id)
            return [ack(message.control_id, "AE")]
        return {"hang_up": [None], "wrong_id": [ack("ANOTHER")]}.get(mood, [])


class Run:
    def __init__(self, folder, ecgs, seed):
        self.folder, self.ecgs, self.seed = folder, ecgs, seed
        self.ehr = MoodyEhr()
        self.ports = {kind: free_port() for kind in WAYS_IN[:3]}
        inbound = [{"kind": kind, "port": port} for kind, port in self.ports.items()]
        inbound.append({"kind": "folder", "path": "in", "settle_s": 0.1})
        outbound = [self.ehr.settings | {"timeout_s": 1, "max_retry_s": 0.5}, {"kind": "folder", "path": "out"}]
        self.service = Service(write_site(folder, inbound=inbound, outbound=outbound, analysis={"workers": 2}))
        self.allowed = threading.Semaphore(0)  # the ECGs are let go in bursts, so that every kill meets work
        self.over = threading.Event()
        self.acknowledged, self.tally = set(), Counter()

    def run(self):
        with self.ehr, self.service, ThreadPoolExecutor(len(WAYS_IN) + 1) as threads:
            try:
                moods = threads.submit(self._swing)
                senders = [threads.submit(self._send_all, way) for way in WAYS_IN]
                self._kill_repeatedly()
                for sender in senders:
                    sender.result()
            finally:
                self.over.set()
            moods.result()
            self.ehr.turn("well")
            eventually(lambda: not list((self.folder / "in").iterdir()), patience_s=600)
            status = self.service.settled()
            assert self.service.terminate() == 0
        return self._verify(status)

    def _kill_repeatedly(self):
        rng = random.Random(self.seed)
        released = 0
        while released < self.ecgs:
            self.allowed.release(burst := rng.randint(6, 14))
            eventually(lambda before=released: len(self.acknowledged) > before)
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
                for mood, messages in ((bad, 1), ("well", rng.randint(1, 12))):
                    until = self.ehr.moods_met[mood] + messages
                    self.ehr.turn(mood)
                    self.over.wait(rng.uniform(0.5, 2) if mood == "down" else 0)
                    while self.ehr.moods_met[mood] < until and not self.over.wait(0.01):
                        pass

    def _send_all(self, way):
        """A sender as they really are: it sends until it is acknowledged, and sometimes once more."""
        rng = random.Random(f"{self.seed}{way}")
        for number in range(WAYS_IN.index(way), self.ecgs, len(WAYS_IN)):
            eventually(lambda: self.allowed.acquire(timeout=0.1) or self.over.is_set(), patience_s=600)
            for _ in range(1 + (rng.random() < RESENT_SHARE)):
                while not self.over.is_set() and not self._send(way, number, rng.getrandbits(40)):
                    time.sleep(0.3)
            self.acknowledged.add(number)

    def _send(self, way, number, envelope):
        ecg = make_ecg(number)
        try:
            if way == "folder":
                write_atomically(self.folder / "in" / f"{envelope}.xml", write_muse(ecg))
                return True
            socket.create_connection((LOOPBACK, self.ports[way]), PATIENCE_S).close()
            if way == "dicom":
                return store_dicom(self.ports[way], write_dicom(ecg)) == 0
            if way == "mllp":
                fields = write_hl7v2(ecg).split(b"|", 10)
                return send_hl7(self.ports[way], b"|".join([*fields[:9], b"%d" % envelope, fields[10]]))[1] == "AA"
            token = (self.folder / "state" / "http-token").read_text().strip()
            url, headers = f"http://{LOOPBACK}:{self.ports[way]}/v1/ecgs", {"Authorization": f"Bearer {token}"}
            options = {"trust_env": False, "verify": False, "timeout": PATIENCE_S}
            return httpx.post(url, content=write_dicom(ecg), headers=headers, **options).is_success
        except (OSError, httpx.TransportError):
            return False

    def _verify(self, status):
        copies = defaultdict(set)
        for message in self.ehr.received:
            assert message.field("OBR", 2) == f"O{message.patient_id[1:]}", "a result under another patient's order"
            copies[message.patient_id].add((message.control_id, message.data))
        assert set(copies) == {f"P{number}" for number in range(self.ecgs)}, "an acknowledged ECG was lost"
        assert all(len(each) == 1 for each in copies.values()), "a second control ID, or a retry with other bytes"
        control_ids = {control_id for each in copies.values() for control_id, _ in each}
        parked = {row["result_id"] for row in status["parked"]}
        assert parked <= self.ehr.rejected, "parked without having been rejected"
        assert control_ids <= self.ehr.accepted | parked, "neither accepted by the EHR nor visibly parked"
        assert {path.stem for path in (self.folder / "out").glob("*.pdf")} == control_ids
        assert len(control_ids) == status["counts"]["analysed"] == self.ecgs
        assert status["quarantined"] == status["corrections"] == []
        assert "Traceback" not in self.service.log
        return {
            "ECGs acknowledged": len(self.acknowledged),
            "delivered": status["outbound"][0]["delivered"],
            "parked": len(parked),
            "resends recognised": status["counts"]["duplicates"],
            "ORUs sent again": len(self.ehr.received) - self.ecgs,
            **self.tally,
            **{f"EHR {mood}": self.ehr.moods_met[mood] for mood in MOODS},
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ecgs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name, figure in Run(Path(scratch), arguments.ecgs, arguments.seed).run().items():
            print(f"{name:26}{figure}")
