"""How far the clock of a time zone is ahead of UTC."""

import contextlib
import datetime
import zoneinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssm_rs._data.arrays import Integers

Offsets = NDArray[np.int32]

_QUARTER, _DAY = 900, 86_400  # seconds
_YEAR_2100 = 4_102_444_800


def offsets_at(seconds: Integers, zone: str) -> Offsets | None:
    """The offsets at these seconds since 1970 in UTC, or None if the zone is unknown here."""
    # Offsets change on the quarter of an hour, so each quarter needs looking up once.
    encoded = pc.dictionary_encode(pa.array(seconds // _QUARTER * _QUARTER))
    quarters, rows = encoded.dictionary, encoded.indices.to_numpy()
    with contextlib.suppress(pa.ArrowException):
        local = pc.local_timestamp(quarters.view(pa.timestamp("s", zone))).view(pa.int64())
        return np.asarray((local.to_numpy() - quarters.to_numpy()).astype(np.int32)[rows])
    # PyArrow looks for zones only in the system's database, and Python in `tzdata` too.
    try:
        rules = zoneinfo.ZoneInfo(zone)
    except (KeyError, OSError, ValueError):
        return None
    limited = quarters.to_numpy().clip(0, _YEAR_2100).tolist()
    found = [datetime.datetime.fromtimestamp(each, rules).utcoffset() for each in limited]
    return np.asarray(np.array(found, "m8[s]").astype(np.int32)[rows])


def offsets_on_clock(seconds: Integers, zone: str) -> Offsets | None:
    """As `offsets_at`, for seconds on the zone's own clock. A repeated hour counts as its first."""
    before, after = (offsets_at(seconds + shift, zone) for shift in (-_DAY, _DAY))
    if before is None or after is None:
        return None
    return np.where(offsets_at(seconds - before, zone) == before, before, after)
