"""Read a file as a `Database`."""

from __future__ import annotations

import os
from typing import Any

from ssm_rs._base.checks import checked_path
from ssm_rs._data.arrays import Kind
from ssm_rs._data.database import Database, frame_database
from ssm_rs._data.kinds import KindsOption, checked_kinds
from ssm_rs._data.options import Dates, Mark, Missing, Name, Names, Options


def read(
    path: str | os.PathLike[str],
    *,
    id: Names | None = None,
    value: Names | None = None,
    kind: KindsOption = "auto",
    order: Names | None = None,
    count: Name | None = None,
    block: Name | None = None,
    keep_order: bool = True,
    missing: Missing | None = None,
    dates: Dates | None = None,
    decimal: Mark | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip: int | None = None,
    quoting: bool = True,
    sheet: str | None = None,
    threads: int | None = None,
    ignore: Names | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    table: str | None = None,
    query: str | None = None,
) -> Database:
    """Read a table with one row an observation, or a database that `Database.save` wrote.

    Ids come sorted. Ids and symbols from a text file stay text.

    Args:
        path: CSV, TSV or JSON (each may be compressed), Parquet, Arrow or `.xlsx`; a web server's
            log; a SQLite or DuckDB file, or a `postgresql://` address; a folder of parts, a
            pattern such as "parts/*.csv", a ZIP archive, or "-" for standard input.
        id: The column of ids, or several that make one id together. By default the first, unless
            that holds times, row numbers, transactions or kinds of event.
        value: The column of values, or several. By default all that have no other role.
        kind: "discrete", "continuous", or "auto", which takes decimals as measurements, and text
            and integers as symbols. A mapping gives the kinds of single columns. "text" is symbols
            that a model also splits into words.
        order: A column of times or a counter, or a date and a time of day. By default the column
            that holds dates or time stamps, or else the order of the rows.
        count: A column that says how often each row was observed.
        block: A column with one key for each id. Only sequences with equal keys are compared.
        keep_order: If false, symbols are kept as histograms only, in memory that does not grow
            with the rows. Sequential tests refuse such a database.
        missing: "error" refuses a row that lacks a value; "drop" leaves it out, with a warning
            that gives the count. By default an empty cell among several values is a gap in its
            column, and an empty id or only value is refused.
        dates: "day-first", "month-first" or "year-first", for times such as 01/02/24.
        decimal: The decimal mark, "." or ",".
        separator: The character between cells.
        encoding: The encoding of a text file, such as "cp1251".
        header: Whether the first row names the columns. If not, they are named 1, 2, …
        skip: The number of lines above the table.
        quoting: False if double quotes are ordinary characters in this file.
        sheet: The sheet of a workbook; by default the first that is not empty.
        threads: The most threads to parse and sort with.
        ignore: Columns to leave out.
        time_format: A `strptime` pattern for times that are not read without one.
        timezone: The zone in which to take the local clock, such as "Asia/Tokyo" or "+09:00".
            Times that name no zone are taken to be on that clock already.
        table: The table or view of a database, if it has several.
        query: A SELECT statement that gives the rows of a database, in place of `table`.

    The options from `dates` to `skip` are guessed from the file unless they are given.
    """
    from ssm_rs._data.source import open_source

    asked, kinds = checked_kinds(kind)
    options = Options(
        *(id, value, order, count, block, keep_order, missing, dates),
        *(decimal, separator, encoding, header, skip, quoting, sheet, threads),
        ignore=ignore,
        time_format=time_format,
        timezone=timezone,
        table=table,
        query=query,
        kinds=kinds,
    )
    with open_source(checked_path(path), options) as source:
        return source.load(asked)


def read_table(source: Any, options: Options, kind: Kind | None) -> Database:
    """The database of a file or a frame. With no `kind`, that is inferred."""
    from ssm_rs._data.source import open_source

    if not isinstance(source, str | os.PathLike):
        return frame_database(source, options, kind)
    with open_source(checked_path(source), options) as file:
        return file.load(kind)
