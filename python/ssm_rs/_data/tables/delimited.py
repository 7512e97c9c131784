"""CSV and its relatives."""

import contextlib
import copy
import dataclasses
import itertools
import re
from collections.abc import Iterator

import pyarrow as pa

from ssm_rs import _core
from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.blocks import Parsed, parsed_blocks
from ssm_rs._data.tables.decoding import Lines
from ssm_rs._data.tables.dialect import guess_dialect, is_decoration, is_rule
from ssm_rs._data.tables.layout import find_layout, name_row_names
from ssm_rs._data.tables.table import Batch, Batches, Table, text_column

# What the core remarks on a row, the row's line within its block, and all its cells.
Remark = tuple[str, int, list[str]]

_DECLARED = re.compile(rb'"?sep=([ -!#-~\t])"?[,;\t]*(\r\n|\r|\n)', re.I)
_NO_QUOTING = "pass quoting=False if quotes are ordinary text in this file"
# The two halves of a number that a comma split, for want of quotes.
_SPLIT_THOUSANDS = re.compile(r"(?:^|,)[^,0-9]{0,4}[0-9]{1,3},[0-9]{3}\.[0-9]")
_SPLIT_NUMBER = re.compile(rf"{_SPLIT_THOUSANDS.pattern}|,[^,0-9]{{0,4}}[0-9.]+,[0-9]+[^,0-9]*,")


class Delimited(Table):
    """A text table. Its separator and its header are guessed unless the options give them."""

    guesses_header = True

    def __init__(self, lines: Lines, options: Options) -> None:
        self._lines, self._threads = lines, options.threads
        line = 1 + (options.skip or 0)
        text, separator = lines.opening(line - 1), options.separator
        if declared := _DECLARED.match(text):
            text, line = text[declared.end() :], line + 1
            separator = separator or declared[1].decode()
        self._dialect = guess_dialect(text, separator, options)
        records = self._dialect.records(text, line)
        if (
            len(filled := [row for row in records if row.cells != [""]]) == 1
            and not filled[0].cells
        ):
            raise _bad_quote(filled[0].line)
        rows = [(line, cells or ['"']) for line, cells in records]
        if options.header is None and _is_underlined([cells for _, cells in rows if any(cells)]):
            options = dataclasses.replace(options, header=True)
        sample = [row for row in rows if not is_decoration(row[1])]
        if options.header is not False:
            sample = name_row_names(sample, text, self._dialect.separator)
        self._layout = layout = find_layout(sample, options, "line")
        self.names, self.spare, self.header_vote = layout.names, layout.spare, layout.header_vote
        self.is_continental = self._dialect.separator == ";"
        self._measure([cells for line, cells in sample if line >= layout.first_line and any(cells)])
        self._warned: set[str] = set()

    def _measure(self, body: list[list[str]]) -> None:
        """Learn from the first rows how many cells a row has, and how many of them are needed."""
        self._reach = max(set(range(len(self.names))) - self.spare, default=0) + 1
        fitting = [cells for cells in body if len(cells) >= self._reach]
        fitting = [cells for cells in fitting if not any(cells[self._reach :])]
        self._width = min(map(len, fitting), default=len(self.names))
        if all(_SPLIT_THOUSANDS.search(",".join(cells)) for cells in fitting):
            self._width = min(self._width, len(self.names))
        self._last_may_be_empty = not all(cells[self._reach - 1] for cells in fitting)

    def guesses(self) -> list[str]:
        found = (self._dialect.description, self._lines.encoding)
        return [guess for guess in (*found, *self._layout.guesses) if guess and guess != "utf-8"]

    def batches(self, columns: list[int]) -> Batches:
        dialect, first = self._dialect, max(self._layout.first_line, self._lines.first_line)
        shape = (self._width, max(self._reach, max(columns) + 1), self._layout.header)

        def parse(block: bytes, is_last: bool) -> Parsed[tuple[list[pa.Array], list[Remark]]]:
            extent, cells, remarks = _core.delimited_rows(
                block, dialect.fields, shape, columns, is_last
            )
            return Parsed(*extent, (list(map(text_column, cells)), remarks))

        # Each column of a batch has a fixed cost, so a wide table needs longer blocks.
        blocks = self._lines.blocks(first - self._lines.first_line)
        blocks = _joined(blocks, min(16, 1 + len(columns) // 32))
        parsing = parsed_blocks(map(dialect.separated, blocks), parse, first, self._threads)
        with contextlib.closing(parsing):
            for line, parsed in parsing:
                arrays, remarks = parsed.found
                for remark, offset, cells in remarks:
                    self._judge(remark, line + offset, cells)
                if len(parsed.row_lines):
                    yield Batch(arrays, line + parsed.row_lines)

    def pieces(self, rows: int) -> list[tuple[Table, int]]:
        """A line may begin within a quoted cell, so only parsing shows where rows do."""
        lines, counts = [], [0]
        for batch in self.batches([0]):
            if counts[-1] >= rows and self._lines.is_divisible:
                lines.append(int(batch.numbers[0]))
                counts.append(0)
            counts[-1] += len(batch)
        return list(zip(map(self._of, self._lines.divided(lines)), counts, strict=True))

    def _of(self, lines: Lines) -> Table:
        piece = copy.copy(self)
        vars(piece).update(_lines=lines, _threads=1)
        return piece

    def _judge(self, remark: str, line: int, cells: list[str]) -> None:
        """Refuse a row that is out of the ordinary, warn of it, or let it pass."""
        separator = self._dialect.separator
        if remark == "bad quote":
            raise _bad_quote(line)
        if remark == "misfit" and not is_decoration(cells):
            raise self._misfit(line, cells)
        if remark == "uneven":
            # An extra cell at the end is empty if the row merely ends with a separator, but also
            # if a cell was split in two and the last column has no value.
            if len(cells) < self._width or self._reach <= 2:
                return
            if self._last_may_be_empty or _SPLIT_NUMBER.search(separator.join(cells)):
                raise self._misfit(line, cells)
        if remark in self._warned or remark == "misfit":
            return
        self._warned.add(remark)
        message = {
            "uneven": f"has more cells than other rows, and the extra ones are empty. If a cell "
            f"holds {separator!r}, those after it are shifted: put quotes around it",
            "header": "is a repeated header, and such lines are left out. Pass header=False if the "
            "first row is data",
            "spanning": "opens a quote that a later line closes, so those lines are read as one "
            f"row, although each has all the columns. Check them, and {_NO_QUOTING}",
            "literal": "has a quote that does not end with its cell, and is read as ordinary "
            "text. Confirm that for the whole file with quoting=False",
        }[remark]
        warn(f"line {line} of {self._lines.name} {message}")

    def _misfit(self, line: int, cells: list[str]) -> InputError:
        separator = " " if self._dialect.starts else self._dialect.separator
        row = separator.join(cells)
        remedy = "Complete or remove that line"
        if len(cells) >= len(self.names):
            comma = ", as a decimal or a thousands comma may" * (separator == ",")
            remedy = f"Put quotes around a cell that holds {separator!r}{comma}"
        if any(separator in cell or "\n" in cell for cell in cells):
            remedy += f", or {_NO_QUOTING}"
        width = self._reach if len(cells) == len(self.names) else len(self.names)
        return InputError(
            f"line {line}: {shown(row)} has {len(cells)} cell{'s' * (len(cells) != 1)}, where the "
            f"table has {width} columns. {remedy}, or correct the guesses with separator= and skip="
        )


def _bad_quote(line: int) -> InputError:
    return InputError(
        f"line {line}: a quote opens and does not end with its cell. Close it, and double the "
        f"quotes inside a quoted cell; or {_NO_QUOTING}"
    )


def _is_underlined(rows: list[list[str]]) -> bool:
    """Whether a rule stands below the first row, as database clients print a header."""
    rows = list(itertools.dropwhile(is_rule, rows))
    return len(rows) > 2 and is_rule(rows[1]) and len(rows[0]) == len(rows[2])


def _joined(blocks: Iterator[bytes], count: int) -> Iterator[bytes]:
    while joined := b"".join(itertools.islice(blocks, count)):
        yield joined
