"""Works through one destination's queue, so that a slow destination holds up no other."""

import threading
import time
from collections.abc import Callable
from functools import partial

from jpeak.service.config.settings import DicomOut, FhirOut, MllpOut, Outbound
from jpeak.service.faults import Loop, backoff_s, describe, log
from jpeak.service.metrics import Metrics
from jpeak.service.outbound.dicom import DicomLink
from jpeak.service.outbound.fhir import FhirLink
from jpeak.service.outbound.folder import FolderLink
from jpeak.service.outbound.link import BusyError, DeliveryError, Link, RejectedError, UnansweredError
from jpeak.service.outbound.mllp import MllpLink
from jpeak.service.state import outbox
from jpeak.service.state.database import State, set_trouble
from jpeak.service.state.outbox import TRIES_AT_THE_HEAD, Delivery

POLL_S = 0.5  # how soon `jpeak retry` is noticed
BUSY_TRIES = 5  # a commit error can pass; one that does not needs the operator
ASIDE_PAUSE_S = 1.0  # a message that keeps failing alone delays the rest of the queue by no more than this


def open_link(settings: Outbound) -> Link:
    """A link that has not connected yet. Raises ConfigError for a bad certificate or token."""
    if isinstance(settings, MllpOut):
        return MllpLink(settings)
    if isinstance(settings, DicomOut):
        return DicomLink(settings)
    return FhirLink(settings) if isinstance(settings, FhirOut) else FolderLink(settings)


class Sender:
    def __init__(self, settings: Outbound, state: State, metrics: Metrics, stopping: threading.Event) -> None:
        self._settings, self._state, self._metrics, self._stopping = settings, state, metrics, stopping
        self.link = open_link(settings)
        self._failures = 0  # in a row
        # What the destination has said and the state does not know yet. If our disk is full, we must not send again.
        self._unrecorded: list[Callable[[], object]] = []
        self.loop = Loop(f"outbound {settings.name}", self._step, stopping)

    def _step(self) -> None:
        for earlier, rejection in self.link.rest():
            self._park(earlier, rejection)
        self._record()
        commits = self._state.commits
        delivery = outbox.next_due(self._state, self._settings)
        if delivery is None:
            self._state.wait(commits, POLL_S)
            return
        resume_at = self._attempt(delivery)
        self._record()
        self._stopping.wait(max(resume_at - time.monotonic(), 0))

    def _record(self) -> None:
        while self._unrecorded:
            self._unrecorded[0]()
            del self._unrecorded[0]

    def _attempt(self, delivery: Delivery) -> float:
        """Send one message. Returns the earliest time for the next attempt."""
        started = time.monotonic()
        try:
            code = self._send(delivery)
        except DeliveryError as error:
            gave_up = isinstance(error, BusyError) and delivery.failures + 1 >= BUSY_TRIES
            if not isinstance(error, RejectedError) and not gave_up:
                if self._stopping.is_set():  # we may have cut the line ourselves; the next start sends it again
                    return started
                return started + self._defer(delivery, error, time.monotonic() - started)
            self._park(delivery, error)
        else:
            name = self._settings.name
            self._unrecorded.append(
                partial(outbox.conclude, self._state, self._settings, delivery, "delivered", code, None)
            )
            self._metrics.deliveries.labels(name, "delivered").inc()
            self._metrics.latency.labels(name).observe(time.time() - delivery.received_at)
            log.info("ECG %d: %s delivered to %s (%s)", delivery.ecg_id, delivery.format, name, code)
        self._failures = 0
        self._unrecorded.append(partial(self._report, None))
        return started

    def _send(self, delivery: Delivery) -> str:
        try:
            return self.link.send(delivery)
        except DeliveryError:
            raise
        except Exception as error:  # whatever it is, it must not block the queue or go unseen
            self.link.close()
            raise UnansweredError(f"internal error: {describe(error)}") from error

    def _park(self, delivery: Delivery, error: DeliveryError) -> None:
        name = self._settings.name
        self._unrecorded.append(
            partial(outbox.conclude, self._state, self._settings, delivery, "parked", error.code, str(error))
        )
        self._metrics.deliveries.labels(name, "parked").inc()
        log.warning("ECG %d: %s rejected by %s (%s) and parked", delivery.ecg_id, delivery.format, name, error.code)

    def _defer(self, delivery: Delivery, error: DeliveryError, waited_s: float) -> float:
        """Leave a message in the queue. Returns the whole queue's pause, which counts from the attempt's start."""
        longest_s = self._settings.max_retry_s
        self._failures += 1
        pause_s = backoff_s(self._failures, longest_s)
        self._metrics.deliveries.labels(self._settings.name, "failed").inc()
        self._unrecorded.append(partial(self._report, error))
        if not isinstance(error, UnansweredError):
            return pause_s
        steps_aside = delivery.failures + 1 >= TRIES_AT_THE_HEAD
        own_pause_s = max(backoff_s(delivery.failures + 1, longest_s) - waited_s, 0) if steps_aside else 0
        self._unrecorded.append(partial(outbox.postpone, self._state, delivery, str(error), own_pause_s))
        return min(pause_s, ASIDE_PAUSE_S) if steps_aside else pause_s

    def _report(self, error: DeliveryError | None) -> None:
        name = self._settings.name
        if set_trouble(self._state, "outbound", name, str(error) if error else None):
            if error:
                log.warning("outbound %s: %s; results are kept and retried", name, error.code)
            else:
                log.info("outbound %s: answering again", name)
