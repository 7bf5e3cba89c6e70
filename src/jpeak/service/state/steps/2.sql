-- Release 0.2.0: a result has versions, and outlives its input. A released step is never edited.
-- A result whose input had expired is rebuilt from its fingerprint, its prior and the audit trail, so that it can
-- still be withdrawn. The others are listed in `upgrades`, and completed from their inputs at the next start.

ALTER TABLE results RENAME TO old_results;
ALTER TABLE deliveries RENAME TO old_deliveries;
ALTER TABLE priors RENAME TO old_priors;
DROP INDEX deliveries_by_queue;
DROP INDEX deliveries_by_ecg;
ALTER TABLE ecgs ADD COLUMN result_id TEXT;
ALTER TABLE ecgs ADD COLUMN assigned TEXT;
ALTER TABLE flags ADD COLUMN result_id TEXT;
ALTER TABLE fingerprints ADD COLUMN recording INTEGER;
ALTER TABLE fingerprints ADD COLUMN training INTEGER NOT NULL DEFAULT 0;
ALTER TABLE fingerprints ADD COLUMN content TEXT;
ALTER TABLE fingerprints ADD COLUMN clock TEXT;
ALTER TABLE fingerprints ADD COLUMN grid TEXT;
ALTER TABLE fingerprints ADD COLUMN sketch BLOB;
CREATE TABLE results (
    id TEXT PRIMARY KEY,
    recording INTEGER NOT NULL,
    ecg_id INTEGER NOT NULL,
    version INTEGER NOT NULL DEFAULT 1,
    status TEXT NOT NULL DEFAULT 'preliminary',
    cause TEXT,
    patient_id TEXT NOT NULL DEFAULT '',
    issuer TEXT NOT NULL DEFAULT '',
    name TEXT NOT NULL DEFAULT '',
    accession_number TEXT NOT NULL DEFAULT '',
    acquired_at TEXT,
    received_at REAL NOT NULL,
    changed_at REAL NOT NULL DEFAULT 0,
    verdict TEXT NOT NULL,
    priority TEXT,
    borderline INTEGER NOT NULL DEFAULT 0,
    signed_verdict TEXT,
    prior_id TEXT,
    training INTEGER NOT NULL DEFAULT 0,
    has_input INTEGER NOT NULL DEFAULT 1,
    sampled INTEGER
);
CREATE TABLE versions (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    number INTEGER NOT NULL,
    control_id TEXT NOT NULL,
    status TEXT NOT NULL,
    time TEXT NOT NULL,
    decision TEXT,
    prior_id TEXT,
    ecg_id INTEGER NOT NULL,
    envelope TEXT NOT NULL,
    prefix TEXT NOT NULL,
    built INTEGER NOT NULL DEFAULT 0,
    findings TEXT,
    study_uid TEXT NOT NULL DEFAULT '',
    observations TEXT NOT NULL DEFAULT '',
    UNIQUE (result_id, number)
);
CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    ecg_id INTEGER NOT NULL,
    destination TEXT NOT NULL,
    kind TEXT NOT NULL,
    address TEXT NOT NULL,
    format TEXT NOT NULL,
    document TEXT,
    state TEXT NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    not_before REAL NOT NULL DEFAULT 0,
    reason TEXT,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    version INTEGER NOT NULL DEFAULT 1,
    recording INTEGER NOT NULL,
    queued_at REAL NOT NULL,
    exposures INTEGER NOT NULL DEFAULT 0,
    takes_back INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE priors (
    result_id TEXT PRIMARY KEY REFERENCES results ON DELETE CASCADE,
    prior TEXT NOT NULL,
    demographics TEXT NOT NULL
);
CREATE TABLE merges (patient_id TEXT NOT NULL, issuer TEXT NOT NULL, survivor TEXT NOT NULL, stored_at REAL NOT NULL);
CREATE TABLE upgrades (ecg_id INTEGER PRIMARY KEY REFERENCES ecgs);
CREATE INDEX results_by_recording ON results (recording);
CREATE INDEX results_by_ecg ON results (ecg_id);
CREATE INDEX results_by_patient ON results (patient_id, issuer);
CREATE INDEX results_by_accession ON results (accession_number);
CREATE INDEX results_by_prior ON results (prior_id) WHERE prior_id IS NOT NULL;
CREATE INDEX results_by_change ON results (changed_at);
CREATE INDEX results_to_draw ON results (sampled) WHERE sampled IS NULL;
CREATE INDEX results_to_read_again ON results (status) WHERE status = 'amended' AND signed_verdict IS NOT NULL;
CREATE INDEX results_to_read ON results (
    CASE WHEN priority = 'urgent' THEN 0 WHEN priority = 'high' THEN 1
    WHEN verdict = 'manual_review' OR borderline OR signed_verdict IS NOT NULL THEN 2 ELSE 3 END,
    received_at, priority, verdict, borderline, sampled
) WHERE NOT training AND status != 'withdrawn' AND has_input AND signed_verdict IS NULL
    AND (priority IS NOT NULL OR verdict = 'manual_review' OR borderline OR sampled);
CREATE INDEX results_signed ON results (changed_at, priority, verdict, borderline, has_input, training, signed_verdict)
    WHERE signed_verdict IS NOT NULL;
CREATE INDEX versions_by_control_id ON versions (control_id);
CREATE INDEX versions_by_ecg ON versions (ecg_id);
CREATE INDEX versions_to_build ON versions (id) WHERE NOT built;
CREATE INDEX deliveries_by_queue ON deliveries (state, destination, kind, id);
CREATE INDEX deliveries_by_ecg ON deliveries (ecg_id);
CREATE INDEX deliveries_by_result ON deliveries (result_id);
CREATE INDEX deliveries_by_recording ON deliveries (recording);
CREATE INDEX fingerprints_by_recording ON fingerprints (recording);
CREATE INDEX fingerprints_by_clock ON fingerprints (clock);
CREATE INDEX fingerprints_by_age ON fingerprints (stored_at);
CREATE INDEX flags_by_result ON flags (result_id);
CREATE INDEX merges_by_patient ON merges (patient_id);

-- Version 1 kept one prior for each waveform, under the patient of its last copy.
UPDATE fingerprints SET recording = (SELECT min(ecg_id) FROM fingerprints f WHERE f.waveform = fingerprints.waveform);
CREATE TEMP TABLE latest AS
SELECT max(ecg_id) AS ecg_id, waveform, patient, result_id FROM fingerprints GROUP BY waveform;
CREATE INDEX temp.latest_by_waveform ON latest (waveform);
INSERT OR IGNORE INTO results
    (id, recording, ecg_id, patient_id, issuer, acquired_at, received_at, changed_at, verdict, has_input)
SELECT f.result_id, recording, f.ecg_id, coalesce(r.patient_id, p.patient_id),
    CASE WHEN f.patient = latest.patient THEN coalesce(p.issuer, '') ELSE '' END, json_extract(prior, '$.acquired_at'),
    coalesce(received_at, f.stored_at), f.stored_at, coalesce(r.verdict, json_extract(prior, '$.verdict')),
    r.id IS NOT NULL
FROM fingerprints f JOIN latest USING (waveform) LEFT JOIN old_results r ON r.ecg_id = f.ecg_id
LEFT JOIN old_priors p ON p.waveform = f.waveform LEFT JOIN ecgs ON ecgs.id = f.ecg_id
WHERE r.id IS NOT NULL OR (f.patient = latest.patient AND prior IS NOT NULL) ORDER BY f.ecg_id;
INSERT OR IGNORE INTO priors SELECT result_id, prior, '{}' FROM latest JOIN old_priors USING (waveform)
WHERE result_id IN (SELECT id FROM results);
CREATE TEMP TABLE stated AS SELECT ecg_id, json_extract(CAST(content AS TEXT), '$.borderline') AS borderline,
    json_extract(CAST(content AS TEXT), '$.prior.acquired_at') AS prior_at FROM documents WHERE name = 'json';
CREATE INDEX temp.stated_by_ecg ON stated (ecg_id);
UPDATE results SET borderline = coalesce((SELECT borderline FROM stated WHERE ecg_id = results.ecg_id), 0), prior_id = (
    SELECT r.id FROM stated JOIN results r ON r.patient_id = results.patient_id AND r.acquired_at = prior_at
    WHERE stated.ecg_id = results.ecg_id ORDER BY r.ecg_id DESC
);
INSERT INTO versions
    (result_id, number, control_id, status, time, prior_id, ecg_id, envelope, prefix, built, findings, observations)
SELECT results.id, 1, results.id, 'preliminary',
    coalesce(time, strftime('%Y-%m-%dT%H:%M:%S+00:00', changed_at, 'unixepoch')),
    prior_id, results.ecg_id, json_object('patient', json_object('id', results.patient_id, 'issuer', issuer),
    'acquisition', json_object('time', acquired_at)), '', 1, json_object('verdict', results.verdict),
    'ER_FLAG/' || results.verdict
FROM results LEFT JOIN old_results USING (ecg_id) ORDER BY results.ecg_id;
INSERT INTO upgrades SELECT ecg_id FROM results WHERE has_input;
UPDATE ecgs SET result_id = (SELECT result_id FROM fingerprints WHERE ecg_id = coalesce(original_id, ecgs.id));
UPDATE ecgs SET state = 'done' WHERE state = 'waiting' AND result_id IS NOT NULL;
UPDATE flags SET result_id = (SELECT id FROM old_results WHERE ecg_id = flags.ecg_id);

-- The message at the head of a queue may have been on its way at a kill, unless the destination was down.
INSERT INTO deliveries SELECT d.*, results.id, 1, recording, received_at, d.state = 'delivered' OR failures > 0 OR (
    d.id IN (SELECT min(id) FROM old_deliveries WHERE state = 'queued' AND failures = 0 GROUP BY destination)
    AND destination NOT IN (SELECT link FROM troubles WHERE side = 'outbound' AND reason LIKE 'cannot %')
), 0 FROM old_deliveries d JOIN old_results r USING (ecg_id) JOIN results ON results.id = r.id;
INSERT INTO deliveries (ecg_id, destination, kind, address, format, state, result_id, recording, queued_at, exposures)
SELECT DISTINCT ecg_id, substr(target, 1, instr(target, ' (') - 1),
    CASE WHEN target LIKE '%): written' THEN 'folder' WHEN format = 'hl7' THEN 'mllp'
        WHEN format = 'fhir' THEN 'fhir' ELSE 'dicom' END,
    substr(target, instr(target, ' (') + 2, instr(target, '): ') - instr(target, ' (') - 2),
    format, 'delivered', id, recording, received_at, 1
FROM (
    SELECT results.*, substr(detail, 1, instr(detail, ' to ') - 1) AS format,
        substr(detail, instr(detail, ' to ') + 4) AS target
    FROM results JOIN audit USING (ecg_id) WHERE NOT has_input AND event = 'delivered'
);
DROP TABLE latest;
DROP TABLE stated;
DROP TABLE old_results;
DROP TABLE old_deliveries;
DROP TABLE old_priors;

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
CREATE INDEX receipts_by_result ON receipts (result_id);
