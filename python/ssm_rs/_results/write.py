"""Write a result table in the format that a file's extension names."""

import gzip
import io
import json
import math
import os
import re
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any, BinaryIO, cast

import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.errors import InputError, import_extra, warn
from ssm_rs._data.ids import id_key

Writer = Callable[[pa.Table, BinaryIO], None]

_SHEET_ROWS = 1_048_575  # below the header
_SHEET_DIGITS = 15
_CELL_CHARACTERS = 32_767


def write_table(table: pa.Table, path: str | os.PathLike[str]) -> None:
    """Replace `path` with `table`, in one step."""
    writer = writer_for(path)
    with atomic_write(path) as stream:
        writer(table, stream)


def writer_for(path: str | os.PathLike[str]) -> Writer:
    """The writer for `path`'s extension, or an error if there is none or its extra is missing."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name such as 'links.csv', got {path!r}")
    stem, extension = os.path.splitext(os.fspath(path).lower())
    if extension == ".gz" and (inner := _TEXT.get(os.path.splitext(stem)[1])):
        return partial(_write_gzip, inner)
    if extension == ".xlsx":
        return partial(_write_xlsx, import_extra("xlsxwriter", "xlsx", "Writing .xlsx"))
    if writer := (_TEXT | _BINARY).get(extension):
        return writer
    if os.path.exists(path) and not os.path.isfile(path):
        return write_csv  # a pipe or a device has no extension to go by
    raise InputError(
        f"cannot tell which format to write from the name {os.fspath(path)!r}: end it in .csv, "
        ".tsv or .jsonl (each may be followed by .gz), .parquet, .arrow or .xlsx"
    )


def write_csv(table: pa.Table, stream: BinaryIO, delimiter: str = ",") -> None:
    """Write ids exactly as they are, in quotes only if some id needs them."""
    from pyarrow import csv

    # Arrow would write a long float id with an exponent.
    table = _textual(table, lambda field: _is_id(field) and pa.types.is_floating(field.type))
    texts = [column for column in table.columns if pa.types.is_string(column.type)]
    _warn_of_formulas(texts)
    delicate = rf'["\r\n,;{delimiter}]|^\s|\s$|^$'
    quote = any(pc.any(pc.match_substring_regex(text, delicate)).as_py() for text in texts)
    names = (
        '"{}"'.format(name.replace('"', '""')) if re.search(delicate, name) else name
        for name in table.column_names
    )
    stream.write(f"{delimiter.join(names)}\n".encode())
    options = csv.WriteOptions(
        include_header=False, delimiter=delimiter, quoting_style="needed" if quote else "none"
    )
    csv.write_csv(table, stream, options)


def _textual(table: pa.Table, also: Callable[[pa.Field], bool] = lambda _: False) -> pa.Table:
    """Turn what text formats have no type for (dates, decimals, bytes, UUIDs) into text."""
    plain = (pa.types.is_string, pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    for index, field in enumerate(table.schema):
        if also(field) or not any(is_plain(field.type) for is_plain in plain):
            text = list(map(_text, table.column(index).to_pylist()))
            table = table.set_column(index, field.name, pa.array(text, pa.string()))
    return table


def _text(value: object) -> str | None:
    if value is None:
        return None
    return str(id_key(value) if isinstance(value, float) else value)


def _is_id(field: pa.Field) -> bool:
    return field.name == "id" or bool(field.name.endswith("_id"))


def _warn_of_formulas(columns: list[pa.ChunkedArray]) -> None:
    for column in columns:
        signed = column.filter(pc.match_substring_regex(column, r"^\s*[=+\-@]"))
        formulas = signed.filter(pc.invert(pc.match_substring_regex(signed, r"^[+\-][\d.]*$")))
        if len(formulas):
            warn(
                f"a spreadsheet would run the id {formulas[0].as_py()[:40]!r} as a formula. CSV "
                "keeps ids exact; to open the result in a spreadsheet, write it as .xlsx"
            )
            return


def _write_json_lines(table: pa.Table, stream: BinaryIO) -> None:
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    for batch in _textual(table).to_batches(max_chunksize=65_536):
        rows = ({key: _finite(value) for key, value in row.items()} for row in batch.to_pylist())
        stream.write("".join(f"{encode(row)}\n" for row in rows).encode())


def _finite(value: object) -> object:
    """JSON and spreadsheets have no infinity, which is the margin of a link with no rival."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_gzip(inner: Writer, table: pa.Table, stream: BinaryIO) -> None:
    # With no name or time in the header, equal results give equal bytes.
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream, mtime=0) as packed:
        inner(table, cast(BinaryIO, packed))


def _write_parquet(table: pa.Table, stream: BinaryIO) -> None:
    from pyarrow import parquet

    parquet.write_table(table, stream)


def _write_arrow(table: pa.Table, stream: BinaryIO) -> None:
    with pa.ipc.new_file(stream, table.schema) as writer:
        writer.write_table(table)


def _write_xlsx(xlsxwriter: ModuleType, table: pa.Table, stream: BinaryIO) -> None:
    """Text and ids go into text cells, which a spreadsheet neither runs nor rounds."""
    if len(table) > _SHEET_ROWS:
        raise InputError(
            f"a spreadsheet holds {_SHEET_ROWS:,} rows and the result has {len(table):,}: "
            "write .csv or .parquet"
        )
    # XlsxWriter leaves its archive open when a write fails, so it gets a buffer that cannot fail.
    buffer = io.BytesIO()
    book = xlsxwriter.Workbook(buffer, {"in_memory": True})
    sheet = book.add_worksheet("matches")
    as_text = book.add_format({"num_format": "@"})
    as_name = book.add_format({"num_format": "@", "bold": True})
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, table.num_columns - 1, 18)
    table = _textual(table, lambda field: _is_id(field) or _has_long_integers(table, field))
    for index, column in enumerate(table.columns):
        _write_text(sheet, (0, index), table.column_names[index], as_name)
        if not pa.types.is_string(column.type):
            sheet.write_column(1, index, map(_finite, column.to_pylist()))
            continue
        for row, text in enumerate(column.to_pylist(), start=1):
            if text is not None:
                _write_text(sheet, (row, index), text, as_text)
    book.close()
    stream.write(buffer.getbuffer())


def _has_long_integers(table: pa.Table, field: pa.Field) -> bool:
    if not pa.types.is_integer(field.type):
        return False
    ends = pc.min_max(table[field.name]).as_py().values()
    return any(abs(end or 0) >= 10**_SHEET_DIGITS for end in ends)


def _write_text(sheet: Any, place: tuple[int, int], text: str, style: Any) -> None:
    if len(text) > _CELL_CHARACTERS:
        raise InputError(
            f"a spreadsheet cell holds {_CELL_CHARACTERS:,} characters and the text "
            f"{text[:40]!r}… has {len(text):,}: write .csv or .parquet"
        )
    if text.startswith("<r>"):
        # XlsxWriter would take this for its own markup and copy it in unescaped.
        sheet.write_rich_string(*place, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(*place, text, style)


_TEXT: dict[str, Writer] = {
    ".csv": write_csv,
    ".tsv": partial(write_csv, delimiter="\t"),
    ".jsonl": _write_json_lines,
    ".ndjson": _write_json_lines,
}
_BINARY: dict[str, Writer] = {
    ".parquet": _write_parquet,
    ".arrow": _write_arrow,
    ".feather": _write_arrow,
}
