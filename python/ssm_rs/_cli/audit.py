"""`ssm-rs audit`."""

from dataclasses import asdict
from typing import Any

import click

from ssm_rs._auditing import wording
from ssm_rs._auditing.call import audit
from ssm_rs._base.errors import warn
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
from ssm_rs._cli.running import Number, chosen_score, score_kind, score_options, threads_option
from ssm_rs._cli.terminal import busy, say, wants_progress
from ssm_rs._results.display import describe


@click.command(
    cls=SectionedCommand, short_help="Measure how easily the people in one file are identified."
)
@click.argument("file", type=click.Path(allow_dash=True))
@click.option(
    "--population",
    type=click.IntRange(min=2),
    metavar="N",
    help="Forecast the share that would be re-identified among this many ids.",
)
@click.option(
    "--limit",
    type=Number(above=0, below=1),
    metavar="SHARE",
    help="Seek the mildest changes that bring both attacks within this share, such as 0.05.",
)
@click.option(
    "--coarsened",
    type=click.Path(dir_okay=False, readable=False),
    metavar="FILE",
    help="With --limit, write the table after those changes.",
)
@score_options("auto")
@single_options
@output_option
@report_option
@record_option
@threads_option
def command(**options: Any) -> None:
    """Measure how easily the people in FILE are identified, by two attacks.

    One knows a few events of a person, and singles them out. The other cuts FILE in two in time,
    hides the ids, and links each id's parts again. The result has a row for each id:
    the later part it was linked to, whether that was its own, and its risk. Without a time column,
    rows are taken to be in time order.

    \b
    Examples:
      ssm-rs audit payments.csv --id card -o exposed.csv --report audit.html
      ssm-rs audit payments.csv --limit 0.05 --coarsened release.csv -o exposed.csv
    """
    from ssm_rs._results.write import write_table, writer_for  # loads PyArrow

    score, asked = chosen_score(options), {name: options[name] for name in ("population", "limit")}
    if options["coarsened"] is not None:
        if options["limit"] is None:
            raise click.UsageError("--coarsened needs --limit.")
        writer_for(options["coarsened"])
    prepare(options)
    with busy("Reading"):
        data = load_one(
            options["file"], options, keep_order=True, score_kind=score_kind(options), score=score
        )
    running = {"threads": options["threads"], "progress": wants_progress()}
    outcome = audit(data, score=score, **asked, **running)
    deliver(outcome.to_arrow(), options["output"])
    if options["coarsened"] is not None and outcome.remedy is None:
        warn(f"no remedy was found, so {options.pop('coarsened')!r} was not written")
    elif options["coarsened"] is not None:
        write_table(outcome.coarsened(), options["coarsened"])
    if options["report"] is not None:
        outcome.report(options["report"], **running)
    if options["record"] is not None:
        tally = ("sequences", "reidentified", "share", "interval")
        counts = {name: getattr(outcome, name) for name in (*tally, "chance", "skipped")}
        counts |= {"unicity": outcome.unicity, "remedy": outcome.remedy}
        counts["forecast"] = outcome.forecast and asdict(outcome.forecast)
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
            settings={name: value for name, value in asked.items() if value is not None},
            counts=counts,
        )
    say(*wording.lines(outcome, [("data", describe(data)), *written(options)]))
