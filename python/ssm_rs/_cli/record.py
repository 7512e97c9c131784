"""The JSON record of a run, for the jobs and people that check on it later."""

from __future__ import annotations

import dataclasses
import json
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from ssm_rs._base.addresses import without_password
from ssm_rs._base.atomic import atomic_write
from ssm_rs._cli.terminal import shown_warnings
from ssm_rs._core import __version__
from ssm_rs._data.database import Database, outline
from ssm_rs._scores.recipes import column_weights

if TYPE_CHECKING:
    from ssm_rs._results.evaluate import Evaluation
    from ssm_rs._scores.score import Score

# Raised when a key is removed or changes its meaning; keys may be added within a version.
FORMAT_VERSION = 1


def start_clock() -> None:
    click.get_current_context().meta["ssm_rs.started"] = datetime.now(UTC), time.monotonic()


def write_record(
    path: str,
    *,
    inputs: Mapping[str, Database],
    score: Score,
    settings: Mapping[str, Any],
    counts: Mapping[str, Any],
    evaluation: Evaluation | None = None,
) -> None:
    """`settings` are those that took effect; the options as typed are recorded beside them."""
    context = click.get_current_context()
    started, clock = context.meta["ssm_rs.started"]
    record = {
        "format": "ssm-rs run record",
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": context.info_name,
        "started": started.isoformat(timespec="seconds"),
        "seconds": round(time.monotonic() - clock, 3),
        "options": {
            key: _shown(value) for key, value in context.params.items() if value not in (None, ())
        },
        "settings": {**settings, "score": repr(score)},
        "inputs": {side: _input(database) for side, database in inputs.items()},
        "weights": column_weights(score),
        "counts": counts,
        "evaluation": evaluation and _evaluation(evaluation),
        "warnings": shown_warnings(),
    }
    text = json.dumps(record, indent=2, default=_plain)
    with atomic_write(path) as stream:
        stream.write(f"{text}\n".encode())


def _shown(option: object) -> object:
    """An option's value without the password of any address in it."""
    if isinstance(option, tuple):
        return list(map(_shown, option))
    return without_password(option) if isinstance(option, str) else option


def _input(database: Database) -> dict[str, Any]:
    return {
        "file": outline(database).name,
        "kind": database.kind,
        "columns": database.columns,
        "sequences": len(database),
        "observations": int(database.lengths.sum()),
    }


def _evaluation(evaluation: Evaluation) -> dict[str, Any]:
    shares = {"precision": evaluation.precision, "recall": evaluation.recall}
    return shares | dataclasses.asdict(evaluation)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
