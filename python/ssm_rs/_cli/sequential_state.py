"""What `ssm-rs sequential --state` does: take up a saved test, feed it, and save it again."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import click

from ssm_rs._base.addresses import without_password
from ssm_rs._base.errors import InputError, NoRowsError, warn
from ssm_rs._base.locks import alone
from ssm_rs._cli.help import READING
from ssm_rs._cli.inputs import load_one
from ssm_rs._cli.terminal import busy, say
from ssm_rs._data.align import align, naming
from ssm_rs._data.database import Database, contents, database_of
from ssm_rs._data.symbols import shown
from ssm_rs._problems.pace import ratio
from ssm_rs._results.text import counted
from ssm_rs._scores.recipes import stepwise_for
from ssm_rs._sequential.arrivals import SIDES, Roster, arrival
from ssm_rs._sequential.result import SequentialMatches
from ssm_rs._sequential.state import State
from ssm_rs._sequential.stream import SequentialTest, state_of

Options = Mapping[str, Any]


def continued(
    options: Options,
    rule: Options,
    running: Options,
    start: Callable[[], tuple[Database, Database]],
) -> SequentialMatches:
    """Feed the test in `--state`, or a new one on what `start` reads, and return its status."""
    path = options["state"]
    given = {name: options[name] for name in READING if options[name] not in (None, (), "auto")}
    if options["left"] is None and os.path.exists(path):
        return _loaded(path, rule, given).update(**running)
    with alone(path):
        if os.path.exists(path):
            test = _loaded(path, rule, given)
            if options["right"] is None:
                raise click.UsageError("give both LEFT and RIGHT, or neither.")
            status = test.update(**running)
            if not any(status.waiting_for.values()):
                say(f"The test in {path!r} had already ended, so the files were not read.")
                return status
            state = state_of(test)
            state.reading = _overridden(state.reading, given)
            databases = [_read(side, options, state) for side in SIDES]
        else:
            left, right = start()
            test = SequentialTest(left, right, kind=align(left, right).kind, **rule)
            state = state_of(test)
            state.reading, databases = given, [left, right]
        fresh = [_unread(side, db, options, state) for side, db in enumerate(databases)]
        status = test.update(*fresh, **running)
        test.save(path)
    return status


def _loaded(path: str, rule: Options, reading: Options) -> SequentialTest:
    """The saved test, provided that any settings given again are its own."""
    test = SequentialTest.load(path)
    settings = state_of(test).settings
    saved = settings.arguments() | dict(zip(("alpha", "beta"), settings.paces, strict=True))
    saved |= {"kind": settings.kind, "score": settings.score.score}
    for name, value in {**rule, "kind": reading.get("kind", settings.kind)}.items():
        if name in ("alpha", "beta"):
            value = ratio(name, value)
        elif name == "score":
            value = saved[name] if value == settings.score.name else stepwise_for(value).score
        if value != saved.get(name):
            flag, held = f"--{name.replace('_', '-')}", saved.get(name)
            has = f"no {flag}" if held is None or held is False else f"{flag} {held}, not {value}"
            raise InputError(
                f"the test in {path!r} has {has}, and cannot change on the way. Leave the option "
                "out, or name a new --state"
            )
    return test


def _overridden(saved: Options, given: Options) -> dict[str, Any]:
    """The options of earlier runs under those of this one, in which --id replaces --left-id."""
    replaced = {f"{side}_{name}" for side in SIDES for name in given}
    return {name: value for name, value in saved.items() if name not in replaced} | dict(given)


def _read(side: str, options: Options, state: State) -> Database | None:
    """One side's new rows, or None on a day without any."""
    prefix, reading = f"{side}_", state.reading
    own = {name.removeprefix(prefix): reading[name] for name in reading if name.startswith(prefix)}
    merged = {**reading, **own, "kind": state.settings.kind, "threads": options["threads"]}
    try:
        with busy("Reading"):
            return load_one(options[side], merged, keep_order=True, score_kind=None)
    except NoRowsError:
        say(f"Read {without_password(options[side])}: no rows")
        return None


def _unread(
    side: int, database: Database | None, options: Options, state: State
) -> Database | None:
    """`database`, entered in the test's ledger, or None if the test has had it before."""
    name, ledger = options[SIDES[side]], state.ledgers[side]
    if database is not None:
        database = _of_known_ids(database, state.rosters[side], name, options["skip_new_ids"])
    with naming(name):
        new = arrival(side, database, state.rosters[side], state.settings.kind)
    if new is None:
        return None
    if not options["again"]:
        if (earlier := ledger.repeats(new)) is not None:
            warn(
                f"{name!r} was skipped: the test has already counted the same rows, from "
                f"{earlier!r}. If they really are new observations, pass --again"
            )
            return None
        if (earlier := ledger.extends(new)) is not None:
            raise InputError(
                f"{name!r} begins with all the rows that the test has already counted from "
                f"{earlier!r}. Give only the new rows, or pass --again to count them all"
            )
    ledger.add(new, name)
    return database


def _of_known_ids(database: Database, roster: Roster, name: str, skip: bool) -> Database | None:
    """`database` without the ids that the test lacks, if those may be skipped."""
    new = [id_ for id_ in database.ids if id_ not in roster]
    if not new:
        return database
    found = f"{name!r} has {counted(len(new), 'id')} that the first files lacked ({shown(new[0])}"
    found += ", …)" if len(new) > 1 else ")"
    if not skip:
        raise InputError(
            f"{found}. A test's ids are fixed when it begins: pass --skip-new-ids to leave their "
            "rows out, or name a new --state"
        )
    warn(f"{found}, whose rows were skipped")
    known = [row for row, id_ in enumerate(database.ids) if id_ in roster]
    return database_of(contents(database).take(known)) if known else None
