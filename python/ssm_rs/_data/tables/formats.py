"""Tell a file's format from its first bytes, and open it with that format's reader."""

import os
import re

from ssm_rs._base.errors import InputError
from ssm_rs._data.options import Options
from ssm_rs._data.tables.columnar import ArrowFile, Parquet
from ssm_rs._data.tables.decoding import Lines
from ssm_rs._data.tables.delimited import Delimited
from ssm_rs._data.tables.files import find_parts, is_archive, is_pattern
from ssm_rs._data.tables.json_lines import JsonLines
from ssm_rs._data.tables.parts import Parts
from ssm_rs._data.tables.table import Table
from ssm_rs._data.tables.web_logs import open_web_log
from ssm_rs._data.tables.workbook import Workbook

_JSON = re.compile(rb'(\s*+(//|#|```).*+)*+\s*(\[\s*)?\{\s*("[^"\n]*"\s*:|\})')
_BINARY_NAMES = {".parquet": "Parquet", ".arrow": "Arrow", ".feather": "Arrow", ".xlsx": "Excel"}


def open_table(path: str, options: Options) -> Table:
    """The table in a file, in a folder of parts, or in the files that match a pattern."""
    if os.path.isdir(path) or is_pattern(path):
        return Parts(*find_parts(path), options, _open_file)
    return _open_file(path, options)


def _open_file(path: str, options: Options) -> Table:
    with open(path, "rb") as file:
        start = file.read(8)
    if start.startswith(b"PAR1") and not (start.isascii() and start.decode().isprintable()):
        return Parquet(path)
    if start.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        return ArrowFile(path, is_stream=start[0] == 0xFF)
    if start.startswith(b"PK\x03\x04"):
        if is_archive(path):
            raise InputError("this is a ZIP archive among other files. Unpack it first")
        return Workbook(path, options)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an .xls or a password-protected workbook. Save it as plain .xlsx")
    extension = os.path.splitext(path)[1].lower()
    if extension in _BINARY_NAMES:
        raise InputError(
            f"the file is named {extension} but does not begin as {_BINARY_NAMES[extension]} files "
            "do: it is empty, damaged or misnamed. Write or copy it again"
        )
    lines = Lines(path, options.encoding)
    opening = lines.opening(options.skip or 0)
    if _JSON.match(opening) or re.search(r"\.(jsonl|ndjson)(\.\w+)?$", path, re.I):
        return JsonLines(lines, options)
    log = None if options.separator else open_web_log(lines, options.skip or 0, opening)
    return log or Delimited(lines, options)
