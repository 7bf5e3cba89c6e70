"""The probes of surface.py for arrays, the options of `cohort`, and the labels of `jpeak review`."""

import csv
import json
import re
import shutil

import h5py
import numpy as np

import jpeak
from tests.commands import rows_of
from tests.released.browsing import listed_ecgs, submit, visitor
from tests.released.calls import HERE, SAMPLES, free_ports, key_paths, run, running, written

PATIENTS = 140


def arrays(folder):
    millivolts = jpeak.read(SAMPLES / "notch-inferior.dcm").uv.T[None] / 1000
    np.save(folder / "x.npy", millivolts)
    with h5py.File(folder / "exams.hdf5", "w") as file:
        file["tracings"], file["exam_id"] = millivolts, [590673]
    run(folder, "screen x.npy exams.hdf5 --out results.csv --leads standard --unit mV --sampling-hz 500 -j 1")
    rows = rows_of(folder / "results.csv")
    yield from (f"{row['id']} is {row['verdict']}, in table version {row['table_version']}" for row in rows)
    yield from (f"column {place} is {name}" for place, name in enumerate(rows[0]))


def cohort_options(folder):
    rows = [row for row in rows_of(HERE / "results_v2.csv") if row["verdict"] in ("positive", "negative")]
    with (folder / "results.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows[n % len(rows)] | {"id": f"ecg{n}.xml", "sha256": f"{n:064}"} for n in range(PATIENTS))
    rng = np.random.default_rng(1)

    def write(name, header, line):
        (folder / name).write_text("\n".join([header, *map(line, range(PATIENTS))]))

    write("metadata.csv", "file,patient_id,age,sex,acquired_at", lambda n: f"ecg{n},{n + 1:05},50,F,2001-01-01")
    write(
        "dates.csv",
        "patient_id,last_seen,event,site",
        lambda n: f"{n + 1},{rng.integers(2002, 2020)}-06-01,{rng.choice(['1', ''])},{rng.integers(3)}",
    )
    write("times.csv", "patient_id,time,event", lambda n: f"{n + 1:05},{rng.integers(1, 99)},{rng.integers(2)}")
    call = "cohort results.csv --metadata metadata.csv --json --outcomes"
    dates = "--end-date-column last_seen --skip-early-ends --censoring blank --leading-zeros ignore"
    summary = run(folder, f"{call} dates.csv {dates} --covariates site,hr_bpm --categorical site --out out")
    yield from key_paths("cohort", json.loads(summary))
    yield from written(folder / "out")
    run(folder, f"{call} times.csv --time-unit months")


def readers(folder):
    (folder / "ecgs").mkdir()
    for name in ("notch-inferior.dcm", "no-pattern.xml"):
        shutil.copy(SAMPLES / name, folder / "ecgs")
    label(folder, "first", [{"verdict": "positive", "st_type": "ascending"}, {"verdict": "negative"}])
    label(folder, "second", [{"verdict": "excluded"}, {"verdict": "manual_review"}], "--blind --labels ecgs/labels.csv")
    yield from written(folder / "ecgs")
    for row in rows_of(folder / "ecgs" / "labels.csv"):
        yield f"label {row['er_label']}, ST type [{row['st_type']}], blind {row['blind']}"
    shutil.copy(HERE / "labels_v2.csv", folder)
    scores = json.loads(run(folder, "validate --labels labels_v2.csv --json -j 1", SAMPLES))
    yield from key_paths("readers", scores["readers"])


def label(folder, reader, decisions, options=""):
    """Makes these decisions on the first ECGs that `jpeak review ecgs` lists."""
    (port,) = free_ports(1)
    call = f"review ecgs --no-browser --port {port} --reader {reader} -j 1 {options}"
    with running(folder, call, until="token=") as (_, output), visitor(port) as client:
        links = listed_ecgs(client.get(re.search(r"http\S+token=\S+", output)[0]))
        for place, decision in enumerate(decisions):
            submit(client, client.get(links[place]), **decision)
