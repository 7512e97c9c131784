"""How a table was read, so that later tables of the same export are read alike.

A precedent is a JSON object, which saved linkers hold:

- `columns`: the names of all columns, and `time`: that of the times;
- `roles`: the columns of each role, and `kinds`: the kinds that were asked for;
- `is_named`: whether the user named the column of ids;
- `settings`: other options, and `form`: the kind of file that most of those hold for.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ssm_rs._base.errors import InputError, warn
from ssm_rs._data.kinds import checked_kinds
from ssm_rs._data.names import name_key
from ssm_rs._data.options import Options
from ssm_rs._data.symbols import listed

Precedent = Mapping[str, Any]

_FOR_ANY_FORM = "missing", "dates", "timezone"
_FOR_ONE_FORM = (
    *("time_format", "decimal", "separator", "encoding", "header", "skip", "quoting"),
    *("sheet", "table", "query"),
)
_DEFAULTS = Options()


def settings_of(options: Options) -> dict[str, Any]:
    """The options that were given, besides those that name columns."""
    given = {name: getattr(options, name) for name in (*_FOR_ANY_FORM, *_FOR_ONE_FORM)}
    given["skip"] = options.skip and int(options.skip)
    return {name: value for name, value in given.items() if value != getattr(_DEFAULTS, name)}


def form_of(source: str) -> str:
    """The scheme of an address, or the extension of a file. Rotated logs have numbers in theirs."""
    scheme, is_address, _ = source.partition("://")
    return scheme if is_address else re.sub(r"[0-9]", "", os.path.splitext(source)[1].lower())


def following(options: Options, precedent: Precedent | None, source: str) -> Options:
    """`options`, with what they leave open as in `precedent`. `with_roles` does the rest."""
    if not precedent:
        return options
    settings = dict(precedent["settings"])
    if form_of(source) != precedent["form"]:
        settings = _for_any_form(settings)
    if options.table or options.query:
        settings |= {"table": None, "query": None}
    time = {precedent["time"]: "time"} if precedent["time"] else {}
    return replace(
        options,
        **settings | settings_of(options),
        expected={**time, **options.expected},
        precedent=precedent,
    )


def with_roles(options: Options, names: Sequence[str]) -> Options:
    """`options`, with the roles and kinds of its precedent for a table with these columns."""
    if not options.precedent:
        return options
    present = set(map(name_key, names))
    free = present - {name_key(str(name)) for _, name in options.named}

    def is_among(name: str, keys: set[str]) -> bool:
        # A column of JSON objects gives the columns `name.key`.
        return name_key(name) in keys or name_key(name.partition(".")[0]) in keys

    roles: dict[str, Any] = {}
    for role, columns in options.precedent["roles"].items():
        if getattr(options, role) is not None:
            continue
        if role == "ignore":
            roles[role] = [name for name in columns if name_key(name) in free]
        elif all(is_among(name, free) for name in columns):
            roles[role] = columns[0] if role in ("count", "block") else columns
        elif role in ("order", "count"):
            warn(f"earlier tables had {listed(columns)}, and this one has not. Name its {role}=")
    kinds = {
        name: its for name, its in options.precedent["kinds"].items() if is_among(name, present)
    }
    return replace(options, **roles, kinds=options.kinds or kinds)


def continued(earlier: Precedent | None, latest: Precedent | None) -> Precedent | None:
    """Both as one. Refuses a table whose ids were taken from what used to be another column."""
    if not (earlier and latest):
        return latest or earlier
    before, now = earlier["roles"]["id"], latest["roles"]["id"]
    if not latest["is_named"] and (new := set(map(name_key, now)) - set(map(name_key, before))):
        change = f"the ids were read from {listed(now)}, and earlier ones from {listed(before)}"
        if not new.isdisjoint(map(name_key, earlier["columns"])):
            raise InputError(f"{change}. Name the column of ids with id=")
        warn(f"{change}. If that is not its new name, name the right column with id=")
    settings = earlier["settings"]
    if earlier["form"] != latest["form"]:
        settings = _for_any_form(settings)
    elif latest["settings"].keys() & {"table", "query"}:
        settings = {name: its for name, its in settings.items() if name not in ("table", "query")}
    # A role that a column has left is not kept.
    used = {name for columns in latest["roles"].values() for name in columns}
    kept = {role: columns for role, columns in earlier["roles"].items() if used.isdisjoint(columns)}
    return {
        **latest,
        "columns": list(dict.fromkeys([*earlier["columns"], *latest["columns"]])),
        "time": latest["time"] or earlier["time"],
        "roles": kept | latest["roles"],
        "kinds": earlier["kinds"] | latest["kinds"],
        "settings": settings | latest["settings"],
    }


def checked_precedent(stored: Any) -> Precedent | None:
    """A precedent from a file. Anything that is none raises a standard error."""
    if stored is None:
        return None
    roles, settings = stored["roles"], stored["settings"]
    lists = [
        stored["columns"],
        roles["id"],
        *roles.values(),
        [stored["form"], stored["time"] or ""],
    ]
    if not (
        all(isinstance(its, list) and its and set(map(type, its)) == {str} for its in lists)
        and roles.keys() <= {"id", "order", "count", "block", "value", "ignore"}
        and settings_of(Options(**settings)) == settings
        and checked_kinds({**stored["kinds"]})[1] == stored["kinds"]
    ):
        raise ValueError("these are no options for reading")
    return dict(stored)


def _for_any_form(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in _FOR_ANY_FORM}
