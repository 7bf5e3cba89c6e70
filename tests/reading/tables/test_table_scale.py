"""A table's gain, rate, patient and lead names, where the header line does not give them."""

import pandas as pd
import pytest

from jpeak.model import INDEPENDENT_LEADS, LEADS
from jpeak.reading import read
from tests.reading.forms import table
from tests.reading.made import assert_same_signal, made, refusal

OPTIONS = {"sampling_hz": 500, "unit": "uV"}


def in_counts(title, header="{}"):
    """Four counts a microvolt."""
    return table(made(), header, lambda uv: str(4 * uv), title=title + "\n")


@pytest.mark.parametrize(
    "title",
    [
        "Gain (digit/millivolt): 4000",
        "Gain (digit/millivolt),4000",
        "# ADC gain = 4000 adu/mV",
        "gain: 4000/mV",
        "Gain [1/mV]: 4000",
        "Gain: 4000 counts per mV, paper 10 mm/mV",
        "1 mV = 4000 counts",
        "Resolution: 0.25 µV",
        "Resolution;0,25;uV",
        "Amplitude resolution (nV): 250",
        "Unit: 0.25 uV",
        "12 bit, 0.25 uV/LSB",
        "uV per bit: 0.25",
        "1 LSB = 2.5e-4 mV",
        "Unit: counts\nSensitivity (uV/count): 0.25",
        "Gain (adu/mV),4000,4000,4000",
    ],
)
@pytest.mark.parametrize("unit", [None, "uV"])
def test_a_stated_gain_is_applied_with_or_without_a_unit_option(title, unit):
    ecg = read(in_counts(title), sampling_hz=500, unit=unit)
    assert_same_signal(ecg)
    assert not ecg.flags


@pytest.mark.parametrize("header", ["{} (counts)", "{} (mV)"])
def test_whole_numbers_under_a_gain_are_counts(header):
    assert_same_signal(read(in_counts("Gain: 4000 adu/mV", header), sampling_hz=500))


def test_numbers_that_are_voltages_already_are_not_scaled_twice():
    in_mv = table(made(), "{} (mV)", lambda uv: str(uv / 1000), title="Gain: 200 adu/mV\n")
    assert_same_signal(read(in_mv, sampling_hz=500))
    in_steps = table(made(), "{} (uV)", lambda uv: str(round(4.88 * round(uv / 4.88))), title="Resolution: 4.88 uV\n")
    assert abs(read(in_steps, sampling_hz=500).uv - made().uv).max() < 7


@pytest.mark.parametrize(
    ("title", "header", "cause"),
    [
        ("Gain: 400", "{}", "without saying of what"),
        ("Scale factor = 4.88", "{} (uV)", "without saying of what"),
        ("Units per bit: 4.88", "{}", "without saying of what"),
        ("Gain: 1,000 counts/mV", "{}", "without saying of what"),
        ("Gain (adu/mV),4000,2000,4000", "{}", "without saying of what"),
        ("Gain: 200 adu/mV\nResolution: 1 uV", "{}", "different gains"),
        ("Resolution: 4.88 uV", "{} (uV)", "both microvolts and a gain"),
    ],
)
def test_a_gain_that_cannot_be_applied_is_refused(title, header, cause):
    assert cause in refusal(in_counts(title, header), **OPTIONS)


def test_a_column_of_gains_is_not_ignored():
    frame = pd.DataFrame(made().uv.T.round(), columns=LEADS).assign(gain=200)
    assert "gain" in refusal(frame.to_csv().encode(), **OPTIONS)


@pytest.mark.parametrize(
    "title", ["Gain: 10 mm/mV", "Gain (mm/mV): 10", "Gain: x1", "Resolution: 16 bit", "Time resolution: 2 ms"]
)
def test_other_scales_are_no_gain(title):
    assert_same_signal(read(table(made(), "{}", str, title=title + "\n"), **OPTIONS))


@pytest.mark.parametrize(
    "title", ["Sampling Rate (Hz): 500", "ECG sampled at 0.5 kHz", "500 samples/s", "Sample interval: 2 ms"]
)
def test_a_rate_counts_when_it_is_named(title):
    data = table(made(), "{} (uV)", str, title=f"Amplifier: 0.05 Hz / 250 Hz\n{title}\n")
    assert_same_signal(read(data))


@pytest.mark.parametrize("title", ["Amplifier: 0.05 Hz / 250 Hz", "Resting ECG, 500 Hz", "Pace sampling rate 8000 Hz"])
def test_any_other_number_of_hertz_is_not_the_rate(title):
    data = table(made(), "{} (uV)", str, title=title + "\n")
    assert "--sampling-hz" in refusal(data)
    assert read(data, sampling_hz=500).flags == {}


def test_an_option_that_contradicts_the_table_is_flagged():
    data = table(made(), "{} (uV)", str, title="fs=500\n")
    assert list(read(data, sampling_hz=250).flags) == list(read(data, unit="mV").flags) == ["uncertain_scale"]


@pytest.mark.parametrize("key", ["Patient No.", "Pat. ID", "Patient number", "Subject ID", "participant_id"])
def test_other_names_for_the_patient_id(key):
    assert read(table(made(), "{}", str, title=f"{key}: T-7\n"), **OPTIONS).patient.id == "T-7"


@pytest.mark.parametrize("title", ["ID: T-7", "Patient: T-7", "Patient ID is T-7"])
def test_what_may_be_a_patient_id_is_not_dropped_in_silence(title):
    ecg = read(table(made(), "{}", str, title=title + "\n"), **OPTIONS)
    assert (ecg.patient.id, "may identify the patient" in ecg.warnings[0]) == ("", True)


@pytest.mark.parametrize("title", ["", "\n\nRhythm signal: 1000 X 12 \n\n", "a,b,c,d,e,f,g,h,i2,j,k,l\n"])
@pytest.mark.parametrize(("sep", "decimal"), [",.", ";,", "\t.", " .", " ,"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_without_a_header_needs_the_lead_names(title, sep, decimal, encoding):
    rows = pd.DataFrame(made().uv.T).to_csv(sep=sep, decimal=decimal, header=False, index=False)
    data = (title + rows).encode(encoding)
    assert "lead names are missing" in refusal(data, **OPTIONS)
    assert_same_signal(read(data, leads=LEADS, **OPTIONS))


def test_the_given_names_may_include_a_time_column_and_columns_to_ignore():
    frame = pd.DataFrame({name: made().lead(name) for name in INDEPENDENT_LEADS}).assign(time=lambda f: f.index / 500)
    data = frame.to_csv(header=False).encode()
    assert_same_signal(read(data, leads="-,i,ii,v1,v2,v3,v4,v5,v6,time (s)", unit="uV"))
    assert "10 columns but 8 names" in refusal(data, leads=INDEPENDENT_LEADS, **OPTIONS)
    assert "given twice" in refusal(data, leads=["I", "i"], **OPTIONS)


def test_the_column_numbers_that_pandas_writes_are_no_samples():
    frame = pd.DataFrame(made().uv.T)
    assert_same_signal(read(frame.to_csv(index=False).encode(), leads="standard", **OPTIONS))
    assert_same_signal(read(frame.to_csv().encode(), leads=["-", *LEADS], **OPTIONS))


def test_a_tables_own_header_outranks_the_given_names():
    ecg = read(table(made(), "{}", str), leads=INDEPENDENT_LEADS[::-1], **OPTIONS)
    assert_same_signal(ecg)
    assert "names its own leads" in ecg.warnings[0]
