"""`ssm-rs nearest`."""

from typing import Any

import click

from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.linking import link, linking_options
from ssm_rs._cli.running import exact_option
from ssm_rs._matching.calls import nearest


@click.command(cls=SectionedCommand, short_help="List each left id's closest right ids.")
@click.option(
    "--top",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="How many to list for each left id.",
)
@exact_option
@linking_options("auto")
def command(**options: Any) -> None:
    """For each id of LEFT, list the closest ids of RIGHT.

    These are candidates, not links: every left id gets some, and a right id may be
    listed many times. Rows are ordered by score. Add a column 'match' with yes or no beside those
    that you check, and 'ssm-rs match --known' learns from the file.

    \b
    Example:
      ssm-rs nearest left.csv right.csv --top 5 -o candidates.parquet
    """
    link(nearest, options, top=options["top"], exact=options["exact"])
