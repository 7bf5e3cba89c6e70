"""Tables with one row a lead, and Bard LabSystem exports."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers import write_fhir
from samples.writers.table import write_bard, write_lead_rows
from tests.reading.made import assert_same_signal, edited, made, refusal
from tests.reading.test_fuzz import assert_read_or_refused, edits, mutated, with_values

OPTIONS = {"unit": "mV", "sampling_hz": 500}


def frame():
    return pd.DataFrame(made().uv / 1000, index=LEADS)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", "|", ", ", "   "])
def test_one_row_a_lead(delimiter):
    ecg = read(b"Patient ID: T-1\n" + write_lead_rows(made(), delimiter))
    assert_same_signal(ecg)
    assert (ecg.patient.id, ecg.warnings) == ("T-1", ())


@pytest.mark.parametrize(
    "how",
    [{}, {"header": False}, {"sep": ";", "decimal": ","}, {"decimal": ","}, {"quoting": 1}, {"float_format": "%.18e"}],
)
def test_rows_as_pandas_writes_them(how):
    assert_same_signal(read(frame().to_csv(**how).encode(), **OPTIONS))


def test_a_row_of_times_gives_the_rate():
    table = frame().rename(columns=lambda at: at / 500).to_csv(index_label="time (s)")
    assert_same_signal(read(table.encode(), unit="mV"))


@pytest.mark.parametrize("header", [True, False])
def test_rows_without_names_need_leads(header):
    data = frame().to_csv(index=False, header=header).encode()
    assert_same_signal(read(data, leads="standard", **OPTIONS))
    assert "12 rows of samples whose lead names are missing" in refusal(data, **OPTIONS)


def test_damaged_rows_are_refused():
    data = write_lead_rows(made())
    assert "cut off" in refusal(data[:-200])
    assert "rows were read as columns" in refusal(edited(data, rb"(V1 \(uV\),)[^,]*", rb"\1x"))


def test_a_row_that_is_empty_or_unreadable_is_not_taken_for_a_title():
    table = frame().astype(object)
    table.loc["V6"] = None
    assert np.isnan(read(table.to_csv().encode(), **OPTIONS).lead("V6")).all()
    table.loc["III"] = "x"
    assert "lead III is not a number" in refusal(table.to_csv().encode(), **OPTIONS)


def test_json_after_other_text_is_no_table():
    assert "FHIR JSON after other text" in refusal(b"// exported\n" + write_fhir(made()))


def test_a_bard_export():
    ecg = read(write_bard(made()))
    assert_same_signal(ecg)
    assert (ecg.filters, ecg.warnings) == (made().filters, ())
    assert read(write_bard(made()).replace(b"32.768mv", b"5mv")).uv == pytest.approx(ecg.uv * 5 / 32.768)


def test_bards_other_channels_are_ignored():
    data = edited(write_bard(made()), rb"\r\n\[Data\]", b"Channel #: 9\r\nLabel: HIS d\r\nRange: 1mv\r\n[Data]")
    assert_same_signal(read(edited(data, rb"(,-?\d+)\r", rb"\1,7\r")))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (rb"32.768mv", b"", "no amplitude scale"),
        (rb"500Hz", b"", "no sampling rate"),
        (rb"Label: V6", b"Label: CS 1-2", "missing lead V6"),
        (rb"\[Data\].*", b"", "no [Data] section"),
        (rb"channel: 1000", b"channel: 1001", "cut off"),
        (rb"Channel #:   1", b"Channel #: 0\r\nLabel: A\r\nChannel #: 1", "do not fit"),
    ],
)
def test_a_bard_export_in_doubt_is_refused(old, new, cause):
    assert cause in refusal(edited(write_bard(made()), old, new))


@pytest.mark.parametrize(("writer", "duration_s"), [(write_bard, 0.02), (write_lead_rows, 0.22)])
@given(changes=edits, mutate=st.sampled_from([mutated, with_values]))
def test_a_changed_file(writer, duration_s, changes, mutate):
    assert_read_or_refused(mutate(writer(made(duration_s)), changes))
