"""Starts the parts of the service, and stops them in order."""

import logging
import signal
import threading
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

from jpeak.service.config.security import TOKEN_FILE
from jpeak.service.config.settings import DicomIn, FolderIn, HttpIn, Inbound, MllpIn, Site
from jpeak.service.config.site import load_site
from jpeak.service.faults import Loop, describe, log
from jpeak.service.inbound import dicom, mllp
from jpeak.service.inbound.folder import HotFolder
from jpeak.service.inbound.intake import Intake, has_room
from jpeak.service.metrics import Metrics
from jpeak.service.operator import status
from jpeak.service.outbound.sender import Sender
from jpeak.service.processing.dispatcher import Pool
from jpeak.service.processing.jobs import Plan, make_plan
from jpeak.service.state import database, inbox, outbox, retention
from jpeak.service.state.database import STORAGE_ERRORS, State, audit, storage_fault
from jpeak.service.state.schema import StateError
from jpeak.version import __version__

GRACE_S = 5.0  # for the exchanges that are under way at a stop; the rest is picked up at the next start
HANG_UP_S = 0.2  # for a sender whose line was cut to finish, before the state is closed
EXPIRE_EVERY_S = 600.0
FAILURES_TO_AIL = 2  # of one thread in a row


class Listener(Protocol):
    loop: Loop

    def close(self, deadline: float) -> None: ...


def serve(config: Path) -> None:
    """Run until SIGTERM or SIGINT."""
    site = load_site(config)
    plan = make_plan(site, config.absolute().parent)
    _start_logging()
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):  # a handler may take no lock, so it only leaves a note
        signal.signal(number, lambda received, _: signals.append(received))
    with database.own(site.state_dir) as state, ExitStack() as stack:
        try:
            inbox.recover(state)
            outbox.resume(state, site.outbound)
        except STORAGE_ERRORS as error:
            raise StateError(f"state_dir {site.state_dir} cannot be used: {storage_fault(error)}") from error
        service = _Service(site, plan, state)
        stack.callback(service.stop)
        service.start()
        while not signals and not service.pool.wait_until_ready(0.05):
            pass
        if not signals:
            log.info("ready")
        while not signals:
            time.sleep(0.1)
        log.info("stopping")
    log.info("stopped")


class _Service:
    def __init__(self, site: Site, plan: Plan, state: State) -> None:
        self._site, self._state = site, state
        self._stopping = threading.Event()
        self._metrics = Metrics(state, site)
        self.pool = Pool(state, plan, self._metrics, self._stopping)
        self._senders = [Sender(link, state, self._metrics, self._stopping) for link in site.outbound]
        self._listeners: list[Listener] = []
        self._loops: list[Loop] = []

    def start(self) -> None:
        site = self._site
        for link in site.inbound:  # every port is bound before any ECG is taken, so a failed start takes none
            self._listeners.append(self._listen(link))
        self._audit("started")
        log.info("jpeak %s, with its state in %s", __version__, site.state_dir)
        for link in site.inbound:
            log.info("inbound %s: %s", link.name, link.address)
            if isinstance(link, HttpIn):
                log.info("inbound %s: its token is in %s", link.name, link.token_file or site.state_dir / TOKEN_FILE)
        for queue in status.queues(self._state, site):
            if queue.configured:
                log.info("outbound %s: %s, %d queued, %d parked", queue.name, queue.address, queue.queued, queue.parked)
            else:
                log.warning("%s", status.orphan_advice(queue))
        for sender in self._senders:
            with suppress(OSError):
                sender.link.prepare()
        self._loops = [*self.pool.loops, Loop("retention", self._expire, self._stopping)]
        self._loops += [part.loop for part in self._senders] + [part.loop for part in self._listeners]
        for loop in self._loops:
            loop.start()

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
        intake = Intake(self._site, link, self._state, self._metrics)
        if isinstance(link, DicomIn):
            return dicom.listen(link, intake, self._stopping)
        if isinstance(link, MllpIn):
            return mllp.listen(link, intake, self._stopping)
        if isinstance(link, FolderIn):
            return HotFolder(link, intake, self._stopping)
        from jpeak.service.inbound.http import HttpListener  # FastAPI takes a while to load

        return HttpListener(link, intake, self._stopping, self._ailments)

    def _ailments(self) -> list[str]:
        failing = [f"{loop.name} keeps failing" for loop in self._loops if loop.failures >= FAILURES_TO_AIL]
        return failing if has_room(self._site) else ["the disk is full", *failing]

    def _expire(self) -> None:
        if deleted := retention.expire(self._state, self._site.retention_days, self._site.history_days):
            log.info("deleted %d ECGs that had passed the retention period", deleted)
        self._stopping.wait(EXPIRE_EVERY_S)

    def _audit(self, event: str) -> None:
        with suppress(*STORAGE_ERRORS), self._state.transaction() as db:
            audit(db, event, None, f"jpeak {__version__}")


def _start_logging() -> None:
    """Only our own lines are logged: libraries quote data sets, paths and headers."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    logging.getLogger().addHandler(logging.NullHandler())
    warnings.simplefilter("ignore")
    threading.excepthook = lambda fault: log.error("a thread ended: %s", describe(fault.exc_value or Exception()))
