from dataclasses import replace
from datetime import datetime

import pytest

from jpeak.model import Acquisition, Patient
from samples.writers import write_muse
from tests.cohort.made import figures, row, write_results
from tests.commands import KEY, rows_of, run


def cohort(folder, rows, text, *options, status=0):
    (folder / "meta.csv").write_text(text)
    call = (write_results(folder, rows), "--metadata", folder / "meta.csv", *options)
    return run("cohort", *call, status=status).stderr if status else figures(*call)


@pytest.mark.parametrize("name", ["00017_hr", "00017_hr.hea", "records/a/00017_hr", "a\\00017_hr.hea"])
def test_a_row_names_its_file_by_the_end_of_its_path(tmp_path, name):
    rows = [row("data/records/a/00017_hr.hea", leads=("II", "aVF")), row("b.hea", sex="M"), row("x.npy[3]")]
    found = cohort(tmp_path, rows, f"Record,Patient ID,Age,Sex\n{name},P1,61,female\nb,P1,,\nx.npy[3],P2,25,M\n")
    assert found["patients"] == 2
    assert {name: one["total"] for name, one in found["prevalence"]["sex"].items()} == {"male": 2}  # b sorts first
    assert found["ids_with_both_sexes"] == 1


def test_what_the_metadata_did_is_stated(tmp_path):
    (tmp_path / "meta.csv").write_text("exam_id,age,is_male\n7,50,True\n8,40,False\n9,30,False\n")
    results = write_results(tmp_path, [row("e.hdf5/7", age_years=50.4), row("e.hdf5/8", sex="M"), row("e.hdf5/1")])
    outcome = run("cohort", results, "--metadata", tmp_path / "meta.csv")
    lines = [" ".join(line.split()) for line in outcome.stdout.splitlines()]
    assert {"age_years age 0", "sex is_male 1"} <= set(lines)
    assert "2 ECGs have a row and 1 have none. 1 rows name no screened ECG." in lines
    assert "1 ECGs have no row" in outcome.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,sex\n001,1\n", "write M or F"),
        ("file,age\n001,300\n", "age in years"),
        ("file,weight\n001,70\n", "none of the columns"),
        ("file,age\n001,1\n001,2\n", "one row for each file"),
        ("file,age\ntwin,30\n", "fits both a/twin.xml and b/twin.xml"),
        ("file,age\nother,30\n", "names a screened file"),
        ("file,age\n0,30\n", "names a screened file"),  # an array's rows may be counted from 0 or from 1
        ("file,age\n1,30\n", "--leading-zeros ignore"),
        ("file,patient_id\n001,1.97E+11\n", "scientific notation"),
    ],
)
def test_wrong_metadata_is_named(tmp_path, text, message):
    rows = map(row, ("001.xml", "a/twin.xml", "b/twin.xml", "x.npy[0]"))
    assert message in cohort(tmp_path, rows, text, status=2)


def test_lost_zeros_can_be_ignored(tmp_path):
    found = cohort(tmp_path, [row("001.xml")], "file,sex\n1,F\n", "--leading-zeros", "ignore")
    assert list(found["prevalence"]["sex"]) == ["female"]


@pytest.fixture(scope="module")
def hidden(tmp_path_factory, ecgs):
    """Six yearly ECGs without a patient ID, screened with pseudonyms. Only the earliest is positive."""
    folder = tmp_path_factory.mktemp("hidden")
    (folder / "in").mkdir()
    for year in range(2010, 2016):
        ecg = ecgs["positive" if year == 2010 else "negative"]
        ecg = replace(ecg, patient=Patient(), acquisition=Acquisition(datetime(year, 1, 1, 23, 30)))
        (folder / f"in/Secret-{year}.xml").write_bytes(write_muse(ecg))
    (folder / "key").write_text(KEY)
    options = ("--key-file", folder / "key", "--link-table", folder / "private/links.csv", "-j", 1)
    run("screen", folder / "in", "--out", folder / "results.csv", *options)
    assert len(rows_of(folder / "private/links.csv")) == 6
    return folder


@pytest.mark.parametrize("name", ["Secret-{}", "in/Secret-{}.xml"])
def test_pseudonyms_link_to_metadata_and_to_real_dates(hidden, tmp_path, name):
    lines = (f"{name.format(year)},00420042,97.5,F\n" for year in range(2010, 2016))
    (hidden / "meta.csv").write_text("file,patient_id,age,sex\n" + "".join(lines))
    (tmp_path / "f.csv").write_text("patient_id,end,event\n420042,2010-01-11,1\n")
    call = (hidden / "results.csv", "--metadata", hidden / "meta.csv")
    assert "--key-file" in run("cohort", *call, status=2).stderr
    assert "the key that made it" in run("cohort", *call, env={"JPEAK_PSEUDONYM_KEY": KEY + "!"}, status=2).stderr
    call += ("--key-file", hidden / "key", "--outcomes", tmp_path / "f.csv", "--end-date-column", "end")
    assert "leading zeros" in run("cohort", *call, status=2).stderr
    out = tmp_path / "out"
    run("cohort", *call, "--leading-zeros", "ignore", "--out", out)
    (merged,) = rows_of(out / "merged.csv")
    assert (merged["verdict"], merged["age_years"], merged["acquired_at"] < "2010") == ("positive", "90", True)
    assert float(merged["time"]) == pytest.approx(10 / 365.2425)
    assert not [path for path in out.iterdir() for word in (b"Secret", b"420042") if word in path.read_bytes()]


def test_shifted_dates_never_meet_real_ones(hidden, tmp_path):
    (tmp_path / "f.csv").write_text(f"id,end,event\n{rows_of(hidden / 'results.csv')[0]['id']},2020-01-01,1\n")
    call = ("cohort", hidden / "results.csv", "--outcomes", tmp_path / "f.csv", "--end-date-column", "end")
    assert "are shifted" in run(*call, "--key-file", hidden / "key", status=2).stderr
