"""Table formats that keep deleted rows on disk: Delta Lake, Iceberg, Hudi and Spark's streams.

Their folders look like plain Parquet parts, but only a log says which parts are still in the table.
"""

import functools
import json
import os
import re
from pathlib import Path
from urllib.parse import unquote

from ssm_rs._base.errors import InputError

_REMEDY = "Load the table with its own library and pass it to Database.from_frame, or export it"
# These leave the parts plain Parquet, or are refused where a table makes use of them.
_DELTA_FEATURES = {"timestampNtz", "vacuumProtocolCheck", "v2Checkpoint", "typeWidening"}
_DELTA_FEATURES |= {"columnMapping", "deletionVectors"}
_DELTA_VERSION = 3


def live_parts(root: Path, parts: list[Path], *, is_whole: bool) -> list[Path]:
    """The `parts` that no log has removed. If `is_whole`, they are all that lie below `root`."""

    @functools.cache
    def live_in(folder: Path) -> dict[Path, int] | None:
        """The live parts of the table that `folder` belongs to, if it belongs to one."""
        if (folder / "_delta_log").is_dir():
            return _replay(folder)
        if (folder / "_spark_metadata").is_dir():
            return _committed(folder)
        if (folder / ".hoodie").is_dir() or any(folder.glob("metadata/*.metadata.json")):
            name = "a Hudi" if (folder / ".hoodie").is_dir() else "an Iceberg"
            raise InputError(f"this is {name} table, whose parts hold deleted rows. {_REMEDY}")
        return None if folder.parent == folder else live_in(folder.parent)

    places = {}
    for part in parts:
        path = Path(os.path.abspath(part))
        if (live := live_in(path.parent)) is None or path in live:
            places[part] = 0 if live is None else live[path]
    top = Path(os.path.abspath(root))
    for path in (is_whole and live_in(top)) or ():
        if path.is_relative_to(top) and not path.exists():
            what = "stream" if (top / "_spark_metadata").is_dir() else "Delta table"
            raise InputError(f"the {what} lacks its part {path.name}. Copy it again")
    return sorted(places, key=places.__getitem__)


def _replay(table: Path) -> dict[Path, int]:
    """The version in which each live part of a Delta table was added.

    The log has one file of JSON actions for each version, named by its number in 20 digits.
    """
    commits = sorted((table / "_delta_log").glob("[0-9]" * 20 + ".json"))
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        raise _unreadable("its log does not reach back to version 0")
    live: dict[str, tuple[int, bool]] = {}
    try:
        for version, commit in enumerate(commits):
            actions = [json.loads(line) for line in commit.read_bytes().splitlines() if line]
            for action in actions:
                if removed := action.get("remove"):
                    live.pop(unquote(removed["path"]), None)
                protocol = action.get("protocol") or {}
                unknown = sorted(set(protocol.get("readerFeatures") or ()) - _DELTA_FEATURES)
                if unknown or protocol.get("minReaderVersion", 1) > _DELTA_VERSION:
                    needed = f"the feature {unknown[0]!r:.80}" if unknown else "a later protocol"
                    raise _unreadable(f"it needs a reader with {needed}")
                settings = (action.get("metaData") or {}).get("configuration") or {}
                if settings.get("delta.columnMapping.mode", "none") != "none":
                    raise _unreadable("it uses column mapping")
            for added in filter(None, (action.get("add") for action in actions)):
                live[unquote(added["path"])] = version, bool(added.get("deletionVector"))
    except InputError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise _unreadable(f"its log file {commit.name} is damaged") from None
    if any(has_deletions for _, has_deletions in live.values()):
        raise _unreadable("it uses deletion vectors")
    if any(":/" in name or name.startswith(("/", "..")) for name in live):
        raise _unreadable("some of its parts lie elsewhere")
    return {table / name: version for name, (version, _) in live.items()}


def _committed(folder: Path) -> dict[Path, int]:
    """The parts that a Spark stream has committed, each with its turn.

    The log has a file for each batch, with its version on the first line and then one part a
    line. A file such as `9.compact` repeats all those before it.
    """
    what, entries = "folder of a Spark stream", (folder / "_spark_metadata").iterdir()
    logs = {int(log.stem): log for log in entries if re.fullmatch(r"[0-9]+(\.compact)?", log.name)}
    first = max((batch for batch, log in logs.items() if log.suffix), default=0)
    # The log has the paths under which the parts were written, but their names are unique.
    present = {part.name: part for part in folder.rglob("*")}
    live: dict[Path, int] = {}
    for batch in range(first, max(logs, default=-1) + 1):
        try:
            version, *lines = logs[batch].read_bytes().split(b"\n")
            if version.strip() != b"v1":
                raise ValueError(version)
            for entry in map(json.loads, filter(bytes.strip, lines)):
                name = unquote(entry["path"]).rpartition("/")[2]
                live[present.get(name, folder / name)] = len(live)
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
            raise _unreadable(f"its log of batch {batch} is lost, damaged or newer", what) from None
    return live


def _unreadable(cause: str, what: str = "Delta Lake table") -> InputError:
    return InputError(f"this {what} cannot be read as files, because {cause}. {_REMEDY}")
