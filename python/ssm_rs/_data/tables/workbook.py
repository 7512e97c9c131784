"""A sheet of an Excel workbook."""

import contextlib
import datetime
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._base.errors import InputError, import_extra, warn
from ssm_rs._base.limits import check_memory
from ssm_rs._data.arrays import Integers
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.decoding import BLOCK_BYTES
from ssm_rs._data.tables.files import zip_errors
from ssm_rs._data.tables.layout import SAMPLE_ROWS, Layout, find_layout
from ssm_rs._data.tables.numerals import MarkEvidence, declared_mark
from ssm_rs._data.tables.table import BATCH_ROWS, NO_VALUE, TEXT, Batch, Batches, Table

_ADDRESS = re.compile(
    rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Z]{1,3})([0-9]{1,9})["'][^>]*(?<!/)>"""
)
# Libraries that write formulas store no result, or 0. An empty text is a result, of the type "str".
_UNCALCULATED = re.compile(
    rb"""<c r="([A-Z]{1,3})[0-9]+"(?![^>]*t="str")[^>]*><f[^<]*</f>(?:<v ?/>|<v>(0?)</v>)?</c>"""
)
_BYTES_PER_CELL = 32
_DIGITS = 15
# Dates are out of place among so many times as many texts.
_ODD_DATES = 5


class Workbook(Table):
    """Cells are read as their text would be: a spreadsheet does not tell 25 from 25.0."""

    guesses_header = True

    def __init__(self, path: str, options: Options) -> None:
        with zip_errors():
            self._uncalculated = _check_archive(path)
        calamine = import_extra("python_calamine", "xlsx", "Reading .xlsx")
        with _damage(calamine), open(path, "rb") as file:
            sheet = _chosen_sheet(calamine.load_workbook(file), options)
            self._sheet_name, self._layout = sheet.name, _layout(sheet, options)
            self.names, self.spare = self._layout.names, self._layout.spare
            self.marks = [MarkEvidence() for _ in self.names]
            self._doubts = [_Doubts() for _ in self.names]
            self._first_column = (sheet.start or (0, 0))[1] + 1
            self._pieces = list(self._converted(sheet))
        self.header_vote = self._layout.header_vote
        self.decimal = declared_mark(self.marks, options.decimal)

    def guesses(self) -> list[str]:
        return [f"sheet {shown(self._sheet_name)}", *self._layout.guesses]

    def batches(self, columns: list[int]) -> Batches:
        for column in columns:
            self.marks[column].check(self.decimal)
            formulas = self._uncalculated.get(self._first_column + column, set())
            for doubt in self._doubts[column].told(formulas):
                warn(f"the column {shown(self.names[column])} of the workbook {doubt}")
        for numbers, piece in self._pieces:
            yield Batch([self._spelt(*piece[column]) for column in columns], numbers, "row")

    def _spelt(self, texts: pa.Array, is_number: pa.Array) -> pa.Array:
        if self.decimal != ",":
            return texts
        return pc.if_else(is_number, pc.replace_substring(texts, ".", ","), texts)

    def _converted(self, sheet: Any) -> Iterator[tuple[Integers, list[tuple[pa.Array, pa.Array]]]]:
        """Some rows' numbers, with each column's text and which of its cells are typed numbers."""
        rows = (row for row in _rows(sheet, self._layout.first_line) if not _is_blank(row[1]))
        while some := list(itertools.islice(rows, BATCH_ROWS // len(self.names) + 1)):
            numbers, cells = zip(*some, strict=True)
            piece = []
            for at, column in enumerate(zip(*cells, strict=True)):
                marks = self.marks[at]
                self._doubts[at].add(column)
                texts = pa.array(list(map(_text, column)), TEXT)
                is_number = pa.array([type(cell) is float for cell in column])
                has_point = pc.match_substring(texts.filter(is_number), ".")
                marks.has_typed_fraction |= bool(pc.any(has_point).as_py())
                marks.add(texts.filter(pc.invert(is_number)))
                piece.append((texts, is_number))
            yield np.array(numbers), piece


@dataclass
class _Doubts:
    """What one column's cells show of the damage that a spreadsheet does."""

    long_number: float | None = None
    dates: int = 0
    # Whether a date has a day above 12, which cannot have been swapped with its month.
    has_late_day: bool = False
    texts: int = 0
    has_blank: bool = False
    is_all_zero: bool = True
    is_told: bool = False

    def add(self, cells: Iterable[object]) -> None:
        for cell in set(cells):
            self.is_all_zero &= cell in (0, "")
            if isinstance(cell, float) and abs(cell) >= 10**_DIGITS and cell.is_integer():
                self.long_number = cell
            elif isinstance(cell, datetime.date):
                self.dates += 1
                self.has_late_day |= cell.day > 12
            elif isinstance(cell, str):
                self.has_blank |= not cell
                self.texts += not re.fullmatch(NO_VALUE, cell.strip(), re.I)

    def told(self, formulas: set[bytes]) -> Iterator[str]:
        """Each doubt in words, once. `formulas` are the results stored for any uncalculated."""
        if self.is_told:
            return
        self.is_told = True
        if self.long_number:
            yield (
                f"holds numbers such as {self.long_number:.0f}, which a spreadsheet rounded to "
                f"{_DIGITS} digits or would round. If they are ids, export them as text"
            )
        if (b"" in formulas and self.has_blank) or (formulas and self.is_all_zero):
            yield "holds formulas that were never calculated. Open it in a spreadsheet and save it"
        may_be_swapped = self.dates > 2 and self.texts and not self.has_late_day
        if may_be_swapped or 0 < _ODD_DATES * self.dates <= self.texts:
            yield (
                "holds dates beside text. A spreadsheet may have taken some codes for dates, or "
                "swapped the day and the month where it could. Read the file that it came from"
            )


def _rows(sheet: Any, first: int) -> Iterator[tuple[int, list[Any]]]:
    """The rows from number `first` on. A cell that is merged downwards holds for all its rows."""
    if not sheet.height:
        return
    last_rows: dict[int, dict[int, int]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if bottom > top and 0 <= (column := left - sheet.start[1]) < sheet.width:
            last_rows.setdefault(top, {})[column] = bottom
    merged: dict[int, tuple[int, Any]] = {}
    for index, cells in enumerate(sheet.iter_rows()):
        if merged and not _is_blank(cells):
            merged = {column: each for column, each in merged.items() if each[0] >= index}
            for column, (_, cell) in merged.items():
                cells[column] = cell
        for column, last in last_rows.get(index, {}).items():
            merged[column] = last, cells[column]
        if index + 1 >= first:
            yield index + 1, cells


def _is_blank(cells: list[Any]) -> bool:
    return not any(map(_text, cells))


def _layout(sheet: Any, options: Options) -> Layout:
    sample = itertools.islice(_rows(sheet, 1 + (options.skip or 0)), SAMPLE_ROWS)
    return find_layout([(row, list(map(_text, cells))) for row, cells in sample], options, "row")


def _chosen_sheet(book: Any, options: Options) -> Any:
    """The sheet that was named, or else the first visible one that could be the table."""
    if options.sheet is not None:
        for name in book.sheet_names:
            if name_key(name) == name_key(options.sheet):
                return book.get_sheet_by_name(name)
        raise InputError(
            f"there is no sheet {shown(options.sheet)}. Choose sheet= from "
            f"{shown(book.sheet_names)}"
        )
    visible = [s.name for s in book.sheets_metadata if str(s.visible).endswith("Visible")]
    tables = (sheet for sheet in map(book.get_sheet_by_name, visible) if _fits(sheet, options))
    if (sheet := next(tables, None)) is None:
        return book.get_sheet_by_index(0)  # whose faults will be reported
    if (other := next(tables, None)) is not None:
        warn(
            f"the workbook has several sheets: {shown(sheet.name)} is read and "
            f"{shown(other.name)} is not. Choose one with sheet="
        )
    return sheet


def _fits(sheet: Any, options: Options) -> bool:
    if sheet.width < 2:
        return False
    try:
        names = set(map(name_key, _layout(sheet, options).names))
    except InputError:
        return True  # a doubtful header is no reason to read another sheet
    return all(name_key(name) in names for _, name in options.named)


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip(" \t")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e21:
        return str(int(cell))
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell)


def _check_archive(path: str) -> dict[int, set[bytes]]:
    """A sheet is held whole, up to its furthest cell, and failing to get that memory is fatal.

    Returns the numbers of the columns that have formulas with no result or 0, and which of those.
    """
    uncalculated: dict[int, set[bytes]] = {}
    with zipfile.ZipFile(path) as archive:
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
                    formulas = _UNCALCULATED.findall(tail + chunk) if b"</f>" in chunk else ()
                    for letters_of_one, result in set(formulas):
                        uncalculated.setdefault(_column_number(letters_of_one), set()).add(result)
                    tail = chunk[-256:]
            what = f"a sheet of {rows:,} rows and {columns:,} columns"
            check_memory(what, _BYTES_PER_CELL * rows * columns, remedy)
    return uncalculated


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


@contextlib.contextmanager
def _damage(calamine: ModuleType) -> Iterator[None]:
    """Calamine panics on some damage, and a panic reaches Python as a BaseException."""
    try:
        yield
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, calamine.CalamineError | OverflowError)):
            raise
        raise InputError(
            f"the workbook is cut short or damaged ({shown(str(error))}). Save or copy it again"
        ) from None
