"""A web server's access log: Apache's and nginx's common or combined format, or W3C's."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.decoding import Lines
from ssm_rs._data.tables.table import TEXT, Batch, Batches, Table

_QUOTED = r'"(?P<{}>(?:[^"\\]|\\.)*)"'
_COMBINED = (
    r"(?:(?P<host>\S+:[0-9]+) )?(?P<client>\S+) \S+ (?P<user>\S+) \[(?P<time>[^\]]+)\] "
    r'"(?:(?P<method>[A-Z]+) )?(?P<path>(?:[^"\\]|\\.)*?)(?: HTTP/[0-9.]+)?" '
    r"(?P<status>[0-9]{3}|-) (?P<bytes>[0-9]+|-)"
    f"(?: {_QUOTED.format('referrer')} {_QUOTED.format('agent')})?(?: .*)?"
)
_COMBINED_NAMES = ["client", "user", "time", "method", "path", "status", "bytes"]
_COMBINED_NAMES += ["referrer", "agent", "host"]
_FIELDS = "#Fields:"
_W3C_FIELDS = re.compile(rf"(?:#.*\n)*?({_FIELDS}.*)")


class WebLog(Table):
    """Lines of one `pattern`, which has a named group for each column. A dash is a gap."""

    def __init__(self, lines: Lines, skip: int, pattern: str, groups: dict[str, str]) -> None:
        self._lines, self._skip, self._pattern = lines, skip, rf"\A(?:{pattern})\s*\z"
        self._groups, self.names = list(groups), list(groups.values())
        head = self.head(list(range(len(groups))))
        self.spare = frozenset(at for at, cells in head.items() if cells.null_count == len(cells))

    def guesses(self) -> list[str]:
        return ["a web server's log"]

    def batches(self, columns: list[int]) -> Batches:
        first = 1 + self._skip
        for block in self._lines.blocks(self._skip):
            lines = pa.array(block.splitlines(), TEXT)
            whole = Batch([lines], range(first, first + len(lines)))
            first += len(lines)
            for row in np.flatnonzero(pc.starts_with(lines, _FIELDS)).tolist():
                if lines[row].as_py().removeprefix(_FIELDS).split() != self.names:
                    raise whole.error(row, "the log changes its fields. Split the file there")
            batch = whole.filter(np.asarray(pc.match_substring_regex(lines, r"\A\s*[^#\s]")))
            found = pc.extract_regex(batch.columns[0], self._pattern)
            if found.null_count:
                row = pc.index(found.is_null(), True).as_py()
                cause = f"{shown(batch.columns[0][row].as_py())} is unlike the web server's log"
                raise batch.error(row, f"{cause} above it. Complete or remove that line")
            cells = (found.field(self._groups[column]) for column in columns)
            gaps = pa.array(["", "-"], TEXT)
            if len(batch):
                yield Batch([pc.if_else(pc.is_in(c, gaps), None, c) for c in cells], batch.numbers)


def open_web_log(lines: Lines, skip: int, opening: bytes) -> WebLog | None:
    """The log whose text after `skip` lines begins with `opening`, if it is one."""
    text = opening[: 2**14].decode(errors="ignore").lstrip()
    if (fields := _W3C_FIELDS.match(text)) and "," not in fields[1]:
        groups = {f"c{at}": name for at, name in enumerate(fields[1][len(_FIELDS) :].split())}
        pattern = r"[ \t]+".join(rf'(?P<{group}>"[^"]*"|\S+)' for group in groups)
        return WebLog(lines, skip, pattern, groups) if groups else None
    if re.fullmatch(_COMBINED, text.partition("\n")[0].rstrip()):
        return WebLog(lines, skip, _COMBINED, {name: name for name in _COMBINED_NAMES})
    return None
