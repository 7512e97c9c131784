"""`ssm-rs match`."""

from typing import Any

import click

from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.linking import given, link, linking_options
from ssm_rs._cli.output import review_option, sample_option
from ssm_rs._cli.running import Number, chosen_score, exact_option, known_option
from ssm_rs._matching.calls import match


def _pair_count(ctx: click.Context, param: click.Parameter, text: str | None) -> int | str | None:
    if text is None:
        return None
    if text.lower() == "all":
        return "all"
    if text.isdecimal() and int(text) > 0:
        return int(text)
    raise click.BadParameter(f"{text!r} is neither 'all' nor a whole number of at least 1")


@click.command(cls=SectionedCommand, short_help="Link each id to at most one partner. Start here.")
@click.option(
    "--fdr",
    type=Number(above=0, below=1),
    metavar="Q",
    help="Return as many links as possible at an estimated false share of Q.  [default: 0.05]",
)
@click.option(
    "--k",
    callback=_pair_count,
    metavar="N|all",
    help="Instead, return the N pairs of least total score. 'all' gives every id of the "
    "smaller side its best guess.",
)
@click.option(
    "--threshold",
    type=Number(),
    metavar="T",
    help="Instead, return the best pairs among those that score at most T. Needs --score or "
    "--model.",
)
@known_option
@review_option
@sample_option
@click.option(
    "--prior",
    type=click.Path(exists=True),
    metavar="FILE",
    help="A table of the only pairs that can be linked, such as Splink's. Behaviour adds to its "
    "column match_weight or match_probability.",
)
@click.option(
    "--many",
    type=click.Choice(["left", "right"]),
    help="Let several ids of this side link to one id of the other, as sessions to a user.",
)
@exact_option
@linking_options("auto")
def command(**options: Any) -> None:
    """Link the ids of LEFT and RIGHT one to one.

    With no options it fits a model to all the columns, and returns only the links it can stand
    behind, each with its probability. Answer the pairs of --review and pass them as --known: that
    corrects every probability. Known true pairs are always returned, and false ones never.

    \b
    Examples:
      ssm-rs match january.csv february.csv -o links.csv --report links.html
      ssm-rs match a.csv b.parquet --left-id card --right-id token --value shop
      ssm-rs match left.csv right.csv --k all --truth truth.csv
      ssm-rs match january.csv february.csv --review reviewed.xlsx
      ssm-rs match january.csv february.csv --known reviewed.xlsx
    """
    rule = given(options, "fdr", "k", "threshold")
    if "threshold" in rule and options["model"] is None and chosen_score(options) == "auto":
        raise click.UsageError(
            "--threshold needs a named score, since 'auto' may choose another scale in another "
            "release: add --score js, gjs or mmd, or --model."
        )
    others = {name: options[name] for name in ("known", "prior", "many", "exact")}
    link(match, options, **others, **rule)
