import numpy as np
import pytest

from jpeak.reading import read
from samples.writers import write_table
from tests.reading.forms import table
from tests.reading.made import assert_same_signal, edited, made, refusal, with_samples


def test_rate_and_unit_come_from_the_options_or_the_table_is_refused():
    bare = table(made(), "{}", str)
    assert "--unit" in refusal(bare, sampling_hz=500)
    assert "--sampling-hz" in refusal(bare, unit="uV")
    assert "unknown unit" in refusal(bare, sampling_hz=500, unit="counts")
    assert_same_signal(read(bare, sampling_hz=500, unit="uv"))


def test_rows_of_whole_numbers_under_a_comment_are_not_taken_for_a_wfdb_header():
    raised = with_samples(made().uv + 2000)
    assert read(b"# " + table(raised, "{}", str, " "), sampling_hz=500, unit="uV").source.format == "table"


def test_what_the_table_states_outranks_the_options_with_a_warning():
    ecg = read(write_table(made()), sampling_hz=250, unit="mV")
    assert_same_signal(ecg)
    assert len(ecg.warnings) == 2


@pytest.mark.parametrize("per_second", [1, 1000, 1_000_000])
def test_a_time_column_without_a_unit_counts_where_only_one_unit_is_possible(per_second):
    ecg = read(table(made(), "{} (uV)", str, time=("time", lambda s: f"{s * per_second:.7g}")))
    assert ecg.sampling_hz == 500
    assert "states no unit" in ecg.warnings[0]


@pytest.mark.parametrize("name", ["time", "sample", ""])
def test_a_column_that_counts_rows_gives_no_rate(name):
    data = table(made(), "{} (uV)", str, time=(name, lambda s: f"{s * 500:.0f}"))
    assert "--sampling-hz" in refusal(data)
    assert_same_signal(read(data, sampling_hz=500))


@pytest.mark.parametrize("title", ["Filter: 0.05-300 Hz", "ECG 150 Hz", "500 Hz or 1000 Hz"])
def test_a_bandwidth_in_the_title_is_not_a_rate(title):
    assert "--sampling-hz" in refusal(table(made(), "{} (uV)", str, title=title + "\n"))


@pytest.mark.parametrize("title", ["Gain: 10 mm/mV", "4.88 uV"])
def test_a_paper_scale_or_a_bare_voltage_in_the_title_is_not_a_unit(title):
    assert "--unit" in refusal(table(made(), "{}", str, title=title + "\n"), sampling_hz=500)


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (rb"\n0\.5,[^\n]*", b"", "even steps"),
        (rb"\n0\.5,", b"\n0.5,1,", "more cells than the header"),
        (rb"\n0\.5,[^,]*", b"\n0.5,high", "line 256: the cell for lead I is not a number"),
        (rb"\n0\.5,", b"\n#DIV/0!,", "the time is not a number"),
        (rb"\n0\.5,[^,]*", b"\n0.5,inf", "infinite"),
        (rb"V6 \(uV\)", b"X", "missing lead V6"),
        (rb"\(uV\)", b"(counts)", "unknown amplitude unit 'counts'"),
        (rb"\(uV\)", b"(mV)", "wrong unit"),
        (rb"# Age", b"# Sampling rate: 250 Hz\n# Age", "title gives 250 Hz but the time column gives 500 Hz"),
        (rb"# Age", b"# Patient ID: other\n# Age", "contradict"),
        (rb"\n0,.*", b"\n", "no waveform"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(pattern, replacement, cause):
    assert cause in refusal(edited(write_table(made()), pattern, replacement))


@pytest.mark.parametrize("mark", [",", "."])
def test_thousands_separators_are_not_taken_for_decimal_marks(mark):
    data = table(made(), "{} (uV)", lambda uv: f"{uv:,}".replace(",", mark), "\t")
    assert "ambiguous" in refusal(data, sampling_hz=500)


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
def test_thousands_separators_beside_a_decimal_mark_are_read(marks):
    data = table(made(), "{} (uV)", lambda uv: f"{uv:,.1f}".translate(str.maketrans(",.-", marks + "−")), ";")
    assert_same_signal(read(data, sampling_hz=500))


@pytest.mark.parametrize("cell", [b"", b"NaN", b"NA", b"#N/A"])
def test_missing_cells(cell):
    uv = made().uv.copy()
    uv[6, 250] = np.nan
    data = edited(write_table(made()), rb"\n0\.5(,[^,]*,[^,]*,)[^,]*", b"\n" + cell + rb"\g<1>" + cell)
    assert_same_signal(read(data), with_samples(uv))
