"""`ssm-rs update`."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import click
import numpy as np

from ssm_rs._base.addresses import without_password
from ssm_rs._base.errors import InputError, NoRowsError
from ssm_rs._base.locks import alone
from ssm_rs._cli.help import SectionedCommand
from ssm_rs._cli.inputs import load_one, pair_options
from ssm_rs._cli.output import deliver, output_option, prepare, record_option
from ssm_rs._cli.record import write_record
from ssm_rs._cli.running import Command, Number, known_option, threads_option
from ssm_rs._cli.terminal import busy, say, wants_progress
from ssm_rs._data.database import Database
from ssm_rs._linking.batches import SIDES
from ssm_rs._linking.linker import Changes, Linker, precedent_of, run_once
from ssm_rs._matching.calls import DEFAULT_FDR
from ssm_rs._results.matches import Matches, summary
from ssm_rs._scores.model.model import Model


def _file(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, type=click.Path(), help=text)


@click.command(cls=SectionedCommand, short_help="Keep links up to date as new events arrive.")
@click.argument("state", type=click.Path(dir_okay=False))
@_file("--model", "The saved model that a new STATE is to use.")
@_file("--left", "New events of the left side, of old or new ids.")
@_file("--right", "The same for the right side.")
@_file("--forget", "A table of ids to remove, in the columns left_id and right_id, or side and id.")
@known_option
@click.option(
    "--links",
    type=click.Path(dir_okay=False, readable=False),
    help="Also write all current links to this file.",
)
@click.option(
    "--fdr",
    type=Number(above=0, below=1),
    metavar="Q",
    help="The estimated false share of a new STATE's links.  [default: 0.05]",
)
@click.option("--exact", is_flag=True, help="Make a new STATE compare all pairs, however many.")
@output_option
@record_option
@pair_options
@threads_option
def command(**options: Any) -> None:
    """Add events to the linker in the file STATE, and list the links added and withdrawn.

    STATE is made if it does not exist. It is replaced in one step, after the outputs are written,
    so a run that fails can be repeated. One that has finished lists the same changes again. A
    second run on the same STATE waits for the first. STATE keeps the verdicts of --known, and the
    options by which each side was read.

    \b
    Examples:
      ssm-rs update links.state --model shoppers.model --left march.csv --right june.csv
      ssm-rs update links.state --right today.csv -o changes.csv --links links.csv
    """
    from ssm_rs._data.side_tables import forgotten_ids  # loads PyArrow
    from ssm_rs._results.write import writer_for

    prepare(options)
    if options["links"] is not None:
        writer_for(options["links"])
    with alone(path := options["state"], wait=True):
        is_new, linker = not os.path.exists(path), _opened(options)
        forgotten = [[], []] if options["forget"] is None else forgotten_ids(options["forget"])
        left, right = (_read(side, options, linker) for side in SIDES)
        changes, is_changed = run_once(linker, left, right, options["known"], forgotten)
        links = linker.links
        deliver(_table(changes, links), options["output"])
        if options["links"] is not None:
            links.write(options["links"])
        if options["record"] is not None:
            write_record(
                options["record"],
                inputs={side: its for side, its in zip(SIDES, (left, right), strict=True) if its},
                score=linker.score,
                settings={"fdr": linker.fdr, "exact": linker.exact},
                counts=summary(links).counts
                | {key: len(its) for key, its in vars(changes).items()},
            )
        if is_new or is_changed:
            linker.save(path)
    counts = f"{len(changes.added):,} added and {len(changes.withdrawn):,} withdrawn"
    say(f"{summary(links).headline}: {counts}")
    if not links.exact:
        say(f"They come from an index, which found {links.candidate_recall:.0%} of a sample's.")


def _opened(options: Mapping[str, Any]) -> Linker:
    path, fdr, exact = options["state"], options["fdr"], options["exact"]
    running = {"threads": options["threads"], "progress": wants_progress()}
    model = None if options["model"] is None else Model.load(options["model"])
    if not os.path.exists(path):
        if model is None:
            raise InputError(f"there is no state {path!r}. To start one, give --model")
        return Linker(model, fdr=fdr or DEFAULT_FDR, exact=exact, **running)
    linker = Linker.load(path, **running)
    for flag, differs in (
        ("--model", model is not None and model != linker.score),
        ("--fdr", fdr not in (None, linker.fdr)),
        ("--exact", exact and not linker.exact),
    ):
        if differs:
            raise InputError(
                f"{flag} differs from that of {path!r}. Leave it out, or start a new state"
            )
    return linker


def _read(side: str, options: Mapping[str, Any], linker: Linker) -> Database | None:
    """One side's new events, or None on a day without any."""
    if options[side] is None:
        return None
    try:
        with busy("Reading"):
            return load_one(
                options[side],
                options,
                keep_order=True,
                score_kind=None,
                side=side,
                score=linker.score,
                precedent=precedent_of(linker, SIDES.index(side)),
            )
    except NoRowsError:
        say(f"Read {without_password(options[side])}: no rows")
        return None


def _table(changes: Changes, links: Matches) -> Any:
    import pyarrow as pa

    from ssm_rs._results.tables import id_column

    pairs, result = changes.withdrawn + changes.added, summary(links).result
    assert links.probabilities is not None
    chances = dict(zip(links, links.probabilities.tolist(), strict=True))
    kinds = ["withdrawn"] * len(changes.withdrawn) + ["added"] * len(changes.added)
    table = {"change": pa.array(kinds, pa.string())}
    for side, ids in enumerate((result.left_ids, result.right_ids)):
        # The side's other ids give the column its type, even on a day without changes.
        ends = [*(pair[side] for pair in pairs), *ids]
        table[f"{SIDES[side]}_id"] = id_column(ends, np.arange(len(pairs)))
    return pa.table(table | {"probability": pa.array(map(chances.get, pairs), pa.float64())})
