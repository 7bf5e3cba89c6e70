-- The state of release 0.1.0. A released step is never edited.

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
CREATE INDEX audit_by_ecg ON audit (ecg_id);
