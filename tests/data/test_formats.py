"""Frames, Parquet, Arrow, JSON Lines and workbooks."""

import datetime as dt
import decimal
import gzip
import sys
import uuid

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_helpers import content
from pyarrow import feather, parquet

import ssm_rs as ssm
from ssm_rs._data.database import contents

from_frame = ssm.Database.from_frame

COLUMNS = {"card": [10, 9, 10, 9], "shop": ["x", "y", "z", "y"]}
TABLE = pa.table(COLUMNS)
RESULT = {9: ["y", "y"], 10: ["x", "z"]}
AS_TEXT = {"10": ["x", "z"], "9": ["y", "y"]}

FRAMES = {
    "arrow": lambda: TABLE,
    "sliced": lambda: pa.concat_tables([TABLE, TABLE, TABLE]).combine_chunks().slice(4, 4),
    "reader": lambda: TABLE.to_reader(max_chunksize=1),
    "pandas": lambda: pd.DataFrame(COLUMNS),
    "pandas filtered": lambda: pd.DataFrame(COLUMNS, index=[7, 3, 5, 1]),
    "pandas indexed": lambda: pd.DataFrame(COLUMNS).set_index("card"),
    "pandas indexed, as arrow": lambda: pa.table(pd.DataFrame(COLUMNS).set_index("card")),
    "pandas categories": lambda: pd.DataFrame(COLUMNS).astype("category"),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "polars enum": lambda: pl.DataFrame(COLUMNS).cast({"shop": pl.Enum(["z", "w", "y", "x"])}),
    "duckdb": lambda: duckdb.connect().from_arrow(TABLE),
}


@pytest.mark.parametrize("frame", FRAMES)
def test_every_frame_gives_the_same_database(frame):
    database = from_frame(FRAMES[frame]())
    assert list(content(database).items()) == list(RESULT.items())
    assert contents(database).joint.symbols == ["x", "y", "z"]


@pytest.mark.parametrize(
    "ids",
    [
        [-1.5, 0.0],
        [False, True],
        [b"\x00", b"\xff"],
        [dt.date(2024, 1, 9), dt.date(2024, 1, 10)],
        [dt.datetime(2024, 1, 9, tzinfo=dt.UTC), dt.datetime(2024, 1, 10, tzinfo=dt.UTC)],
        [decimal.Decimal("9.5"), decimal.Decimal("10.5")],
        [uuid.UUID(int=1), uuid.UUID(int=2)],
    ],
    ids=lambda ids: type(ids[0]).__name__,
)
def test_ids_keep_their_type_and_are_sorted_by_value(ids):
    database = from_frame(pa.table({"id": [ids[1], ids[0], ids[1]], "value": [1, 2, 3]}))
    assert list(content(database).items()) == [(ids[0], [2]), (ids[1], [1, 3])]
    assert type(database.ids[0]) is type(ids[0])


def test_a_frames_types_decide_its_kind():
    def values(*columns, **options):
        table = pa.table([["a", "a"], *columns], ["id", *map(str, range(len(columns)))])
        return content(from_frame(table, **options))["a"]

    assert values(["1.5", "2.5"], kind="discrete") == ["1.5", "2.5"]
    assert values(["1.5", "2.5"]) == [1.5, 2.5]
    assert values([1, 2], np.float32([0.5, 2])) == [(1.0, 0.5), (2.0, 2.0)]
    assert values([decimal.Decimal("0.1"), decimal.Decimal("2.3")]) == [0.1, 2.3]
    assert values([[1.0, 2.0], [3.0, 4.0]]) == [(1.0, 2.0), (3.0, 4.0)]
    assert values([["p", "q"], ["r", "s"]]) == [("p", "q"), ("r", "s")]
    zeros = from_frame(pa.table({"i": [1, 1], "v": [0.0, -0.0]}), kind="discrete")
    assert contents(zeros).joint.symbols == [0.0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0, float("nan")], "row 1: the column 'value' has no value"),
        ([1.0, float("inf")], "row 1: inf among the measurements"),
        (["x", None], "row 1: .*no value"),
        (["x", ""], "row 1: .*no value"),
        ([None, None], "row 0: .*no value"),
        ([[1.0], [1.0, 2.0]], "row 1: .*list of 2"),
        ([[1.0, 2.0], [1.0, None]], r"row 1: None .*'value\[1\]'"),
        ([[1, 2], [1, None]], "row 1: .*gap"),
        ([{"a": 1}, {"a": 2}], "cannot be an id or a symbol"),
    ],
)
def test_bad_cells_of_a_frame_are_named(values, message):
    with pytest.raises(ssm.InputError, match=message):
        from_frame(pa.table({"id": [1, 2], "value": values}))


def test_the_bins_of_pandas_are_symbols():
    frame = pd.DataFrame({"id": 1, "bin": pd.cut([7, 2], [0, 5, 10])})
    assert content(from_frame(frame)) == {1: ["(5, 10]", "(0, 5]"]}


def test_only_the_chosen_columns_of_pandas_need_a_type():
    frame = pd.DataFrame({**COLUMNS, "note": [1, "a", None, object()]})
    assert content(from_frame(frame, value="shop")) == RESULT
    with pytest.raises(ssm.InputError, match=r"'note'.*astype"):
        from_frame(frame, value="note")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (COLUMNS, "pyarrow.table"),
        ("table.csv", r"ssm\.read"),
        (pd.Series([1]), "got Series"),
        (TABLE.slice(0, 0), "empty"),
        (pd.DataFrame(), "no columns"),
    ],
)
def test_what_is_no_frame_is_refused(frame, message):
    with pytest.raises(ssm.InputError, match=message):
        from_frame(frame)


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table)


WRITERS = [parquet.write_table, feather.write_feather, write_stream]


@pytest.mark.parametrize("writer", WRITERS)
def test_typed_files_are_told_by_their_content(tmp_path, writer):
    writer(TABLE, path := tmp_path / "export: é")
    assert content(ssm.read(path, id="CARD")) == RESULT


@pytest.mark.parametrize("writer", WRITERS)
def test_a_truncated_typed_file_is_refused(tmp_path, write, writer):
    writer(TABLE, path := tmp_path / "whole")
    with pytest.raises(ssm.InputError, match=r"cut\.bin: .*cut short"):
        ssm.read(write(path.read_bytes()[:-30], "cut.bin"))


def test_a_folder_of_parts_is_read_in_natural_order(tmp_path):
    parquet.write_table(TABLE.slice(0, 2), tmp_path / "part-2.parquet")
    narrow = pa.schema([("shop", pa.large_string()), ("card", pa.int8())])
    parquet.write_table(TABLE.slice(2).select([1, 0]).cast(narrow), tmp_path / "part-10.parquet")
    for marker in ("_SUCCESS", ".part-2.parquet.crc"):
        (tmp_path / marker).touch()
    assert content(ssm.read(tmp_path)) == RESULT


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"card": [1, None], "shop": ["x", "y"]}, r"part b\.parquet, row 2: .*no value"),
        ({"card": ["1"], "shop": ["x"]}, r"part b\.parquet, row 1: .*changes its type"),
        ({"card": [1]}, r"part b\.parquet has 0 columns named 'shop'"),
    ],
)
def test_a_bad_part_is_named(tmp_path, part, message):
    parquet.write_table(TABLE, tmp_path / "a.parquet")
    parquet.write_table(pa.table(part), tmp_path / "b.parquet")
    with pytest.raises(ssm.InputError, match=message):
        ssm.read(tmp_path)


def test_partition_keys_are_columns(tmp_path):
    table = TABLE.append_column("region", [["far north", "007"] * 2])
    parquet.write_to_dataset(table, tmp_path, partition_cols=["region"])
    assert content(ssm.read(tmp_path)) == RESULT
    assert contents(ssm.read(tmp_path, block="region")).blocks == ["007", "far north"]


def test_json_lines_are_read_as_text(read):
    lines = '{"card": 10, "shop": "x"}\n\n{"shop": "y", "card": "9", "more": {}}\r\n'
    lines += '{"card": 10, "Shop": "z"}\n{"card": 9, "shop": "y"}'
    for form in (lines, lines.encode("utf-16"), gzip.compress(lines.encode("utf-8-sig"))):
        assert content(read(form, "export", value="shop")) == AS_TEXT
    assert content(read('{"id": "2024-01-01", "v": [1, 2.0]}')) == {"2024-01-01": [(1.0, 2.0)]}
    assert content(read('{"id": "a", "v": true}')) == {"a": ["true"]}


@pytest.mark.parametrize(
    "line",
    [
        '{"id": "a"}',
        '{"id": "a", "v": null}',
        '{"id": "a", "v": NaN}',
        '{"id": "a", "v": [1, 2]}',
        '{"id": "\\ud800", "v": 1}',
        '{"id": "a", "v": 1',
        "[1]",
        '{"v":' * 5000,
    ],
    ids=range(8),
)
def test_a_bad_json_line_is_named(read, line):
    with pytest.raises(ssm.InputError, match="line 3"):
        read('{"id": "a", "v": 1.5}\n\n' + line)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for address, rows in cells.items():
            corner = sheet[address]
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    corner.offset(i, j).value = cell
    book.save(path)
    return path


def test_a_sheet_is_read_as_its_text_would_be(tmp_path):
    rows = [["id", "time", "value"], ["007", dt.datetime(2024, 1, 2, 9), 1.234], []]
    rows += [[7, dt.date(2024, 1, 1), 2], ["007", dt.date(2024, 1, 2), 3]]
    path = workbook(tmp_path / "book.xlsx", {"data": {"B2": [["Readings"]], "B4": rows}})
    assert content(ssm.read(path, order="time")) == {"007": [3.0, 1.234], "7": [2.0]}


def test_a_sheets_faults_have_their_row(tmp_path):
    rows = [["id", "value"], ["a", 1.5], ["a", "n/a"]]
    with pytest.raises(ssm.InputError, match="row 5: 'n/a'"):
        ssm.read(workbook(tmp_path / "book.xlsx", {"data": {"C3": rows}}))


def test_a_sheet_can_be_chosen(tmp_path):
    sheets = {name: {"A1": [["id", "value"], [name, "x"]]} for name in ("Jan", "Feb")}
    path = workbook(tmp_path / "book.xlsx", sheets)
    with pytest.warns(ssm.MatchWarning, match="sheet="):
        assert ssm.read(path).ids == ["Jan"]
    assert ssm.read(path, sheet="feb").ids == ["Feb"]
    with pytest.raises(ssm.InputError, match=r"no sheet 'Mar'.*'Jan', 'Feb'"):
        ssm.read(path, sheet="Mar")


def test_a_cover_sheet_is_passed_over(tmp_path):
    sheets = {"Cover": {"A1": [["Payments"]]}, "Shops": {"A1": [["id", "town"], ["x", "Rye"]]}}
    sheets["Data"] = {"A1": [["id", "shop"], ["a", "x"]]}
    assert ssm.read(workbook(tmp_path / "book.xlsx", sheets), value="shop").ids == ["a"]


def test_a_workbook_that_cannot_be_held_or_opened_is_refused(tmp_path, write, monkeypatch):
    path = workbook(tmp_path / "far.xlsx", {"data": {"A1": [["id"]], "XFD1048576": [[1]]}})
    with monkeypatch.context() as patch:
        patch.setattr("ssm_rs._base.limits.available_memory", lambda: 2**34)
        with pytest.raises(ssm.InputError, match="1,048,576 rows and 16,384 columns"):
            ssm.read(path)
    with pytest.raises(ssm.InputError, match="cut short"):
        ssm.read(write(path.read_bytes()[:-30], "cut.xlsx"))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ssm.InputError, match=r"pip install \"\.\[xlsx\]\""):
        ssm.read(workbook(tmp_path / "book.xlsx", {}))
