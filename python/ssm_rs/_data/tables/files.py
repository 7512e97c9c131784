"""The files behind a name: a file, a pipe, standard input, a ZIP archive, a folder or a pattern."""

import contextlib
import glob
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ssm_rs._base.addresses import is_address
from ssm_rs._base.errors import InputError, NoRowsError
from ssm_rs._base.limits import format_bytes
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import shown
from ssm_rs._data.tables.lakes import live_parts
from ssm_rs._data.tables.sql import copy_rows, engine_of

STANDARD_INPUT = "-"

_WILDCARD = re.compile(r"[*?[]")
_NO_TABLE = re.compile(
    r"[._].*|~\$.*|(readme|licen[cs]e|manifest|thumbs\.db|desktop\.ini)(\..*)?"
    r"|.*(\.(md|pdf|crc|md5|sha256)|\$folder\$)",
    re.I,
)


def is_pattern(path: str) -> bool:
    """Whether `path` has wildcards, and is not itself the name of a file."""
    return bool(_WILDCARD.search(path)) and not os.path.lexists(path)


@contextlib.contextmanager
def rereadable(path: str, options: Options) -> Iterator[str]:
    """`path`, or a temporary copy if it can be read only once, or must be unpacked or queried."""
    with contextlib.ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ssm-rs-")))

        if is_address(path):
            pass
        elif path == STANDARD_INPUT and not os.path.isfile(path):
            path = _copied(_standard_input(), scratch())
        elif is_pattern(path):
            if len(parts := find_parts(path)[1]) == 1 and "=" not in str(parts[0]):
                path = str(parts[0])
        elif _shares_position(path) or not (os.path.isfile(path) or os.path.isdir(path)):
            with open(path, "rb") as pipe:
                path = _copied(pipe, scratch())
        if os.path.isfile(path) and is_archive(path):
            path = _unpacked(path, scratch())
        if engine := engine_of(path):
            path = copy_rows(engine, path, options, scratch())
        elif options.table or options.query:
            name = "table=" if options.table else "query="
            raise InputError(f"this is no SQLite or DuckDB file. Give {name} only for a database")
        yield path


def find_parts(path: str) -> tuple[Path, list[Path]]:
    """The folder that holds the parts of a table, and those, with part-2 before part-10."""
    if os.path.isdir(path):
        root, parts = Path(path), _below(Path(path))
    else:
        root = Path(os.path.dirname(_WILDCARD.split(path)[0]))
        matches = map(Path, glob.glob(path, recursive=True))
        found = (match for match in matches if not _is_hidden(match.relative_to(root), root))
        parts = [part for each in found for part in (_below(each) if each.is_dir() else [each])]
    parts = live_parts(root, sorted(set(parts), key=_natural), is_whole=os.path.isdir(path))
    if not parts:
        cause = "the folder holds no table" if os.path.isdir(path) else "no file matches it"
        raise InputError(f"{cause}. Name a file, a folder of parts, or a pattern like parts/*.csv")
    return root, parts


def is_archive(path: str) -> bool:
    """Whether a file is a ZIP archive that is not an Excel workbook."""
    with open(path, "rb") as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return False
    with zip_errors(), zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
    if names & {"mimetype", "[Content_Types].xml"} and "xl/workbook.xml" not in names:
        raise InputError("this office document is not an .xlsx workbook. Save it as .xlsx or CSV")
    return "xl/workbook.xml" not in names


def _shares_position(path: str) -> bool:
    """On macOS, opening /dev/stdin again goes on from where the last reader stopped."""
    return sys.platform == "darwin" and os.path.realpath(path).startswith("/dev/fd/")


def _standard_input() -> BinaryIO:
    stream: BinaryIO | None = getattr(sys.stdin, "buffer", None)
    if stream is None or stream.closed or stream.isatty():
        raise InputError("nothing is piped to standard input. Pipe a table in, or name a file")
    return stream


def _copied(stream: BinaryIO, folder: Path) -> str:
    with open(copy := folder / "input", "wb") as file:
        shutil.copyfileobj(stream, file)
        if not file.tell() and stream is getattr(sys.stdin, "buffer", None):
            raise NoRowsError("standard input is empty. It can be read once, so for one file only")
    return str(copy)


def _unpacked(path: str, folder: Path) -> str:
    """The one table of an archive, or the folder that holds its parts."""
    with zip_errors(), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"unpacking it takes {format_bytes(size)}, and the temporary folder has "
                f"{format_bytes(free)}. Set TMPDIR to a larger one"
            )
        archive.extractall(folder)  # this keeps every member within the folder
    parts = find_parts(str(folder))[1]
    # The names of parts differ in their numbers only; other files would be pooled by mistake.
    if len({re.sub(r"[0-9a-f-]*[0-9][0-9a-f-]*", "", part.name) for part in parts}) > 1:
        names = shown([part.name for part in parts])
        raise InputError(f"the ZIP archive holds several files, {names}. Unpack it and name one")
    return str(parts[0] if len(parts) == 1 and "=" not in str(parts[0]) else folder)


@contextlib.contextmanager
def zip_errors() -> Iterator[None]:
    """`zipfile` passes on the errors of each decompressor, and has many types of its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            "the ZIP archive or workbook is cut short, damaged or encrypted "
            f"({shown(str(error))}). Copy it again, or unpack it first"
        ) from None


def _below(folder: Path) -> list[Path]:
    """The files below `folder`, without markers, checksums and notes."""

    def refuse(error: OSError) -> None:
        raise error

    parts = []
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = [name for name in folders if not _is_hidden_folder(name)]
        parts += [Path(parent, name) for name in files if not _NO_TABLE.fullmatch(name)]
    return parts


def _is_hidden(match: Path, root: Path) -> bool:
    is_folder = (root / match).is_dir()
    folders = match.parts if is_folder else match.parts[:-1]
    return any(map(_is_hidden_folder, folders)) or (
        not is_folder and bool(_NO_TABLE.fullmatch(match.name))
    )


def _is_hidden_folder(name: str) -> bool:
    return name[0] in "._" and "=" not in name


def _natural(part: Path) -> list[Any]:
    pieces = re.split(r"([0-9]+)", str(part))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]
