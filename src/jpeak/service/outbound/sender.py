"""Works through one destination's queue, so that a slow destination holds up no other."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from jpeak.errors import JpeakError
from jpeak.service.config.settings import DicomOut, FhirOut, MllpOut, Outbound
from jpeak.service.outbound import outbox
from jpeak.service.outbound.dicom import DicomLink
from jpeak.service.outbound.fhir import FhirLink
from jpeak.service.outbound.folder import FolderLink
from jpeak.service.outbound.link import BusyError, DeliveryError, Link, RejectedError, UnansweredError
from jpeak.service.outbound.mllp import MllpLink
from jpeak.service.outbound.retry_policy import Retry, RetryPolicy
from jpeak.service.records.rows import Delivery, DeliveryState
from jpeak.service.runtime.faults import Loop, describe, log
from jpeak.service.runtime.metrics import Metrics
from jpeak.service.state.database import State
from jpeak.service.state.tables import deliveries, links

POLL_S = 0.5  # how soon `jpeak retry` is noticed
FIRST_PROBE_S = 10.0  # after a start, when a queued result would test the destination anyway
PROBE_EVERY_S = 60.0  # longer than an idle MLLP connection stays open, since some receivers take only one
NOTE_EVERY_S = 30.0  # a busy destination must not cost a transaction for each answer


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
        self._next_links: deque[Link] = deque()
        self._policy = RetryPolicy(settings)
        # What the destination has said and the state does not know yet. If our disk is full, we must not send again.
        self._unrecorded: list[Callable[[], object]] = []
        self._watch = _Watch(settings, state, self._report)
        self.loop = Loop(f"outbound {settings.name}", self._step, stopping)

    def reload(self, link: Link) -> None:
        """Change to a link with new certificates, between two messages."""
        self._next_links.append(link)

    def _step(self) -> None:
        for earlier, rejection in self.link.rest():
            self._park(earlier, rejection)
        while self._next_links:
            self.link.close()
            self.link = self._next_links.popleft()
        self._record()
        commits = self._state.commits
        paused = links.is_paused(self._state, self._settings.name, self._settings.kind)
        delivery = None if paused else outbox.next_due(self._state, self._settings)
        if delivery is None:
            if not paused:
                self._watch.probe_if_due(self.link)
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
            if isinstance(error, BusyError) or not isinstance(error, UnansweredError):
                self._unrecorded.append(partial(outbox.not_taken, self._state, delivery))
            if self._stopping.is_set() and not isinstance(error, RejectedError):
                return started  # we may have cut the line ourselves; the next start sends it again
            if retry := self._policy.failed(delivery, error, time.monotonic() - started):
                self._defer(delivery, error, retry)
                return time.monotonic() + retry.queue_pause_s
            self._park(delivery, error)
            self._policy.concluded(delivery)
        else:
            name, outcome = self._settings.name, (DeliveryState.DELIVERED, code, None, self.link.given_ids())
            self._unrecorded.append(partial(outbox.conclude, self._state, self._settings, delivery, *outcome))
            if waiting := self._policy.confirmed(delivery):
                self._unrecorded.append(partial(outbox.make_due, self._state, waiting))
            self._metrics.deliveries.labels(name, "delivered").inc()
            self._metrics.latency.labels(name).observe(time.time() - delivery.received_at)
            log.info("ECG %d: %s delivered to %s (%s)", delivery.ecg_id, delivery.format, name, code)
        self._unrecorded.append(partial(self._watch.note, None))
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
            partial(
                outbox.conclude, self._state, self._settings, delivery, DeliveryState.PARKED, error.code, str(error)
            )
        )
        self._metrics.deliveries.labels(name, "parked").inc()
        log.warning("ECG %d: %s rejected by %s (%s) and parked", delivery.ecg_id, delivery.format, name, error.code)

    def _defer(self, delivery: Delivery, error: DeliveryError, retry: Retry) -> None:
        self._metrics.deliveries.labels(self._settings.name, "failed").inc()
        self._unrecorded.append(partial(self._watch.note, error))
        if retry.message_pause_s is not None:
            self._unrecorded.append(partial(outbox.postpone, self._state, delivery, str(error), retry.message_pause_s))

    def _report(self, error: DeliveryError | None) -> None:
        name = self._settings.name
        if links.set_trouble(self._state, "outbound", name, str(error) if error else None):
            if error:
                log.warning("outbound %s: %s; results are kept and retried", name, error.code)
            else:
                log.info("outbound %s: answering again", name)


class _Watch:
    """Keeps the shown state of a destination true, also while there is nothing to send to it."""

    def __init__(self, settings: Outbound, state: State, report: Callable[[DeliveryError | None], None]) -> None:
        self._settings, self._state, self._report = settings, state, report
        self._due_at, self._noted_at = time.monotonic() + FIRST_PROBE_S, -math.inf

    def note(self, error: DeliveryError | None) -> None:
        """Record how the destination answered a message or a probe."""
        self._report(error)
        now = time.monotonic()
        self._due_at = now + (min(self._settings.max_retry_s, PROBE_EVERY_S) if error else PROBE_EVERY_S)
        if error:
            self._noted_at = -math.inf
        elif now - self._noted_at >= NOTE_EVERY_S:
            links.note_contact(self._state, self._settings.name, self._settings.address)
            self._noted_at = now

    def probe_if_due(self, link: Link) -> None:
        """As `jpeak check` does. While a message waits for its next try, that message's fault is the state."""
        settings = self._settings
        if time.monotonic() < self._due_at or deliveries.has_queued(
            self._state, settings.name, settings.kind, settings.address
        ):
            return
        try:
            link.probe()
        except DeliveryError as error:
            self.note(error)
        except JpeakError as error:  # a token file or a key that can no longer be read
            self.note(DeliveryError(str(error)))
        else:
            self.note(None)
