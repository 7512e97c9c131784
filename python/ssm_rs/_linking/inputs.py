"""The forms in which a linker and `resolve` take their arguments."""

from __future__ import annotations

from typing import Any

from ssm_rs._base.checks import finite_number
from ssm_rs._base.errors import InputError
from ssm_rs._data.database import Database
from ssm_rs._data.precedent import Precedent
from ssm_rs._matching.inputs import opened


def as_database(
    given: Any, threads: int, score: object, precedent: Precedent | None = None
) -> Database:
    """Anything that `match` takes as a side."""
    given = opened(given, threads=threads, score=score, precedent=precedent)
    return given if isinstance(given, Database) else Database.from_sequences(given)


def checked_fdr(fdr: object) -> float:
    if not 0 < (share := finite_number("fdr", fdr)) < 1:
        raise InputError(f"fdr must be a share above 0 and below 1, such as 0.05, got {fdr!r}")
    return share
