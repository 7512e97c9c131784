"""Messages and results on the standard streams."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import shlex
import subprocess
import sys
from typing import TYPE_CHECKING

import click

from ssm_rs._base.errors import InputError
from ssm_rs._results.text import visible

if TYPE_CHECKING:
    import pyarrow as pa


def escape_unencodable() -> None:
    """Spell out what the encoding of standard output lacks, as Python does on standard error.

    On Windows a pipe or a file gets a code page such as Windows-1252, which has no Greek letters.
    Tables are not affected: they are always written in UTF-8.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def command_line(*words: str) -> str:
    """`words`, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def say(*lines: str) -> None:
    """Print lines on standard error, with any control characters in them spelt out."""
    with contextlib.suppress(OSError):  # a message that cannot be shown must not cost the result
        click.echo("\n".join(map(visible, lines)), err=True)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """A `warnings.showwarning` that prints one plain line and keeps it for the run's record."""
    say(f"Warning: {message}")
    if click.get_current_context(silent=True):  # there is none on a library's own thread
        shown_warnings().append(str(message))


def shown_warnings() -> list[str]:
    """The warnings of this run so far."""
    shown: list[str] = click.get_current_context().meta.setdefault("ssm_rs.warnings", [])
    return shown


def wants_progress() -> bool:
    """Bars are for people, and would litter a log."""
    return sys.stderr is not None and sys.stderr.isatty()


def busy(activity: str) -> contextlib.AbstractContextManager[object]:
    """A spinner for work of unknown length."""
    if not wants_progress():
        return contextlib.nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(activity)


def print_table(table: pa.Table) -> None:
    """Print CSV on standard output: exact in a file or a pipe, and made safe on a terminal."""
    import pyarrow as pa

    from ssm_rs._results.write import write_csv

    if sys.stdout is None:
        raise InputError("standard output is closed: name a file for the result with -o")
    if sys.stdout.isatty():
        for index, field in enumerate(table.schema):
            if pa.types.is_string(field.type):
                safe = pa.array(map(visible, table.column(index).to_pylist()), pa.string())
                table = table.set_column(index, field, safe)
    try:
        write_csv(table, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError as error:
        # Python flushes once more on its way out, and would report the same failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        # A reader such as `head` may have had enough, which Windows calls an invalid argument.
        is_closed_pipe = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (is_closed_pipe or isinstance(error, BrokenPipeError)):
            raise InputError(f"cannot write to standard output: {error.strerror}") from error
