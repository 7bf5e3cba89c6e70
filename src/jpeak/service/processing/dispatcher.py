"""Hands the waiting ECGs to the workers, oldest first, and stores what comes back."""

import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from jpeak.batch.process import Worker, WorkerLostError, WorkerStartError
from jpeak.service.faults import Loop, describe, log
from jpeak.service.metrics import Metrics
from jpeak.service.processing.jobs import Batch, Examined, Failed, Finish, Job, Plan, Rendered
from jpeak.service.room import require_room_for_result
from jpeak.service.state import history, inbox, results
from jpeak.service.state.database import STORAGE_ERRORS, State

POLL_S = 0.5  # how soon `jpeak retry` is noticed
# How often an ECG may lose a worker before it is blamed. A worker can be killed from outside, and a hang costs time.
STRIKES = {"crash": 3, "hang": 2}
ORDER_PATIENCE_S = 2.0  # an earlier arrival could be the prior, so it gets this long to be read before it is passed


def _examiner(plan: Plan) -> Callable[[Any], object]:
    from jpeak.service.processing.worker import Examiner  # only the workers load the analysis

    return Examiner(plan)


class Pool:
    def __init__(self, state: State, plan: Plan, metrics: Metrics, stopping: threading.Event) -> None:
        self._state, self._plan, self._metrics, self._stopping = state, plan, metrics, stopping
        self._changed = threading.Condition()
        self._in_flight: dict[int, Examined | None] = {}
        self._started_at: dict[int, float] = {}
        # Kept in memory on purpose: a kill of the whole service says nothing about the ECGs that were in flight.
        self._strikes: Counter[int] = Counter()
        self._workers: dict[int, Worker] = {}
        self._outdated: set[int] = set()  # slots whose worker has the templates from before a reload
        self._prepared = threading.Event()
        self.loops = [self._loop(slot) for slot in range(plan.analysis.workers)]

    def wait_until_ready(self, timeout_s: float) -> bool:
        return self._prepared.wait(timeout_s)

    def reload(self, plan: Plan) -> None:
        """Use other templates. Each worker is replaced when it has finished its ECG."""
        self._plan = plan
        self._outdated.update(range(len(self.loops)))
        self._state.wake()

    def kill(self) -> None:
        """End the workers. Their ECGs are still waiting, and are done at the next start."""
        for worker in list(self._workers.values()):
            worker.kill()

    def _loop(self, slot: int) -> Loop:
        return Loop(f"worker {slot + 1}", lambda: self._step(slot), self._stopping)

    def _worker(self, slot: int) -> Worker:
        if worker := self._workers.get(slot):
            if worker.alive and slot not in self._outdated:
                return worker
            worker.close()
        self._outdated.discard(slot)
        worker = self._workers[slot] = Worker()
        try:
            worker.prepare(partial(_examiner, self._plan))
        except WorkerStartError as error:  # no ECG's fault, and its text quotes none
            if not self._stopping.is_set():
                log.error("%s", error)
            raise
        self._prepared.set()
        return worker

    def _step(self, slot: int) -> None:
        worker = self._worker(slot)
        commits = self._state.commits
        with self._changed:
            rows = inbox.waiting(self._state, len(self._in_flight) + 1)
            row = next((row for row in rows if row["id"] not in self._in_flight), None)
            if row is not None:
                self._in_flight[row["id"]] = None
                self._started_at[row["id"]] = time.monotonic()
        if row is None:
            self._state.wait(commits, POLL_S)
            return
        try:
            require_room_for_result(self._state)
            self._process(worker, row)
            self._strikes.pop(row["id"], None)
        except WorkerLostError as lost:
            self._strike(row, lost)
        except STORAGE_ERRORS:
            raise  # no fault of the ECG, which goes on waiting
        except Exception as error:
            worker.kill()
            self._fail(row, Failed("error", f"internal error: {describe(error)}"))
        finally:
            with self._changed:
                del self._in_flight[row["id"]], self._started_at[row["id"]]
                self._changed.notify_all()

    def _process(self, worker: Worker, row: sqlite3.Row) -> None:
        state, number, timeout_s = self._state, row["id"], self._plan.analysis.timeout_s
        stamp = results.stamp_of(state, number)
        may_be_batch = stamp is None and row["inbound"] not in self._plan.single_inbounds
        ecg = worker.ask(Job(state.inputs / row["file"], row["charset"], may_be_batch), timeout_s)
        if isinstance(ecg, Batch):
            self._split(row, ecg)
            return
        if isinstance(ecg, Failed):
            self._fail(row, ecg)
            return
        assert isinstance(ecg, Examined)
        if stamp is None and results.store_if_duplicate(state, number, ecg):
            self._report(number, "duplicate")
            return
        prior = history.prior_of(state, ecg, self._others_in_flight(number, ecg))
        result = worker.ask(Finish(prior, stamp), timeout_s)
        if isinstance(result, Failed):
            self._fail(row, result)
            return
        assert isinstance(result, Rendered)
        if stamp is not None:
            results.store_rebuilt(state, number, result, self._plan.routes)
            return
        self._wait_for_earlier_copies(number, ecg)
        outcome = results.store(state, number, ecg, result, self._plan.routes)
        self._report(number, outcome, result)

    def _split(self, row: sqlite3.Row, batch: Batch) -> None:
        if row["provisional"] and not batch.is_whole:
            self._fail(row, Failed("unreadable", "the last message of the batch cannot be read"))
        else:
            log.info("ECG %d: a batch, taken as %s", row["id"], inbox.split(self._state, row, batch.parts))

    def _others_in_flight(self, number: int, ecg: Examined) -> list[Examined]:
        with self._changed:
            self._in_flight[number] = ecg
            self._changed.notify_all()
            while unread := [earlier for earlier, other in self._in_flight.items() if earlier < number and not other]:
                left_s = max(self._started_at[earlier] for earlier in unread) + ORDER_PATIENCE_S - time.monotonic()
                if left_s <= 0:
                    break
                self._changed.wait(left_s)
            return [other for other in self._in_flight.values() if other]

    def _wait_for_earlier_copies(self, number: int, ecg: Examined) -> None:
        """Of two copies of one waveform, the later arrival is the correction, whichever worker is quicker."""
        with self._changed:
            self._changed.wait_for(
                lambda: all(
                    earlier >= number or other is None or other.fingerprint.waveform != ecg.fingerprint.waveform
                    for earlier, other in self._in_flight.items()
                )
            )

    def _strike(self, row: sqlite3.Row, lost: WorkerLostError) -> None:
        if self._stopping.is_set():
            return
        number = row["id"]
        self._strikes[number] += 1
        self._metrics.workers_lost.labels(lost.cause).inc()
        log.warning("ECG %d: its worker %s, and is replaced", number, lost)
        if self._strikes[number] >= STRIKES[lost.cause]:
            tries = self._strikes.pop(number)
            self._fail(row, Failed(lost.cause, f"the analysis was tried {tries} times; its worker {lost}"))

    def _fail(self, row: sqlite3.Row, failure: Failed) -> None:
        number = row["id"]
        if results.stamp_of(self._state, number) is not None:
            results.store_rebuilt(self._state, number, failure, self._plan.routes)
        elif row["provisional"] and failure.cause == "unreadable":
            with self._state.transaction() as db:
                inbox.settle(db, number, "incomplete", failure.reason)
        else:
            inbox.quarantine(self._state, number, failure.reason)
            self._metrics.quarantined(number, failure.cause)

    def _report(self, number: int, outcome: str, result: Rendered | None = None) -> None:
        self._metrics.ecgs.labels(outcome).inc()
        if result is None or outcome == "duplicate":
            log.info("ECG %d: a resend, so no new result", number)
            return
        self._metrics.results.labels(result.verdict).inc()
        log.info("ECG %d: result %s", number, result.stamp.id)
        if outcome == "correction":
            log.warning("ECG %d: an earlier waveform with corrected patient data; see jpeak status", number)
        if result.faults:
            log.warning("ECG %d: a message could not be built and is parked; see jpeak status", number)
