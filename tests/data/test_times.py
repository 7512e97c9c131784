"""Rows are ordered by time, however that is spelt."""

import datetime as dt

import pyarrow as pa
import pytest
from data_helpers import content
from hypothesis import given
from hypothesis import strategies as st

import ssm_rs as ssm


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
