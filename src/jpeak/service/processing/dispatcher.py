"""Hands the waiting inputs and the unbuilt versions to the workers, oldest first, and stores what comes back."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from jpeak.batch.process import Failure, Worker, WorkerLostError, WorkerStartError
from jpeak.service.processing import redo, upgrade
from jpeak.service.processing.jobs import Compare, Describe, Job
from jpeak.service.processing.plan import Plan
from jpeak.service.processing.turns import Turns
from jpeak.service.records.arrivals import Batch, Described, Examined, Failed, Notice
from jpeak.service.records.rows import EcgRow, EcgState, Unbuilt
from jpeak.service.results import copies, filing, messages, notices
from jpeak.service.runtime.faults import STORAGE_ERRORS, Loop, describe, log
from jpeak.service.runtime.metrics import Metrics
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.room import require_room_for_result
from jpeak.service.state.tables import ecgs, fingerprints, receipts, results, versions

POLL_S = 0.5  # how soon `jpeak retry` is noticed
# How often an ECG may lose a worker before it is blamed. A worker can be killed from outside, and a hang costs time.
STRIKES = {"crash": 3, "hang": 2}
_NEWS = {
    "duplicate": "a resend, so no new result",
    "correction": "an earlier waveform under another patient ID; see jpeak status",
    "retraction": "taken back by its sender",
    "held": "held for a person; see jpeak status",
}


def _examiner(plan: Plan) -> Callable[[Any], object]:
    from jpeak.service.processing.worker import Examiner  # only the workers load the analysis

    return Examiner(plan)


class Pool:
    def __init__(self, state: State, plan: Plan, metrics: Metrics, stopping: threading.Event) -> None:
        self._state, self._plan, self._metrics, self._stopping = state, plan, metrics, stopping
        self._turns = Turns(state)
        # Kept in memory on purpose: a kill of the whole service says nothing about the ECGs that were in flight.
        self._strikes: Counter[tuple[int, type]] = Counter()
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
        except WorkerStartError as error:  # its text quotes no ECG, so it can be logged
            if not self._stopping.is_set():
                log.error("%s", error)
            raise
        self._prepared.set()
        return worker

    def _step(self, slot: int) -> None:
        worker, turns = self._worker(slot), self._turns
        commits = self._state.commits
        old, upgrading = turns.take_upgrade()
        if old is not None:
            with _finally(turns.release_input, old.id):
                self._upgrade(worker, old)
        elif not upgrading and (version := turns.take_version()) is not None:
            with _finally(turns.release_recording, version.recording):
                self._build_or_skip(worker, version)
        elif not upgrading and (row := turns.take_input()) is not None:
            with _finally(turns.release_input, row.id):
                self._take(worker, row)
        else:
            self._state.wait(commits, POLL_S)

    def _take(self, worker: Worker, row: EcgRow) -> None:
        number = row.id
        if row.file.endswith(receipts.ACTION_SUFFIX):
            if self._turns.await_turn(number, strictly=True):
                redo.redo(self._state, row)
            return
        job = Job(
            self._state.inputs / row.file,
            row.charset,
            replace(self._plan.id_rules, link_issuer=self._plan.issuers.get(row.inbound, "")),
            expects_one_ecg=row.inbound in self._plan.single_inbounds,
            assignment=row.assigned,
            takes_printouts=row.inbound in self._plan.printout_inbounds,
        )
        try:
            match answer := self._ask(worker, job, number):
                case Examined():
                    self._file(worker, row, job, answer)
                case Batch() | Notice() if row.provisional and not answer.is_whole:
                    self._fail(row, Failed("unreadable", "the last message of the file is not whole"))
                case Batch():
                    log.info("ECG %d: a batch, taken as %s", number, inputs.split(self._state, row, answer.parts))
                case Notice():
                    self._note(row, answer)
                case Failed():
                    self._fail(row, answer)
        except STORAGE_ERRORS:
            raise  # no fault of the ECG, which goes on waiting
        except Exception as error:
            if (now := ecgs.get(self._state, number)) and now.state == EcgState.WAITING and not now.result_id:
                self._fail(row, Failed("error", f"internal error: {describe(error)}"))
            else:
                raise

    def _file(self, worker: Worker, row: EcgRow, job: Job, ecg: Examined) -> None:
        state, number = self._state, row.id
        if not self._turns.await_turn(number, strictly=ecg.retracted):
            return
        recording = fingerprints.recording_of(state, ecg)
        if recording is None and (lookalikes := copies.lookalikes(state, ecg)):
            recording = self._ask(worker, Compare(job, tuple(lookalikes)), number)
            if not worker.alive and not isinstance(recording, Failed):
                return
        recording = recording if isinstance(recording, int) else number
        with self._turns.holding(recording):
            outcome = filing.file(state, number, ecg, recording)
            self._turns.release_input(number)
            self._metrics.ecgs_received.labels(row.inbound).inc()
            self._report(number, outcome, ecg)
            # At once, so that a result goes out before the next input is read.
            while worker.alive and (version := versions.next_unbuilt_of(state, recording)) is not None:
                if not self._build_or_skip(worker, version):
                    break

    def _note(self, row: EcgRow, notice: Notice) -> None:
        number = row.id
        if notice.makes_claims and not self._turns.await_turn(number, strictly=True):
            return
        if outcome := notices.take(self._state, number, notice):
            self._metrics.ecgs.labels(outcome).inc()
            log.info("ECG %d: a message of type %s, with no waveform", number, notice.kind)
            if outcome == "held":
                log.warning("ECG %d: %s", number, _NEWS[outcome])
        else:
            self._fail(row, Failed("unreadable", notice.fault or ""))

    def _build_or_skip(self, worker: Worker, version: Unbuilt) -> bool:
        """False if the version is skipped: one that cannot even be loaded must not hold up the others."""
        try:
            self._build(worker, version)
        except STORAGE_ERRORS:
            raise
        except Exception as error:
            self._turns.skip(version.recording)
            log.error(
                "ECG %d: its messages cannot be built, and wait for a restart: %s", version.ecg_id, describe(error)
            )
            return False
        return True

    def _build(self, worker: Worker, work: Unbuilt) -> None:
        with self._state.snapshot():
            version = versions.get(self._state, work.result_id, work.number)
            build = messages.job(self._state, version)
        built = self._ask(worker, build, work.ecg_id)
        if built is not None and messages.store(self._state, version, build, built, self._plan.routes):
            log.warning("ECG %d: a message could not be built and is parked; see jpeak status", work.ecg_id)
        elif built is not None and not version.built:
            status = "" if version.number == 1 else f", {version.status}"
            log.info("ECG %d: result %s%s", work.ecg_id, version.result_id, status)

    def _upgrade(self, worker: Worker, row: EcgRow) -> None:
        result = results.existing(self._state, row.result_id or "")
        question = Describe(self._state.inputs / row.file, row.charset, result.patient_id)
        if (answer := self._ask(worker, question, row.id)) is not None:
            upgrade.complete(self._state, row.id, result, answer if isinstance(answer, Described) else None)

    def _ask(self, worker: Worker, question: object, number: int) -> Any:
        """The worker's answer about an ECG. None if the worker was lost and the question is to be asked again."""
        require_room_for_result(self._state)
        key = (number, type(question))
        try:
            answer = worker.ask(question, self._plan.analysis.timeout_s)
        except WorkerLostError as lost:
            if self._stopping.is_set():
                return None
            self._strikes[key] += 1
            self._metrics.workers_lost.labels(lost.cause).inc()
            log.warning("ECG %d: its worker %s, and is replaced", number, lost)
            if self._strikes[key] < STRIKES[lost.cause]:
                return None
            answer = Failed(lost.cause, f"the analysis was tried {self._strikes[key]} times; its worker {lost}")
        del self._strikes[key]
        return Failed("error", "internal error in the worker") if isinstance(answer, Failure) else answer

    def _fail(self, row: EcgRow, failure: Failed) -> None:
        number = row.id
        if row.provisional and failure.cause == "unreadable":
            with self._state.transaction():
                ecgs.settle(self._state, number, EcgState.INCOMPLETE, failure.reason)
        else:
            inputs.quarantine(self._state, number, failure.reason)
            self._metrics.quarantined(number, failure.cause)

    def _report(self, number: int, outcome: filing.Outcome, ecg: Examined) -> None:
        self._metrics.ecgs.labels(outcome).inc()
        if outcome in ("result", "correction"):
            self._metrics.results.labels(ecg.analysed.result.verdict).inc()
        if outcome in _NEWS:
            log.log(
                logging.WARNING if outcome in ("correction", "held") else logging.INFO,
                "ECG %d: %s",
                number,
                _NEWS[outcome],
            )


@contextmanager
def _finally(release: Callable[[int], None], key: int) -> Iterator[None]:
    try:
        yield
    finally:
        release(key)
