"""The published labels agree with their own rule and README, and the script rebuilds the records that were read."""

import csv
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import savemat

import jpeak
from jpeak.model import J_LEADS, LEADS
from jpeak.simulator import Scenario, simulate
from jpeak.validate.labels import read_labels
from labels import build
from samples.writers import write_wfdb

ROWS = build.read_rows()
PAIRS = (("II", "aVF"), ("aVF", "III"), ("aVL", "I"), ("V4", "V5"), ("V5", "V6"))


def run(*arguments):
    return CliRunner().invoke(build.main, list(map(str, arguments)), catch_exceptions=False)


def corpus_name(row):
    record = row["record"].zfill(3) if row["data_set"] == "ludb" else row["record"].removesuffix("_hr")
    return f"{row['data_set']}_{record}"


def counts_in(path):
    return np.fromfile(path, "<i2").reshape(-1, len(LEADS)).T


def publish(data_set, record, counts, folder):
    """Write the samples as the data set's download holds them."""
    folder.mkdir(parents=True, exist_ok=True)
    if data_set == "pf12red":
        leads = (
            f'<WaveformData lead="{name}">{",".join(map(str, row // 5))}</WaveformData>'
            for name, row in zip(LEADS, counts, strict=True)
        )
        scale = '<SampleRate units="Hz">500</SampleRate><Resolution units="uVperLsb">5</Resolution>'
        text = f"<CardiologyXML><StripData>{scale}{''.join(leads)}</StripData></CardiologyXML>"
        (folder / f"{record}.XML").write_text(text)
        return
    if data_set in ("chapman", "ningbo"):
        savemat(folder / f"{record}.mat", {"val": counts}, format="4")
        storage, names = f"{record}.mat 16+24 1000/mV", LEADS
    else:
        counts.T.tofile(folder / f"{record}.dat")
        storage, names = f"{record}.dat 16 1000.0(0)/mV", map(str.upper, LEADS)
    lines = [f"{storage} 16 0 {row[0]} {row.sum() % 2**16} 0 {name}" for name, row in zip(names, counts, strict=True)]
    (folder / f"{record}.hea").write_text("\n".join([f"{record} 12 500 5000", *lines, "#Age: 59", "#Sex: Female"]))


def test_each_ecgs_label_follows_from_its_leads():
    for row in ROWS:
        sure, possible = (any({row[a], row[b]} <= set(marks) for a, b in PAIRS) for marks in ("NSJ", "NSJ?"))
        assert row["er_label"] == ("positive" if sure else "borderline" if possible else "negative"), row["record"]


def test_the_readme_states_the_tables_columns_and_counts():
    readme = build.LABELS.with_name("README.md").read_text(encoding="utf-8")
    assert list(ROWS[0]) == ["data_set", "record", "selection", "er_label", *J_LEADS, "samples_sha256"]
    counts = Counter(row[column] for row in ROWS for column in ("data_set", *J_LEADS))
    assert [name for name, count in counts.items() if f"| `{name}` | {count:,} |" not in readme] == []
    assert f"of {len({row['samples_sha256'] for row in ROWS})} ECGs" in readme


def test_the_script_rebuilds_every_labelled_record_and_label_of_the_corpus(test_data, tmp_path):
    records = test_data / "corpus" / "records"
    for row in ROWS:
        folder = tmp_path / row["data_set"] / "deep" / row["record"][:4]
        publish(row["data_set"], row["record"], counts_in(records / f"{corpus_name(row)}.dat"), folder)
    done = run(tmp_path / "built", *(part for name in build.DATA_SETS for part in (f"--{name}", tmp_path / name)))
    assert (done.exit_code, done.stderr) == (0, "")
    ours = {label.record: label for label in read_labels(test_data / "corpus" / "labels.csv") if label.pattern}
    for row, label in zip(ROWS, read_labels(tmp_path / "built" / "labels.csv"), strict=True):
        expected = ours.pop(corpus_name(row))
        assert (label.pattern, label.leads) == (expected.pattern, expected.leads)
        built = (tmp_path / "built" / "records" / f"{label.record}.dat").read_bytes()
        assert built == (records / f"{expected.record}.dat").read_bytes()
    assert ours == {}


def test_original_files_convert_as_the_corpus_did(test_data):
    athlete = build.DATA_SETS["pf12red"][1](test_data / "vendor-files/cardiosoft/v673_athlete_a.xml")
    assert np.array_equal(athlete, counts_in(test_data / "corpus/records/pf12red_50_1920Pre.dat"))
    one, two, three, *_ = build.DATA_SETS["ludb"][1](test_data / "field-files/real/wfdb/ludb_146/146.dat")
    assert np.abs(one + three - two).max() <= 1 < np.ptp(two)


@pytest.fixture
def download(tmp_path, monkeypatch):
    """Four simulated PTB-XL records are labelled; one is intact, one altered, one damaged and one absent."""
    ecg = simulate(Scenario("notch"))
    labelled = ROWS[0] | {"data_set": "ptbxl", "samples_sha256": build.digest(ecg.uv)}
    monkeypatch.setattr(build, "read_rows", lambda: [labelled | {"record": f"{n}_hr"} for n in (1, 2, 3, 4)])
    (folder := tmp_path / "download").mkdir()
    files = write_wfdb(ecg, "1_hr") | write_wfdb(jpeak.Ecg(2 * ecg.uv, 500), "2_hr") | {"3_hr.hea": b"?"}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def test_a_record_that_is_absent_or_differs_is_named_and_left_out(download, tmp_path):
    done = run(tmp_path / "built", "--ptbxl", download)
    altered, damaged, absent = done.stderr.splitlines()
    assert (done.exit_code, absent) == (1, "ptbxl 4_hr: no file of this name")
    assert altered.endswith("2_hr.hea does not hold the samples that were labelled")
    assert damaged.startswith("ptbxl 3_hr: ")
    assert "ptbxl: 1 of 4 records" in done.stdout
    with (tmp_path / "built" / "labels.csv").open(newline="") as file:
        assert [row["record"] for row in csv.DictReader(file)] == ["ptbxl_1_hr"]


def test_a_folder_in_use_and_a_call_with_no_data_set_are_refused(download, tmp_path):
    assert "is not empty" in run(download, "--ptbxl", download).stderr
    assert "at least one data set" in run(tmp_path / "built").stderr
