"""The public call that fits a model."""

from __future__ import annotations

from typing import Any

from ssm_rs._base.errors import InputError
from ssm_rs._base.runner import Progress, Runner
from ssm_rs._data.database import Database, log_of
from ssm_rs._matching.inputs import known_pairs, placed, sides_of
from ssm_rs._scores.model.fitting import fit_parameters
from ssm_rs._scores.model.model import Model, model_of
from ssm_rs._scores.recipes import Automatic
from ssm_rs._scores.trust.known import Known


def fit(
    left: Any,
    right: Any = None,
    *,
    known: Any = None,
    threads: int | None = None,
    progress: Progress = None,
    client: Any = None,
) -> Model:
    """Learn how to compare the sequences of two tables, as `match` does with no `score`.

    Args:
        left: A `Database`, a frame, a path, or what `Database.from_sequences` takes.
        right: The other side. Without it, the model learns only from how the early events of each
            left sequence resemble its late ones.
        known: Pairs that are known to be true or false, as in `match`.
        threads: How many threads to use; by default every core. The model is the same.
        progress: True for a bar, or a function that is called with (done, total).
        client: A Dask client whose workers read the tables, as in `match`, and send only samples.
    """
    if right is None and known is not None:
        raise InputError("known pairs join a left id to a right one: give the right side too")
    with Runner(threads, progress, client) as runner:
        if right is None:
            left = placed(left, "auto", runner)
            whole = left if isinstance(left, Database) else Database.from_sequences(left)
            return model_of(fit_parameters([log_of(whole)], [whole.lengths], None, Known(), runner))
        sides = sides_of(left, right, "auto", runner)
        return Automatic(None if known is None else known_pairs(known, sides)).model(sides, runner)
