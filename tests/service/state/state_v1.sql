-- A state of schema version 1, which every later release must open. Never edit this file.
PRAGMA application_id = 1246774603;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    event TEXT NOT NULL,
    ecg_id INTEGER,
    detail TEXT NOT NULL
);
INSERT INTO "audit" VALUES(1,1.7978281668222126961e+09,'received',1,'test from test');
INSERT INTO "audit" VALUES(2,1.79782816682718920705e+09,'analysed',1,'result R1');
INSERT INTO "audit" VALUES(3,1.79782816685014510153e+09,'received',2,'test from test');
INSERT INTO "audit" VALUES(4,1.79782816685459923746e+09,'analysed',2,'result R2');
INSERT INTO "audit" VALUES(5,1.79782816686714220048e+09,'received',3,'test from test');
INSERT INTO "audit" VALUES(6,1.79782816687065410618e+09,'analysed',3,'result R3');
INSERT INTO "audit" VALUES(7,1.79782816687077379221e+09,'corrected',3,'same waveform as ECG 1 (result R1), with another family name');
INSERT INTO "audit" VALUES(8,1.79782816688215613372e+09,'received',4,'test from test');
INSERT INTO "audit" VALUES(9,1.797828166886717081e+09,'duplicate',4,'a resend of ECG 1 (result R1)');
INSERT INTO "audit" VALUES(10,1.79782816690522122379e+09,'received',5,'test from test');
INSERT INTO "audit" VALUES(11,1.79782816691014599806e+09,'quarantined',5,'');
INSERT INTO "audit" VALUES(12,1.79782816692214369776e+09,'received',6,'test from test');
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
INSERT INTO "deliveries" VALUES(1,1,'ehr','mllp','ehr.example.org:2576','hl7','hl7','queued',0,0.0,NULL);
INSERT INTO "deliveries" VALUES(2,2,'ehr','mllp','ehr.example.org:2576','hl7','hl7','parked',0,0.0,'AE: unknown patient');
INSERT INTO "deliveries" VALUES(3,3,'ehr','mllp','ehr.example.org:2576','hl7','hl7','delivered',0,0.0,NULL);
CREATE TABLE documents (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    name TEXT NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (ecg_id, name)
);
INSERT INTO "documents" VALUES(1,'hl7',X'4D53487C5E7E5C267C4A5045414B7C7C7C7C7C7C4F52555E5230317C52317C507C322E352E310D5049447C317C7C46524F5A454E0D');
INSERT INTO "documents" VALUES(1,'json',X'7B7D');
INSERT INTO "documents" VALUES(1,'pdf',X'25504446');
INSERT INTO "documents" VALUES(2,'hl7',X'4D53487C5E7E5C267C4A5045414B7C7C7C7C7C7C4F52555E5230317C52327C507C322E352E310D5049447C317C7C46524F5A454E0D');
INSERT INTO "documents" VALUES(2,'json',X'7B7D');
INSERT INTO "documents" VALUES(2,'pdf',X'25504446');
INSERT INTO "documents" VALUES(3,'hl7',X'4D53487C5E7E5C267C4A5045414B7C7C7C7C7C7C4F52555E5230317C52337C507C322E352E310D5049447C317C7C46524F5A454E0D');
INSERT INTO "documents" VALUES(3,'json',X'7B7D');
INSERT INTO "documents" VALUES(3,'pdf',X'25504446');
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
INSERT INTO "ecgs" VALUES(1,1.79782816682212638853e+09,'test','test','04488722e4631b1037fdc21b0c5e5e4d.ecg',NULL,0,'done',NULL,NULL,1.79782816682736873619e+09);
INSERT INTO "ecgs" VALUES(2,1.79782816685011482236e+09,'test','test','c0504c67a6e97fef2d0727f5294a3dae.ecg',NULL,0,'done',NULL,NULL,1.79782816685478091236e+09);
INSERT INTO "ecgs" VALUES(3,1.79782816686707973483e+09,'test','test','669e096d6f2166edb422467d2d5e33f6.ecg',NULL,0,'done',NULL,NULL,1.79782816687084269526e+09);
INSERT INTO "ecgs" VALUES(4,1.7978281668821225166e+09,'test','test','11e869e9be30047e34193c544a391f4b.ecg',NULL,0,'duplicate','a resend of ECG 1 (result R1)',1,1.79782816688665509222e+09);
INSERT INTO "ecgs" VALUES(5,1.79782816690518951413e+09,'test','test','0f1c2b890dec076a56751af4356a2425.ecg',NULL,0,'quarantined','the file is empty',NULL,1.79782816691012525562e+09);
INSERT INTO "ecgs" VALUES(6,1.79782816692209124567e+09,'test','test','7ecbab3a5d5c3c022ed83e46600969ab.ecg',NULL,0,'waiting',NULL,NULL,1.79782816692209124567e+09);
CREATE TABLE fingerprints (
    ecg_id INTEGER PRIMARY KEY,
    result_id TEXT NOT NULL,
    waveform TEXT NOT NULL,
    patient TEXT NOT NULL,
    details TEXT NOT NULL,
    stored_at REAL NOT NULL
);
INSERT INTO "fingerprints" VALUES(1,'R1','4e2c6fa45b14b2a0164ce6cd397454d39c00ad0576c79ec84d971ad5f04bf42e','ae86293922190cd4c7d52d00','{"issuer": "6e9fc65e1209f4c064b12e55", "family name": "0d0311eb0bf6d76f6fc95a68", "given name": "fd77e66c5e814d6aa11555a1", "birth date": "b0a2f6e7ecb8d08160bc4ea8", "sex": "11ad1a916e715c9128e94f99", "placer number": "88aa71d8a3c1668ec537ab15", "recording time": "c761b087325d33786cbf5919"}',1.79782816682727789882e+09);
INSERT INTO "fingerprints" VALUES(2,'R2','0cc5cfcd894bb2bd249122d943301fd3b65b01ce12f3d2034b4264630991ec6c','3a7db006374c310b9250355f','{"issuer": "ccb80dabb818bc88e6177e13", "family name": "5e462284efa56fa00ac20d96", "given name": "7aa0a767a8fe8de9a53b41f0", "birth date": "7b88764c10ac7a9b16b7fced", "sex": "6d386aa6c9de38128cc143d2", "placer number": "3a3a77a3d6ad06e5164de34e", "recording time": "c37413e3a489e0747cc8c4eb"}',1.79782816685470032687e+09);
INSERT INTO "fingerprints" VALUES(3,'R3','4e2c6fa45b14b2a0164ce6cd397454d39c00ad0576c79ec84d971ad5f04bf42e','ae86293922190cd4c7d52d00','{"issuer": "6e9fc65e1209f4c064b12e55", "family name": "e9949e3049bdadfb7d4b747e", "given name": "fd77e66c5e814d6aa11555a1", "birth date": "b0a2f6e7ecb8d08160bc4ea8", "sex": "11ad1a916e715c9128e94f99", "placer number": "88aa71d8a3c1668ec537ab15", "recording time": "c761b087325d33786cbf5919"}',1.79782816687078118326e+09);
CREATE TABLE flags (
    ecg_id INTEGER NOT NULL REFERENCES ecgs ON DELETE CASCADE,
    kind TEXT NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (ecg_id, kind)
);
INSERT INTO "flags" VALUES(2,'review','noise');
INSERT INTO "flags" VALUES(3,'correction','same waveform as ECG 1 (result R1), with another family name');
CREATE TABLE priors (
    waveform TEXT PRIMARY KEY,
    patient_id TEXT NOT NULL,
    issuer TEXT NOT NULL,
    prior TEXT NOT NULL,
    stored_at REAL NOT NULL
);
INSERT INTO "priors" VALUES('0cc5cfcd894bb2bd249122d943301fd3b65b01ce12f3d2034b4264630991ec6c','FROZEN','NORTH','{"acquired_at": "2025-03-14T09:30:00", "verdict": "manual_review", "jp_uv": {"II": 200.0}, "j_wave_leads": ["II"]}',1.79782816685470032687e+09);
INSERT INTO "priors" VALUES('4e2c6fa45b14b2a0164ce6cd397454d39c00ad0576c79ec84d971ad5f04bf42e','FROZEN','NORTH','{"acquired_at": "2025-03-14T09:30:00", "verdict": "positive", "jp_uv": {"II": 200.0}, "j_wave_leads": ["II"]}',1.79782816687078118326e+09);
CREATE TABLE results (
    ecg_id INTEGER PRIMARY KEY REFERENCES ecgs ON DELETE CASCADE,
    id TEXT NOT NULL,
    time TEXT NOT NULL,
    patient_id TEXT NOT NULL,
    verdict TEXT NOT NULL
);
INSERT INTO "results" VALUES(1,'R1','2026-12-21T04:42:46.806183+00:00','FROZEN','positive');
INSERT INTO "results" VALUES(2,'R2','2026-12-21T04:42:46.838313+00:00','FROZEN','manual_review');
INSERT INTO "results" VALUES(3,'R3','2026-12-21T04:42:46.858257+00:00','FROZEN','positive');
CREATE TABLE troubles (
    side TEXT NOT NULL,
    link TEXT NOT NULL,
    since REAL NOT NULL,
    reason TEXT NOT NULL,
    PRIMARY KEY (side, link)
);
INSERT INTO "troubles" VALUES('outbound','ehr',1.79782816692620253566e+09,'cannot connect: connection refused');
CREATE INDEX ecgs_by_state ON ecgs (state, id);
CREATE INDEX results_by_id ON results (id);
CREATE INDEX deliveries_by_queue ON deliveries (state, destination, kind, id);
CREATE INDEX deliveries_by_ecg ON deliveries (ecg_id);
CREATE INDEX fingerprints_by_waveform ON fingerprints (waveform);
CREATE INDEX priors_by_patient ON priors (patient_id, issuer);
CREATE INDEX audit_by_ecg ON audit (ecg_id)
;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('ecgs',6);
INSERT INTO "sqlite_sequence" VALUES('audit',12);
INSERT INTO "sqlite_sequence" VALUES('deliveries',3);
COMMIT;
