"""Where a command's result goes: the table, the report, the record and the summary."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

import click

from ssm_rs._base.atomic import check_writable
from ssm_rs._base.errors import InputError
from ssm_rs._cli.record import start_clock, write_record
from ssm_rs._cli.terminal import print_table, say, wants_progress
from ssm_rs._data.id_pairs import read_pairs
from ssm_rs._results import display
from ssm_rs._results.matches import Matches, summary
from ssm_rs._results.text import aligned

_DESTINATIONS = ("output", "report", "record", "links", "coarsened")
_NEW_FILE = click.Path(dir_okay=False, readable=False)

output_option = click.option(
    "-o",
    "--output",
    type=_NEW_FILE,
    help="Write the result here instead of to standard output: .csv, .tsv or .jsonl (also with "
    ".gz), .parquet, .arrow or .xlsx.",
)
record_option = click.option(
    "--record",
    type=_NEW_FILE,
    metavar="FILE.json",
    help="Write a record of the run: version, settings, counts and warnings.",
)
_truth_option = click.option(
    "--truth",
    type=click.Path(exists=True),
    metavar="FILE",
    help="A table of the true (left id, right id) pairs, to measure precision and recall.",
)
report_option = click.option(
    "--report",
    type=_NEW_FILE,
    metavar="FILE.html",
    help="Write one self-contained page that shows the result and the evidence for it.",
)


def output_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add `output`, `truth`, `report` and `record`, checked before the command's own work."""

    @functools.wraps(function)
    def checked(**options: Any) -> None:
        prepare(options)
        if options["truth"] is not None:
            options["truth"] = read_pairs(options["truth"], "truth")
        function(**options)

    return output_option(_truth_option(report_option(record_option(checked))))


def prepare(options: Mapping[str, Any]) -> None:
    """Begin a run: refuse now any destination that would fail, or do harm, after the long work."""
    from ssm_rs._results.write import writer_for

    start_clock()
    if options["output"] not in (None, "-"):
        writer_for(options["output"])
    check_destinations(options)


def check_destinations(options: Mapping[str, Any]) -> None:
    """Refuse a destination that cannot be written, or that is another of the command's files."""
    files = {
        parameter: options[parameter.name]
        for parameter in click.get_current_context().command.params
        if isinstance(parameter.type, click.Path) and options.get(parameter.name or "") is not None
    }
    for parameter, path in files.items():
        if parameter.name not in _DESTINATIONS or (parameter.name, path) == ("output", "-"):
            continue
        if os.path.exists(path) and not os.path.isfile(path):
            continue  # a pipe or a device is written to, never replaced
        for other, other_path in files.items():
            if other is not parameter and _is_same_file(path, other_path):
                name = other.opts[-1] if isinstance(other, click.Option) else other.opts[0].upper()
                raise InputError(
                    f"{parameter.opts[-1]} would overwrite {path!r}, which is also {name}: "
                    "choose another name"
                )
        if not os.path.basename(path):
            raise InputError(f"{parameter.opts[-1]} needs the name of a file, got {path!r}")
        check_writable(path)


def _is_same_file(first: str, second: str) -> bool:
    """Whether two names lead to one file, as a.csv and A.csv usually do on macOS and Windows."""
    first, second = (os.path.normcase(os.path.realpath(path)) for path in (first, second))
    with contextlib.suppress(OSError):
        # Replacing one of several hard links leaves the others as they were.
        if os.path.samefile(first, second) and os.stat(first).st_nlink == 1:
            return True
    return first == second


def deliver(table: Any, output: str | None) -> None:
    """Write an Arrow table to `--output`, or else to standard output."""
    from ssm_rs._results.write import write_table

    if output is None or output == "-":
        print_table(table)
    else:
        write_table(table, output)


def written(options: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The summary's line on the files that the run wrote."""
    paths = [options[name] for name in _DESTINATIONS if options.get(name) not in (None, "-")]
    return [("wrote", ", ".join(paths))] if paths else []


def emit(matches: Matches, options: Mapping[str, Any]) -> None:
    """Write everything that `output_options` asked for, then the summary."""
    deliver(matches.to_arrow(), options["output"])
    evaluation = None if options["truth"] is None else matches.evaluate(options["truth"])
    if options["report"] is not None:
        running = {"threads": options.get("threads"), "progress": wants_progress()}
        matches.report(options["report"], truth=options["truth"], **running)
    outcome = summary(matches)
    if options["record"] is not None:
        sides = outcome.result.sides
        write_record(
            options["record"],
            inputs={"left": sides.left, "right": sides.right} if sides else {},
            score=matches.score,
            settings=outcome.result.settings,
            counts=outcome.counts,
            evaluation=evaluation,
        )
    lines = [*display.facts(outcome.result, evaluation), *written(options)]
    say(outcome.headline, *aligned(lines, "  "), *outcome.notes)
