-- The present layout of state.db. A new state is made from this file, and an older one reaches it through steps/.
-- Only one module of tables/ writes each table. Times of type REAL are seconds since 1970, UTC.

-- tables/ecgs.py ------------------------------------------------------------------------------------------------------

-- Each input, from its arrival until retention deletes it.
CREATE TABLE ecgs (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    arrival INTEGER NOT NULL DEFAULT 0,  -- inputs are filed in this order; the parts of a batch share the batch's
    accepted INTEGER NOT NULL DEFAULT 0,  -- an operator has had it followed, whatever the rules say
    conflict TEXT,  -- Conflict, while it is held for one
    received_at REAL NOT NULL,
    inbound TEXT NOT NULL,
    origin TEXT NOT NULL,  -- the sender's address, or the file's name
    file TEXT NOT NULL,  -- in ecgs/, or empty in a row that only holds a withdrawal or a flag
    charset TEXT,
    processing_id TEXT,  -- of an older release's test site; the name of a newer input's file has it
    provisional INTEGER NOT NULL DEFAULT 0,  -- a copy of a hot-folder file that may still be growing
    state TEXT NOT NULL,  -- EcgState
    reason TEXT,
    replay INTEGER,  -- Replay, for an input that a start found without a row
    changed_at REAL NOT NULL,
    stated TEXT,  -- Envelope of a held ECG, by which it is found
    result_id TEXT,
    assigned TEXT  -- Assignment
);
CREATE INDEX ecgs_by_state ON ecgs (state, id);
CREATE INDEX ecgs_in_turn ON ecgs (arrival, id) WHERE state = 'waiting';

-- The inputs of release 0.1.0 that are still to be read, to complete their results.
CREATE TABLE upgrades (ecg_id INTEGER PRIMARY KEY REFERENCES ecgs);

-- tables/results.py ---------------------------------------------------------------------------------------------------

-- One recording in one patient's chart. It repeats what lists need of its last version and its last analysis.
CREATE TABLE results (
    id TEXT PRIMARY KEY,  -- the filler number
    recording INTEGER NOT NULL,  -- the number of the recording's first input
    ecg_id INTEGER NOT NULL,
    version INTEGER NOT NULL DEFAULT 1,
    status TEXT NOT NULL DEFAULT 'preliminary',
    cause TEXT,  -- Cause of its withdrawal
    patient_id TEXT NOT NULL DEFAULT '',
    issuer TEXT NOT NULL DEFAULT '',
    name TEXT NOT NULL DEFAULT '',
    accession_number TEXT NOT NULL DEFAULT '',
    acquired_at TEXT,
    received_at REAL NOT NULL,
    changed_at REAL NOT NULL DEFAULT 0,
    analysis_id INTEGER,  -- the last one, which differs from its version's while it waits for a new signature
    verdict TEXT NOT NULL,
    st_type TEXT,
    priority TEXT,
    borderline INTEGER NOT NULL DEFAULT 0,
    signed_verdict TEXT,
    signed_st_type TEXT,
    signed_priority TEXT,
    was_signed INTEGER NOT NULL DEFAULT 0,  -- the recording was signed under a result that is now withdrawn
    mode TEXT NOT NULL DEFAULT 'live',  -- Mode; only a live result is sent
    processing_id TEXT NOT NULL DEFAULT 'P',  -- the site's, when the recording arrived
    pattern_grade TEXT,
    priority_new INTEGER,
    codes TEXT NOT NULL DEFAULT '{}',  -- Codes
    cart TEXT NOT NULL DEFAULT '',
    location TEXT NOT NULL DEFAULT '',
    signed_at REAL,  -- of its first signature
    prior_id TEXT,
    training INTEGER NOT NULL DEFAULT 0,  -- MSH-11 was T or D
    has_input INTEGER NOT NULL DEFAULT 1,
    sampled INTEGER  -- for the review page's random sample, and NULL until it is drawn
);
CREATE INDEX results_by_recording ON results (recording);
CREATE INDEX results_by_ecg ON results (ecg_id);
CREATE INDEX results_by_patient ON results (patient_id, issuer);
CREATE INDEX results_by_sought_patient ON results (patient_id COLLATE NOCASE);
CREATE INDEX results_by_accession ON results (accession_number COLLATE NOCASE);
CREATE INDEX results_by_prior ON results (prior_id) WHERE prior_id IS NOT NULL;
CREATE INDEX results_urgent_unread ON results (received_at) WHERE priority = 'urgent' AND signed_verdict IS NULL
    AND has_input AND status != 'withdrawn' AND NOT training AND mode = 'live';
CREATE INDEX results_by_change ON results (changed_at);
CREATE INDEX results_to_draw ON results (sampled) WHERE sampled IS NULL;
CREATE INDEX results_to_read_again ON results (status) WHERE status = 'amended' AND signed_verdict IS NOT NULL;
CREATE INDEX results_to_read ON results (
    CASE WHEN priority = 'urgent' THEN 0 WHEN priority = 'high' THEN 1
    WHEN verdict = 'manual_review' OR borderline OR was_signed OR signed_verdict IS NOT NULL THEN 2 ELSE 3 END,
    priority_new IS 0, received_at, priority, verdict, borderline, sampled, was_signed
) WHERE NOT training AND status != 'withdrawn' AND has_input AND signed_verdict IS NULL
    AND (priority IS NOT NULL OR verdict = 'manual_review' OR borderline OR sampled OR was_signed);
CREATE INDEX results_signed ON results (
    changed_at, signed_priority, verdict, borderline, has_input, training, signed_verdict
) WHERE signed_verdict IS NOT NULL;

-- The results that a later ECG may be compared with.
CREATE TABLE priors (
    result_id TEXT PRIMARY KEY REFERENCES results ON DELETE CASCADE,
    prior TEXT,  -- Prior, only for a result of 0.1.0 or 0.2.0, whose analysis has no median beats
    demographics TEXT NOT NULL  -- Demographics
);

-- tables/analyses.py --------------------------------------------------------------------------------------------------

-- A Result with its median beats. It never changes, and is kept for history_days.
CREATE TABLE analyses (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    version INTEGER NOT NULL,  -- the one that it was made for
    has_evidence INTEGER NOT NULL,  -- 0.1.0 and 0.2.0 stored none
    content BLOB NOT NULL
);
CREATE INDEX analyses_by_result ON analyses (result_id);

-- The ECG that was analysed, without its envelope, and its cleaned strip. It is kept for retention_days.
CREATE TABLE strips (
    analysis_id INTEGER PRIMARY KEY REFERENCES analyses ON DELETE CASCADE,
    content BLOB NOT NULL
);

-- tables/versions.py --------------------------------------------------------------------------------------------------

CREATE TABLE versions (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    number INTEGER NOT NULL,
    control_id TEXT NOT NULL,
    status TEXT NOT NULL,
    time TEXT NOT NULL,
    decision TEXT,  -- Decision, on the findings of analysis_id
    prior_id TEXT,
    ecg_id INTEGER NOT NULL,
    envelope TEXT NOT NULL,  -- Envelope
    prefix TEXT NOT NULL,  -- of its documents' names
    built INTEGER NOT NULL DEFAULT 0,
    study_uid TEXT NOT NULL DEFAULT '',
    observations TEXT NOT NULL DEFAULT '',  -- the roles of its FHIR Observations
    analysis_id INTEGER,  -- the one that it reports, which for an amendment is known once it is built
    reanalyse INTEGER NOT NULL DEFAULT 0,
    not_before REAL NOT NULL DEFAULT 0,  -- until then it is not built, and its signature can be undone
    UNIQUE (result_id, number)
);
CREATE INDEX versions_by_control_id ON versions (control_id);
CREATE INDEX versions_by_ecg ON versions (ecg_id);
CREATE INDEX versions_to_build ON versions (id) WHERE NOT built;

-- The bytes of each version's JSON, PDF and messages.
CREATE TABLE documents (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    name TEXT NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (ecg_id, name)
);

-- tables/drafts.py ----------------------------------------------------------------------------------------------------

-- What a physician has chosen on the review page and not yet signed.
CREATE TABLE drafts (
    login TEXT NOT NULL,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    content TEXT NOT NULL,  -- Draft
    PRIMARY KEY (login, result_id)
);
CREATE INDEX drafts_by_result ON drafts (result_id);

-- tables/deliveries.py ------------------------------------------------------------------------------------------------

-- One message to one destination.
CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    ecg_id INTEGER NOT NULL,
    destination TEXT NOT NULL,
    kind TEXT NOT NULL,
    address TEXT NOT NULL,
    format TEXT NOT NULL,
    document TEXT,
    state TEXT NOT NULL,  -- DeliveryState
    failures INTEGER NOT NULL DEFAULT 0,
    not_before REAL NOT NULL DEFAULT 0,
    reason TEXT,  -- why it failed, which may quote the destination and so name the patient
    answer TEXT,  -- the destination's last word on it, such as AA
    given_ids TEXT,  -- JSON: where a FHIR server stored a resource, if not under our ID
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    version INTEGER NOT NULL DEFAULT 1,
    recording INTEGER NOT NULL,
    queued_at REAL NOT NULL,
    urgency INTEGER NOT NULL DEFAULT 2,  -- 0 urgent, 1 high; an earlier message takes that of one that waits for it
    processing_id TEXT,  -- the destination's, for this result; NULL if an older release left no trace of it
    sent_under TEXT,  -- the patient ID in the message, which a later merge does not change
    delivered_at REAL,
    exposures INTEGER NOT NULL DEFAULT 0,  -- the attempts that may have reached the destination
    takes_back INTEGER NOT NULL DEFAULT 0,  -- a withdrawal or a DICOM rejection note
    -- Parked, since a restore lost a version that was delivered.
    behind_lost_version INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX deliveries_by_queue ON deliveries (state, destination, kind, id);
CREATE INDEX deliveries_by_turn ON deliveries (destination, kind, urgency, id) WHERE state = 'queued';
CREATE INDEX deliveries_by_ecg ON deliveries (ecg_id);
CREATE INDEX deliveries_by_result ON deliveries (result_id);
CREATE INDEX deliveries_by_recording ON deliveries (recording);

-- tables/flags.py -----------------------------------------------------------------------------------------------------

-- The results on the operator's lists.
CREATE TABLE flags (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    kind TEXT NOT NULL,  -- FlagKind
    reason TEXT NOT NULL,
    result_id TEXT,
    PRIMARY KEY (ecg_id, kind)
);
CREATE INDEX flags_by_result ON flags (result_id, kind);
CREATE INDEX flags_by_kind ON flags (kind, ecg_id);

-- What operators took off their lists, for as long as it can be put back.
CREATE TABLE dismissals (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    entry_of TEXT NOT NULL,
    time REAL NOT NULL,
    why TEXT NOT NULL,
    delivery_id INTEGER,
    flag TEXT,
    version INTEGER
);
CREATE INDEX dismissals_by_ecg ON dismissals (ecg_id);

-- tables/fingerprints.py ----------------------------------------------------------------------------------------------

-- The Fingerprint of each copy of a recording. Those of release 0.1.0 have no content, clock, grid or sketch.
CREATE TABLE fingerprints (
    ecg_id INTEGER PRIMARY KEY,
    result_id TEXT NOT NULL,  -- empty for a copy that is held
    waveform TEXT NOT NULL,
    patient TEXT NOT NULL,
    details TEXT NOT NULL,
    stored_at REAL NOT NULL,
    recording INTEGER,
    training INTEGER NOT NULL DEFAULT 0,
    content TEXT,
    clock TEXT,
    grid TEXT,
    sketch BLOB
);
CREATE INDEX fingerprints_by_waveform ON fingerprints (waveform);
CREATE INDEX fingerprints_by_recording ON fingerprints (recording);
CREATE INDEX fingerprints_by_clock ON fingerprints (clock);
CREATE INDEX fingerprints_by_age ON fingerprints (stored_at);

-- What has been claimed of a recording or a merge, and whether it was followed. See results/evidence.py.
CREATE TABLE evidence (
    id INTEGER PRIMARY KEY,
    subject TEXT NOT NULL,
    followed INTEGER NOT NULL,
    arrival INTEGER NOT NULL,
    ecg_id INTEGER NOT NULL,
    content TEXT,
    source TEXT NOT NULL DEFAULT '',
    stated_at REAL,
    is_recording_time INTEGER NOT NULL DEFAULT 0,
    patient_id TEXT NOT NULL DEFAULT '',  -- that its source named
    by_operator INTEGER NOT NULL DEFAULT 0,
    stored_at REAL NOT NULL
);
CREATE INDEX evidence_by_subject ON evidence (subject);
CREATE INDEX evidence_by_content ON evidence (content);
CREATE INDEX evidence_by_age ON evidence (stored_at);

-- The files that `jpeak backfill` has finished with, each as a digest of its path, size and time.
CREATE TABLE backfilled (digest BLOB PRIMARY KEY, stored_at REAL NOT NULL) WITHOUT ROWID;

-- tables/merges.py ----------------------------------------------------------------------------------------------------

-- The patient IDs that the EHR has retired.
CREATE TABLE merges (
    patient_id TEXT NOT NULL,
    issuer TEXT NOT NULL,
    survivor TEXT NOT NULL,  -- Patient, with IDs only
    id_type TEXT NOT NULL DEFAULT '',
    is_of_key INTEGER NOT NULL DEFAULT 1,  -- of the type that keys the chart, so it applies to an ID with no type too
    person TEXT,  -- Demographics of the survivor, and NULL for a merge of release 0.2.0
    stored_at REAL NOT NULL
);
CREATE INDEX merges_by_patient ON merges (patient_id);

-- Each change of a result's patient by a merge, so that it can be undone.
CREATE TABLE moves (
    id INTEGER PRIMARY KEY,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    patient_id TEXT NOT NULL,
    patient TEXT NOT NULL,  -- Patient, before the move
    survivor_id TEXT NOT NULL,
    first_delivery INTEGER NOT NULL  -- of those that were sent under the survivor's ID
);
CREATE INDEX moves_by_patient ON moves (patient_id);
CREATE INDEX moves_by_result ON moves (result_id);

-- tables/links.py -----------------------------------------------------------------------------------------------------

-- What is wrong with a link now.
CREATE TABLE troubles (
    side TEXT NOT NULL,
    link TEXT NOT NULL,
    since REAL NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (side, link)
);

CREATE TABLE pauses (
    destination TEXT PRIMARY KEY,
    kind TEXT NOT NULL,
    address TEXT NOT NULL,
    since REAL NOT NULL,
    reason TEXT NOT NULL
);

-- When each destination last answered.
CREATE TABLE contacts (destination TEXT PRIMARY KEY, address TEXT NOT NULL, time REAL NOT NULL);

-- The Environment that the service runs in, or last ran in.
CREATE TABLE environment (mode TEXT NOT NULL, processing_id TEXT NOT NULL);

-- The queues of release 0.1.0, until the first start ties them to an address.
CREATE TABLE version_1_queues (destination TEXT, kind TEXT, address TEXT);

-- tables/receipts.py --------------------------------------------------------------------------------------------------

-- The lines of receipts/ that are later than this database, as after a restore.
CREATE TABLE receipts (
    control_id TEXT NOT NULL,
    format TEXT NOT NULL,
    destination TEXT NOT NULL,
    time REAL NOT NULL,
    result_id TEXT,
    PRIMARY KEY (control_id, format, destination)
);
CREATE INDEX receipts_by_result ON receipts (result_id);

-- The files of operators' actions that this database has taken in. A start does the others again.
CREATE TABLE actions (id INTEGER PRIMARY KEY AUTOINCREMENT, file TEXT NOT NULL, kind TEXT NOT NULL, time REAL NOT NULL);

-- tables/accounts.py --------------------------------------------------------------------------------------------------

CREATE TABLE accounts (
    login TEXT PRIMARY KEY,
    person_id TEXT NOT NULL,
    family_name TEXT NOT NULL,
    given_name TEXT NOT NULL,
    roles TEXT NOT NULL,
    password_hash TEXT NOT NULL
);

-- tables/audit.py -----------------------------------------------------------------------------------------------------

-- For people to read. It holds no patient data, and no code reads a fact from `detail`.
CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    event TEXT NOT NULL,
    ecg_id INTEGER,
    detail TEXT NOT NULL
);
CREATE INDEX audit_by_ecg ON audit (ecg_id);

-- One row: the last time that retention believed.
CREATE TABLE clock (trusted_at REAL NOT NULL, in_doubt INTEGER NOT NULL DEFAULT 0);

-- Triggers ------------------------------------------------------------------------------------------------------------

-- The ECGs in each state, and the delivered messages that are still kept. Counting them would read every row.
CREATE TABLE totals (kind TEXT NOT NULL, name TEXT NOT NULL, count INTEGER NOT NULL, PRIMARY KEY (kind, name));
CREATE TRIGGER ecg_added AFTER INSERT ON ecgs BEGIN
    INSERT INTO totals SELECT 'ecgs', new.state, 1 WHERE TRUE
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
END;
CREATE TRIGGER ecg_changed AFTER UPDATE OF state ON ecgs BEGIN
    INSERT INTO totals SELECT 'ecgs', old.state, -1 WHERE TRUE
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
    INSERT INTO totals SELECT 'ecgs', new.state, 1 WHERE TRUE
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
END;
CREATE TRIGGER ecg_deleted AFTER DELETE ON ecgs BEGIN
    INSERT INTO totals SELECT 'ecgs', old.state, -1 WHERE TRUE
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
END;
CREATE TRIGGER delivery_added AFTER INSERT ON deliveries BEGIN
    INSERT INTO totals SELECT 'delivered', new.destination, 1 WHERE new.state = 'delivered' AND new.document IS NOT NULL
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
END;
CREATE TRIGGER delivery_changed AFTER UPDATE OF state, destination, document ON deliveries BEGIN
    INSERT INTO totals SELECT 'delivered', old.destination, -1 WHERE old.state = 'delivered' AND old.document IS NOT NULL
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
    INSERT INTO totals SELECT 'delivered', new.destination, 1 WHERE new.state = 'delivered' AND new.document IS NOT NULL
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
END;
CREATE TRIGGER delivery_deleted AFTER DELETE ON deliveries BEGIN
    INSERT INTO totals SELECT 'delivered', old.destination, -1 WHERE old.state = 'delivered' AND old.document IS NOT NULL
        ON CONFLICT (kind, name) DO UPDATE SET count = count + excluded.count;
END;
