import sys
from datetime import datetime

import numpy as np
import pytest
import wfdb

from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers import write_wfdb
from tests.reading.made import assert_same_signal, edited, made, refusal


@pytest.fixture
def header(tmp_path):
    for name, data in write_wfdb(made(), "r").items():
        (tmp_path / name).write_bytes(data)
    return tmp_path / "r.hea"


def change(header, pattern, replacement):
    header.write_bytes(edited(header.read_bytes(), pattern, replacement))
    return header


def written_by_the_package(folder, storage):
    millivolts = made().uv.T / 1000
    millivolts[100, 8] = np.nan
    wfdb.wrsamp(
        "p", 500, ["mV"] * 12, [name.lower() for name in LEADS], millivolts, fmt=[storage] * 12,
        adc_gain=[1000] * 12, baseline=[-90] * 12, base_datetime=datetime(2024, 2, 3, 4, 5, 6), write_dir=str(folder),
    )  # fmt: skip
    return folder / "p.hea", 1000 * millivolts.T


@pytest.mark.parametrize("storage", ["16", "212", "24", "32"])
def test_records_that_the_wfdb_package_wrote(tmp_path, storage):
    path, uv = written_by_the_package(tmp_path, storage)
    ecg = read(path)
    np.testing.assert_allclose(ecg.uv, uv, atol=0.501)
    assert (ecg.acquisition.time, ecg.warnings) == (datetime(2024, 2, 3, 4, 5, 6), ())


def test_real_records_match_the_wfdb_package(test_data):
    corpus = test_data / "corpus"
    for path in [*sorted((corpus / "records").glob("*.hea"))[::40], corpus / "extra" / "s0010_re.hea"]:
        expected = 1000 * wfdb.rdrecord(str(path.with_suffix(""))).p_signal.T[:12]
        np.testing.assert_allclose(read(path).uv, expected, atol=1e-6)


def test_without_the_package_other_storage_formats_name_the_extra(tmp_path, header, monkeypatch):
    path, _ = written_by_the_package(tmp_path, "212")
    monkeypatch.setitem(sys.modules, "wfdb", None)
    assert "pip install 'jpeak[research]'" in refusal(path)
    assert_same_signal(read(header))


def test_a_byte_offset_as_in_matlab_files(header):
    header.with_suffix(".mat").write_bytes(b"x" * 24 + header.with_suffix(".dat").read_bytes())
    assert_same_signal(read(change(header, rb"r\.dat 16 ", b"r.mat 16x1+24 ")))


@pytest.mark.parametrize(
    ("comments", "age", "sex"),
    [
        (b"#Age: 85\n#Sex: Male", 85, "M"),
        (b"#<age>: 51 <sex>: F", 51, "F"),
        (b"# Age: NaN\n# stage: 4", None, None),
        (b"# Age: 300", None, None),
    ],
)
def test_age_and_sex_from_comments(header, comments, age, sex):
    ecg = read(change(header, rb"# age.*", comments))
    assert (ecg.age_years, ecg.patient.sex) == (age, sex)


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (rb"1000/mV", b"0", "no amplitude scale"),
        (rb"1000/mV", b"1000/NU", "unknown amplitude unit 'NU'"),
        (rb" 500 1000", b"", "no sampling rate"),
        (rb"r\.dat", b"../r.dat", "outside its own folder"),
        (rb"r\.dat", b"other.dat", "missing"),
        (rb"^r ", b"r/2 ", "multi-segment"),
        (rb"r\.dat[^\n]*V6.*", b"", "11 of 12 signals"),
        (rb"dat 16 ", b"dat 999 ", "unknown storage format"),
    ],
)
def test_what_would_need_a_guess_is_refused(header, pattern, replacement, cause):
    assert cause in refusal(change(header, pattern, replacement))


def test_a_record_must_be_read_by_the_path_of_its_header(header):
    assert "by its path" in refusal(header.read_bytes())
    assert ".hea" in refusal(header.with_suffix(".dat"))


def test_samples_that_do_not_match_the_checksums_are_reported(header):
    header.with_suffix(".dat").write_bytes(b"\1\1" + header.with_suffix(".dat").read_bytes()[2:])
    assert "checksums" in read(header).warnings[0]


@pytest.mark.parametrize("name", ["medians/r", "./r", "/data/r", "C:\\data\\r", "records/007"])
@pytest.mark.parametrize("storage", [b" 16 1000", b" 16x1:00 1000"])  # the second goes through the wfdb package
def test_a_folder_in_the_header_is_passed_over(tmp_path, name, storage):
    header, signals = write_wfdb(made(), name).values()
    stem = name.replace("\\", "/").rpartition("/")[2]
    (tmp_path / f"{stem}.hea").write_bytes(header.replace(b" 16 1000", storage))
    (tmp_path / "medians").mkdir()
    (tmp_path / "medians" / "r.dat").write_bytes(signals)
    assert "outside its own folder" in refusal(tmp_path / f"{stem}.hea")
    (tmp_path / f"{stem}.dat").write_bytes(signals)
    assert_same_signal(read(tmp_path / f"{stem}.hea"))


@pytest.mark.parametrize("line_end", [b"\r", b"\r\n"])
def test_any_line_end(tmp_path, line_end):
    for name, data in write_wfdb(made(), "r").items():
        (tmp_path / name).write_bytes(data.replace(b"\n", line_end) if name == "r.hea" else data)
    assert read(tmp_path / "r.hea").age_years == 36
