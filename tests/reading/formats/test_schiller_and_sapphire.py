import pytest

from jpeak.reading import read
from samples.writers import write_sapphire, write_schiller
from tests.reading.made import assert_same_signal, edited, made, refusal


@pytest.mark.parametrize(
    ("write", "pattern", "replacement", "cause"),
    [
        (write_schiller, rb"<units>UV</units>", b"", "no amplitude unit"),
        (write_schiller, rb"<value>500</value>", b"", "no sampling rate"),
        (write_schiller, rb"<samplecount>1000", b"<samplecount>1001", "cut off"),
        (write_schiller, rb"COMMASEPARATE", b"BASE64", "not supported"),
        (write_schiller, rb"RESTING_ECG", b"EXERCISE_ECG", "not a resting ECG"),
        (write_schiller, rb"<eventdata>.*</eventdata>", b"", "no waveform"),
        (write_sapphire, rb' S="1"', b"", "no amplitude scale"),
        (write_sapphire, rb'V="500" U="Hz"', b'V="2" U="ms"', "unknown unit"),
        (write_sapphire, rb'asizeVT="1000"', b'asizeVT="1001"', "cut off"),
        (write_sapphire, rb"<testInfo>", b'<testInfo><testType V="ecgStress"/>', "not a resting ECG"),
        (write_sapphire, rb"<dcarRecord>", b"<dcarRecord><patientInfo/>", "more than one patient"),
        (write_sapphire, rb"<ecgResting>.*</ecgResting>", b"", "no waveform"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(write, pattern, replacement, cause):
    assert cause in refusal(edited(write(made()), pattern, replacement))


def test_schillers_exponent_is_no_power_of_ten_and_an_unknown_one_is_flagged():
    ecg = read(edited(write_schiller(made()), rb"<exponent>1", b"<exponent>2"))
    assert (ecg.sampling_hz, list(ecg.flags)) == (500, ["uncertain_scale"])


def test_sapphire_with_a_scale_for_each_lead_and_the_id_in_an_attribute():
    data = edited(write_sapphire(made()), rb' U="uV" S="1"', b"")
    data = edited(data, rb"<ecgWaveform ", b'<ecgWaveform U="mV" S="0.001" ')
    data = edited(data, rb"<identifier>.*</identifier>", b'<identifier V="2"/><identifier V="1" primary="true"/>')
    ecg = read(edited(data, rb"dcar_1", b"sapphire_3"))
    assert_same_signal(ecg)
    assert ecg.patient.id == "1"


def test_sapphire_age_and_its_missing_marker():
    def age(attributes):
        return read(edited(write_sapphire(made()), rb"<visit>", b"<visit><patientAge %s/>" % attributes)).patient

    assert (age(b'V="40" U="a"').age_years, age(b'V="6" U="mo"').age_years) == (40, 0.5)
    assert age(b'V="-32768" U="a" INV="-32768"').age_years is None
