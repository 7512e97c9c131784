"""Rows are ordered by time, however that is spelt."""

import contextlib
import datetime as dt

import pyarrow as pa
import pytest
from data_helpers import content
from hypothesis import given
from hypothesis import strategies as st

import ssm_rs as ssm
from ssm_rs._data.database import contents


@pytest.fixture
def order_of(read):
    """The positions of some times, from the earliest to the latest."""

    def order_of(times, **options):
        text = "id;time;value\n" + "".join(f"a;{time};{i}\n" for i, time in enumerate(times))
        return list(map(int, content(read(text, order="time", **options))["a"]))

    return order_of


@pytest.mark.parametrize(
    "rising",
    [
        ["9", "10", "100"],
        ["-1.5", "-1.25", "2", "1e3"],
        ["45000,5", "45000,75", "45001"],
        ["-9000000000000000000", "0", "9000000000000000000"],
        ["1", "2", "4000000000000000000"],
        ["1700000000000000001", "1700000000000000002"],
        ["2024-01-09", "2024-01-09 08:00", "2024-01-09T08:00:00.000000001"],
        ["2024-01-01T12:00:00+05:00", "2024-01-01T08:00:00Z", "2024-01-01 04:00 -0500"],
        ["1500-06-01", "2024-1-5", "2024/01/10", "9999-12-31"],
        ["2023-12", "2024-02"],
        ["31/01/2024", "01/02/2024", "2/2/2024 9:05", "2/2/2024 10:00:00,5"],
        ["12/31/99", "1/2/24 12:30 AM", "1/2/24 9:00 AM", "1/2/24 12:10 PM", "2/1/24"],
        ["02.01.2024", "01.02.2024"],
        ["9 Jan 2024", "January 10th, 2024", "01-FEB-24", "Fri, 02 Feb 2024 10:00:00"],
        ["9:30", "10:00:01", "1:00 pm"],
        ["01/01/2024", "02/02/2024"],
    ],
    ids=lambda rising: rising[0],
)
def test_times_are_ordered_as_times(order_of, rising):
    assert order_of(rising[::-1]) == list(reversed(range(len(rising))))


def test_equal_times_keep_the_order_of_their_rows(order_of):
    assert order_of(["2", "1"] * 20) == [*range(1, 40, 2), *range(0, 40, 2)]


def test_day_and_month_that_cannot_be_told_apart_name_the_option(order_of):
    times = ["01/02/2024", "02/01/2024"]
    with pytest.raises(ssm.InputError, match=r"line 2: '01/02/2024'.*ambiguous.*dates="):
        order_of(times)
    assert order_of(times, dates="day-first") == [1, 0]
    assert order_of(times, dates="month-first") == [0, 1]


def test_the_last_row_can_tell_day_from_month(order_of, small_batches):
    times = ["01/02/2024", *["02/01/2024"] * 20]
    assert order_of([*times, "13/12/2024"])[-2:] == [0, 21]
    assert order_of([*times, "12/13/2024"])[:2] == [0, 1]


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-01", "soon"],
        ["2024-01-01", "2024-02-30"],
        ["2024-01-01", "2024-01-01 25:00"],
        ["2024-01-01", "1700000000"],
        ["1700000000", "2024-01-01"],
        ["1", "inf"],
        ["2024-01-01T10:00", "2024-01-01T10:00Z"],
        ["2024-01-01", "10:00"],
        ["13/01/2024", "01/13/2024"],
        ["2024-01-31", "24-01-31"],
    ],
    ids=lambda times: times[1],
)
def test_a_bad_time_is_an_error_with_its_line(order_of, times):
    with pytest.raises(ssm.InputError, match=rf"line 3: '{times[1]}' in the column 'time'"):
        order_of(times)


@given(
    st.lists(
        st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2068, 1, 1)), min_size=1, max_size=9
    ),
    st.sampled_from(["%d/%m/%Y %H:%M:%S.%f", "%d-%m-%y %I:%M:%S.%f %p", "%Y-%m-%dT%H:%M:%S.%f"]),
)
def test_any_times_sort_as_python_sorts_them(order_of, times, spelling):
    found = order_of([time.strftime(spelling) for time in times], dates="day-first")
    assert found == sorted(range(len(times)), key=times.__getitem__)


@pytest.mark.parametrize(
    "times",
    [
        pa.array([2, 1], pa.timestamp("ns", "Europe/Paris")),
        pa.array([2, 1], pa.date32()),
        pa.array([2, 1], pa.duration("s")),
        pa.array([2, 1], pa.time32("s")),
        pa.array([0.75, 0.5]),
        pa.array([2**64 - 1, 1], pa.uint64()),
        pa.array(["13/01/2024", "14/12/2023"]).dictionary_encode(),
    ],
    ids=lambda times: str(times.type),
)
def test_a_frame_is_ordered_by_any_type_of_time(times):
    frame = pa.table({"id": [1, 1], "time": times, "value": ["late", "early"]})
    assert content(ssm.Database.from_frame(frame, order="time")) == {1: ["early", "late"]}


def local_times(database):
    """Each event's time on its own clock, with the offset from UTC in hours."""
    times = contents(database).events.times
    offsets = [0] * len(times.instants) if times.utc_offsets is None else times.utc_offsets.tolist()
    return [
        (dt.datetime(1970, 1, 1) + dt.timedelta(0, offset, instant), offset / 3600)
        for instant, offset in zip(times.instants.tolist(), offsets, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "offset"),
    [
        ("2024-01-15 21:30:00", 0),
        ("2024-01-15 21:30:00 CET", 1),
        ("2024-01-15 21:30:00+01", 1),
        ("2024-01-15 21:30:00.0000000 -05:30", -5.5),
        ("2024-01-15 21:30:00 +0100 CET", 1),
        ("2024-01-15 21:30:00.000 America/New_York", -5),
        ("2024-01-15T21:30+01:00[Europe/Paris]", 1),
        ("2024-01-15T21:30Z[UTC]", 0),
        ("2024-01-15-21.30.00.000000", 0),
        ("2024:01:15 21:30:00", 0),
        ("20240115T213000Z", 0),
        ("20240115 21:30:00", 0),
        ("20240115213000", 0),
        ("15-JAN-24 09.30.00.000000 PM", 0),
        ("15JAN2024:21:30:00", 0),
        ("15/Jan/2024:21:30:00 +0200", 2),
        ("15.01.2024, 21:30", 0),
        ("1/15/2024, 9:30:00\u202fPM", 0),
        ("Jan 15 2024  9:30PM", 0),
        ("Jan 15 2024  9:30:00:000PM", 0),
        ("January 15th, 2024 at 9:30 p.m.", 0),
        ("Mon Jan 15 21:30:00 PST 2024", -8),
        ("Mon Jan 15 21:30:00 2024 +0100", 1),
        ("Mon, 15 Jan 2024 21:30:00 GMT", 0),
        ("Mon Jan 15 2024 21:30:00 GMT+0100 (Central European Standard Time)", 1),
        ("2024年1月15日 21:30", 0),
        ("9:30 PM, 15 January 2024", 0),
        ("15/01/2024 21h30m", 0),
        ("1705354200", 0),
        ("1705354200000", 0),
        ("1705354200000000000", 0),
        ("45306.895833", 0),
    ],
)
@pytest.mark.parametrize("order", [None, "time"])
def test_the_stamps_of_common_programs_keep_their_local_clock(read, text, offset, order):
    database = read(f"id\ttime\tvalue\na\t{text}\tx\n", order=order)
    assert local_times(database) == [(dt.datetime(2024, 1, 15, 21, 30), offset)]


def test_a_typed_zone_gives_each_event_its_own_offset():
    instants = [dt.datetime(2024, 3, 31, 0, 59), dt.datetime(2024, 3, 31, 1)]
    times = pa.array(instants, pa.timestamp("ns", "Europe/Paris"))
    database = ssm.Database.from_frame(pa.table({"id": [1, 1], "at": times, "v": ["x", "y"]}))
    assert [(time.hour, offset) for time, offset in local_times(database)] == [(1, 1), (3, 2)]


def test_an_ambiguous_zone_is_pointed_out(order_of):
    with pytest.warns(ssm.MatchWarning, match=r"'IST'.*taken as UTC"):
        assert order_of(["2024-01-02 09:00 IST", "2024-01-01 09:00 IST"]) == [1, 0]


def test_a_short_year_that_may_come_first_is_never_guessed(order_of):
    times = ["24/02/01", "24/01/31"]
    with pytest.raises(ssm.InputError, match=r'ambiguous.*dates="year-first"'):
        order_of(times)
    assert order_of(times, dates="year-first") == [1, 0]
    assert order_of(times, dates="day-first") == [0, 1]
    assert order_of(["01/02/24", "31/01/24"]) == [1, 0]
    assert order_of(["99/02/01", "99/01/31"]) == [1, 0]


def test_dates_is_never_ignored(order_of, read):
    assert order_of(["1022024", "31012024"], dates="day-first") == [1, 0]
    assert order_of(["20240201", "20240131"], dates="day-first") == [1, 0]
    for times in (["24/01/31"], ["31/01/2024 9h30m"]):
        with pytest.raises(ssm.InputError, match="line 2"):
            order_of(times, dates="month-first")
    with pytest.warns(ssm.MatchWarning, match="dates= has no effect"):
        read("id,value\na,x\n", dates="day-first")


@pytest.mark.parametrize(
    "pattern", ["%d%b%Y %Hh%M", "%Y day %j, %H:%M", "%H%M%d%m%y", "%Y年%m/%d %I%M%p"]
)
def test_a_pattern_reads_what_nothing_else_does(read, pattern):
    times = [dt.datetime(2024, 2, 1, 0, 5), dt.datetime(2023, 12, 31, 21, 30)]
    text = "id;when;value\n" + "".join(f"a;{time.strftime(pattern)};x\n" for time in times)
    assert [time for time, _ in local_times(read(text, time_format=pattern))] == sorted(times)
    with pytest.raises(ssm.InputError, match=r"line 4: 'soon'.*does not fit the pattern"):
        read(text + "a;soon;x\n", order="when", time_format=pattern)


@pytest.mark.parametrize("order", [None, ["day", "time"], ["time", "day"]])
def test_a_date_and_a_time_of_day_make_one_time(read, order):
    database = read("id,day,time,v\na,31/01/2024,9:30,x\na,31/01/2024,8:15,y\n", order=order)
    assert [time for time, _ in local_times(database)] == [
        dt.datetime(2024, 1, 31, 8, 15),
        dt.datetime(2024, 1, 31, 9, 30),
    ]
    assert list(database.columns.values()) == ["time", "symbol"]


def test_a_counter_gives_the_order_and_no_times(read):
    database = read("id,step,v\na,2,x\na,1,y\n", order="step")
    assert (content(database), database.columns) == ({"a": ["y", "x"]}, {"v": "symbol"})
    with pytest.raises(ssm.InputError, match="not a date and a time of day"):
        read("id,game,step,v\na,1,2,x\n", order=["game", "step"])


@pytest.mark.parametrize(
    ("name", "cell"),
    [("phone", "1705354200"), ("code", "10-11-12"), ("size", "2024-01"), ("time", "17")],
)
def test_what_only_resembles_a_time_stays_a_value(read, name, cell):
    assert read(f"id,{name},v\na,{cell},x\n").columns == {name: "symbol", "v": "symbol"}


@pytest.mark.parametrize(("cell", "cause"), [("soon", "line 42"), ("01/02/2024", "ambiguous")])
def test_a_found_time_that_cannot_be_read_is_left_out_with_a_warning(read, cell, cause):
    text = "id,day,v\n" + "a,01/01/2024,x\n" * 40 + f"a,{cell},y\n"
    with pytest.warns(ssm.MatchWarning, match=f"times in 'day' are not used.*{cause}"):
        assert read(text).columns == {"v": "symbol"}


@given(st.text("0123456789-/.:, +TZapmJanUTC()[]年", max_size=30), st.sampled_from([None, "%d.%m"]))
@pytest.mark.filterwarnings("ignore::ssm_rs.MatchWarning")
def test_any_text_as_a_time_is_read_or_refused(text, pattern):
    frame = pa.table({"id": [1, 1], "time": [text, "2024-01-15 " + text], "v": [1, 2]})
    for rows in (frame, frame.slice(0, 1), frame.slice(1)):
        assert len(ssm.Database.from_frame(rows, kind="discrete", time_format=pattern)) == 1
        with contextlib.suppress(ssm.InputError):
            ssm.Database.from_frame(rows, order="time", time_format=pattern)


def test_a_zone_that_pyarrow_lacks_is_looked_up_or_warned_of(monkeypatch):
    def offsets(zone):
        times = pa.array([1_705_000_000, 1_720_000_000], pa.timestamp("s", zone))
        table = pa.table({"id": ["a", "a"], "time": times, "shop": ["x", "y"]})
        return contents(ssm.Database.from_frame(table, order="time")).events.times.utc_offsets

    with pytest.warns(ssm.MatchWarning, match="'Mars/Olympus' is unknown here"):
        assert offsets("Mars/Olympus") is None

    def lacking(_):
        raise pa.ArrowInvalid("Cannot locate timezone")

    monkeypatch.setattr("pyarrow.compute.local_timestamp", lacking)
    assert offsets("Europe/Paris").tolist() == [3600, 7200]
