"""`ssm-rs explain`."""

from typing import Any

import click

from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.inputs import pair_options
from ssm_rs._cli.linking import linked
from ssm_rs._cli.running import (
    exact_option,
    gjs_n_option,
    known_option,
    score_options,
    threads_option,
)
from ssm_rs._matching.calls import match


@click.command(cls=SectionedCommand, short_help="Show the evidence for and against one pair.")
@click.argument("left", type=click.Path(allow_dash=True))
@click.argument("right", type=click.Path(allow_dash=True))
@click.argument("first", metavar="LEFT_ID")
@click.argument("second", metavar="RIGHT_ID")
@click.option(
    "--top",
    type=click.IntRange(min=1),
    default=5,
    show_default=True,
    metavar="N",
    help="How many values to list for the pair and against it, and how many rivals.",
)
@known_option
@exact_option
@score_options("auto")
@gjs_n_option
@pair_options
@threads_option
def command(**options: Any) -> None:
    """Show why LEFT_ID of LEFT and RIGHT_ID of RIGHT are linked, or are not.

    The files are matched first, at the default false share. With the --model of 'ssm-rs fit',
    that needs no fitting.

    \b
    Example:
      ssm-rs explain january.csv february.csv card-17 token-204
    """
    here = options | {"scheduler": None}
    links = linked(match, here, known=options["known"], exact=options["exact"])
    ids = options["first"], options["second"]
    click.echo(repr(links.explain(*ids, top=options["top"], threads=options["threads"])))
