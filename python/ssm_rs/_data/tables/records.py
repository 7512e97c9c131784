"""Delimited text as records, with the exact line of each.

PyArrow parses the regular blocks of a file. This serves for the first lines, and for blocks with
blank or ragged rows or with line breaks in quotes, where PyArrow loses count of the lines.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

_LINE = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n)")


class Record(NamedTuple):
    """A row's cells, or None if text follows a closing quote."""

    line: int
    cells: list[str] | None


@dataclass(frozen=True)
class Dialect:
    """What separates cells, and whether double quotes enclose them."""

    separator: str
    quoting: bool

    @property
    def padding(self) -> str:
        """What is trimmed from a cell, outside its quotes."""
        return " \t".replace(self.separator, "")

    @property
    def regular_block(self) -> str:
        """A pattern for lines that are one record each, with nothing to trim."""
        edge, inner = rf'[^"\r\n \t{self._escaped}]', rf"[^\r\n{self._escaped}]"
        cell = rf'(?:"(?:[^"\r\n]|"")*"|{edge}(?:{inner}*{edge})?)?'
        return rf"\A(?:{cell}[\r\n{self._escaped}])*\z"

    @property
    def _escaped(self) -> str:
        return rf"\x{ord(self.separator):02x}"

    def split(self, text: str, line: int, most: int = -1) -> tuple[list[Record], str, int]:
        """Split whole lines, the first of which is `line`, into at `most` so many records.

        Also returns what is left, such as a record whose quote is still open, and its line.
        """
        pad = self.padding
        cell = re.compile(
            rf'[{pad}]*+(?:"((?:[^"]++|"")*+)"[{pad}]*|(?!")([^\r\n{self._escaped}]*))'
        )
        records: list[Record] = []
        start = 0
        while len(records) != most and (found := _LINE.match(text, start)):
            cells: list[str] | None
            if not (self.quoting and '"' in found[1]):
                cells = [each.strip(pad) for each in found[1].split(self.separator)]
                end, lines = found.end(), 1
            elif (quoted := self._quoted(cell, text, start)) is None:
                break
            elif (last := _LINE.match(text, quoted[1])) and not last[1]:
                cells, end = quoted[0], last.end()
                lines = 1 if end == found.end() else len(_LINE.findall(text, start, end))
            else:
                cells, end, lines = None, found.end(), 1
            records.append(Record(line, cells))
            start, line = end, line + lines
        return records, text[start:], line

    def _quoted(self, cell: re.Pattern[str], text: str, start: int) -> tuple[list[str], int] | None:
        """The cells from `start` on and where they stop, or None if a quote stays open."""
        cells = []
        while found := cell.match(text, start):
            inside, bare = found.groups()
            cells.append(bare.rstrip(self.padding) if inside is None else inside.replace('""', '"'))
            if not text.startswith(self.separator, found.end()):
                return cells, found.end()
            start = found.end() + 1
        return None
