"""`ssm-rs audit`."""

from dataclasses import asdict
from typing import Any

import click

from ssm_rs._auditing.call import audit, exposure
from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.inputs import load_one, single_options
from ssm_rs._cli.output import (
    deliver,
    output_option,
    prepare,
    record_option,
    report_option,
    written,
)
from ssm_rs._cli.record import write_record
from ssm_rs._cli.running import chosen_score, score_kind, score_options, threads_option
from ssm_rs._cli.terminal import busy, say, wants_progress
from ssm_rs._results.display import describe


@click.command(
    cls=SectionedCommand, short_help="Measure how easily one file's sequences are re-identified."
)
@click.argument("file", type=click.Path(allow_dash=True))
@score_options("auto")
@single_options
@output_option
@report_option
@record_option
@threads_option
def command(**options: Any) -> None:
    """Cut FILE in two in time, hide the ids, and try to link each sequence's parts again.

    The summary gives the share that was re-identified, and which column to drop or coarsen. The
    result has a row for each sequence: the later part it was linked to, whether that was its own,
    and its risk. Without a time column, rows are taken to be in time order.

    \b
    Example:
      ssm-rs audit payments.csv --id card -o exposed.csv --report audit.html
    """
    score = chosen_score(options)
    prepare(options)
    with busy("Reading"):
        data = load_one(
            options["file"], options, keep_order=True, score_kind=score_kind(options), score=score
        )
    running = {"threads": options["threads"], "progress": wants_progress()}
    outcome = audit(data, score=score, **running)
    deliver(outcome.to_arrow(), options["output"])
    if options["report"] is not None:
        outcome.report(options["report"], **running)
    if options["record"] is not None:
        tally = ("sequences", "reidentified", "share", "interval")
        counts = {name: getattr(outcome, name) for name in (*tally, "chance", "skipped")}
        counts["by_length"] = [
            {name: getattr(band, name) for name in ("shortest", "longest", *tally)}
            for band in outcome.by_length
        ]
        counts["split"], counts["cautions"] = outcome.split, list(outcome.cautions)
        counts["by_column"] = {name: asdict(each) for name, each in outcome.by_column.items()}
        write_record(
            options["record"],
            inputs={"file": data},
            score=outcome.matches.score,
            settings={},
            counts=counts,
        )
    say(*exposure(outcome).lines([("data", describe(data)), *written(options)]))
