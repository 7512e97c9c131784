"""What the commands `match`, `nearest` and `test` have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import click

from ssm_rs._base.runner import Runner
from ssm_rs._cli.inputs import load_pair, pair_options
from ssm_rs._cli.output import emit, output_options
from ssm_rs._cli.running import (
    Command,
    chosen_score,
    gjs_n_option,
    resources,
    scheduler_option,
    score_kind,
    score_options,
    threads_option,
)
from ssm_rs._cli.terminal import busy
from ssm_rs._cluster.inputs import cluster_opener
from ssm_rs._results.matches import Matches
from ssm_rs._scores.recipes import is_model


def linking_options(default_score: str | None) -> Callable[[Command], Command]:
    """Add the two files, and every option but the command's own."""
    decorators = (
        click.argument("left", type=click.Path(allow_dash=True)),
        click.argument("right", type=click.Path(allow_dash=True)),
        score_options(default_score, models=True),
        gjs_n_option,
        pair_options,
        output_options,
        threads_option,
        scheduler_option,
    )

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def given(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """The one of `names` that was given, or nothing if none was."""
    chosen = {name: options[name] for name in names if options[name] is not None}
    if len(chosen) > 1:
        flags = " and ".join(f"--{name}" for name in chosen)
        raise click.UsageError(f"{flags} each decide how many pairs to return: give only one.")
    return chosen


def link(call: Callable[..., Matches], options: Mapping[str, Any], **arguments: Any) -> None:
    """Read both files, make the library's `call` on them, and write what was asked for."""
    emit(linked(call, options, **arguments), options)


def linked(call: Callable[..., Matches], options: Mapping[str, Any], **arguments: Any) -> Matches:
    """Read both files, and make the library's `call` on them."""
    score = chosen_score(options)
    with resources(options) as running, Runner(client=running["client"]) as reading:
        with busy("Reading"):
            left, right = load_pair(
                options["left"],
                options["right"],
                options,
                keep_order=False,
                score_kind=score_kind(options),
                score=score,
                opener=cluster_opener(reading, for_model=is_model(score)),
            )
        return call(left, right, score=score, **arguments, **running)
