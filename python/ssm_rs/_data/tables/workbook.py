"""A sheet of an Excel workbook."""

import contextlib
import datetime
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from ssm_rs._data.options import Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.decoding import BLOCK_BYTES
from ssm_rs._data.tables.layout import SAMPLE_ROWS, find_layout
from ssm_rs._data.tables.table import BATCH_ROWS, Batch, Table, name_key, text_batch
from ssm_rs._errors import InputError, import_extra, warn
from ssm_rs._limits import check_memory

_ADDRESS = re.compile(
    rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Z]{1,3})([0-9]{1,9})["'][^>]*(?<!/)>"""
)
_BYTES_PER_CELL = 32


class Workbook(Table):
    """Cells are read as their text would be: a spreadsheet does not tell 25 from 25.0."""

    is_text = True

    def __init__(self, path: str, options: Options) -> None:
        try:
            _check_archive(path)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
            raise _damaged(error) from None
        calamine = import_extra("python_calamine", "xlsx", "Reading .xlsx")
        try:
            with open(path, "rb") as file:
                self._sheet = _chosen_sheet(calamine.load_workbook(file), options)
        except calamine.CalamineError as error:
            raise _damaged(error) from None
        skip = options.skip or 0
        sample = list(itertools.islice(self._rows(skip + 1), SAMPLE_ROWS))
        layout = find_layout(sample, options, "row")
        self.names, self.spare, self.guesses = layout.names, layout.spare, layout.guesses
        self._first_row = layout.first_line

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        filled = (row for row in self._rows(self._first_row) if any(row[1]))
        while some := list(itertools.islice(filled, BATCH_ROWS // len(self.names) + 1)):
            rows = [[cells[column] for column in columns] for _, cells in some]
            yield text_batch(rows, [number for number, _ in some], "row")

    def _rows(self, first: int) -> Iterator[tuple[int, list[str]]]:
        for number, cells in enumerate(self._sheet.iter_rows(), start=1):
            if number >= first:
                yield number, list(map(_text, cells))


def _chosen_sheet(book: Any, options: Options) -> Any:
    names = book.sheet_names
    if options.sheet is not None:
        names = [name for name in names if name_key(name) == name_key(options.sheet)][:1]
        if not names:
            raise InputError(
                f"there is no sheet {shown(options.sheet)}. Choose sheet= from "
                f"{shown(book.sheet_names)}"
            )
    else:
        names = [
            sheet.name for sheet in book.sheets_metadata if str(sheet.visible).endswith("Visible")
        ]
    filled = (sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height)
    if (sheet := next(filled, None)) is None:
        raise InputError("the sheet is empty: it needs at least 1 row of data")
    if (other := next(filled, None)) is not None:
        warn(
            f"the workbook has several sheets: {shown(sheet.name)} is read and "
            f"{shown(other.name)} is not. Choose one with sheet="
        )
    return sheet


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e21:
        return str(int(cell))
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell).strip(" \t")


def _check_archive(path: str) -> None:
    """A sheet is held whole, up to its furthest cell, and failing to get that memory is fatal."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("this ZIP archive is not an .xlsx workbook. Unpack the table first")
        remedy = "Save the table as CSV, or clear the stray cells far from it"
        check_memory("the workbook", 2 * sum(p.file_size for p in archive.infolist()), remedy)
        for part in archive.namelist():
            rows = columns = 0
            with contextlib.closing(archive.open(part)) as stream:  # this checks its CRC too
                tail = b""
                while chunk := stream.read(BLOCK_BYTES):
                    if found := _ADDRESS.findall(tail + chunk):
                        letters, numbers = map(set, zip(*found, strict=True))
                        rows = max(rows, *map(int, numbers))
                        columns = max(columns, *map(_column_number, letters))
                    tail = chunk[-256:]
            what = f"a sheet of {rows:,} rows and {columns:,} columns"
            check_memory(what, _BYTES_PER_CELL * rows * columns, remedy)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _damaged(error: Exception) -> InputError:
    return InputError(f"the workbook is cut short or damaged ({error}). Save or copy it again")
