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
CREATE INDEX results_by_sought_patient ON results (patient_id COLLATE NOCASE);
CREATE INDEX results_by_accession ON results (accession_number COLLATE NOCASE);
CREATE INDEX results_to_read ON results (
    CASE WHEN priority = 'urgent' THEN 0 WHEN priority = 'high' THEN 1
    WHEN verdict = 'manual_review' OR borderline OR was_signed OR signed_verdict IS NOT NULL THEN 2 ELSE 3 END,
    received_at, priority, verdict, borderline, sampled, was_signed
) WHERE NOT training AND status != 'withdrawn' AND has_input AND signed_verdict IS NULL
    AND (priority IS NOT NULL OR verdict = 'manual_review' OR borderline OR sampled OR was_signed);
CREATE INDEX results_signed ON results (
    changed_at, signed_priority, verdict, borderline, has_input, training, signed_verdict
) WHERE signed_verdict IS NOT NULL;


-- Identity, merges and delivery.


-- Modes, backfill and statistics.

