"""`ssm-rs resolve`."""

import os
from typing import Any

import click

from ssm_rs._base.addresses import without_password
from ssm_rs._base.errors import InputError
from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.inputs import load_one, single_options
from ssm_rs._cli.output import deliver, output_option, prepare, written
from ssm_rs._cli.running import Number, exact_option, threads_option
from ssm_rs._cli.terminal import busy, say, wants_progress
from ssm_rs._linking.entities import headline
from ssm_rs._linking.resolving import resolve
from ssm_rs._matching.calls import DEFAULT_FDR
from ssm_rs._results.text import aligned
from ssm_rs._scores.model.model import Model


@click.command(cls=SectionedCommand, short_help="Group the ids of one file or many into entities.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--within",
    is_flag=True,
    help="Let two ids of one file be one entity.  [default: if there is one file]",
)
@click.option(
    "--fdr",
    type=Number(above=0, below=1),
    default=DEFAULT_FDR,
    metavar="Q",
    help="The estimated false share of the pairs that are put together.  [default: 0.05]",
)
@click.option(
    "--previous",
    metavar="FILE",
    help="An earlier result, whose entities keep their numbers. It may be the output too.",
)
@click.option("--model", type=click.Path(), help="Use this saved model instead of fitting one.")
@exact_option
@output_option
@single_options
@threads_option
def command(files: tuple[str, ...], **options: Any) -> None:
    """Give every id of each FILE an entity number, which ids of one source share.

    \b
    Examples:
      ssm-rs resolve cards.csv -o entities.csv
      ssm-rs resolve shop.csv web.csv app.csv --previous entities.csv -o entities.csv
    """
    if len(set(files)) < len(files):
        raise click.UsageError("a file is named twice.")
    if options["output"] and os.path.realpath(options["output"]) in map(os.path.realpath, files):
        raise InputError(f"--output would overwrite {options['output']!r}: choose another name")
    prepare(options)
    model = None if options["model"] is None else Model.load(options["model"])
    with busy("Reading"):
        tables = {
            without_password(path): load_one(
                path, options, keep_order=True, score_kind=None, score=model
            )
            for path in files
        }
    entities = resolve(
        tables,
        within=options["within"] or None,
        score=model or "auto",
        progress=wants_progress(),
        **{name: options[name] for name in ("fdr", "previous", "exact", "threads")},
    )
    deliver(table := entities.to_arrow(), options["output"])
    outcome = headline(table["entity"].to_numpy(), len(files), entities.exact)
    say(outcome, *aligned(written(options), "  "))
