import json
import shutil
import subprocess
from dataclasses import replace
from datetime import date, datetime

import pytest

import jpeak
from jpeak.model import Acquisition, Order, Patient
from samples.writers import write_dicom, write_muse
from tests.commands import KEY, rows_of, run

PSEUDONYM = "Pc1f19535382572d2c1e2c4ad"  # of Secret-1; it must never change


@pytest.fixture
def pseudonymised(tmp_path, ecgs):
    archive, out = tmp_path / "Secret archive", tmp_path / "out"
    archive.mkdir()
    ecg = replace(
        ecgs["positive"],
        patient=Patient("Secret-1", "Secret issuer", "Secret", "Secret", birth_date=date(1921, 2, 3), sex="F"),
        order=Order("Secret-2", "Secret-3", "Secret-4", "Secret-5"),
    )
    for day, write in ((14, write_dicom), (24, write_muse)):
        taken = Acquisition(datetime(2025, 3, day, 9, 30), institution="Secret hospital")
        (archive / f"Secret-{day}").write_bytes(write(replace(ecg, acquisition=taken)))
    (archive / "Secret.xml").write_text("<Secret/>")
    (tmp_path / "key").write_text(f"{KEY}\n")
    options = ("--pdfs", out, "--key-file", tmp_path / "key", "--link-table", tmp_path / "links.csv", "-j", 1)
    assert "Secret" not in run("screen", archive, "--out", out / "r.csv", *options, status=1).output
    return archive, out


def test_pseudonyms_leave_no_identifier_and_keep_what_cohort_needs(pseudonymised, tmp_path):
    archive, out = pseudonymised
    for path in out.iterdir():
        assert b"Secret" not in path.name.encode() + path.read_bytes()
    rows = rows_of(out / "r.csv")
    first, second = sorted(datetime.fromisoformat(row["acquired_at"]) for row in rows)
    assert (first.year < 2025, (second - first).days) == (True, 10)
    assert {(row["patient_id"], row["age_years"]) for row in rows} == {(PSEUDONYM, "90.0")}
    assert not {row["sha256"] for row in rows} & {jpeak.read(path).source.sha256 for path in archive.glob("*-*")}
    (failure,) = rows_of(out / "r.failures.csv")
    assert failure["detail"].startswith("not a supported ECG format")
    assert {"id": failure["id"], "file": str(archive / "Secret.xml")} in rows_of(tmp_path / "links.csv")

    for key, same in ((KEY, True), (KEY + "!", False)):
        again = tmp_path / f"{same}.csv"
        run("screen", archive / "*-14", "--out", again, "--pseudonymise", env={"JPEAK_PSEUDONYM_KEY": key})
        assert (rows_of(again)[0]["patient_id"] == rows[0]["patient_id"]) == same

    (tmp_path / "follow-up.csv").write_text("patient_id,time,event\nSecret-1,3,1\n")
    call = ("cohort", out / "r.csv", "--outcomes", tmp_path / "follow-up.csv", "--json")
    assert "--key-file" in run(*call, status=2).stderr
    figures = json.loads(run(*call, "--key-file", tmp_path / "key").stdout)["criteria"]["consensus"]
    assert (figures["patients"], figures["outcomes"]["linked_patients"]) == (1, 1)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="poppler-utils is not installed")
def test_pseudonymised_pdfs_name_no_one(pseudonymised):
    _, out = pseudonymised
    for row in rows_of(out / "r.csv"):
        text = subprocess.check_output(["pdftotext", "-htmlmeta", out / row["pdf"], "-"], text=True)
        assert row["patient_id"] in text
        assert not [word for word in ("Secret", "1921", "2025") if word in text.replace(row["sha256"], "")]


@pytest.mark.parametrize("options", [(), ("--pseudonymise",)])
def test_placeholder_ids_are_not_one_patient(tmp_path, ecgs, options):
    (tmp_path / "in").mkdir()
    for name in ("positive", "negative"):
        (tmp_path / "in" / name).write_bytes(write_muse(replace(ecgs[name], patient=Patient("000000000"))))
    out = tmp_path / "results.csv"
    run("screen", tmp_path / "in", "--out", out, "-j", 1, *options, env={"JPEAK_PSEUDONYM_KEY": KEY})
    assert json.loads(run("cohort", out, "--json").stdout)["criteria"]["consensus"]["patients"] == 2


def test_the_link_table_never_replaces_the_key(archive, tmp_path):
    (key := tmp_path / "study.key").write_text(KEY)
    run("screen", archive, "--out", tmp_path / "results.csv", "--key-file", key, "--link-table", key, status=2)
    assert key.read_text() == KEY
