"""The options that say how to read the input files."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, get_args

import click

from ssm_rs._base.errors import InputError, warn
from ssm_rs._cli.terminal import say
from ssm_rs._data.align import naming
from ssm_rs._data.arrays import Kind
from ssm_rs._data.database import Database, contents
from ssm_rs._data.kinds import KINDS, checked_kinds
from ssm_rs._data.options import Dates, Options
from ssm_rs._data.precedent import Precedent, following
from ssm_rs._scores.recipes import expected_columns

if TYPE_CHECKING:
    from ssm_rs._data.source import Source

Command = Callable[..., None]
Opener = Callable[[str, Options], contextlib.AbstractContextManager["Source"]]

_SIDES = ("left", "right")
_YES_OR_NO = {"type": click.BOOL, "metavar": "[yes|no]"}
_COLUMN = {"metavar": "COLUMN"}
# The options that may be repeated to name several columns.
_LISTS = ("id", "value", "ignore", "order")
# Each is an argument of `read`, and a command with two files takes it for either side alone too.
_READING: dict[str, tuple[str, Mapping[str, Any]]] = {
    "id": ("The column of ids; repeat it for several.  [default: as a rule the first]", _COLUMN),
    "value": ("The column of values; repeat it for several.  [default: the rest]", _COLUMN),
    "ignore": ("A column to leave out; repeat it for several.", _COLUMN),
    "order": (
        "A column of times; repeat it for a date and a time of day.  [default: the one with dates "
        "or time stamps]",
        _COLUMN,
    ),
    "count": ("A column that says how often each row was observed.", _COLUMN),
    "block": ("A column of keys; only ids with equal keys are compared.", _COLUMN),
    "missing": (
        "What to do with a row that lacks a value.  [default: a gap if it has other values]",
        {"type": click.Choice(["error", "drop"])},
    ),
    "dates": ("How to read 01/02/24.", {"type": click.Choice(get_args(Dates))}),
    "time_format": ("A strptime pattern for the times, such as %d%b%Y.", {"metavar": "PATTERN"}),
    "timezone": ("The zone of the local clock, such as Asia/Tokyo.", {"metavar": "ZONE"}),
    "decimal": ("The decimal mark.", {"type": click.Choice([".", ","])}),
    "separator": ("The character between cells, or 'tab'.", {"metavar": "CHAR"}),
    "encoding": ("The encoding of a text file, such as cp1251.", {"metavar": "NAME"}),
    "header": ("Whether the first row names the columns; if not, they are 1, 2, ...", _YES_OR_NO),
    "skip": ("The number of lines above the table.", {"type": int, "metavar": "LINES"}),
    "quoting": ("Whether double quotes enclose cells.  [default: yes]", _YES_OR_NO),
    "sheet": ("The sheet of a workbook.  [default: the first]", {"metavar": "NAME"}),
    "table": ("The table of a database.  [default: its only one]", {"metavar": "NAME"}),
    "query": ("A SELECT statement that gives the rows of a database.", {"metavar": "SQL"}),
}
_FOR_ONE_SIDE = {
    "id": "As --id, for {side} alone.",
    "value": "As --value, for {side} alone. Likewise --{flag}-ignore to --{flag}-query.",
}
# An argument as the library's messages spell it, unless it is within a user's quoted text.
_ARGUMENT = re.compile(
    rf"""(?<!\w)'[^']*'|(?<= )(kind|{"|".join(_READING)})=(True|False|"[^"]*")?"""
)


def single_options(command: Command) -> Command:
    """Add the options that `load_one` reads."""
    for name, (text, settings) in reversed(_READING.items()):
        command = _option("", name, help=text, **settings)(command)
    return click.option(
        "--kind",
        multiple=True,
        default=["auto"],
        callback=_kinds,
        metavar="[COLUMN=]KIND",
        help="discrete (symbols), continuous (measurements) or text (words), for all values or for "
        "one column; repeat it for several.  [default: auto, which takes decimals as "
        "measurements]",
    )(command)


def pair_options(command: Command) -> Command:
    """Add the options that `load_pair` reads."""
    for name, (_, settings) in reversed(_READING.items()):
        for side in reversed(_SIDES):
            text = _FOR_ONE_SIDE.get(name, "").format(side=side.upper(), flag=side)
            command = _option(f"{side}-", name, help=text, hidden=not text, **settings)(command)
    return single_options(command)


def _option(prefix: str, name: str, **settings: Any) -> Callable[[Command], Command]:
    """An option that keeps all its repeats or refuses them, where click would take the last."""

    def collected(context: click.Context, option: click.Parameter, given: tuple[Any, ...]) -> Any:
        distinct = tuple(dict.fromkeys(given))
        if len(distinct) > 1 and name not in _LISTS:
            raise click.BadParameter(f"it is given twice, as {given[0]!r} and {distinct[1]!r}.")
        return distinct if name == "value" or len(distinct) > 1 else next(iter(distinct), None)

    flag = f"--{prefix}{name.replace('_', '-')}"
    return click.option(flag, multiple=True, callback=collected, **settings)


def _kinds(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    """The `kind` argument of `read`: one kind, or a mapping from column to kind."""
    kinds: dict[str, str] = {}
    for column, _, kind in (text.rpartition("=") for text in given):
        if kind not in KINDS:
            raise click.BadParameter(f"{kind!r} is not one of {', '.join(map(repr, KINDS))}.")
        if kinds.setdefault(column, kind) != kind or ("" in kinds and len(kinds) > 1):
            raise click.BadParameter("give one kind for all the values, or one for each column.")
    return kinds.get("", kinds)


def load_one(
    path: str,
    options: Mapping[str, Any],
    *,
    keep_order: bool,
    score_kind: Kind | None,
    side: str | None = None,
    score: object = None,
    precedent: Precedent | None = None,
) -> Database:
    """Read one file as the options, and any for `side`, say. `score_kind` is a named score's.

    If `score` is a model, its columns settle what the options leave open. So does a `precedent`.
    """
    from ssm_rs._data.source import open_source  # loads PyArrow

    def opener(path: str, given: Options) -> contextlib.AbstractContextManager[Source]:
        return open_source(path, following(given, precedent, path))

    return _load({side: path}, options, keep_order, score_kind, score, opener)[0]


def load_pair(
    left: str,
    right: str,
    options: Mapping[str, Any],
    *,
    keep_order: bool,
    score_kind: Kind | None,
    score: object = None,
    opener: Opener | None = None,
) -> tuple[Database, Database]:
    """Read both files as the options say. An `opener` may have them read elsewhere."""
    paths: dict[str | None, str] = {"left": left, "right": right}
    first, second = _load(paths, options, keep_order, score_kind, score, opener)
    return first, second


def _options(
    options: Mapping[str, Any], side: str | None, keep_order: bool, score: object
) -> Options:
    given = {
        name: options[key]
        for name in _READING
        for key in (name, f"{side}_{name}")
        if options.get(key) not in (None, ())
    }
    if given.get("separator") in ("tab", r"\t"):
        given["separator"] = "\t"
    kinds = checked_kinds(options["kind"])[1]
    return Options(
        **given,
        keep_order=keep_order,
        threads=options.get("threads"),
        kinds=kinds,
        expected=expected_columns(score),
    )


def _load(
    paths: Mapping[str | None, str],
    options: Mapping[str, Any],
    keep_order: bool,
    score_kind: Kind | None,
    score: object,
    opener: Opener | None = None,
) -> list[Database]:
    from ssm_rs._data.source import open_source  # loads PyArrow

    opener = opener or open_source
    asked = checked_kinds(options["kind"])[0]
    reason = "as --kind says" if asked else "as the score needs"
    # A model takes evidence from the order of events and from their times.
    is_ordered = keep_order or options.get("score") == "auto" or bool(options.get("model"))
    with _as_flags(), contextlib.ExitStack() as stack:
        sources = [
            stack.enter_context(opener(path, _options(options, side, is_ordered, score)))
            for side, path in paths.items()
        ]
        if asked or score_kind:
            databases = [source.load(asked or score_kind) for source in sources]
        else:
            databases, reason = _load_as_one_kind(sources)
        # Joining the columns here, ahead of the score, lets its messages name flags.
        for source, database in zip(sources, databases, strict=True) if score_kind else ():
            with naming(source.name):
                _ = contents(database).joint
    for source, database in zip(sources, databases, strict=True):
        # Where a command needs the order, the file may be one day's share of a stream.
        if not keep_order and database.lengths.max() == 1 < len(database):
            warn(f"every id in {source.name} has one row. Does --id name the right column?")
    say(*(f"Read {source.name}: {source.summary}" for source in sources))
    kind = databases[0].kind
    if kind != "mixed" and kind == databases[-1].kind and isinstance(options["kind"], str):
        values = "symbols" if kind == "discrete" else "measurements"
        say(f"The values are {values} (--kind {kind}), {reason}.")
    return databases


def _load_as_one_kind(sources: list[Source]) -> tuple[list[Database], str]:
    """Decimals in either file make measurements of the integers in the other."""
    databases = [source.load(None) for source in sources]
    measured = [s.name for s, d in zip(sources, databases, strict=True) if d.kind == "continuous"]
    if not measured:
        return databases, "since they are not decimals"
    for index, source in enumerate(sources):
        if databases[index].kind == "discrete":
            try:
                databases[index] = source.load("continuous")
            except InputError as error:
                if any(len(database.columns) > 1 for database in databases):
                    break  # some of the columns may still pair
                cause = f"the files differ in kind: {measured[0]} holds measurements, but {error}"
                raise InputError(cause) from None
    return databases, f"since {measured[0]} has decimals"


@contextlib.contextmanager
def _as_flags() -> Iterator[None]:
    """Respell the arguments that errors and warnings suggest as the command's options."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        error.args = (_ARGUMENT.sub(_flag, str(error)),)
        raise
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(_ARGUMENT.sub(_flag, message))


def _flag(found: re.Match[str]) -> str:
    if found[1] is None:
        return found[0]
    value = {"True": "yes", "False": "no"}.get(found[2], found[2] or "")
    flag = found[1].replace("_", "-")
    return f"--{flag} {value.strip(chr(34)) if len(value) > 3 else value}".rstrip()
