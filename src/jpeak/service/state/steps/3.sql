-- Release 0.3.0. `packed_findings` is a function of schema.py.

-- Each result's analysis is stored. That of an older result is taken from the JSON that was sent, or past retention
-- from the summary in `versions.findings`. It takes the ID of its version.
CREATE TABLE analyses (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    version INTEGER NOT NULL,
    has_evidence INTEGER NOT NULL,
    content BLOB NOT NULL
);
CREATE INDEX analyses_by_result ON analyses (result_id);
CREATE TABLE strips (
    analysis_id INTEGER PRIMARY KEY REFERENCES analyses ON DELETE CASCADE,
    content BLOB NOT NULL
);
INSERT INTO analyses SELECT v.id, result_id, number, 0, packed_findings(content, findings)
FROM versions v LEFT JOIN documents d ON d.ecg_id = v.ecg_id AND name = prefix || 'json' WHERE findings IS NOT NULL;

ALTER TABLE versions RENAME TO old_versions;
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
    study_uid TEXT NOT NULL DEFAULT '',
    observations TEXT NOT NULL DEFAULT '',
    analysis_id INTEGER,
    reanalyse INTEGER NOT NULL DEFAULT 0,
    UNIQUE (result_id, number)
);
-- Release 0.2.0 could amend a signed result with other findings. Such a version gets the signed findings back.
CREATE TEMP TABLE signed_leads (id INTEGER PRIMARY KEY, leads TEXT);
INSERT INTO signed_leads SELECT id, json_extract(CAST(content AS TEXT), '$.automated_result.leads')
FROM old_versions v JOIN documents d ON d.ecg_id = v.ecg_id AND name = prefix || 'json' WHERE decision IS NOT NULL;
INSERT INTO versions SELECT id, result_id, number, control_id, status, time, decision, prior_id, ecg_id, envelope,
    prefix, built, study_uid, observations,
    CASE WHEN findings IS NOT NULL THEN coalesce((
        SELECT s.id FROM old_versions s WHERE v.status = 'amended' AND s.id = (
            SELECT max(id) FROM old_versions WHERE result_id = v.result_id AND number < v.number
            AND status IN ('final', 'corrected') AND findings IS NOT NULL
        ) AND (
            s.findings != v.findings
            OR (SELECT leads FROM signed_leads WHERE id = s.id) != (SELECT leads FROM signed_leads WHERE id = v.id)
        )
    ), id) END,
    status = 'amended' AND findings IS NULL AND EXISTS (
        SELECT 1 FROM old_versions b WHERE (b.result_id, b.number) = (v.result_id, v.number - 1) AND (
            b.ecg_id = v.ecg_id OR b.prior_id IS NOT v.prior_id
            OR json_extract(b.envelope, '$.patient.sex', '$.patient.birth_date', '$.patient.age_years')
            != json_extract(v.envelope, '$.patient.sex', '$.patient.birth_date', '$.patient.age_years')
        )
    )
FROM old_versions v;

ALTER TABLE results ADD COLUMN analysis_id INTEGER;
ALTER TABLE results ADD COLUMN st_type TEXT;
ALTER TABLE results ADD COLUMN signed_st_type TEXT;
UPDATE results SET analysis_id = CASE
    WHEN EXISTS (SELECT 1 FROM flags WHERE result_id = results.id AND kind = 'review')
    THEN (SELECT max(id) FROM analyses WHERE result_id = results.id)
    ELSE (
        SELECT analysis_id FROM versions WHERE result_id = results.id AND analysis_id IS NOT NULL ORDER BY number DESC
    ) END;
UPDATE results SET
    st_type = (SELECT json_extract(findings, '$.st_type') FROM old_versions WHERE id = results.analysis_id),
    signed_st_type = (
        SELECT json_extract(decision, '$.st_type') FROM versions WHERE (result_id, number) = (results.id, version)
    );
DROP TABLE old_versions;
DROP TABLE signed_leads;
CREATE INDEX versions_by_control_id ON versions (control_id);
CREATE INDEX versions_by_ecg ON versions (ecg_id);
CREATE INDEX versions_to_build ON versions (id) WHERE NOT built;

ALTER TABLE priors RENAME TO old_priors;
CREATE TABLE priors (
    result_id TEXT PRIMARY KEY REFERENCES results ON DELETE CASCADE,
    prior TEXT,
    demographics TEXT NOT NULL
);
INSERT INTO priors SELECT * FROM old_priors;
DROP TABLE old_priors;

-- Facts that were kept in sentences become columns. `original_id` has been unused since step 2.
ALTER TABLE ecgs RENAME COLUMN original_id TO replay;
UPDATE ecgs SET replay = CASE origin WHEN 'found at a start' THEN 1 WHEN 'found with no database' THEN 2 END;
ALTER TABLE deliveries ADD COLUMN answer TEXT;
ALTER TABLE deliveries ADD COLUMN behind_lost_version INTEGER NOT NULL DEFAULT 0;
UPDATE deliveries SET behind_lost_version = 1 WHERE reason LIKE 'held, as a version of this result was delivered%';
CREATE TEMP TABLE answers (id INTEGER PRIMARY KEY, answer TEXT);
INSERT INTO answers SELECT id, answer FROM (
    SELECT id, ecg_id, format || ' to ' || destination AS route,
        row_number() OVER (PARTITION BY ecg_id, format, destination ORDER BY id) AS nth
    FROM deliveries WHERE state = 'delivered'
) JOIN (
    SELECT ecg_id, route, answer, row_number() OVER (PARTITION BY ecg_id, route ORDER BY id) AS nth FROM (
        SELECT id, ecg_id, substr(detail, 1, instr(detail, ' (') - 1) AS route,
            substr(detail, instr(detail, '): ') + 3) AS answer
        FROM audit WHERE event = 'delivered' AND instr(detail, '): ')
    )
) USING (ecg_id, route, nth);
UPDATE deliveries SET answer = (SELECT answer FROM answers WHERE id = deliveries.id) WHERE state = 'delivered';
DROP TABLE answers;

-- Drafts and signatures.
CREATE TABLE drafts (
    login TEXT NOT NULL,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    content TEXT NOT NULL,
    PRIMARY KEY (login, result_id)
);
CREATE INDEX drafts_by_result ON drafts (result_id);
ALTER TABLE versions ADD COLUMN not_before REAL NOT NULL DEFAULT 0;
ALTER TABLE results ADD COLUMN signed_priority TEXT;
UPDATE results SET signed_priority = priority
    WHERE signed_verdict = verdict OR (signed_verdict IS NOT NULL AND priority = 'urgent');
ALTER TABLE results ADD COLUMN was_signed INTEGER NOT NULL DEFAULT 0;
UPDATE results SET was_signed = 1 WHERE status != 'withdrawn' AND recording IN (
    SELECT recording FROM results JOIN versions ON result_id = results.id
    WHERE results.status = 'withdrawn' AND decision IS NOT NULL
);
DROP INDEX results_by_accession;
DROP INDEX results_to_read;
DROP INDEX results_signed;
DROP INDEX flags_by_result;
CREATE INDEX flags_by_result ON flags (result_id, kind);
CREATE INDEX results_by_sought_patient ON results (patient_id COLLATE NOCASE);
CREATE INDEX results_by_accession ON results (accession_number COLLATE NOCASE);
CREATE INDEX results_signed ON results (
    changed_at, signed_priority, verdict, borderline, has_input, training, signed_verdict
) WHERE signed_verdict IS NOT NULL;


-- Identity, merges and delivery.
ALTER TABLE ecgs ADD COLUMN arrival INTEGER NOT NULL DEFAULT 0;
ALTER TABLE ecgs ADD COLUMN accepted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE ecgs ADD COLUMN conflict TEXT;
UPDATE ecgs SET arrival = id;
CREATE INDEX ecgs_in_turn ON ecgs (arrival, id) WHERE state = 'waiting';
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
    patient_id TEXT NOT NULL DEFAULT '',
    by_operator INTEGER NOT NULL DEFAULT 0,
    stored_at REAL NOT NULL
);
CREATE INDEX evidence_by_subject ON evidence (subject);
CREATE INDEX evidence_by_content ON evidence (content);
CREATE INDEX evidence_by_age ON evidence (stored_at);
INSERT INTO evidence (subject, followed, arrival, ecg_id, content, by_operator, stored_at)
SELECT 'recording ' || recording, 1, ecg_id, ecg_id, content, assigned IS NOT NULL, stored_at
FROM fingerprints f LEFT JOIN ecgs ON ecgs.id = ecg_id WHERE f.result_id != '' AND recording IS NOT NULL
ORDER BY (SELECT rowid FROM results WHERE id = f.result_id), ecg_id;
ALTER TABLE merges ADD COLUMN id_type TEXT NOT NULL DEFAULT '';
ALTER TABLE merges ADD COLUMN is_of_key INTEGER NOT NULL DEFAULT 1;
ALTER TABLE merges ADD COLUMN person TEXT;
CREATE TABLE moves (
    id INTEGER PRIMARY KEY,
    result_id TEXT NOT NULL REFERENCES results ON DELETE CASCADE,
    patient_id TEXT NOT NULL,
    patient TEXT NOT NULL,
    survivor_id TEXT NOT NULL,
    first_delivery INTEGER NOT NULL
);
CREATE INDEX moves_by_patient ON moves (patient_id);
CREATE INDEX moves_by_result ON moves (result_id);
ALTER TABLE deliveries ADD COLUMN given_ids TEXT;
CREATE TABLE actions (id INTEGER PRIMARY KEY AUTOINCREMENT, file TEXT NOT NULL, kind TEXT NOT NULL, time REAL NOT NULL);
CREATE TABLE clock (trusted_at REAL NOT NULL, in_doubt INTEGER NOT NULL DEFAULT 0);
INSERT INTO clock (trusted_at) SELECT time FROM audit ORDER BY id DESC LIMIT 1;


-- Modes, backfill and statistics. `codes_of` and `processing_id_of` are functions of schema.py.
ALTER TABLE ecgs ADD COLUMN stated TEXT;
ALTER TABLE results ADD COLUMN mode TEXT NOT NULL DEFAULT 'live';
ALTER TABLE results ADD COLUMN processing_id TEXT NOT NULL DEFAULT 'P';
ALTER TABLE results ADD COLUMN pattern_grade TEXT;
ALTER TABLE results ADD COLUMN priority_new INTEGER;
ALTER TABLE results ADD COLUMN codes TEXT NOT NULL DEFAULT '{}';
ALTER TABLE results ADD COLUMN cart TEXT NOT NULL DEFAULT '';
ALTER TABLE results ADD COLUMN location TEXT NOT NULL DEFAULT '';
ALTER TABLE results ADD COLUMN signed_at REAL;
ALTER TABLE deliveries ADD COLUMN urgency INTEGER NOT NULL DEFAULT 2;
ALTER TABLE deliveries ADD COLUMN processing_id TEXT;
ALTER TABLE deliveries ADD COLUMN sent_under TEXT;
ALTER TABLE deliveries ADD COLUMN delivered_at REAL;
UPDATE results SET
    codes = coalesce((SELECT codes_of(content) FROM analyses WHERE id = results.analysis_id), '{}'),
    cart = coalesce((
        SELECT trim(
            json_extract(envelope, '$.acquisition.manufacturer') || ' ' || json_extract(envelope, '$.acquisition.device')
        ) FROM versions WHERE (result_id, number) = (results.id, version)
    ), ''),
    signed_at = (
        SELECT min(CAST(strftime('%s', time) AS REAL)) FROM versions WHERE result_id = results.id AND decision IS NOT NULL
    );
UPDATE deliveries SET
    urgency = coalesce((
        SELECT min(CASE priority WHEN 'urgent' THEN 0 WHEN 'high' THEN 1 END) FROM results
        WHERE recording = deliveries.recording
    ), 2),
    processing_id = (
        SELECT processing_id_of(content) FROM documents JOIN results ON results.id = deliveries.result_id
        WHERE format = 'hl7' AND NOT training AND (documents.ecg_id, documents.name) = (deliveries.ecg_id, document)
    ),
    sent_under = (
        SELECT json_extract(envelope, '$.patient.id') FROM versions v
        WHERE (v.result_id, number) = (deliveries.result_id, deliveries.version)
        AND NOT EXISTS (SELECT 1 FROM audit WHERE audit.ecg_id = v.ecg_id AND event = 'merged')
    );
-- If every message that is still kept is a test, so is what has no message to show it, such as a held ECG.
CREATE TEMP TABLE test_site AS
SELECT CASE WHEN NOT max(processing_id = 'P') THEN max(processing_id) END AS processing_id FROM deliveries;
ALTER TABLE ecgs ADD COLUMN processing_id TEXT;
UPDATE ecgs SET processing_id = (SELECT processing_id FROM test_site);
UPDATE results SET processing_id = coalesce((
    SELECT CASE WHEN NOT max(d.processing_id = 'P') THEN max(d.processing_id) END FROM deliveries d
    WHERE result_id = results.id
), (SELECT processing_id FROM test_site), 'P');
DROP TABLE test_site;
UPDATE deliveries SET processing_id = (SELECT nullif(r.processing_id, 'P') FROM results r WHERE r.id = result_id)
WHERE processing_id IS NULL;
CREATE INDEX results_urgent_unread ON results (received_at) WHERE priority = 'urgent' AND signed_verdict IS NULL
    AND has_input AND status != 'withdrawn' AND NOT training AND mode = 'live';
CREATE INDEX deliveries_by_turn ON deliveries (destination, kind, urgency, id) WHERE state = 'queued';
CREATE INDEX flags_by_kind ON flags (kind, ecg_id);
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
CREATE TABLE backfilled (digest BLOB PRIMARY KEY, stored_at REAL NOT NULL) WITHOUT ROWID;
CREATE TABLE contacts (destination TEXT PRIMARY KEY, address TEXT NOT NULL, time REAL NOT NULL);
CREATE TABLE environment (mode TEXT NOT NULL, processing_id TEXT NOT NULL);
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
INSERT INTO totals SELECT 'ecgs', state, count(*) FROM ecgs GROUP BY state;
INSERT INTO totals SELECT 'delivered', destination, count(*) FROM deliveries
WHERE state = 'delivered' AND document IS NOT NULL GROUP BY destination;

-- The worklist's index needs columns from both of the parts above.
CREATE INDEX results_to_read ON results (
    CASE WHEN priority = 'urgent' THEN 0 WHEN priority = 'high' THEN 1
    WHEN verdict = 'manual_review' OR borderline OR was_signed OR signed_verdict IS NOT NULL THEN 2 ELSE 3 END,
    priority_new IS 0, received_at, priority, verdict, borderline, sampled, was_signed
) WHERE NOT training AND status != 'withdrawn' AND has_input AND signed_verdict IS NULL
    AND (priority IS NOT NULL OR verdict = 'manual_review' OR borderline OR sampled OR was_signed);
