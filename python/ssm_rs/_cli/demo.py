"""`ssm-rs demo`."""

import os
from pathlib import Path

import click

from ssm_rs._base.atomic import atomic_write
from ssm_rs._base.errors import InputError
from ssm_rs._cli.shoppers import demo_files
from ssm_rs._cli.terminal import command_line
from ssm_rs._matching.calls import match
from ssm_rs._results import display
from ssm_rs._results.matches import summary
from ssm_rs._results.text import aligned, visible


@click.command(short_help="Write a simulated pair of files and link them.")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="ssm-rs-demo")
def command(folder: Path) -> None:
    """Write march.csv, june.csv and truth.csv to FOLDER (default: ssm-rs-demo), and link them.

    The files are two simulated months of card payments, between which every card got a new id.
    migrated.csv is June with other column names, units, item codes and clock.
    left.csv and right.csv are logs of the same cards with the shop alone, for the named scores.
    Nothing is downloaded, and no file of yours is overwritten.
    """
    _write(folder)
    left, right, truth = (folder / f"{name}.csv" for name in ("march", "june", "truth"))
    links = match(left, right)
    outcome = summary(links)
    migrated = match(left, folder / "migrated.csv")
    facts = display.facts(summary(migrated).result, migrated.evaluate(truth))
    again = command_line("ssm-rs", "match", str(left), str(right), "--truth", str(truth))
    lines = [
        "Two simulated months of card payments. Every card has a new id in the second, and some",
        "people are in only one. Their habits are all there is to link them by.",
        "",
        outcome.headline,
        *aligned(display.facts(outcome.result, links.evaluate(truth)), "  "),
        "",
        *aligned(display.rows(outcome.result, range(min(len(links), 5))), "  "),
        "",
        "migrated.csv is June from a new system, with other names, units, item codes and clock.",
        "How it corresponds to March is worked out too:",
        *aligned([fact for fact in facts if fact[0] in ("pairing", "truth")], "  "),
        "",
        "To repeat the first, with a report to open in a browser:",
        f"  {again} -o links.csv --report links.html",
        "",
        "To do the same on your own files, which have one row for each event:",
        "  ssm-rs match LEFT.csv RIGHT.csv --id ID_COLUMN -o links.csv",
    ]
    click.echo("\n".join(map(visible, lines)))


def _write(folder: Path) -> None:
    """Write the files that are missing, unless any name is taken by something else."""
    files = {folder / name: content for name, content in demo_files().items()}
    try:
        for path, content in files.items():
            if os.path.lexists(path) and not _holds(path, content):
                raise InputError(
                    f"{str(path)!r} exists and is not the demo's, so nothing was written: "
                    "name another folder"
                )
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {str(folder)!r}: {error.strerror}") from error
    for path, content in files.items():
        if not path.exists():
            with atomic_write(path) as stream:
                stream.write(content)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
