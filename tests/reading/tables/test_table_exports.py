"""Tables as pandas, R and people write them."""

import numpy as np
import pandas as pd
import pytest

from jpeak.model import LEADS
from jpeak.reading import read
from tests.reading.made import assert_same_signal, made, refusal

OPTIONS = {"sampling_hz": 500, "unit": "uV"}


@pytest.fixture
def frame():
    return pd.DataFrame(made().uv.T, columns=LEADS)


@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2024-01-31 23:59:59")])
def test_a_pandas_time_index_gives_the_rate_also_over_midnight(frame, start):
    frame.index = pd.Index(start + pd.to_timedelta(2 * frame.index, unit="ms"), name="time")
    assert_same_signal(read(frame.to_csv().encode(), unit="uV"))


@pytest.mark.parametrize("heading", ["{}..uV.", "Lead.{}..uV.", "{}_uV_", "{} lead (uV)"])
def test_headings_as_r_and_matlab_rewrite_them(frame, heading):
    frame = frame.rename(columns=heading.format).set_index(pd.Index(frame.index / 500, name="time..s."))
    assert_same_signal(read(frame.to_csv().encode()))


@pytest.mark.parametrize("delimiter", " \t,")
def test_row_names_without_a_heading(frame, delimiter):
    frame.index += 1
    assert_same_signal(read(frame.to_csv(sep=delimiter, index_label=False).encode(), **OPTIONS))


def test_a_last_column_without_a_heading_shifts_no_lead(frame):
    text = frame.assign(mark=1).to_csv(index_label="sample").replace(",mark", "")
    assert "more cells" in refusal(text.encode(), **OPTIONS)


def test_rounded_times_are_read_only_at_a_rate_that_fits_them(frame):
    data = frame.assign(time=np.round(frame.index / 500, 2)).to_csv().encode()
    assert_same_signal(read(data, **OPTIONS))
    assert "even steps" in refusal(data, sampling_hz=250, unit="uV")


def test_an_id_column_names_the_patient_and_shows_stacked_ecgs(frame):
    assert read(frame.assign(patient_id="007").to_csv().encode(), **OPTIONS).patient.id == "007"
    assert "patient ID" in refusal(b"Patient ID: 8\n" + frame.assign(MRN="007").to_csv().encode(), **OPTIONS)
    for column in ("patient_id", "ecg_id"):
        stacked = pd.concat([frame.assign(**{column: name}) for name in "AB"])
        assert "more than one ECG" in refusal(stacked.to_csv().encode(), **OPTIONS)


@pytest.mark.parametrize("title", ["ECG 0.05 - 300 Hz", "Frequency response: 250 Hz", "10 mm / mV", "Sokolow (mV),2.1"])
def test_figures_in_a_title_are_neither_rate_nor_unit(frame, title):
    data = f"{title}\n{frame.to_csv()}".encode()
    assert "--sampling-hz" in refusal(data, unit="uV")
    assert "--unit" in refusal(data, sampling_hz=500)


@pytest.mark.parametrize("title", ["Acquired at 8000 Hz", "Amplitudes below in mV", "Unit: ICU"])
def test_the_options_outrank_what_a_title_only_mentions(frame, title):
    assert_same_signal(read(f"{title}\n{frame.to_csv()}".encode(), **OPTIONS))
