import pytest

from jpeak.tables.codes import Codes, blanked, suspected_codes
from jpeak.tables.csv_files import Row

AGES = [float(age) for age in range(20, 71)]
DAYS = [float(day) for day in range(900, 1101)]


@pytest.mark.parametrize(
    ("real", "coded", "codes"),
    [
        ([*AGES, 99], [*AGES, 999], [999]),  # further from the others than their range
        ([*AGES, *[99] * 4], [*AGES, *[99] * 5], [99]),  # repeated
        ([*AGES, 71, 72, *[77] * 5], [*AGES, 71, *[77] * 5], [77]),  # a tenth of the range apart
        ([*range(1, 6)] * 2 + [7] * 5, [*range(1, 6)] * 2 + [8] * 5, [8]),  # two steps apart
        ([*AGES[:9], 999], [*AGES[:10], 999], [999]),
        ([*DAYS, *[999] * 4], [*DAYS, *[999] * 5], [999]),  # a spike within the range
        ([*AGES, -9, -12.5], [*AGES, -9, -8], [-9, -8]),
        ([0, 1, 2] * 5 + [-1, -2], [0, 1, 2] * 5 + [-1], [-1]),
        ([*range(-30, 90), -99], [*range(-30, 90), -999], [-999]),
        ([*AGES, *[119] * 5], [*AGES, *[120] * 5], [120]),  # any digits, if repeated and far
        ([*AGES, *[-32768] * 4], [*AGES, *[-32768] * 5], [-32768]),
        ([*AGES, 1000], [*AGES, 997, 998, 999.9], [997, 998, 999.9]),
    ],
)
def test_a_code_is_told_from_a_real_value(real, coded, codes):
    assert (suspected_codes(real), suspected_codes(coded)) == ([], codes)


def test_follow_up_may_end_at_a_limit_that_looks_like_a_code():
    years = [0.2 * step for step in range(1, 20)] + [9] * 100
    assert (suspected_codes(years), suspected_codes(years, may_end_at_a_limit=True)) == ([9], [])
    assert suspected_codes([*years, 99], may_end_at_a_limit=True) == [99]


def test_a_code_is_blanked_in_any_spelling_and_only_where_declared():
    rows = [Row("", {"id": "999", "age": "999.0", "days": "999", "note": "Unknown", "bmi": "-9,0"})]
    (row,), counts = blanked(rows, Codes.parse(["Age=999", "-9,unknown"]), ["age", "days", "note", "bmi"])
    assert [row.value(name) for name in row.cells] == ["999", "", "999", "", ""]
    assert counts == {"age": 1, "note": 1, "bmi": 1}


@pytest.mark.parametrize("text", [".a", ".Z", "._", "#NULL!", "#DIV/0!", "#NAME?", "<NA>", "NaT", "\\N"])
def test_other_programs_marks_are_missing(text):
    assert Row("", {"x": text}).number("x") is None
