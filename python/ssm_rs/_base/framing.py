"""The framing of the package's own binary files: a JSON header and binary parts, with a checksum.

A file holds, in order:

1. a signature that says what kind of file it is;
2. the format version (32 bits) and the header's size in bytes (64 bits), both little-endian;
3. the header, a JSON object;
4. the parts, end to end. Unless there is exactly one, the header lists their sizes under
   `"part_sizes"`;
5. the SHA-256 of all of the above.

Nothing in it is ever run as code. The checksum detects damage, not forgery, so a reader must
still check what it decodes.
"""

import contextlib
import hashlib
import io
import json
import os
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.checks import checked_path
from ssm_rs._base.errors import InputError, OutOfMemoryError
from ssm_rs._base.limits import check_memory

Path = str | os.PathLike[str]

_PREFIX = struct.Struct("<IQ")
_DIGEST_SIZE = hashlib.sha256().digest_size
_PART_SIZES = "part_sizes"

# What decoding raises when a header has the wrong keys, types or values.
_MALFORMED = ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError


@dataclass(frozen=True)
class Stored:
    """The content of a file, and the version of the format that it was written in."""

    version: int
    header: dict[str, Any]
    parts: list[bytes]


@dataclass(frozen=True)
class FileFormat:
    """One kind of file. It is written in `version`, and read in every version from 1 to that.

    Attributes:
        signature: The first bytes of the file, such as `b"ssm-rs sequential\\n"`.
        noun: What messages call the file, such as "checkpoint".
        written_by: What makes such files, such as "SequentialTest.save or --state".
        remedy: What to do if one is damaged and there is no copy, such as "start the test again".
    """

    signature: bytes
    version: int
    noun: str
    written_by: str
    remedy: str

    def write(self, path: Path, header: Mapping[str, Any], *parts: bytes | memoryview) -> None:
        """Replace `path` in one step. A part may be a view of a C-contiguous array."""
        assert _PART_SIZES not in header
        if len(parts) != 1:
            header = {**header, _PART_SIZES: [memoryview(part).nbytes for part in parts]}
        text = json.dumps(header, separators=(",", ":")).encode()
        digest = hashlib.sha256()
        with atomic_write(checked_path(path)) as stream:
            for piece in (self.signature, _PREFIX.pack(self.version, len(text)), text, *parts):
                digest.update(piece)
                stream.write(piece)
            stream.write(digest.digest())

    def read(self, path: Path) -> Stored:
        """What `write` was given, or an error that says why the file cannot be used."""
        name = checked_path(path)
        try:
            with open(name, "rb") as stream:
                if stream.read(len(self.signature)) != self.signature:
                    raise InputError(
                        f"{name!r} is not a {self.noun}, or its start is damaged. Name a file "
                        f"that {self.written_by} wrote"
                    )
                return self._after_signature(
                    name, stream if stream.seekable() else io.BytesIO(stream.read())
                )
        except OSError as error:
            raise InputError(f"cannot read {name!r}: {error.strerror or error}") from error

    @contextlib.contextmanager
    def decoding(self, path: Path) -> Iterator[None]:
        """Report a failure to rebuild an object from what `read` gave as damage to the file."""
        try:
            yield
        except OutOfMemoryError:
            raise
        except _MALFORMED as error:
            raise self.damaged(path) from error

    def check_version(self, source: str, version: int) -> None:
        """Refuse a version that this release does not know. `source` names a file or a pickle."""
        if not 1 <= version <= self.version:
            known = "format 1" if self.version == 1 else f"formats 1 to {self.version}"
            raise InputError(
                f"{source} has {self.noun} format {version}, and this release of ssm-rs reads "
                f"{known}. If a newer release wrote it, upgrade ssm-rs"
            )

    def damaged(self, path: Path) -> InputError:
        """The error for a file that has the right signature and a wrong content."""
        return InputError(
            f"the {self.noun} {os.fsdecode(path)!r} is truncated or damaged. Restore it from a "
            f"copy, or {self.remedy}"
        )

    def _after_signature(self, path: str, stream: BinaryIO) -> Stored:
        """Each part is read straight into its own bytes."""
        start, digest = stream.tell(), hashlib.sha256(self.signature)
        size = stream.seek(0, os.SEEK_END) - stream.seek(start) - _PREFIX.size - _DIGEST_SIZE
        if size < 0:
            raise self.damaged(path)
        # The parts, and the object that is built from them.
        check_memory(f"loading {path!r}", 2 * size, "Load it on a larger machine")

        def taken(count: int) -> bytes:
            digest.update(piece := stream.read(count))
            return piece

        version, header_size = _PREFIX.unpack(taken(_PREFIX.size))
        self.check_version(repr(path), version)
        with self.decoding(path):
            header = json.loads(taken(min(header_size, size)))
            sizes = header.pop(_PART_SIZES, [size - header_size])
            if sum(sizes) != size - header_size or min(sizes, default=0) < 0:
                raise ValueError("the parts do not fill the file")
            parts = list(map(taken, sizes))
        if digest.digest() != stream.read():
            raise self.damaged(path)
        return Stored(version, header, parts)
