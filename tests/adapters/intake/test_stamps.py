from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.intake.values.stamps import find_zone, read_stamp
from tests.adapters.files.samples import at

FORMATS = {
    "%Y-%m-%dT%H:%M:%S.000Z": None,
    "%Y/%m/%d %H:%M:%S": None,
    "%Y%m%dT%H%M%SZ": None,
    "%Y%m%d%H%M%S": None,
    "%d.%m.%Y %H:%M:%S": None,
    "%a, %d %b %Y %H:%M:%S GMT": None,
    "%B %d, %Y %I:%M:%S %p": None,
    "%d/%m/%y %H:%M:%S": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
    "%y-%m-%d %H:%M:%S": "ymd",
}


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.integers(at("1975-01-01"), at("2068-01-01")))
def test_what_strftime_writes_reads_back(time):
    for layout, order in FORMATS.items():
        assert read_stamp(datetime.fromtimestamp(time, UTC).strftime(layout), UTC, order) == time
    for count in (time, time * 10**3, time * 10**6, time * 10**9):
        # Ten digits that are also a date and an hour are read as that.
        assert read_stamp(count, UTC, None) == time or 1_970_000_000 < count < 2_100_000_000


@pytest.mark.parametrize(
    ("text", "instant"),
    [
        ("2015-06-01 24:00", "2015-06-01 23:00"),
        ("2015060124", "2015-06-01 23:00"),
        ("2015-06-01", "2015-05-31 23:00"),
        ("1. März 2015 12:30 Uhr", "2015-03-01 11:30"),
        ("1 août 2015 12h30", "2015-08-01 11:30"),
        ("2015-06-01 12:00 CEST", "2015-06-01 10:00"),
        ("2015-06-01T12:00:00-0330", "2015-06-01 15:30"),
        ("2015-06-01T12:00+02:00[Europe/Paris]", "2015-06-01 10:00"),
    ],
)
def test_spellings(text, instant):
    assert read_stamp(text, find_zone("UTC+1"), None) == at(instant)


@pytest.mark.parametrize(
    "value", ["12:00", "2015-06-01 24:10", "2015-13-01", "0001-01-01T00:00:00+05:00", 0, 7, 1e300, "nan"]
)
def test_what_is_no_time(value):
    assert read_stamp(value, UTC, "dmy").reason == "bad_time"


def test_a_feed_of_day_first_dates_is_not_taken_for_half_of_each_month():
    assert read_stamp("25/04/2015 10:00", UTC, None).reason == "ambiguous_date"
