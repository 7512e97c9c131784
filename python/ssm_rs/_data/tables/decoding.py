"""A file's bytes, unpacked and decoded into blocks of whole UTF-8 lines."""

import codecs
import contextlib
import itertools
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from ssm_rs._base.errors import InputError
from ssm_rs._base.limits import MAX_LINE_BYTES
from ssm_rs._data.tables.layout import SAMPLE_ROWS

BLOCK_BYTES = 2**20

_PACKINGS = {
    rb"\x1f\x8b": "gzip",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\xfd7zXZ\0": "xz",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}")
# In a Western language accented letters stand among plain ones; in other scripts they cluster.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


class Lines:
    """The text of a file. `encoding` is as given or guessed, and None while all was ASCII.

    It may be only the `span` of the unpacked bytes that begins with the line `first_line`.
    """

    def __init__(
        self,
        path: str,
        encoding: str | None,
        first_line: int = 1,
        span: tuple[int, int | None] = (0, None),
    ) -> None:
        self.first_line, self._span = first_line, span
        self._path, self.name = path, os.path.basename(path)
        self.encoding = encoding and codecs.lookup(encoding).name
        self._guessed = encoding is None

    def blocks(self, skip: int = 0) -> Iterator[bytes]:
        """The lines after the first `skip`, in blocks that end with a line end."""
        for block in self._blocks():
            if skip:
                lines = block.splitlines(keepends=True)
                block, skip = b"".join(lines[skip:]), max(0, skip - len(lines))
            if block:
                yield block

    def opening(self, skip: int) -> bytes:
        """Enough of the lines after the first `skip` to guess from, even if they are very long."""
        text = b""
        for block in self.blocks(skip):
            text += block
            if len(text) > MAX_LINE_BYTES + BLOCK_BYTES or _has_lines(text, SAMPLE_ROWS):
                break
        return text

    @property
    def is_divisible(self) -> bool:
        """Whether line ends can be found without decoding."""
        return self.encoding in (None, "utf-8", "cp1252")

    def divided(self, lines: list[int]) -> list["Lines"]:
        """The text up to the first of these rising line numbers, and that from each to the next."""
        starts, offset, line = [0], 0, 1
        for block in _whole_lines(_unpacked(self._path)) if lines else ():
            count = block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")
            for wanted in itertools.takewhile((line + count).__gt__, lines[len(starts) - 1 :]):
                before = block.splitlines(keepends=True)[: wanted - line]
                starts.append(offset + sum(map(len, before)))
            offset, line = offset + len(block), line + count
        spans = zip([1, *lines], starts, [*starts[1:], None], strict=True)
        return [Lines(self._path, self.encoding, first, (a, b)) for first, a, b in spans]

    def _blocks(self) -> Iterator[bytes]:
        chunks = _unpacked(self._path, *self._span)
        first = next(chunks, b"")
        if self.encoding is None and self.first_line == 1:
            self.encoding = _marked_encoding(first)
        chunks = itertools.chain([first], chunks)
        if not self.is_divisible:
            chunks = self._transcoded(chunks)
        done = 0
        try:
            for block in _whole_lines(chunks):
                text = block if block.isascii() else self._as_utf8(block)
                yield text if done or self.first_line > 1 else text.removeprefix(codecs.BOM_UTF8)
                done += 1
        except (UnicodeError, _LongLineError) as error:
            raise self._located(error, done) from None

    def _transcoded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding or "")("ssm_rs.mark")
        for chunk in chunks:
            yield decoder.decode(chunk).encode(errors="surrogatepass")
        yield decoder.decode(b"", final=True).encode(errors="surrogatepass")

    def _as_utf8(self, block: bytes) -> bytes:
        if self.encoding is None:
            is_utf8 = _UTF8_CHARACTER.search(block) or _NOT_WESTERN.search(block)
            self.encoding = "utf-8" if is_utf8 else "cp1252"
        if self.encoding == "cp1252":
            if self._guessed and (found := _UTF8_CHARACTER.search(block)):
                raise UnicodeDecodeError("cp1252", block, found.start(), found.end(), "is UTF-8")
            return block.decode("cp1252").encode()
        block.decode()
        return block

    def _located(self, error: Exception, good_blocks: int) -> InputError:
        """Lines are counted only now, so that a sound file does not pay for it."""
        if isinstance(error, UnicodeError) and not isinstance(error, UnicodeDecodeError):
            return InputError(f"the file is not {self.encoding} text: {error}. Check encoding=")
        before = itertools.islice(self._blocks(), good_blocks)
        line = self.first_line + sum(len(block.splitlines()) for block in before)
        if not isinstance(error, UnicodeDecodeError):
            return InputError(
                f"line {line} is longer than the limit of {MAX_LINE_BYTES:,} bytes. Give a table "
                "with one row an observation"
            )
        line += len((error.object[: error.start] + b".").splitlines()) - 1
        return InputError(
            f"line {line} is not {self.encoding} text: the file is damaged, or some or all of it "
            'has another encoding. Name that, as in encoding="cp1252" or encoding="shift_jis", '
            "or save the file as UTF-8"
        )


class _LongLineError(Exception):
    pass


# A lone surrogate is not valid UTF-8, so a bad byte is caught later, when its line is known.
codecs.register_error("ssm_rs.mark", lambda error: ("\ud800", getattr(error, "end", 0)))


def _has_lines(text: bytes, count: int) -> bool:
    return next(itertools.islice(re.finditer(rb"\r\n?|\n", text), count, None), None) is not None


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk, following in itertools.pairwise(itertools.chain(filter(None, chunks), [b""])):
        if not following and not chunk.endswith(b"\n"):
            chunk += b"\n"
        # A carriage return at the very end may be half of a line end.
        end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
        if len(rest) + len(chunk) > MAX_LINE_BYTES:
            found = re.search(rb"[\r\n]", chunk)
            if len(rest) + (found.start() if found else len(chunk)) > MAX_LINE_BYTES:
                raise _LongLineError
        if end:
            yield b"".join((rest, memoryview(chunk)[:end]))
            rest = b""
        rest += chunk[end:]


def _unpacked(path: str, first: int = 0, stop: int | None = None) -> Iterator[bytes]:
    with open(path, "rb") as file, contextlib.ExitStack() as stack:
        start = file.peek(16)
        packing = next((name for mark, name in _PACKINGS.items() if re.match(mark, start)), None)
        stream: Any = file
        damage: tuple[type[Exception], ...] = (OSError, EOFError) if packing else ()
        if packing == "xz":
            import lzma

            stream, damage = stack.enter_context(lzma.open(file)), (*damage, lzma.LZMAError)
        elif packing:
            stream = stack.enter_context(pa.CompressedInputStream(file, packing))
        try:
            at, end = 0 if packing else file.seek(first), sys.maxsize if stop is None else stop
            while chunk := stream.read(min(BLOCK_BYTES, (first if at < first else end) - at)):
                if at >= first:
                    yield chunk
                at += len(chunk)
        except damage as error:
            raise InputError(
                f"the {packing} data are cut short or damaged ({error}). Copy the file again"
            ) from None


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    start = start[:1024]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 64:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\0\x02-\x08\x0e-\x1a]", start)) > max(4, len(start) / 16):
        raise InputError(
            "this is not a table in a known format: CSV, TSV or JSON Lines (each may be "
            "compressed), Parquet, Arrow, .xlsx or a saved database. If it is text, name its "
            "encoding="
        )
    return None
