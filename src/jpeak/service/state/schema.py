"""The layout of state.db, as the steps that lead to it.

Step N takes a state from version N-1 to version N. A released step is never edited: a change is a new step,
so a state from any release reaches the present layout. Times are seconds since 1970, UTC.
"""

import sqlite3

from jpeak.errors import JpeakError
from jpeak.service.state.step_2 import RESULTS_WITH_VERSIONS

APPLICATION_ID = 0x4A50454B  # "JPEK"

_VERSION_1 = """
CREATE TABLE ecgs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    received_at REAL NOT NULL,
    inbound TEXT NOT NULL,
    origin TEXT NOT NULL,
    file TEXT NOT NULL,
    charset TEXT,
    provisional INTEGER NOT NULL DEFAULT 0,
    state TEXT NOT NULL,
    reason TEXT,
    original_id INTEGER,
    changed_at REAL NOT NULL
);
CREATE INDEX ecgs_by_state ON ecgs (state, id);
CREATE TABLE results (
    ecg_id INTEGER PRIMARY KEY REFERENCES ecgs ON DELETE CASCADE,
    id TEXT NOT NULL,
    time TEXT NOT NULL,
    patient_id TEXT NOT NULL,
    verdict TEXT NOT NULL
);
CREATE INDEX results_by_id ON results (id);
CREATE TABLE documents (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    name TEXT NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (ecg_id, name)
);
CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    destination TEXT NOT NULL,
    kind TEXT NOT NULL,
    address TEXT NOT NULL,
    format TEXT NOT NULL,
    document TEXT,
    state TEXT NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    not_before REAL NOT NULL DEFAULT 0,
    reason TEXT
);
CREATE INDEX deliveries_by_queue ON deliveries (state, destination, kind, id);
CREATE INDEX deliveries_by_ecg ON deliveries (ecg_id);
CREATE TABLE flags (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    kind TEXT NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (ecg_id, kind)
);
CREATE TABLE fingerprints (
    ecg_id INTEGER PRIMARY KEY,
    result_id TEXT NOT NULL,
    waveform TEXT NOT NULL,
    patient TEXT NOT NULL,
    details TEXT NOT NULL,
    stored_at REAL NOT NULL
);
CREATE INDEX fingerprints_by_waveform ON fingerprints (waveform);
CREATE TABLE priors (
    waveform TEXT PRIMARY KEY,
    patient_id TEXT NOT NULL,
    issuer TEXT NOT NULL,
    prior TEXT NOT NULL,
    stored_at REAL NOT NULL
);
CREATE INDEX priors_by_patient ON priors (patient_id, issuer);
CREATE TABLE troubles (
    side TEXT NOT NULL,
    link TEXT NOT NULL,
    since REAL NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (side, link)
);
CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    event TEXT NOT NULL,
    ecg_id INTEGER,
    detail TEXT NOT NULL
);
CREATE INDEX audit_by_ecg ON audit (ecg_id)
"""

_VERSION_2 = """
CREATE TABLE accounts (
    login TEXT PRIMARY KEY,
    person_id TEXT NOT NULL,
    family_name TEXT NOT NULL,
    given_name TEXT NOT NULL,
    roles TEXT NOT NULL,
    password_hash TEXT NOT NULL
);
CREATE TABLE pauses (
    destination TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    address TEXT NOT NULL,
    since REAL NOT NULL,
    reason TEXT NOT NULL
);
CREATE TABLE version_1_queues AS SELECT DISTINCT destination, kind, address FROM deliveries;
CREATE TABLE receipts (
    control_id TEXT NOT NULL,
    format TEXT NOT NULL,
    destination TEXT NOT NULL,
    time REAL NOT NULL,
    result_id TEXT,
    PRIMARY KEY (control_id, format, destination)
);
CREATE INDEX receipts_by_result ON receipts (result_id)
"""

STEPS = [_VERSION_1, f"{RESULTS_WITH_VERSIONS};{_VERSION_2}"]


class StateError(JpeakError):
    """The state folder cannot be used."""


def check_version(connection: sqlite3.Connection) -> int:
    """The version of a state that this release can use; 0 for a new one."""
    version, owner, tables = connection.execute(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if version > len(STEPS):
        raise StateError(
            f"it has schema version {version}, from a newer jpeak; this release reads up to {len(STEPS)}. Upgrade jpeak"
        )
    if tables and owner != APPLICATION_ID:
        raise StateError("it is another program's database")
    return int(version)


def migrate(connection: sqlite3.Connection) -> None:
    """Bring the layout up to date, inside the caller's transaction: all the steps, or none."""
    for step in STEPS[check_version(connection) :]:
        for statement in step.split(";"):
            connection.execute(statement)
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {len(STEPS)}")
