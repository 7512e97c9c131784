"""Ids that lose digits, times that lose their zone, and columns that are half converted."""

import datetime as dt
import io
import json
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xlsxwriter
from data_helpers import as_xlsx, cells
from pyarrow import parquet

import ssm_rs as ssm
from ssm_rs._data.database import contents

from_frame = ssm.Database.from_frame
LOG = 'id,time,shop,units,amount\na,2024-01-02,007,1,"2,50"\nb,2024-01-03,x,NA,"1.250,00"\n'


def events(database):
    return contents(database).events


def test_the_same_cells_mean_the_same_in_a_file_and_in_any_frame(read, tmp_path):
    frame = pd.read_csv(io.StringIO(LOG), dtype=str, keep_default_na=False)
    parquet.write_table(table := pa.table(frame), tmp_path / "log.parquet")
    expected = cells(events(read(LOG)))
    assert expected["amount"] == [2.5, 1250]
    for each in (frame, table, table.to_reader(), pl.DataFrame(table)):
        assert cells(events(from_frame(each))) == expected
    assert cells(events(ssm.read(tmp_path / "log.parquet"))) == expected


def test_decimals_far_down_a_frame_count_and_those_of_a_stream_are_named():
    table = pa.table({"id": ["a"] * 40_001, "v": ["1"] * 40_000 + ["2.5"]})
    assert from_frame(table).kind == "continuous"
    with pytest.warns(ssm.MatchWarning, match="decimals in 'v' begin too far down"):
        assert from_frame(table.to_reader(4000)).lengths.tolist() == [40_001]


@pytest.mark.parametrize("order", [None, "ts"])
@pytest.mark.parametrize("scale", [1, 1000])
def test_a_zero_among_epochs_is_a_gap(read, order, scale):
    text = f"id,ts,v\na,0,x\na,{1_705_000_000 * scale},y\na,{1_704_067_200 * scale},z\n"
    assert cells(events(read(text, order=order)))["ts"][::2] == [dt.datetime(2024, 1, 1), None]


def test_a_few_epochs_out_of_range_are_named(read):
    text = "id,ts,v\n" + "".join(f"a,{1_705_000_000 + n},x\n" for n in range(99)) + "a,86400,x\n"
    with pytest.warns(ssm.MatchWarning, match="1 of the times in the column 'ts', such as 86400"):
        assert events(read(text)).times.gaps() == 1
    assert events(read("id,ts,v\na,0,x\na,1,y\na,2,z\n", order="ts")).times is None


@pytest.mark.parametrize("code", ["12E3", "1.20E+04", "1e+05"])
def test_one_exponent_among_whole_codes_leaves_them_symbols(read, code):
    text = "id,code\n" + "".join(f"a,{n}\n" for n in [*range(1000, 1050), code])
    assert code in cells(events(read(text)))["code"]
    assert read(f"{text}a,1e-3\n").kind == "continuous"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1234567890123456789], "spreadsheet rounded to 15 digits"),
        (["=1+1", "=2+2"], "formulas that were never calculated"),
        ([3, "=2+2"], "formulas that were never calculated"),
        ([*"ABCDEF", dt.date(2024, 3, 15)], "taken some codes for dates"),
        ([*(dt.date(2024, month, 1) for month in (2, 3, 4)), "25/01/2024"], "swapped the day"),
    ],
)
def test_what_a_spreadsheet_did_to_a_column_is_named(read, cells, message):
    book = as_xlsx([("id", "shop", "v"), *(("a", "x", cell) for cell in cells)])
    with pytest.warns(ssm.MatchWarning, match=f"'v' of the workbook .*{message}"):
        read(book, "log.xlsx")
    assert read(book, "log.xlsx", ignore="v").ids == ["a"]


def test_formulas_with_zero_for_a_result_are_named_unless_others_have_one(tmp_path):
    def read(result):
        with xlsxwriter.Workbook(tmp_path / "log.xlsx") as book:
            sheet = book.add_worksheet()
            for row, values in enumerate([("id", "shop", "v"), ("a", "x", "=1-1"), ("a", "y")]):
                sheet.write_row(row, 0, values)
            sheet.write_formula(2, 2, "=1+1", None, result)
        return ssm.read(tmp_path / "log.xlsx")

    assert cells(events(read(2)))["v"] == ["0", "2"]
    with pytest.warns(ssm.MatchWarning, match="never calculated"):
        read(0)


LONG = [1234567890123456789 + 1_000_003 * n for n in range(5)]


@pytest.mark.parametrize(
    "ids",
    [
        np.float64(LONG),
        np.float32([123456789, 223456789, 323456789]),
        [str(int(float(id))) for id in LONG],
        ["1234567890123456800", "1234567890124456700", "1234567890125456600"],
    ],
    ids=["floats", "narrow floats", "through a float", "through JavaScript"],
)
def test_long_ids_that_went_through_a_float_are_named(ids):
    with pytest.warns(ssm.MatchWarning, match="makes one id of several"):
        from_frame(pa.table({"id": ids, "v": ["x"] * len(ids)}))


def test_exact_long_ids_are_not(read):
    assert len(read("id,v\n" + "".join(f"{id},x\n" for id in LONG))) == 5
    assert len(from_frame(pa.table({"id": 123456789.0 + np.arange(5), "v": [1] * 5}))) == 5


def test_an_id_with_and_without_a_fraction_is_named(read):
    with pytest.warns(ssm.MatchWarning, match=r"'5001' and '5001\.0'.*stay apart"):
        read("id,v\n5001,x\n5001.0,y\n")


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_ids_in_the_hour_that_repeats_stay_distinct(unit):
    stamps = pa.array([1_729_989_000, 1_729_992_600], pa.timestamp("s", "Europe/Paris"))
    stamps = stamps.cast(pa.timestamp(unit, "Europe/Paris"))
    ids = from_frame(pa.table({"id": stamps, "v": ["x", "y"]})).ids
    assert [str(id)[11:] for id in ids] == ["02:30:00+02:00", "02:30:00+01:00"]
    assert ids[0] < ids[1]


def test_a_polars_frame_may_hold_wide_integers_and_objects():
    wide = pl.Series([2**100, 5], dtype=pl.Int128)
    frame = pl.DataFrame({"id": wide, "v": wide.clip(0, 9), "o": [object(), object()]})
    found = from_frame(frame, ignore="o")
    assert (found.ids, cells(events(found))) == ([str(2**100), "5"], {"v": [9, 5]})
    with pytest.raises(ssm.InputError, match="the column 'o' does not hold values of one plain"):
        from_frame(frame)


def test_objects_of_several_zones_keep_their_clocks():
    zones = map(zoneinfo.ZoneInfo, ["Asia/Tokyo", "UTC"])
    times = pd.Series([dt.datetime(2024, 1, 2, 9, tzinfo=zone) for zone in zones], dtype=object)
    found = from_frame(pd.DataFrame({"id": "a", "time": times, "v": "x"}))
    assert events(found).times.utc_offsets.tolist() == [9 * 3600, 0]


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-15 09:00", "2024-07-15 09:00", ""],
        ["2024-01-15T08:00Z", "2024-07-15T03:00-04:00", ""],
        ["1705305600000", "1721026800000", "0"],
    ],
)
def test_timezone_gives_every_spelling_one_clock(read, times):
    text = "id,time,v\n" + "".join(f"a,{time},x\n" for time in times)
    found = events(read(text, timezone="Europe/Paris"))
    assert cells(found)["time"] == [dt.datetime(2024, 1, 15, 8), dt.datetime(2024, 7, 15, 7), None]
    assert found.times.utc_offsets[:2].tolist() == [3600, 7200]
    assert events(read(text, timezone="-03:30")).times.utc_offsets[0] == -12_600
    with pytest.raises(ssm.InputError, match="'Paris' is unknown"):
        read(text, timezone="Paris")


def test_timezone_without_times_is_pointed_out(read):
    with pytest.warns(ssm.MatchWarning, match="timezone= has no effect"):
        read("id,v\na,x\n", timezone="UTC")


COMBINED = (
    '10.0.0.{} - - [10/Oct/2024:13:55:3{} -0700] "GET /a?b;c HTTP/1.1" 200 {} "-" '
    '"Mozilla/5.0 (X11; Linux) \\"x\\""\n'
)


def test_a_combined_log(read):
    text = COMBINED.format(1, 1, 512) + COMBINED.format(2, 2, "-") + COMBINED.format(1, 3, 7)
    found = read(text, "access.log")
    assert (found.ids, events(found).times.utc_offsets[0]) == (["10.0.0.1", "10.0.0.2"], -25_200)
    assert list(found.columns) == ["time", "method", "path", "status", "bytes", "agent"]
    assert cells(events(found))["path"][0] == "/a?b;c"
    assert cells(events(found))["bytes"] == ["512", "7", None]
    with pytest.raises(ssm.InputError, match=r"line 4: '10\.0' is unlike the web server's log"):
        read(f"{text}10.0\n", "access.log")


def test_a_w3c_log(read):
    header = "#Software: IIS\r\n#Fields: date time s-ip cs-uri-stem c-ip\r\n"
    rows = (
        "2024-01-02 09:30:00 10.0.0.9 /a 10.0.0.1\r\n2024-01-02 09:31:00 10.0.0.9 /b 10.0.0.2\r\n"
    )
    found = read((header + rows) * 2, "u_ex.log")
    assert (found.ids, found.lengths.tolist()) == (["10.0.0.1", "10.0.0.2"], [2, 2])
    assert cells(events(found))["date time"][0] == dt.datetime(2024, 1, 2, 9, 30)
    with pytest.raises(ssm.InputError, match="line 5: the log changes its fields"):
        read(f"{header}{rows}#Fields: date time\r\n", "u_ex.log")


def parts(folder, *names):
    folder.mkdir()
    for name in names:
        parquet.write_table(pa.table({"id": [name], "v": [1]}), folder / f"{name}.parquet")
    return folder


def test_a_spark_stream_has_only_its_committed_parts(tmp_path):
    def commit(log, *names):
        entries = (json.dumps({"path": f"file:///old/{name}.parquet"}) for name in names)
        (folder / "_spark_metadata" / log).write_text("\n".join(["v1", *entries]))

    folder = parts(tmp_path / "sink", "a", "b", "c", "unfinished")
    (folder / "_spark_metadata").mkdir()
    commit("9.compact", "a", "b")
    commit("10", "c")
    assert ssm.read(folder).ids == ssm.read(folder / "*.parquet").ids == ["a", "b", "c"]
    commit("12", "d")
    with pytest.raises(ssm.InputError, match="log of batch 11 is lost"):
        ssm.read(folder)
    commit("11")
    with pytest.raises(ssm.InputError, match=r"stream lacks its part d\.parquet"):
        ssm.read(folder)


def test_a_delta_table_with_an_unknown_feature_is_refused(tmp_path):
    def read(*features):
        protocol = {"minReaderVersion": 3, "readerFeatures": features}
        actions = [{"protocol": protocol}, {"add": {"path": "a.parquet"}}]
        (folder / "_delta_log" / f"{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
        return ssm.read(folder)

    folder = parts(tmp_path / "delta", "a", "b")
    (folder / "_delta_log").mkdir()
    assert read("timestampNtz").ids == ["a"]
    with pytest.raises(ssm.InputError, match="the feature 'catalogManaged'"):
        read("timestampNtz", "catalogManaged")


def test_a_later_column_may_show_the_decimal_mark_and_two_marks_are_named(read):
    text = 'id,units,amount\na,1.140,"159,75"\na,809,"2.991,68"\n'
    assert cells(events(read(text)))["amount"] == [159.75, 2991.68]
    with pytest.warns(ssm.MatchWarning, match="the numbers in the column 'amount' will count as"):
        read(text.replace("1.140", "52.1"))
