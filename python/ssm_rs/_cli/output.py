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

_DESTINATIONS = ("output", "report", "record", "links", "coarsened", "review", "sample")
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
review_option = click.option(
    "--review",
    type=_NEW_FILE,
    metavar="FILE",
    help="Write the 30 pairs whose answers would say most. Fill in the column 'match', and pass "
    "the file to --known.",
)
sample_option = click.option(
    "--sample",
    type=(click.IntRange(min=1), _NEW_FILE),
    metavar="N FILE",
    help="Write a uniform sample of N links. Fill in the column 'match', and pass the file to "
    "--truth for an interval of the precision.",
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
    for name in ("output", "review", "sample"):
        if (path := _path(options, name)) is not None and (name, path) != ("output", "-"):
            writer_for(path)
    check_destinations(options)


def check_destinations(options: Mapping[str, Any]) -> None:
    """Refuse a destination that cannot be written, or that is another of the command's files."""
    files = {
        parameter: path
        for parameter in click.get_current_context().command.params
        if isinstance(parameter.type, click.Path) or parameter.name == "sample"
        if (path := _path(options, parameter.name or "")) is not None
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


def _path(options: Mapping[str, Any], name: str) -> Any:
    """The file that an option names, if it was given. That of --sample follows its count."""
    given = options.get(name)
    return given[1] if given and name == "sample" else given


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
    paths = [path for name in _DESTINATIONS if (path := _path(options, name)) not in (None, "-")]
    return [("wrote", ", ".join(paths))] if paths else []


def emit(matches: Matches, options: Mapping[str, Any]) -> None:
    """Write everything that `output_options` asked for, then the summary."""
    deliver(matches.to_arrow(), options["output"])
    if options.get("review") is not None:
        deliver(matches.review(), options["review"])
    if options.get("sample") is not None:
        deliver(matches.sample(options["sample"][0]), options["sample"][1])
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
    say(outcome.headline, *aligned(lines, "  "), *display.likeliest_lines(outcome), *outcome.notes)
