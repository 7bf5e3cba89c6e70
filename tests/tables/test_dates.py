from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row
from jpeak.tables.dates import DateColumn, looks_like_date

FORMS = (
    *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y"),
    *("%d-%b-%Y", "%d%b%Y", "%d %B %Y", "%b %d, %Y"),
)


def read(*texts):
    rows = [Row("here", {"day": text}) for text in texts]
    return list(map(DateColumn("day", lambda: rows).read, rows))


@given(st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)), st.sampled_from(FORMS))
def test_every_form_reads_back(time, form):
    clocks = ("", "T%H%M%S") if form == "%Y%m%d" else ("", " %H:%M", " %I:%M:%S %p")
    for whole in (form + clock for clock in clocks):
        text = time.strftime(whole)
        assert read(text, datetime(2020, 1, 31).strftime(whole))[0] == datetime.strptime(text, whole)
        assert looks_like_date(text)


def test_dots_put_the_day_first_and_a_zone_is_dropped():
    assert read("05.03.2007", "2007-03-05T00:00:00+02:00", "NA") == [datetime(2007, 3, 5)] * 2 + [None]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["05/03/2007", "12/12/2007"], "the day or the month could come first"),
        (["13/03/2007", "03/13/2007"], "some the month"),
        (["13/03/07"], "century"),
        (["2007-02-30"], "no such date"),
        (["44276"], "write a date like"),
    ],
)
def test_a_doubtful_date_is_refused(texts, message):
    with pytest.raises(ConfigError, match=message):
        read(*texts)
