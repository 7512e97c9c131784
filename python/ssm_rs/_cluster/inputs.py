"""The way onto a cluster: for a command's client, and for the tables that its workers can read."""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Callable
from typing import Any

from ssm_rs._base.errors import InputError, import_extra
from ssm_rs._base.runner import Runner
from ssm_rs._cluster.jobs import jobs_of
from ssm_rs._data.database import Database, unread
from ssm_rs._data.options import Options
from ssm_rs._data.unread import is_dask_frame

_CONNECT_SECONDS = 10


def connect(address: str | None) -> contextlib.AbstractContextManager[Any]:
    """The client of `--scheduler`, or None without that."""
    if address is None:
        return contextlib.nullcontext()
    distributed = import_extra("distributed", "dask", "--scheduler")
    remedy = "give the address that 'dask scheduler' printed, in the form tcp://HOST:PORT"
    if not address.strip():
        raise InputError(f"--scheduler is empty: {remedy}")
    try:
        client: contextlib.AbstractContextManager[Any] = distributed.Client(
            address, timeout=_CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r} ({error}): {remedy}") from error
    return client


def cluster_opener(runner: Runner, *, for_model: bool) -> Callable[[str, Options], Any] | None:
    """What opens a file in place of `open_source`, if the call's workers may read it."""
    if runner.client is None:
        return None
    jobs = jobs_of(runner)
    # Dask's shuffle needs pandas, which the `dask` extra of the first releases did not bring.
    if not (for_model and importlib.util.find_spec("pandas")):
        return None

    def opener(path: str, options: Options) -> Any:
        from ssm_rs._cluster.spread.sources import open_on_cluster  # loads Dask's frames

        return open_on_cluster(path, options, jobs)

    return opener


def computed(given: Any, runner: Runner, *, for_model: bool) -> Any:
    """The database of a Dask frame, once the workers have read it. All else stays as it is."""
    table = unread(given) if isinstance(given, Database) else None
    if runner.client is None or table is None or table.log or not is_dask_frame(table.source):
        return given
    from ssm_rs._cluster.spread.sources import collected_frame, spread_frame

    return (spread_frame if for_model else collected_frame)(table, jobs_of(runner))
