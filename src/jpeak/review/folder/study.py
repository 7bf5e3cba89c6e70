"""Puts a study together, and serves it on this machine alone."""

import logging
import os
import secrets
import socket
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import uvicorn

from jpeak.batch.options import Analysis
from jpeak.errors import ConfigError, JpeakError, ReadError
from jpeak.review.access.sessions import Sessions
from jpeak.review.app import make_app
from jpeak.review.folder.desk import FolderDesk
from jpeak.review.folder.index import analyze_files, find_files
from jpeak.review.folder.labels import LabelsFile, is_from_review
from jpeak.review.host import Host, Study
from jpeak.review.pages.worklist import study_reader

ADDRESS = "127.0.0.1"
SESSION_S = 24 * 3600.0  # the link opens a new one
LABELS_NAMES = ("labels.csv", "review-labels.csv")  # the second where the first holds a corpus's own labels


def bind(port: int) -> socket.socket:
    """Port 0 is any free one."""
    try:
        listener = socket.create_server((ADDRESS, port))
    except OSError as error:
        raise JpeakError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}; try another --port"
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def open_study(
    paths: Sequence[str],
    analysis: Analysis,
    port: int,
    *,
    labels: Path | None = None,
    blind: bool = False,
    reader: str = "",
    jobs: int | None = None,
) -> Host:
    root, files = find_files(paths)
    file = _labels_file(labels) if labels else _default_labels_file(root)
    not_ecgs = {file.path.resolve(), *((root / name).resolve() for name in LABELS_NAMES)}
    candidates = [(record, one) for record, one in files.items() if Path(one.path) not in not_ecgs]
    items, unreadable = analyze_files(candidates, analysis, jobs)
    if not items:
        first = next((f"; the first file is {record}: {cause}" for record, cause in unreadable.items()), "")
        raise ReadError(f"no ECG could be read{first}")
    desk = FolderDesk(items, analysis, file, blind)
    study = Study(secrets.token_urlsafe(), study_reader(reader), str(file.path), blind, unreadable, desk.readers)
    return Host(desk, Sessions(SESSION_S, SESSION_S), port, _report_fault, study=study)


def serve(host: Host, listener: socket.socket) -> None:
    """Until Ctrl-C. There is no access log, as the first URL holds the token."""
    config = uvicorn.Config(
        make_app(host), ws="none", lifespan="off", log_level="error", access_log=False, timeout_graceful_shutdown=2
    )
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


def _labels_file(path: Path) -> LabelsFile:
    """Checked now, so that an afternoon's first decision is not the one to fail."""
    if not path.parent.is_dir() or not all(os.access(one, os.W_OK) for one in (path.parent, path) if one.exists()):
        raise ConfigError(f"cannot write {path}: give --labels a file in a folder that you can write to")
    return LabelsFile(path.resolve())


def _default_labels_file(root: Path) -> LabelsFile:
    """Beside the ECGs, where `jpeak validate` looks, or else in the working folder."""
    *preferred, last = (folder / name for folder in (root, Path.cwd()) for name in LABELS_NAMES)
    for path in preferred:
        try:
            return _labels_file(path)
        except ConfigError:
            if is_from_review(path) and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
                raise  # another file would hide the work that is in this one
    return _labels_file(last)


def _report_fault(error: Exception) -> None:
    logging.getLogger(__name__).error("a page failed", exc_info=error)
