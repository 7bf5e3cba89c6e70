"""Starts the parts of the service, and stops them in order."""

import logging
import math
import signal
import threading
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

from jpeak.errors import JpeakError
from jpeak.service.config.certificates import Validity, validities
from jpeak.service.config.reloading import reloaded
from jpeak.service.config.security import TOKEN_FILE, server_context
from jpeak.service.config.settings import DicomIn, FhirOut, FolderIn, HttpIn, Inbound, Listening, MllpIn, Site
from jpeak.service.config.site import load_site
from jpeak.service.inbound import dicom, mllp
from jpeak.service.inbound.folder import HotFolder
from jpeak.service.inbound.intake import Intake
from jpeak.service.operator.gauges import make_metrics
from jpeak.service.outbound import queues
from jpeak.service.outbound.fhir import patient_warning
from jpeak.service.outbound.sender import Sender, open_link
from jpeak.service.processing.dispatcher import Pool
from jpeak.service.processing.plan import Plan, environment_of, make_plan
from jpeak.service.results import replay, retention
from jpeak.service.runtime.faults import STORAGE_ERRORS, Loop, describe, log, storage_fault
from jpeak.service.state import access, inputs, reserve
from jpeak.service.state.database import State
from jpeak.service.state.room import has_room, has_room_for_result, spare_bytes
from jpeak.service.state.schema import StateError
from jpeak.service.state.tables import audit, ecgs, receipts
from jpeak.version import __version__

GRACE_S = 5.0  # for the exchanges that are under way at a stop; the rest is picked up at the next start
HANG_UP_S = 0.2  # for a sender whose line was cut to finish, before the state is closed
EXPIRE_EVERY_S = 600.0
EXPIRE_WHEN_FULL_EVERY_S = 15.0
DISK_POLL_S = 5.0
UNHEALTHY_FAILURES = 2  # of one thread in a row


class Listener(Protocol):
    loop: Loop

    def close(self, deadline: float) -> None: ...


def serve(config: Path) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reloads the certificates and templates."""
    hang_ups: list[int] = []
    signal.signal(signal.SIGHUP, lambda received, _: hang_ups.append(received))
    site = load_site(config)
    plan = make_plan(site, config.absolute().parent)
    _start_logging()
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):  # a handler may take no lock, so it only leaves a note
        signal.signal(number, lambda received, _: signals.append(received))
    with access.own(site.state_dir) as state, ExitStack() as stack:
        try:
            recovered = replay.start(state, [link.name for link in site.inbound])
            queues.resume(state, site.outbound)
            inputs.enter(state, environment_of(site))
        except STORAGE_ERRORS as error:
            raise StateError(f"state_dir {site.state_dir} cannot be used: {storage_fault(error)}") from error
        if recovered:
            log.warning("%d input(s) that the database did not know are analysed in order of arrival", recovered)
        service = _Service(site, plan, state)
        stack.callback(service.stop)
        service.start_workers()
        while not signals and not service.has_caught_up():
            time.sleep(0.05)
        if not signals:
            service.start_links()
        while not signals and not service.pool.wait_until_ready(0.05):
            pass
        if not signals:
            log.info("ready")
        while not signals:
            time.sleep(0.1)
            if hang_ups:
                hang_ups.clear()
                service.reload(config)
        log.info("stopping")
    log.info("stopped")


class _Service:
    def __init__(self, site: Site, plan: Plan, state: State) -> None:
        self._site, self._plan, self._state = site, plan, state
        self._stopping = threading.Event()
        self._metrics = make_metrics(state, site)
        self.pool = Pool(state, plan, self._metrics, self._stopping)
        self._senders = [Sender(link, state, self._metrics, self._stopping) for link in site.sending]
        links = [link for link in (*site.inbound, site.review) if link]
        self._intakes = {link.name: Intake(site, link, state, self._metrics) for link in links}
        self._listeners: list[Listener] = []
        self._certificates: list[Validity] = []
        self._expired_at = -math.inf
        self._loops: list[Loop] = []

    def start_workers(self) -> None:
        site = self._site
        for link in site.inbound:  # every port is bound before any ECG is taken, so a failed start takes none
            self._listeners.append(self._listen(link))
        if site.review:
            self._listeners.append(self._open_review(site.review))
        self._refill_reserve()
        self._audit("started")
        log.info("jpeak %s, with its state in %s", __version__, site.state_dir)
        if site.mode == "shadow":
            log.warning("shadow mode: ECGs are analysed and stored, and their results are never sent")
        for link in site.inbound:
            log.info("inbound %s: %s", link.name, link.address)
            if isinstance(link, HttpIn):
                log.info("inbound %s: its token is in %s", link.name, link.token_file or site.state_dir / TOKEN_FILE)
        if site.review:
            log.info("review page: %s", site.review.public_url)
        for queue in queues.of_site(self._state, site):
            if queue.configured:
                log.info("outbound %s: %s, %d queued, %d parked", queue.name, queue.address, queue.queued, queue.parked)
            else:
                log.warning("%s", queues.orphan_advice(queue))
            if queue.pause:
                log.warning("outbound %s: paused; `jpeak resume %s` sends its queue", queue.name, queue.name)
        for settings in site.outbound:
            if isinstance(settings, FhirOut) and (warning := patient_warning(settings)):
                log.warning("outbound %s: %s", settings.name, warning)
        self._note_certificates()
        self._metrics.healthy.set_function(lambda: not self._problems())
        if ecgs.to_upgrade(self._state, 1):
            log.info("the results of release 0.1.0 are completed from their inputs before any link starts")
        self._run([*self.pool.loops, Loop("retention", self._expire, self._stopping)])

    def has_caught_up(self) -> bool:
        """Whether the upgrade and the replay are done. No link starts before that.

        The exception is a replay that waits for room on a full disk, and has no receipts to match: only deliveries
        could then free the disk.
        """
        state = self._state
        if ecgs.to_upgrade(state, 1):
            return False
        return not replay.is_running(state) or not (has_room_for_result(state) or receipts.any_loaded(state))

    def start_links(self) -> None:
        for sender in self._senders:
            with suppress(OSError):
                sender.link.prepare()
        self._run([part.loop for part in self._senders] + [part.loop for part in self._listeners])

    def _run(self, loops: list[Loop]) -> None:
        self._loops += loops
        for loop in loops:
            loop.start()

    def reload(self, config: Path) -> None:
        """Take the new certificates and templates: all of them, or none if one is wrong."""
        try:
            written = load_site(config)
            site = reloaded(self._site, written)
            plan = make_plan(site, config.absolute().parent)
            links = [open_link(settings) for settings in site.sending]
            contexts = {link.name: server_context(link.tls) for link in site.listening if link.tls}
            inputs.enter(self._state, environment_of(site))
        except (JpeakError, *STORAGE_ERRORS) as error:
            self._metrics.reload_failed.set(1)
            log.error("not reloaded, so everything stays as it was: %s", error)
            return
        self._site, self._plan = site, plan
        self.pool.reload(plan)
        for sender, link in zip(self._senders, links, strict=True):
            sender.reload(link)
        for name, context in contexts.items():
            self._intakes[name].tls = context
        self._note_certificates()
        self._metrics.reload_failed.set(0)
        self._audit("reloaded")
        if site.model_dump() != written.model_dump():
            log.warning("the other changes in %s need a restart", config)
        log.info("reloaded the certificates and templates")

    def stop(self) -> None:
        self._stopping.set()
        self._state.wake()
        deadline = time.monotonic() + GRACE_S
        self.pool.kill()
        for listener in self._listeners:
            listener.close(deadline)
        for loop in self._loops:
            loop.join(max(deadline - time.monotonic(), 0))
        for sender in self._senders:
            sender.link.close()
            if sender.loop.is_alive():
                sender.loop.join(HANG_UP_S)
        if self._loops:
            self._audit("stopped")

    def _listen(self, link: Inbound) -> Listener:
        intake = self._intakes[link.name]
        if isinstance(link, DicomIn):
            return dicom.listen(link, intake, self._stopping)
        if isinstance(link, MllpIn):
            return mllp.listen(link, intake, self._stopping)
        if isinstance(link, FolderIn):
            return HotFolder(link, intake, self._stopping)
        from jpeak.service.inbound.http import HttpListener  # FastAPI takes a while to load

        return HttpListener(link, intake, self._stopping, self._problems)

    def _open_review(self, settings: Listening) -> Listener:
        from jpeak.review.app import make_app
        from jpeak.service.inbound.http import AsgiListener
        from jpeak.service.page.host import make_host

        app = make_app(make_host(self._site, self._state, lambda: self._plan))
        return AsgiListener(settings, self._intakes[settings.name], self._stopping, app)

    def _note_certificates(self) -> None:
        self._certificates = list(validities(self._site))
        for each in self._certificates:
            self._metrics.certificate_expiry.labels(each.side, each.link, each.key).set(each.end.timestamp())
            if each.fault:
                log.warning("%s %s: %s", each.side, each.link, each.fault)

    def _problems(self) -> list[str]:
        """Why ECGs cannot be taken or analysed now."""
        found = [] if has_room(self._site, self._state) else ["the disk is full"]
        found += [f"{loop.name} keeps failing" for loop in self._loops if loop.failures >= UNHEALTHY_FAILURES]
        found += [f"inbound {name}: {intake.fault}" for name, intake in self._intakes.items() if intake.fault]
        folders = [listener for listener in self._listeners if isinstance(listener, HotFolder)]
        found += [f"{folder.loop.name}: the folder does not answer" for folder in folders if folder.is_stuck]
        inbound = [each for each in self._certificates if each.side == "inbound"]
        return found + [f"inbound {each.link}: {each.fault}" for each in inbound if each.fault]

    def _expire(self) -> None:
        """Delete what has passed the retention period, and keep the reserve file full."""
        site = self._site
        interval_s = EXPIRE_EVERY_S if has_room(site, self._state) else EXPIRE_WHEN_FULL_EVERY_S
        if time.monotonic() - self._expired_at >= interval_s:
            can_sign = site.review is not None
            if not retention.trusts_clock(self._state, time.time()):
                log.warning("the clock has jumped ahead, so nothing is deleted; see jpeak status")
            elif deleted := retention.expire(self._state, site.retention_days, site.history_days, keep_unread=can_sign):
                log.info("deleted %d ECGs that had passed the retention period", deleted)
            self._expired_at = time.monotonic()
        self._refill_reserve()
        self._stopping.wait(DISK_POLL_S)

    def _refill_reserve(self) -> None:
        if spare_bytes(self._site, self._state.folder) > 0:
            reserve.refill(self._state.folder)

    def _audit(self, event: str) -> None:
        with suppress(*STORAGE_ERRORS), self._state.transaction():
            audit.record(self._state, event, None, f"jpeak {__version__}")


def _start_logging() -> None:
    """Only our own lines are logged: libraries quote data sets, paths and headers."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    logging.getLogger().addHandler(logging.NullHandler())
    warnings.simplefilter("ignore")
    threading.excepthook = lambda fault: log.error("a thread ended: %s", describe(fault.exc_value or Exception()))
