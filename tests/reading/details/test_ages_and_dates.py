from datetime import UTC, date, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.model import Patient
from jpeak.reading import read
from jpeak.wire.input import MAX_NAME_CHARS, Input
from jpeak_adapters._parts.dates import recording_time
from jpeak_adapters._parts.details import labelled_details, parse_age
from samples.writers import write_muse, write_table
from samples.writers.dicom import dicom_dataset, encode
from samples.writers.scp import scp_record, scp_sections
from tests.reading.details.files import bare, changed, commented, observation, read_json, titled, with_segments
from tests.reading.made import edited, made, refusal

TAKEN = datetime(2025, 4, 23, 9, 5)
AGES = {
    45: ("45", "045Y", "45y", "45 yrs.", "45 years old", "45-year-old", "45 y/o", "45 Jahre", "45 ans", "45 años"),
    1.5: ("18 months", "018M", "18mo", "1,5", "1y6m", "1 year, 6 months", "1 year and 6 months", "P1Y6M", "18/12"),
    0.25: ("90d", "90 days", "13 weeks", "13wk", "3 Monate", "3 mois", "3 meses", "2190 h", "3 month(s)"),
    0: ("0 days", "30 min"),
}


def parsed(parser, text):
    file = Input(b"", read)
    return parser(text, file), file.warnings


@pytest.mark.parametrize(("text", "years"), [(text, years) for years, texts in AGES.items() for text in texts])
def test_an_age_in_any_unit_and_spelling(tmp_path, text, years):
    for ecg in (titled(f"# Age: {text}"), commented(tmp_path, f"# Age: {text}")):
        assert (ecg.age_years, ecg.warnings) == (pytest.approx(years, abs=0.005), ())


@pytest.mark.parametrize("text", ["adult", "40-49", ">89", "3 j", "18 moons", "6 months 1 year", "1 2", "-5", "1e2"])
def test_an_age_that_cannot_be_read_gives_a_warning(text):
    ecg = titled(f"Age: {text}")
    assert (ecg.age_years, "stated age" in ecg.warnings[0]) == (None, True)


@pytest.mark.parametrize("line", ["Age: NaN", "Age: unknown", "Age:", "Sex: U", "Gestational age: 30 weeks", "Page: 2"])
def test_what_states_no_detail_gives_none_and_no_warning(line):
    ecg = titled(line)
    assert (ecg.patient, ecg.warnings) == (Patient(), ())


@pytest.mark.parametrize(
    "lines",
    [
        ("# mrn T-1", "# age 9", "# sex FEMALE"),
        ("#<patient id>: T-1", "#<age>: 9 <sex>: F <diagnoses> none"),
        ("# Patient ID=T-1; Age (months)=108; Gender=woman",),
        ("# MRN: T-1, Age: 9 Sex: F Weight: 30 kg",),
        ("# Patient ID\tT-1", "# age_months\t108", "# Geschlecht\tweiblich"),
        ('#"Patient ID","T-1",,', '#"Patient age","9",,', '#"Sex","F",,'),
    ],
)
def test_labels_in_any_spelling(tmp_path, lines):
    for ecg in (titled(*lines), commented(tmp_path, *lines)):
        assert (ecg.patient, ecg.warnings) == (Patient("T-1", age_years=pytest.approx(9), sex="F"), ())


def test_titles_without_colons_are_no_wfdb_header():
    assert titled("mrn 7", "age 9").patient == Patient("7", age_years=9)


def test_details_in_columns():
    header, *rows = write_table(bare()).splitlines()
    ecg = read(b"\n".join([header + b",age_months,sex", *(row + b",6,M" for row in rows)]))
    assert (ecg.age_years, ecg.patient.sex) == (0.5, "M")


@pytest.mark.parametrize(("lines", "cause"), [(["Sex: 1"], "stated sex"), (["Age: 9", "Age: 10"], "stated twice")])
def test_a_detail_in_doubt_is_left_out_with_a_warning(lines, cause):
    ecg = titled(*lines)
    assert (ecg.patient, cause in ecg.warnings[0]) == (Patient(), True)


@pytest.mark.parametrize(
    ("fields", "years", "warnings"),
    [
        ("18</PatientAge><AgeUnits>MONTHS", 1.5, 0),
        ("0</PatientAge><AgeUnits>YEARS", None, 0),
        ("0</PatientAge><AgeUnits>DAYS", None, 0),
        ("18</PatientAge><AgeUnits>MILES", None, 1),
    ],
)
def test_a_carts_age(fields, years, warnings):
    ecg = changed("muse", "<AgeUnits>YEARS", f"<PatientAge>{fields}", bare())
    assert (ecg.age_years, len(ecg.warnings)) == (years, warnings)


def test_an_age_as_an_observation():
    assert read(with_segments("OBX|1|NM|30525-0^Age^LN||18|mo")).patient.age_years == 1.5
    resource = observation()
    resource["component"].append(
        {"code": {"coding": [{"code": "30525-0"}]}, "valueQuantity": {"value": 18, "code": "mo"}}
    )
    assert read_json(resource).patient.age_years == 1.5


@pytest.mark.parametrize(
    "text",
    [
        *("23 Apr 2025 09:05:00", "April 23, 2025 9:05 AM", "Wed Apr 23 09:05:00 2025", "23APR2025:09:05:00"),
        *("23-APR-2025 09.05.00", "2025/04/23 09:05", "2025-Apr-23 09:05", "23.04.2025, 09:05 Uhr", "20250423T090500"),
        *("20250423 0905", "04/23/2025 9:05:00 a.m.", "09:05:00 23/04/2025", "23rd of April 2025 at 09:05"),
        *("23 avril 2025 9h05", "23 de abril de 2025 09:05", "2025年4月23日 09:05", "2025-04-23 09:05:00 CEST"),
    ],
)
def test_a_time_in_any_usual_form(tmp_path, text):
    ecgs = (read_json(observation(effectiveDateTime=text)), titled(f"Date: {text}"), commented(tmp_path, start=text))
    assert [(ecg.acquisition.time, ecg.warnings) for ecg in ecgs] == [(TAKEN, ())] * 3


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("Wed, 23 Apr 2025 09:05:00 +0200", TAKEN.replace(tzinfo=timezone(timedelta(hours=2)))),
        ("23 Apr 2025 09:05 UTC", TAKEN.replace(tzinfo=UTC)),
        ("23 Apr 2025 12:05 am", TAKEN.replace(hour=0)),
        ("23 Apr 2025 12:05 pm", TAKEN.replace(hour=12)),
        ("23 Apr 2025", datetime(2025, 4, 23)),
        ("2025-04-23+02:00", datetime(2025, 4, 23)),
    ],
)
def test_zones_noon_and_bare_days(text, moment):
    assert parsed(recording_time, text) == (moment, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            ("03/04/2025 09:05", "ambiguous"),
            ("23/04/25 09:05", "not a valid date"),
            ("30 Feb 2025", "not a valid date"),
        ),
        *(("23 Apr 2025 25:05", "time of day"), ("2025-04-23 morning", "time of day"), ("x" * 81, "not a valid date")),
    ],
)
def test_a_time_that_cannot_be_read_is_never_midnight(text, cause):
    moment, warnings = parsed(recording_time, text)
    assert (moment, len(warnings), cause in warnings[0]) == (None, 1, True)


@pytest.mark.parametrize(
    ("start", "time"), [("09:05:00", None), ("0:0:0 0/0/0", None), ("9:5:0 03/04/2025", TAKEN.replace(day=3))]
)
def test_the_wfdb_record_line_is_day_first(tmp_path, start, time):
    ecg = commented(tmp_path, start=start)
    assert (ecg.acquisition.time, ecg.warnings) == (time, ())


def test_a_date_and_a_time_on_two_lines_and_a_birth_date():
    ecg = titled("Date: 2025-04-23", "Time: 09:05", "DOB: 5 June 1987")
    assert (ecg.acquisition.time, ecg.patient.birth_date) == (TAKEN, date(1987, 6, 5))


@pytest.mark.filterwarnings("ignore:Invalid value for VR")
def test_a_dicom_time_as_people_write_it():
    dataset = dicom_dataset(bare())
    dataset.AcquisitionDateTime = "23 Apr 2025 09:05"
    assert read(encode(dataset)).acquisition.time == TAKEN


def test_an_impossible_binary_date_gives_a_warning():
    sections = scp_sections(made())
    sections[1] = sections[1].replace((1987).to_bytes(2, "little") + b"\6\5", (1987).to_bytes(2, "little") + b"\15\5")
    assert read(scp_record(sections)).warnings == ("the birth date is not a valid date and was left out",)


@pytest.mark.parametrize(
    ("field", "what"),
    [("PatientID", "patient's ID"), ("PatientLastName", "family name"), ("RequisitionNumber", "placer number")],
)
def test_a_name_or_id_has_a_limit(field, what):
    assert changed("muse", f"<{field}>[^<]*", f"<{field}>" + "k" * MAX_NAME_CHARS).warnings == ()
    data = edited(write_muse(made()), f"<{field}>[^<]*".encode(), f"<{field}>k".encode() + b"k" * MAX_NAME_CHARS)
    assert f"{what} is too long: over the limit of 1,000 characters" in refusal(data)


WORDS = [
    "Age",
    "sex",
    "DOB",
    "date",
    "time",
    "mrn",
    "Apr",
    "2025",
    "23",
    "04",
    "9" * 30,
    "pm",
    "months",
    "\u0663",
    "\xb2",
]
TEXTS = st.lists(st.sampled_from([*WORDS, *':=,;-+/.() "TZh']) | st.text(max_size=2), max_size=14).map("".join)


@given(TEXTS)
def test_any_text_is_read_or_warned_of(text):
    moment, warnings = parsed(recording_time, text)
    assert (moment is not None) + len(warnings) == bool(text)
    years, warnings = parsed(parse_age, text)
    assert years is None or (years >= 0 and not warnings)
    assert labelled_details([text], Input(b"", read)).patient.id in text


@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)),
    st.sampled_from(["%c", "%d %B %Y %I:%M:%S %p", "%Y.%m.%d %H%M%S"]),
)
def test_any_moment_comes_back(moment, form):
    assert parsed(recording_time, moment.strftime(form)) == (moment.replace(microsecond=0), [])
