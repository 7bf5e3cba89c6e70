from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

import jpeak
from jpeak.model import Patient
from samples.writers import write_hl7v2, write_muse
from tests.commands import KEY, rows_of, run

METADATA = """file,patient_id,age,sex,ecg_date,Site,bmi,change,zip,verdict
positive,0042,9,F,2020-03-01,=north,21.2345,-3,01234,mine
negative,,,,,,20,,99999,
"""


def screen(archive, metadata, *options, name="r.csv", **expected):
    (archive.parent / "meta.csv").write_text(metadata)
    call = ("screen", archive, "--out", archive.parent / name, "--metadata", archive.parent / "meta.csv", "-j", 1)
    return run(*call, *options, **expected)


def by_name(path):
    return {row["id"].rpartition("/")[2].removesuffix(".xml"): row for row in rows_of(path)}


def test_the_analysis_gets_the_metadata_and_the_table_its_other_columns(archive, tmp_path):
    assert "2 file(s) have no row in meta.csv, and 0 of" in screen(archive, METADATA).stderr
    rows = by_name(tmp_path / "r.csv")
    child, other = rows["positive"], rows["negative"]
    assert [child[name] for name in ("patient_id", "age_years", "sex")] == ["0042", "9.0", "F"]
    assert (child["acquired_at"][:10], child["verdict"]) == ("2020-03-01", "positive")
    assert ("child" in child["cautions"], "replaced the file's sex" in child["warnings"]) == (True, True)
    assert (other["patient_id"], other["age_years"], "child" in other["cautions"]) == ("negative", "40.0", False)
    carried = {"site": "'=north", "bmi": "21.2345", "change": "-3", "zip": "01234", "metadata_verdict": "mine"}
    assert list(child.items())[-5:] == list(carried.items())
    assert list(rows["excluded"].values())[-5:] == [""] * 5
    assert jpeak.study(tmp_path / "r.csv", by="site").prevalence_by_group.group.tolist() == ["=north"]


def test_carried_numbers_are_numbers_in_parquet(archive, tmp_path):
    screen(archive, METADATA, "--short", name="r.parquet")
    row = pd.read_parquet(tmp_path / "r.parquet").set_index("patient_id").loc["0042"]
    assert row[["bmi", "change", "zip"]].tolist() == [21.2345, -3, "01234"]


def test_a_resumed_job_screens_again_only_the_files_whose_row_changed(archive, tmp_path):
    screen(archive, METADATA)
    assert "(4 from an earlier run)" in screen(archive, METADATA).stdout
    assert "(2 from an earlier run)" in screen(archive, METADATA.replace(",9,", ",50,") + "excluded,B7\n").stdout
    rows = by_name(tmp_path / "r.csv")
    assert (len(rows), rows["excluded"]["patient_id"], rows["negative"]["zip"]) == (4, "B7", "99999")
    assert "child" not in rows["positive"]["cautions"]
    assert "(metadata)" in run("screen", archive, "--out", tmp_path / "r.csv", status=2).stderr


@pytest.mark.parametrize(
    ("metadata", "message"),
    [("file,age\nother,30\n", "names a screened file"), ("file,age\npositive,300\n", "--missing")],
)
def test_wrong_metadata_is_refused_before_a_table_is_discarded(archive, tmp_path, metadata, message):
    (tmp_path / "r.csv").write_text("earlier work")
    assert message in screen(archive, metadata, "--restart", status=2).stderr
    assert (tmp_path / "r.csv").read_text() == "earlier work"


def test_a_code_for_an_unknown_age_leaves_the_files_own(archive, tmp_path):
    screen(archive, "file,age\npositive,300\n", "--missing", "age=300")
    assert by_name(tmp_path / "r.csv")["positive"]["age_years"] == "40.0"


def test_each_ecg_of_a_batch_or_an_array_has_its_own_row(tmp_path, ecgs):
    (folder := tmp_path / "in").mkdir()
    (folder / "day.hl7").write_bytes(b"".join(write_hl7v2(replace(ecgs["positive"], patient=Patient(n))) for n in "AB"))
    np.save(folder / "x.npy", np.stack([ecgs["negative"].uv] * 2))
    options = ("--leads", "standard", "--unit", "uV", "--sampling-hz", 500, "--medians", tmp_path / "m.h5")
    screen(folder, "file,age\nday.hl7#2,22\nday#1,21\nx.npy[1],31\n", *options)
    rows = rows_of(tmp_path / "r.csv")
    assert [row["age_years"] for row in rows] == ["21.0", "22.0", "", "31.0"]
    with h5py.File(tmp_path / "m.h5") as file:
        assert file["id"].asstr()[:].tolist() == [row["id"] for row in rows]


def test_pseudonyms_hide_the_metadata_too(archive, tmp_path):
    metadata = "file,patient_id,age,surname\npositive,Secret1,97.5,Secret2\n"
    options = ("--pseudonymise", "--medians", tmp_path / "out/m.h5")
    outcome = screen(archive, metadata, *options, name="out/r.csv", env={"JPEAK_PSEUDONYM_KEY": KEY})
    assert "does not carry them: surname" in outcome.stderr
    assert sorted(row["age_years"] for row in rows_of(tmp_path / "out/r.csv"))[-1] == "90.0"
    assert not [path for path in (tmp_path / "out").iterdir() if b"Secret" in path.read_bytes()]
    assert b"positive.xml" not in (tmp_path / "out/m.h5").read_bytes()


def test_the_medians_are_those_of_the_results_also_after_a_resume(archive, tmp_path, ecgs):
    out, medians = tmp_path / "r.csv", archive / "m.h5"  # the job must not take it for an input
    call = ("screen", archive, "--out", out, "--criteria", "consensus,glasgow", "-j", 1)
    run(*call, "--medians", medians)
    (archive / "no-beats.xml").write_bytes(write_muse(replace(ecgs["negative"], uv=0 * ecgs["negative"].uv + 5)))
    assert "5 ECGs (4 from" in run(*call, "--medians", medians).stdout
    with h5py.File(medians) as file:
        ids = file["id"].asstr()[:].tolist()
        assert ids == [row["id"] for row in rows_of(out)[::2]]
        assert (list(file.attrs["leads"]), file.attrs["sampling_hz"]) == (list(jpeak.LEADS), 500)
        for place, path in enumerate(ids[:-1]):
            evidence = jpeak.analyze(jpeak.read(path)).evidence
            assert file["median_uv"][place] == pytest.approx(evidence.median_uv, abs=0.01)
            expected = [evidence.median_start_ms, evidence.p_onset_ms, 0, evidence.qrs_end_ms, evidence.t_end_ms]
            names = ("start_ms", "p_onset_ms", "qrs_onset_ms", "qrs_end_ms", "t_end_ms")
            assert [file[name][place] for name in names] == pytest.approx(expected)
        assert np.isnan([*file["median_uv"][-1].flat, file["qrs_end_ms"][-1]]).all()
    medians.unlink()
    assert "(medians)" in run(*call, status=2).stderr


def test_the_medians_do_not_replace_another_file(archive, tmp_path):
    with h5py.File(tmp_path / "exams.h5", "w") as file:
        file["tracings"] = [1]
    call = ("screen", archive, "--out", tmp_path / "r.csv", "--medians", tmp_path / "exams.h5", "--restart")
    assert "not a file of median beats" in run(*call, status=2).stderr


def test_the_tables_hold_the_grade_and_every_leads_amplitudes(archive, tmp_path):
    result = jpeak.analyze(jpeak.read(archive / "positive.xml")).to_dict()
    run("screen", archive / "positive.xml", "--out", tmp_path / "short.csv", "--short", "-j", 1)
    run("screen", archive / "positive.xml", "--out", tmp_path / "r.csv", "-j", 1)
    (short,), (row,) = rows_of(tmp_path / "short.csv"), rows_of(tmp_path / "r.csv")
    assert list(short.items())[-2:] == [
        ("priority", result["priority"] or ""),
        ("pattern_grade", result["pattern_grade"]),
    ]
    assert row["pattern_grade"] == result["pattern_grade"] != ""
    assert all(row[f"{lead}_distinct"] == str(int(one["distinct"])) for lead, one in result["leads"].items())
    expected = {
        f"amplitudes.{lead}.{name}": uv for lead in jpeak.LEADS for name, uv in result["amplitudes"][lead].items()
    }
    expected |= {name: result["measurements"][name] for name in ("sokolow_lyon_uv", "cornell_uv", "qrs_t_angle_deg")}
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, abs=0.001)
