"""`ssm-rs fit`."""

from typing import Any

import click

from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.inputs import load_one, load_pair, pair_options
from ssm_rs._cli.output import check_destinations, record_option, written
from ssm_rs._cli.record import start_clock, write_record
from ssm_rs._cli.running import known_option, threads_option
from ssm_rs._cli.terminal import busy, say, wants_progress
from ssm_rs._matching.fitting import fit
from ssm_rs._results.display import describe, score_facts
from ssm_rs._results.text import aligned


@click.command(cls=SectionedCommand, short_help="Fit a model, to use again with --model.")
@click.argument("left", type=click.Path(allow_dash=True))
@click.argument("right", type=click.Path(allow_dash=True), required=False)
@known_option
@pair_options
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, readable=False),
    required=True,
    metavar="MODEL",
    help="Write the model here.",
)
@record_option
@threads_option
def command(**options: Any) -> None:
    """Learn how to compare the ids of LEFT and RIGHT, as 'match' does, and save the model.

    Without RIGHT, it learns only from how the early events of each id resemble its late ones. The
    file holds no ids.

    \b
    Example:
      ssm-rs fit march.csv june.csv -o shoppers.model
      ssm-rs match july.csv august.csv --model shoppers.model
    """
    start_clock()
    if options["output"] == "-":
        raise click.UsageError("a model is not written to standard output: give -o a file's name.")
    if options["right"] is None:
        for name, value in options.items():
            if (name == "known" or name.startswith("right_")) and value not in (None, ()):
                raise click.UsageError(f"--{name.replace('_', '-')} needs RIGHT, a second file.")
    check_destinations(options)
    reading = {**options, "score": "auto"}
    with busy("Reading"):
        if options["right"] is None:
            one = load_one(options["left"], reading, keep_order=False, score_kind=None, side="left")
            inputs = {"left": one}
        else:
            files = options["left"], options["right"]
            left, right = load_pair(*files, reading, keep_order=False, score_kind=None)
            inputs = {"left": left, "right": right}
    running: dict[str, Any] = {"threads": options["threads"], "progress": wants_progress()}
    model = fit(*inputs.values(), known=options["known"], **running)
    model.save(options["output"])
    if options["record"] is not None:
        write_record(options["record"], inputs=inputs, score=model, settings={}, counts={})
    lines = [(side, describe(database)) for side, database in inputs.items()]
    say("Fitted a model", *aligned([*lines, *score_facts(model), *written(options)], "  "))
