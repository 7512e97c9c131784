"""Where a table begins among the first rows of a text file or a sheet, and its column names."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ssm_rs._base.errors import InputError, NoRowsError
from ssm_rs._base.limits import MAX_COLUMNS, check_limit
from ssm_rs._data.names import is_id_name, name_key
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.table import NO_VALUE

SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 30
_MOST_VOTERS = 64  # columns

_NUMERIC = re.compile(r"[-+]?[.,]?[0-9][-+0-9.,:/ eETZ]*")
_USUAL_NAME = re.compile(
    r"(.*[\W_]|(?-i:.*[a-z](?=[A-Z])))?(id|key|name|value|symbol|count|time|date|timestamp)s?", re.I
)
_USUAL_ID = re.compile(r"user|card|customer|device|entity|subject|person|sensor|left|right", re.I)
_SPLIT = re.compile(r"(?:^|,)[^,0-9]{0,4}[0-9.]+,[0-9]+(?:\.[0-9]+)?(?:,|$)")
_ROW_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+)?")  # R names the second copy of row 7 "7.1"
_NO_VALUE = re.compile(NO_VALUE, re.I)


class Row(NamedTuple):
    """A row that is not blank, and whether a blank one stands above it."""

    line: int
    cells: list[str]
    follows_blank: bool


@dataclass(frozen=True)
class Layout:
    """The columns, and the line on which the data begin."""

    names: list[str]
    spare: frozenset[int]
    first_line: int
    guesses: list[str]
    # The cells of the header, if there is one.
    header: list[str]
    # Whether the first row looks like a header, whatever the options say; None if it does not tell.
    header_vote: bool | None


def find_layout(sample: list[tuple[int, list[str]]], options: Options, unit: str) -> Layout:
    """Find the header among the first rows, each of which comes after its number."""
    blank = [not any(cells) for _, cells in sample]
    rows = [Row(*row, i > 0 and blank[i - 1]) for i, row in enumerate(sample) if not blank[i]]
    if not rows:
        raise NoRowsError("the table is empty: it needs at least 1 row of data")
    check_limit(
        "columns", max(len(row.cells) for row in rows), MAX_COLUMNS, "Give one row an observation."
    )
    start, has_header = _beginning(rows, options, unit)
    first, body = rows[start], rows[start + has_header :]
    names = [cell.strip() for cell in first.cells]
    guesses = []
    if not has_header:
        names = [""] * len(names)
        guesses += ["no header"] * (options.header is None)
    if start:
        guesses.append(f"table from {unit} {first.line}")
    spare = {i for i, name in enumerate(names) if not name and not any(_column(body, i))}
    if has_header and names[0] in ("", "Unnamed: 0") and _numbers_rows(_column(body, 0)):
        spare.add(0)
    names = [name or str(i + 1) for i, name in enumerate(names)]
    votes = _votes(rows, start)
    return Layout(
        names,
        frozenset(spare),
        body[0].line if body else first.line + 1,
        guesses,
        header=first.cells if has_header else [],
        header_vote=votes.pop() if len(votes) == 1 else None,
    )


def name_row_names(
    sample: list[tuple[int, list[str]]], text: bytes, separator: str
) -> list[tuple[int, list[str]]]:
    """Put an empty name before a header that is one name short, as R's `write.table` writes it.

    Rows with an unquoted decimal comma are one cell longer than their header too. R's row names
    differ from ids in that none recurs, and by default they are quoted.
    """
    rows = [cells for _, cells in sample if any(cells)]
    if len(rows) < 2 or sample[0][1] != rows[0] or not all(rows[0]):
        return sample
    firsts = [cells[0] for cells in rows[1:]]
    is_short = {len(cells) for cells in rows[1:]} == {len(rows[0]) + 1}
    if not is_short or len(set(firsts)) < len(firsts) or not any(row[-1] for row in rows[1:]):
        return sample
    is_quoted = re.match(rb'"[^\r\n]*[\r\n]+"', text)
    is_numbered = len(firsts) > 1 and _numbers_rows(firsts) and len(min(firsts, key=len)) < 4
    may_be_split = separator == "," and all(_SPLIT.search(",".join(row[1:])) for row in rows[1:])
    if is_quoted or (not may_be_split and len(rows[0]) > 1 and is_numbered):
        return [(sample[0][0], ["", *rows[0]]), *sample[1:]]
    return sample


def _beginning(rows: list[Row], options: Options, unit: str) -> tuple[int, bool]:
    """The position of the table's first row, and whether that is a header."""
    if options.header is False:
        return 0, False
    wanted = {name_key(name) for _, name in options.named}
    if wanted and not all(map(str.isdecimal, wanted)):
        for start, row in enumerate(rows[: _MOST_TITLE_ROWS if options.skip is None else 1]):
            if wanted <= set(map(name_key, row.cells)) and not _is_title(rows, start):
                return start, True
    start = _below_titles(rows) if options.skip is None else 0
    if options.header:
        return start, True
    votes = _votes(rows, start)
    if votes == {True, False} or (start and votes == {False}):
        raise InputError(
            f"cannot tell whether {unit} {rows[start].line}, {shown(rows[start].cells)}, is the "
            f"header or data{', below a title' * bool(start)}. Say which with header=True or "
            f"header=False{f', and give the number of {unit}s above it as skip=' * bool(start)}"
        )
    return start, votes != {False}


def _below_titles(rows: list[Row]) -> int:
    """Pass over the rows that are too short to belong to the table, or are set apart from it."""
    top = range(min(len(rows), _MOST_TITLE_ROWS))
    start = next((i for i in top if not _is_title(rows, i)), 0)
    if start and _votes(rows, start) == {False} and _filled(rows[start - 1]) > 1:
        return start - 1  # a header with gaps or too few names, or data with a value missing
    # A blank row within a short table must not make a title of its header, such as `side,id`.
    if not (_names_ids(rows, start) or any(map(is_id_name, rows[start].cells[1:]))):
        for later in top[start + 1 :]:
            is_apart = rows[later].follows_blank or (later == start + 1 and _is_prose(rows[start]))
            if is_apart and _names_ids(rows, later):
                return later
    return start


def _is_prose(row: Row) -> bool:
    return any(" " in cell for cell in row.cells)


def _names_ids(rows: list[Row], position: int) -> bool:
    """Whether a row begins with two usual names for columns, or one that no other row has."""
    cells = rows[position].cells
    others = [row for row in rows[position + 1 :] if row.cells != cells]
    usual = [bool(_USUAL_ID.fullmatch(c) or _USUAL_NAME.fullmatch(c)) for c in cells[:2]]
    return usual[0] and (usual[1:] == [True] or cells[0] not in _column(others, 0))


def _is_title(rows: list[Row], position: int) -> bool:
    cells = rows[position].cells
    if cells[0].startswith(("# ", "//")) and rows[-1].cells[0][:2] != cells[0][:2]:
        return position + 1 < len(rows) and _votes(rows, position + 1) != {False}
    usual = Counter(map(_filled, rows[len(rows) // 2 :])).most_common(1)[0][0]
    # The column of a frame's index has no name.
    return _filled(rows[position]) + (not cells[0] and len(cells) > 2) < usual


def _votes(rows: list[Row], position: int) -> set[bool]:
    """True if something speaks for this row as the header, and False if something does against."""
    cells = rows[position].cells
    others = [row for row in rows[position + 1 :] if row.cells != cells]
    if _names_ids(rows, position):
        return {True}
    is_repeated = cells in (row.cells for row in rows[position + 1 : position + 2])
    cells = cells[:_MOST_VOTERS]
    below = [_column(others, i) for i in range(len(cells))]
    recurs = [bool(cell) and cell in column for cell, column in zip(cells, below, strict=True)]
    votes = set()
    for cell, column in zip(cells, below, strict=True):
        if _NO_VALUE.fullmatch(cell) or cell in column:
            continue
        numeric = 2 * sum(bool(_NUMERIC.fullmatch(each)) for each in column) > len(column)
        if (_USUAL_NAME.fullmatch(cell) and not recurs[0]) or (
            numeric and not re.match(r"\W*[0-9]", cell)
        ):
            return {True}
        shape = _shape(cell)
        if "9" in shape and (
            (numeric and _NUMERIC.fullmatch(cell)) or shape in map(_shape, column)
        ):
            votes.add(False)
    if cells == list(map(str, range(len(cells)))) and not _NUMERIC.fullmatch("".join(below[0][:1])):
        return {True}  # pandas numbers the columns that it has no names for
    if recurs[0] or is_repeated:
        return {False}
    # A column of words may well hold its own name, and a name may be as long as its codes.
    pairs = zip(cells, below, strict=True)
    alike = len(others) > 1 and all({len(cell)} == set(map(len, column)) for cell, column in pairs)
    return votes or ({True, False} if any(recurs) or alike else set())


def _shape(cell: str) -> str:
    return re.sub(r"[0-9]+", "9", cell)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _column(rows: list[Row], index: int) -> list[str]:
    return [row.cells[index] for row in rows if index < len(row.cells)]


def _numbers_rows(cells: list[str]) -> bool:
    return all(map(_ROW_NUMBER.fullmatch, cells)) and len(set(cells)) == len(cells)
