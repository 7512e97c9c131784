"""The options that say how to read the input files."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from ssm_rs._data.arrays import Kind
from ssm_rs._data.database import Database
from ssm_rs._data.read import read

Command = Callable[..., None]


def single_options(command: Command) -> Command:
    """Add the options that `load_one` reads."""
    command = click.option("--kind", default="auto")(command)
    command = click.option("--value", multiple=True)(command)
    for name in ("--id", "--order", "--block"):
        command = click.option(name)(command)
    return command


pair_options = single_options


def load_one(
    path: str, options: Mapping[str, Any], *, keep_order: bool, score_kind: Kind | None
) -> Database:
    """Read one file as the options say."""
    named = {name: options[name] for name in ("id", "value", "kind", "order", "block")}
    return read(path, keep_order=keep_order, **named)


def load_pair(
    left: str, right: str, options: Mapping[str, Any], *, keep_order: bool, score_kind: Kind | None
) -> tuple[Database, Database]:
    """Read both files as the options say."""
    return (
        load_one(left, options, keep_order=keep_order, score_kind=score_kind),
        load_one(right, options, keep_order=keep_order, score_kind=score_kind),
    )
