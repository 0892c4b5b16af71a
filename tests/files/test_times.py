from datetime import UTC, datetime

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_robust.files.reading.cells import Unskippable
from beam_robust.files.reading.layout import Layout
from beam_robust.files.reading.times import Times

MOMENT = datetime(2024, 1, 31, 13, 5, tzinfo=UTC)


@pytest.fixture
def times(read):
    def times(*cells, **layout):
        content = "key;time\n" + "".join(f"k;{cell}\n" for cell in cells)
        return [time for _, time in read(content, time="time", **layout)]

    return times


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T13:05:00Z",
        "2024-01-31 13:05",
        "2024-01-31T18:35:00+05:30",
        "2024-01-31T08:05:00-0500",
        "2024-01-31 13:05:00 UTC",
        "2024-01-31T13:05:00.000000001Z",
        "2024-01-31 13:05:00,000",
        "20240131T130500Z",
        "2024/01/31 13:05",
        "31/01/2024 13:05",
        "31.01.2024, 13:05",
        "1/31/2024 1:05 PM",
        "31 Jan 2024 13:05",
        "January 31, 2024 1:05pm",
        "Wed, 31 Jan 2024 13:05:00 GMT",
        "31/Jan/2024:06:05:00 -0700",
        "1706706300",
        "1706706300.000",
        "1.7067063e9",
        "1706706300000",
        "1706706300000000",
        "1706706300000000000",
    ],
)
def test_a_time_is_understood(times, cell):
    assert times(cell) == [MOMENT]


@pytest.mark.parametrize(
    ("cell", "cause", "settled", "moment"),
    [
        ("03/04/2024", "--date-order dmy", {"date_order": "dmy"}, datetime(2024, 4, 3)),
        ("03/04/2024", "--date-order mdy", {"date_order": "mdy"}, datetime(2024, 3, 4)),
        ("24/01/31", "two digits", {"time_format": "%y/%m/%d"}, datetime(2024, 1, 31)),
        ("1/31/24", "two digits", {"date_order": "mdy"}, datetime(2024, 1, 31)),
        ("45322.5", "--time-format excel", {"time_format": "excel"}, datetime(2024, 1, 31, 12)),
        ("20240131", "'%Y%m%d' if", {"time_format": "%Y%m%d"}, datetime(2024, 1, 31)),
        ("2024013113", "'%Y%m%d%H' if", {"time_format": "%Y%m%d%H"}, datetime(2024, 1, 31, 13)),
        ("2021", "--time-format %Y", {"time_format": "%Y"}, datetime(2021, 1, 1)),
    ],
)
def test_an_ambiguous_time_names_the_flag_that_settles_it(times, cell, cause, settled, moment):
    with pytest.raises(ValueError, match=f"ambiguous.*{cause}"):
        times(cell, skip_bad_rows=True)
    assert times(cell, **settled) == [moment.replace(tzinfo=UTC)]


@pytest.mark.parametrize(("last", "month"), [("13/04/2024", 4), ("04/13/2024", 3)])
def test_one_date_far_below_settles_the_order_for_all(times, small_splits, last, month):
    assert {time.month for time in times(*["03/04/2024"] * 300, last)[:-1]} == {month}


def test_both_orders_in_one_file_are_refused(times):
    with pytest.raises(ValueError, match=r"line 4: .*--date-order"):
        times("13/04/2024", "14/04/2024", "04/15/2024")


def test_seconds_among_milliseconds_are_refused(times):
    with pytest.raises(ValueError, match=r"line 4: .*out of range"):
        times("1706706300000", "1706706300000", "1706706300")


def test_small_numbers_are_seconds_and_a_note_says_so(times, receipts):
    assert [time.timestamp() for time in times("0", "1.5", "60")] == [0, 1.5, 60]
    assert "read as seconds" in receipts[-1].notes[0]


@pytest.mark.parametrize("cell", ["2024-01-31 14:05", "31.01.2024 14:05", "2024-01-31T13:05Z"])
def test_a_time_zone_applies_only_to_times_without_one(times, cell):
    assert times(cell, timezone="Europe/Berlin") == [MOMENT]


@pytest.mark.parametrize("cell", ["2024-10-27 02:30", "27.10.2024 02:30"])
def test_a_repeated_hour_must_be_chosen(times, cell):
    with pytest.raises(ValueError, match=r"line 2: .*--clock-change second$"):
        times(cell, timezone="Europe/Berlin")
    for hour, choice in enumerate(["first", "second"]):
        moment = datetime(2024, 10, 27, hour, 30, tzinfo=UTC)
        assert times(cell, timezone="Europe/Berlin", clock_change=choice) == [moment]


@pytest.mark.parametrize("cell", ["2024-02-30", "13:05", "soon", "2024-01-31 13:05 CET", ""])
def test_what_is_no_time_is_refused_by_line(times, cell):
    with pytest.raises(ValueError, match=r"line 3: .*time"):
        times("2024-01-31", cell)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.from_regex(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d){0,2}(Z|[-+]\d\d)?)?", fullmatch=True)
    | st.text("0123456789/.-:e TZJanpm+", max_size=24)
)
def test_fuzzed_times_are_read_or_refused_alike_on_both_paths(text):
    outcomes = []
    for cells in ([text], [text, "31 Jan 2024"]):
        column = pa.array(cells)
        converter = Times(Layout(key="key"), lambda column=column: iter([column]), print)
        try:
            values, problems = converter.convert(column)
            outcomes.append(None if 0 in problems else values[0])
        except Unskippable:
            outcomes.append(None)
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("cell", ["2024-01-31-13-05", "2024-01-31+01:00"])
def test_an_offset_is_not_taken_for_a_time_of_day(times, cell):
    with pytest.raises(ValueError, match="no known format"):
        times(cell)


def test_summer_time_goes_on_after_2037(times):
    noon = times("2040-07-01 12:00:00", timezone="Europe/Berlin")
    assert noon == [datetime(2040, 7, 1, 10, tzinfo=UTC)]


def test_a_zone_named_in_a_pattern_beats_the_default_zone(times):
    layout = {"time_format": "%Y-%m-%d %H:%M %Z", "timezone": "Asia/Tokyo"}
    assert times("2024-01-31 13:05 UTC", **layout) == [MOMENT]
